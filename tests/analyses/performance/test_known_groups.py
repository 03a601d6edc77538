"""Groups that the trees did not draw by, as with any forest from R."""

import json

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from support import few_trees

from rinfer import Bootstrap, Ensemble, RinferWarning, Rpart, datasets, from_r
from rinfer.cli import main

pytestmark = few_trees
SAVED = """
set.seed(1); d <- ChickWeight[c("weight", "Time", "Diet", "Chick")]; d$Time[c(3, 40)] <- NA
write.csv(d, "chicks.csv", row.names = FALSE)
saveRDS(randomForest::randomForest(weight ~ Time + Diet, transform(d, Diet = as.numeric(Diet)),
                                   ntree = 100, na.action = na.omit, importance = TRUE), "f.rds")
d <- na.omit(d); d$site <- paste0("1.", as.integer(d$Chick))
write.csv(d, "sites.csv", row.names = FALSE, quote = FALSE); rownames(d) <- NULL
saveRDS(randomForest::randomForest(weight ~ Time, d[sample(576, 200), ], ntree = 50), "part.rds")
"""


def test_a_groups_influence_is_the_total_of_its_rows():
    X, y = datasets.make_mars(60, random_state=0)
    y, groups, m = y.to_numpy() + np.arange(60) // 3, np.arange(60) // 3, 2000
    model = Ensemble(Rpart(8), variance=Bootstrap(m), random_state=0).fit(X, y)
    trees = model.tree_predictions(X)
    lacks = np.array([~np.isin(np.arange(60), rows) for rows in model.subsamples()])
    out_of_bag = (trees * lacks).sum(axis=0) / lacks.sum(axis=0)
    errors = (out_of_bag - y) ** 2
    each = (lacks * (trees - out_of_bag) / lacks.mean(axis=0)) @ (2 * (out_of_bag - y) / 60)
    scale = np.sqrt(59 / 60 * m / (m - 1)) / lacks.mean()
    own = (errors - errors.mean()) / np.sqrt(60 * 59)
    whole, own = (
        np.bincount(groups, v) ** 2 * 20 / 19 for v in (own - scale * lacks.T @ each / m, own)
    )
    noise = scale**2 * lacks.var(axis=0).sum() * each.var() / m
    expected = max(whole.sum() - noise, own.sum()) + each.var(ddof=1) / m
    found = model.performance(groups=groups)
    np.testing.assert_allclose([found.mean[0], found.std_error[0] ** 2], [errors.mean(), expected])
    assert found.df.max() <= 19


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_r("-e", SAVED, cwd=(made := tmp_path_factory.mktemp("chicks")))
    return made


def test_values_for_a_shuffled_subset_go_by_their_index_or_are_refused(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    chicks = pd.read_csv("sites.csv")
    model = from_r("part.rds", chicks, regrow=300)
    used = chicks[chicks.index.isin(model.training_data()[0].index)]
    whole = model.performance(groups=chicks["Chick"])
    assert model.performance(groups=used["Chick"]).to_frame().equals(whole.to_frame())
    assert model.performance(against=used["weight"]).points["against"]["mse"] == 0
    assert "376 were not among the forest's training rows" in whole.methods()
    for name, column in (("groups", "Chick"), ("against", "weight")):
        with pytest.raises(ValueError, match="in another order"):
            model.performance(**{name: used[column].to_numpy()})
    with pytest.raises(ValueError, match="another index"):
        model.performance(groups=chicks["Chick"].drop(used.index)[:200])
    with pytest.raises(ValueError, match="in another order"):
        model.performance(against=used["weight"].reset_index(drop=True))
    with pytest.warns(RinferWarning, match="only 4 groups"):
        assert "only 4 groups" in model.performance(groups=chicks["Diet"]).methods()
    # As numbers, the sites 1.1 and 1.10 would be one.
    line = "performance sites.csv --forest part.rds --regrow 300 --groups site --format json"
    assert not main(line.split())
    assert json.loads(capsys.readouterr().out)["n_groups"] == used["Chick"].nunique()


def test_a_saved_forest_keeps_its_values_and_counts_the_groups(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    chicks = pd.read_csv("chicks.csv")
    model = from_r("f.rds", chicks, regrow=1000)
    for ask in (model.performance, model.permutation_importance):
        plain, found = ask(), ask(groups=chicks["Chick"])
        np.testing.assert_array_equal(found.mean, plain.mean)
        assert found.std_error[-1] > 1.3 * plain.std_error[-1]
        assert found.to_frame().equals(ask(groups=chicks.dropna()["Chick"]).to_frame())
        assert "576 rows in 50 groups" in str(found) and "drew single rows" in found.summary()
        assert "a bootstrap sample of 576 rows" in found.methods()
    data = "chicks.csv --regrow 1000 --groups Chick"
    assert not main(f"check f.rds {data} --format json".split())
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["importance"])
    np.testing.assert_allclose(printed["std_error"], found.std_error)
    assert main(f"curve {data} --forest f.rds --vary Time".split()) == 2
    assert "only check, performance and" in capsys.readouterr().err


def test_groups_that_cannot_be_counted_are_refused(mars):
    groups = np.arange(200) // 4
    with pytest.raises(ValueError, match="fitted with groups"):
        Ensemble().fit(*mars, groups=groups).performance(groups=groups)
    with pytest.raises(ValueError, match="199 labels"):
        Ensemble().fit(*mars).permutation_importance(groups=groups[1:])
    with pytest.raises(TypeError, match="a label for each row"):
        Ensemble().fit(*mars).performance(groups="site")

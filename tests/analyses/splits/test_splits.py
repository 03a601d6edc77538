"""The stability of a single tree's splits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from prose import states

from rinfer import Tree, TreeClassifier, datasets
from rinfer.engine.learners import RpartCall
from rinfer.engine.sampling import BootstrapDraws, Design


@pytest.fixture(scope="module")
def air():
    air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
    return Tree(random_state=0).fit(air.drop(columns="Ozone"), air["Ozone"])


def test_the_shares_and_cuts_are_those_of_a_loop_in_r(air, tmp_path):
    np.savetxt(tmp_path / "rows", BootstrapDraws(Design(116, 116, 0), 60).rows(0, 60) + 1, "%d")
    code = """d <- airquality[!is.na(airquality$Ozone), ]
    for (rows in asplit(as.matrix(read.table("rows")), 1)) {
      f <- rpart::rpart(Ozone ~ ., d[rows, ])
      cat(f$frame["1", "var"], f$splits[1, "index"], f$frame["2", "var"], "\\n")
    }
    cat(labels(rpart::rpart(Ozone ~ ., d))[c(2, 3)])"""
    *lines, rules = run_r("-e", code, cwd=tmp_path).splitlines()
    expected = pd.DataFrame([line.split() for line in lines], columns=["root", "cut", "left"])
    same, found = expected[expected["root"] == "Temp"], air.splits(n_resamples=60)
    assert found.loc[1, "share"] == len(same) / 60 < 1 and found.loc[1, "alternative"] == "Wind"
    ends = same["cut"].astype(float).quantile([0.025, 0.975])
    assert found.loc[1, ["cut_lower", "cut_upper"]].tolist() == pytest.approx(ends.tolist())
    assert found.loc[2, "share"] == (same["left"] == "Wind").mean()
    assert found.loc[2, "share_of_all"] == (same["left"] == "Wind").sum() / 60
    assert "".join(found["rule"][:2]).replace(" ", "") == rules.replace(" ", "")


def test_a_factor_is_followed_whichever_side_r_calls_left():
    """The sides have the same mean, so their order changes from one sample to the next."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame(
        {"kind": [*"abcd"] * 100, "u": generator.random(400), "v": generator.random(400)}
    )
    low, high = np.where(X["u"] > 0.5, "p", "q"), np.where(X["v"] > 0.5, "r", "s")
    tree = TreeClassifier(RpartCall(maxdepth=2), random_state=0)
    found = tree.fit(X, np.where(X["kind"] < "c", low, high)).splits(n_resamples=30)
    assert set(found["feature"]) == {"kind", "u", "v"} and (found["share"] == 1).all()
    assert found.loc[1, "same_levels"] == 1 and found.loc[1, "rule"] in (
        "kind = a, b",
        "kind = c, d",
    )


def test_groups_are_resampled_whole(air):
    month = air.training_data()[0]["Day"].to_numpy()
    found = air.splits(n_resamples=30, groups=month)
    assert states(found.methods(), "whole groups", "31") and not found.equals(
        air.splits(n_resamples=30)
    )


@pytest.mark.usefixtures("eager_workers")
def test_workers_change_nothing(air):
    on_two = pickle.loads(pickle.dumps(air)).set_params(n_jobs=2)
    assert on_two.splits(n_resamples=60).equals(air.splits(n_resamples=60))


def test_the_report_and_the_diagram(air):
    found = pickle.loads(pickle.dumps(air.splits(n_resamples=30).sort_values("share")))
    share = f"{found.loc[1, 'share']:.0%}"
    assert states(found, "Temp < 82.5", share) and states(found.summary(), "not tests")
    texts = [each.get_text() for each in found.plot().texts]
    assert len(texts) == 2 * len(found) + 1 and any(states(v, "82.5", share) for v in texts)
    assert len(found.plot(max_depth=1).texts) == 3


def test_a_tree_with_no_split():
    with pytest.raises(ValueError, match="no split"):
        Tree(RpartCall(cp=1.0)).fit(*datasets.make_slr(50, random_state=0)).splits()

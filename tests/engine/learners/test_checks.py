"""Faults are put into the fast path after its self-check, and none passes unsaid."""

import numpy as np
import pandas as pd
import pytest
from support import few_trees, no_noise

from rinfer import Ensemble, Jackknife, RandomForest, RError, RinferWarning, Rpart
from rinfer.engine.learners import RLearner
from rinfer.engine.r import session

# The rare site's effect is so large that y determines the site.
pytestmark = [few_trees, no_noise]


@pytest.fixture
def data():
    generator = np.random.default_rng(0)
    X = pd.DataFrame({"dose": generator.random(400), "site": [*"b" * 5, *"a" * 395]})
    return X, 5 * X["dose"] + 6 * (X["site"] == "b") + generator.normal(0, 0.3, 400)


@pytest.fixture
def spoil(monkeypatch):
    """Changes what real R returned from the fast path, once it has grown `after` trees."""
    Rpart().start(), RandomForest().start()
    real = session.call

    def install(name, change, after=0):
        n_grown = 0

        def call(function, **arguments):
            nonlocal n_grown
            found = real(function, **arguments)
            if function == "grow_batch" and arguments["learner"].endswith("_fast"):
                if n_grown >= after:
                    found[name] = change(found[name])
                n_grown += len(arguments["seeds"])
            return found

        monkeypatch.setattr(session, "call", call)

    return install


@pytest.mark.parametrize(
    "change", [lambda v: np.append(v, v[:1] if len(v) else 0), lambda v: v[1:]]
)
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((Rpart, name) for name in ("inode", "dnode", "isplit", "dsplit", "csplit")),
        *((RandomForest, name) for name in ("n_nodes", "left_child", "split_cut", "centre")),
    ],
)
def test_output_of_another_length_is_refused(data, spoil, kind, name, change):
    spoil(name, change)
    with pytest.raises(RError, match="failed a check on your data.* values where .* were expected"):
        Ensemble(kind(), 40, Jackknife(60), random_state=0).fit(*data).predict(data[0])


@pytest.mark.parametrize("seed", range(5))
def test_swapped_directions_of_a_rare_level_are_found(data, spoil, seed):
    """About one tree in six has the level, so trees taken at random would often miss it."""
    spoil("csplit", np.negative)
    model = Ensemble(None, 14, Jackknife(300), random_state=seed).fit(*data)
    with pytest.raises(RError) as caught:
        model.predict(data[0][-1:])
    said = ("is not the one that its exported", "engine='public'", "report", "Rpart(minsplit=3)")
    assert all(words in str(caught.value) for words in (*said, "14 of 400 rows", "rinfer 0."))
    assert (
        model.set_params(learner__engine="public", variance__n_trees=9)
        .fit(*data)
        .predict(data[0][:1])
        > 0
    )


@pytest.mark.parametrize(("kind", "name"), [(Rpart, "dnode"), (RandomForest, "node_mean")])
def test_a_fault_late_in_a_run_is_found_and_none_of_its_trees_kept(data, spoil, kind, name):
    """No tree of the second batch is among those compared, so it is the third that fails."""
    model = Ensemble(kind(), 14, Jackknife(6000), random_state=0)
    expected = model.fit(*data).predict(data[0][:3])
    spoil(name, lambda values: values * (1 + 1e-9), after=1000)
    with pytest.raises(RError, match="failed a check"):
        model.fit(*data).predict(data[0][:3])
    spoil(name, lambda values: values)
    np.testing.assert_array_equal(model.predict(data[0][:3]), expected)


@pytest.mark.parametrize("ask", ["slopes", "importance", "out_of_bag", "average"])
def test_every_kind_of_question_is_checked(data, spoil, ask):
    model = Ensemble(variance=Jackknife(60), random_state=0).fit(*data)
    spoil("dnode", lambda values: values + 1e-6)
    with pytest.raises(RError, match="failed a check"):
        getattr(model, ask)()


def test_only_new_trees_are_checked(data, monkeypatch):
    Rpart().start()
    compared, real = [], RLearner._grow_publicly

    def counting(self, table, sample, points):
        compared.extend(sample.seeds)
        return real(self, table, sample, points)

    monkeypatch.setattr(RLearner, "_grow_publicly", counting)
    model = Ensemble(subsample_size=80, random_state=0).fit(*data)
    model.predict(data[0][:1]), model.estimate(data[0][:2])
    batches = np.flatnonzero(np.isin(model.tree_seeds(), compared)) // 1000
    assert batches.tolist() == [0, 3, 6, 9, 12]


def test_an_empty_leaf_of_rpart_is_explained():
    """Its cut between two neighbouring numbers rounds to the lower one."""
    generator = np.random.default_rng(0)
    x = generator.choice([0.5, 1, np.nextafter(1, 2), np.nan], 60, p=[0.02, 0.4, 0.4, 0.18])
    X, y = np.column_stack([x, np.ones(60)]), (x > 1) + generator.normal(0, 0.01, 60)
    model = Ensemble(Rpart(usesurrogate=0), variance=Jackknife(30), random_state=0).fit(X, y)
    with pytest.warns(RinferWarning, match="an empty leaf.*Round the features"):
        assert np.isnan(model.predict([[0.5, 1]]))
    X[0, 0] = 0.5
    with pytest.raises(ValueError, match="an empty leaf"):
        model.set_params(n_stages=2).fit(X, y)

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import no_noise

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    MemoryLimitError,
    RandomForest,
    RinferWarning,
    Rpart,
    grow,
    typical_points,
)

GENERATOR = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "size": np.where(np.arange(60) % 9, GENERATOR.integers(0, 50, 60), np.nan),
        "site": pd.Categorical(GENERATOR.choice(["a", "b", "c", None], 60)),
        "flag": GENERATOR.choice([0.0, 1.0, np.nan], 60),
    }
)
Y = X["size"].fillna(9) / 10 + X["site"].cat.codes + 3 * X["flag"].fillna(2) + GENERATOR.random(60)


def fit(X=X, y=Y, **settings):
    return Ensemble(**{"variance": Internal(4, 5), "random_state": 0, **settings}).fit(X, y)


def trees(X, y=Y, points=None):
    return fit(X, y).tree_predictions(X if points is None else points)


def as_objects(column, convert):
    return pd.Series([None if pd.isna(v) else convert(v) for v in column], dtype=object)


FORMS = {
    "nullable": lambda: X.astype({"size": "Int64", "site": "string", "flag": "boolean"}),
    "arrow": lambda: FORMS["nullable"]().convert_dtypes(dtype_backend="pyarrow"),
    "arrow table as frame": lambda: pa.Table.from_pandas(X).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow table": lambda: pa.Table.from_pandas(X),
    "objects": lambda: X.assign(
        size=as_objects(X["size"], Decimal),
        site=as_objects(X["site"], str),
        flag=as_objects(X["flag"], bool),
    ),
    "float32 and sparse": lambda: X.astype({"size": "float32", "flag": "Sparse[float]"}),
    "lists": lambda: X.astype(object).to_numpy().tolist(),
    "object array": lambda: X.to_numpy(),
    "dict": lambda: X.to_dict("list"),
    "records": lambda: X.to_dict("records"),
    "odd names": lambda: X.set_axis(["y", "a `b` é", 'x"); stop("run"); ("'], axis=1),
    "integer names": lambda: X.set_axis([2, 0, 1], axis=1),
    "nested names": lambda: X.set_axis(pd.MultiIndex.from_tuples(["ab", "ac", "bc"]), axis=1),
    "repeated index": lambda: X.set_axis(["row"] * 60),
    "odd levels": lambda: X.assign(site=X["site"].cat.rename_categories(["NA", "`\\", "q()\n"])),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_trees(form):
    np.testing.assert_array_equal(trees(FORMS[form]()), trees(X))


def test_odd_names_never_reach_the_exported_functions_as_code():
    odd = FORMS["odd names"]()
    found = fit(odd, learner=Rpart(engine="public")).tree_predictions(odd)
    np.testing.assert_array_equal(found, trees(X))


def test_masked_cells_are_missing():
    numbers = X[["size", "flag"]].to_numpy()
    masked = np.ma.masked_equal(np.nan_to_num(numbers, nan=-999), -999)
    np.testing.assert_array_equal(trees(masked), trees(numbers))


def test_points_are_matched_by_name_and_levels_by_value():
    points = X[["flag", "site", "size"]].assign(extra="unused")
    points["site"] = points["site"].cat.reorder_categories(["c", "a", "b"])
    np.testing.assert_array_equal(trees(X, points=points), trees(X))
    for one_point in (X.iloc[7], X.iloc[7].to_dict(), [X.iloc[7].tolist()]):
        np.testing.assert_array_equal(trees(X, points=one_point), trees(X)[:, [7]])


def test_points_are_never_matched_by_accident():
    column = pd.Series(np.arange(60.0))
    np.testing.assert_array_equal(trees(column), trees(column.to_numpy()[:, None]))
    numbers = X[["size", "flag"]].to_numpy()
    with pytest.raises(ValueError, match="3 features, but Ensemble is expecting 2"):
        trees(numbers, points=pd.DataFrame(np.column_stack([Y, numbers])))
    with pytest.raises(ValueError, match="lacks the column 'size'"):
        trees(X.to_dict("records"), points=X.rename(columns={"size": "weight"}))


def test_the_model_keeps_its_own_copy():
    data, learner = X[["size", "flag"]].to_numpy().copy(), Rpart()
    model = fit(data, learner=learner)
    before = model.predict([[20, 1]])
    data[:], learner.minsplit = 0, 100
    assert model.predict([[20, 1]]) == before


@pytest.mark.parametrize("dtype", ["float64", "Float64", "float64[pyarrow]", object])
def test_rows_with_no_response_are_dropped_and_counted(dtype):
    kept = np.flatnonzero(np.arange(60) % 5)
    with pytest.warns(RinferWarning, match="Dropped 12 of 60 rows") as caught:
        model = fit(X, Y.where(Y.index.isin(kept)).astype(dtype))
    assert caught[0].filename == __file__
    without = fit(X.iloc[kept], Y.iloc[kept])
    np.testing.assert_array_equal(model.subsamples(), kept[without.subsamples()])
    np.testing.assert_array_equal(model.predict(X), without.predict(X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X.assign(size=Y.round(1).astype(str))}, "'size' holds numbers as text"),
        ({"X": X.assign(a=["1", "2"] * 30, b=["3", "4"] * 30)}, "; column 'b'.*--numeric a,b"),
        ({"y": Y[::-1]}, "same index in a different order"),
        ({"subsample_size": 40}, "over half of the 60 rows"),
    ],
)
@no_noise
def test_likely_mistakes_are_warned_of(arguments, message):
    with pytest.warns(RinferWarning, match=message):
        fit(**arguments)


DAYS = pd.date_range("2020-01-01", periods=60)
COMPLETE = X.ffill().bfill()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X.assign(size=np.inf)}, "'size' of X holds infinity.*Replace"),
        ({"y": Y.replace(Y[3], -np.inf)}, "y holds infinity, first at position 3"),
        ({"X": X.assign(day=DAYS.to_period("D"))}, "'day' holds periods.*to_timestamp"),
        ({"X": X.assign(day=DAYS - DAYS[0])}, "'day' holds durations.*total_seconds"),
        ({"y": DAYS}, "y holds dates"),
        ({"X": X.assign(size=[1, "two"] * 30)}, "'size' holds int and str values"),
        ({"X": X.set_axis([*"aab"], axis=1)}, "more than one column named 'a'; rename"),
        ({"X": Y.to_numpy()}, "Reshape your data"),
        ({"X": [[1, 2], [3]]}, "rows of equal length"),
        ({"X": X[:3], "y": Y[:3]}, "at least 4 rows"),
        ({"y": Y[:50]}, "X has 60 rows but y has 50"),
        ({"y": [*"abc"] * 20}, "y has 3 label.*one label against the rest.*y == 'a'"),
        ({"y": pd.Series(["a"] * 60, name="kind")}, "kind has 1 label.*another label"),
        ({"y": pd.Categorical([1, 2, 3] * 20)}, "y has 3 label"),
        ({"y": Y * np.nan}, "y is missing in every row"),
        ({"y": Y * 1e200}, "Rescale it"),
        ({"y": X}, "y must be one column"),
        ({"learner": RandomForest()}, "'size', 'site', 'flag' of X has missing.*use Rpart"),
        (
            {"learner": RandomForest(), "X": COMPLETE.assign(id=pd.Categorical(range(60)))},
            "'id' has 60 levels.*at most 53",
        ),
        ({"learner": RandomForest(mtry=4), "X": COMPLETE}, "mtry=4 is more than the 3 feature"),
        ({"learner": RandomForest(nodesize=0), "X": COMPLETE}, "nodesize must be.*at least 1"),
        ({"learner": Rpart(maxdepth=31)}, "maxdepth must be a whole number from 1 to 30"),
        ({"learner": Rpart(minsplit=1)}, "Use minsplit=2"),
        ({"learner": Rpart(cp="0")}, "cp must be a number"),
        ({"learner": Rpart(engine="fast")}, "engine must be 'auto' or 'public'"),
        ({"learner": Rpart}, r"write Rpart\(\)"),
        ({"learner": "rpart"}, "learner must be"),
        ({"subsample_size": 60}, r"subsample_size \(k\).*from 2 to 59"),
        ({"subsample_size": 7.5}, r"subsample_size \(k\).*whole number"),
        ({"variance": Internal(n_fixed=1)}, "n_fixed must be.*at least 2"),
        ({"variance": Internal(n_mc=True)}, "n_mc must be"),
        ({"variance": External(n_zeta_k=1)}, "n_zeta_k must be"),
        ({"variance": Jackknife(1e4)}, "n_trees must be a whole number"),
        ({"variance": Crossed(10, 1)}, "n_seeds must be"),
        ({"variance": Jackknife}, "with the parentheses"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_training_input_names_the_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**arguments)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (X.rename(columns={"site": "Site"}), "lacks the column 'site'.*other columns are 'Site'"),
        (X.assign(site="d"), "'site' of points has the level 'd', which is not in.*Use one of 'a'"),
        (X.assign(site=1), "level 1, which is not in"),
        (X.assign(size="large"), "'size' of points holds text"),
        (X.assign(size=np.inf), "'size' of points holds infinity"),
        (X[:0], "points has no rows"),
        ([[1, "a"]], "2 features, but Ensemble is expecting 3"),
    ],
)
def test_bad_points_name_the_cause(points, message):
    with pytest.raises(ValueError, match=message):
        fit().estimate(points)


def test_a_forest_refuses_missing_points():
    with pytest.raises(ValueError, match="'size' of points has missing values"):
        fit(COMPLETE, learner=RandomForest()).predict(COMPLETE.assign(size=np.nan))


def test_a_failed_fit_leaves_the_model_as_it_was():
    model = fit()
    before = model.predict(X)
    with pytest.raises(ValueError, match="n_mc"):
        model.set_params(variance__n_mc=0).fit(X[:30], Y[:30])
    np.testing.assert_array_equal(model.predict(X), before)


def test_what_cannot_fit_in_memory_is_refused_at_once():
    model = fit(variance=Jackknife(50_000_000))
    with pytest.raises(MemoryLimitError, match="needs 24 GB, over the limit of 1 GB. Use estimate"):
        model.tree_predictions(X)
    with pytest.raises(MemoryLimitError, match="RINFER_MEMORY_LIMIT_GB"):
        model.subsamples()


@pytest.mark.parametrize(
    ("subsamples", "seeds", "message"),
    [
        ([[1, 60]], None, "from 0 to 59.*Subtract 1"),
        ([[-1, 3]], None, "from 0 to 59"),
        ([1, 2, 3], None, r"shape \(m, k\)"),
        ([[1, 2], [3]], None, "equal length"),
        ([[0.5, 2]], None, "whole numbers"),
        ([[True, False]], None, "whole numbers"),
        ([[1, 2]], [1, 2], "one value for each of the 1 subsamples"),
        ([[1, 2]], [2**31], "R integers"),
    ],
)
def test_bad_subsamples_name_the_cause(subsamples, seeds, message):
    with pytest.raises(ValueError, match=message):
        grow(Rpart(), X, Y, subsamples, X, seeds)


def test_typical_points_hold_means_and_commonest_levels():
    data = pd.DataFrame({"n": [1, 2, 6, None], "s": ["b", "a", "b", None], "f": [True, False] * 2})
    assert typical_points(data).iloc[0].tolist() == [3.0, "b", False]
    assert typical_points(data, "s").to_numpy().tolist() == [[3.0, "a", False], [3.0, "b", False]]
    assert typical_points(data, "n").index.tolist() == [1, 2, 6]
    assert typical_points(data, "n", n_values=2)["n"].tolist() == [1, 6]
    assert typical_points(np.eye(2), 0, [7]).to_numpy().tolist() == [[7, 0.5]]
    with pytest.raises(ValueError, match="Did you mean 'n'"):
        typical_points(data, "N")

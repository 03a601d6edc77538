"""Frames that may not mean what they will be taken to mean; and those that get no warning."""

import numpy as np
import pandas as pd
import polars
import pytest
from prose import stating
from scipy import sparse

from rinfer import Ensemble, RinferWarning, datasets

GENERATOR = np.random.default_rng(0)
AGE, SCORE = GENERATOR.uniform(18, 80, 100).round(), GENERATOR.integers(1, 6, 100)
Y = GENERATOR.normal(50, 5, 100).round(2)


def coded(values, *codes):
    return np.concatenate([codes, values[len(codes) :]])


def with_subtotals(values):
    """They follow all but the last of four blocks."""
    return np.insert(values, [25, 50, 75], values.reshape(4, -1).sum(axis=1)[:3])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (AGE, coded(Y, -999, -999), "'y' has -999, far from.*--missing y=-999"),
        (coded(AGE, 999), Y, "'x' has 999, far"),
        (coded(AGE, -1, -1), Y, "'x' has -1, far"),
        (coded(AGE, -9, -9, -8, -8), Y, "has -9 and -8, far.*--missing x=-9,x=-8"),
        (coded(AGE, 998, 998, 999, 999), Y, "has 998 and 999"),
        (coded(AGE, -99, -99, 9999, 9999), Y, "has -99 and 9999"),
        (coded(SCORE, 9, 9), Y, "'x' has 9, far"),
        (coded(AGE, *[-32768] * 3), Y, "has -32768"),
        (AGE, SCORE, "only the whole numbers 1, 2, 3, 4, 5.*classes"),
        (["North", "north", "South", "South"] * 25, Y, "'North' and 'north'.*only in case"),
        (["a b", "a\u00a0b"] * 50, Y, r"'a b' and 'a\\xa0b'"),
        (pd.Categorical(["\u00e9", "e\u0301"] * 50), Y, "Unicode form"),
        ([*AGE, AGE.sum()], [*Y, Y.sum()], stating("last row", "totals")),
        ([*Y[::-1], Y.mean()], [*Y, Y.mean().round(3)], stating("last row", "means")),
        ([AGE.sum(), *AGE], [Y.sum(), *Y], stating(f"{Y.sum():.2f}", "sum")),
        (with_subtotals(AGE), with_subtotals(Y), "sum of other rows"),
        (with_subtotals(AGE)[::-1], with_subtotals(Y)[::-1], "sum of other rows"),
    ],
)
def test_a_warning_names_the_doubt(x, y, message):
    with pytest.warns(RinferWarning, match=message):
        Ensemble().fit({"x": x}, y)


def test_ordinary_columns_get_no_warning():
    generator = np.random.default_rng(1)
    for n in [12, 30, 100, 1000] * 25:
        X = {
            "skewed": generator.lognormal(0, 2, n).round(1),
            "counts": generator.poisson(2, n),
            "design": generator.choice([-1, 0, 1], n),
            "dose": generator.choice([0, 1, 10, 1000], n),
            "rain": generator.exponential(5, n).round(1) * (generator.random(n) < 0.4),
            "frost": generator.normal(8, 4, n).round(),
        }
        assert Ensemble().fit(X, generator.normal(size=n).round(1)).n_features_in_ == 6
    for name in ("mtcars", "quakes", "swiss", "stackloss", "ToothGrowth", "trees", "attitude"):
        frame = datasets.load_r_dataset(name)
        Ensemble().fit(frame.iloc[:, 1:], frame.iloc[:, 0])


def test_lazy_and_sparse_inputs_are_called_that():
    X = polars.DataFrame({"x": AGE})
    for name in ("X", "y", "groups"):
        with pytest.raises(TypeError, match=rf"{name} is a lazy frame.*{name}\.collect\(\)"):
            Ensemble().fit(**{"X": X, "y": Y, name: X.lazy()})
        with pytest.raises(TypeError, match=rf"{name} is sparse.*{name}\.toarray\(\)"):
            Ensemble().fit(**{"X": X, "y": Y, name: sparse.csr_matrix(Y[:, None])})
    with pytest.raises(TypeError, match="points is a lazy frame"):
        Ensemble().fit(X, Y).predict(X.lazy())


@pytest.mark.parametrize("n", [100, 2000])
def test_counts_are_not_taken_for_classes(n):
    generator = np.random.default_rng(0)
    counts = [generator.poisson(mean, n) for mean in (0.3, 0.7, 1.5, 2.5)]
    counts += [generator.binomial(5, 0.4, n), 1 + generator.poisson(1.5, n)]
    counts += [generator.poisson(2, n) * (generator.random(n) < 0.4)]
    for y in counts:
        assert Ensemble().fit(generator.random((n, 1)), y).label_ is None

"""Seeded random tables that are hard on the learners and the walk, and random cuts of the work."""

import contextlib
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from rinfer import RandomForest, Rpart
from rinfer.engine.learners import r_calls


class Problem(NamedTuple):
    learner: Any
    #: R code that fits the same tree to the frame `d`.
    call: str
    X: pd.DataFrame
    y: pd.Series
    points: pd.DataFrame
    k: int


def _factor(generator, n, n_levels, is_ordered=False):
    return pd.Categorical(generator.permutation(np.arange(n) % n_levels), ordered=is_ordered)


def _with_rare_levels(generator, n, k):
    """Most subsamples lack each rare level, so most trees cannot split on it."""
    n_common, n_rare = generator.choice([1, 1, 2]), generator.integers(1, 4)
    codes = np.arange(n) % n_common
    rare = np.repeat(n_common + np.arange(n_rare), max(round(n / k / 5), 1))
    codes[: len(rare)] = rare
    # The order of the levels decides where a misplaced direction would land.
    return pd.Categorical(generator.permutation(n_common + n_rare)[generator.permutation(codes)])


def _column(generator, n, k, kind):
    size = int(generator.integers(2, 13))
    return {
        "smooth": lambda: generator.normal(size=n),
        # Cuts fall midway between the values of a subsample, and so on those that it lacks.
        "tied": lambda: generator.integers(-size, size + 1, n) * 1.0,
        "adjacent": lambda: 1 + generator.integers(0, 6, n) * np.finfo(float).eps,
        "extreme": lambda: generator.choice([-0.0, 0.0, 5e-324, -1e300, 1e300], n),
        "mostly zero": lambda: generator.exponential(size=n) * (generator.random(n) < 0.05),
        "constant": lambda: np.full(n, 1.5),
        "one level": lambda: _factor(generator, n, 1),
        "factor": lambda: _factor(generator, n, size),
        "many levels": lambda: _factor(generator, n, generator.integers(13, 54)),
        "rare levels": lambda: _with_rare_levels(generator, n, k),
        "ordered": lambda: _factor(generator, n, size, is_ordered=True),
    }[kind]()


_KINDS = [
    *("smooth", "tied", "factor", "rare levels", "ordered") * 3,
    *("adjacent", "extreme", "mostly zero", "constant", "one level", "many levels"),
]


def _table(generator, n, k):
    kinds = [*generator.choice(_KINDS, generator.integers(1, 7))]
    if generator.random() < 0.5:
        # The rare levels are then the only ones to split on.
        kinds = [kind for kind in kinds if kind not in ("factor", "many levels")] + ["rare levels"]
    X = pd.DataFrame(
        {f"{kind} {j}": _column(generator, n, k, kind) for j, kind in enumerate(kinds)}
    )
    signal = generator.normal(size=n) * generator.choice([0.1, 1])
    for name, column in X.items():
        effects = generator.normal(size=n) * (8 if name.startswith("rare") else 1)
        signal += column if name.startswith("smooth") else effects[pd.factorize(column)[0]]
    responses = [
        signal,
        signal,
        1e9 + signal,
        np.round(signal),
        signal > np.median(signal),
        # An event so rare that most trees are bare roots.
        signal >= np.quantile(signal, 1 - 0.4 / k),
    ]
    return X, pd.Series(responses[generator.integers(len(responses))], dtype=float)


def _arguments(control):
    values = {name: value for name, value in control.items() if value is not None}
    return ",".join(f"{name}={str(value).upper()}" for name, value in values.items())


def _rpart(generator, k):
    control = {
        "minsplit": int(generator.choice([2, 3, 3, 10, 20])),
        "cp": float(generator.choice([0, 0.01, 0.01, 0.01, 0.3])),
        "usesurrogate": int(generator.choice([0, 1, 2, 2])),
        "maxsurrogate": int(generator.choice([0, 1, 5, 5])),
        "surrogatestyle": int(generator.integers(2)),
        "xval": 10 if k <= 30 else 0,
    }
    call = f"rpart(y~.,d,method='anova',control=rpart.control({_arguments(control)}))"
    return Rpart(**control), call


def _forest(generator, n_features):
    control = {
        "mtry": int(generator.integers(1, n_features + 1)),
        "nodesize": int(generator.choice([1, 2, 5])),
        "maxnodes": [None, None, 5][generator.integers(3)],
        "replace": bool(generator.random() < 0.3),
    }
    call = f"randomForest(y~.,d,ntree=1,sampsize=nrow(d),{_arguments(control)})"
    return RandomForest(**control), call


def random_problem(seed, kind, sizes=(8, 20, 20, 50), most_points=150):
    """Both kinds of learner get the same table from a seed; only rpart's has gaps."""
    generator = np.random.default_rng(seed)
    k = int(generator.choice(sizes))
    X, y = _table(generator, max(k * int(generator.choice([2, 5, 12])), 60), k)
    n_points = int(generator.choice([3, 40, most_points, most_points]))
    in_training, in_points = generator.choice([0, 0, 0.03, 0.3], 2) * (kind is Rpart)
    is_missing = generator.random(X.shape) < in_training
    # Rows with nothing at all stay too few to fill a subsample.
    is_missing[np.flatnonzero(is_missing.all(axis=1))[k - 2 :], 0] = False
    X = X.mask(is_missing)

    def draw(column):
        """Rare values come as often as common ones."""
        distinct = column.dropna().drop_duplicates()
        return distinct.sample(n_points, replace=True, random_state=generator).array

    points = pd.DataFrame({name: draw(column) for name, column in X.items()})
    points = points.mask(generator.random(points.shape) < in_points)
    learner = _rpart(generator, k) if kind is Rpart else _forest(generator, X.shape[1])
    return Problem(*learner, X, y, points, k)


def random_problem_of_classes(seed, kind, *sizes):
    """Two to six classes, some so rare that most subsamples lack them."""
    learner, call, X, y, points, k = random_problem(seed, kind, *sizes)
    generator = np.random.default_rng(seed).spawn(1)[0]
    shares = generator.dirichlet(np.full(generator.integers(2, 7), generator.choice([0.3, 3])))
    ranks = y.rank(method="first").to_numpy() - 1
    ends = np.clip(np.cumsum(shares[:-1]) * len(y), 1, len(y) - 1)
    codes = pd.factorize(ends.searchsorted(ranks, "right"))[0]
    if kind is Rpart and codes.max() > 1:
        # For three classes rpart tries every way to part the levels.
        for name in X.columns[X.columns.str.startswith("many levels")]:
            X[name], points[name] = (
                pd.Categorical(each[name].astype(float) % 11, range(11)) for each in (X, points)
            )
    call = call.replace("anova", "class")
    return Problem(learner, call, X, pd.Series(pd.Categorical(codes)), points, k)


def random_weights(seed, n):
    """Few values, which tie; smooth ones; a huge range; or a few heavy rows. Never all equal."""
    generator = np.random.default_rng(seed).spawn(2)[1]
    kinds = [
        generator.integers(1, 4, n) * 1.0,
        generator.choice([15.1, 20.36, 44.21], n),
        generator.lognormal(size=n),
        10 ** generator.uniform(-4, 4, n),
        np.where(generator.random(n) < 0.05, 300.0, 1.0),
    ]
    weights = kinds[generator.integers(len(kinds))]
    weights[0] = 2 * weights[1]
    return weights * generator.choice([1, 1e-4, 37])


def with_weights(call):
    return call.replace("y~.,d,", "y~.,d,weights=w,")


class _RandomPace(dict):
    def __init__(self, generator):
        self.generator, self.most = generator, generator.choice([1, 3, 8])

    def get(self, workload, default):
        return int(self.generator.integers(1, self.most + 1))


@contextlib.contextmanager
def random_calls(seed):
    """Calls to R of random sizes, down to one tree, in place of those that the clock gives."""
    with mock.patch.object(r_calls, "_trees_per_call", _RandomPace(np.random.default_rng(seed))):
        yield

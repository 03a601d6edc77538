"""Score a scikit-learn estimator as the user fitted it, or check that it can be refitted."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, muted, warn
from rinfer.errors import listed
from rinfer.table import Points, Table
from rinfer.table.frames import as_frame

# An estimator differs from its refitted clone if one has this many times the squared error of the
# other, and a paired test is significant at this level.
_LEAST_RATIO, _LEVEL = 1.25, 1e-3


class NotAsFitted(Exception):
    """The estimator's inputs or outputs are unclear. The message completes "since ..."."""


class NewRows(NamedTuple):
    points: Points
    #: The same rows as the user gave them, with any columns that our model does not use.
    X: Any
    #: The positions of the rows that are scored, and their encoded responses.
    used: Integers
    y: Floats


def is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError, AttributeError):
        return False
    return True


def predict_as_fitted(estimator: Any, table: Table, new: NewRows) -> Floats:
    """Predict the scored rows, and check the predictions against those of a refitted clone.

    An estimator does not record its training data. If that was our training data, a clone that is
    refitted to it predicts about equally well. A much larger error suggests transformed columns,
    and a much smaller one suggests that the estimator has seen the new rows.
    """
    x = _inputs(estimator, table, new.points, new.X)
    predictions = _predict(estimator, table, x)[new.used]
    if (refitted := _predict_after_refitting(estimator, table, x)) is None:
        return predictions
    observed = table.response.observed(new.y).reshape(predictions.shape)
    own, other = (((v - observed) ** 2).sum(axis=1) for v in (predictions, refitted[new.used]))
    comparison = (
        f"its squared error is {own.mean():.3g}, compared with {other.mean():.3g} for a clone that "
        "is refitted to this model's training rows"
    )
    if _is_clearly_larger(own, other):
        if _names(estimator) is None:
            raise NotAsFitted(
                f"its columns have no names and seem to have been scaled or reordered: {comparison}"
            )
        warn(
            "against seems to have been fitted on another scale, or to other data. On the new "
            f"rows {comparison}. If its features or its response were transformed, give a pipeline "
            "that includes that step, or give its predictions as an array.",
            DataWarning,
        )
    elif _is_clearly_larger(other, own):
        warn(
            "against may have been fitted to the new rows, which would flatter its scores. On "
            f"those rows {comparison}. Unless it had more training data of its own, pass "
            "sklearn.clone(against).",
            DataWarning,
        )
    return predictions


def _predict_after_refitting(estimator: Any, table: Table, x: Any) -> Floats | None:
    """Return None if a clone cannot be fitted, as when it needs a column that our model lacks."""
    training, y = table.rows_as_points(np.arange(len(table.y))), table.y
    try:
        if table.response.labels and hasattr(estimator, "predict_proba"):
            own_label = dict(zip(_class_codes(estimator, table), estimator.classes_, strict=True))
            y = np.array([own_label[code] for code in y.astype(int)])
        # The user did not ask for this fit, so its warnings and errors would only confuse.
        with muted(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inputs = _inputs(estimator, table, training, training.frame)
            return _predict(clone(estimator).fit(inputs, y), table, x)
    except Exception:
        return None


def _is_clearly_larger(losses: Floats, others: Floats) -> bool:
    # Exact fits differ only by rounding.
    if not losses.mean() > _LEAST_RATIO * others.mean() or np.allclose(losses, others, 0, 1e-20):
        return False
    # Ranks keep their power under heavy tails, and the t test finds a loss in a minority of rows.
    tests = stats.wilcoxon, stats.ttest_rel
    return any(test(losses, others, alternative="greater").pvalue < _LEVEL for test in tests)


def _predict(estimator: Any, table: Table, x: Any) -> Floats:
    """Return predictions with the same columns as those of our own model."""
    if not (table.response.labels and hasattr(estimator, "predict_proba")):
        return np.reshape(estimator.predict(x), (len(x), 1))
    shares = np.zeros((len(x), len(table.response.labels)))
    shares[:, _class_codes(estimator, table)] = estimator.predict_proba(x)
    return shares[:, -table.response.width :]


def _class_codes(estimator: Any, table: Table) -> list[int]:
    """Return our code for each of the estimator's classes."""
    labels, theirs = list(table.response.labels), np.asarray(estimator.classes_).tolist()
    # R's classes are text, even where the user's are numbers or booleans.
    texts = [str(label).casefold() for label in labels]
    if not all(each in labels or str(each).casefold() in texts for each in theirs):
        raise NotAsFitted(f"its classes are {listed(theirs)}, and not {listed(labels)}")
    return [labels.index(v) if v in labels else texts.index(str(v).casefold()) for v in theirs]


def about_refitting(estimator: Any, table: Table, why: str) -> str:
    """Return a warning about the refit. Raise an error if a refit would give a different model."""
    problem = f"against is already fitted, but cannot be scored as it is, since {why}."
    if is_fitted(clone(estimator)):
        raise ValueError(
            f"{problem} It is frozen, so it cannot be refitted either. Give its held-out "
            "predictions as an array."
        )
    names, width = _names(estimator), getattr(estimator, "n_features_in_", None)
    sizes = [len(each.levels) if each.kind == "factor" else 0 for each in table.features]
    if names is not None and table.named:
        used = {_feature_behind(name, table) for name in names}
        is_same, theirs = used == set(table.names), f"the columns {listed(names)}"
    else:
        with_dummies = (sum(max(size - dropped, 1) for size in sizes) for dropped in (0, 1))
        is_same, theirs = width in (None, len(sizes), *with_dummies), f"{width} columns"
    if not is_same:
        raise ValueError(
            f"{problem} It was fitted to {theirs}, so refitting it to this model's features would "
            f"give another model. Give its held-out predictions as an array, or a pipeline that "
            "is not yet fitted and that selects its own columns."
        )
    return (
        "against is already fitted, but a clone of it was refitted and scored instead. Your own "
        f"fit cannot be scored, since {why}. The clone has this model's rows and features. To "
        "score your own fit, give its held-out predictions as an array. Otherwise pass "
        "sklearn.clone(against)."
    )


def _names(estimator: Any) -> list[str] | None:
    names = getattr(estimator, "feature_names_in_", None)
    return None if names is None else list(names)


def _feature_behind(name: str, table: Table) -> Any:
    """Return the feature with this name, or the one behind this ``pandas.get_dummies`` column."""
    return name if name in table.names else _dummies(table).get(name, (None,))[0]


def _dummies(table: Table) -> dict[str, tuple[Any, Any]]:
    return {
        f"{feature.name}_{level}": (feature.name, level)
        for feature in table.features
        for level in feature.levels
    }


def _inputs(estimator: Any, table: Table, points: Points, X: Any) -> Any:
    given, names = as_frame(X, "X"), _names(estimator)
    if names is None:
        # Without names, the number of columns is the only evidence that they match. The order of X
        # is assumed to be the estimator's, unless it differs from our model's.
        width = getattr(estimator, "n_features_in_", given.shape[1])
        is_rearranged = set(given.columns) == set(table.names) and list(given) != table.names
        is_numeric = all(map(pd.api.types.is_numeric_dtype, given.infer_objects().dtypes))
        if width != given.shape[1] or is_rearranged or not is_numeric:
            raise NotAsFitted("its columns have no names, and are not clearly those of X")
        return given.to_numpy(float, na_value=np.nan)
    columns, dummies = {}, _dummies(table)
    for name in names:
        if name in given:
            columns[name] = given[name].array
        elif name in points.frame:
            columns[name] = points.frame[name].array
        elif name in dummies:
            feature, level = dummies[name]
            columns[name] = (points.frame[feature] == level).to_numpy()
        else:
            raise NotAsFitted(f"X lacks its column {name!r}")
    return pd.DataFrame(columns, given.index)

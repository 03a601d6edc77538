"""Score a scikit-learn estimator as the user fitted it, or check that it can be refitted."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from rinfer.common.arrays import Floats
from rinfer.errors import listed
from rinfer.table import Points, Table
from rinfer.table.frames import as_frame


class NotAsFitted(Exception):
    """It is not clear what the estimator takes or gives. The message completes "since ..."."""


def is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError, AttributeError):
        return False
    return True


def predict(estimator: Any, table: Table, points: Points, X: Any) -> Floats:
    """Predict the new rows, in the columns that our own model predicts."""
    x, labels = _inputs(estimator, table, points, X), list(table.response.labels)
    if not (labels and hasattr(estimator, "predict_proba")):
        return np.reshape(estimator.predict(x), (len(x), 1))
    theirs = np.asarray(estimator.classes_).tolist()
    # R's classes are text, even where the user's are numbers or booleans.
    texts = [str(label).casefold() for label in labels]
    if not all(each in labels or str(each).casefold() in texts for each in theirs):
        raise NotAsFitted(f"its classes are {listed(theirs)}, and not {listed(labels)}")
    codes = [labels.index(v) if v in labels else texts.index(str(v).casefold()) for v in theirs]
    shares = np.zeros((len(x), len(labels)))
    shares[:, codes] = estimator.predict_proba(x)
    return shares[:, -table.response.width :]


def about_refitting(estimator: Any, table: Table, why: str) -> str:
    """Return the warning that it is refitted, or refuse if that would make it another model."""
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
        f"{problem} So a clone of it was refitted to this model's rows and features. To score your "
        "own fit, give its held-out predictions as an array; otherwise pass sklearn.clone(against)."
    )


def _names(estimator: Any) -> list[str] | None:
    names = getattr(estimator, "feature_names_in_", None)
    return None if names is None else list(names)


def _feature_behind(name: str, table: Table) -> Any:
    """Return the feature of this name, or the one that ``pandas.get_dummies`` gave it to."""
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
        # Without names, only the same width shows that these are its columns. X's order is the
        # user's own, unless our model had to rearrange it.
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

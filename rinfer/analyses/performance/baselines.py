"""Get held-out predictions from the baseline that a model is compared with."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import ConvergenceWarning

from rinfer.analyses.performance.fitted_baselines import (
    NewRows,
    NotAsFitted,
    about_refitting,
    is_fitted,
    predict_as_fitted,
)
from rinfer.analyses.performance.folds import Folds, random_folds
from rinfer.analyses.performance.rows import require_the_order_of_x
from rinfer.analyses.performance.scoring import Baseline
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import BiasWarning, UsageWarning, muted, warn
from rinfer.engine.learners.regressor import fit_with_weights, name_of, with_indicators
from rinfer.errors import listed
from rinfer.model.model import Model
from rinfer.results.labels import label_texts
from rinfer.table import Points, Table

_FOLDS = 10


def of_rinfer_model(model: Model, other: Model, needs_same_rows: bool) -> Baseline:
    table, theirs = model.table, other.table
    if table.response.labels != theirs.response.labels:
        raise ValueError(
            f"against predicts {listed(theirs.response.labels) or 'a number'}, and this model "
            f"{listed(table.response.labels) or 'a number'}. Fit both to the same y."
        )
    if needs_same_rows and (cause := _how_rows_differ(table, theirs)):
        raise ValueError(
            f"against was fitted on {cause}. Fit both on the same rows, in the same order."
        )
    if not table.response.labels and _is_transformed(table.y, theirs.y):
        raise ValueError(
            "against was fitted to the response on another scale, such as its logarithm. "
            "Transform its predictions back, and give them as an array."
        )
    return Baseline(repr(other.learner), model=other)


def _is_transformed(y: Floats, other: Floats) -> bool:
    if len(y) != len(other) or np.allclose(y, other, 1e-6, 1e-9 * np.abs(y).max()):
        return False
    # Any two sorted samples have the same ranks, even if they come from different rows.
    is_sorted = (np.diff(y) >= 0).all() or (np.diff(y) <= 0).all()
    return not is_sorted and np.array_equal(stats.rankdata(y), stats.rankdata(other))


def _how_rows_differ(table: Table, theirs: Table) -> str | None:
    if len(table.y) != len(theirs.y):
        return f"{len(theirs.y):,} rows, and this model on {len(table.y):,}"
    if not np.allclose(table.y, theirs.y, rtol=1e-9, atol=1e-12 * np.abs(table.y).max()):
        return "other values of the response"
    if not np.array_equal(*(pd.factorize(each.units)[0] for each in (table, theirs))):
        return "other groups"
    # An unweighted baseline is scored with our weights, which shows what weighting would gain.
    if theirs.weights and not np.allclose(table.row_weights, theirs.row_weights, rtol=1e-6, atol=0):
        return "other weights" if table.weights else "weights, and this model on none"
    # If both tables are sorted by class, their responses can match although their rows differ.
    for name in (each for each in table.names if table.named and each in theirs.names):
        pair = pd.DataFrame(
            {j: v.x[:, v.names.index(name)] for j, v in enumerate((table, theirs))}
        ).dropna()
        # A feature may have been transformed, binned or recoded, so it is enough that one version
        # is a function of the other.
        is_function = len(pair.drop_duplicates()) == pair.nunique().max() < len(pair) / 2
        if not is_function and abs(pair.corr("spearman").iat[0, 1]) < 0.9:
            return f"other values of {name!r}"
    return None


def of_estimator(
    model: Model, estimator: Any, new: NewRows | None, folds: Folds | None = None
) -> Baseline:
    """Get a scikit-learn estimator's predictions, for the ``new`` rows or else the training rows.

    On new rows, a fitted estimator is scored as it is, and an unfitted one is first fitted to the
    training rows. Otherwise both kinds are cross-validated. With ``folds``, the predictions are for
    each fold's held-out rows in turn.
    """
    table = model.table
    has_classes = isinstance(estimator, BaseEstimator) and is_classifier(estimator)
    if has_classes and not table.response.is_probability:
        raise TypeError(
            "This model predicts a number, so against needs a regressor; got "
            f"{name_of(estimator):.60}."
        )
    if (table.response.classes or has_classes) and not hasattr(estimator, "predict_proba"):
        raise TypeError(
            f"against needs a classifier with predict_proba; got {name_of(estimator):.60}."
        )
    if was_fitted := is_fitted(estimator):
        why = "scores of the training rows need predictions from fits that did not see the row"
        if new is not None:
            try:
                predictions = predict_as_fitted(estimator, table, new)
                name = f"{name_of(estimator)}, as it was fitted"
                return Baseline(name, predictions, is_users_own=True)
            except NotAsFitted as cause:
                why = str(cause)
        warn(about_refitting(estimator, table, why), UsageWarning)
    with muted() as its_own, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        verb = "refitted" if was_fitted else "fitted"
        baseline = _with_predictions(model, estimator, new, folds, verb)
    # An estimator may hold an Ensemble, whose every fold would give much the same warnings.
    for own in {each.category: each for each in its_own}.values():
        warn(f"For against: {own}", own.category)
    for each in caught:
        if each.category is not ConvergenceWarning:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    said = [str(each.message) for each in caught if each.category is ConvergenceWarning]
    if said:
        warn(_about_convergence(said[0]), BiasWarning)
    return baseline


def _about_convergence(said: str) -> str:
    return (
        "against may not have converged, which could explain a worse score. Scaling its features "
        "often helps, as with make_pipeline(StandardScaler(), ...). scikit-learn said: "
        + " ".join(said.split("\n\n")[0].split())
    )


def _with_predictions(
    model: Model, estimator: Any, new: NewRows | None, given: Folds | None, verb: str
) -> Baseline:
    table, n = model.table, model.design.n
    training = table.rows_as_points(np.arange(n))
    if new is not None:
        everyone = np.arange(n)
        predictions = _fit_and_predict(table, estimator, training, everyone, new.points, new.used)
        return Baseline(f"{name_of(estimator)}, {verb} to the same rows", predictions)
    folds = given or random_folds(table, model.design.seed, _FOLDS)
    each = (_fit_and_predict(table, estimator, training, a, training, b) for a, b in folds.splits)
    predictions = np.vstack(list(each))
    if given:
        return Baseline(f"{name_of(estimator)}, {verb} to the same folds", predictions)
    how = f"{verb} by {folds.name}".removeprefix("fitted ")
    return Baseline(f"{name_of(estimator)}, {how}", predictions[folds.scored.argsort()])


def _fit_and_predict(
    table: Table, estimator: Any, training: Points, rows: Integers, points: Points, at: Any
) -> Floats:
    from sklearn.pipeline import Pipeline

    # A pipeline may select columns by name. Any other estimator gets a numeric matrix.
    is_pipeline = isinstance(estimator, Pipeline)
    takes_names = is_pipeline and any(
        hasattr(step, "transformers") or hasattr(step, "categories") for _, step in estimator.steps
    )
    x, new = (
        each.frame.iloc[own]
        if takes_names
        else with_indicators(each.values[own], list(table.features))
        for each, own in ((training, rows), (points, at))
    )
    weights = None if table.weights is None else table.row_weights[rows]
    if not (table.response.is_probability and hasattr(estimator, "predict_proba")):
        fitted = fit_with_weights(clone(estimator), x, table.y[rows], weights)
        return np.reshape(fitted.predict(new), (len(new), 1))
    fitted, shares = (
        fit_with_weights(clone(estimator), x, table.y[rows].astype(int), weights),
        np.zeros((len(new), len(table.response.labels))),
    )
    shares[:, fitted.classes_] = fitted.predict_proba(new)
    return shares[:, -table.response.width :]


def of_predictions(
    table: Table, given: Any, index: pd.Index, used: Integers, positive: int | None
) -> Baseline:
    """Read held-out predictions for the rows of X. ``index`` is X's, and ``used`` are scored.

    ``positive`` is the code of the class that the user chose as positive, if any.
    """
    labels, name = list(table.response.labels), "the predictions that were given"
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _in_the_rows_order(given, index, used)
        given = _in_the_labels_order(given, labels) if labels else given
    try:
        values = np.asarray(given, dtype=float).reshape(len(given), -1)
    except (TypeError, ValueError):
        raise TypeError(
            "against must be a fitted rinfer model, a scikit-learn estimator, or held-out "
            f"predictions as numbers (for labels, probabilities); got {given!r:.60}."
        ) from None
    if len(values) not in (len(index), len(used)):
        raise ValueError(f"against has {len(values):,} predictions, for {len(index):,} rows.")
    if len(values) != len(index):
        require_the_order_of_x(used, len(index), "against")
    values = values[used] if len(values) == len(index) else values
    if not np.isfinite(values).all():
        raise ValueError("against has missing or infinite predictions; give one for every row.")
    if values.shape[1] == 1 and len(labels) == 2:
        code = _class_of_a_single_column(table) if positive is None else positive
        if is_marker := bool(((values < 0) | (values > 1)).any()):
            values = (stats.rankdata(values, axis=0) - 0.5) / len(values)
        values = np.hstack([1 - values, values])[:, :: 1 if code else -1]
        if is_marker:
            name = f"a marker whose higher values predict {label_texts(labels)[code]}"
            return Baseline(name, values[:, -table.response.width :], is_marker=True)
        name += f", as probabilities of {label_texts(labels)[code]}"
    are_shares = (values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=0.01)
    if values.shape[1] != (len(labels) or 1) or (labels and not are_shares):
        wanted = f"the probabilities of {listed(labels)}" if labels else "one number"
        raise ValueError(f"against must have {wanted} for each row.")
    return Baseline(name, values[:, -table.response.width :], is_users_own=True)


def _class_of_a_single_column(table: Table) -> int:
    """Take the last class, as predict_proba(X)[:, 1] does. Warn if R's glm would take the other."""
    if table.response.positive_code(None) != 1:
        positive, last = table.response.labels
        warn(
            f"against was read as the probability of {last!r}, but the positive class is "
            f"{positive!r}. A single column is for the last of classes_ unless you say otherwise. "
            f"If it is for {positive!r}, as from R's glm, pass positive={positive!r}. If it is for "
            f"{last!r}, give a Series with that name, or both columns of predict_proba.",
            UsageWarning,
        )
    return 1


def _in_the_rows_order(given: Any, index: pd.Index, used: Integers) -> Any:
    """Align predictions by their index, or by position if they have the default index."""
    if given.index.equals(index):
        return given
    has_the_rows = given.index.is_unique and index[used].isin(given.index).all()
    if given.index.equals(pd.RangeIndex(len(given))) and len(given) in (len(index), len(used)):
        places = used if len(given) == len(index) else np.arange(len(used))
        if has_the_rows and not index[used].equals(pd.Index(places)):
            raise ValueError(
                "against is numbered from 0, and the rows have those numbers in another order. "
                "Give against.loc[X.index] to pair them by label, or an array to pair them by "
                "position."
            )
        return given
    # If our first row was dropped, R's numbering from 1 would contain all of our labels, but would
    # be off by one.
    is_shifted = len(given) == len(index) and not index.isin(given.index).all()
    if is_shifted or not has_the_rows:
        raise ValueError(
            "The index of against is not that of the rows. Give it the same index, or give an "
            "array."
        )
    return given.reindex(index)


def _in_the_labels_order(given: Any, labels: list[Any]) -> Any:
    """Order the columns by the labels in their names, such as "yes", ".pred_yes" or "prob.yes"."""
    frame = (
        given.to_frame(given.name if given.name is not None else "")
        if isinstance(given, pd.Series)
        else given
    )
    codes = [_label_in(name, labels) for name in frame.columns]
    if sorted(codes) == list(range(len(labels))):
        return frame.iloc[:, np.argsort(codes)]
    if codes == [0] and str(frame.columns[0]) == "0" and len(labels) == 2:
        raise ValueError(
            "against is named 0, which may be the label or just the number of its column. Give "
            f"an array with the probabilities of both labels, {listed(labels)}."
        )
    if len(codes) == 1:
        is_named = codes != [-1] and len(labels) == 2
        return (
            pd.concat([1 - given, given][:: 1 if codes[0] else -1], axis=1) if is_named else given
        )
    # pandas numbers columns that have no names.
    if frame.columns.equals(pd.RangeIndex(len(codes))):
        return given
    raise ValueError(
        f"against must have the probabilities of {listed(labels)}, and its columns are "
        f"{listed(list(frame.columns))}. Name the columns after the labels, or give an array in "
        "that order."
    )


def _label_in(name: Any, labels: list[Any]) -> int:
    """Return the code of the label that a column is named for, or -1."""
    if name in labels:
        return labels.index(name)
    texts = [str(label) for label in labels]
    spellings = str(name), re.sub(r"^(\.pred|proba?|p)[._ ]", "", str(name))
    return next((texts.index(each) for each in spellings if each in texts), -1)

"""Build a fitted model from a forest and its data."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from rinfer.adjustment.dependence import about_dependence
from rinfer.classifier import EnsembleClassifier
from rinfer.common.settings import check_count, check_flag, resolve_seed
from rinfer.diagnostics import VarianceWarning, recording, warn
from rinfer.engine.execution import check_n_jobs
from rinfer.engine.r.data import read_saved_frame
from rinfer.ensemble import Ensemble
from rinfer.importing import random_forest, ranger, rpart
from rinfer.importing.arguments import Arguments
from rinfer.importing.description import Description
from rinfer.importing.guessed_levels import check_guessed_levels
from rinfer.importing.loading import read_description
from rinfer.importing.matching import matched, naming_the_cause
from rinfer.importing.ranger_levels import with_unordered_factors
from rinfer.importing.variables import in_own_variables
from rinfer.model.fitting import warn_if_over_half
from rinfer.model.regrowth import Regrow, regrowth_of
from rinfer.storage.pickles import Fitted
from rinfer.table import dates
from rinfer.table.frames import as_frame, has_names
from rinfer.tree import Tree, TreeClassifier
from rinfer.variance import Bootstrap, Jackknife

#: For each package, the module with its ``ARGUMENTS`` and ``settings_of``.
ADAPTERS = {"randomForest": random_forest, "ranger": ranger, "rpart": rpart, "ipred": rpart}


def from_r(
    forest: Any,
    X: Any = None,
    y: Any = None,
    regrow: Regrow = None,
    arguments: dict[str, Any] | None = None,
    *,
    name: str | None = None,
    infinitesimal: bool = False,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Ensemble | EnsembleClassifier:
    """Load a forest that R saved, and put intervals on the predictions of its own trees.

    X is checked against the trees. The model's parameters describe the forest, so a clone of it
    grows another forest with the same settings.

    Parameters
    ----------
    forest : path or rpy2 object
        An rds or rda file, or the forest itself, from randomForest, ranger, ipred's ``bagging`` or
        rpart; also inside caret's ``train`` object, a parsnip fit, a workflow or an mlr3 learner.
        Open only files that you trust, as with a pickle.
    X : DataFrame, array, or path of an rds or rda file, optional
        The rows that it was grown on, in their order. Columns are matched by name, and others are
        ignored. So are rows that R dropped, or that a ``subset`` left out. Give the variables as
        they were before any dummies or scaling. caret models, workflows and ipred's trees hold
        their own data, so they need no X.
    y : Series, array or column name, optional
        The response, if neither the forest nor X has it under the name that R knew.
    regrow : "auto", int or False, optional
        A variance needs many trees, and each tree's rows. By default R grows 10,000 or more by the
        same call, unless the saved trees kept their rows and are enough. It then doubles them while
        a question's variance is unstable, up to a budget. "auto" starts from 1,000 instead, which
        is much quicker for easy questions. A number always grows exactly that many trees, and False
        never grows any.
    arguments : dict, optional
        Arguments of R's call, by R's names, whose values R did not keep: ``{"weights": w}``. An
        argument that has a value for each row can be given as the name of a column of X.
    name : str, optional
        The forest to load, if a workspace or a list holds several: ``"rf"``, ``"fits$small"`` or
        ``"[[2]]"``. Without it, the error lists them.
    infinitesimal : bool, default False
        As for :class:`Bootstrap`. It changes nothing for a forest with ``replace = FALSE``, where
        the two estimators are the same.
    n_jobs : int, optional
    random_state : int, default 0
        The seed for the rows that a curve averages over, and for any trees that are grown.

    Returns
    -------
    Ensemble or EnsembleClassifier
        For a single tree, a :class:`Tree` or a :class:`TreeClassifier`.

    Examples
    --------
    >>> model = from_r("forest.rds", pandas.read_csv("data.csv"))  # doctest: +SKIP
    """
    check_settings(regrow, infinitesimal, n_jobs)
    with recording() as warnings:
        found = read_description(forest, name)
        X = read_saved_frame(X) if isinstance(X, str | os.PathLike) else X
        model = model_of(found, X, y, regrow, arguments, infinitesimal, n_jobs, random_state)
    return model._with_warnings(warnings)


def check_settings(regrow: Any, infinitesimal: Any, n_jobs: Any) -> None:
    check_n_jobs(n_jobs)
    check_flag("infinitesimal", infinitesimal)
    if not (
        regrow is None or isinstance(regrow, bool) or (isinstance(regrow, str) and regrow == "auto")
    ):
        check_count('regrow, unless it is "auto", None or False,', regrow, 2)


def model_of(
    found: Description,
    X: Any,
    y: Any,
    regrow: Regrow,
    arguments: Any,
    infinitesimal: bool,
    n_jobs: int | None,
    random_state: Any,
) -> Ensemble | EnsembleClassifier:
    if X is None and (found.data is None or found.data.empty):
        raise ValueError(
            "The forest does not hold its data; give X, the rows that it was grown on."
        )
    _check_counts(found)
    frame, adapter = as_frame(found.data if X is None else X, "X"), ADAPTERS[found.package]
    found = in_own_variables(found, frame, named := has_names(X, frame))
    try:
        with naming_the_cause(found, frame, named, y):
            table, saved = matched(found, frame, named, y)
    except ValueError as error:
        if X is not None:
            raise
        raise ValueError(f"The data that the forest holds cannot be used as X. {error}") from None
    others = frame.iloc[table.positions, [dates.holds_dates(v) for _, v in frame.items()]]
    warn(about_dependence(table, dict(others.items())), VarianceWarning)
    given = Arguments(found, table, frame, arguments, adapter.ARGUMENTS)
    if adapter is ranger:
        table, saved = with_unordered_factors(found, table, saved, frame, given)
    with naming_the_cause(found, frame, named, y):
        recovered = adapter.settings_of(found, table, saved, given)
    call, learner, with_replacement, size, estimated = recovered
    saved = replace(saved, estimated_arguments=estimated)
    # In-bag counts and out-of-bag predictions together have already confirmed the order of levels.
    if (saved.counts is None or saved.out_of_bag is None) and not found.is_of_rpart:
        check_guessed_levels(found, table, saved)
    n, n_trees = len(table.y), found.n_trees
    if not with_replacement and size == n and saved.counts is not None:
        raise ValueError(
            "Every tree of the forest has all of the rows, so its in-bag counts give no variance. "
            "Grow it with replace = TRUE, or a smaller sampsize."
        )
    n_own = 0 if saved.counts is None or found.is_of_rpart else n_trees
    if infinitesimal and with_replacement and n_own and regrow is None:
        # This estimator is for matching other programs, which use the saved trees.
        regrow = False
    saved = replace(saved, regrowth=regrowth_of(clone(call), n, regrow, n_own))
    if not saved.call_to_regrow:
        # Without a regrown forest, nothing else would reveal a wrong argument.
        for name in ("mtry", "min.node.size"):
            if len(kept := found.stored.get(name, ())) and np.any(given.get(name, kept) != kept):
                given.refuse_own(name)
        if not with_replacement and saved.counts is not None:
            warn_if_over_half(table, size)

    method = Bootstrap(n_trees, bool(infinitesimal)) if with_replacement else Jackknife(n_trees)
    model: Ensemble | EnsembleClassifier
    if saved.is_single_tree:
        model = (TreeClassifier if found.classes else Tree)(learner, n_jobs, random_state)
    else:
        estimator = EnsembleClassifier if found.classes else Ensemble
        model = estimator(learner, None if size == n else size, method, n_jobs, random_state)
    settings = clone(learner), clone(method), size, resolve_seed(random_state)
    model._set_fitted(Fitted(table, *settings, saved=saved))
    return model


def _check_counts(found: Description) -> None:
    if (counts := found.counts) is None:
        return
    if np.ptp(counts.sum(axis=1)):
        raise ValueError("The forest combines forests of different sampsize; take one of them.")
    # Very small samples can repeat by chance, so a few repeats do not mean copies.
    is_combined = found.package == "randomForest" and found.out_of_bag is None
    if is_combined and len(np.unique(counts, axis=0)) < 0.9 * len(counts):
        raise ValueError(
            "The forest combines copies of the same trees, which would inflate its variance. Give "
            "each part a seed of its own, or take one of them."
        )

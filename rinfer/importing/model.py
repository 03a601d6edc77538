"""Build a fitted model from a forest and its data."""

from typing import Any

import numpy as np
from sklearn.base import clone

from rinfer.classifier import EnsembleClassifier
from rinfer.common.settings import check_flag, resolve_seed
from rinfer.ensemble import Ensemble
from rinfer.execution import check_n_jobs
from rinfer.importing import description
from rinfer.importing.matching import table_of
from rinfer.importing.verifying import verify, verify_cuts
from rinfer.inference.fitting import warn_if_over_half
from rinfer.learners import SavedForest
from rinfer.learners.random_forest_trees import ForestNodes
from rinfer.storage.pickles import Fitted
from rinfer.table import Classes
from rinfer.variance import Bootstrap, Jackknife


def from_r(
    forest: Any,
    X: Any,
    *,
    infinitesimal: bool = False,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Ensemble | EnsembleClassifier:
    """Take a ``randomForest`` that was fitted in R, with its own trees.

    Its predictions are R's. If it was grown with ``keep.inbag = TRUE`` it also has intervals, and
    X is checked against R's out-of-bag values. The model's parameters describe the forest, so a
    clone of it grows another of the same kind.

    Parameters
    ----------
    forest : path or rpy2 object
        An rds or rda file, or the forest itself; also inside caret's ``train`` object. Open only
        files that you trust, as with a pickle.
    X : DataFrame or array
        The rows that it was grown on, in their order. Columns are matched by name, and others are
        ignored. Rows that ``na.omit`` dropped may be there or not. The response is the forest's.
    infinitesimal : bool, default False
        As for :class:`Bootstrap`. It changes nothing for a forest with ``replace = FALSE``, where
        the two estimators are the same.
    n_jobs : int, optional
    random_state : int, default 0
        It decides which rows a curve averages over, and any trees that rinfer grows.

    Returns
    -------
    Ensemble or EnsembleClassifier

    Examples
    --------
    >>> model = from_r("forest.rds", pandas.read_csv("data.csv"))  # doctest: +SKIP
    """
    check_n_jobs(n_jobs)
    check_flag("infinitesimal", infinitesimal)
    found = description.read_description(forest)
    description.refuse_other_kinds(found)
    table, counts = table_of(found, X), description.counts_of(found)
    learner, with_replacement, size = description.settings_of(found, counts)
    nodes, n = ForestNodes(*(found[name] for name in ForestNodes._fields)), len(table.y)
    if isinstance(response := table.response, Classes):
        # An inner node has 0 for its class, and no point stops there.
        codes = np.array(response.order_in_r, dtype=float)[nodes.value.astype(int) - 1]
        nodes = nodes._replace(value=codes)
    _check_nodes(nodes, len(table.features))
    if not with_replacement and size == n and counts is not None:
        raise ValueError(
            "Every tree of the forest has all of the rows, so its counts say nothing of a "
            "variance. Grow it with replace = TRUE, or a smaller sampsize."
        )

    n_trees = len(nodes.n_nodes)
    method = Bootstrap(n_trees, bool(infinitesimal)) if with_replacement else Jackknife(n_trees)
    kind = EnsembleClassifier if response.classes else Ensemble
    model = kind(learner, None if size == n else size, method, n_jobs, random_state)
    settings = clone(learner), clone(method), size, resolve_seed(random_state)
    model._set_fitted(Fitted(table, *settings, saved=SavedForest(nodes, counts, n)))
    if counts is None:
        verify_cuts(table, nodes)
        return model
    verify(model._model(), found)
    if not with_replacement:
        warn_if_over_half(table, size)
    return model


def _check_nodes(nodes: ForestNodes, n_features: int) -> None:
    """Refuse damaged trees, because the compiled walk checks no index."""
    features = nodes.split_feature[nodes.left_child > 0]
    is_whole = all(len(each) == nodes.n_nodes.sum() for each in nodes[1:])
    if not is_whole or ((features < 1) | (features > n_features)).any():
        raise ValueError("The forest's trees are damaged; save it again from R.")

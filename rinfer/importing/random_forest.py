"""Rebuild the call that grew a forest of the package randomForest."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from rinfer.common.arrays import Integers
from rinfer.common.settings import check_count
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.learners import RandomForestCall, SavedForest
from rinfer.engine.learners.forest_call import UNKNOWN, ByRow
from rinfer.engine.sampling import Design
from rinfer.importing import recovering
from rinfer.importing.arguments import Arguments, Settings, by_label
from rinfer.importing.description import Description
from rinfer.importing.names import as_r_sorts
from rinfer.importing.variables import columns_of_call
from rinfer.table import Table

ARGUMENTS = (
    *("mtry", "nodesize", "maxnodes", "replace", "sampsize"),
    *("strata", "classwt", "cutoff", "weights"),
)


def settings_of(found: Description, table: Table, saved: SavedForest, given: Arguments) -> Settings:
    """Recover the forest's settings. The defaults here are those of randomForest."""
    with_replacement = bool(given.get("replace", True))
    if saved.counts is not None or given.is_lost("replace"):
        with_replacement = recovering.replaces(saved) is not False
    weights = given.by_row("weights")
    if isinstance(weights, pd.Series):
        weights = ByRow.of(weights.astype(float), table)
    size, by_strata = _draws(table, saved, given, with_replacement, weights is not None)
    usual = 1 if found.classes else 5
    nodesize = given.get("nodesize", usual)
    maxnodes = recovering.most_leaves(saved) if given.is_lost("maxnodes") else given.get("maxnodes")
    call = RandomForestCall(
        given.get("mtry", int(found.stored["mtry"][0])),
        # A node of one row cannot be split, so 0 grows the same kind of trees.
        1 if nodesize == 0 else nodesize,
        None if maxnodes == math.inf else maxnodes,
        weights=weights,
        columns=columns_of_call(found, table),
        **by_strata,
        **_of_classes(found, table, given),
    )
    if not _explains_the_draws(call, table, saved, size, with_replacement):
        # A variable in the call may only share its name with a column of X.
        name = "strata" if given.is_given("strata") or call.sampsize else "weights"
        given.refuse_own(name)
        call.set_params(**{name: UNKNOWN})
    if given.is_lost("nodesize") and UNKNOWN not in (call.weights, call.strata):
        design = Design(len(table.y), size, 0, None, with_replacement)
        call.nodesize = recovering.size_of_nodes(
            saved, table, design, lambda size: clone(call).set_params(nodesize=size), usual
        )
        if call.nodesize != usual:
            warn(
                f"R did not keep nodesize, and the trees' sizes suggest {call.nodesize}. "
                "To set it, give from_r arguments={'nodesize': ...} (--argument).",
                DataWarning,
            )
    is_plain = call.cutoff is None and call.is_same_on_subsamples(table, with_replacement)
    # The in-bag counts give sampsize exactly.
    uncertain = ["sampsize"] * (saved.counts is None) + ["nodesize", "maxnodes"]
    estimated = tuple(filter(given.is_lost, uncertain))
    return Settings(call, call.as_plain() if is_plain else call, with_replacement, size, estimated)


def _explains_the_draws(
    call: RandomForestCall, table: Table, saved: SavedForest, size: int, with_replacement: bool
) -> bool:
    n, weights = len(table.y), call.weights
    if UNKNOWN in (weights, call.strata) or (weights and (call.sampsize or not with_replacement)):
        return True
    strata = pd.Series(call.strata or table.response.decode(table.y)).astype(object)
    chances = recovering.chances_of(size, with_replacement, np.array(weights or np.ones(n)))
    for label, count in (call.sampsize or {}).items():
        rows = (strata == label).to_numpy()
        chances[rows] = recovering.chances_of(count, with_replacement, np.ones(rows.sum()))
    return recovering.were_drawn_with(saved, chances)


def _of_classes(found: Description, table: Table, given: Arguments) -> dict[str, Any]:
    if found.classes is None:
        return {name: given.by_class(name) for name in ("classwt", "cutoff")}
    # R stores each class's prior divided by its share of the rows.
    weights, cutoff = found.stored["class_weights"], found.stored["cutoff"]
    shares = pd.Series(table.response.decode(table.y)).value_counts(normalize=True, sort=False)
    priors = None if np.allclose(weights, 1) else (weights * shares.to_numpy()).round(12)
    return {
        "classwt": given.by_class("classwt", priors),
        "cutoff": given.by_class("cutoff", cutoff if np.ptp(cutoff) else None),
    }


def _draws(
    table: Table, saved: SavedForest, given: Arguments, with_replacement: bool, has_weights: bool
) -> tuple[int, dict[str, Any]]:
    """Return how many rows a tree draws, and any sampsize for each stratum with the strata."""
    n, sampsize = len(table.y), given.get("sampsize")
    has_several = isinstance(sampsize, dict) or np.size(sampsize) > 1
    is_lost = given.is_lost("sampsize") or (saved.counts is not None and not has_several)
    # Strata apply only to classification, and only if sampsize has a value for each stratum.
    if table.response.classes and (is_lost or has_several):
        known = sampsize if has_several else None
        if found := _by_strata(
            table, saved, given.by_row("strata"), known, with_replacement, has_weights
        ):
            return sum(found["sampsize"].values()), found
    usual = n if with_replacement else math.ceil(0.632 * n)
    if is_lost and (saved.counts is not None or not has_weights):
        (sampsize,) = recovering.sizes_drawn(saved, np.zeros(n, int), with_replacement) or [usual]
    return check_count("sampsize", usual if sampsize is None else sampsize, 1, n), {}


def _by_strata(
    table: Table,
    saved: SavedForest,
    strata: Any,
    sampsize: Any,
    with_replacement: bool,
    has_weights: bool,
) -> dict[str, Any]:
    """Return the sampsize and the strata, or nothing if the forest shows no sign of any.

    Unknown strata are usually the classes, so the classes are tried.
    """
    is_by_class = not isinstance(strata, pd.Series)
    codes, labels = _coded(pd.Series(table.response.decode(table.y)) if is_by_class else strata)
    drawn = None
    if not has_weights and recovering.is_stratified(saved, codes):
        drawn = recovering.sizes_drawn(saved, codes, with_replacement)
    if sampsize is None and drawn is None:
        return {}
    if sampsize is not None:
        sizes = [int(v) for v in (sampsize.values() if isinstance(sampsize, dict) else sampsize)]
        do_agree = len(drawn or ()) == len(sizes) and np.allclose(
            sorted(drawn or ()), sorted(sizes), 0.03, 1
        )
        if isinstance(strata, str) and not do_agree:
            return {"sampsize": dict(enumerate(sizes)), "strata": UNKNOWN}
        if do_agree and not isinstance(sampsize, dict):
            # The call's sizes follow R's levels, whose order a column of X may not have.
            sampsize = np.sort(sizes)[np.argsort(np.argsort(drawn or (), kind="stable"))]
    each = by_label("sampsize", drawn if sampsize is None else sampsize, labels)
    return {
        "sampsize": each,
        "strata": None if is_by_class else ByRow.of((labels[v] for v in codes), table),
    }


def _coded(strata: pd.Series) -> tuple[Integers, list[Any]]:
    """Number the strata as R's factor would."""
    labels = pd.Categorical(strata).remove_unused_categories().categories.tolist()
    if strata.dtype != "category" and all(isinstance(label, str) for label in labels):
        labels = as_r_sorts(labels)[0]
    return pd.Index(labels).get_indexer(strata), labels

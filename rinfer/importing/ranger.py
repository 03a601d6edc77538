"""Rebuild the call that grew a forest of the package ranger."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from rinfer.common.arrays import Integers
from rinfer.engine.learners import RangerCall, SavedForest
from rinfer.engine.learners.forest_call import UNKNOWN, ByRow
from rinfer.engine.sampling import Design
from rinfer.engine.trees import CompactTrees, PointMatrix, walk
from rinfer.errors import RSetupError, listed
from rinfer.importing import ranger_draws, ranger_rows, recovering
from rinfer.importing.arguments import Arguments, Settings, by_label
from rinfer.importing.description import Description
from rinfer.importing.ranger_levels import mode_of
from rinfer.importing.variables import columns_of_call
from rinfer.table import Table

ARGUMENTS = (
    *("mtry", "min.node.size", "min.bucket", "max.depth", "replace", "sample.fraction"),
    *("case.weights", "class.weights", "splitrule", "num.random.splits", "alpha", "minprop"),
    *("poisson.tau", "split.select.weights", "always.split.variables"),
    *("respect.unordered.factors", "regularization.factor", "holdout", "inbag"),
)
# A trial forest has about this many trees times rows.
_TRIAL_WORK = 60_000


def settings_of(found: Description, table: Table, saved: SavedForest, given: Arguments) -> Settings:
    def setting(name: str, *usual: Any) -> Any:
        """Return its value, None for a default, or UNKNOWN if the call has only an expression."""
        stored = [
            int(each) if isinstance(each, float) else each for each in found.stored.get(name, ())
        ]
        value = given.get(name, stored or None)
        if value is None:
            return UNKNOWN if given.is_given(name) and given.is_lost(name) else None
        values = np.ravel(value).tolist()
        return tuple(values) if len(values) > 1 else None if values[0] in usual else values[0]

    with_replacement = setting("replace") != 0
    may_hide_inbag = saved.counts is not None and found.is_stripped
    if may_hide_inbag:
        # ranger ignores replace when it is given inbag.
        with_replacement = bool(recovering.replaces(saved))
    size, draws = _draws(found, table, saved, given, with_replacement)
    rule, depth = setting("splitrule", "variance", "gini"), setting("max.depth", 0)
    lacks_depth = given.is_lost("max.depth") and not len(found.stored["max.depth"])
    if lacks_depth:
        depth = _limit_on_depth(saved)
    call = RangerCall(
        setting("mtry"),
        setting("min.node.size"),
        setting("min.bucket", 0, 1),
        depth,
        probability=saved.nodes.value.ndim == 2,
        splitrule=rule,
        respect_unordered_factors=mode_of(found, table, given),
        class_weights=_by_class("class.weights", found, table, given),
        num_random_splits=setting("num.random.splits", 1) if rule == "extratrees" else None,
        alpha=setting("alpha") if rule == "maxstat" else None,
        minprop=setting("minprop") if rule == "maxstat" else None,
        poisson_tau=setting("poisson.tau") if rule == "poisson" else None,
        split_select_weights=setting("split.select.weights"),
        always_split_variables=_features(setting("always.split.variables"), found, table),
        columns=columns_of_call(found, table),
        **draws,
    )
    hidden = found.stored["hidden_draws"]
    unsupported = {
        "deforest": found.stored["is_pruned"][0],
        "inbag": given.is_given("inbag") or "inbag" in hidden,
        "holdout": setting("holdout", 0) is not None or "holdout" in hidden,
        "regularization.factor": set(np.ravel(setting("regularization.factor"))) - {None, 1},
    }
    call.unsupported = next((name for name, is_used in unsupported.items() if is_used), None)
    if may_hide_inbag and not call.unsupported:
        assert saved.counts is not None
        if not ranger_draws.are_rangers_own(saved.counts, table, call.sample_sizes is not None):
            call.unsupported = "inbag"
    call.check_missing(table, table.has_missing, "X")
    is_in_call = "min.bucket" in {*found.arguments, *found.expressions}
    if is_in_call and not found.stored["is_from_0_16"][0]:
        design = Design(len(table.y), size, 0, None, with_replacement)
        if _ignored_min_bucket(call, table, saved, design):
            call.min_bucket = None
    is_usual = not (call.draws_unequally or call.unsupported or given.is_lost("sample.fraction"))
    share = (1 - 1 / len(table.y)) ** size if with_replacement else 1 - size / len(table.y)
    ranger_rows.verify(found, table, saved, share if is_usual else None)
    return Settings(call, call, with_replacement, size, ("max.depth",) if lacks_depth else ())


def _draws(
    found: Description, table: Table, saved: SavedForest, given: Arguments, with_replacement: bool
) -> tuple[int, dict[str, Any]]:
    """Return how many rows a tree draws, and the learner's parameters that say which."""
    n, weights = len(table.y), given.by_row("case.weights")
    if isinstance(weights, pd.Series):
        if not pd.api.types.is_numeric_dtype(weights) or (weights < 0).any() or not weights.any():
            raise ValueError("case.weights must be numbers of at least 0, and not all 0.")
        weights = ByRow.of(weights.astype(float), table) if weights.nunique() > 1 else None
    fraction = given.get("sample.fraction")
    is_by_class = isinstance(fraction, dict) or np.size(fraction) > 1
    if saved.counts is not None:
        labels, codes = table.response.classes, table.y.astype(int)
        may_be = labels and (is_by_class or given.is_lost("sample.fraction"))
        if may_be and (
            recovering.is_stratified(saved, codes) or (is_by_class and saved.n_trees < 5)
        ):
            sizes = np.bincount(codes, saved.counts[0]).astype(int).tolist()
            return sum(sizes), {"sample_sizes": dict(zip(labels, sizes, strict=True))}
        size = int(saved.counts[0].sum())
        if weights != UNKNOWN and (with_replacement or weights is None):
            odds = np.array(weights or np.ones(n))
            if not recovering.were_drawn_with(
                saved, recovering.chances_of(size, with_replacement, odds)
            ):
                given.refuse_own("case.weights")
                weights = UNKNOWN
        return size, {"case_weights": weights}
    if is_by_class:
        shares = _by_class("sample.fraction", found, table, given)
        if found.stored["is_before_0_12"][0] and not isinstance(fraction, dict):
            # Those versions took the classes in the order of their first rows.
            shares = by_label(
                "sample.fraction", fraction, [*table.response.decode(table.y).unique()]
            )
        each = {label: math.floor(n * share + 0.5) for label, share in shares.items()}
        return sum(each.values()), {"sample_sizes": each}
    draws = {"case_weights": weights}
    if fraction is None:
        fraction = 1 if with_replacement else 0.632
        if given.is_given("sample.fraction") and given.is_lost("sample.fraction"):
            draws["sample_fraction"] = UNKNOWN
    (fraction,) = np.ravel(fraction).tolist()
    if not isinstance(fraction, int | float) or not 1 <= n * fraction <= n:
        raise ValueError(f"sample.fraction must be a share of the rows, up to 1; got {fraction!r}.")
    return int(n * fraction), draws


def _by_class(name: str, found: Description, table: Table, given: Arguments) -> Any:
    value, is_used = given.get(name), found.stored["is_level_used"].astype(bool)
    if value is None and given.is_given(name) and given.is_lost(name):
        return UNKNOWN
    if isinstance(value, list | tuple | np.ndarray) and len(value) == len(is_used) > is_used.sum():
        # R's vector has a place for a level that no row has.
        labels = table.response.decode(table.y).categories.tolist()
        return by_label(name, np.array(value)[is_used], labels)
    return given.by_class(name)


def _features(names: Any, found: Description, table: Table) -> Any:
    if names in (None, UNKNOWN):
        return names
    own = dict(zip((*table.names, *found.names), table.names * 2, strict=True))
    if found.columns is not None:
        # A wrapper made R's columns, and one feature can have several.
        for column, (name, j) in enumerate(
            zip(found.stored["columns"], found.columns, strict=True)
        ):
            own.setdefault(name, (table.names[j], int((found.columns[:column] == j).sum())))
    names = names if isinstance(names, tuple) else (names,)
    if absent := [name for name in names if name not in own]:
        raise ValueError(f"always.split.variables has {listed(absent)}, which the forest lacks.")
    return tuple(own[name] for name in names)


def _ignored_min_bucket(call: RangerCall, table: Table, saved: SavedForest, design: Design) -> bool:
    """Check whether the trees have as many small leaves as trial trees without the limit.

    Before 0.15, ranger accepted min.bucket but ignored it. A forest does not keep its version.
    """
    if not isinstance(least := call.min_bucket, int):
        return False
    trial, n_trees = (
        clone(call).set_params(min_bucket=None),
        min(max(_TRIAL_WORK // design.n, 5), 200),
    )
    try:
        trial.check(table)
        unlimited = trial.grow_forest(table, table.y, design, n_trees, 1).compact
    except (ValueError, RSetupError):
        # The first call that needs new trees will report what is missing.
        return False

    def small_leaves(trees: CompactTrees) -> Integers:
        numbered = trees._replace(values=np.arange(len(trees.values), dtype=float)[:, None])
        sizes = (
            np.unique(leaves, return_counts=True)[1]
            for leaves in walk(numbered, PointMatrix(table.x))
        )
        return np.array([(each * design.k < least * design.n).sum() for each in sizes])

    theirs, ours = small_leaves(saved.compact(table, 0, n_trees)), small_leaves(unlimited)
    noise = math.sqrt(theirs.var() / len(theirs) + ours.var() / len(ours))
    return bool(theirs.sum() >= 20 and theirs.mean() - 2 * noise > 0.6 * ours.mean())


def _limit_on_depth(saved: SavedForest) -> int | None:
    """Return the limit on a tree's depth, if the trees' depths pile up against one."""
    sizes, child = saved.nodes.n_nodes, saved.nodes.left_child
    starts, trees = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
    nodes, reaching = starts, list[int]()
    while len(nodes) and len(reaching) <= sizes.max():
        reaching.append(len(np.unique(trees[nodes])))
        parents = nodes[child[nodes] > 0]
        left = starts[trees[parents]] + child[parents] - 1
        nodes = np.unique(np.append(left, left + 1))
    # Without a limit, very few trees reach the greatest depth.
    is_limit = len(reaching) > 1 and reaching[-1] >= max(5, 0.1 * len(sizes))
    return len(reaching) - 1 if is_limit else None

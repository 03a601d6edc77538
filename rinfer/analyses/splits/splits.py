"""Regrow a single tree on bootstrap samples, and compare each split with its counterparts.

The roots are counterparts. Where two counterparts split the same feature, so are their children.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.analyses.splits.result import NO_SPLIT, Leaf, Splits, cut_text
from rinfer.common.arrays import Floats
from rinfer.common.settings import check_count
from rinfer.engine.forest import Run, for_each
from rinfer.engine.learners import RpartCall
from rinfer.engine.learners.rpart_nodes import RpartNodes
from rinfer.engine.sampling import BootstrapDraws
from rinfer.engine.trees import CompactTrees
from rinfer.engine.trees.compact import LEFT, RIGHT
from rinfer.model.model import Model, describe_run
from rinfer.model.regrowth import require_same_call
from rinfer.results.labels import label_texts
from rinfer.table import Feature, Groups, Table

_TREES_AT_ONCE = 25
# A range of cuts needs at least this many.
_FEWEST_CUTS, _ENDS = 10, (0.025, 0.975)


class _Counterpart(NamedTuple):
    #: The place of the saved tree's split among its splits.
    split: int
    #: -1 for a leaf.
    feature: int
    cut: float = np.nan
    has_same_levels: float = np.nan


def splits(model: Model, n_resamples: int, groups: Groups | None) -> Splits:
    check_count("n_resamples", n_resamples, 2)
    assert model.saved is not None and isinstance(model.learner, RpartCall)
    table, nodes = model.table, model.saved.nodes
    if not nodes.right_child.any():
        raise ValueError("The tree has no split. Grow it with a smaller cp or minsplit.")
    require_same_call(model)
    tree = model.saved.compact(table, 0, 1)
    draws = BootstrapDraws(replace(model.design, groups=groups), n_resamples)
    work = functools.partial(_counterparts_in_batch, model.learner, table, tree, draws)
    starts = range(0, n_resamples, _TREES_AT_ONCE)
    batches, versions = for_each(work, starts, "batches of trees", model.learner, model.n_jobs)
    found = pd.DataFrame([each for batch in batches for each in batch])

    is_inner, places = nodes.right_child > 0, np.flatnonzero(~tree.splits["is_surrogate"])
    rows = [
        {"n_rows": n_rows, **_described(table, tree, int(place), nodes)}
        | _stability(table, tree.splits[place], found[found["split"] == place], n_resamples)
        for place, n_rows in zip(places, nodes.n_rows[is_inner], strict=True)
    ]
    index = pd.Index(nodes.number[is_inner].astype(int), name="node")
    result = Splits(pd.DataFrame(rows, index)[Splits.COLUMNS])
    result.info = describe_run(model, versions, groups=groups)
    result.n_resamples, result._leaves = n_resamples, _leaves(table, nodes)
    result._dates = {v.name: (v.time_unit, v.zone) for v in table.features if v.time_unit}
    return result


def _counterparts_in_batch(
    call: RpartCall, table: Table, tree: CompactTrees, draws: BootstrapDraws, run: Run, start: int
) -> list[_Counterpart]:
    rows = draws.rows(start, min(start + _TREES_AT_ONCE, draws.n_trees))
    nodes = call.grow_on(table, table.y, rows)
    run.note(0, [call.start()])
    others = (call.compact(table, nodes.of_trees(i, i + 1)) for i in range(len(rows)))
    return [
        each
        for other in others
        for each in _counterparts(table, tree, other, 0, 0 if len(other.splits) else -1)
    ]


def _counterparts(
    table: Table, tree: CompactTrees, other: CompactTrees, own: int, theirs: int
) -> Iterator[_Counterpart]:
    """``own`` and ``theirs`` are places of splits in the two trees, or negative for a leaf."""
    if own < 0:
        return
    split, feature = tree.splits[own], -1 if theirs < 0 else int(other.splits[theirs]["feature"])
    if feature != split["feature"]:
        yield _Counterpart(own, feature)
        return
    their_split = other.splits[theirs]
    children = [their_split["left"], their_split["right"]]
    if split["n_levels"]:
        # Which side of a factor's split is the left one depends on the response.
        agreement = _sides(tree, split) * _sides(other, their_split)
        codes = np.nan_to_num(table.x[:, feature]).astype(int)
        sizes = np.bincount(codes, minlength=len(agreement) + 1)[1:]
        sign = 1 if agreement @ sizes >= 0 else -1
        children = children[::sign]
        yield _Counterpart(own, feature, has_same_levels=float((sign * agreement >= 0).all()))
    else:
        yield _Counterpart(own, feature, float(their_split["cut"]))
    for side, child in zip(("left", "right"), children, strict=True):
        yield from _counterparts(table, tree, other, int(split[side]), int(child))


def _sides(tree: CompactTrees, split: Any) -> Floats:
    return tree.sides[int(split["cut"]) :][: split["n_levels"]].astype(float)


def _described(table: Table, tree: CompactTrees, place: int, nodes: RpartNodes) -> dict[str, Any]:
    """Give the condition for going left, as R prints it."""
    split = tree.splits[place]
    feature: Feature = table.features[split["feature"]]
    # R's left child directly follows its parent, whichever side of the cut it has.
    following = place + 1 + np.append(~tree.splits["is_surrogate"][place + 1 :], True).argmax()
    node = np.flatnonzero(nodes.right_child)[(~tree.splits["is_surrogate"][:place]).sum()]
    is_as_in_r = split["left"] == (following if nodes.right_child[node + 1] else ~(node + 1))
    if split["n_levels"]:
        goes_left = _sides(tree, split) == (LEFT if is_as_in_r else RIGHT)
        levels = np.array(label_texts(feature.levels))[goes_left].tolist()
        rule, cut = f"{feature.name} = {', '.join(levels)}", np.nan
    else:
        cut = float(split["cut"])
        text = cut_text(cut, feature.time_unit, feature.zone)
        rule = f"{feature.name} {'<' if is_as_in_r else '>='} {text}"
    return {"feature": feature.name, "rule": rule, "cut": cut}


def _stability(table: Table, split: Any, found: pd.DataFrame, n_resamples: int) -> dict[str, Any]:
    same, count = found[found["feature"] == split["feature"]], len(found) or np.nan
    others = Counter(found["feature"][found["feature"] != split["feature"]].tolist())
    other, times = min(others.items(), key=lambda each: (-each[1], each[0]), default=(None, 0))
    lower, upper = same["cut"].quantile(_ENDS) if len(same) >= _FEWEST_CUTS else [np.nan] * 2
    return {
        "share": len(same) / count,
        "cut_lower": lower,
        "cut_upper": upper,
        "same_levels": same["has_same_levels"].mean(),
        "alternative": None if other is None else NO_SPLIT if other < 0 else table.names[other],
        "alternative_share": times / count,
        "n_compared": len(found),
        "share_of_all": len(same) / n_resamples,
    }


def _leaves(table: Table, nodes: RpartNodes) -> dict[int, Leaf]:
    """Describe every node as a leaf, since a plot may stop above the real ones."""
    classes = label_texts(table.response.classes)
    texts = [classes[v] for v in nodes.vote] if classes else [f"{v:.4g}" for v in nodes.value]
    each = zip(texts, nodes.n_rows.tolist(), strict=True)
    return dict(zip(nodes.number.astype(int).tolist(), each, strict=True))

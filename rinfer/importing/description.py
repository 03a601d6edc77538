"""The description of a saved forest, which has the same form for every R package."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.learners.forest_nodes import ForestNodes, Recoding
from rinfer.engine.learners.rpart_nodes import RpartNodes
from rinfer.engine.learners.saved_forest import Resampling
from rinfer.engine.r.data import as_frame


class MadeColumn(NamedTuple):
    """How a wrapper made one of the forest's columns from one of the user's variables."""

    variable: str
    levels: tuple[str, ...] = ()
    is_ordered: bool = False
    recoding: Recoding = Recoding()
    #: A dummy's scaling is already in its values, so only this shows it.
    is_scaled: bool = False

    @property
    def is_recoded(self) -> bool:
        return self.recoding != Recoding()


@dataclass
class Description:
    package: str
    #: ForestNodes or RpartNodes, whose class codes are still in R's order.
    nodes: Any
    #: For each feature: its name, any levels that R kept, and whether it is split by their order.
    names: list[str]
    levels: list[list[str]]
    is_by_order: Booleans
    #: The features that are known to have been ordered factors, though their levels are lost.
    were_ordered: list[int]
    response: str
    #: Numbers, or the codes of ``classes`` from 1.
    y: Floats | None
    classes: list[str] | None
    n_rows: int | None
    row_names: list[str]
    #: The positions, from 1, of the rows that ``na.action`` dropped.
    dropped_rows: Integers
    counts: Integers | None
    #: Rows by R's classes.
    out_of_bag: Floats | None
    times_out_of_bag: Integers | None
    #: The call's constants, and the text of its other arguments.
    arguments: dict[str, Any]
    expressions: dict[str, str]
    #: Whether the call is incomplete, so that an argument may have been given but not recorded.
    is_stripped: bool
    #: Whatever else the package keeps of its settings.
    stored: dict[str, Any]
    #: As in ``SavedForest``, where R's columns are not the features themselves.
    columns: Integers | None = None
    recoded: dict[int, Recoding] = field(default_factory=dict)
    cuts_are_midpoints: bool = True
    #: As in ``SavedForest``.
    importance: dict[str, Floats] = field(default_factory=dict)
    #: For each of R's columns, how a wrapper made it, or None if that is unknown.
    made: list[MadeColumn | None] = field(default_factory=list)
    #: The rows that a wrapper holds.
    data: pd.DataFrame | None = None
    #: The positions in X of the forest's rows, if ``fit_in_r`` recorded them.
    rows: Integers | None = None
    resampling: Resampling | None = None

    @property
    def is_of_rpart(self) -> bool:
        return isinstance(self.nodes, RpartNodes)

    @property
    def n_trees(self) -> int:
        return len(self.nodes.n_nodes)


def described(found: dict[str, Any]) -> Description:
    """Build the description from what a describer in ``r_scripts/forests`` returns."""

    def optional(name: str) -> Any:
        value = found.get(name)
        return None if value is None or not len(value) else value

    call, classes = found["call"], optional("classes")
    y, counts, out_of_bag = map(optional, ("y", "inbag", "out_of_bag"))
    nodes = _checked_nodes(found, len(classes or ()))
    if counts is not None:
        counts = counts.astype(np.min_scalar_type(counts.max())).reshape(len(nodes.n_nodes), -1)
    if out_of_bag is not None:
        out_of_bag = out_of_bag.reshape(-1, len(classes or [None]))
        out_of_bag = np.where(np.isnan(out_of_bag), np.nan, out_of_bag)
        # With norm.votes = FALSE, R's votes are counts.
        totals = out_of_bag.sum(axis=1, keepdims=True) if classes else 1
        out_of_bag /= np.where(totals > 0, totals, np.nan)
    by_row = (y, out_of_bag, None if counts is None else counts.T)
    n_rows = [*(len(each) for each in by_row if each is not None), *found.get("n_rows", [])]
    return Description(
        package=found["package"][0],
        nodes=nodes,
        names=found["names"],
        levels=found["levels"],
        is_by_order=found["is_by_order"].astype(bool),
        were_ordered=np.flatnonzero(found.get("were_ordered", [])).tolist(),
        response=found["response"][0],
        y=y,
        classes=classes,
        n_rows=int(n_rows[0]) if n_rows else None,
        row_names=found.get("row_names") or [],
        dropped_rows=found.get("dropped_rows", np.zeros(0, int)),
        counts=counts,
        out_of_bag=out_of_bag,
        times_out_of_bag=optional("times_out_of_bag"),
        arguments={name: _constant(each) for name, each in dict(call["values"]).items()},
        expressions={name: text[0] for name, text in dict(call["expressions"]).items()},
        is_stripped=bool(call["is_stripped"][0]),
        stored=found["stored"],
        cuts_are_midpoints=bool(found.get("cuts_are_midpoints", [True])[0]),
        importance={
            name: np.array(each)
            for name, each in found["importance"].items()
            # With oob.error = FALSE, ranger keeps a table of NaN.
            if len(each) == len(found["names"]) and np.isfinite(each).all()
        },
        made=[each and _made_column(each) for each in found.get("made", [])],
        data=as_frame(found["data"]) if "data" in found else None,
        resampling=_resampling(found["resampling"]) if "resampling" in found else None,
    )


def _resampling(found: dict[str, Any]) -> Resampling:
    metrics, training = found["metrics"], [each - 1 for each in found["training"]]
    seeds = np.zeros((len(training), 0), int)
    if len(own := (found["seeds"] or [])[: len(training)]) == len(training) > 0:
        count = min(*map(len, own), found["n_settings"][0])
        # caret sorts its results, and does not keep the order of its grid.
        order = sorted(range(count), key=lambda place: place != found["chosen"][0])
        seeds = np.array([each[order] for each in own])
    return Resampling(
        found["method"][0],
        dict(zip(metrics, found["means"].tolist(), strict=True)),
        None if found["of_folds"] is None else found["of_folds"].reshape(-1, len(metrics)),
        training,
        [each - 1 for each in found["held_out"]],
        seeds,
        int(found["n_settings"][0]),
        None if found["smallest_cp"] is None else float(found["smallest_cp"][0]),
        found.get("y"),
    )


def _made_column(made: dict[str, Any]) -> MadeColumn:
    of_levels, (centre,), (scale,) = (made[name].tolist() for name in Recoding._fields)
    return MadeColumn(
        made["variable"][0],
        tuple(made["levels"]),
        bool(made["is_ordered"][0]),
        Recoding(tuple(of_levels), centre, scale),
        "is_scaled" in made,
    )


def _constant(vector: dict[str, Any]) -> Any:
    values = np.asarray(vector["values"]).tolist()
    if len(values) == 1:
        return values[0]
    names = vector["names"] or []
    return dict(zip(names, values, strict=True)) if len(set(names)) == len(values) else values


def _checked_nodes(found: dict[str, Any], n_classes: int) -> ForestNodes | RpartNodes:
    """Refuse damaged trees, because the compiled prediction code has no bounds checks."""
    nodes: ForestNodes | RpartNodes
    if found["package"][0] in ("rpart", "ipred"):
        nodes = RpartNodes(**found["nodes"])
        is_whole = nodes.is_whole([len(each) for each in found["levels"]], n_classes)
    else:
        is_whole = _is_whole(nodes := ForestNodes(**found["nodes"]), len(found["names"]), n_classes)
    if not is_whole:
        raise ValueError("The forest's trees are damaged; save it again from R.")
    return nodes


def _is_whole(nodes: ForestNodes, n_columns: int, n_classes: int) -> bool:
    sizes, child, value, feature, cut, _ = nodes
    count = sizes.sum()
    is_whole = len(sizes) and sizes.min() > 0 and len(child) == len(feature) == len(cut) == count
    if is_whole and len(value) in (count, count * (n_classes or 1)):
        features, leaves = feature[child > 0], value.reshape(count, -1)[child == 0]
        are_votes = n_classes and len(value) == count
        is_valid = np.isin(leaves, np.arange(n_classes) + 1) if are_votes else np.isfinite(leaves)
        return bool(is_valid.all() and ((features >= 1) & (features <= n_columns)).all())
    return False

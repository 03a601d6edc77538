"""Pickle a model as its arguments, arrays and built-in types, with a format version.

No internal class is stored, so internal classes can change. A change to this layout, or to which
trees a seed gives, needs a new version and a migration in ``from_state``.
"""

from dataclasses import fields
from typing import Any, NamedTuple

import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.diagnostics import (
    CATEGORIES,
    BiasWarning,
    DataWarning,
    Diagnostic,
    muted,
    warn,
)
from rinfer.engine.learners import RandomForestCall, Rpart, SavedForest
from rinfer.engine.learners.forest_nodes import ForestNodes, Recoding
from rinfer.engine.learners.rpart_nodes import RpartNodes
from rinfer.engine.learners.saved_forest import Regrowth, Resampling
from rinfer.model.regrowth import regrowth_of, trees_to_regrow
from rinfer.table import Blocks, Classes, Feature, Groups, Response, Table, TwoLabels
from rinfer.table.copies import about_copies
from rinfer.table.data_warnings import warn_of_likely_mistakes
from rinfer.table.frames import index_of, levels_of
from rinfer.table.weights import Weights
from rinfer.variance import VarianceMethod
from rinfer.version import __version__

FORMAT_VERSION = 7

_OF_A_FOREST = (
    "counts",
    "package",
    "columns",
    "out_of_bag",
    "times_out_of_bag",
    "out_of_bag_classes",
    "importance",
    "wrapper",
    "estimated_arguments",
    "xerror",
    "error_of_ipred",
)


class Fitted(NamedTuple):
    table: Table
    learner: Any
    variance: VarianceMethod
    subsample_size: int
    seed: int
    #: What the stages after the first are grown on.
    residuals: tuple[Floats, ...] = ()
    #: Whether release 0.2 computed the residuals from trees that may not have been R's.
    needs_refit: bool = False
    #: Trees that were grown in R are stored, because no seed can regrow them.
    saved: SavedForest | None = None
    warnings: tuple[Diagnostic, ...] = ()


def to_state(parameters: dict[str, Any], fitted: Fitted | None) -> dict[str, Any]:
    state = {"format_version": FORMAT_VERSION, "written_by": __version__, "parameters": parameters}
    if fitted is None:
        return state
    table = fitted.table
    stored_table = {
        "x": table.x,
        "y": table.y,
        "positions": table.positions,
        "features": [tuple(vars(feature).values()) for feature in table.features],
        "response": tuple(getattr(table.response, each.name) for each in fields(table.response)),
        "named": table.named,
        "index": _plain_index(table.index),
        "groups": None if table.groups is None else table.groups.codes,
        "blocks": (blocks.positions, blocks.kind)
        if isinstance(blocks := table.groups, Blocks)
        else None,
        "weights": None if table.weights is None else table.weights.relative,
        "n_weightless": table.n_weightless,
    }
    saved = fitted.saved and _plain_forest(fitted.saved)
    warnings = [(str(each), each.category.__name__) for each in fitted.warnings]
    plain = {"table": stored_table, "saved": saved, "warnings": warnings}
    return {**state, "fitted": fitted._asdict() | plain}


def from_state(state: dict[str, Any]) -> tuple[dict[str, Any], Fitted | None]:
    if state.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This model was stored in format {state.get('format_version')} by rinfer "
            f"{state.get('written_by')}, and rinfer {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade rinfer to open it."
        )
    if "fitted" not in state:
        return state["parameters"], None
    stored = dict(state["fitted"]["table"])
    stored["features"] = tuple(Feature(*feature) for feature in stored["features"])
    stored["response"] = _response(*stored["response"])
    if blocks := stored.pop("blocks", None):
        stored["groups"] = Blocks(stored["groups"], *blocks)
    elif stored.get("groups") is not None:
        stored["groups"] = Groups(stored["groups"])
    if stored.get("weights") is not None:
        stored["weights"] = Weights(stored["weights"])
    # Format 1 has no index, and does not record whether X ended in rows with no response.
    by_position = [(None, range(stored["positions"][-1] + 1), "int64")]
    stored["index"] = _index(stored.get("index", by_position))
    if saved := state["fitted"].get("saved"):
        saved = _forest(saved, len(stored["y"]), state["fitted"]["learner"])
    fitted = Fitted(**{**state["fitted"], "table": Table(**stored), "saved": saved})
    if "warnings" in state["fitted"]:
        warnings = [
            Diagnostic(text, CATEGORIES[name]) for text, name in state["fitted"]["warnings"]
        ]
    else:
        warnings = _warnings_found_again(fitted.table)
    if state["format_version"] == 2:
        fitted = fitted._replace(needs_refit=_may_have_misread_levels(fitted))
    if fitted.needs_refit:
        message = (
            "This model was fitted by rinfer 0.2, so its results may be wrong. That release could "
            "give one level's effect to another in rpart's trees, which affects the residuals "
            "that later stages are grown on. Fit it again on the same data and groups, with "
            f"random_state={fitted.seed}."
        )
        warn(message, BiasWarning)
        warnings.append(Diagnostic(message, BiasWarning))
    return state["parameters"], fitted._replace(warnings=tuple(dict.fromkeys(warnings)))


def _warnings_found_again(table: Table) -> list[Diagnostic]:
    """Recompute the data warnings from the table, since formats before 7 did not store them."""
    with muted() as warnings:
        warn_of_likely_mistakes(table.x, table.y, table.features, table.response)
        warn(about_copies(table.x, table.y, table.response, table.groups), DataWarning)
    return warnings


def _plain_forest(saved: SavedForest) -> dict[str, Any]:
    """Convert a saved forest to plain types. The seed reproduces its regrown forest."""
    return {
        **saved.nodes._asdict(),
        **{name: getattr(saved, name) for name in _OF_A_FOREST},
        "recoded": {column: tuple(each) for column, each in saved.recoded.items()},
        "regrowth": saved.regrowth and tuple(saved.regrowth),
        "resampling": saved.resampling and saved.resampling._asdict(),
    }


def _forest(stored: dict[str, Any], n_rows: int, learner: Any) -> SavedForest:
    regrowth = stored.get("regrowth")
    if "regrowth" not in stored and stored["counts"] is None:
        # Format 4 kept only forests whose arguments the learner has.
        regrowth = RandomForestCall(**learner.get_params()), trees_to_regrow(n_rows)
    if regrowth and isinstance(size := regrowth[1], int):
        # Formats before 7 kept one number of trees, and not whether the user chose it.
        regrowth = regrowth_of(regrowth[0], n_rows, size == trees_to_regrow(n_rows) or size)
    kind: Any = RpartNodes if "right_child" in stored else ForestNodes
    return SavedForest(
        kind(*map(stored.get, kind._fields)),
        n_rows=n_rows,
        recoded={column: Recoding(*each) for column, each in stored.get("recoded", {}).items()},
        regrowth=regrowth and Regrowth(*regrowth),
        resampling=Resampling(**stored["resampling"]) if stored.get("resampling") else None,
        **{name: stored[name] for name in _OF_A_FOREST if name in stored},
    )


def _response(name: str, labels: tuple[Any, ...], order_in_r: tuple[int, ...] = ()) -> Response:
    if order_in_r:
        return Classes(name, labels, order_in_r)
    return TwoLabels(name, labels) if labels else Response(name)


def _may_have_misread_levels(fitted: Fitted) -> bool:
    """Return whether release 0.2 may have given one level's effect to another in this model.

    Its trees were not stored, so only the residuals of later stages can carry that fault.
    """
    is_fast_rpart = isinstance(fitted.learner, Rpart) and fitted.learner.engine == "auto"
    factors = [each for each in fitted.table.features if each.kind == "factor"]
    can_split_on_levels = any(len(each.levels) > 1 for each in factors)
    return bool(fitted.residuals) and is_fast_rpart and can_split_on_levels


def _plain_index(index: pd.Index) -> list[tuple[Any, Any, str]]:
    """Return each level's name, values and type, since pandas' pickles change between versions."""
    if isinstance(index, pd.RangeIndex):
        return [(index.name, range(index.start, index.stop, index.step), "int64")]
    levels = levels_of(index)
    return [(level.name, level.to_numpy(), str(level.dtype)) for level in levels]


def _index(levels: list[tuple[Any, Any, str]]) -> pd.Index:
    def restore(name: Any, values: Any, dtype: str) -> pd.Index:
        try:
            return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)
        except (TypeError, ValueError):
            # This version of pandas does not know the type by that name.
            return pd.Index(values, name=name, tupleize_cols=False)

    return index_of([restore(*level) for level in levels])

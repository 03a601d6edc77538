"""What a pickled model holds: its arguments, arrays and built-in types, and a format version.

No inner class is stored, so those can change. A change to this layout, or to which trees a
seed gives, needs a new version and a migration in ``from_state``.
"""

from typing import Any, NamedTuple

from rinfer.table import Feature, Response, Table
from rinfer.variance import VarianceMethod
from rinfer.version import __version__

FORMAT_VERSION = 1


class Fitted(NamedTuple):
    table: Table
    learner: Any
    variance: VarianceMethod
    subsample_size: int
    seed: int


def to_state(parameters: dict[str, Any], fitted: Fitted | None) -> dict[str, Any]:
    state = {"format_version": FORMAT_VERSION, "written_by": __version__, "parameters": parameters}
    if fitted is None:
        return state
    table = fitted.table
    stored_table = {
        "x": table.x,
        "y": table.y,
        "positions": table.positions,
        "features": [(feature.name, feature.kind, feature.levels) for feature in table.features],
        "response": (table.response.name, table.response.labels),
        "named": table.named,
    }
    return {**state, "fitted": {**fitted._asdict(), "table": stored_table}}


def from_state(state: dict[str, Any]) -> tuple[dict[str, Any], Fitted | None]:
    if state.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {state.get('format_version')} by rinfer "
            f"{state.get('written_by')}, and rinfer {__version__} reads format {FORMAT_VERSION}. "
            "Upgrade rinfer to open it."
        )
    if "fitted" not in state:
        return state["parameters"], None
    stored = dict(state["fitted"]["table"])
    stored["features"] = tuple(Feature(*feature) for feature in stored["features"])
    stored["response"] = Response(*stored["response"])
    return state["parameters"], Fitted(**{**state["fitted"], "table": Table(**stored)})

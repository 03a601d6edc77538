"""Gather a forest's arguments: from the user, from its call, and from the columns that it names."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.engine.learners import ForestCall, RLearner
from rinfer.engine.learners.forest_call import UNKNOWN
from rinfer.errors import listed, suggest
from rinfer.importing.description import Description
from rinfer.importing.names import as_r_text, column_named_by, places_by_name
from rinfer.table import Classes, Table

# The packages pass these to compiled code as integers. Only randomForest's mtry is rounded first.
_COUNTS = {
    *("mtry", "nodesize", "maxnodes", "sampsize"),
    *("min.node.size", "min.bucket", "max.depth", "num.random.splits"),
}


class Settings(NamedTuple):
    """The settings that are needed to grow another forest like a saved one."""

    call: ForestCall
    #: The model's learner: one that uses Python's subsamples if that is equivalent, or else the
    #: call.
    learner: RLearner
    with_replacement: bool
    size: int
    #: R's names for the arguments whose values were estimated from the trees.
    estimated: tuple[str, ...] = ()


class Arguments:
    def __init__(
        self,
        found: Description,
        table: Table,
        frame: pd.DataFrame,
        given: Any,
        known: Collection[str],
    ) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"arguments must be a dict, such as {{'mtry': 3}}; got {given!r:.60}.")
        for name in given or ():
            if name not in known:
                raise ValueError(
                    f"{name!r} does not change this forest's trees. {suggest(name, known)}"
                )
        self._found, self._table, self._frame = found, table, frame
        self._own = set(given or ())
        self._values = found.arguments | dict(given or {})

    def get(self, name: str, default: Any = None) -> Any:
        """Return the value, with a whole number as an int, and a count as R's package took it."""
        value = self._values.get(name, default)
        if name == "mtry" and self._found.package == "randomForest" and isinstance(value, float):
            value = float(np.round(value))
        elif name in _COUNTS:
            value = _truncated(value)
        return int(value) if isinstance(value, float) and value.is_integer() else value

    def is_given(self, name: str) -> bool:
        return name in self._values or name in self._found.expressions

    def is_lost(self, name: str) -> bool:
        """Check whether the call may have had a value for this argument that is now unknown."""
        found = self._found
        return name not in self._values and (name in found.expressions or found.is_stripped)

    def refuse_own(self, name: str) -> None:
        """Refuse the user's value, if there is one, now that the forest has contradicted it."""
        if name in self._own:
            raise ValueError(
                f"The forest was not grown with this {name}. Give the value that R used, or leave "
                "it out."
            )

    def by_row(self, name: str) -> Any:
        """Return a value for each of the forest's rows, or None, or UNKNOWN."""
        value, frame, rows = self._values.get(name), self._frame, self._table.positions
        if name not in self._values and name in self._found.expressions:
            # R's variable w is not the column W, unless the header's case was changed.
            is_recased = not set(self._found.names) <= places_by_name(frame).exact.keys()
            place = column_named_by(self._found.expressions[name], frame, is_recased)
            if place is None:
                return UNKNOWN
            value = frame.iloc[:, place]
        elif isinstance(value, str):
            if (place := column_named_by(value, frame)) is None:
                raise ValueError(f"X has no column {value!r} for {name}. {suggest(value, frame)}")
            value = frame.iloc[:, place]
        if value is None:
            return None
        column = pd.Series(list(value.values()) if isinstance(value, Mapping) else value)
        if len(column) not in (len(frame), len(rows)):
            raise ValueError(
                f"{name} has {len(column):,} values; give one for each of the {len(rows):,} rows."
            )
        # Values that R stored are in the forest's row order, and the user's are in the order of X.
        is_rs = value is self._found.arguments.get(name) and len(column) == len(rows)
        column = column.iloc[rows] if len(column) == len(frame) and not is_rs else column
        if column.isna().any():
            raise ValueError(f"{name} has missing values; give one for each of the forest's rows.")
        return column

    def by_class(self, name: str, default: Any = None) -> dict[Any, Any] | None:
        response = self._table.response
        if (value := self.get(name, default)) is None:
            return None
        if not isinstance(response, Classes):
            raise ValueError(
                f"{name} is for classes, and R grew this forest for a number. If {response.name} "
                "is labels, grow it on a factor: in pandas, astype('category'). Otherwise leave "
                f"out {name}."
            )
        return by_label(name, value, [response.labels[code] for code in response.order_in_r])


def _truncated(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _truncated(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_truncated(each) for each in value]
    return int(value) if isinstance(value, float) and np.isfinite(value) else value


def by_label(name: str, value: Any, labels: list[Any]) -> dict[Any, Any]:
    """Return a value for each label, from a sequence in their order or a mapping by their text."""
    if isinstance(value, Mapping | pd.Series):
        texts = [str(key) for key in dict(value)]
        own = dict(zip(texts, dict(value).values(), strict=True))
        value = [own.get(as_r_text(label, texts), np.nan) for label in labels]
    values = pd.to_numeric(pd.Series(np.ravel(value)), errors="coerce").to_numpy(float)
    if len(values) != len(labels) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{name} needs a number for each of {listed(labels)}, in that order.")
    return {
        label: int(v) if v.is_integer() else v
        for label, v in zip(labels, values.tolist(), strict=True)
    }

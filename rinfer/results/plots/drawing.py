"""The forms in which an estimate can be drawn, from which its description chooses."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_choice
from rinfer.errors import suggest
from rinfer.results.labels import CLASS, label_texts
from rinfer.results.plots import joint, maps, style
from rinfer.results.plots.joint import Wording
from rinfer.results.plots.points import plot_intervals
from rinfer.results.report import RunInfo


class Drawing(NamedTuple):
    frame: pd.DataFrame
    #: Gives the simultaneous band, if the estimate is joint.
    band: Callable[[], pd.DataFrame] | None
    points: pd.DataFrame
    info: RunInfo
    words: Wording
    ax: Axes | None
    x: Hashable | None = None
    kind: str | None = None
    in_panel: bool = False
    rugs: Mapping[Hashable, Floats] = {}
    #: The points' coordinates, or the names of those features, if maps were asked for.
    positions: Any = None

    @property
    def features(self) -> pd.DataFrame:
        return self.points.iloc[:, : -1 if self.info.classes else None]

    def with_band(self) -> pd.DataFrame:
        if "low" in self.frame:
            return self.frame
        assert self.band is not None
        low, high = self.band().to_numpy().T
        return self.frame.assign(low=low, high=high)

    def as_points(self) -> Axes:
        self._refuse_kind()
        label = f"{100 * self.words.level:g}% confidence interval"
        quantity = self.words.quantity
        return plot_intervals(self.frame, self.points, self.x, label, quantity, self.info, self.ax)

    def coordinates(self) -> pd.DataFrame | None:
        """Return the coordinates that were given, or two features that form a grid."""
        given, features = self.positions, self.features
        if given is None:
            is_free = self.x is None and self.kind is None and not self.info.classes
            return maps.grid_among(features) if is_free else None
        if self.info.classes:
            raise ValueError("Draw maps one class at a time, with of_class(label).plot(...).")
        if isinstance(given, list | tuple) and len(given) == 2 and np.ndim(given[0]) == 0:
            if unknown := [name for name in given if name not in features]:
                raise ValueError(
                    f"There is no feature {unknown[0]!r}. Give the points' two columns of "
                    "coordinates themselves as positions."
                )
            given = features[list(given)]
        found = pd.DataFrame(given)
        if found.shape != (len(features), 2) or not all(
            style.is_number(v) for _, v in found.items()
        ):
            raise ValueError(
                f"positions needs two columns of numbers, with a row for each of the "
                f"{len(features):,} points and no missing value."
            )
        return found

    def as_rows(
        self, null: float | None, notes: Sequence[str] = (), is_logarithmic: bool = False
    ) -> Axes:
        self._refuse_kind()
        ax = joint.plot_rows(self.with_band(), null, self.words, self.ax, notes)
        if is_logarithmic:
            style.make_logarithmic(ax)
        return ax

    def along(self, varied: pd.DataFrame) -> Axes:
        """Plot values whose points differ only in the one or two columns of ``varied``."""
        if varied.shape[1] == 2:
            first = _horizontal(varied, self.x, self.kind)
            return self._as_lines(varied if first == varied.columns[0] else varied.iloc[:, ::-1])
        self._refuse_kind()
        frame, along = self.with_band(), varied[_horizontal(varied, self.x, None)]
        if style.is_number(along) and along.nunique() > 2:
            return joint.plot_curve(frame, along, self.rugs.get(along.name), self.words, self.ax)
        if self.in_panel and self.ax is not None:
            return joint.plot_levels(frame, along, self.words, self.ax)
        return joint.plot_rows(frame.set_axis(pd.Index(along)), None, self.words, self.ax)

    def by_subgroup(self, varied: pd.DataFrame) -> Axes:
        """Plot along a column of ``varied``, with a line for each combination of other labels."""
        first = _horizontal(varied, self.x, self.kind)
        rest = self.points.loc[:, [name != first for name in self.points]]
        lines = _in_their_order(label_texts(rest.itertuples(index=False, name=None)))
        both = pd.DataFrame({0: self.points[first].array, 1: lines})
        both.columns = pd.Index([first, ", ".join(map(str, rest))], tupleize_cols=False)
        return self._as_lines(both)

    def by_class(self, varying: pd.Index | None) -> Axes:
        """Draw a line or colour for each class, along the one varying feature or else the rows."""
        x, features, rows = self.x, self.features, self.points.index.droplevel(-1)
        if self.kind is not None:
            raise ValueError("Draw two features one class at a time, with of_class(label).plot().")
        if x is not None and x not in features:
            raise ValueError(f"There is no feature {x!r} to plot along. {suggest(x, features)}")
        name = ", ".join("point" if each is None else str(each) for each in rows.names)
        along = pd.Series(_in_their_order(label_texts(rows)), name=name)
        if varying is not None and (x is not None or len(varying) == 1):
            along = features[varying[0] if x is None else x].reset_index(drop=True)
        classes = self.points.iloc[:, -1].reset_index(drop=True).rename(CLASS)
        if along.nunique(dropna=False) == 1:
            frame = self.with_band() if self.band else self.frame
            return joint.plot_rows(frame.set_axis(pd.Index(classes)), None, self.words, self.ax)
        return self._replace(kind="lines")._as_lines(pd.concat([along, classes], axis=1))

    def _as_lines(self, both: pd.DataFrame) -> Axes:
        kind = "lines" if self.in_panel else self.kind
        return joint.plot_two_features(self.frame, both, self.rugs, kind, self.words, self.ax)

    def _refuse_kind(self) -> None:
        if self.kind is not None:
            raise ValueError("kind is for a partial dependence on two features; leave it out.")


def _in_their_order(labels: list[str]) -> pd.Categorical:
    return pd.Categorical(labels, list(dict.fromkeys(labels)))


def _horizontal(varied: pd.DataFrame, x: Hashable | None, kind: str | None) -> Hashable:
    if x is not None and x not in varied.columns:
        raise ValueError(f"There is no feature {x!r} to plot along. {suggest(x, varied.columns)}")
    if kind is not None:
        check_choice("kind", kind, ("lines", "heatmap"))
    # Prefer a number to a factor, and then many values to few.
    ranks = {name: (style.is_number(each), each.nunique()) for name, each in varied.items()}
    return max(ranks, key=ranks.__getitem__) if x is None else x

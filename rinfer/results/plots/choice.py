"""Choose the plot that suits a joint estimate."""

from collections.abc import Hashable

import pandas as pd
from matplotlib.axes import Axes

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_choice
from rinfer.errors import suggest
from rinfer.results.labels import label_texts
from rinfer.results.plots import joint, style
from rinfer.results.plots.joint import Wording


def plot_varied(
    frame: pd.DataFrame,
    varied: pd.DataFrame,
    rugs: dict[Hashable, Floats],
    x: Hashable | None,
    kind: str | None,
    words: Wording,
    ax: Axes | None,
    in_panel: bool = False,
) -> Axes:
    """Plot estimates whose points differ only in the one or two columns of ``varied``."""
    first = _horizontal(varied, x, kind)
    if varied.shape[1] == 2:
        ordered = varied if first == varied.columns[0] else varied.iloc[:, ::-1]
        return joint.plot_two_features(frame, ordered, rugs, kind, words, ax)
    along = varied.iloc[:, 0]
    if style.is_number(along) and along.nunique() > 2:
        return joint.plot_curve(frame, along, rugs.get(along.name), words, ax)
    if in_panel and ax is not None:
        return joint.plot_levels(frame, along, words, ax)
    return joint.plot_rows(frame.set_axis(pd.Index(along)), False, words, ax)


def plot_subgroups(
    frame: pd.DataFrame,
    points: pd.DataFrame,
    varied: pd.DataFrame,
    rugs: dict[Hashable, Floats],
    x: Hashable | None,
    kind: str | None,
    words: Wording,
    ax: Axes | None,
) -> Axes:
    """Plot along a column of ``varied``, with a line for each combination of the other labels."""
    first = _horizontal(varied, x, kind)
    rest = points.loc[:, [name != first for name in points]]
    labels = label_texts(rest.itertuples(index=False, name=None))
    lines = pd.Categorical(labels, list(dict.fromkeys(labels)))
    both = pd.DataFrame({0: points[first].array, 1: lines})
    both.columns = pd.Index([first, ", ".join(map(str, rest))], tupleize_cols=False)
    return joint.plot_two_features(frame, both, rugs, kind, words, ax)


def _horizontal(varied: pd.DataFrame, x: Hashable | None, kind: str | None) -> Hashable:
    if x is not None and x not in varied.columns:
        raise ValueError(f"There is no feature {x!r} to plot along. {suggest(x, varied.columns)}")
    if kind is not None:
        check_choice("kind", kind, ("lines", "heatmap"))
    # Prefer a number to a factor, and then many values to few.
    ranks = {name: (style.is_number(each), each.nunique()) for name, each in varied.items()}
    return max(ranks, key=ranks.__getitem__) if x is None else x

"""Draw a single tree, with the stability of its splits."""

import textwrap
from collections.abc import Mapping

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from rinfer.common.settings import check_count
from rinfer.results.plots import style
from rinfer.results.plots.style import GREY, LITERAL

# In inches: the room for a leaf and for a level of the tree.
_LEAF_HEIGHT, _LEVEL_WIDTH = 0.42, 2.0
_LONGEST_RULE = 30


def plot_tree(
    frame: pd.DataFrame,
    leaves: Mapping[int, tuple[str, int]],
    max_depth: int,
    title: str,
    ax: Axes | None,
) -> Axes:
    """The tree grows to the right, since its labels are wide. The upper branch is R's left."""
    check_count("max_depth", max_depth, 1)
    heights: dict[int, float] = {}
    drawn_leaves: list[int] = []

    def place(node: int) -> float:
        if node in frame.index and node.bit_length() <= max_depth:
            heights[node] = (place(2 * node) + place(2 * node + 1)) / 2
        else:
            heights[node] = len(drawn_leaves)
            drawn_leaves.append(node)
        return heights[node]

    place(1)
    depth = max(heights).bit_length()
    ax = ax or style.new_axes(_LEVEL_WIDTH * depth + 0.4, 1.6 + _LEAF_HEIGHT * len(drawn_leaves))
    for node, y in heights.items():
        x = node.bit_length()
        if node > 1:
            steps = [heights[node // 2], y, y]
            ax.plot(
                [x - 1, x - 1, x - 0.4 * (node in drawn_leaves)],
                steps,
                color=GREY,
                linewidth=1,
                zorder=0,
            )
        if node in drawn_leaves:
            text, n_rows = leaves[node]
            label = f"{style.shortened(text, 16)} (n = {n_rows:,})" + " ..." * (node in frame.index)
            box = {"boxstyle": "square,pad=0.2", "facecolor": "white", "edgecolor": "none"}
            ax.text(x - 0.4, y, label, va="center", size="small", bbox=box, **LITERAL)
        else:
            _draw_split(ax, x, y, frame.loc[node])
    ax.set(xlim=(0.45, depth + 0.45), ylim=(len(drawn_leaves) - 0.3, -0.7))
    ax.set_axis_off()
    style.set_title(ax, title, "The upper branch meets the rule. Darker splits are more stable.")
    return ax


def _draw_split(ax: Axes, x: float, y: float, split: pd.Series) -> None:
    share = 0.0 if pd.isna(split["share"]) else split["share"]
    about = f"{share:.0%} of {split['n_compared']:,}" if split["n_compared"] else "never reached"
    lines = textwrap.wrap(split["rule"], _LONGEST_RULE, max_lines=2, placeholder=" ...")
    lines.append("; ".join(filter(None, [about, split["range"]])))
    box = {"boxstyle": "round,pad=0.3", "facecolor": colormaps["Blues"](0.55 * share), "ec": GREY}
    ax.text(x, y, "\n".join(lines), ha="center", va="center", size="x-small", bbox=box, **LITERAL)

"""Sum a few trees' predictions, in one pass and in one fixed order.

In the out-of-bag sums, ``lacks`` says whether each tree was grown without each row or group, and
``units`` has each point's row or group.
"""

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.common.compiling import compiled


@compiled
def add_up(predictions: Floats, origin: float, totals: Floats) -> None:
    for tree in range(len(predictions)):
        for point in range(len(totals)):
            totals[point] += predictions[tree, point] - origin


@compiled
def add_up_out_of_bag(
    predictions: Floats,
    origin: float,
    lacks: Booleans,
    units: Integers,
    totals: Floats,
    counts: Integers,
) -> None:
    """The trees are added in their order, which decides the last bits of a residual."""
    for tree in range(len(predictions)):
        for point in range(len(totals)):
            counts_here = lacks[tree, units[point]]
            totals[point] += (predictions[tree, point] - origin) * counts_here
            counts[point] += counts_here


@compiled
def weigh_out_of_bag(
    predictions: Floats,
    mean: Floats,
    lacks: Booleans,
    units: Integers,
    weights: Floats,
    out: Floats,
) -> None:
    """Fill ``out`` with each tree's weighted sum of its out-of-bag deviations from the mean."""
    for tree in range(len(predictions)):
        total = 0.0
        for point in range(len(mean)):
            deviation = predictions[tree, point] - mean[point]
            total += deviation * lacks[tree, units[point]] * weights[point]
        out[tree] = total

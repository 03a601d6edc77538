"""Plot the results. This package is imported on first use, since matplotlib is slow to load."""

from rinfer.results.plots.choice import Drawing
from rinfer.results.plots.fit import plot_calibration, plot_confusion, plot_fit
from rinfer.results.plots.importance import plot_bounds, plot_importance
from rinfer.results.plots.joint import Wording, label_of_level, plot_panel
from rinfer.results.plots.points import plot_intervals
from rinfer.results.plots.style import note_too_few_trees
from rinfer.results.plots.tests import plot_differences, plot_pairs, plot_pvalues

__all__ = [
    "Drawing",
    "Wording",
    "label_of_level",
    "note_too_few_trees",
    "plot_bounds",
    "plot_calibration",
    "plot_confusion",
    "plot_differences",
    "plot_fit",
    "plot_importance",
    "plot_intervals",
    "plot_pairs",
    "plot_panel",
    "plot_pvalues",
]

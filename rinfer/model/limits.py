"""Warn about bias that the trees cannot avoid: at rare levels, and with sampling weights.

A weight matters only relative to the others in its leaf, so a leaf of one row ignores it. That
causes bias if the inclusion probability depends on the response, given the features.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats
from rinfer.diagnostics import BiasWarning, warn, warn_once_for_all
from rinfer.engine.forest import out_of_bag_means
from rinfer.engine.sampling import ENSEMBLE
from rinfer.errors import listed
from rinfer.model.model import Model
from rinfer.variance import Bootstrap, Jackknife

# A mean over all rows needs few trees, and these add a twentieth to the default number.
_N_TREES = 500
# Both are in standard errors. The first is a bias that would spoil an interval. The second is a
# difference from the unweighted bias that is unlikely to be chance.
_MOST_BIAS, _MOST_SHIFT = 1.5, 2.5

# If fewer of the trees than this can split a level off, most of its effect is lost.
_LEAST_SHARE_OF_TREES = 0.5


def warn_of_sample_bias(model: Model, out_of_bag: Floats | None = None) -> None:
    """Warn if predictions are biased towards the sample. Reuse ``out_of_bag`` means if given."""
    if (table := model.table).weights is None:
        return
    predictions = model.as_prediction(_means_of_few(model) if out_of_bag is None else out_of_bag)
    errors = model.beyond_rounding(
        np.nan_to_num(predictions.reshape(table.observed.shape) - table.observed)
    )
    bias, of_sample = table.mean(errors), errors.mean(axis=0)
    terms, plain = table.weighted(errors - bias), errors - of_sample
    std_error, of_shift = (
        np.linalg.norm(table.by_unit(each), axis=0) / len(errors) for each in (terms, terms - plain)
    )
    is_of_weights = np.abs(bias - of_sample) > _MOST_SHIFT * of_shift
    if (is_of_weights & (np.abs(bias) > _MOST_BIAS * std_error)).any():
        warn(
            "Predictions are biased towards the unweighted sample. Out of bag, the trees miss the "
            f"population's mean of {table.response.target} by {np.abs(bias).max():.3g}, because "
            "weights have little effect in small leaves. More stages or larger leaves reduce "
            "that. Slopes are not affected, nor are averages and curves with corrected=True "
            "(--corrected).",
            BiasWarning,
        )


def _means_of_few(model: Model) -> Floats:
    if model.forest.plan[ENSEMBLE].n_trees > 2 * _N_TREES:
        method = Bootstrap if model.design.with_replacement else Jackknife
        model = replace(model, method=method(_N_TREES))
    with model.run(model.forest.plan[ENSEMBLE].n_trees) as run:
        return out_of_bag_means(run, model.forest).mean


def warn_of_rare_levels(model: Model, points: Floats) -> None:
    """Warn if some point has a rare level of a factor or of a feature with two values."""
    table, design, facts, names = model.table, model.design, [], []
    in_a_leaf = model.learner.fewest_rows()[1]
    for column, feature in enumerate(table.features):
        values = table.x[:, column]
        levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        if len(levels) < 2 or (feature.kind == "number" and len(levels) > 2):
            continue
        can_split = stats.hypergeom.sf(in_a_leaf - 1, design.n, counts, design.k)
        is_rare = (can_split < _LEAST_SHARE_OF_TREES) & np.isin(levels, points[:, column])
        if is_rare.any():
            rare = listed(feature.decode(levels[is_rare]).tolist(), 4)
            facts.append(f"the level {rare} of {feature.name!r} has too few rows for most trees")
            names.append(feature.name)
    if facts:
        advice = (
            "Most trees cannot split off so rare a level, so predictions there miss most of its "
            "effect, and the intervals do not include this bias. Use "
            f"partial_dependence({names[0]!r}, corrected=True) for the effect."
        )
        warn_once_for_all(facts, advice, BiasWarning)

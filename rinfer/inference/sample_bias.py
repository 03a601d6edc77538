"""Warn where weighted trees still predict the sample, and not its population.

A weight acts only against the others in its leaf, so a leaf of one row ignores it. That matters if
the chance of being drawn depends on the response, beyond what the features say.
"""

from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.forest import out_of_bag_means
from rinfer.inference.model import Model
from rinfer.sampling import ENSEMBLE
from rinfer.variance import Bootstrap, Jackknife

# A mean over all rows needs few trees, and these add a twentieth to the default number.
_N_TREES = 500
# In standard errors: a bias that would spoil an interval, and a shift from the unweighted bias that
# chance seldom gives.
_MOST_BIAS, _MOST_SHIFT = 1.5, 2.5


def sample_bias_warnings(model: Model, out_of_bag: Floats | None = None) -> list[str]:
    """``out_of_bag`` has the model's own means, if they are at hand."""
    if (table := model.table).weights is None:
        return []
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
    if not (is_of_weights & (np.abs(bias) > _MOST_BIAS * std_error)).any():
        return []
    return [
        f"Out of bag, the trees miss the population's mean of {table.response.target} by "
        f"{np.abs(bias).max():.3g}. Small leaves heed the weights only in part, so where those "
        "bear on the response, predictions lean towards the sample. Averages and curves with "
        "corrected=True (--corrected) and slopes do not; more stages or larger leaves lessen it."
    ]


def _means_of_few(model: Model) -> Floats:
    if model.forest.plan[ENSEMBLE].n_trees > 2 * _N_TREES:
        method = Bootstrap if model.design.with_replacement else Jackknife
        model = replace(model, method=method(_N_TREES))
    with model.run(model.forest.plan[ENSEMBLE].n_trees) as run:
        return out_of_bag_means(run, model.forest).mean

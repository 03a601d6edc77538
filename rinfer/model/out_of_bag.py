"""Find the out-of-bag predictions of a model, or those that R stored."""

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.forest import OutOfBagMeans, out_of_bag_means
from rinfer.engine.sampling import ENSEMBLE
from rinfer.errors import listed
from rinfer.model.model import Model
from rinfer.model.regrowth import first_source


def held_out(model: Model) -> tuple[Model, OutOfBagMeans]:
    """Return the out-of-bag means, and the model that they come from.

    If a saved forest has no inbag counts, use the means that R stored, or else those of the regrown
    forest.
    """
    if (saved := model.saved) is not None and saved.counts is None:
        if saved.out_of_bag is not None:
            times = saved.times_out_of_bag
            times = (
                np.where(np.isnan(saved.out_of_bag[:, 0]), 0, np.nan) if times is None else times
            )
            return model, OutOfBagMeans(
                saved.out_of_bag.ravel(), times.repeat(model.width), (saved.start(),)
            )
        model = first_source(model)
    with model.run(model.forest.plan[ENSEMBLE].n_trees) as run:
        return model, out_of_bag_means(run, model.forest)


def cutoff_of(model: Model) -> Floats:
    """Return the cutoffs by which class probabilities are divided before the largest is chosen."""
    cutoff = getattr(model.learner, "cutoff", None)
    return np.array(
        [1.0 if cutoff is None else cutoff[each] for each in model.table.response.classes]
    )


def warn_of_rows_in_every_tree(model: Model, n_trees: Integers) -> None:
    positions = model.table.positions[n_trees == 0]
    if not len(positions):
        return
    what = "subsample" if model.table.groups is None else "groups"
    warn(
        f"{len(positions):,} of {np.size(n_trees):,} rows have no out-of-bag prediction, and are "
        f"left out of the error. They are in the {what} of every tree: "
        f"{listed(model.table.index[positions].tolist())}. Use more trees or smaller subsamples.",
        DataWarning,
    )

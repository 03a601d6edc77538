"""Read R's description of a forest, and check that rinfer's parameters can express it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rinfer.errors import RError, warn
from rinfer.learners import RandomForest
from rinfer.r import session

#: What ``describe_forest`` in ``read_forest.R`` returns.
Description = dict[str, Any]

_REGROW = "Grow it again in R without that, and with keep.inbag = TRUE."


def read_description(forest: Any) -> Description:
    is_file = isinstance(forest, str | os.PathLike)
    if not is_file and not type(forest).__module__.startswith("rpy2"):
        raise TypeError(
            f"forest must be the path of an rds or rda file, or an rpy2 object; got {forest!r:.60}."
        )
    try:
        if not is_file:
            return session.call("describe_forest", forest=forest)
        path = Path(forest).expanduser()
        # Open it first, so that a missing file raises Python's usual error.
        path.open("rb").close()
        return session.call("saved_forest", path=str(path))
    except RError as error:
        cause = str(error).removeprefix("R reported: ")
        raise ValueError(
            f"{forest if is_file else 'The forest'} cannot be taken: {cause}."
        ) from None


def refuse_other_kinds(found: Description) -> None:
    """Refuse other kinds of forest: their variance is not measured, and a clone would differ."""
    given = {name for name, value in found["arguments"].items() if value is not None}
    if found["corrects_bias"][0]:
        raise ValueError(f"The forest has corr.bias, so is not the mean of its trees. {_REGROW}")
    if "weights" in given:
        raise ValueError(f"The forest has case weights, which rinfer does not take. {_REGROW}")
    if found["classes"] is None:
        return
    if not np.allclose(found["class_weights"], 1):
        raise ValueError(f"The forest has classwt, which rinfer does not take. {_REGROW}")
    has_sizes = "sampsize" in given and (
        "strata" in given or len(found["arguments"]["sampsize"]) > 1
    )
    if has_sizes or _has_fixed_class_counts(found):
        raise ValueError(
            f"The forest drew its rows by strata, or with a sampsize for each class. {_REGROW}"
        )
    if np.ptp(found["cutoff"]) > 0:
        raise ValueError(
            "The forest has a cutoff, so predicts another class than the likeliest. That changes "
            "no vote: set forest$forest$cutoff[] <- 1 / length(forest$classes) in R, save it "
            "again, and apply your cutoff to predict_proba."
        )


def counts_of(found: Description) -> np.ndarray | None:
    """Return how often each tree drew each row, or None if R did not keep that."""
    if found["inbag"] is None:
        return None
    counts = found["inbag"].reshape(len(found["n_nodes"]), -1)
    if np.ptp(counts.sum(axis=1)):
        raise ValueError("The forest combines forests of different sampsize; take one of them.")
    # Very small samples can repeat by chance, so a few repeats do not mean copies.
    if found["is_combined"][0] and len(np.unique(counts, axis=0)) < 0.9 * len(counts):
        raise ValueError(
            "The forest combines copies of the same trees, which would inflate its variance. Give "
            "each part a seed of its own, or take one of them."
        )
    return counts.astype(np.min_scalar_type(counts.max()))


def settings_of(found: Description, counts: np.ndarray | None) -> tuple[RandomForest, bool, int]:
    """Return the learner, whether rows are drawn with replacement, and how many are drawn."""
    n, is_of_classes = len(found["y"]), found["classes"] is not None
    unknown = []

    def argument(name: str, default: int | None) -> Any:
        value = found["arguments"].get(name)
        if value is not None and np.isnan(value[0]):
            unknown.append(name)
        return default if value is None or np.isnan(value[0]) else int(value[0])

    # The defaults here, like the share 0.632 below, are randomForest's own.
    nodesize = argument("nodesize", 1 if is_of_classes else 5)
    learner = RandomForest(int(found["mtry"][0]), nodesize, argument("maxnodes", None))
    if counts is None:
        with_replacement = bool(argument("replace", True))
        size = argument("sampsize", n if with_replacement else int(np.ceil(0.632 * n)))
    else:
        with_replacement, size = bool(counts.max() > 1), int(counts[0].sum())
    if unknown:
        warn(
            f"The forest's call gives {' and '.join(unknown)} by an expression, whose value R did "
            "not keep. Its own trees are used as they are, but the model's parameters have R's "
            "default: set the right one before you grow more trees with a clone."
        )
    return learner, with_replacement, size


def _has_fixed_class_counts(found: Description) -> bool:
    counts = counts_of(found)
    # A few trees can have equal class counts by chance.
    if counts is None or len(counts) < 5 or (counts == 1).all():
        return False
    by_class = counts @ (found["y"][:, None] == np.unique(found["y"])).astype(float)
    return not np.ptp(by_class, axis=0).any()

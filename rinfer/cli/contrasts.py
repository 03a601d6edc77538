"""Turn the arguments of ``--contrast`` into the weights that an estimate takes."""

from typing import Any

import numpy as np
import pandas as pd

from rinfer.results import Estimate


def contrasted(estimate: Estimate, requests: list[list[str]], comparison: str) -> Estimate:
    """Apply the requested contrasts to the estimate.

    Each request is the name of a scheme, a weight for each row, or labels with their weights.
    For curves by subgroup, a second scheme compares the subgroups.
    """
    weights = [_weights(words) for words in requests]
    if len(weights) == 1:
        return estimate.contrast(weights[0], comparison)
    are_two_schemes = len(weights) == 2 and all(isinstance(each, str) for each in weights)
    if are_two_schemes and estimate._estimand.n_by:
        # Odds ratios have no odds, so they too are compared by their ratio.
        between = comparison if comparison == "difference" else "ratio"
        return estimate.contrast(weights[0], comparison).contrast(weights[1], between)
    if all(isinstance(each, dict) for each in weights):
        return estimate.contrast(pd.DataFrame(weights).fillna(0), comparison)
    if all(isinstance(each, list) for each in weights):
        return estimate.contrast(weights, comparison)
    raise ValueError("Give one scheme for --contrast, or else write every contrast the same way.")


def _weights(words: list[str]) -> Any:
    if len(words) == 1 and words[0].isalpha():
        return words[0].lower()
    labels, _, numbers = zip(*(word.rpartition("=") for word in words), strict=True)
    values = pd.to_numeric(list(numbers), errors="coerce")
    if not np.isfinite(values).all() or (any(labels) and not all(labels)):
        raise ValueError(
            f"--contrast {','.join(words)} needs a weight for each row, as in -1,0,1; or a label "
            "with each weight, as in 90=1,60=-1; or reference, sequential or pairwise."
        )
    if not any(labels):
        return values.tolist()
    if len(set(labels)) < len(labels):
        raise ValueError(f"--contrast {','.join(words)} names a label twice; give it once.")
    return dict(zip(map(str.strip, labels), values.tolist(), strict=True))

"""Open the estimates that releases up to 0.3 pickled."""

import math
from typing import Any

import numpy as np

from rinfer.analyses.effects.result import Averages, Curve, MeanResponses
from rinfer.analyses.predictions.result import Predictions
from rinfer.analyses.slopes.result import PartialSlopes
from rinfer.results.estimand import Contrast, Estimand
from rinfer.variance.advice import Growth
from rinfer.variance.linearised import Linearised
from rinfer.variance.parts import VarianceParts

_DESCRIPTIONS: dict[str, type[Estimand]] = {
    each.kind: each for each in (Predictions, Averages, Curve)
}


class Joint:
    parts: VarianceParts
    agree: np.ndarray
    factor: float
    n_groups: int | None


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Turn an Estimate's ``kind`` and private fields into a description and a core."""
    state, info = dict(state), state["info"]
    kind, joint = state.pop("kind", "prediction"), state.pop("_joint", None)
    facts, rugs = (state.pop(name, None) or {} for name in ("_facts", "_rugs"))
    corrected, of = state.pop("corrected", False), state.pop("_contrast_of", None) or kind
    has_additive_basis, n_by = "_n_by" not in state, state.pop("_n_by", 0)
    limits = (0, 1) if info.is_probability else (-math.inf, math.inf)

    described: Estimand
    if info.variance == "sandwich":
        described = PartialSlopes(facts=facts, n_rows=info.n)
    elif corrected and np.isnan(state["zeta_k"]).all():
        described = MeanResponses(facts=facts, limits=limits)
    else:
        own: dict[str, Any] = {"rugs": rugs, "n_by": n_by} if of == "curve" else {}
        own["has_additive_basis"] = has_additive_basis
        # Release 0.2 did not record what a contrast was taken from.
        description = _DESCRIPTIONS.get(of, Predictions)
        described = description(facts=facts, limits=limits, corrected=corrected, **own)
    if kind == "contrast":
        described = Contrast.taken_from(described, "difference", n_by)
    if joint is not None:
        parts = joint.parts.times(joint.factor)
        state["_core"] = Linearised(
            state["mean"], parts, joint.agree, joint.n_groups, Growth(info.m)
        )
    return {**state, "_estimand": described}

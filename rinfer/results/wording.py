"""Choose the name of an estimate, and the notes that say what its intervals are for."""

from rinfer.results.report import RunInfo

#: The name of the variance of slopes, which does not use the model's variance method.
SANDWICH = "sandwich"

_ABOUT_THE_EXPECTATION = (
    "Each interval is for the ensemble's expected prediction over training sets of this size, not "
    "for the true function or for a new observation."
)
_ABOUT_THE_TRUTH = (
    "Each interval aims at the true function, not a new observation. No theorem promises that: its "
    "coverage is measured in simulations, for the settings of Ensemble.debiased. The variance errs "
    "wide, which absorbs most of the bias that is left. It fails beside a sharp step, and can "
    "fall short at single points and at the edges of the data."
)
_ABOUT_THE_CORRECTED = (
    "Each interval aims at the true function's mean, not a new observation. Its coverage is "
    "measured on real tables' features, not proven. It can fail beside a sharp step, and where "
    "the feature and the response share a sharp interaction of the others. This is no "
    "proof of cause."
)
_FLATTENED = (
    "With one stage, trees flatten a curve: a difference often comes to little over half of the "
    "true one, which its interval then misses. Ensemble.debiased aims at the true one."
)
_FLATTENED_CLASSES = (
    "Trees flatten a curve, so a difference can be well short of the true one. A curve or an "
    "average with corrected=True aims at the true one."
)
ABOUT_SLOPES = (
    "Each slope is about the true function: its change for one unit of the feature, with the "
    "others held equal. A bent effect is averaged, so one that rises and falls can have a slope of "
    "0. If the effect differs between rows, those where the feature varies most, given the others, "
    "weigh most. For the plain mean effect take a contrast of partial_dependence with "
    "corrected=True, and by= for subgroups. This is no proof of cause: what is not in the data is "
    "not held equal."
)
_PREFIXES = {"prediction": "", "average": "mean ", "curve": "mean ", "contrast": "contrast in "}


def quantity(kind: str, info: RunInfo, corrected: bool) -> str:
    if info.variance == SANDWICH:
        return f"contrast in slopes of {info.target}"
    if corrected:
        return f"{'contrast in ' if kind == 'contrast' else ''}corrected mean of {info.target}"
    what = "debiased prediction" if info.n_stages > 1 else "expected prediction"
    return f"{_PREFIXES[kind]}{what} of {info.target}"


def meaning(kind: str, info: RunInfo, n_values: int, corrected: bool) -> list[str]:
    if info.variance == SANDWICH:
        return [ABOUT_SLOPES]
    if corrected:
        return [_ABOUT_THE_CORRECTED]
    if info.n_stages > 1:
        return [_ABOUT_THE_TRUTH]
    compares = kind == "contrast" or (kind != "prediction" and n_values > 1)
    flattened = _FLATTENED_CLASSES if info.classes else _FLATTENED
    return [_ABOUT_THE_EXPECTATION, *([flattened] if compares else [])]

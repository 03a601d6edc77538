"""The notes that a result shows beside a feature, and the warnings that go with them."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from rinfer.diagnostics import BiasWarning, RinferWarning, VarianceWarning
from rinfer.errors import listed


class Note(NamedTuple):
    text: str
    #: Why the number may mislead, and what to do. Printed after "For x, ".
    warning: str | None = None
    is_of_some_levels: bool = False
    category: type[RinferWarning] = BiasWarning


RESIDUAL_CONFOUNDING = Note(
    "possible residual confounding",
    "there may be residual confounding. Both the feature and the response depend on the other "
    "features in ways that no spline or product captures, and trees adjust for those only in part. "
    "Trust only a clear finding. If you know the rule behind it, add that to X as a column.",
)
TOO_MANY = Note(
    "too many other features to adjust for",
    "there are too many other features and levels to adjust for with these rows. A finding may be "
    "due to those features. Use fewer features or levels, or test related ones as a set.",
)
WITHOUT_TREES = Note(
    "adjusted without trees, which determine it",
    "trees can predict the feature almost exactly from the others. It is therefore adjusted by "
    "least squares alone, and its slope is right only if that fit captures their effects.",
)
FOLLOWS_POSITION = Note(
    "only follows position",
    "the feature only follows position, so its effect cannot be told from that of anything else "
    "that does. The curve is adjusted only for the other features. If those include the "
    "coordinates, leave them out of X to see the plain trend.",
)
STEPS_WITH_POSITION = Note(
    "steps with position",
    "the feature is determined by position, as a year or a month is. Its effect is estimated only "
    "from the jumps where it changes, and leaves out any trend or season. For those, use average.",
)
GIVEN_ITS_PAST = Note("immediate effect, given its earlier values")
FEEDBACK = Note(
    "follows earlier values of the response",
    "the feature follows earlier values of the response, as a lag of the response does. A fine "
    "smooth of time would bias its effect, so it is adjusted only for a trend and seasons. An "
    "irregular drift that it shares with the response can still confound it; add its cause to X.",
)
NEEDS_POSITIONS = Note(
    "a series without positions",
    "the feature leads or lags the response in time. Trees that split on the time then take part "
    "of its effect from the neighbouring rows. Give the time as positions= (--positions).",
)
OTHER_POPULATION = Note(
    "the rows left out differ",
    "the rows that were left out for missing values differ from the rest in the response. The "
    "curve's height is that of the remaining rows, not of the whole table. If effects are "
    "additive, its contrasts hold for both.",
)
CHOSEN_BY_RESPONSE = Note(
    "chosen by the response",
    "the subgroups are defined by the response itself, so their own rows cannot show an effect. "
    "The result is the mean over all rows with such features, whatever their response.",
)
STOPS_SHARPLY = Note(
    "the response is truncated",
    "the response of a subgroup looks truncated. If its rows were chosen by the response, their "
    "effect is underestimated; choose them by their features alone.",
)
AMBIGUOUS_ROWS = Note(
    "ambiguous rows",
    "the given rows match several training rows, so they are taken as new points. If they are a "
    "subgroup, keep the index of X on them, or use by alone.",
)
_IMPUTE = (
    "To use every row, impute the missing values several times, by a model that includes the "
    "response and any nonlinear effects, and combine the results with rinfer.pool."
)


def collinear_set(names: list[Hashable], is_exact: bool) -> Note:
    return Note(
        f"{listed(names, 30)} {'' if is_exact else 'nearly '}determine each other: drop one as the "
        "reference, or test them together as a set in importance"
    )


def little_left(share: float) -> Note:
    return Note(f"low power: only {share:.1%} of its variance is left after the adjustment")


def lost_from_a_subgroup(share: float) -> Note:
    return Note(
        f"missing values exclude {share:.0%} of a subgroup",
        f"missing values in related features exclude {share:.0%} of a subgroup's rows. Its result "
        f"is about the rest. {_IMPUTE}",
    )


def proxy_for_missing(names: Iterable[Hashable]) -> Note:
    return Note(
        f"may be a proxy for missing values of {listed(names, 3)}",
        "related features are missing in most rows, which cannot be adjusted for them. A finding "
        "may be due to those features. Leave them out of X, or impute them several times and "
        "combine the results with rinfer.pool.",
    )


def rows_lost_to_missing(names: list[Hashable], share: float, by_weight: bool) -> Note:
    rows = "rows, by weight" if by_weight else "rows"
    return Note(
        f"missing values in {listed(names, 3)} exclude {share:.0%} of the {rows}",
        f"missing values in {listed(names)} exclude over a fifth of the {rows}. The result "
        f"describes only the remaining rows. {_IMPUTE}",
    )


def small_levels(name: Hashable) -> Note:
    return Note(
        f"small levels of {name!r}",
        f"the levels of {name!r} have only a few rows each. A row's out-of-bag prediction then "
        "relies on the others of its level, which can bias the correction. Fit again with that "
        "column as groups too, or use slopes.",
    )


def few_groups(count: int, enough: int) -> Note:
    return Note(
        f"only {count} groups",
        f"the rows that can be used come from under {enough} groups. The variance is then "
        "unsteady, and intervals and tests may not hold their level.",
        category=VarianceWarning,
    )


def as_text(notes: Iterable[Note]) -> str:
    return "; ".join(note.text for note in notes)

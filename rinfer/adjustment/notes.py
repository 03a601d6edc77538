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
    "hard to hold the others equal",
    "both the feature and the response follow the other features in ways that do not add up. "
    "Trees never catch all of that, so part of a finding may be the others'. Trust only a "
    "clear one.",
)
TOO_MANY = Note(
    "too many others to hold equal",
    "the other features and their levels outnumber half of the rows. They are held equal only "
    "in part, so a finding may be theirs. Use fewer features or levels.",
)
TOO_FEW_ROWS = Note(
    "too few rows to tell",
    "more columns bear on both it and the response than the rows can hold equal, so there is no "
    "test. Use fewer columns, or test related ones as a set.",
)
ADDITIVE_ONLY = Note(
    "adjusted additively, since trees determine it",
    "trees can tell the feature from the others, so those are adjusted for by an additive fit "
    "alone. The slope is right only if their effects add up.",
)
OTHER_POPULATION = Note(
    "the rows left out differ",
    "the rows that were left out for their gaps differ from the rest in the response. The curve's "
    "height is that of the other rows, not of the whole table; if effects add up, its contrasts "
    "hold for both.",
)
CHOSEN_BY_RESPONSE = Note(
    "chosen by the response",
    "the subgroups follow the response itself, so their own rows can show no effect. The result "
    "is the mean over rows with their features, whatever the response of those.",
)
SHARED_INTERACTION = Note(
    "shares an interaction with the response",
    "both the feature and the response follow an interaction of other features. A smooth one is "
    "adjusted for, but a part of a sharp one may be taken for the effect. If you know the rule "
    "behind it, add that to X as a column.",
)
STOPS_SHARPLY = Note(
    "the response stops sharply",
    "the response of a subgroup stops sharply, where other rows go on. If its rows were chosen by "
    "the response, their effect comes out too small; choose them by their features alone.",
)
AMBIGUOUS_ROWS = Note(
    "rows that could be others",
    "the given rows equal training rows, but features repeat, so it is not clear which. They are "
    "taken as new points. If they are a subgroup, keep the index of X on them, or use by alone.",
)


def lost_from_a_subgroup(share: float) -> Note:
    return Note(
        f"gaps cost a subgroup {share:.0%} of its rows",
        f"gaps in related features left out {share:.0%} of a subgroup's rows, and its result is "
        "about the rest. To use them all, fill in those gaps or leave that feature out of X.",
    )


def proxy_for_gaps(names: Iterable[Hashable]) -> Note:
    return Note(
        f"may stand in for gaps in {listed(names, 3)}",
        "related features are missing in so many rows that those were kept. There they are not "
        "held equal, so a finding may be theirs. Fill in their gaps, or leave them out.",
    )


def rows_lost_to_gaps(names: list[Hashable], share: float, by_weight: bool) -> Note:
    rows = "rows, by weight," if by_weight else "rows"
    return Note(
        f"gaps in {listed(names, 3)} cost {share:.0%} of the {'weight' if by_weight else 'rows'}",
        f"over a fifth of the {rows} were left out for their gaps in {listed(names)}. The result "
        "is about the other rows. To use them all, fill in those gaps or leave that out of X.",
    )


def shared_wave(name: Hashable) -> Note:
    return Note(
        f"shares a pattern in {name!r} with the response",
        f"both the feature and the response follow {name!r} in finer detail than was held equal, "
        "so a finding may be that column's. If it has a cycle, add the place in it, such as the "
        "month or the hour, as a factor. If it marks sites or batches, give those as groups.",
    )


def small_levels(name: Hashable) -> Note:
    return Note(
        f"small levels of {name!r}",
        f"the levels of {name!r} have only a few rows each. A row's out-of-bag prediction then "
        "leans on the others of its level, which can bias the correction. Fit again with that "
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

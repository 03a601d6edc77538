"""Warn about data that can be used, but is probably a mistake."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, warn, warn_once_for_all
from rinfer.errors import as_argument
from rinfer.table.columns import Feature
from rinfer.table.leaks import about_leaks
from rinfer.table.response import Response
from rinfer.table.totals import ends_in_totals, row_of_sums

# Whole numbers may be class labels if they have at most 10 values, with 5 rows or more per value on
# average.
_MOST_CLASSES, _ROWS_PER_CLASS = 10, 5
# One search looks for up to this many codes in a column.
_MOST_CODES = 3
#: The usual codes for a missing value, such as 9, 98, 777, -9, 999.9 and -1.
_CODE = re.compile(r"-?(9+[5-8]?|88+|77+)(\.9+)?|-[1-9]")
# How far beyond the others a value must lie to trigger a warning, in multiples of their range: a
# repeated value that looks like a code, such a value that occurs once, and any other that occurs
# three times or more. The weaker the other evidence, the further out it must be.
_FAR_FOR_A_CODE, _FAR_FOR_ONE, _FAR_FOR_ANY = 0.75, 3, 10
# A negative code among values that are never negative needs less distance.
_FAR_BELOW_ZERO = 0.25


def warn_of_likely_mistakes(
    x: Floats, y: Floats, features: Sequence[Feature], response: Response
) -> None:
    numeric = [
        j
        for j, feature in enumerate(features)
        if feature.kind == "number" and not feature.time_unit
    ]
    columns = {features[j].name: x[:, j] for j in numeric}
    is_amount = not response.is_probability
    if is_amount:
        columns = {response.name: y, **columns}
        warn(_about_classes(response.name, y), DataWarning)
    _warn_of_codes({name: codes for name, v in columns.items() if (codes := _codes_in(v))})
    warn(about_leaks(x, y, features, response), DataWarning)
    warn_once_for_all(
        [fact for feature in features if (fact := _about_spellings(feature))],
        "They are treated as different levels. If they are the same level, use one spelling.",
        DataWarning,
    )
    numbers = list(columns.values())
    if numbers and ends_in_totals(numbers, is_amount):
        warn(
            "The last row looks like the totals or means of the rows above it. If it is not data, "
            "drop it (--footer 1 on the command line).",
            DataWarning,
        )
    elif is_amount and (row := row_of_sums(numbers)) is not None:
        warn(
            f"The row where {response.name} is {y[row]:.10g} looks like a sum of other rows. "
            "Remove any totals and subtotals, which are not data.",
            DataWarning,
        )


def _about_classes(name: str, y: Floats) -> str | None:
    if (y != np.round(y)).any():
        return None
    distinct, counts = np.unique(y, return_counts=True)
    is_few = 3 <= len(distinct) <= min(_MOST_CLASSES, len(y) / _ROWS_PER_CLASS)
    texts = ", ".join(f"{value:.15g}" for value in distinct[:_MOST_CLASSES])
    fact = f"{name} has only the whole numbers {texts}, and is treated as numeric."
    if distinct.tolist() == [1, 2] or (len(distinct) == 2 and len(y) >= 2 * _ROWS_PER_CLASS):
        return (
            f"{fact} If they are labels, such as no and yes, use the response {name} == "
            f"{distinct[-1]:.15g} (--categorical {as_argument(name)}), which makes each result a "
            "probability."
        )
    if is_few and not _looks_counted(distinct, counts):
        return (
            f"{fact} If they stand for classes, use EnsembleClassifier (--classes), or model one "
            f"against the rest, as with {name} == {distinct[-1]:.15g}."
        )
    return None


def _looks_counted(distinct: Floats, n_rows: Integers) -> bool:
    """Return whether the values look like counts, as opposed to class labels.

    Counts trail off at their upper end, and start at 0 unless they have many values. Twice the
    square root allows for Poisson noise in the rarest frequency.
    """
    rarest = n_rows[1:-1].min()
    trails_off = n_rows[-1] <= min(n_rows.max() / 3, rarest + 2 * np.sqrt(rarest))
    can_be_counts = distinct[0] == 0 or (distinct[0] > 0 and len(distinct) >= 5)
    return bool(np.count_nonzero(n_rows == 1) > 1 or (trails_off and can_be_counts))


def _codes_in(values: Floats) -> list[float]:
    """Return the few values at either end that lie far enough out to be missing-value codes."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for n_codes in range(1, _MOST_CODES + 1):
        for n_low in range(n_codes + 1):
            rest = distinct[n_low : max(len(distinct) - n_codes + n_low, 0)]
            places = [*range(n_low), *range(n_low - n_codes, 0)]
            if len(rest) >= 2 and all(_is_code(distinct[j], counts[j], rest) for j in places):
                return distinct[places].tolist() + _codes_in(values[np.isin(values, rest)])
    return []


def _is_code(value: float, count: int, rest: Floats) -> bool:
    low, high = float(rest[0]), float(rest[-1])
    distance = max(low - float(value), float(value) - high) / (high - low)
    if not _CODE.fullmatch(f"{value:.10g}"):
        return count > 2 and distance > _FAR_FOR_ANY and len(rest) > _MOST_CLASSES
    if count == 1:
        # A lone short value such as 9 or -1 is too easily real data.
        return abs(value) >= 99 and distance > _FAR_FOR_ONE
    is_varied = len(rest) > _MOST_CLASSES
    # Suspect a repeated negative code if there are many other values and none is negative.
    if value < 0 <= low and is_varied and (value <= -7 or distance > _FAR_BELOW_ZERO):
        return True
    return distance >= _FAR_FOR_A_CODE and (abs(value) >= 9 or is_varied)


def _warn_of_codes(coded: dict[Hashable, list[float]]) -> None:
    texts = {name: [f"{code:.10g}" for code in sorted(codes)] for name, codes in coded.items()}
    facts = [
        f"column {name!r} has {' and '.join(codes)}, far from its other values"
        for name, codes in texts.items()
    ]
    option = as_argument(*(f"{name}={code}" for name, codes in texts.items() for code in codes))
    advice = (
        f"If that stands for a missing value, make it NaN (--missing {option} on the command line)."
    )
    warn_once_for_all(facts, advice, DataWarning)


def _about_spellings(feature: Feature) -> str | None:
    spellings: dict[str, list[str]] = {}
    for level in feature.levels:
        if isinstance(level, str):
            plain = unicodedata.normalize("NFKC", level).casefold()
            visible = "".join(each for each in plain if unicodedata.category(each) != "Cf")
            spellings.setdefault(" ".join(visible.split()), []).append(level)
    if not (alike := [each for each in spellings.values() if len(each) > 1]):
        return None
    more = f", and {len(alike) - 1:,} more such sets" if len(alike) > 1 else ""
    return (
        f"column {feature.name!r} has the levels {' and '.join(map(ascii, alike[0]))}{more}, which "
        "differ only in case, spaces or Unicode form"
    )

"""Warn if a ``--missing`` code for all columns matches real answers, or misses a label."""

import copy
import re
from collections.abc import Iterable

from rinfer.diagnostics import DataWarning, warn
from rinfer.errors import as_argument, listed
from rinfer.reading.cells import Cells
from rinfer.reading.non_answers import is_answer
from rinfer.reading.numbers import as_text

# Survey codes come in pairs, as 8 and 9 do, so an ordinary value beyond one may be 2 away.
_NEAR = 2
# A shorter code, such as NA, is part of too many words and phrases.
_FEWEST_LETTERS = 4


def warn_of_general_codes(columns: Iterable[Cells], decimal: str) -> None:
    answers, missed = [], []
    for cells in (copy.copy(each) for each in columns if each.user_codes.general):
        cells.choose_missing(frozenset({""}))
        answers += [(cells, code) for code in _answers_taken(cells, decimal)]
        missed += [(cells.name, text) for text in _texts_missed(cells)]
    if answers:
        entries = as_argument(*(f"{cells.name}={as_text(code)}" for cells, code in answers[:8]))
        found = listed(map(_described, answers), as_text=str)
        warn(
            f"--missing also matches {found}, which may be real answers. If they are, pass "
            f"--not-missing {entries}, and otherwise --missing {entries}.",
            DataWarning,
        )
    if missed:
        found = listed((f"{text!r} in {name!r}" for name, text in missed), 4, str)
        warn(
            f"--missing does not match {found}. A code must match a whole label, including its "
            "case. Add those labels to --missing, or else to --not-missing.",
            DataWarning,
        )


def _answers_taken(cells: Cells, decimal: str) -> list[float]:
    codes = cells.user_codes
    if not (taken := cells.named_by(codes.general, decimal)):
        return []
    # The user has already decided about the codes that they named for this column, or by their
    # labels.
    words = frozenset(code for code in codes.general if re.search(r"[^\W\d_]", code))
    taken -= cells.named_by(codes.own | codes.not_missing | words, decimal)
    value_of = dict(zip(cells.distinct, cells.parsed(decimal), strict=True))
    gone = cells.named_by(codes.missing, decimal)
    kept = [value for cell, value in value_of.items() if value is not None and cell not in gone]

    def is_real(cell: object, value: float) -> bool:
        if cells.label_of(cell):
            return is_answer(cells, value)
        steps = [each - value for each in kept if abs(each - value) <= _NEAR]
        return value % 1 == 0 and min(steps, default=0) < 0 < max(steps, default=0)

    return sorted(v for cell in taken if (v := value_of[cell]) is not None and is_real(cell, v))


def _texts_missed(cells: Cells) -> list[str]:
    codes = cells.user_codes
    words = [code for code in codes.general if sum(map(str.isalpha, code)) >= _FEWEST_LETTERS]
    if not words:
        return []
    pattern = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, words))})(?!\w)", re.IGNORECASE)
    named = cells.named_by(codes.missing | codes.not_missing, ".")
    texts = (cells.label_of(cell) or str(cell) for cell in cells.distinct if cell not in named)
    return [text for text in texts if pattern.search(text)]


def _described(answer: tuple[Cells, float]) -> str:
    cells, code = answer
    label = f" ({cells.label_of(code)!r})" if cells.label_of(code) else ""
    return f"{as_text(code)}{label} in {cells.name!r}"

"""Find labelled codes in numeric columns, such as 8 for "Don't know", that may be missing."""

import itertools
import re

from rinfer.errors import listed
from rinfer.reading.cells import Cells, Concern
from rinfer.reading.numbers import as_text

_NO_ANSWER = re.compile(
    r"\b(do(n.?t| not|es ?n.?t|es not) (know|apply|remember|recall)|can.?(no)?t (say|choose)|"
    r"no (answer|opinion|response|reply|data)|non.?response|refus\w*|declined|prefer not|unsure|"
    r"not (answered|applicable|ascertained|asked|available|known|reported|stated|sure|in universe)|"
    r"missing|unknown|undecided|skip(ped)?|inap\w*|dk|iap|niu|n/a|^na$|"
    r"wei(ß|ss) nicht|keine angabe|verweigert|ne sai[st] pas|nsp|sans opinion|"
    r"no sabe|no contesta|ns/nc|não sabe|non sa|weet (het )?niet|vet (ej|ikke|inte)|ved ikke)\b",
    re.IGNORECASE,
)
_AMOUNT = re.compile(
    r"^$|[\d+<>\u2264\u2265]|\b(or|and) (more|less|fewer|over|under|above|below|older|younger)\b",
    re.IGNORECASE,
)
# Scales so common that they are accepted even if no row has the values next to their ends.
_USUAL_SCALES = {(1, 5), (1, 7), (1, 10), (0, 10), (0, 100)}


def note_non_answers(cells: Cells) -> None:
    """Note the suspect codes in a column that is read as numbers. Its values stay as they are."""
    labels = _labels_of_numbers(cells)
    values = {cell for cell in cells.distinct if not isinstance(cell, str)}
    if not (labelled := values & labels.keys()):
        return
    low, high = _ends_of_scale(sorted(labels), values - labelled)
    suspects = [
        code
        for code in sorted(labelled - cells.named_by(cells.user_codes.not_missing, "."))
        if _is_suspect(code, labels[code], low <= code <= high)
    ]
    if suspects:
        found = listed((f"{as_text(code)} ({labels[code]!r})" for code in suspects), as_text=str)
        fact = f"column {cells.name!r} is read as numbers, including the labelled {found}"
        advice = "If those are missing values, pass --missing {0}, and otherwise --not-missing {0}."
        entries = [f"{cells.name}={as_text(code)}" for code in suspects]
        cells.concerns.append(Concern(fact, advice, entries))


def is_answer(cells: Cells, code: float) -> bool:
    """Return whether a labelled code reads as a real answer, and lies on the column's scale."""
    labels = _labels_of_numbers(cells)
    if code not in labels:
        return False
    unlabelled = {cell for cell in cells.distinct if not isinstance(cell, str)} - labels.keys()
    low, high = _ends_of_scale(sorted(labels), unlabelled)
    return not _is_suspect(code, labels[code], low <= code <= high)


def _labels_of_numbers(cells: Cells) -> dict[float, str]:
    labels = (cells.declared.labels or {}).items()
    return {
        float(code): text for code, text in labels if not isinstance(code, str) and code == code
    }


def _is_suspect(code: float, label: str, is_on_scale: bool) -> bool:
    """Return whether a code may be a non-answer.

    Only a few languages' words for a non-answer are known, so any code off the scale is suspect.
    """
    words = re.sub(rf"^\W*{re.escape(as_text(abs(code)))}\b[\s.:)\]=-]*", "", label).strip()
    if _NO_ANSWER.search(words):
        return True
    return not (is_on_scale or code == 0 or _AMOUNT.search(words))


def _ends_of_scale(codes: list[float], unlabelled: set[float]) -> tuple[float, float]:
    """Return the first and last points of a rating scale, or 0 and 0 if the labels mark none."""
    if codes[0] != -codes[-1]:
        codes = [code for code in codes if code >= 0]
    if not codes:
        return 0, 0
    if not unlabelled:
        steps = [after - before for before, after in itertools.pairwise(codes)]
        n_even = len(list(itertools.takewhile(lambda step: step == steps[0], steps)))
        return codes[0], codes[n_even]
    low = max((code for code in codes if code < min(unlabelled)), default=0.0)
    high = min((code for code in codes if code > max(unlabelled)), default=0.0)
    # A scale is taken to go in steps of 1, so each end must be within 1 of an unlabelled value.
    is_snug = min(unlabelled) - low <= 1 and high - max(unlabelled) <= 1
    is_marked = low in codes and high in codes and low < high
    return (low, high) if is_marked and (is_snug or (low, high) in _USUAL_SCALES) else (0, 0)

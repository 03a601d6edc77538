"""Parse numbers written as text: with a decimal point or comma, as money, or in per cent."""

import re
import struct
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from rinfer.reading.names import tidy

_SPACES = " '\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{digits}|inf|infinity)", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    decimal: str.maketrans({decimal: ".", "\u2212": "-", **dict.fromkeys(grouping + _SPACES)})
    for decimal, grouping in (".,", ",.")
}


_CURRENCY = (
    r"[A-Z]{0,2}\$|[\u00a3\u00a5\u20a0-\u20bf]|kr\.?|z\u0142|K\u010d|"
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|BRL|SEK|NOK|DKK|PLN|CZK"
)
_MARKED = re.compile(
    rf"(?P<outer>[-+\u2212(])? ?(?P<before>{_CURRENCY}|%)? ?(?P<inner>[-+\u2212(])?"
    rf"(?P<digits>[\d.,][\d.,{_SPACES}]*?) ?(?P<closed>\))? ?(?P<after>{_CURRENCY}|%)?(?P<end>\))?"
)


class _Marked(NamedTuple):
    #: The number alone, with its minus if it has one.
    text: str
    sign: str


def _unmarked(cell: str) -> _Marked:
    """Split a number from its currency or %. Brackets become a minus, as they do in accounts."""
    if (cell[-1:].isdigit() and cell.lstrip("-")[0].isdigit()) or not (
        found := _MARKED.fullmatch(cell)
    ):
        return _Marked(cell, "")
    starts, ends, signs = (
        "".join(filter(None, found.group(*names)))
        for names in (("outer", "inner"), ("closed", "end"), ("before", "after"))
    )
    if len(starts) > 1 or ends != ")" * (starts == "(") or (found["before"] and found["after"]):
        return _Marked(cell, "")
    return _Marked(starts.replace("(", "-") + found["digits"], signs)


def sign_of(cell: Any) -> str:
    """Return the cell's currency or %, or "" if it has neither."""
    return _unmarked(cell).sign if isinstance(cell, str) else ""


def parse(cell: Any, decimal: str) -> float | None:
    """Return the cell's number, rounded correctly, or None if it is not one. 12% is 0.12."""
    if not isinstance(cell, str):
        return float(cell)
    text, sign = _unmarked(cell)
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    text = text.translate(_TO_PLAIN[decimal])
    return float(Decimal(text).scaleb(-2) if sign == "%" else text)


def parse_column(cells: list[Any], decimal: str) -> list[float | None]:
    """Parse each cell. Brackets around all of a column's numbers make them labels, not losses."""
    if all(isinstance(cell, str) and cell.startswith("(") and not sign_of(cell) for cell in cells):
        return [None] * len(cells)
    return [parse(cell, decimal) for cell in cells]


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    text = _unmarked(tidy(cell)).text
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def detect_decimal(cells: Iterable[tuple[str, str]]) -> str:
    """Return the decimal mark, from (cell, where it is) pairs. A comma is never just guessed."""
    proof: dict[str, str] = {}
    unclear = None
    for cell, where in cells:
        if "," not in cell and ("." not in cell or "." in proof):
            continue
        fits = [
            mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_unmarked(cell).text)
        ]
        if len(fits) == 1:
            proof.setdefault(fits[0], f"{cell!r} in {where}")
        elif fits and "," in cell:
            unclear = unclear or f"{cell!r} in {where}"
    if len(proof) == 2:
        raise ValueError(
            f"it mixes decimal points ({proof['.']}) and decimal commas ({proof[',']}). Fix one "
            "of them, or name the mark with --decimal."
        )
    if not proof and unclear:
        raise ValueError(
            f"the comma of {unclear} could mark decimals or thousands. Say which with "
            "--decimal , or --decimal ."
        )
    return next(iter(proof), ".")


def in_single(number: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float32(number))


def in_half(number: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float16(number))


def cut_short(number: float, n_bytes: int) -> float:
    """Keep the first bytes of a double without rounding, as SAS does."""
    return float(struct.unpack(">d", struct.pack(">d", number)[:n_bytes].ljust(8, b"\0"))[0])


def in_other_precision(number: float) -> set[float]:
    """Return the same decimal's forms in double precision if it is in single, and vice versa."""
    return (
        {float(str(np.float32(number)))} if in_single(number) == number else once_in_single(number)
    )


def once_in_single(number: float) -> set[float]:
    """Return a number's forms in a file made from single precision: 9.9 is 9.8999996 or longer."""
    single = in_single(number)
    # Skip a number that single precision changes: 99999999 becomes 100000000, a plausible real
    # value.
    if float(str(np.float32(single))) != number:
        return set()
    # Only digits well beyond the number's own tell its rounding from a neighbour. Single precision
    # keeps any 6 digits, and 17 identify a double. Stata's CSV files have 8 digits, and R's 15.
    fewest = 8 if float(f"{number:.6g}") == number else 15
    return {float(f"{single:.{digits}g}") for digits in range(fewest, 18)}

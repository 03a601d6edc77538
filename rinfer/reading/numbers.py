"""Numbers written as text, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import Any

_SPACES = " \u00a0\u202f\u2009'"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{digits}|inf|infinity)", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    decimal: str.maketrans({decimal: ".", "\u2212": "-", **dict.fromkeys(grouping + _SPACES)})
    for decimal, grouping in (".,", ",.")
}


def parse(cell: Any, decimal: str) -> float | None:
    """The cell's number, rounded correctly, or None if it is not one."""
    if not isinstance(cell, str):
        return float(cell)
    return float(cell.translate(_TO_PLAIN[decimal])) if _PATTERNS[decimal].fullmatch(cell) else None


def looks_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or any(p.fullmatch(cell.strip()) for p in _PATTERNS.values())


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def detect_decimal(cells: Iterable[tuple[str, str]]) -> str:
    """The decimal mark, from (cell, where it is) pairs. It is never guessed to be a comma."""
    proof: dict[str, str] = {}
    unclear = None
    for cell, where in cells:
        if "," not in cell and ("." not in cell or "." in proof):
            continue
        fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            proof.setdefault(fits[0], f"{cell!r} in {where}")
        elif fits and "," in cell:
            unclear = unclear or f"{cell!r} in {where}"
    if len(proof) == 2:
        raise ValueError(
            f"it mixes decimal points ({proof['.']}) and decimal commas ({proof[',']}). Mend one "
            "of them, or name the mark with --decimal."
        )
    if not proof and unclear:
        raise ValueError(
            f"the comma of {unclear} could mark decimals or thousands. Say which with "
            "--decimal , or --decimal ."
        )
    return next(iter(proof), ".")

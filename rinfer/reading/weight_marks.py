"""Find the column that an SPSS or Stata file marks as its weight, which pyreadstat does not give.

SAS names its weights in each procedure, so its files have no such mark.
"""

import io
import re
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence

from rinfer.reading.source import WeightMark

_SAV_HEADER, _SAV_LAYOUT_AT, _SAV_WEIGHT_AT = 176, 64, 76
_POR_LINE, _POR_HEADER = 80, 465
# The records before the variables are four strings of at most 255 characters, and a few numbers.
_POR_MOST_LINES = 40
_DTA_START = b"</variable_labels><characteristics>"


def in_file(raw: bytes, name: str, numeric: Sequence[str]) -> WeightMark | None:
    """Read the mark in a file of the format ``name``, whose columns of numbers are ``numeric``."""
    try:
        if name == "SPSS":
            return _in_sav(raw, numeric)
        if name == "SPSS portable":
            return _in_por(raw, numeric)
        if name == "Stata":
            return of_svyset(dict(_characteristics(raw)), numeric)
    except (struct.error, ValueError, LookupError):
        # The rows were read correctly, so an unreadable weight mark is ignored.
        pass
    return None


def of_svyset(settings: Mapping[str, str], columns: Collection[str]) -> WeightMark | None:
    """Read a Stata table's characteristics, which still name a column after it is dropped."""
    stages = sorted(key for key in settings if re.fullmatch(r"_svy_weight\d+", key))
    clusters = settings.get("_svy_su1", settings.get("psu", "")).strip()
    # Up to Stata 8 the kind of weight was the key.
    for keys, kind in (
        (["_svy_wvar"], settings.get("_svy_wtype")),
        (stages, "pweight"),
        (["pweight"], "pweight"),
        (["iweight"], "iweight"),
    ):
        names = tuple(settings.get(key, "").strip() for key in keys)
        if names and all(name in columns for name in names):
            return WeightMark(names, kind != "pweight", clusters if clusters in columns else None)
    return None


def _in_sav(raw: bytes, numeric: Sequence[str]) -> WeightMark | None:
    """Find the weight from its record number. A text column has many records, a number one."""
    order = "<" if struct.unpack_from("<i", raw, _SAV_LAYOUT_AT)[0] in (2, 3) else ">"
    (index,) = struct.unpack_from(f"{order}i", raw, _SAV_WEIGHT_AT)
    if index <= 0:
        return None
    records = [place for place, width in enumerate(_sav_widths(raw, order), 1) if width == 0]
    return WeightMark((dict(zip(records, numeric, strict=True))[index],))


def _sav_widths(raw: bytes, order: str) -> Iterator[int]:
    at = _SAV_HEADER
    while struct.unpack_from(f"{order}i", raw, at) == (2,):
        width, has_label, n_missing = struct.unpack_from(f"{order}3i", raw, at + 4)
        at += 32
        if has_label:
            (length,) = struct.unpack_from(f"{order}I", raw, at)
            at += 4 + (length + 3) // 4 * 4
        at += 8 * abs(n_missing)
        yield width


def _in_por(raw: bytes, numeric: Sequence[str]) -> WeightMark | None:
    # A line's trailing spaces may have been cut.
    lines = raw[: _POR_MOST_LINES * _POR_LINE].splitlines()
    text = io.StringIO(b"".join(line.ljust(_POR_LINE) for line in lines).decode("latin-1"))
    text.seek(_POR_HEADER)

    def number() -> int:
        return int("".join(iter(lambda: text.read(1) or "/", "/")), 30)

    def string() -> str:
        return text.read(number())

    _date, _time = string(), string()
    skip = {"1": string, "2": string, "3": string, "4": number, "5": number}
    while (tag := text.read(1)) in skip:
        skip[tag]()
    if tag == "6" and (name := string().strip()) in numeric:
        return WeightMark((name,))
    return None


def _characteristics(raw: bytes) -> Iterator[tuple[str, str]]:
    """Yield the keys and values that belong to the whole table."""
    if raw.startswith(b"<stata_dta>"):
        width, fields = 33 if b"<release>117" in raw[:40] else 129, _tagged_fields(raw)
    else:
        width, fields = 9 if raw[0] < 110 else 33, _old_fields(raw)
    for field in fields:
        parts = field[:width], field[width : 2 * width], field[2 * width :]
        owner, key, value = (part.partition(b"\0")[0] for part in parts)
        if owner == b"_dta":
            yield (
                key.decode("latin-1"),
                value.decode("utf-8" if width > 33 else "cp1252", "replace"),
            )


def _tagged_fields(raw: bytes) -> Iterator[bytes]:
    order = ">" if b"<byteorder>MSF" in raw[:80] else "<"
    at = raw.index(_DTA_START) + len(_DTA_START)
    while raw.startswith(b"<ch>", at):
        (length,) = struct.unpack_from(f"{order}I", raw, at + 4)
        yield raw[at + 8 : at + 8 + length]
        at += 8 + length + len(b"</ch>")


def _old_fields(raw: bytes) -> Iterator[bytes]:
    """Before release 117 the fields follow parts whose sizes depend on the release."""
    release, order = raw[0], ">" if raw[1] == 1 else "<"
    if release < 105:
        return
    (n_columns,) = struct.unpack_from(f"{order}H", raw, 4)
    name, label = 9 if release < 110 else 33, 32 if release < 108 else 81
    display = 12 if release < 114 else 49
    # The header and its time stamp; each column's type, name, format and labels; the sort order.
    at = 10 + label + 18 + n_columns * (1 + 2 * name + display + label) + 2 * (n_columns + 1)
    head = struct.Struct(f"{order}B{'H' if release < 110 else 'I'}")
    while raw[at] == 1:
        _, length = head.unpack_from(raw, at)
        at += head.size + length
        yield raw[at - length : at]

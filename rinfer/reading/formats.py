"""Detect a file's format from its first bytes, and pass it to the reader for that format."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rinfer.reading import typed_files
from rinfer.reading.delimited import read_delimited
from rinfer.reading.source import FileOptions, Source
from rinfer.reading.unpacking import unpack

_R_OBJECT, _R_WORKSPACE = rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d+\r?\n", rb"RD[AX][23]\r?\n"
_TYPED = {
    # PAR1 marks Parquet, unless it is the start of a header.
    rb'PAR1(?![\w,;\t|"])': "Parquet",
    rb"(ARROW1|FEA1)\x00": "Feather",
    rb"\xff{4}(?s:.){3}\x00": "Arrow stream",
    rb"\$FL[23]@": "SPSS",
    # A portable file's mark follows a table of characters, and a line can break anywhere. The
    # bounds on the distances are loose, to allow for those breaks.
    rb"(?s:.{0,300}0123456789.{100,300})" + rb"[\r\n]*".join(b"S P S S P O R T".split()): (
        "SPSS portable"
    ),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00\x0a\x30]": "Stata",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
}
_REFUSED = {
    rb"(\*\*COMPRESSED\*\* ){2}": "from SAS's PROC CPORT; save it as sas7bdat or xpt",
    rb"\xd0\xcf\x11\xe0": "an old or protected Excel file; save it as plain xlsx or CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.){257}ustar *\x00": (
        "packed with tar, zstd, 7z or rar; unpack it, or use gz, bz2, xz or zip"
    ),
}


def read_source(path: Path, raw: bytes, expected: Sequence[str], options: FileOptions) -> Source:
    suffix = path.suffix.lower()
    if raw and suffix in (".rds", ".rda", ".rdata"):
        # R unpacks its own files.
        return typed_files.read_r(raw, suffix != ".rds", options)
    raw, table, facts = unpack(raw, options.table)
    source = _read_unpacked(raw, expected, replace(options, table=table))
    return replace(source, facts=[*facts, *source.facts])


def _read_unpacked(raw: bytes, expected: Sequence[str], options: FileOptions) -> Source:
    if not raw:
        raise ValueError("it is empty; give a table with a header and rows of data.")
    if (is_workspace := bool(re.match(_R_WORKSPACE, raw))) or re.match(_R_OBJECT, raw):
        return typed_files.read_r(raw, is_workspace, options)
    for mark, name in _TYPED.items():
        if re.match(mark, raw):
            return typed_files.read_typed(raw, name, options)
    for mark, problem in _REFUSED.items():
        if re.match(mark, raw):
            raise ValueError(f"it is {problem}.")
    if raw.startswith(b"PK\x03\x04"):
        from rinfer.reading.workbook import read_workbook

        return read_workbook(raw, expected, options)
    return read_delimited(raw, expected, options)

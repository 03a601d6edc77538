"""Take a table out of gz, bz2, xz or zip, within the memory limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from rinfer.common import memory
from rinfer.errors import listed

_STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gz": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh\d(1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TABLES = re.compile(
    r"\.(csv|tsv|tab|xlsx|parquet|feather|arrows?|ipc|rds|rda|rdata|z?sav|por|dta|sas7bdat|xpt|"
    r"gz|bz2|xz)$",
    re.IGNORECASE,
)
# The limit on layers stops an archive that unpacks to itself. Reading 16 MiB at a time stops soon
# after the memory limit is passed.
_MOST_LAYERS, _CHUNK = 3, 1 << 24


class Unpacked(NamedTuple):
    raw: bytes
    #: The ``table`` option, or None if that chose a file of a zip.
    table: str | None
    facts: list[str]


def unpack(raw: bytes, table: str | None) -> Unpacked:
    facts: list[str] = []
    for _ in range(_MOST_LAYERS + 1):
        kind = next((kind for kind, (mark, _) in _STREAMS.items() if re.match(mark, raw)), None)
        try:
            if kind:
                with _STREAMS[kind][1](io.BytesIO(raw)) as stream:
                    raw = _read_within_limit(stream)
                facts.append(kind)
            elif raw.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(raw)):
                with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                    if _is_workbook(archive):
                        break
                    member = _choose_member(archive, table)
                    _check_size(archive.getinfo(member).file_size)
                    with archive.open(member) as stream:
                        raw = _read_within_limit(stream)
                table = None if table in (member, PurePosixPath(member).name) else table
                facts.append(f"zip, file {member!r}")
            else:
                break
        except _DAMAGE as error:
            raise ValueError(
                f"it could not be unpacked ({error}). Fetch it again, or unpack it by hand."
            ) from None
    else:
        raise ValueError(f"it is packed more than {_MOST_LAYERS} layers deep; unpack it by hand.")
    return Unpacked(raw, table, facts)


def _read_within_limit(stream: Any) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        _check_size(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def _check_size(n_bytes: int) -> None:
    if n_bytes > (limit := memory.limit_in_bytes()):
        raise ValueError(
            f"it unpacks to more than the limit of {limit / 1e9:g} GB. Save fewer rows or columns, "
            f"or raise the limit with the environment variable {memory.LIMIT_VARIABLE}."
        )


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    if "mimetype" in names:
        raise ValueError("it is an OpenDocument file; save it as xlsx or CSV.")
    if "[Content_Types].xml" in names:
        _check_size(sum(each.file_size for each in archive.infolist()))
        return True
    return False


def _choose_member(archive: zipfile.ZipFile, chosen: str | None) -> str:
    # macOS adds a hidden companion to each file.
    names = [
        each.filename
        for each in archive.infolist()
        if not each.is_dir() and not PurePosixPath(each.filename).name.startswith(".")
    ]
    named = [name for name in names if chosen in (name, PurePosixPath(name).name)]
    candidates = named or [name for name in names if _TABLES.search(name)] or names
    if not candidates:
        raise ValueError("it is a zip with no file in it.")
    if len(candidates) > 1:
        raise ValueError(f"it holds {listed(candidates)}; choose one with --table.")
    return candidates[0]

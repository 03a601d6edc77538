"""Have R describe a forest that is in a file or in its own session."""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rinfer.common.memory import LIMIT_VARIABLE, limit_in_bytes
from rinfer.engine.r import process, session
from rinfer.errors import MemoryLimitError, RError, listed, suggest
from rinfer.importing.description import Description, described

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
# A workspace has an extra first line. The next line names the format, which is A for text.
_R_HEADER = re.compile(rb"(?:RD[ABX][23]\r?\n)?(?:(A)\r?\n[23]\r?\n|[BX]\n[\0\2\3]\0\0)")
# Errors are recognised by their English text. Slow heap growth keeps R within the memory limit.
_ENVIRONMENT = {"R_DEFAULT_PACKAGES": "NULL", "LANGUAGE": "en", "R_GC_MEM_GROW": "0"}
_SAVE = "In R, save the forest with saveRDS(forest, file)."


def read_description(forest: Any, name: str | None = None) -> Description:
    is_file = isinstance(forest, str | os.PathLike)
    if not is_file and not type(forest).__module__.startswith("rpy2"):
        raise TypeError(
            f"forest must be the path of an rds or rda file, or an rpy2 object; got {forest!r:.60}."
        )
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text, such as 'rf' or '[[2]]'; got {name!r:.60}.")
    label = str(forest) if is_file else "The forest"
    try:
        if is_file:
            found = _from_file(Path(forest).expanduser(), name)
        else:
            found = session.call("chosen_forest", object=forest, name=name)
            # R would keep its copies of the trees until it next ran short of memory.
            session.call("gc")
    except RError as error:
        kind = "damage" if is_file else "forest"
        found = {"problem": [kind], "details": [str(error).removeprefix("R reported: ")]}
    if "problem" in found:
        raise _refusal(label, found["problem"][0], found["details"], name)
    return described(found["forest"])


def _from_file(path: Path, name: str | None) -> dict[str, Any]:
    if path.is_dir():
        return {"problem": ["foreign"], "details": ["it is a folder"]}
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((each for mark, each in _OPENERS.items() if start.startswith(mark)), open)
    limit = limit_in_bytes()
    try:
        with opener(path, "rb") as file:
            header = _R_HEADER.match(file.read(16))
            if not header and not start.startswith(_ZSTANDARD):
                cause = "it is not an rds or rda file" if start else "it is empty"
                return {"problem": ["foreign"], "details": [cause]}
            # Read to the end, since R ignores the checksum and would accept corrupted numbers.
            while file.read(1 << 20):
                if header and not header[1] and file.tell() > limit:
                    return {"problem": ["memory"], "details": []}
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        return {"problem": ["damage"], "details": [str(error)]}
    return process.call(
        "saved_forest", _ENVIRONMENT, path=str(path), megabytes=limit / 2**20, name=name
    )


def _refusal(label: str, problem: str, details: list[str], name: str | None) -> ValueError:
    if problem == "memory":
        return MemoryLimitError(
            f"{label} needs more than the limit of {limit_in_bytes() / 1e9:g} GB to open. Save the "
            "forest alone and without its $proximity, or raise the limit with the environment "
            f"variable {LIMIT_VARIABLE}."
        )
    if problem == "choice":
        if details == [""]:
            return ValueError(f"{label} is a single forest, which has no name; leave out name=.")
        if name is not None:
            return ValueError(f"{label} holds no forest named {name!r}. {suggest(name, details)}")
        return ValueError(
            f"{label} holds the forests {listed(details, 30)}; choose one, as in "
            f"name={details[0]!r}."
        )
    cause = " ".join(details[0].split())
    if problem == "damage":
        cause = f"it is damaged or cut short ({cause:.100}). Copy it again, or save it again from R"
    return ValueError(f"{label} cannot be used: {cause}." + f" {_SAVE}" * (problem == "foreign"))

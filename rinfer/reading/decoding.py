"""Turn a text file's bytes into text."""

import codecs
import re
from collections.abc import Sequence

import charset_normalizer

from rinfer.reading.names import fold

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950)]
_CODE_PAGES.append("gbk")


def decode(raw: bytes, encoding: str | None, expected: Sequence[str]) -> tuple[str, str]:
    """Return the text and a phrase that names its encoding."""
    known = encoding or _marked_encoding(raw)
    try:
        return raw.decode(known or "utf-8").removeprefix("\ufeff"), known or "utf-8"
    except LookupError:
        raise ValueError(f"{known!r} is not an encoding; try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if known or _is_mostly_utf8(raw):
            raise ValueError(
                f"line {line} is not valid {known or 'UTF-8, as the rest of the file is'}. "
                "Save the file again as UTF-8, or name its encoding with --encoding."
            ) from None
    guess = _guess_code_page(raw, expected)
    return raw.decode(guess), f"{guess} (a guess, since it is not UTF-8; see --encoding)"


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a byte order mark has a zero byte in each digit and separator, and those make
    # up most of a table.
    for encoding, halves in (("utf-16-le", raw[1:2000:2]), ("utf-16-be", raw[0:2000:2])):
        if halves.count(0) > len(halves) / 2:
            return encoding
    return None


def _is_mostly_utf8(raw: bytes) -> bool:
    beyond_ascii = re.findall(r"[^\x00-\x7f]", raw.decode("utf-8", "replace"))
    # Text in a code page is seldom valid UTF-8 by chance.
    return beyond_ascii.count("\ufffd") < len(beyond_ascii) / 3


def _guess_code_page(raw: bytes, expected: Sequence[str]) -> str:
    texts = {}
    for page in _CODE_PAGES:
        try:
            # The header is near the start, so only that is searched.
            texts[page] = raw.decode(page)[:20_000]
        except UnicodeDecodeError:
            continue
    # A column name that the user typed is the best evidence there is.
    typed = [fold(name) for name in expected if not name.isascii()]
    for page, text in texts.items():
        if any(name in fold(text) for name in typed):
            return page
    # Accented Latin letters occur singly, while other scripts give long runs of non-ASCII bytes.
    if "cp1252" in texts and not re.search(rb"[\x80-\xff]{4}", raw):
        return "cp1252"
    best = charset_normalizer.from_bytes(raw, cp_isolation=list(texts)).best() if texts else None
    if best is None:
        raise ValueError("it is not UTF-8, and its encoding is unclear; name it with --encoding.")
    return best.encoding

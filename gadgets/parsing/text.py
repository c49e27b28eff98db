"""Text as editors save it and as people mistype it."""

import codecs
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from gadgets.core.errors import InputError


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 by its mark or its zeros; anything else is Windows-1252.

    Line ends become newlines. The formats that we read keep their meaning in ASCII, so a wrong
    guess of the code page can only garble a comment.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """The text of a user's file, or an error that names it."""
    try:
        return decode_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that is most like `name`, whatever the letter case."""
    by_lower = {option.lower(): option for option in valid}
    matches = get_close_matches(name.lower()[:80], by_lower, n=1, cutoff=0.0)
    return by_lower[matches[0]] if matches else None


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """Words that refuse `name` and offer the nearest valid one."""
    suggestion = nearest(name, valid)
    hint = f"did you mean {suggestion!r}?" if suggestion else "there are none to choose from"
    return f"unknown {kind} {name[:80]!r}; {hint}"

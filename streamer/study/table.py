"""The table in which a user gives each subject or scan its own files, chain and settings."""

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path, PurePath
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.registry import gadget_names
from streamer.sources import bids
from streamer.sources.formats import stem
from streamer.study.discovery import Entry
from streamer.study.sheet import Row, has_decimal_commas, plain_value, read_sheet

CHAIN, WATER = "chain", "water"
MACROMOLECULES = "basis.macromolecules"
FRACTIONS = "quantify.tissue_fractions"
IMAGES = ("tissue.t1_image", "tissue.grey_map", "tissue.white_map", "tissue.csf_map")
B0_MAP = "tissue.b0_map"
PERSONAL = (*IMAGES, B0_MAP, FRACTIONS, WATER)
"""These hold for one person in one position alone."""

_KEYS = ("subject", "session", "scan")
_SHARES = ("grey", "white", "csf")
_FILES = (*IMAGES, B0_MAP, MACROMOLECULES, WATER, "basis.file")
_HEADINGS = {
    "subject": "subject sub subjectid participant participantid",
    "session": "session ses sessionid",
    "scan": "scan",
    "grey": "grey gray gm fgm greymatter graymatter",
    "white": "white wm fwm whitematter",
    "csf": "csf fcsf",
    "tissue.t1_image": "t1image t1 t1w",
    "tissue.grey_map": "greymap graymap gmmap",
    "tissue.white_map": "whitemap wmmap",
    "tissue.csf_map": "csfmap",
    B0_MAP: "b0map",
    MACROMOLECULES: "macromolecules mm",
    CHAIN: "chain",
    WATER: "water",
}
"""Each column, and its names in small letters without spaces or punctuation."""
_COLUMN_OF = {name: column for column, names in _HEADINGS.items() for name in names.split()}


@dataclass(frozen=True)
class Line:
    """What one row of the table says, and of which scans."""

    place: str
    values: dict[str, Any]
    """By `gadget.key`, and `CHAIN` and `WATER`."""
    labels: frozenset[str]
    subject: str = ""
    """Empty unless the row names one."""


def read_table(path: Path, entries: Sequence[Entry], study: Path) -> tuple[list[Line], list[str]]:
    """The rows that name scans of the study, and a remark on each part that was not used."""
    headings, rows = read_sheet(path, lambda heading: _column(heading) in ("subject", "scan"))
    if not headings:
        raise InputError(f"{path}: has no row of headings with `subject` or `scan` and another")
    remarks = _check_headings(path, headings)
    lines, commas = [], has_decimal_commas(rows)
    for row in rows:
        cells = {column: text for heading, text in row.cells if (column := _column(heading))}
        keys = {key: cells.pop(key) for key in _KEYS if key in cells}
        if not cells:
            continue
        if not (matches := _matches(keys, entries, study)):
            remarks.append(f"{row.place}: names no scan of this study, and is not used")
            continue
        values = _values(cells, row, (path.parent, study), commas)
        if values.keys() & PERSONAL and len(places := sorted(set(matches.values()))) > 1:
            raise InputError(f"{row.place}: fits both {places[0]} and {places[1]}; write which")
        subject = min(matches.values()) if "subject" in keys else ""
        lines.append(Line(row.place, values, frozenset(matches), subject))
    if not lines:
        raise InputError(f"{path}: no row gives anything to a scan, such as {entries[0].label}")
    return lines, remarks


def _plain(heading: str) -> str:
    """Letters and digits alone, without a unit in brackets or the word `fraction`."""
    words = re.sub(r"\(.*\)|\[.*\]|fraction", "", unicodedata.normalize("NFKC", heading).lower())
    return re.sub(r"[\W_]", "", words)


def _column(heading: str) -> str | None:
    gadget, dot, key = re.sub(r"[\s-]+", "_", heading.strip().lower()).partition(".")
    if dot and gadget in gadget_names():
        return f"{gadget}.{key}"
    return _COLUMN_OF.get(_plain(heading))


def _check_headings(path: Path, headings: list[str]) -> list[str]:
    """Age or group may stand beside our columns, but a slip of the pen must not pass for such."""
    columns = [column for heading in headings if (column := _column(heading))]
    if twice := [column for column in columns if columns.count(column) > 1]:
        raise InputError(f"{path.name}: has two columns for {twice[0]}")
    unused = [heading for heading in headings if heading and not _column(heading)]
    for heading in unused:
        gadget, dot, key = heading.lower().partition(".")
        near = get_close_matches(_plain(heading), _COLUMN_OF, 1, 0.8)
        meant = [_COLUMN_OF[name] for name in near if _COLUMN_OF[name] not in columns]
        meant += [f"{name}.{key}" for name in get_close_matches(gadget, gadget_names()) if dot]
        if meant:
            raise InputError(f"{path.name}: unknown column {heading!r}; did you mean {meant[0]!r}?")
    return [f"{path.name}: these columns are not used: {', '.join(unused)}"] if unused else []


def _words(name: str) -> tuple[str, ...]:
    """`sub-01` is `1`, since a spreadsheet drops leading zeros."""
    name = re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", name).casefold())
    words = re.findall(r"[^\W_]+", re.sub(r"^(sub|ses)-", "", name))
    return tuple(re.sub(r"(?<!\d)0+(?=\d)", "", word) for word in words)


def _matches(keys: dict[str, str], entries: Sequence[Entry], study: Path) -> dict[str, str]:
    """The scans that all keys fit, each with the part of its label that the first key names.

    A key is a run of whole folder or file names or, only if there is none, the start of one.
    """
    if not keys.keys() & {"subject", "scan"}:
        return {}
    found: dict[str, str] | None = None
    for key, text in keys.items():
        fits: dict[str, str] = {}
        for is_whole in (True, False):
            fits = fits or {
                entry.label: place
                for entry in entries
                if (place := _place_of(key, text, entry, study, is_whole))
            }
        found = fits if found is None else {each: found[each] for each in found if each in fits}
    return found or {}


def _place_of(key: str, text: str, entry: Entry, study: Path, is_whole: bool) -> str | None:
    if key != "scan" and bids.is_bids(entry.path):
        value = bids.entities(entry.path).get(key[:3], "")
        if _words(value) == _words(text):
            return f"{key[:3]}-{value}"
        if "/" not in text:
            return None
    wanted = PurePath(text.replace("\\", "/"))
    if study / wanted == entry.path:
        return entry.label
    names = [_words(name) for name in (*wanted.parent.parts, wanted.name)]
    parts = entry.label.split("/")
    for end in range(len(names), len(parts) + 1):
        *folders, last = map(_words, parts[end - len(names) : end])
        is_file = end == len(parts) and wanted.name == entry.path.name != stem(entry.path)
        if folders == names[:-1] and names[-1]:
            if is_file or last == names[-1]:
                return "/".join(parts[:end])
            if not is_whole and last[: len(names[-1])] == names[-1]:
                return "/".join([*parts[: end - 1], text])
    return None


def _values(
    cells: dict[str, str], row: Row, folders: Sequence[Path], commas: bool
) -> dict[str, Any]:
    shares = [cells.pop(name, "") for name in _SHARES]
    values: dict[str, Any] = {FRACTIONS: _fractions(shares, row.place)} if any(shares) else {}
    for column, text in cells.items():
        file = _file(text, folders)
        if column in _FILES and file is None:
            raise InputError(f"{row.place}: there is no file {text}, from the table's folder")
        is_file = column in _FILES or (column == CHAIN and file and file.is_file())
        values[column] = file if is_file else plain_value(text, row.place, commas)
    return values


def _file(text: str, folders: Sequence[Path]) -> Path | None:
    """A file as Windows or macOS may have named it, from the table's folder or the study's."""
    name = text.replace("\\", "/")
    for folder in folders:
        for form in (name, unicodedata.normalize("NFD", name)):
            if os.path.exists(path := folder / os.path.expanduser(form)):  # noqa: PTH110, PTH111
                return path.absolute()
    return None


def _fractions(texts: list[str], place: str) -> list[float]:
    """Three shares of 1, from shares or from per cent."""
    try:
        plain = (unicodedata.normalize("NFKC", text).replace(",", ".") for text in texts)
        shares = [float(text.removesuffix("%")) for text in plain]
    except ValueError:
        given = ", ".join(text or "nothing" for text in texts)
        raise InputError(f"{place}: grey, white and csf need three numbers, not {given}") from None
    whole = 100 if sum(shares) > 10 else 1
    return [round(share / whole, 12) for share in shares]

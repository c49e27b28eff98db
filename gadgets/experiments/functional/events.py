"""The events of an experiment, and the BIDS `events.tsv` that lists them."""

import csv
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from gadgets.core.errors import InputError
from gadgets.parsing.text import read_text

UNNAMED = "task"
"""The trial type of events that have none."""
_ABSENT = ("", "n/a", "na", "nan")
"""BIDS writes `n/a`; the rest is what R, pandas and spreadsheets make of it."""
_UNITS_S = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
"""BIDS asks for seconds, but a heading such as `onset (ms)` is believed."""
_DECIMAL_COMMA = re.compile(r",\d+$")
"""A number that ends so shows that the file may use points for thousands."""
_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ ,.'])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
"""With a decimal mark as well, as in `1,280.5`, there is one reading."""
_REMARK = re.compile(r"\s*(#+(\s|$)|```)")
"""A comment or a code fence; `#N/A` is a spreadsheet's error, and is refused."""
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b\ufeff]")
"""Terminal colours, padding and spaces without width."""


class Event(NamedTuple):
    """A stimulus or task, in seconds from the first suppressed transient."""

    onset: float
    duration: float
    trial_type: str = UNNAMED


def read_events(path: Path) -> tuple[Event, ...]:
    """The events of a table with the columns `onset`, `duration` and, optionally, `trial_type`.

    Tabs, semicolons, commas or spaces may part the cells. A row whose trial type is `n/a` is left
    out if other rows have one.
    """
    lines = _UNSEEN.sub("", unicodedata.normalize("NFKC", read_text(path))).split("\n")
    start, delimiter, headings = _header(lines, path.name)
    names = [name for name, _ in headings]
    for name in ("onset", "duration", "trialtype"):
        if names.count(name) > 1:
            raise InputError(f"{path.name}, line {start + 1}: there are two {name} columns")
    units = dict(headings)
    if unknown := [units[name] for name in ("onset", "duration") if units[name] not in _UNITS_S]:
        raise InputError(f"{path.name}: times must be in seconds, not in {unknown[0][:20]!r}")
    rows = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells, place = _cells(line, delimiter), f"{path.name}, line {number}"
        if not any(cells) or _REMARK.match(line) or list(map(_heading, cells)) == headings:
            continue
        if any(cells[len(names) :]):
            raise InputError(f"{place}: has {len(cells)} cells, but the header {len(names)}")
        rows.append((dict(zip(names, cells, strict=False)), place))
    times = [(row.get(name, ""), place) for row, place in rows for name in ("onset", "duration")]
    marks = "[,.]" if any(_DECIMAL_COMMA.search(cell) for cell, _ in times) else ","
    for cell, place in times:
        # `1,280` is 1280 in English and 1.28 in German, where `1.280` is 1280.
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}{marks}\d{{3}}", cell):
            raise InputError(f"{place}: {cell!r} has two readings; write it as plain seconds")
    events = [_event(row, units, place) for row, place in rows]
    named = [each for each in events if each.trial_type.lower() not in _ABSENT]
    if not events:
        raise InputError(f"{path.name}: lists no events")
    return tuple(named or (each._replace(trial_type=UNNAMED) for each in events))


def _header(lines: list[str], source: str) -> tuple[int, str, list[tuple[str, str]]]:
    """Which line names the columns, what parts its cells, and their names and units."""
    for number, line in enumerate(lines):
        for delimiter in "\t;,| " if "onset" in line.lower() else "":
            headings = list(map(_heading, _cells(line, delimiter)))
            if {"onset", "duration"} <= dict(headings).keys():
                return number, delimiter, headings
    raise InputError(
        f"{source}: not a BIDS events file: no line names the columns `onset` and `duration`"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _heading(cell: str) -> tuple[str, str]:
    """`Onset (s)` as `onset` and `s`."""
    name, *unit = re.split(r"[(\[]", cell.lower(), maxsplit=1)
    return re.sub(r"[\W_]", "", name), "".join(unit).strip(" )]")


def _event(row: dict[str, str], units: dict[str, str], place: str) -> Event:
    if "duration" not in row:
        raise InputError(f"{place}: has no duration; are its cells parted as the header's are?")
    onset_s = _number(row.get("onset", ""), f"{place}: the onset") * _UNITS_S[units["onset"]]
    duration = "0" if row["duration"].lower() in _ABSENT else row["duration"]
    duration_s = _number(duration, f"{place}: the duration") * _UNITS_S[units["duration"]]
    if duration_s < 0:
        raise InputError(f"{place}: the duration is negative")
    return Event(onset_s, duration_s, row.get("trialtype", ""))


def _number(cell: str, what: str) -> float:
    if grouped := _THOUSANDS.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    try:
        value = float(cell.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} {cell[:40]!r} is not a plain number of seconds")
    return value

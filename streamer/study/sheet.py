"""Rows of text from a table, however a spreadsheet or a person saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.parsing.text import decode_text

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How xlsx and ods files begin, and xls files."""
_DELIMITERS = "\t;,|"
_WITH_COMMA = r"[+-]?\d*,\d+([eE][+-]?\d+)?"
_BLANKS = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "#n/a", "na", "nan", "null", "none"}
"""What BIDS, R, pandas, spreadsheets and people write for no value."""


@dataclass(frozen=True)
class Row:
    """One row below the headings."""

    place: str
    """The file and the line, to begin an error with."""
    cells: list[tuple[str, str]]
    """Heading and text of each cell that is not blank."""


def read_sheet(path: Path, is_key: Callable[[str], bool]) -> tuple[list[str], list[Row]]:
    """The headings and the rows. The headings are the first row that has a key among them.

    Titles above them, empty rows, comments after `#` and repeated headings are passed over.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    grids = _sheets(path, data) if data.startswith(_WORKBOOK_MARKS) else _splits(path, data)
    found = []
    for grid in grids:
        lines = [(number, list(map(_clean, cells))) for number, cells in grid]
        for at, (_, cells) in enumerate(lines):
            if sum(map(bool, cells)) > 1 and any(map(is_key, cells)):
                found.append((cells, lines[at + 1 :]))
                break
    if not found:
        return [], []
    headings, lines = found[0]
    return headings, [
        _row(f"{path.name}, line {number}", headings, cells)
        for number, cells in lines
        if any(cells) and cells != headings and not re.match("#(?!N/A)", cells[0])
    ]


Grid = list[tuple[int, list[str]]]
"""Each line's number and cells."""


def _sheets(path: Path, data: bytes) -> Iterator[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield [(number, list(map(_text, row))) for number, row in enumerate(rows, 1)]
    except CalamineError as error:
        raise InputError(f"{path}: the workbook cannot be read ({error})") from None


def _text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _splits(path: Path, data: bytes) -> Iterator[Grid]:
    """The text split at each delimiter in turn; only the right one lays a key bare."""
    text = decode_text(data).rstrip("\x1a\0")
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path.name}, line {reader.line_num}: {error}") from None


def _clean(cell: str) -> str:
    """Without padding, invisible marks, and what spreadsheets put round text to keep it so."""
    text = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", cell)).strip()
    text = re.sub(r"""^(?:="(.*)"|"(.*)"|“(.*)”|'(.*?)'?)$""", lambda m: m[m.lastindex or 0], text)
    return "" if text.strip().lower() in _BLANKS else text.strip()


def _row(place: str, headings: list[str], cells: list[str]) -> Row:
    last = max(at for at, heading in enumerate(headings) if heading)
    if any(cells[last + 1 :]):
        raise InputError(
            f"{place}: has more cells than there are headings; a number with a decimal comma "
            "needs quotes in a table that is separated by commas"
        )
    return Row(place, [pair for pair in zip(headings, cells, strict=False) if all(pair)])


def has_decimal_commas(rows: Iterable[Row]) -> bool:
    """Whether any cell is a number with a comma."""
    return any(re.fullmatch(_WITH_COMMA, text) for row in rows for _, text in row.cells)


def plain_value(text: str, place: str, decimal_commas: bool) -> str:
    """A number with a decimal point and no grouping of its digits; other text much as it is.

    1,400 may be either of two numbers, and so may 1.400 in a table that has `decimal_commas`.
    """
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?", text):
        text = re.sub("[ '\u2019]", "", text)
    if match := re.fullmatch(rf"([+-]?[1-9]\d{{0,2}})[,{'.' * decimal_commas}](\d{{3}})", text):
        whole, part = match.groups()
        raise InputError(f"{place}: {text} is ambiguous; write {whole}{part} or {whole}.{part}0")
    return text.replace(",", ".") if re.fullmatch(_WITH_COMMA, text) else text

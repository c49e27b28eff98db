"""Fortran namelists with blocks of numbers between them, as in LCModel's files."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.errors import InputError

COMPLEX_FORMAT = "(2E15.6)"
"""The Fortran format of `format_complex`."""

_START = re.compile(r"[$&](\w+)")
"""Fortran opens a namelist with `$NAME` or `&NAME`."""
_TOKEN = re.compile(
    r"""(?P<skip>[\s,;]+|![^\n]*)
      | (?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
      | (?P<end>[$&]END\b|/|\$(?!\w))
      | (?P<key>[A-Z]\w*(?:\([\d\s,:]*\))?)\s*=
      | (?P<word>[^\s,;'"$&/=!]+)""",
    re.VERBOSE | re.IGNORECASE,
)
"""What a namelist holds: separators and comments, quoted text, its end, a key, a bare value."""
# Fortran may write D for E, drops the letter from a three-digit exponent, and lets fields touch.
_NUMBER = re.compile(
    r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d{3})(?![\d.]))?", re.I
)
_FIELD = re.compile(rf"{_NUMBER.pattern}(?=[-+\s,]|$)|[^\s,]+", re.I)
"""A number, which may touch the next one, or else any word, so that it can be refused."""


@dataclass(frozen=True)
class Namelist:
    """One `$NAME ... $END` group and the text that follows it."""

    name: str
    source: str
    line: int
    entries: Mapping[str, tuple[int, list[str]]]
    """The line and the values of each key, in capitals."""
    block: str
    block_line: int

    def place(self, key: str = "") -> str:
        """The file and line of a key, or of the group."""
        return f"{self.source}, line {self.entries.get(key, (self.line,))[0]}"

    def text(self, key: str) -> str:
        """The value of `key`; empty if it is absent or has none."""
        return " ".join(self.entries.get(key, (0, []))[1]).strip()

    def number(self, key: str) -> float | None:
        """The value of `key`; None if it is absent or has none."""
        if not (word := self.text(key)):
            return None
        value = _value(_NUMBER.fullmatch(word))
        if not math.isfinite(value):
            raise InputError(f"{self.place(key)}: {key} must be one number, not {word[:40]!r}")
        return value

    def positive(self, key: str, default: float | None = None) -> float:
        """The value of a key that must exceed zero, and must be there unless it has a default."""
        value = self.number(key)
        value = default if value is None else value
        if value is None:
            raise InputError(f"{self.place(key)}: ${self.name} gives no {key}")
        if value <= 0:
            raise InputError(f"{self.place(key)}: {key} must be above zero, not {value:g}")
        return value

    def samples(self) -> Complex:
        """The block after the group, as pairs of real and imaginary parts."""
        try:
            values = np.array(self.block.split(), dtype=float)
        except ValueError:
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            values = np.array(list(self._fields()))
        if len(values) % 2:
            last = self.block_line + self.block.rstrip().count("\n")
            raise InputError(f"{self.source}, line {last}: the block ends in half a complex number")
        return values.view(complex)

    def _fields(self) -> Iterator[float]:
        for line, text in enumerate(self.block.split("\n"), self.block_line):
            for field in _FIELD.finditer(text.partition("!")[0].strip("\x1a")):
                value = _value(field if field[1] else None)
                if not math.isfinite(value):
                    raise InputError(
                        f"{self.source}, line {line}: {field[0][:40]!r} is not a finite number"
                    )
                yield value


def _value(match: re.Match[str] | None) -> float:
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan


def parse_namelists(text: str, source: str) -> Iterator[Namelist]:
    """Every group of `text`, in order. Whatever precedes the first is a comment."""
    start, line, position = _START.search(text), 1, 0
    while start:
        line += text.count("\n", position, start.start())
        position = start.start()
        entries, end = _entries(text, start, line, source)
        following = _START.search(text, end)
        block = text[end : following.start() if following else None]
        block_line = line + text.count("\n", position, end)
        yield Namelist(start[1].upper(), source, line, entries, block, block_line)
        start = following


def _entries(
    text: str, start: re.Match[str], line: int, source: str
) -> tuple[dict[str, tuple[int, list[str]]], int]:
    """The entries of the group that opens at `start`, and the position after its end."""
    entries: dict[str, tuple[int, list[str]]] = {}
    values: list[str] = []
    position, opened = start.end(), line
    while token := _TOKEN.match(text, position):
        position = token.end()
        if token["end"]:
            return entries, position
        if token["key"]:
            values = []
            entries[token["key"].upper()] = line, values
        elif quoted := token["text"]:
            values.append(quoted[1:-1].replace(quoted[0] * 2, quoted[0]).replace("\n", ""))
        elif token["word"]:
            values.append(token["word"])
        line += token[0].count("\n")
    raise InputError(
        f"{source}, line {opened}: ${start[1][:40]} is not closed: a quote or its $END is missing, "
        f"or the file is cut short (reading stopped at line {line})"
    )


def format_namelist(name: str, entries: Mapping[str, str | float | bool]) -> str:
    """A group as LCModel reads it: every line starts with a blank."""
    lines = [f"${name}", *(f"{key} = {_literal(value)}," for key, value in entries.items()), "$END"]
    return "".join(f" {line}\n" for line in lines)


def _literal(value: str | float | bool) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return f"{value:.10g}"


def format_complex(samples: Complex) -> str:
    """One sample a line, in `COMPLEX_FORMAT` and within the range of single precision."""
    return "".join(f"{z.real:15.6E}{z.imag:15.6E}\n" for z in samples.astype(np.complex64).tolist())

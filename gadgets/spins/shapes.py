"""RF pulse shapes: a few classic ones, and those in Siemens, Varian and plain text files."""

import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.core.errors import InputError
from gadgets.parsing.text import read_text

MAX_STEPS = 4096
"""Bounds the time of a simulation, which takes every step at every position."""
_MAX_BYTES = 2**21
"""Leaves 512 bytes for each step, and refuses a wrong file before it is read."""

# The columns of each format. The first two must be there.
_COLUMNS = {
    ".pta": ("amplitude", "phase_rad"),
    ".rf": ("phase_deg", "amplitude", "length", "gate"),
    ".txt": ("amplitude", "phase_deg", "length", "gradient"),
}
_COMMENT = re.compile(r"[#%].*")
_PTA_COMMENT = re.compile(r"[#;].*|^\s*[A-Za-z_]\w*\s*:.*")


@dataclass(frozen=True)
class Shape:
    """A waveform in steps of equal length, with neither duration nor strength."""

    name: str
    rf: tuple[complex, ...]
    """At most 1 in size."""
    gradient: tuple[float, ...]
    """The slice gradient, at most 1 in size."""


def _shape(name: str, rf: Complex | Real, gradient: Real | None = None) -> Shape:
    gradient = np.ones(rf.size) if gradient is None else gradient / np.abs(gradient).max()
    return Shape(name, tuple((rf / np.abs(rf).max() + 0j).tolist()), tuple(gradient.tolist()))


def _midpoints(steps: int) -> Real:
    return (2 * np.arange(steps) + 1) / steps - 1


def sinc(steps: int = 128) -> Shape:
    """A sinc of five lobes under a Hamming window."""
    time = _midpoints(steps)
    return _shape("sinc", np.sinc(3 * time) * (0.54 + 0.46 * np.cos(np.pi * time)))


@cache
def slr_refocusing(steps: int = 128, time_bandwidth: float = 8.0) -> Shape:
    """A 180 degree pulse with a flat profile (Pauly et al., IEEE Trans Med Imaging 1991).

    A sinc played at 180 degrees has a rounded profile, quite unlike a scanner's pulses. Here
    the Cayley-Klein polynomial b is the windowed sinc, a is its minimum-phase complement, and
    the steps are peeled off one by one.
    """
    b = np.sinc(time_bandwidth / 2 * _midpoints(steps)) * np.hamming(steps)
    size = 32 * steps
    b *= 0.9999 / np.abs(np.fft.rfft(b, size)).max()
    cepstrum = np.fft.irfft(np.log(1 - np.abs(np.fft.rfft(b, size)) ** 2) / 2)
    cepstrum[1:] *= 2
    a = np.fft.irfft(np.exp(np.fft.rfft(cepstrum[: size // 2], size)))[:steps]
    half_angles = np.empty(steps)
    for step in reversed(range(steps)):
        half_angles[step] = angle = np.arctan(b[0] / a[0])
        cos, sin = np.cos(angle), np.sin(angle)
        a, b = (cos * a + sin * b)[:-1], (cos * b - sin * a)[1:]
    return _shape("Shinnar-Le Roux", half_angles)


def gaussian(steps: int = 128) -> Shape:
    """A Gaussian cut off at 5 % of its height."""
    return _shape("Gaussian", 0.05 ** (_midpoints(steps) ** 2))


@cache
def hyperbolic_secant(steps: int = 256) -> Shape:
    """sech(b t)^(1 + i mu), an adiabatic full passage with a time-bandwidth product of 20."""
    beta = np.arccosh(100)
    mu = 20 * np.pi / (2 * beta)
    return _shape("hyperbolic secant", np.cosh(beta * _midpoints(steps)) ** -(1 + 1j * mu))


@cache
def goia_wurst(steps: int = 256) -> Shape:
    """GOIA-W(16,4), an adiabatic pulse with a time-bandwidth product of 45 whose gradient dips to a
    tenth (Andronesi et al., J Magn Reson 2010)."""
    sine = np.abs(np.sin(np.pi * _midpoints(steps) / 2))
    amplitude, gradient = 1 - sine**16, 0.1 + 0.9 * sine**4
    rates = amplitude**2 / gradient
    sweep = 45 * gradient * ((np.cumsum(rates) - rates / 2) / rates.sum() - 0.5)
    cycles = (np.cumsum(sweep) - sweep / 2) / steps
    return _shape("GOIA-WURST", amplitude * np.exp(2j * np.pi * cycles), gradient)


def read_shape(path: Path) -> Shape:
    """The pulse in a `.pta`, `.RF` or `.txt` file."""
    names = _COLUMNS.get(path.suffix.lower())
    if names is None:
        raise InputError(f"{path}: a pulse file must end in .pta, .RF or .txt")
    if path.is_file() and path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: too large for a pulse of at most {MAX_STEPS} steps")
    rows = _rows(path, names)
    columns = dict(zip(names, np.array(list(rows.values())).T, strict=False))
    lengths = columns.get("length", np.ones(len(rows)))
    if lengths.min() <= 0:
        line = list(rows)[lengths.argmin()]
        raise InputError(f"{path}, line {line}: the length of a step must be above 0")
    rf = _waveform(columns, path)
    steps = _equal_steps(lengths)
    gradient = columns.get("gradient", np.zeros(1))
    return _shape(path.name, rf[steps], gradient[steps] if gradient.any() else None)


def _rows(path: Path, names: tuple[str, ...]) -> dict[int, list[float]]:
    """The numbers on each line that has any, by line number."""
    comment = _PTA_COMMENT if path.suffix.lower() == ".pta" else _COMMENT
    rows: dict[int, list[float]] = {}
    for number, line in enumerate(read_text(path).rstrip("\x1a\0").split("\n"), 1):
        if not (words := comment.sub("", line).split()):
            continue
        place = f"{path}, line {number}"
        row = [_number(word, place) for word in words]
        if not 2 <= len(row) <= len(names):
            raise InputError(f"{place}: {len(row)} column(s), where {', '.join(names)} belong")
        if len(row) != (width := len(next(iter(rows.values()), row))):
            raise InputError(f"{place}: {len(row)} columns, but the lines above have {width}")
        rows[number] = row
    if not 2 <= len(rows) <= MAX_STEPS:
        raise InputError(f"{path}: {len(rows)} step(s); a pulse needs 2 to {MAX_STEPS}")
    return rows


def _number(word: str, place: str) -> float:
    try:
        value = float(word)
    except ValueError:
        hint = "; use decimal points, and spaces between columns" if set(word) & set(",;") else ""
        raise InputError(f"{place}: {word[:30]!r} is not a number{hint}") from None
    if not math.isfinite(value):
        raise InputError(f"{place}: {word[:30]!r} is not a finite number")
    return value


def _waveform(columns: dict[str, Real], path: Path) -> Complex:
    amplitude = columns["amplitude"] * (columns.get("gate", 1) != 0)
    if not amplitude.any():
        raise InputError(f"{path}: every amplitude is 0")
    if "phase_rad" in columns:
        phase_rad = columns["phase_rad"]
        if np.abs(np.diff(phase_rad)).max() > 90:
            raise InputError(f"{path}: the phases look like degrees; a .pta file holds radians")
    else:
        phase_rad = np.radians(columns["phase_deg"])
        if np.isclose(np.abs(np.diff(columns["phase_deg"])).max(), np.pi, atol=0.01):
            raise InputError(f"{path}: the phases look like radians; this format holds degrees")
    return amplitude * np.exp(1j * phase_rad)


def _equal_steps(lengths: Real) -> np.ndarray:
    """Which row is played in each of a run of equal steps."""
    counts = lengths / lengths.min()
    whole = np.allclose(counts, np.rint(counts)) and counts.sum() <= MAX_STEPS
    steps = round(counts.sum()) if whole else MAX_STEPS
    return np.searchsorted(np.cumsum(counts), (np.arange(steps) + 0.5) * counts.sum() / steps)

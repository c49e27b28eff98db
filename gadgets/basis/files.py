"""Basis sets on disk: LCModel's .BASIS and FSL-MRS's JSON.

Both rotate against our sense. A .BASIS block is the plain FFT of the FID.
"""

import json
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.calibration import calibrated
from gadgets.basis.resampling import resampled
from gadgets.brain.names import lcmodel_name, our_names
from gadgets.core.axes import Complex, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.parsing.namelist import (
    COMPLEX_FORMAT,
    Namelist,
    format_complex,
    format_namelist,
    parse_namelists,
)
from gadgets.parsing.text import read_text

WRITTEN_LINEWIDTH_HZ = 2.0
"""The least width of a written basis: LCModel expects lines that have decayed by the end."""

_FEWEST_POINTS = 64
"""A shorter FID resolves no multiplet, so the file must be damaged."""
_MOST_MISSING_POINTS = 2
"""Some writers lose the last numbers of a block, where the final line is not full."""


def read_basis(path: Path | str) -> BasisSet:
    """A .BASIS file, an FSL-MRS JSON file or a folder of them, in our names and conventions."""
    path = Path(path)
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() == ".json"]
        texts = {file: read_text(file) for file in files if not file.name.startswith(".")}
        if not texts:
            raise InputError(f"{path}: the folder holds no .json files of an FSL-MRS basis")
        basis = _from_json(texts)
    elif (text := read_text(path)).lstrip().startswith(("{", "[")):
        basis = _from_json({path: text})
    else:
        basis = _from_lcmodel(text, str(path))
    names = our_names(basis.names)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        written = [old for old, new in zip(basis.names, names, strict=True) if new == name]
        raise InputError(f"{path}: {name} is there {count} times (as {', '.join(written)})")
    return calibrated(replace(basis, names=names))


def _check_grid(place: str, dwell_s: float, mhz: float, points: float) -> None:
    if not 10 <= mhz <= 1500:
        raise InputError(f"{place}: a spectrometer frequency of {mhz:g} is not in MHz")
    if not 2 <= 1 / (dwell_s * mhz) <= 1000:
        raise InputError(f"{place}: a dwell time of {dwell_s:g} is not in seconds")
    if points < _FEWEST_POINTS:
        raise InputError(f"{place}: {points:g} points are too few for a basis")


def _from_lcmodel(text: str, source: str) -> BasisSet:
    if "\0" in text:
        raise InputError(f"{source}: not an LCModel .BASIS or FSL-MRS basis: it is not text")
    groups = list(parse_namelists(text, source))
    blocks = [group for group in groups if group.name == "BASIS"]
    headers = {group.name: group for group in groups}
    for name in ("BASIS1", "SEQPAR", "BASIS"):
        if name not in headers:
            raise InputError(f"{source}: not an LCModel .BASIS or FSL-MRS basis: it has no ${name}")
    sequence, grid = headers["SEQPAR"], headers["BASIS1"]
    mhz, dwell_s = sequence.positive("HZPPPM"), grid.positive("BADELT")
    points = int(grid.positive("NDATAB"))
    _check_grid(f"{source}, lines {sequence.line} to {grid.block_line}", dwell_s, mhz, points)
    if groups[-1].name == "NMUSED":
        raise InputError(f"{groups[-1].place()}: the file ends before this component's $BASIS")
    echo_time_ms = sequence.number("ECHOT") or 0.0
    names, fids = zip(*(_lcmodel_component(block, points) for block in blocks), strict=True)
    return BasisSet(
        names,
        np.array(fids),
        dwell_s,
        mhz,
        echo_time_ms / 1e3 if echo_time_ms > 0 else None,
        sequence=(sequence.text("SEQ") or "").strip().lower()[:5],
    )


def _lcmodel_component(group: Namelist, points: int) -> tuple[str, Complex]:
    name, spectrum = group.text("METABO"), group.samples()
    if not name:
        raise InputError(f"{group.place('METABO')}: $BASIS gives no METABO")
    missing = points - len(spectrum)
    if not 0 <= missing <= _MOST_MISSING_POINTS:
        raise InputError(
            f"{group.place()}: {name} has {len(spectrum)} points, but NDATAB is {points}"
        )
    if not spectrum.any():
        raise InputError(f"{group.place()}: {name} is zero throughout")
    # The spectrum is periodic, so what is missing lies between its last and first points.
    gap = np.linspace(spectrum[-1], spectrum[0], missing + 2)[1:-1]
    spectrum = np.roll(
        np.concatenate([spectrum, gap]), -round(group.number("ISHIFT") or 0) % points
    )
    tramp, volume, conc = (group.positive(key, 1.0) for key in ("TRAMP", "VOLUME", "CONC"))
    return name, np.fft.ifft(spectrum).conj() * tramp / (volume * conc)


def _from_json(texts: dict[Path, str]) -> BasisSet:
    """One basis of the files' components, on the grid of the first."""
    parts = [_json_component(path, text) for path, text in texts.items()]
    first = parts[0]
    rows = []
    for path, part in zip(texts, parts, strict=True):
        ratio = first.spectrometer_mhz / part.spectrometer_mhz
        if abs(ratio - 1) > 0.01:
            raise InputError(
                f"{path}: basis_centre is {part.spectrometer_mhz:g} MHz, "
                f"but {first.spectrometer_mhz:g} for {first.names[0]}"
            )
        step = ratio * first.dwell_s / part.dwell_s
        rows.append(resampled(part.fids, step, first.fids.shape[1]))
    return replace(first, names=tuple(part.names[0] for part in parts), fids=np.concatenate(rows))


def _json_component(path: Path, text: str) -> BasisSet:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not an FSL-MRS basis") from None
    entry = document.get("basis") if isinstance(document, dict) else None
    if not isinstance(entry, dict):
        raise InputError(f'{path}: not an FSL-MRS basis: it has no "basis" object')
    if (nucleus := entry.get("basis_nucleus") or "1H") != "1H":
        raise InputError(f"{path}, basis_nucleus: only 1H can be used, not {nucleus}")
    real, imaginary = (_json_numbers(path, entry, key) for key in ("basis_re", "basis_im"))
    if len(real) != len(imaginary):
        raise InputError(f"{path}: basis_re has {len(real)} points, basis_im {len(imaginary)}")
    dwell_s, mhz = (_json_positive(path, entry, key) for key in ("basis_dwell", "basis_centre"))
    _check_grid(str(path), dwell_s, mhz, len(real))
    fid = np.array(real) - 1j * np.array(imaginary)
    if not fid.any():
        raise InputError(f"{path}: basis_re and basis_im are zero throughout")
    return BasisSet((str(entry.get("basis_name") or path.stem).strip(),), fid[None], dwell_s, mhz)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e100 and math.isfinite(value)


def _json_numbers(path: Path, entry: dict[str, Any], key: str) -> list[float]:
    values = entry.get(key)
    if not isinstance(values, list):
        raise InputError(f"{path}, {key}: expected a list of numbers")
    for index, value in enumerate(values):
        if not _is_number(value):
            raise InputError(f"{path}, {key}[{index}]: {value!r:.40} is not a finite number")
    return [float(value) for value in values]


def _json_positive(path: Path, entry: dict[str, Any], key: str) -> float:
    value: Any = entry.get(key)
    if not _is_number(value) or value <= 0:
        raise InputError(f"{path}, {key}: expected a number above zero, not {value!r:.40}")
    return float(value)


def write_basis(basis: BasisSet, path: Path | str, sequence: str = "") -> None:
    """Write an LCModel .BASIS, zero-filled once as MakeBasis does.

    Lines narrower than `WRITTEN_LINEWIDTH_HZ` are broadened to it; FWHMBA states the width.
    """
    points = basis.fids.shape[1]
    width_hz = max(basis.linewidth_hz, WRITTEN_LINEWIDTH_HZ)
    decay = voigt_decay(time_axis_s(points, basis.dwell_s), width_hz - basis.linewidth_hz)
    header: dict[str, str | float] = {
        "FWHMBA": width_hz / basis.spectrometer_mhz,
        "HZPPPM": basis.spectrometer_mhz,
        "ECHOT": 1e3 * basis.echo_time_s if basis.echo_time_s else -1.0,
        "SEQ": sequence.upper()[:5] or " ",
    }
    grid: dict[str, str | float] = {
        "IDBASI": "mrs-streamer",
        "FMTBAS": COMPLEX_FORMAT,
        "BADELT": basis.dwell_s,
        "NDATAB": 2 * points,
    }
    parts = [format_namelist("SEQPAR", header), format_namelist("BASIS1", grid)]
    for name, fid in zip(map(lcmodel_name, basis.names), basis.fids * decay, strict=True):
        scale = {"CONC": 1.0, "TRAMP": 1.0, "VOLUME": 1.0, "ISHIFT": 0}
        parts += [
            format_namelist("NMUSED", {"XTRASH": 0.0}),
            format_namelist("BASIS", {"ID": name, "METABO": name, **scale}),
            format_complex(np.fft.fft(fid.conj(), 2 * points)),
        ]
    Path(path).write_text("".join(parts), encoding="ascii", errors="replace", newline="\n")

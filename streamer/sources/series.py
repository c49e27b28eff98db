"""Scans that come in several files: which files belong together, and the scan that they make."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Readout, Role, Severity
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import named_sequence
from gadgets.dsp.peaks import narrow_peaks
from gadgets.transients.sorting.readouts import grid_fault
from streamer.sources.fields import Say, check_grid

K = TypeVar("K")

SAME_VOXEL_MM = 1.0
"""A voxel that is copied from another scan has its very position."""
_SAME_SERIES_PPM = 0.5
"""Frequency tracking moves the carrier by far less within a scan."""
_SINGLETS_PPM = np.arange(2.9, 3.35, 0.01)
_MOVED_MM = 10.0
"""Prospective motion correction moves the voxel within a series, but not this far."""


@dataclass(frozen=True, repr=False)
class Place:
    """Where a file stands in its exam. It is compared, and never shown or stored."""

    exam: str = ""
    series_uid: str = ""
    series_number: float | None = None
    instance: float | None = None
    description: str = ""


@dataclass(frozen=True)
class Part:
    """The content of one file. Counters other than `contrast` are left to `joined`."""

    scan: ScanInfo
    readouts: Sequence[Readout]
    place: Place = Place()


def same_voxel(one: ScanInfo, other: ScanInfo, within_mm: float = SAME_VOXEL_MM) -> bool:
    """True unless both headers give a voxel, and these differ in a known place or in size."""
    if one.voxel is None or other.voxel is None:
        return True
    sizes = sorted(one.voxel.size_mm), sorted(other.voxel.size_mm)
    apart_mm = math.dist(one.voxel.position_mm, other.voxel.position_mm)
    return not apart_mm > within_mm and math.dist(*sizes) <= SAME_VOXEL_MM


def same_tuning(one: ScanInfo, other: ScanInfo) -> bool:
    """Whether two headers have the frequency of one adjustment."""
    return abs(one.spectrometer_mhz / other.spectrometer_mhz - 1) * 1e6 <= _SAME_SERIES_PPM


def grouped(parts: Mapping[K, Part]) -> list[list[K]]:
    """The files of each series.

    The series' UID decides. RDA files have none, and anonymisers may give each file its own; such
    files go together if series number, voxel, frequency and TR agree and their instances differ.
    """
    by_uid: dict[object, list[K]] = defaultdict(list)
    for key, part in parts.items():
        by_uid[part.place.series_uid or key, part.place.series_number].append(key)
    groups = [keys for keys in by_uid.values() if len(keys) > 1]
    loose: list[list[K]] = []
    for (key,) in (keys for keys in by_uid.values() if len(keys) == 1):
        fits = (keys for keys in loose if all(_continues(parts[key], parts[k]) for k in keys))
        if (group := next(fits, None)) is None:
            loose.append([key])
        else:
            group.append(key)
    return groups + loose


def _continues(part: Part, other: Part) -> bool:
    ours, theirs = part.place, other.place
    return (
        (ours.exam, ours.series_number) == (theirs.exam, theirs.series_number)
        and (ours.series_number is not None or not (ours.series_uid or theirs.series_uid))
        and ours.description == theirs.description
        and ours.instance != theirs.instance
        and part.scan.repetition_time_s == other.scan.repetition_time_s
        and same_voxel(part.scan, other.scan)
        and same_tuning(part.scan, other.scan)
    )


def joined(parts: Sequence[Part], say: Say) -> tuple[ScanInfo, Iterator[Readout]]:
    """One scan from its files, in the order of their instances. Other TEs become echo steps."""
    parts = sorted(parts, key=lambda part: part.place.instance or 0)
    for part in parts[1:]:
        if difference := _difference(parts[0].scan, part.scan):
            raise InputError(f"its files are not of one scan: they differ in {difference}")
    distinct = {_content(part): part for part in parts} if len(parts) > 1 else {0: parts[0]}
    if copies := len(parts) - len(distinct):  # They would halve the noise on paper alone.
        say(
            Notice(
                f"{copies} file(s) repeat the samples of another, and are left out.", Severity.NOTE
            )
        )
        parts = list(distinct.values())
    if (spare := _difference_of_others(parts)) is not None:
        say(Notice("One file is the difference of the two others, and is left out.", Severity.NOTE))
        del parts[spare]
    scan = parts[0].scan
    times_s = tuple(dict.fromkeys(each for part in parts for each in part.scan.echo_times_s))
    counts: Counter[tuple[Role | None, int]] = Counter()
    readouts: list[Readout] = []
    for part in parts:
        for readout in part.readouts:
            step = readout.counters.get("contrast", 0)
            if len(times_s) > 1 and step < len(part.scan.echo_times_s):
                step = times_s.index(part.scan.echo_times_s[step])
            counters = {**readout.counters, "contrast": step, "average": counts[readout.role, step]}
            counts[readout.role, step] += 1
            time_s = len(readouts) * (scan.repetition_time_s or 0.0)
            readouts.append(replace(readout, counters=counters, time_s=time_s))
    if not readouts:
        raise InputError("holds no samples")
    check_grid(readouts[0].dwell_s, scan.spectrometer_mhz)
    # References that are told by their size count among the expected transients.
    expected = sum(readout.role is None for readout in readouts)
    readouts.sort(key=lambda readout: readout.role is None)
    return replace(scan, echo_times_s=times_s, expected_transients=expected), iter(readouts)


def _content(part: Part) -> int:
    return hash((part.scan.echo_times_s, *(each.samples.tobytes() for each in part.readouts)))


def _difference(one: ScanInfo, other: ScanInfo) -> str | None:
    """What forbids averaging two files. A field that one of them lacks does not."""
    stated = {
        "the number of points": (one.vector_size, other.vector_size),
        "the spectral width": (one.spectral_width_hz, other.spectral_width_hz),
        "TR": (one.repetition_time_s, other.repetition_time_s),
        "the mixing time": (one.mixing_time_s, other.mixing_time_s),
        "the sequence": (named_sequence(one), named_sequence(other)),
    }
    for name, (ours, theirs) in stated.items():
        if ours and theirs and ours != theirs:
            return f"{name} ({ours} and {theirs})"
    if not same_tuning(one, other):
        return f"frequency ({one.spectrometer_mhz:.6f} and {other.spectrometer_mhz:.6f} MHz)"
    return None if same_voxel(one, other, _MOVED_MM) else "the voxel"


def _difference_of_others(parts: Sequence[Part]) -> int | None:
    """Siemens exports on, off and their difference. Only that one shares the others' noise.

    Of three FIDs that depend on each other, the difference has the least creatine and choline.
    """
    if len(parts) != 3 or any(len(part.readouts) != 1 for part in parts):
        return None
    if len({part.readouts[0].samples.shape for part in parts}) > 1:
        return None
    fids = np.array([part.readouts[0].samples.ravel() for part in parts], complex)
    dwell_s, mhz = parts[0].readouts[0].dwell_s, parts[0].scan.spectrometer_mhz
    if not np.isfinite(fids).all() or grid_fault(fids, dwell_s, mhz):
        return None
    sizes = np.array(
        [np.abs(narrow_peaks(fid, dwell_s, mhz).at(_SINGLETS_PPM)).max() for fid in fids]
    )
    least = int(sizes.argmin())
    tails = fids[:, -fids.shape[1] // 4 :]
    one, other = np.delete(tails, least, axis=0)
    for made in (one - other, one + other):  # The states may have opposite signs.
        overlap = abs(np.vdot(made, tails[least]))
        if overlap > 0.999 * np.linalg.norm(made) * np.linalg.norm(tails[least]) > 0:
            return least if sizes[least] < 0.6 * sizes.max() else None
    return None

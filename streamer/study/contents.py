"""What each scan of a study holds, as far as grouping and pairing need to know."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, islice
from pathlib import Path

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo
from gadgets.dsp.landmarks import match_singlets
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.peaks import narrow_peaks
from gadgets.transients.sorting import water_size
from gadgets.transients.sorting.edit_marks import NAA, Meter, saturated
from gadgets.transients.sorting.edit_states import may_be_edited
from gadgets.transients.sorting.readouts import damage, grid_fault
from streamer.sources.formats import Format, identify, stem
from streamer.sources.recording import open_recording, read_files
from streamer.sources.series import Part, Place, grouped, same_tuning, same_voxel
from streamer.sources.survey import suppressed
from streamer.sources.vendor import read_part
from streamer.wire.messages import Acquisition
from streamer.wire.readouts import to_readout

_LOOKED_AT = 40
"""More readouts than any sequence spends on the references ahead of its transients."""
_STATE_WORDS = re.compile(r"(?<![a-z])(edit)?(on|off)(?![a-z])")


@dataclass(frozen=True)
class Found:
    """One scan or reference. A file that cannot be read has no `scan`, and fails when it is run."""

    path: Path
    """Its file, its folder if it has that to itself, or else the first of its files."""
    more: tuple[Path, ...] = ()
    scan: ScanInfo | None = None
    place: Place = field(default_factory=Place)
    is_water: bool | None = None
    """By its data or header; None if they leave it open."""


def series_in(folder: Path, files: Sequence[Path], kind: Format, whole: bool) -> Iterator[Found]:
    """The series among a folder's DICOM or RDA files. One alone may be the `whole` folder."""
    parts: dict[Path, Part] = {}
    unread = []
    for file in files:
        try:
            parts[file] = read_part(file, kind)
        except Exception:  # Reading the scan will name the cause.
            unread.append(file)
    groups = grouped(parts)
    # A damaged file among those of one series is taken to be of it, so that it is not passed over.
    alone = len(groups) <= 1 and (kind is Format.DICOM or len(parts) > 1)
    for first, *more in groups:
        readouts = (each for file in (first, *more) for each in parts[file].readouts)
        scan, place = parts[first].scan, parts[first].place
        found = Found(first, tuple(more), scan, place, _is_water(scan, readouts))
        yield replace(found, path=folder, more=()) if whole and alone else found
    if not (whole and alone):
        yield from map(Found, unread)
    elif not groups:
        yield Found(folder)


def looked_into(path: Path) -> Found:
    """A scan that is one file."""
    try:
        scan, readouts = _read(path)
        return Found(path, scan=scan, is_water=_is_water(scan, readouts) if scan else None)
    except Exception:  # Reading the scan will name the cause.
        return Found(path)


def _read(path: Path, more: Sequence[Path] = ()) -> tuple[ScanInfo | None, Iterator[Readout]]:
    if (kind := identify(path)) not in (Format.STREAM, Format.HDF5):
        return read_files([path, *more], kind)
    recording = open_recording(path)
    acquisitions = (each for each in recording.messages if isinstance(each, Acquisition))
    return recording.scan, (to_readout(each, recording.scan) for each in acquisitions)


def _is_water(scan: ScanInfo, readouts: Iterable[Readout]) -> bool | None:
    """Water dwarfs all else in every readout of a reference; a scan has one with singlets."""
    if scan.water_suppressed is False:
        return True
    mhz, verdicts = scan.spectrometer_mhz, []
    for readout in islice(
        (each for each in readouts if each.role in (None, Role.WATER)), _LOOKED_AT
    ):
        fid, dwell_s = readout.samples, readout.dwell_s
        if damage(fid) or grid_fault(fid, dwell_s, mhz):
            continue
        dominance = water_size.measure(fid, dwell_s, mhz).dominance
        verdicts.append(readout.role is Role.WATER or dominance > water_size.WATER_ABOVE)
        strongest = fid[np.abs(fid[:, :64]).sum(axis=1).argmax()]
        if not verdicts[-1] and match_singlets(
            narrow_peaks(strongest, dwell_s, mhz, noise_variance(strongest[None]))
        ):
            return False
    return True if verdicts and all(verdicts) else None


def with_states_joined(scans: Sequence[Found]) -> list[Found]:
    """The scans, where an edit-on and an edit-off that lie side by side have become one."""
    edited = [each for each in scans if each.scan and may_be_edited(each.scan)]
    pairs = [pair for pair in combinations(edited, 2) if _alike(*pair)]
    named = [pair for pair in pairs if _named_on_and_off(*pair)]
    taken = {each.path for pair in named for each in pair}
    marks: dict[Path, Real | None] = {}
    for pair in pairs:
        for each in pair:
            if each.path not in marks and each.path not in taken:
                marks[each.path] = _marks(each)
    shown = [
        (one, other)
        for one, other in pairs
        if (ours := marks.get(one.path)) is not None
        and (theirs := marks.get(other.path)) is not None
        and (saturated(ours, theirs, NAA, 0.4) or saturated(theirs, ours, NAA, 0.4))
    ]
    joined = {each.path: each for each in scans}
    members = [each.path for pair in named + shown for each in pair]
    for one, other in named + shown:
        if members.count(one.path) == members.count(other.path) == 1:
            joined[one.path] = replace(one, more=(*one.more, other.path, *other.more))
            del joined[other.path]
    return list(joined.values())


def _alike(one: Found, other: Found) -> bool:
    ours, theirs = one.scan, other.scan
    assert ours and theirs
    timing = [
        (scan.echo_times_s, scan.repetition_time_s, scan.vector_size, scan.spectral_width_hz)
        for scan in (ours, theirs)
    ]
    return (
        (one.path.parent, one.place.exam) == (other.path.parent, other.place.exam)
        and timing[0] == timing[1]
        and same_voxel(ours, theirs)
        and same_tuning(ours, theirs)
        and identify(one.path) is identify(other.path) not in (Format.STREAM, Format.HDF5)
    )


def _named_on_and_off(one: Found, other: Found) -> bool:
    names = [stem(each.path).lower() for each in (one, other)]
    states = {match[2] for name in names for match in _STATE_WORDS.finditer(name)}
    return len(states) == 2 and len({_STATE_WORDS.sub("", name) for name in names}) == 1


def _marks(found: Found) -> Real | None:
    try:
        scan, readouts = _read(found.path, found.more)
        assert scan
        meter = Meter(scan.spectrometer_mhz)
        return np.array([meter.marks(each) for each in suppressed(scan, readouts)])
    except Exception:  # Reading the scan will name the cause.
        return None

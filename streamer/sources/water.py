"""A water reference from another file, and whether it belongs to a scan."""

import math
from dataclasses import dataclass, replace

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Role
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import other_localisation
from gadgets.transients.conditions import is_echo_series
from streamer.sources.recording import Recording, Source, open_recording
from streamer.wire.identity import Identity
from streamer.wire.messages import Acquisition, Flag, Header
from streamer.wire.readouts import role_of, to_readout

_SAME_VOXEL_MM = 1.0
"""Allows for formats that round a voxel's position and size."""
_SAME_EXAM_PPM = 5.0
"""Scans of one exam may be tuned to water or to NAA, 2.7 ppm away; other magnets differ more."""
_FROM_THE_SCAN = (
    "measurement_uid",
    "acquisition_time_stamp",
    "position",
    "read_dir",
    "phase_dir",
    "slice_dir",
    "patient_table_position",
)
"""A server takes these from the first readout that it sees, which will be the water's."""


@dataclass(frozen=True)
class Water:
    """What a water file adds to a scan."""

    acquisitions: tuple[Acquisition, ...] = ()
    notices: tuple[Notice, ...] = ()
    settings: tuple[tuple[str, float], ...] = ()
    """Its TE, TR and TM for the relaxation correction, where they are not the scan's."""


def open_with_water(scan: Source, water: "Source | None") -> tuple[Recording, Water]:
    """A scan, and the water reference that the user has named for it, if any."""
    recording = open_recording(scan)
    return recording, water_for(recording, open_recording(water)) if water else Water()


def water_for(recording: Recording, reference: Recording, guessed: bool = False) -> Water:
    """The readouts of `reference`, flagged as the water of `recording`.

    A pair that was `guessed` from file names is undone if the headers speak against it.
    """
    acquisitions = _water_acquisitions(reference)
    scan, water, first = recording.scan, reference.scan, recording.first
    if scan is None or water is None or first is None:
        return Water()
    if is_echo_series(water):
        acquisitions, water = _of_shortest_echo(acquisitions, water)
    difference = (
        _difference(scan, water)
        or other_localisation(scan, water)
        or _other_exam(recording, reference)
    )
    if difference and guessed:
        return Water(notices=(Notice(f"The water reference was not used: {difference}."),))
    if not math.isclose(scan.spectrometer_mhz, water.spectrometer_mhz, rel_tol=0.01):
        raise InputError(f"{reference.path}: cannot be this scan's water reference: {difference}")
    mismatch = Notice(f"The water reference may not belong to this scan: {difference}.")
    notices: tuple[Notice, ...] = (mismatch,) if difference else ()
    if water.water_suppressed and role_of(acquisitions[0]) is None:
        notices += (Notice("The water reference's header says that its water was suppressed."),)
    shared = {name: getattr(first, name) for name in _FROM_THE_SCAN}
    return Water(
        tuple(replace(each, flags=Flag.WATER, contrast=0, **shared) for each in acquisitions),
        notices,
        tuple(_timing_ms(water).items() - _timing_ms(scan).items()),
    )


def _water_acquisitions(reference: Recording) -> list[Acquisition]:
    """Those that are marked as water or, if none is, all the ordinary ones."""
    try:
        acquisitions = [each for each in reference.messages if isinstance(each, Acquisition)]
        marked = [each for each in acquisitions if role_of(each) is Role.WATER]
        chosen = marked or [each for each in acquisitions if role_of(each) is None]
        if reference.scan is None or not chosen:
            raise InputError(f"{reference.path.name} lacks a header or readouts")
        dwells_s = [to_readout(each, reference.scan).dwell_s for each in chosen]
    except InputError as error:
        raise InputError(f"the water reference cannot be used: {error}") from None
    return [
        replace(each, sample_time_us=dwell_s * 1e6)
        for each, dwell_s in zip(chosen, dwells_s, strict=True)
    ]


def _of_shortest_echo(
    acquisitions: list[Acquisition], water: ScanInfo
) -> tuple[list[Acquisition], ScanInfo]:
    """Of a T2 series, the step that needs the least correction for relaxation."""
    times_s = dict(enumerate(water.echo_times_s))
    step = min((each.contrast for each in acquisitions), key=lambda n: times_s.get(n, math.inf))
    chosen = [each for each in acquisitions if each.contrast == step]
    return chosen, replace(water, echo_times_s=(times_s.get(step, times_s[0]),))


def _timing_ms(scan: ScanInfo) -> dict[str, float]:
    times_s = {
        "quantify.water_echo_time_ms": next(iter(scan.echo_times_s), None),
        "quantify.water_repetition_time_ms": scan.repetition_time_s,
        "quantify.water_mixing_time_ms": scan.mixing_time_s,
    }
    return {key: round(1e3 * time_s, 3) for key, time_s in times_s.items() if time_s}


def _difference(scan: ScanInfo, water: ScanInfo) -> str | None:
    """What shows that two scans are not of one voxel in one exam, if anything does."""
    ours_mhz, its_mhz = scan.spectrometer_mhz, water.spectrometer_mhz
    if abs(its_mhz / ours_mhz - 1) * 1e6 > _SAME_EXAM_PPM:
        return f"it was acquired at {its_mhz:.4f} MHz, and the scan at {ours_mhz:.4f} MHz"
    if scan.voxel is None or water.voxel is None:
        return None
    distance_mm = math.dist(scan.voxel.position_mm, water.voxel.position_mm)
    if distance_mm > _SAME_VOXEL_MM:
        return f"its voxel lies {distance_mm:.0f} mm from the scan's"
    if math.dist(sorted(scan.voxel.size_mm), sorted(water.voxel.size_mm)) > _SAME_VOXEL_MM:
        return "its voxel has another size than the scan's"
    return None


def _other_exam(recording: Recording, reference: Recording) -> str | None:
    ours, theirs = (
        Identity.of(next(message for message in each.opening if isinstance(message, Header)))
        for each in (recording, reference)
    )
    return "its header is of another subject or exam" if ours.contradicts(theirs) else None

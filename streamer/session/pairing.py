"""Find the noise and water scans that an earlier connection sent for this one.

Everything is read from the recordings, since FIRE may restart the server between two scans.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Role, Severity
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.core.sequence_names import other_localisation
from streamer.session.sidecars import Paired
from streamer.wire.decoder import TruncatedError, read_messages
from streamer.wire.geometry import with_geometry
from streamer.wire.header import parse_header
from streamer.wire.identity import Identity
from streamer.wire.messages import Acquisition, Header
from streamer.wire.readouts import FLAG_OF_ROLE, role_of

MAX_AGE_S = 4 * 3600
"""Longer than any one examination."""
MAX_CANDIDATES = 32
"""More than one examination makes; bounds the files opened at a scan's start."""
MAX_PAIRED_BYTES = 64 * 2**20
"""Paired readouts are held in memory; this is 32 of 64 channels and 4096 points."""
_RETUNED_PPM = 0.2
"""More than a magnet drifts between a water scan and its metabolites."""


@dataclass(frozen=True)
class _Reference:
    """A recorded noise or water scan."""

    recording: Path
    role: Role
    header: Header
    identity: Identity

    @property
    def name(self) -> str:
        return f"{self.role} scan {self.recording.parent.name}"

    def acquisitions(self) -> Iterator[Acquisition]:
        """Those of this role, up to a bounded size."""
        size = 0
        with self.recording.open("rb") as file, suppress(TruncatedError):
            for each in read_messages(file):
                if isinstance(each, Acquisition):
                    size += each.samples.nbytes
                    if size > MAX_PAIRED_BYTES:
                        return
                    if (role_of(each) or Role.WATER) is self.role:
                        yield each


class EarlierScans:
    """The recent noise and water scans below a server's output folder."""

    def __init__(self, root: Path) -> None:
        self._index = root / ".references"

    def offer(self, recording: Path, role: Role) -> None:
        """List a recording as one that later scans may be paired with."""
        with suppress(OSError):
            self._index.mkdir(exist_ok=True)
            (self._index / f"{recording.parent.name}.{role}").write_text(recording.name)

    def withdraw(self, recording: Path) -> None:
        """Take a recording off the list, since it has turned out to hold more."""
        for entry in self._index.glob(f"{recording.parent.name}.*"):
            entry.unlink(missing_ok=True)

    def noise_of(self, measurement: str) -> list[Acquisition]:
        """The noise readouts of the measurement with this id, if we have it."""
        with suppress(InputError, OSError):
            for reference in self._recent(Role.NOISE):
                if measurement and reference.identity.measurement == measurement:
                    noise = list(reference.acquisitions())
                    return [each for each in noise if len(each.samples) == len(noise[0].samples)]
        return []

    def paired_with(self, header: Header, first: Acquisition, roles: Iterable[Role]) -> Paired:
        """The latest noise of this exam and the latest water of this voxel, as `roles` asks."""
        paired = {}
        for role in sorted(roles):
            with suppress(InputError, OSError):  # A damaged reference is as good as none.
                paired[role] = self._find(role, header, first)
        return paired

    def _find(self, role: Role, header: Header, first: Acquisition) -> list[Acquisition | Notice]:
        identity = Identity.of(header)
        candidates = [each for each in self._recent(role) if identity.follows(each.identity)]
        candidates.sort(key=lambda each: not identity.depends_on(each.identity))
        refusals: list[Acquisition | Notice] = []
        for reference in candidates:
            theirs = next(reference.acquisitions(), None)
            if theirs is None:
                continue
            rows = _matching_rows(identity, first, reference.identity, theirs)
            reason = "it came through other coil elements" if rows is None else None
            if role is Role.WATER:
                reason = _water_mismatch(header, first, reference.header, theirs) or reason
            if reason is None:
                flags, mask = int(FLAG_OF_ROLE[role]), first.channel_mask
                usable = [
                    replace(each, samples=each.samples[rows], flags=flags, channel_mask=mask)
                    for each in reference.acquisitions()
                    if len(each.samples) == len(theirs.samples)
                ]
                return [*_pairing_notices(reference, theirs, header), *usable]
            refusals.append(Notice(f"The {reference.name} was not used: {reason}.", Severity.NOTE))
        return refusals[:1]

    def _recent(self, role: Role) -> Iterator[_Reference]:
        """Latest first; folders are named after the time."""
        for entry in sorted(self._index.glob(f"*.{role}"), reverse=True)[:MAX_CANDIDATES]:
            with suppress(InputError, OSError):
                if time.time() - entry.stat().st_mtime > MAX_AGE_S:
                    return
                recording = self._index.parent / entry.stem / entry.read_text()
                with recording.open("rb") as file:
                    opening = islice(read_messages(file), 8)
                    header = next((each for each in opening if isinstance(each, Header)), None)
                if header:
                    yield _Reference(recording, role, header, Identity.of(header))


def _matching_rows(
    identity: Identity, ours: Acquisition, earlier: Identity, theirs: Acquisition
) -> list[int] | None:
    """For each of our channels the row of `theirs` from the same element; None if one is absent."""
    wanted, offered = identity.elements, earlier.elements
    sides = ((wanted, ours), (offered, theirs))
    if all(len(set(names)) == len(names) == len(each.samples) for names, each in sides):
        return [offered.index(name) for name in wanted] if set(wanted) <= set(offered) else None
    same = len(ours.samples) == len(theirs.samples) and ours.channel_mask == theirs.channel_mask
    labels_agree = wanted == offered or not (wanted and offered)
    return list(range(len(ours.samples))) if same and labels_agree else None


def _water_mismatch(
    header: Header, ours: Acquisition, earlier: Header, theirs: Acquisition
) -> str | None:
    """Why an earlier water scan of the same exam cannot serve this scan, if it cannot."""
    scan = with_geometry(parse_header(header.xml), ours)
    water = with_geometry(parse_header(earlier.xml), theirs)
    places = _place(scan, ours), _place(water, theirs)
    if not np.allclose(*places, 0, 0.1, equal_nan=True):
        return "it is of another voxel"
    retuned_hz = abs(scan.spectrometer_mhz - water.spectrometer_mhz) * 1e6
    if not (scan.voxel and scan.voxel.placed) and retuned_hz > _RETUNED_PPM * scan.spectrometer_mhz:
        return f"the scanner was tuned {retuned_hz:.0f} Hz away, as for another voxel"
    if scan.echo_times_s[:1] != water.echo_times_s[:1]:
        return "it has another echo time"
    return other_localisation(scan, water)


def _place(scan: ScanInfo, readout: Acquisition) -> Real:
    """In mm: the table, the voxel's size, its centre, and the ends of its axes at 20 mm."""
    directions = (readout.read_dir, readout.phase_dir, readout.slice_dir)
    voxel = scan.voxel or Voxel((0, 0, 0), readout.position, directions)
    axes_mm = 20 * np.ravel(voxel.directions)
    return np.r_[readout.patient_table_position, voxel.size_mm, voxel.position_mm, axes_mm]


def _pairing_notices(reference: _Reference, shot: Acquisition, header: Header) -> Iterator[Notice]:
    yield Notice(f"The {reference.name} of this exam was used.", Severity.NOTE)
    if reference.role is not Role.WATER:
        return
    scan, water = parse_header(header.xml), parse_header(reference.header.xml)
    if role_of(shot) is None and water.water_suppressed is not False:
        text = "Only its size marks that scan as water: check that it was unsuppressed."
        yield Notice(text, Severity.NOTE if water.water_suppressed is None else Severity.WARN)
    ours, theirs = scan.repetition_time_s, water.repetition_time_s
    if ours and theirs and ours != theirs:
        yield Notice(
            f"The water scan has a TR of {theirs:g} s and this one of {ours:g} s; "
            "concentrations assume that they are equal."
        )

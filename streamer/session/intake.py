"""A scan's way into its pipeline, with the checks that need more than one acquisition."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Readout, Role
from gadgets.core.scan import ScanInfo
from gadgets.transients.sorting import water_size
from gadgets.transients.sorting.readouts import damage, grid_fault
from streamer.processing.chain import Chain
from streamer.processing.pipeline import Pipeline
from streamer.processing.result import Result
from streamer.session.delivery import cause_of
from streamer.session.sidecars import Paired
from streamer.wire.decoder import read_messages
from streamer.wire.limits import MAX_ACQUISITIONS, MAX_SCAN_POINTS, check_limit
from streamer.wire.messages import Acquisition, Flag, Waveform
from streamer.wire.readouts import DAY_S, to_readout, to_trace


class ImagingError(InputError):
    """The scan is no single-voxel scan, so nothing that came before is worth keeping."""


class Plan(NamedTuple):
    """All that the opening has settled; enough to process the scan again from its recording."""

    chain: Chain
    scan: ScanInfo
    paired: Paired
    notices: list[Notice]


class Intake:
    """Counts and converts the acquisitions of one scan, and adds what was paired with it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.scan = plan, plan.scan
        self.pipeline = Pipeline(plan.chain, plan.scan)
        self.count = 0
        self.finishing = False
        self.roles: set[Role | None] = set()
        self.ended = False
        """The last-in-measurement flag has come, and at most water since."""
        self._points = 0
        self._lines: set[tuple[int, int]] = set()
        self._unflagged: Readout | None = None
        self._start_s: float | None = None

    def begin(self) -> None:
        """Push what precedes the scan's own readouts: notices and the paired noise."""
        for notice in self._plan.notices:
            self.pipeline.push(notice)
        self._push_paired(Role.NOISE)

    def finish(self) -> Result:
        """End the scan. Paired water comes last, since the scan's own has precedence."""
        self.finishing = True
        # Later readouts that only look like water may be transients whose suppression failed.
        own_water = Role.WATER in self.roles or self.pipeline.first_role is Role.WATER
        if not (own_water or self.declared_reference):
            try:
                self._push_paired(Role.WATER)
            except Exception as error:
                self.pipeline.stop(f"The paired water scan could not be used: {cause_of(error)}")
        return self.pipeline.finish()

    def _push_paired(self, role: Role) -> None:
        for each in self._plan.paired.get(role, ()):
            self.pipeline.push(
                to_readout(each, self.scan) if isinstance(each, Acquisition) else each
            )

    def reopened(self, recording: Path, count: int) -> "Intake":
        """The scan after its first `count` acquisitions, in a new pipeline."""
        fresh = Intake(self._plan)
        fresh.begin()
        with recording.open("rb") as file:
            messages = read_messages(file)
            while fresh.count < count and (message := next(messages, None)):
                if isinstance(message, Acquisition):
                    fresh.pipeline.push(fresh.take(message))
                elif isinstance(message, Waveform) and (trace := to_trace(message)):
                    fresh.pipeline.push(trace)
        return fresh

    def take(self, acquisition: Acquisition) -> Readout:
        """The next readout, or `InputError` if the scan is not one that we can take."""
        self.count += 1
        self._points += acquisition.samples.shape[1]
        check_limit(self.count, MAX_ACQUISITIONS, "acquisitions in a scan")
        check_limit(self._points, MAX_SCAN_POINTS, "points a channel in a scan")
        readout = to_readout(acquisition, self.scan)
        self.roles.add(readout.role)
        # A noise measurement that was put in front of a scan still carries its own flag.
        last = bool(acquisition.flags & Flag.LAST_IN_MEASUREMENT) and readout.role is not Role.NOISE
        self.ended = last or (self.ended and readout.role is not None)
        if readout.role is None:
            self._refuse_imaging(acquisition)
            self._unflagged = readout
        if self._start_s is None:
            self._start_s = readout.time_s
        past_midnight = self._start_s - readout.time_s > DAY_S / 2
        return replace(readout, time_s=readout.time_s + DAY_S) if past_midnight else readout

    def _refuse_imaging(self, acquisition: Acquisition) -> None:
        # Some sequences keep an edit state in the line counter, so two values prove nothing.
        self._lines.add((acquisition.kspace_encode_step_1, acquisition.kspace_encode_step_2))
        if len(self._lines) > 2:
            cause = "its readouts are phase-encoded"
        elif acquisition.trajectory is not None and acquisition.trajectory.any():
            cause = "its readouts have a k-space trajectory"
        else:
            return
        raise ImagingError(f"this is an imaging scan, not single-voxel spectroscopy: {cause}")

    @property
    def declared_reference(self) -> Role | None:
        """`NOISE` or `WATER` if the scan holds no more than that, and so serves a later one."""
        unflagged = None in self.roles
        if self.scan.water_suppressed is False if unflagged else Role.WATER in self.roles:
            return Role.WATER
        return Role.NOISE if Role.NOISE in self.roles and not unflagged else None

    def looks_like_water(self) -> bool:
        """Whether water dwarfs all else in the latest unflagged readout."""
        readout, mhz = self._unflagged, self.scan.spectrometer_mhz
        if readout is None or damage(readout.samples):
            return False
        if grid_fault(readout.samples, readout.dwell_s, mhz):
            return False
        size = water_size.measure(readout.samples, readout.dwell_s, mhz)
        return size.dominance > water_size.WATER_ABOVE

"""A scan's way into its pipeline, with the checks that need more than one acquisition."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Readout, Role
from gadgets.core.scan import ScanInfo
from gadgets.transients.sorting import water_size
from gadgets.transients.sorting.readouts import damage, grid_fault
from streamer.processing.chain import Chain
from streamer.processing.pipeline import Pipeline
from streamer.processing.result import Result
from streamer.session.delivery import cause_of
from streamer.session.sidecars import Paired
from streamer.session.water_check import is_placed, unplaced_notice, water_misfit
from streamer.wire.decoder import read_messages
from streamer.wire.header import ImagingError
from streamer.wire.limits import MAX_ACQUISITIONS, MAX_SCAN_POINTS, check_limit
from streamer.wire.messages import Acquisition, Flag, Waveform
from streamer.wire.readouts import DAY_S, to_readout, to_trace

_MOST_WATER_SHOTS = 16
"""Protocols take 1 to 16 references. A longer scan of water is one whose suppression failed."""


class Plan(NamedTuple):
    """All that the opening has settled; enough to process the scan again from its recording."""

    chain: Chain
    scan: ScanInfo
    paired: Paired
    notices: list[Notice]
    check_water: bool = False
    """Whether the water in the stream is from a file that no header ties to this voxel."""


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
        self._points = self._channels = 0
        self._lines: set[tuple[int, int]] = set()
        self._unflagged: Readout | None = None
        self._unflagged_count = 0
        self._start_s: float | None = None

    def begin(self) -> None:
        """Push what precedes the scan's own readouts: notices and the paired noise."""
        for notice in self._plan.notices:
            self.pipeline.push(notice)
        self._push_paired(Role.NOISE)

    def look_ahead(self) -> None:
        """Use idle time, if the scan's end is near enough for that."""
        if self.pipeline.ahead.is_due:
            self.pipeline.look_ahead(self._paired(Role.WATER) if self._needs_paired_water else ())

    def finish(self, recording: Path | None) -> Result:
        """End the scan. Paired water comes last, since the scan's own has precedence.

        If the data speak against paired water, the scan is done again from `recording` without it.
        """
        self.finishing = True
        paired = False
        if self._needs_paired_water:
            paired = any(isinstance(m, Acquisition) for m in self._plan.paired.get(Role.WATER, ()))
            try:
                self._push_paired(Role.WATER)
            except Exception as error:
                self.pipeline.stop(f"The paired water scan could not be used: {cause_of(error)}")
        result = self.pipeline.finish()
        if not (paired or self._plan.check_water) or result.spectrum is None:
            return result
        if misfit := water_misfit(result):
            if paired and recording and not result.errors:
                with suppress(InputError, OSError):
                    return self._without_paired_water(recording, misfit)
            notice = Notice(f"The water may be of another voxel, and the mM wrong: {misfit}.")
        elif not is_placed(result):
            notice = unplaced_notice(result, not paired, self._channels)
        else:
            return result
        return replace(result, notices=(notice, *result.notices))

    def _without_paired_water(self, recording: Path, misfit: str) -> Result:
        refusal = Notice(
            f"The earlier water scan was not used: {misfit}. If it is of this voxel after all, "
            "give it to `mrs-streamer replay --water`."
        )
        plan = self._plan._replace(paired={**self._plan.paired, Role.WATER: [refusal]})
        return self.reopened(recording, self.count, plan).finish(None)

    @property
    def _needs_paired_water(self) -> bool:
        # Later readouts that only look like water may be transients whose suppression failed.
        own_water = Role.WATER in self.roles or self.pipeline.first_role is Role.WATER
        return not (own_water or self.declared_reference)

    def _paired(self, role: Role) -> list[Message]:
        return [
            to_readout(each, self.scan) if isinstance(each, Acquisition) else each
            for each in self._plan.paired.get(role, ())
        ]

    def _push_paired(self, role: Role) -> None:
        for each in self._paired(role):
            self.pipeline.push(each)

    def reopened(self, recording: Path, count: int, plan: Plan | None = None) -> "Intake":
        """The scan after its first `count` acquisitions, in a new pipeline."""
        fresh = Intake(plan or self._plan)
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
        self._channels = len(readout.samples)
        # A noise measurement that was put in front of a scan still carries its own flag.
        last = bool(acquisition.flags & Flag.LAST_IN_MEASUREMENT) and readout.role is not Role.NOISE
        self.ended = last or (self.ended and readout.role is not None)
        if readout.role is None:
            self._refuse_imaging(acquisition)
            self._unflagged = readout
            self._unflagged_count += 1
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
        raise ImagingError.because(cause)

    @property
    def declared_reference(self) -> Role | None:
        """`NOISE` or `WATER` if the scan holds no more than that, and so serves a later one."""
        unflagged = None in self.roles
        if self.scan.water_suppressed is False if unflagged else Role.WATER in self.roles:
            return Role.WATER
        return Role.NOISE if Role.NOISE in self.roles and not unflagged else None

    def is_water_scan(self) -> bool:
        """Whether a scan that `looks_like_water` was meant to be, though no header says so."""
        return self.scan.water_suppressed is None and self._unflagged_count <= _MOST_WATER_SHOTS

    def looks_like_water(self) -> bool:
        """Whether water dwarfs all else in the latest unflagged readout."""
        readout, mhz = self._unflagged, self.scan.spectrometer_mhz
        if readout is None or damage(readout.samples):
            return False
        if grid_fault(readout.samples, readout.dwell_s, mhz):
            return False
        size = water_size.measure(readout.samples, readout.dwell_s, mhz)
        return size.dominance > water_size.WATER_ABOVE

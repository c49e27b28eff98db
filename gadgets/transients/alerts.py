"""Tell the operator of a fault while there is still time to put it right."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import Field

from gadgets.core.base import Gadget, Settings
from gadgets.core.messages import Message, Role, Severity, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.clipping import clipped_parts
from gadgets.dsp.measures import water_limit_ppm
from gadgets.dsp.noise import noise_variance
from gadgets.transients import checks, faults
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Alert, AlertKind
from gadgets.transients.sorting import water_size

_WINDOW = 6
"""Transients that are looked at together: enough to see a line in weak data, 12 s at TR 2 s."""
_NOISE_SETTLED = 66
"""By this transient the coil weights, and with them the noise, have stopped changing."""
_STRIDE = 3
"""Every third transient the last six are looked at, so one look in eight has only bad ones."""
_WATER_RUN = 8
"""Sequences that interleave references take fewer than this in a row."""
_SIGNAL_LOSS = 0.3
"""Breathing and pulsation change the signal by a few per cent; this much takes motion."""
_SETTLING = 2
"""Without dummy scans so many transients may be far larger than the steady state."""
_AFTERMATH = 32
"""Transients for which a lasting change goes on being rejected."""


class AlertSettings(Settings):
    linewidth_ppm: float = Field(0.1, gt=0, le=10)
    """Broader lines mean a poor shim. The default is the customary limit for the brain."""
    residual_water_percent: float = Field(5.0, gt=0, le=1000)
    """Suppression has failed if it leaves more than this of the water."""
    lipid_ratio: float = Field(1.0, gt=0, le=1e6)
    """The limit on the signal at 1.3 ppm, over the tallest metabolite peak."""
    spoilt_transients: int = Field(2, ge=1, le=65_536)
    """This many corrupted transients among the last nine mean motion."""
    jump_ppm: float = Field(0.04, gt=0, le=100)
    """A sudden, lasting step of the frequency that is larger means motion too."""
    edit_drift_hz: float = Field(10.0, gt=0, le=1e4)
    """The limit on the drift of an edited scan. GABA reads low from 15.5 Hz at 3 T (Tsai et al.,
    Sci Rep 2016;6:24564)."""


class RaiseAlerts(Gadget[AlertSettings]):
    """Watches shim, water suppression, motion, drift and lipid; says each fault once."""

    reads = ("transients",)

    def __init__(self, settings: AlertSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._said: set[tuple[AlertKind, Severity]] = set()
        self._raw: Transient | None = None
        self._recent: deque[Tracked] = deque(maxlen=_WINDOW)
        self._frequencies_hz: list[float] = []
        self._conditions: set[int] = set()
        self._naa: dict[int, tuple[float, int]] = {}
        """Of more than two edit states, the sum and the count of each one's heights of NAA."""
        self._corrupted: set[int] = set()
        self._explained_at = -_AFTERMATH
        self._widest_ppm = self._last_ppm = 0.0
        self._water_height = 0.0
        self._water_run = 0
        self._variance = 0.0

    def process(self, message: Message) -> Iterable[Message]:
        """Pass the message on, followed by any alert that it gives rise to."""
        yield message
        match message:
            case Transient(role=Role.SUPPRESSED):
                self._raw, self._water_run = message, 0
            case Transient(role=Role.WATER):
                yield from self._unsaid(self._hear_water(message))
            case Alert(kind=kind):  # `combine` has found a dead channel, which is said once.
                self._said.add((kind, Severity.WARN))
                self._explained_at = len(self._frequencies_hz)
            case Tracked():
                self._note(message)
                if self._raw and len(self._frequencies_hz) % _STRIDE == 0:
                    yield from self._unsaid(self._look(self._raw))

    def _unsaid(self, alerts: Iterable[Alert]) -> Iterator[Alert]:
        for alert in alerts:
            if not {(alert.kind, alert.severity), (alert.kind, Severity.WARN)} & self._said:
                self._said.add((alert.kind, alert.severity))
                yield alert

    def _note(self, tracked: Tracked) -> None:
        self._recent.append(tracked)
        self._frequencies_hz.append(tracked.frequency_hz)
        self._conditions.add(tracked.condition)
        if tracked.rejected:
            self._corrupted.add(tracked.index)

    @property
    def _edited(self) -> bool:
        return len(self._conditions) > 1 and not is_echo_series(self.scan)

    @property
    def _when(self) -> str:
        return f"at transient {self._recent[-1].index}" if self._recent else "at the start"

    def _hear_water(self, water: Transient) -> Iterator[Alert]:
        mhz = self.scan.spectrometer_mhz
        self._water_run += 1
        if self._water_run == 1:
            if clipped_parts(water.fid).any():
                text = f"Clipping {self._when}: the water overloads the receiver. Lower its gain."
                yield Alert(text, kind="clipping")
            height = water_size.measure(water.fid, water.dwell_s, mhz).water
            self._water_height = max(self._water_height, height)
            fid = water.fid[np.abs(water.fid[:, :32]).sum(axis=1).argmax()]
            variance = noise_variance(fid[None])
            width_ppm = faults.least_width_ppm(fid, water.dwell_s, mhz, variance, faults.WATER_BAND)
            limit_ppm = water_limit_ppm(self.settings.linewidth_ppm, mhz)
            yield from checks.shim(self._when, width_ppm, limit_ppm, mhz)
        # `sort` takes a sudden rise of the water for references, but those come at either end of
        # a scan or a few at a time; a paired water scan is older than the transients.
        to_come = (self.scan.expected_transients or 0) - len(self._frequencies_hz)
        follows = self._recent and water.time_s >= self._recent[-1].time_s
        if self._water_run == _WATER_RUN and follows and to_come > 2 * _WATER_RUN:
            yield Alert(
                f"Water suppression seems to have failed {self._when}: the next {_WATER_RUN} "
                "readouts hold so much water that they are taken for references.",
                kind="suppression",
            )

    def _look(self, raw: Transient) -> Iterator[Alert]:
        recent, mhz, limits = list(self._recent), self.scan.spectrometer_mhz, self.settings
        fids, when, index = np.array([each.fid for each in recent]), self._when, recent[-1].index
        if len(self._frequencies_hz) <= _NOISE_SETTLED:
            self._variance = noise_variance(fids[-1:])
        glance = faults.Glance(fids, raw.dwell_s, mhz, self._variance)
        if self._edited and len(self._conditions) > 2:
            for each, height in zip(recent, glance.naa_heights(), strict=True):
                total, count = self._naa.get(each.condition, (0.0, 0))
                self._naa[each.condition] = total + height, count + 1
        for condition in {each.condition for each in self._unedited(recent)}:
            rows = [row for row, each in enumerate(recent) if each.condition == condition]
            settled = [row for row in rows if recent[row].index >= _SETTLING]
            weak = glance.weak(rows, settled, _SIGNAL_LOSS)
            self._corrupted.update(recent[row].index for row in weak)
        water = raw, fids[-_STRIDE:].mean(axis=0), self._water_height, limits.residual_water_percent
        # Water and lipid leak into the measures that follow them.
        causes = (
            list(checks.suppression(when, self.scan, *water))
            or list(checks.lipid(when, glance.lipid_ratio(), limits.lipid_ratio))
            or list(self._lines(recent))
        )
        if any(cause.kind not in {kind for kind, _ in self._said} for cause in causes):
            self._explained_at = index
        yield from causes
        if index >= self._explained_at + _AFTERMATH:
            bounds = limits.spoilt_transients, limits.jump_ppm * mhz
            yield from checks.motion(when, index, self._corrupted, self._frequencies_hz, *bounds)
        if self._edited:
            yield from checks.drift(when, self._frequencies_hz, limits.edit_drift_hz)

    def _unedited(self, transients: list[Tracked]) -> list[Tracked]:
        """Editing may take NAA away; what is left is unsteady, and looks like one broad line."""
        tallest = sorted(self._naa, key=lambda state: -self._naa[state][0] / self._naa[state][1])
        states = tallest[: len(tallest) // 2] or [1]
        return [each for each in transients if not self._edited or each.condition in states]

    def _lines(self, recent: list[Tracked]) -> Iterator[Alert]:
        """The newest transients show a change sooner, and all of them show more in weak data."""
        dwell_s, mhz = recent[0].dwell_s, self.scan.spectrometer_mhz
        usable, width_ppm = [each.fid for each in self._unedited(recent)], 0.0
        # Never one alone: motion broadens a single transient as much as a lost shim does.
        for fids in (usable, usable[-2 if self._edited else -_STRIDE :]):
            if len(fids) > 1:
                mean, noise = np.mean(fids, axis=0), self._variance / len(fids)
                found = faults.least_width_ppm(mean, dwell_s, mhz, noise, faults.SINGLET_BAND)
                width_ppm = max(width_ppm, found)
        # The look before this one may already have held a part of the change.
        earlier_ppm = self._widest_ppm or np.inf
        yield from checks.shim(self._when, width_ppm, self.settings.linewidth_ppm, mhz, earlier_ppm)
        self._widest_ppm, self._last_ppm = max(self._widest_ppm, self._last_ppm), width_ppm

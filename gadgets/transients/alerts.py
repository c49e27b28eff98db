"""Tell the operator of a fault while there is still time to put it right."""

from collections import deque
from collections.abc import Iterable, Iterator
from statistics import median

import numpy as np
from pydantic import Field

from gadgets.brain.relaxation import nearest_table
from gadgets.core.axes import Complex
from gadgets.core.base import Gadget, Settings
from gadgets.core.messages import Message, Role, Severity, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.noise import noise_variance
from gadgets.transients import faults
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Alert, AlertKind
from gadgets.transients.sorting import water_size

_WINDOW = 6
_NOISE_SETTLED = 66
"""By this transient the coil weights, and with them the noise, have stopped changing."""
_STRIDE = 3
"""Every third transient the last six are looked at, so one look in eight has only bad ones."""
_WATER_OVER_NAA = 2200.0
"""Protons of 40 M water over those in the singlet of 12 mM NAA."""
_SURELY_FAILED = 0.25
"""Without a reference, a smaller estimate of the residual is only noted."""
_WATER_RUN = 8
_SIGNAL_LOSS = 0.3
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
    """This many spoilt transients among the last nine mean motion."""
    jump_ppm: float = Field(0.04, gt=0, le=100)
    """A sudden, lasting step of the frequency that is larger means motion too."""
    edit_drift_hz: float = Field(10.0, gt=0, le=1e4)
    """The limit on the drift of an edited scan. GABA reads low from 15.5 Hz at 3 T (Tsai et al.,
    Sci Rep 2016;6:24564)."""


class RaiseAlerts(Gadget[AlertSettings]):
    """Watches shim, water suppression, motion, drift and lipid; says each fault once."""

    def __init__(self, settings: AlertSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._said: set[tuple[AlertKind, Severity]] = set()
        self._raw: Transient | None = None
        self._recent: deque[Tracked] = deque(maxlen=_WINDOW)
        self._frequencies_hz: list[float] = []
        self._conditions: set[int] = set()
        self._spoilt: set[int] = set()
        self._explained_at = -_AFTERMATH
        self._widest_ppm = self._last_ppm = 0.0
        self._water_height = 0.0
        self._water_run = 0
        self._variance = 0.0

    def process(self, message: Message) -> Iterable[Message]:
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
            self._spoilt.add(tracked.index)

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
            height = water_size.measure(water.fid, water.dwell_s, mhz).water
            self._water_height = max(self._water_height, height)
            fid = water.fid[np.abs(water.fid[:, :32]).sum(axis=1).argmax()]
            variance = noise_variance(fid[None])
            yield from self._shim(
                faults.least_width_ppm(fid, water.dwell_s, mhz, variance, faults.WATER_BAND)
            )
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
        recent, mhz = list(self._recent), self.scan.spectrometer_mhz
        fids = np.array([each.fid for each in recent])
        if len(self._frequencies_hz) <= _NOISE_SETTLED:
            self._variance = noise_variance(fids[-1:])
        variance = self._variance
        glance = faults.Glance(fids, raw.dwell_s, mhz, variance)
        for condition in {each.condition for each in self._unedited(recent)}:
            rows = [row for row, each in enumerate(recent) if each.condition == condition]
            self._spoilt.update(recent[row].index for row in glance.weak(rows, _SIGNAL_LOSS))
        # Water and lipid leak into the measures that follow them.
        causes = (
            list(self._suppression(raw, fids[-_STRIDE:].mean(axis=0)))
            or list(self._lipid(glance.lipid_ratio()))
            or list(self._lines(recent, variance))
        )
        if any(cause.kind not in {kind for kind, _ in self._said} for cause in causes):
            self._explained_at = recent[-1].index
        yield from causes
        yield from self._motion(recent[-1].index)
        yield from self._drift()

    def _unedited(self, transients: list[Tracked]) -> list[Tracked]:
        """Editing may take NAA away; what is left is unsteady, and looks like one broad line."""
        return [each for each in transients if not self._edited or each.condition == 1]

    def _lines(self, recent: list[Tracked], variance: float) -> Iterator[Alert]:
        """The newest transients show a change sooner, and all of them show more in weak data."""
        dwell_s, mhz = recent[0].dwell_s, self.scan.spectrometer_mhz
        widths = [0.0]
        usable = [each.fid for each in self._unedited(recent)]
        # Never one alone: motion broadens a single transient as much as a lost shim does.
        for fids in (usable, usable[-2 if self._edited else -_STRIDE :]):
            if len(fids) > 1:
                mean, noise = np.mean(fids, axis=0), variance / len(fids)
                widths.append(
                    faults.least_width_ppm(mean, dwell_s, mhz, noise, faults.SINGLET_BAND)
                )
        # The look before this one may already have held a part of the change.
        yield from self._shim(max(widths), self._widest_ppm or np.inf)
        self._widest_ppm, self._last_ppm = max(self._widest_ppm, self._last_ppm), max(widths)

    def _shim(self, width_ppm: float, earlier_ppm: float = np.inf) -> Iterator[Alert]:
        mhz, limit_ppm = self.scan.spectrometer_mhz, self.settings.linewidth_ppm
        if width_ppm > limit_ppm:
            against = f"the limit is {limit_ppm * mhz:.0f} Hz"
        elif width_ppm > max(2 * earlier_ppm, 0.75 * limit_ppm):
            against = f"they were {earlier_ppm * mhz:.0f} Hz"
        else:
            return
        yield Alert(
            f"Poor shim {self._when}: lines are at least {width_ppm * mhz:.0f} Hz wide; {against}. "
            "Shim again.",
            kind="shim",
        )

    def _suppression(self, raw: Transient, mean: Complex) -> Iterator[Alert]:
        grid = raw.dwell_s, self.scan.spectrometer_mhz
        dominance = water_size.measure(mean[None], *grid).dominance
        if not water_size.SUPPRESSED_BELOW < dominance < np.inf:
            return
        if self._water_height:
            share = water_size.measure(raw.fid, *grid).water / self._water_height
        else:
            share = dominance / usual_water_over_naa(self.scan, raw.condition)
        if 100 * share <= self.settings.residual_water_percent:
            return
        sure = self._water_height > 0 or share > _SURELY_FAILED
        size = f"{share:.0%} of the reference" if self._water_height else f"roughly {share:.0%}"
        yield Alert(
            f"Water suppression {'has failed' if sure else 'is weak'} {self._when}: it leaves "
            f"{size}, {dominance:.0f} times the tallest metabolite peak. Adjust it and check the "
            "frequency.",
            Severity.WARN if sure else Severity.NOTE,
            kind="suppression",
        )

    def _lipid(self, ratio: float) -> Iterator[Alert]:
        if ratio > self.settings.lipid_ratio:
            yield Alert(
                f"Lipid {self._when}: the signal at 1.3 ppm is {ratio:.1f} times the tallest "
                "metabolite peak. Unless a lesion explains it, move the voxel from the scalp.",
                kind="lipid",
            )

    def _motion(self, index: int) -> Iterator[Alert]:
        if index < self._explained_at + _AFTERMATH:
            return
        spoilt = [each for each in range(index - 8, index + 1) if each in self._spoilt]
        # Another fault spoils transients too, and takes up to four more to show itself.
        if len(spoilt) >= self.settings.spoilt_transients and spoilt[0] <= index - 4:
            sign = f"{len(spoilt)} of the last {min(index + 1, 9)} transients are spoilt"
        elif abs(step_hz := lasting_step_hz(self._frequencies_hz[-9:])) > self._jump_limit_hz:
            sign = f"the frequency has jumped by {step_hz:+.0f} Hz"
        else:
            return
        yield Alert(f"Motion {self._when}: {sign}. Ask the subject to keep still.", kind="motion")

    @property
    def _jump_limit_hz(self) -> float:
        return self.settings.jump_ppm * self.scan.spectrometer_mhz

    def _drift(self) -> Iterator[Alert]:
        if not self._edited or len(self._frequencies_hz) < _WINDOW:
            return
        latest_hz = np.array(self._frequencies_hz[-4:]) - median(self._frequencies_hz[:3])
        if max(latest_hz.min(), -latest_hz.max()) > self.settings.edit_drift_hz:
            yield Alert(
                f"Drift {self._when}: the frequency has moved by {latest_hz.mean():+.0f} Hz, so "
                "the editing pulse is missing its target. Set the frequency again.",
                kind="drift",
            )


def lasting_step_hz(frequencies_hz: list[float]) -> float:
    """The step from the first three values to the last three, unless scatter explains it."""
    if len(frequencies_hz) < 6:
        return 0.0
    before, after = frequencies_hz[:3], frequencies_hz[-3:]
    step_hz = median(after) - median(before)
    scatter_hz = max(max(before) - min(before), max(after) - min(after))
    return step_hz if abs(step_hz) > 3 * scatter_hz else 0.0


def usual_water_over_naa(scan: ScanInfo, condition: int) -> float:
    """The ratio of the two signals in a healthy brain, at the echo time of this condition."""
    table, times_s = nearest_table(scan.spectrometer_mhz), scan.echo_times_s or (0.0,)
    te_ms = 1e3 * times_s[min(condition, len(times_s) - 1)]
    rate_per_ms = 1 / table.water_t2_ms.grey - 1 / table.metabolites["NAA"][2]
    return float(_WATER_OVER_NAA * np.exp(-te_ms * rate_per_ms))

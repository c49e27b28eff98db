"""Registration of each transient as it arrives, against the mean of those before it."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from gadgets.dsp.axes import Complex, Real
from gadgets.dsp.excerpt import Excerpt, phasors
from gadgets.dsp.matching import (
    autocorrelation,
    corrupted,
    match,
    median,
    power_shift_hz,
    robust_sd,
    symptoms,
    wiener_gain,
)
from gadgets.dsp.noise import noise_variance

_SMALL_SHIFT_HZ = 4.0
"""After a larger step the band is cut out again, because other signal has moved into it."""
_MIN_HISTORY = 5


@dataclass(frozen=True)
class Offset:
    frequency_hz: float = 0.0
    phase_rad: float = 0.0
    rejected: bool = False


@dataclass
class _Template:
    total: Complex
    count: int = 1
    history: deque[Real] = field(default_factory=lambda: deque(maxlen=32))


def noise_unit(variance: float, fids: Complex) -> float:
    """What to divide by for noise of variance 1; bounded so that single precision holds."""
    return max(np.sqrt(variance), 1e-5 * float(np.abs(fids[..., :256]).max()))


class Tracker:
    """Follows the frequency and phase of one stream of FIDs, with a template for each condition."""

    def __init__(self, excerpt: Excerpt, dwell_s: float, reach_hz: float, reject: bool) -> None:
        self._excerpt = excerpt
        self._dwell_s = dwell_s
        self._reach_hz = reach_hz
        self._reject = reject
        self._templates: dict[int, _Template] = {}
        self._unit = 0.0
        self._expected_hz = 0.0
        self._lags: Complex = np.zeros(len(excerpt.bins), complex)

    def track(self, fid: Complex, condition: int) -> Offset:
        """The offset of this FID from the start of the scan."""
        self._unit = self._unit or noise_unit(noise_variance(fid[None]), fid)
        if condition not in self._templates:
            return self._begin(fid, condition)
        template = self._templates[condition]
        mean = template.total / template.count
        gain = wiener_gain(mean, 1 / template.count)
        frequency_hz = self._expected_hz
        for reach_hz in (self._reach_hz, _SMALL_SHIFT_HZ):
            short, lipid = self._cut(fid, frequency_hz)
            found = match(short, gain * mean, self._excerpt.dwell_s, reach_hz)
            frequency_hz += found.frequency_hz[0]
            if abs(found.frequency_hz[0]) < _SMALL_SHIFT_HZ:
                break
        rejected = self._reject and _stands_out(
            symptoms(found.aligned, mean, gain, lipid), template
        )
        if not rejected:
            template.total += found.aligned[0]
            template.count += 1
            self._expected_hz += 0.3 * (frequency_hz - self._expected_hz)
        return Offset(float(frequency_hz), float(found.phase_rad[0]), rejected)

    def _begin(self, fid: Complex, condition: int) -> Offset:
        """Start a template at the frequency of the others, whose lines have other phases."""
        frequency_hz = self._expected_hz
        if self._templates:
            lags = autocorrelation(self._cut(fid, frequency_hz)[0])
            frequency_hz += power_shift_hz(lags, self._lags, self._excerpt.dwell_s, self._reach_hz)[
                0
            ]
            self._expected_hz += 0.3 * (frequency_hz - self._expected_hz)
        short = self._cut(fid, frequency_hz)[0][0]
        self._templates[condition] = _Template(short)
        self._lags += autocorrelation(short)
        return Offset(float(frequency_hz))

    def _cut(self, fid: Complex, frequency_hz: float) -> tuple[Complex, Real]:
        excerpt = self._excerpt
        shift = phasors(frequency_hz, 0.0, excerpt.points, self._dwell_s)
        spectrum = excerpt.spectra(fid[None, : excerpt.points] * shift / np.float32(self._unit))
        return excerpt.fids(excerpt.cleaned(spectrum)), excerpt.lipid(spectrum)


def _stands_out(signs: Real, template: _Template) -> bool:
    """Judge by the recent transients, rejected ones too, so that a lasting change is accepted."""
    history = np.array(template.history)
    template.history.append(signs[0])
    if len(history) < _MIN_HISTORY:
        return False
    usual = median(history)
    return bool(corrupted(signs - usual, robust_sd(history - usual), usual)[0])

"""Registration of each transient as it arrives, against the mean of those before it."""

from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.dsp.band_signal import Subband, phasors
from gadgets.dsp.matching import (
    autocorrelation,
    corrupted,
    match,
    median,
    power_shift_hz,
    robust_sd,
    symptoms,
    too_alike_to_matter,
    wiener_gain,
)
from gadgets.dsp.noise import noise_variance

_SMALL_SHIFT_HZ = 4.0
"""After a larger step the band is cut out again, because other signal has moved into it."""
_MIN_HISTORY = 5
"""Fewer transients give no median and spread to judge another by."""
_FOLLOWING = 0.3
"""How far the centre of the search moves towards each new offset."""


@dataclass(frozen=True)
class Offset:
    frequency_hz: float = 0.0
    phase_rad: float = 0.0
    rejected: bool = False


class _Template:
    """The sum of one condition's aligned short FIDs, and the symptoms of the latest."""

    def __init__(self, first: Complex) -> None:
        self.total = first
        self.count = 1
        self.gain = wiener_gain(first, 1.0)
        self._history = np.zeros((32, 3))
        self._judged = 0
        self._usual: Real = np.zeros(3)

    def add(self, aligned: Complex) -> None:
        self.total += aligned
        self.count += 1
        if self.count < 16 or self.count % 16 == 0:
            self.gain = wiener_gain(self.total / self.count, 1 / self.count)

    def stands_out(self, signs: Real) -> bool:
        """Judge by recent transients, rejected ones too, so that a lasting change is accepted."""
        history, verdict = self._history[: self._judged], False
        if len(history) >= _MIN_HISTORY and not too_alike_to_matter(signs[0], self._usual):
            self._usual = usual = median(history)
            verdict = bool(corrupted(signs - usual, robust_sd(history - usual), usual)[0])
        self._history[self._judged % len(self._history)] = signs[0]
        self._judged += 1
        return verdict


def noise_unit(variance: float, fids: Complex) -> float:
    """What to divide by for noise of variance 1; bounded so that single precision holds."""
    return max(np.sqrt(variance), 1e-5 * float(np.abs(fids[..., :256]).max()))


class Tracker:
    """Follows the frequency and phase of one stream of FIDs, with a template for each condition."""

    def __init__(self, subband: Subband, dwell_s: float, reach_hz: float, reject: bool) -> None:
        self._subband = subband
        self._dwell_s = dwell_s
        self._reach_hz = reach_hz
        self._reject = reject
        self._templates: dict[int, _Template] = {}
        self._unit = 0.0
        self._expected_hz = 0.0
        self._lags: Complex = np.zeros(1, complex)

    def track(self, fid: Complex, condition: int) -> Offset:
        """The offset of this FID from the start of the scan."""
        self._unit = self._unit or noise_unit(noise_variance(fid[None]), fid)
        if condition not in self._templates:
            return self._begin(fid, condition)
        template, dwell_s = self._templates[condition], self._subband.dwell_s
        frequency_hz = self._expected_hz
        for _ in range(2):
            short, lipid = self._cut(fid, frequency_hz)
            mean = template.total / template.count
            step_hz, phase_rad = match(short, template.gain * mean, dwell_s, self._reach_hz)
            frequency_hz += float(step_hz[0])
            if abs(step_hz[0]) < _SMALL_SHIFT_HZ:
                break
        aligned = short * phasors(step_hz[0], phase_rad[0], len(mean), dwell_s)
        rejected = self._reject and template.stands_out(
            symptoms(aligned, mean, template.gain, lipid)
        )
        if not rejected:
            template.add(aligned[0])
            self._expected_hz += _FOLLOWING * (frequency_hz - self._expected_hz)
        return Offset(frequency_hz, float(phase_rad[0]), rejected)

    def _begin(self, fid: Complex, condition: int) -> Offset:
        """Start a template at the frequency of the others, whose lines have other phases."""
        frequency_hz = self._expected_hz
        if self._templates:
            lags = autocorrelation(self._cut(fid, frequency_hz)[0])
            (step_hz,) = power_shift_hz(lags, self._lags, self._subband.dwell_s, self._reach_hz)
            frequency_hz += step_hz
            self._expected_hz += _FOLLOWING * (frequency_hz - self._expected_hz)
        short = self._cut(fid, frequency_hz)[0][0]
        self._templates[condition] = _Template(short)
        self._lags = self._lags + autocorrelation(short)
        return Offset(float(frequency_hz))

    def _cut(self, fid: Complex, frequency_hz: float) -> tuple[Complex, Real]:
        subband = self._subband
        shift = phasors(frequency_hz, 0.0, subband.points, self._dwell_s)
        spectrum = subband.spectra(fid[None, : subband.points] * shift * np.float32(1 / self._unit))
        return subband.fids(subband.cleaned(spectrum) * subband.trusted), subband.lipid(spectrum)

"""What moves slowly during a scan, told from the scatter between transients."""

import numpy as np
from numpy.typing import ArrayLike

from gadgets.core.axes import Complex, Real, ppm_axis, time_axis_s, transform, within
from gadgets.dsp.matching import median, power

_SINGLET_BAND = (1.85, 3.45)
"""Holds NAA, creatine and choline, clear of lipid and of the echoes of water."""
_PEAK_PPM = 0.045
"""Half the stretch that is taken as one peak; creatine and choline stay apart."""
_CHANCE_SD = 4.0
"""Among a handful of peaks, chance exceeds this in one scan of a few thousand."""


def trend(values: Real) -> Real:
    """The slow course of a series: a straight line, or a running median of nine values.

    The median is taken only if it fits better by the Bayesian information criterion, as after a
    jump or when a drift turns back. It passes through some of the values, so it counts as a
    parameter for every five.
    """
    count = len(values)
    place = np.linspace(-1, 1, count)
    line = values.mean() + place * (place @ values) / (place @ place)
    if count < 16:
        return line
    starts = np.clip(np.arange(count) - 4, 0, count - 9)
    curve = median(values[starts + np.arange(9)[:, None]])
    gain = np.sum((values - line) ** 2) / (np.sum((values - curve) ** 2) + 1e-12)
    return curve if gain > count**0.2 else line


def drift_range_hz(frequencies_hz: ArrayLike) -> float:
    """The range of the frequency's `trend`, without the scatter from one transient to the next."""
    values = np.asarray(frequencies_hz, float)
    return float(np.ptp(trend(values))) if len(values) > 1 else 0.0


def peak_change(fids: Complex, dwell_s: float, mhz: float) -> tuple[float | None, float]:
    """The largest sure change from the first of these aligned FIDs to the last, and its place.

    It is that of a peak at some ppm against the rest, or with None that of all together, as a part
    of the mean; 0 if there is none. A line is fitted through each transient's share of the peak,
    and judged by the scatter about it. Changes of frequency, phase and linewidth do not count.
    """
    points = fids.shape[1]
    time_ppm = time_axis_s(points, dwell_s) * mhz
    # The soft start takes away lipid and the wings of water; the decay is that of a usual line.
    window = -np.expm1(-((time_ppm / 1.5) ** 2)) * np.exp(-0.1 * time_ppm)
    ppm = ppm_axis(points, dwell_s, mhz)
    inside = within(ppm, _SINGLET_BAND)
    if inside.sum() < 16:
        return None, 0.0
    mean = fids.mean(axis=0) * window
    shapes = transform(mean * (time_ppm / 10) ** np.arange(3)[:, None])[:, inside]
    spectra, ppm = transform(fids * window.astype(np.float32))[:, inside], ppm[inside]
    weights = (np.abs(ppm - ppm[:, None]) <= _PEAK_PPM).astype(float)
    energy = weights @ power(shapes[0])
    tops = (energy >= np.roll(energy, 1)) & (energy >= np.roll(energy, -1))
    tops &= energy > 0.1 * energy.max()
    if not tops.any():
        return None, 0.0
    amounts = np.linalg.lstsq(shapes.T, spectra.T)[0].T
    shares = ((spectra - amounts @ shapes) * shapes[0].conj()).real @ weights[tops].T / energy[tops]
    changes = _sure_slopes(np.column_stack([amounts[:, 0].real, shares]))
    worst = int(np.abs(changes).argmax())
    return (float(ppm[tops][worst - 1]) if worst else None), float(changes[worst])


def _sure_slopes(values: Real) -> Real:
    """The rise of each column from end to end; 0 where Student's t leaves it to chance."""
    place, freedom = np.linspace(-0.5, 0.5, len(values)), len(values) - 2
    slopes = place @ values / (place @ place)
    scatter = np.sum((values - values.mean(axis=0) - place[:, None] * slopes) ** 2, axis=0)
    limit = freedom * np.expm1(_CHANCE_SD**2 / (freedom - 0.5))
    return slopes * (slopes**2 * (place @ place) > limit * scatter / freedom)

"""From a measured water FID to W(t), the decay that the field and eddy currents give every line.

An et al. (Magn Reson Med 2014;72:903) divide the water by exp(-t / T2). Real water needs more
care: that division blows up noise, sidebands, metabolites and long-lived fluid in the tail.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gadgets.core.axes import Complex, Real, time_axis_s
from gadgets.dsp.measures import water_peak
from gadgets.dsp.peaks import narrow_peaks, on_centre
from gadgets.dsp.splines import cubic_splines

SETTLING_POINTS = 3
"""A receiver's filter lowers the first sample and rings on the next."""

_FIRST_KNOT_S = 0.004
"""Close enough to follow eddy currents, too far apart for metabolites (see `_splines`)."""
_KNOT_GROWTH = 0.08
"""The knot spacing grows by this part of the time, to average more noise in the tail."""
_CSF_T2S = 4.0
"""After four T2, a fiftieth of the water in CSF outweighs all the water in tissue."""
_TRUSTED_T2S = 7.0
"""After seven T2 a thousandth of the tissue's water is left, so no more is read."""
_TRUSTED_SIGMAS = 8.0
"""The water counts as measured while it stands this many standard errors above zero."""
_LARGEST = 1.05
"""Dephasing cannot raise |W| above 1; the rest is room for noise."""
_START_TOLERANCE = 0.25
"""A smoothed water that starts further from its own amplitude is no single decay."""
_FEWEST_POINTS = 24
"""Fewer samples hardly determine a cubic spline once the first have settled."""


class WaterDecay(NamedTuple):
    decay: Complex
    t2_s: float
    """The T2 that was divided out: the given one, or longer if the water outlives it."""
    trusted_s: float
    """Up to here `decay` is measured; later it is continued."""


def water_decay(
    water: Complex, dwell_s: float, mhz: float, amplitude: float, t2_s: float
) -> WaterDecay | None:
    """W(t) of a water FID that starts at `amplitude`; None if it holds no usable line."""
    peak = water_peak(water, dwell_s, mhz)
    if peak is None or not amplitude > 0:
        return None
    time_s = time_axis_s(len(water), dwell_s)
    water = on_centre(water / amplitude, dwell_s, mhz, peak)
    t2_s = max(t2_s, _shortest_t2_s(np.abs(water), dwell_s))
    # The very end of a FID may hold its own start, wrapped round by the scanner's filter.
    span = min(64 * round(_TRUSTED_T2S * t2_s / dwell_s / 64), len(water) * 9 // 10)
    if span < _FEWEST_POINTS:
        return None
    smooth, error = _smoothed(water[:span], dwell_s)
    clear = np.flatnonzero(np.abs(smooth) > _TRUSTED_SIGMAS * error)
    starts_well = abs(abs(smooth[0]) - 1) < _START_TOLERANCE and error[0] < _START_TOLERANCE / 10
    if not starts_well or len(clear) < _FEWEST_POINTS:
        return None
    end = clear[-1] + 1
    measured = smooth[:end] * np.exp(time_s[:end] / t2_s)
    measured /= np.maximum(np.abs(measured) / _ceiling(measured, _CSF_T2S * t2_s / dwell_s), 1)
    return WaterDecay(_continued(measured, len(water)), t2_s, float(time_s[end - 1]))


def centred(decay: Complex, ideal_singlet: Real, dwell_s: float, mhz: float) -> Complex:
    """`decay` without the offset and phase that referencing finds in a singlet of that shape.

    They are already out of a referenced spectrum, and must not be taken out a second time.
    """
    peak = narrow_peaks(decay * ideal_singlet, dwell_s, mhz).tallest()
    return on_centre(decay, dwell_s, mhz, peak) if peak else decay


def _shortest_t2_s(size: Real, dwell_s: float) -> float:
    """Dephasing only takes signal away, so the water cannot relax faster than it decays."""
    # Means over a knot spacing smooth out the ripple of lipid and sidebands.
    block = max(round(_FIRST_KNOT_S / dwell_s), 2 * SETTLING_POINTS)
    size = size[: len(size) // block * block].reshape(-1, block).mean(axis=1)[1:]
    time_s = dwell_s * (block * np.arange(1, len(size) + 1) + (block - 1) / 2)
    strong = np.minimum.accumulate(size) > 0.1
    telling = strong & (size < 0.9)
    if not telling.any():
        return 20 * float(time_s[strong].max(initial=0))
    return float(np.max(time_s[telling] / -np.log(size[telling])))


def _smoothed(water: Complex, dwell_s: float) -> tuple[Complex, Real]:
    """A least-squares cubic spline, and its standard error."""
    splines, solver, spacing = _splines(len(water), dwell_s)
    # Weights of 1, 2, 1 cancel the ringing that follows, which alternates in sign.
    samples = np.convolve(water[SETTLING_POINTS:], [0.25, 0.5, 0.25], "valid")
    smooth = (splines @ (solver @ samples.view(float).reshape(-1, 2))).view(complex)[:, 0]
    late = slice(len(water) // 2, None)
    return smooth, np.sqrt(np.mean(np.abs(water[late] - smooth[late]) ** 2) / spacing)


@lru_cache(maxsize=4)
def _splines(points: int, dwell_s: float) -> tuple[Real, Real, Real]:
    """B-splines, the map from settled samples to their weights, and the knot spacing in samples.

    The knots are close at first, to follow eddy currents, and then ever further apart. Even the
    first are too far apart to follow metabolites, lipid or gradient sidebands.
    """
    first = max(_FIRST_KNOT_S / dwell_s, 2.0 * SETTLING_POINTS)
    spacing = first + _KNOT_GROWTH * np.arange(points)
    position = np.log(spacing / first) / _KNOT_GROWTH
    intervals = max(round(position[-1]), 1)
    splines = cubic_splines(position * intervals / position[-1] + 1, intervals + 3)
    used = splines[SETTLING_POINTS + 1 : -1]
    return splines, np.linalg.inv(used.T @ used) @ used.T, spacing


def _ceiling(measured: Complex, csf_from: float) -> Real:
    """Dephasing is at most 1 and ends at least as 1 / t; a tail that grows is long-lived fluid."""
    ceiling = np.full(len(measured), _LARGEST)
    start = round(csf_from)
    if start < len(measured):
        level = min(np.abs(measured[start * 3 // 4 : start]).max(), _LARGEST)
        ceiling[start:] = level * start / np.arange(start, len(measured))
    return ceiling


def _continued(measured: Complex, points: int) -> Complex:
    """Let the decay go on as in its second half, but no slower than it has been overall."""
    half = len(measured) // 2
    late = measured[half:]
    energies = [np.mean(np.abs(part) ** 2) for part in np.array_split(late, 2)]
    overall = -np.log(np.abs(measured[-1])) / len(measured)
    rate = max(np.log(energies[0] / energies[1]) / len(late), overall, 0)
    turn = np.angle(np.vdot(late[:-1], late[1:]))
    steps = np.arange(1, points - len(measured) + 1)
    return np.concatenate([measured, measured[-1] * np.exp((1j * turn - rate) * steps)])

"""Sidebands of the residual water, which a vibrating gradient coil causes.

A small swing of phase p(t) turns water w into w (1 + i p), with twin lines on either side of it
(Clayton et al., J Magn Reson 2001;153:203). Downfield no metabolite hides them.
"""

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real, within
from gadgets.dsp.measures import METABOLITE_BAND_PPM, water_peak
from gadgets.dsp.peaks import Peaks, narrow_peaks, on_centre
from gadgets.spectrum.hsvd import band_signal

_DOWNFIELD_PPM = (5.5, 9.1)
"""The mirror image of the metabolites' range, beyond the foot of the water."""
_OWN_LINE_PPM, _NEAREST_PPM = 0.3, 0.5
"""Distances from the water. Between them, its own line gives way to sidebands."""
_FAINT = 0.02
"""Where the water has decayed to this part, its phase is no longer read."""
_HARMFUL = 0.12
"""Of the tallest metabolite line. The amide proton of NAA, at 7.8 ppm, stays under half of it."""
_DEEPEST = 0.1
"""A sideband is at most this part of its water line."""


def downfield_lines(fid: Complex, dwell_s: float, mhz: float, variance: float) -> Peaks | None:
    """The narrow lines of a FID without water, if one of them lies downfield."""
    peaks = narrow_peaks(fid, dwell_s, mhz, variance, sigmas=3.5)
    return peaks if peaks.tallest(_DOWNFIELD_PPM) else None


def reference_has(
    lines: Peaks, water: Complex, reference: Complex, dwell_s: float, mhz: float
) -> bool:
    """Whether the tallest downfield line stands beside the `reference` as it does beside `water`.

    This spares most scans the slower `vibration_rad`, as their line is the amide proton of NAA.
    """
    around = narrow_peaks(reference, dwell_s, mhz)
    line, parent = lines.tallest(_DOWNFIELD_PPM), narrow_peaks(water, dwell_s, mhz).tallest()
    if not (line and parent and (top := around.tallest())):
        return False
    depth = abs(around.at(np.array([top.ppm + line.ppm - parent.ppm]))[0]) / top.size
    return bool(depth > line.size / parent.size / 2)


def vibration_rad(water: Complex, dwell_s: float, mhz: float, variance: float) -> Real:
    """p(t) of an unsuppressed water FID, read from its downfield side alone."""
    if not (peak := water_peak(water, dwell_s, mhz)):
        return np.zeros(len(water))
    water, own_hz = on_centre(water, dwell_s, mhz, peak), _OWN_LINE_PPM * mhz
    line = band_signal(water[None], dwell_s, (-own_hz, own_hz), 0.8 * mhz, variance, 16)[0][0]
    floor = _FAINT * np.abs(water).max()
    swing = (water - line) * line.conj() / (np.abs(line) ** 2 + floor**2)
    ppm = np.fft.fftfreq(2 * len(water), dwell_s) / mhz
    downfield = np.interp(ppm, (_OWN_LINE_PPM, _NEAREST_PPM), (0, 1))
    return 2 * np.fft.ifft(np.fft.fft(swing, len(ppm)) * downfield)[: len(water)].imag


def explains(sidebands: Complex, fid: Complex, dwell_s: float, mhz: float, variance: float) -> bool:
    """Whether the downfield lines of `fid` hold these sidebands, at their size and beyond chance.

    They need not: the reference may have been acquired with other gradients.
    """
    expected, found = (narrow_peaks(each, dwell_s, mhz, variance) for each in (sidebands, fid))
    downfield = within(found.axis_ppm, _DOWNFIELD_PPM)
    model, data = expected.spectrum[downfield], found.spectrum[downfield]
    if np.abs(model).max() <= 3 * found.noise:
        return False
    return bool(abs(np.vdot(model, data) / np.vdot(model, model) - 1) < 0.4)


def twin_ppm(lines: Peaks, water: Complex, dwell_s: float, mhz: float) -> float | None:
    """Where a large downfield line has a twin among the metabolites, mirrored about `water`."""
    line, tallest = lines.tallest(_DOWNFIELD_PPM), lines.tallest(METABOLITE_BAND_PPM)
    ripple = np.quantile(np.abs(lines.spectrum[within(lines.axis_ppm, _DOWNFIELD_PPM)]), 0.75)
    if not (line and tallest) or line.size < max(_HARMFUL * tallest.size, 4 * ripple):
        return None
    parent = narrow_peaks(water, dwell_s, mhz).tallest((CENTRE_PPM - 0.3, CENTRE_PPM + 0.5))
    if parent is None or line.size > _DEEPEST * parent.size:
        return None
    ppm = 2 * parent.ppm - line.ppm
    return ppm if abs(lines.at(np.array([ppm]))[0]) > line.size / 2 else None

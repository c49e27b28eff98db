"""Filters that undo a lineshape W(t), and what they leave of an infinitely narrow line.

Equation numbers are those of An et al., Magn Reson Med 2014;72:903.
"""

from typing import NamedTuple

import numpy as np

from gadgets.core.axes import Complex, Real, ppm_axis, time_axis_s, transform, voigt_decay
from gadgets.dsp.peaks import half_height_width

MAIN_PEAK_PPM = 0.04
"""Half of the range that holds the main peak of a PSF (Eq. 7)."""

LARGEST_GAIN = 1000.0
"""Division by W(t) stops here, so that a zero of the water cannot make the result infinite."""

_PSF_SHOWN_PPM = 0.2
"""Half of the range of the PSF that is reported: five times that of its main peak."""
_PSF_SHOWN_POINTS = 101
"""Enough for a plot, and odd so that one point lies on the peak."""
_AREA_PPM = 0.15
"""Half of the range that is summed for a line's area; choline lies 0.18 ppm from creatine."""
_TOLERATED_LEAKAGE = 0.025
"""Our choice of the leakage ratio (Eq. 7) below which widening is not worth it."""
_WIDENINGS = (1.0, 1.15, 1.3, 1.5)
"""The factors on the Gaussian width that are tried in turn; each costs resolution."""
_LAMBDAS = np.logspace(-4, 0, 41)
"""From next to no regularisation up to |W(0)| = 1, in ten steps a decade."""


class PointSpread(NamedTuple):
    frequency_hz: Real
    value: Real
    """Around the main peak, which has a height of 1."""
    width_hz: float
    leakage_ratio: float


class LCurve(NamedTuple):
    """Noise against lost correction, for each Tikhonov parameter."""

    lambdas: Real
    residual: Real
    """What regularisation changes in the deconvolved water, over the norm of that water."""
    noise: Real
    """RMS gain of the noise."""
    corner: int


def wiener_gain(decay: Complex, signal_power: Real, noise_variance: float) -> Complex:
    """W* S / (|W|^2 S + sigma^2), the factor of Eq. 1, scaled to keep the area of every line.

    Unscaled, it would shrink a weak spectrum against its water reference.
    """
    if not signal_power[0] > 0:
        return np.exp(-1j * np.angle(decay))
    regulariser = np.maximum(noise_variance, signal_power / (2 * LARGEST_GAIN) ** 2)
    denominator = np.abs(decay) ** 2 * signal_power + regulariser
    gain = decay.conj() * signal_power / np.maximum(denominator, np.finfo(float).tiny)
    return gain / (gain[0] * decay[0]).real


def quality_gain(decay: Complex) -> Complex:
    """1 / W, the QUALITY of de Graaf et al., Magn Reson Med 1990;13:343."""
    return np.exp(-1j * np.angle(decay)) / np.maximum(np.abs(decay), 1 / LARGEST_GAIN)


def tikhonov_gain(decay: Complex, regularisation: float) -> Complex:
    """1 / (|W| + lambda), with the phase of W undone (Zhang et al., Magn Reson Med 2011;66:307)."""
    return np.exp(-1j * np.angle(decay)) / (np.abs(decay) + regularisation)


def l_curve(decay: Complex, ideal_water: Real) -> LCurve:
    """The L-curve of Zhang 2011, Fig. 3d, for a water line that decays as `ideal_water`.

    The corner is the point nearest to the origin when both axes are scaled to the curve.
    """
    gains = 1 / (np.abs(decay) + _LAMBDAS[:, None])
    power = gains * gains
    noise = np.sqrt(power.mean(axis=1))
    residual = _LAMBDAS * np.sqrt(power @ ideal_water**2) / np.linalg.norm(ideal_water)
    distance = np.hypot(*((axis - axis.min()) / np.ptp(axis) for axis in (residual, noise)))
    return LCurve(_LAMBDAS, residual, noise, int(np.argmin(distance)))


def line_amplitude(fid: Complex, dwell_s: float, mhz: float, ppm: float) -> float:
    """The first point of one line's FID: twice the line's area, as in Eq. 4."""
    near = np.abs(ppm_axis(len(fid), dwell_s, mhz) - ppm) <= _AREA_PPM
    return 2 * float(np.abs(transform(fid)[near].sum())) / len(fid)


def quiet_gaussian_hz(distortion: Real, dwell_s: float, mhz: float, least_hz: float) -> float:
    """The Gaussian width, from `least_hz` up, that just stills the ringing of a filter.

    A filter rings where the water passes near zero. Widening stops when it no longer helps.
    """
    time_s = time_axis_s(len(distortion), dwell_s)
    best_hz, least_leakage = least_hz, np.inf
    for width_hz in least_hz * np.array(_WIDENINGS):
        apodised = distortion * voigt_decay(time_s, gaussian_hz=width_hz)
        leakage = point_spread(apodised, dwell_s, mhz).leakage_ratio
        if leakage >= least_leakage:
            break
        best_hz, least_leakage = float(width_hz), leakage
        if leakage <= _TOLERATED_LEAKAGE:
            break
    return best_hz


def point_spread(distortion: Real, dwell_s: float, mhz: float) -> PointSpread:
    """The PSF (Eq. 6) as an absorption line, with its width and leakage ratio (Eq. 7)."""
    # The real part of a real function's transform is even, so one half of it is enough.
    points = 2 * len(distortion)
    hz = np.fft.rfftfreq(points, dwell_s)
    psf = np.fft.rfft(distortion, points).real - distortion[0] / 2
    psf /= psf[0]
    area = np.cumsum(np.abs(psf)) - np.abs(psf) / 2 - 0.5
    main = np.interp(MAIN_PEAK_PPM * mhz, hz, area)
    width = half_height_width(np.concatenate([psf[:0:-1], psf]), len(psf) - 1)
    shown_hz = np.linspace(-1, 1, _PSF_SHOWN_POINTS) * _PSF_SHOWN_PPM * mhz
    return PointSpread(
        shown_hz.round(3),
        np.interp(np.abs(shown_hz), hz, psf).round(4),
        width * hz[1] if width else np.nan,
        float(area[-1] / main - 1),
    )

"""Axes and the one sense of rotation used inside: ppm = 4.65 + f / MHz under NumPy's FFT."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complexfloating]
Real = NDArray[np.floating]
Indices = NDArray[np.intp]
Band = tuple[float, float]
"""A chemical-shift range in ppm, low end first."""

CENTRE_PPM = 4.65
"""The chemical shift at zero frequency: water at body temperature."""


def time_axis_s(points: int, dwell_s: float) -> Real:
    """Sampling times, with the first sample on the echo top."""
    return np.arange(points) * dwell_s


def frequency_axis_hz(points: int, dwell_s: float) -> Real:
    """The ascending axis of `transform`."""
    return np.fft.fftshift(np.fft.fftfreq(points, dwell_s))


def ppm_axis(points: int, dwell_s: float, spectrometer_mhz: float) -> Real:
    """The ascending axis of `transform`, as chemical shift."""
    return CENTRE_PPM + frequency_axis_hz(points, dwell_s) / spectrometer_mhz


def within(ppm: Real, band: Band) -> NDArray[np.bool_]:
    """Mask of the axis points inside `band`."""
    return (ppm >= band[0]) & (ppm <= band[1])


def transform(fid: Complex, points: int | None = None) -> Complex:
    """Spectrum along the last axis, ascending in frequency and zero-filled to `points`.

    The first sample counts half, as in the trapezoid rule; otherwise it lifts the baseline.
    """
    spectrum = np.fft.fft(fid, points) - 0.5 * fid[..., :1]
    return np.fft.fftshift(spectrum, axes=-1)


def shifted(fid: Complex, dwell_s: float, offset_hz: float, phase_rad: float = 0.0) -> Complex:
    """Raise every resonance by `offset_hz` and turn it by `phase_rad`."""
    time_s = time_axis_s(fid.shape[-1], dwell_s)
    return fid * np.exp(1j * (2 * np.pi * offset_hz * time_s + phase_rad))


def voigt_decay(time_s: Real, lorentzian_hz: float = 0.0, gaussian_hz: float = 0.0) -> Real:
    """exp(-pi L t - (pi G t)^2 / (4 ln 2)), for full widths at half maximum L and G."""
    gaussian = (np.pi * gaussian_hz * time_s) ** 2 / (4 * np.log(2))
    return np.exp(-np.pi * lorentzian_hz * time_s - gaussian)

"""Measure one line of a noiseless FID, whatever its width and whatever lies beside it."""

from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, ppm_axis, time_axis_s, transform

_WINDOW_PPM = 0.15
"""Holds a broad singlet, and little of its neighbours."""
_TRIAL_WIDTHS_HZ = np.array([0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
"""From an undamped line to a poor shim, in factors of two."""


@dataclass(frozen=True)
class Singlet:
    """A Voigt line."""

    amplitude: complex
    """Its value at t = 0."""
    ppm: float
    width_hz: float
    misfit: float
    """The residual over the line's own size, within the window."""
    fid: Complex


def fit_singlet(
    fid: Complex, dwell_s: float, mhz: float, near_ppm: float, search_ppm: float = 0.05
) -> Singlet | None:
    """The line within `search_ppm` of `near_ppm`; None if the fit finds no such line.

    Gauss-Newton on A exp(p t + q t^2) over a narrow window of the spectrum, where a parabola
    takes up the tails of other lines. Model and data are tapered alike, so that those
    tails do not ripple.
    """
    time_s, points = time_axis_s(len(fid), dwell_s), 2 * len(fid)
    ppm, taper = ppm_axis(points, dwell_s, mhz), np.hanning(points)[len(fid) :]
    window = np.abs(ppm - near_ppm) < _WINDOW_PPM + search_ppm
    near = np.abs(ppm - near_ppm) < search_ppm
    if window.sum() < 12 or not near.any():
        return None
    parabola = np.linalg.qr(np.vander(ppm[window] - near_ppm, 3))[0]

    def detrended(fids: Complex) -> Complex:
        spectra = transform(fids * taper, points)[..., window]
        return spectra - spectra @ parabola @ parabola.T

    data = detrended(fid)
    peak_ppm = ppm[near][np.argmax(np.abs(data)[near[window]])]
    rates = 2j * np.pi * (peak_ppm - CENTRE_PPM) * mhz - np.pi * _TRIAL_WIDTHS_HZ
    trials = detrended(np.exp(rates[:, None] * time_s))
    likeness = np.abs(trials.conj() @ data) / np.linalg.norm(trials, axis=1)
    rate, curvature = rates[np.argmax(likeness)], 0.0
    powers = time_s ** np.arange(3)[:, None]
    for iteration in range(30):
        line = np.exp(rate * time_s + curvature * time_s**2)
        # The Gaussian term waits until the line has been found.
        columns = detrended(line * powers[: 2 if iteration < 4 else 3])
        solution = np.linalg.lstsq(columns.T, data)[0]
        if solution[0] == 0:
            return None
        step = solution[1] / solution[0]
        damping = min(1.0, (1 / time_s[-1] + abs(rate.real)) / (abs(step) + 1e-12))
        rate = min((rate + damping * step).real, 0.0) + 1j * (rate + damping * step).imag
        if iteration >= 4:
            curvature = min(curvature + damping * (solution[2] / solution[0]).real, 0.0)
            if abs(step) < 1e-3:
                break
    amplitude = np.vdot(columns[0], data) / np.vdot(columns[0], columns[0])
    model = amplitude * columns[0]
    misfit = float(np.linalg.norm(data - model) / np.linalg.norm(model))
    found_ppm = CENTRE_PPM + rate.imag / (2 * np.pi * mhz)
    if abs(found_ppm - near_ppm) > search_ppm:
        return None
    return Singlet(
        amplitude, found_ppm, _width_hz(-rate.real, -curvature), misfit, amplitude * line
    )


def _width_hz(rate: float, curvature: float) -> float:
    """The full width of exp(-rate t - curvature t^2) (Olivero and Longbothum, JQSRT 1977)."""
    lorentzian, gaussian = rate / np.pi, np.sqrt(4 * np.log(2) * curvature) / np.pi
    return float(0.5346 * lorentzian + np.sqrt(0.2166 * lorentzian**2 + gaussian**2))

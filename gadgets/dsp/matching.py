"""Frequency and phase by matched filtering, on short FIDs in units of their noise.

Maximising |sum_t y(t) conj(h(t)) exp(-2 pi i f t)| over f is least-squares spectral registration
(Near et al., Magn Reson Med 2015;73:44) with a global search and the phase in closed form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gadgets.dsp.axes import Complex, Real
from gadgets.dsp.excerpt import phasors

USUAL_STEP_HZ = 5.0
"""Width of the heavy-tailed prior that keeps a peak of noise far away from being chosen."""


@dataclass(frozen=True)
class Match:
    frequency_hz: Real
    phase_rad: Real
    aligned: Complex


def power(values: Complex) -> Real:
    return values.real**2 + values.imag**2


def wiener_gain(template: Complex, variance: ArrayLike) -> Real:
    """P / (P + variance) along a template whose noise has that variance; P is its envelope.

    The decayed end of a template is noise, and it has the longest lever on the frequency.
    """
    points = template.shape[-1]
    edges = np.linspace(0, points, min(points, 16) + 1).astype(int)
    lengths = np.diff(edges)
    envelope = np.add.reduceat(power(template), edges[:-1], axis=-1) / lengths
    variance = np.asarray(variance)[..., None]
    signal = np.maximum(envelope - variance * (1 + 1 / np.sqrt(lengths)), 1e-3 * variance)
    return np.repeat((signal / (signal + variance)).astype(np.float32), lengths, axis=-1)


def match(fids: Complex, filters: Complex, dwell_s: float, reach_hz: float) -> Match:
    """The offsets of FIDs (rows, points) from their templates, within +-`reach_hz`."""
    products = fids * filters.conj()
    grid_hz, correlation = _correlation(products, dwell_s, reach_hz)
    energy = power(filters).sum(axis=-1, keepdims=True) + np.finfo(np.float32).tiny
    frequency_hz = _peak_hz(grid_hz, np.abs(correlation).astype(float) ** 2 / energy)
    shift = phasors(frequency_hz, 0.0, fids.shape[-1], dwell_s)
    phase_rad = np.angle(np.sum(products * shift, axis=-1))
    return Match(frequency_hz, phase_rad, fids * shift * np.exp(-1j * phase_rad)[:, None])


def autocorrelation(fids: Complex) -> Complex:
    """The FID of the power spectrum. It shifts with the lines and ignores their phases."""
    points = fids.shape[-1]
    lags = np.fft.ifft(power(np.fft.fft(fids, 2 * points)))[..., :points]
    lags[..., 0] = 0  # holds the noise power, and nothing on frequency
    return lags


def power_shift_hz(lags: Complex, templates: Complex, dwell_s: float, reach_hz: float) -> Real:
    """The shifts between power spectra, given as `autocorrelation`s of FIDs in noise units."""
    size = np.sqrt(power(templates.astype(complex)).sum(axis=-1, keepdims=True)) + 1e-30
    grid_hz, correlation = _correlation(lags * (templates.conj() / size), dwell_s, reach_hz)
    return _peak_hz(grid_hz, correlation.real / np.sqrt(lags.shape[-1]))


def _correlation(products: Complex, dwell_s: float, reach_hz: float) -> tuple[Real, Complex]:
    size = 1 << int(np.ceil(np.log2(max(3 * products.shape[-1], 1 / dwell_s))))
    steps = int(np.clip(reach_hz * size * dwell_s, 2, size // 2 - 1))
    bins = np.arange(-steps, steps + 1)
    return bins / (size * dwell_s), np.fft.fft(products, size)[:, bins]


def _peak_hz(grid_hz: Real, log_likelihood: Real) -> Real:
    """The most probable peak of each row, placed between grid points by a parabola."""
    prior = -2 * np.log1p((grid_hz[1:-1] / USUAL_STEP_HZ) ** 2)
    best = np.argmax(log_likelihood[:, 1:-1] + prior, axis=1) + 1
    rows = np.arange(len(best))
    left, top, right = (log_likelihood[rows, best + step] for step in (-1, 0, 1))
    fraction = 0.5 * (right - left) / np.maximum(2 * top - left - right, 1e-30)
    return grid_hz[best] + np.clip(fraction, -2, 2) * (grid_hz[1] - grid_hz[0])


def symptoms(aligned: Complex, templates: Complex, gain: Real, lipid: Real) -> Real:
    """Signs of motion, shape (rows, 3): amplitude, misfit and lipid, relative to the template."""
    energy = np.sum(gain * power(templates), axis=-1) + np.finfo(np.float32).tiny
    amplitude = np.sum(gain * (aligned * templates.conj()).real, axis=-1) / energy
    misfit = np.sum(gain * power(aligned - templates), axis=-1) / energy
    return np.stack([amplitude, misfit, lipid / np.sqrt(energy)], axis=-1)


def corrupted(excess: Real, spread: Real, usual: Real) -> NDArray[np.bool_]:
    """Which rows of `symptoms` exceed the `usual` ones both beyond chance and enough to matter.

    Enough is 15 % of the amplitude either way, a misfit of 3 % of the signal's energy and half the
    usual misfit, or lipid that has tripled and outweighs the metabolites.
    """
    amplitude, misfit, lipid = excess.T
    chance = 5 * spread.T
    return (
        (np.abs(amplitude) > np.maximum(chance[0], 0.15))
        | (misfit > np.maximum(1.5 * chance[1], np.maximum(0.03, 0.5 * usual[..., 1])))
        | (lipid > np.maximum(2 * chance[2], np.maximum(1.0, 2 * usual[..., 2])))
    )


def median(values: Real) -> Real:
    """The median along the first axis; for a few dozen values, far quicker than NumPy's."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def robust_sd(deviations: Real) -> Real:
    """The SD along the first axis, from the median deviation; larger when values are few."""
    return 1.4826 * median(np.abs(deviations)) * (1 + 4 / len(deviations))

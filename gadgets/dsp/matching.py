"""Frequency and phase by matched filtering, on short FIDs in units of their noise.

Maximising |sum_t y(t) conj(h(t)) exp(-2 pi i f t)| over f is least-squares spectral registration
(Near et al., Magn Reson Med 2015;73:44) with a global search and the phase in closed form.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gadgets.core.axes import Complex, Real
from gadgets.dsp.band_signal import phasors

USUAL_STEP_HZ = 5.0
"""Width of the heavy-tailed prior that keeps a peak of noise far away from being chosen."""
_AROUND = np.arange(3)[:, None]
"""The three points of a parabola; made once, since every transient needs them."""
_CHANCE = np.array([5.0, 7.5, 10.0])
"""Robust SDs of each symptom that chance stays within; the last two have long tails."""
_ENOUGH = np.array([0.15, 0.03, 1.0])
"""The least excess of each symptom that matters: amplitude, misfit, lipid (see `corrupted`)."""
_ENOUGH_OF_USUAL = np.array([0.0, 0.5, 2.0])
"""The same as multiples of the usual symptom, for scans where that is large."""


def power(values: Complex) -> Real:
    """|x|^2, without the square root that `abs` would take."""
    return values.real**2 + values.imag**2


def wiener_gain(template: Complex, variance: ArrayLike) -> Real:
    """P / (P + variance) along a template whose noise has that variance; P is its envelope.

    The decayed end of a template is noise, and it has the longest lever on the frequency.
    """
    points = template.shape[-1]
    edges = np.arange(min(points, 16) + 1) * points // min(points, 16)
    lengths = edges[1:] - edges[:-1]
    envelope = np.add.reduceat(power(template), edges[:-1], axis=-1) / lengths
    variance = np.asarray(variance)[..., None]
    signal = np.maximum(envelope - variance * (1 + 1 / np.sqrt(lengths)), 1e-3 * variance)
    return np.repeat((signal / (signal + variance)).astype(np.float32), lengths, axis=-1)


def match(fids: Complex, filters: Complex, dwell_s: float, reach_hz: float) -> tuple[Real, Real]:
    """Frequency and phase of FIDs (rows, points) against their filters, within +-`reach_hz`."""
    products = fids * filters.conj()
    grid_hz, correlation = _correlation(products, dwell_s, reach_hz)
    size = np.sqrt(np.vecdot(filters, filters).real + 1e-12)[..., None]
    frequency_hz = _peak_hz(grid_hz, power(correlation / size))
    undo = phasors(frequency_hz, 0.0, fids.shape[-1], dwell_s)
    return frequency_hz, np.angle(np.vecdot(undo.conj(), products))


def autocorrelation(fids: Complex) -> Complex:
    """The FID of the power spectrum. It shifts with the lines and ignores their phases."""
    points = fids.shape[-1]
    spectra = np.fft.fft(fids, 2 * points, norm="ortho")
    lags = np.fft.ifft(spectra * spectra.conj(), norm="ortho")[..., :points] * (2 * points) ** 0.5
    lags[..., 0] = 0  # holds the noise power, and nothing on frequency
    return lags


def power_shift_hz(lags: Complex, templates: Complex, dwell_s: float, reach_hz: float) -> Real:
    """The shifts between power spectra, given as `autocorrelation`s of FIDs in noise units."""
    size = np.sqrt(power(templates.astype(complex)).sum(axis=-1, keepdims=True)) + 1e-30
    grid_hz, correlation = _correlation(lags * (templates.conj() / size), dwell_s, reach_hz)
    return _peak_hz(grid_hz, correlation.real / np.sqrt(lags.shape[-1]))


def _correlation(products: Complex, dwell_s: float, reach_hz: float) -> tuple[Real, Complex]:
    size, bins, grid_hz = _grid(products.shape[-1], dwell_s, reach_hz)
    # NumPy transforms several rows at once only if it need not pad them itself.
    padded = np.zeros((len(products), size), products.dtype)
    padded[:, : products.shape[-1]] = products
    return grid_hz, np.fft.fft(padded, norm="ortho").take(bins, axis=1) * size**0.5


@lru_cache(maxsize=16)
def _grid(points: int, dwell_s: float, reach_hz: float) -> tuple[int, NDArray[np.intp], Real]:
    """A length of transform that gives steps of at most 1 Hz, and its bins within reach."""
    size = 1 << int(np.ceil(np.log2(max(2 * points, 1 / dwell_s))))
    steps = int(np.clip(reach_hz * size * dwell_s, 2, size // 2 - 1))
    bins = np.arange(-steps, steps + 1)
    return size, bins, bins / (size * dwell_s)


@lru_cache(maxsize=16)
def _prior(count: int, reach_hz: float) -> Real:
    """The log of the prior, at the inner points of a grid."""
    inner_hz = np.linspace(-reach_hz, reach_hz, count)[1:-1]
    return -2 * np.log1p((inner_hz / USUAL_STEP_HZ) ** 2)


def _peak_hz(grid_hz: Real, log_likelihood: Real) -> Real:
    """The most probable peak of each row, placed between grid points by a parabola."""
    best = (log_likelihood[:, 1:-1] + _prior(len(grid_hz), grid_hz[-1])).argmax(axis=1)
    left, top, right = log_likelihood[np.arange(len(best)), best + _AROUND].astype(float)
    curvature = np.maximum(2 * top - left - right, np.abs(right - left) / 4 + 1e-30)
    return grid_hz[best + 1] + (right - left) / curvature * ((grid_hz[1] - grid_hz[0]) / 2)


def symptoms(aligned: Complex, templates: Complex, gain: Real, lipid: Real) -> Real:
    """Signs of motion, shape (rows, 3): amplitude, misfit and lipid, relative to the template."""
    filters, errors = gain * templates, aligned - templates
    energy = np.vecdot(filters, templates).real + 1e-6
    amplitude = np.vecdot(filters, aligned).real / energy
    misfit = np.vecdot(gain * errors, errors).real / energy
    return np.array([amplitude, misfit, lipid / np.sqrt(energy)]).T


def corrupted(excess: Real, spread: Real, usual: Real) -> NDArray[np.bool_]:
    """Which rows of `symptoms` exceed the `usual` ones both beyond chance and enough to matter.

    Enough is 15 % of the amplitude either way, a misfit of 3 % of the signal's energy and half the
    usual misfit, or lipid that has tripled and outweighs the metabolites.
    """
    limit = np.maximum(np.maximum(spread * _CHANCE, usual * _ENOUGH_OF_USUAL), _ENOUGH)
    return (excess > limit).any(axis=-1) | (excess[:, 0] < -limit[..., 0])


def too_alike_to_matter(signs: Real, usual: Real) -> bool:
    """Whether one row of `symptoms` is within half of what `corrupted` takes for enough."""
    return bool((np.abs(signs - usual) < np.maximum(usual * _ENOUGH_OF_USUAL, _ENOUGH) / 2).all())


def median(values: Real) -> Real:
    """The median along the first axis; for a few dozen values, far quicker than NumPy's."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def robust_sd(deviations: Real) -> Real:
    """The SD along the first axis, from the median deviation; larger when values are few."""
    return 1.4826 * median(np.abs(deviations)) * (1 + 4 / len(deviations))

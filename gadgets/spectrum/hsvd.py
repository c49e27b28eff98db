"""The signal in one band as a sum of damped exponentials, by the SVD of a Hankel matrix."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gadgets.core.axes import Band, Complex, Real

_HANKEL_COLUMNS = 32
"""Well above the number of water components, and small enough for a quick SVD."""
_LEAST_POINTS = 24
"""A narrow band is widened to this, so that it can hold several components."""
_ROW_PATTERNS = 4
"""Rows share their water lines, so a few principal components stand for all."""


def band_signal(
    fids: Complex,
    dwell_s: float,
    band_hz: Band,
    margin_hz: float,
    noise_variance: float,
    max_components: int,
) -> tuple[Complex, int]:
    """The part of each row that resonates in `band_hz`, and the number of exponentials in it.

    The model covers the band and `margin_hz` on either side, so that neighbouring lines get
    exponentials of their own and stay. All rows share the frequencies and dampings.
    """
    points = fids.shape[-1]
    centre = round((band_hz[0] + band_hz[1]) / 2 * points * dwell_s)
    half = round(((band_hz[1] - band_hz[0]) / 2 + margin_hz) * points * dwell_s)
    count = min(max(2 * half, _LEAST_POINTS), points // 2 * 2)
    steps = np.fft.ifftshift(np.arange(count) - count // 2)
    spectra = np.fft.fft(fids)[:, (centre + steps) % points]
    decimated_variance = noise_variance * points / count
    roots = _roots(np.fft.ifft(spectra), decimated_variance, max_components)
    # Per sample of the full FID, as the logarithms of the poles.
    rates = np.log(roots) * count / points + 2j * np.pi * centre / points
    if not len(rates):
        return np.zeros_like(fids), 0
    amplitudes = _amplitudes(spectra, rates, centre + steps, points)
    chosen = _belonging(rates / dwell_s, np.linalg.norm(amplitudes, axis=0), band_hz)
    return amplitudes[:, chosen] @ _exponentials(rates[chosen], points), int(chosen.sum())


def _belonging(rates_per_s: Complex, sizes: Real, band_hz: Band) -> NDArray[np.bool_]:
    """The lines in the band, and their feet: broad, lesser lines that reach into it."""
    hz, width_hz = rates_per_s.imag / (2 * np.pi), -rates_per_s.real / np.pi
    outside_hz = np.maximum(band_hz[0] - hz, hz - band_hz[1])
    lines = width_hz < band_hz[1] - band_hz[0]
    inside = lines & (outside_hz <= 0)
    return inside | (lines & (outside_hz < width_hz / 2) & (sizes < 0.2 * sizes[inside].sum()))


def _roots(rows: Complex, noise_variance: float, max_components: int) -> Complex:
    """Poles of the exponentials that stand above the noise, all inside the unit circle."""
    if len(rows) > _ROW_PATTERNS:
        rows = np.linalg.eigh(rows @ rows.conj().T)[1][:, -_ROW_PATTERNS:].conj().T @ rows
    # Cutting out a band rings at both ends of the FID; only the start is worth modelling.
    rows = rows[:, : rows.shape[1] * 3 // 4]
    columns = min(_HANKEL_COLUMNS, rows.shape[1] // 2)
    if columns < 2:
        return np.empty(0, complex)
    hankel = sliding_window_view(rows, columns, axis=1).reshape(-1, columns)
    power, vectors = np.linalg.eigh(hankel.T @ hankel.conj())
    noise_edge = noise_variance * (np.sqrt(len(hankel)) + np.sqrt(columns)) ** 2
    order = np.count_nonzero(power > max(1.5 * noise_edge, 1e-12 * power[-1]))
    if order == 0:
        return np.empty(0, complex)
    signal = vectors[:, -min(order, max_components, columns // 2) :]
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0])
    size = np.abs(roots)
    return np.exp(1j * np.angle(roots) - np.clip(np.abs(np.log(size + 1e-30)), 1e-4, 10))


def _amplitudes(
    spectra: Complex, rates: Complex, bins: NDArray[np.integer], points: int
) -> Complex:
    """Least squares on the exact DFT of each exponential, over a sloping background."""
    turns = np.exp(-2j * np.pi * bins / points)
    lines = -np.expm1(rates * points) / (1 - np.outer(turns, np.exp(rates)))
    design = np.column_stack([lines, np.ones(len(bins)), bins - bins.mean()])
    norms = np.linalg.norm(design, axis=0)
    design /= norms
    normal = design.conj().T @ design + 1e-10 * np.eye(len(norms))
    return (np.linalg.solve(normal, design.conj().T @ spectra.T).T / norms)[:, : len(rates)]


def _exponentials(rates: Complex, points: int) -> Complex:
    """exp(rate * n) as products of coarse and fine steps, which spares most calls of exp."""
    fine = np.exp(np.outer(rates, np.arange(64)))
    coarse = np.exp(np.outer(rates, np.arange(0, points, 64)))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(rates), 64 * coarse.shape[1])[
        :, :points
    ]

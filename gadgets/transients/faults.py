"""Signs of a bad scan that show in a handful of transients, in any phase."""

from functools import lru_cache

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, time_axis_s, within
from gadgets.dsp.matching import power

SINGLET_BAND = (1.85, 3.4)
"""Holds the singlets of NAA, creatine and choline."""
WATER_BAND = (CENTRE_PPM - 3.5, CENTRE_PPM + 3.5)
"""Wide, since the carrier may lie on NAA."""
_NAA_BAND = (1.85, 2.2)
"""Its singlet, with room for drift."""
_LIPID_BAND = (1.1, 1.6)
"""The methylene groups of fatty acids, at 1.3 ppm."""
_EDGE_PPM = 0.3
"""Receiver filters and aliasing shape the spectrum this near to the edge of the bandwidth."""
_STRETCHES = np.array([[0.0, 5.0], [4.0, 12.0]])
"""Of a FID, in units of 1 / ppm. At 0.1 ppm, Lorentzian and Gaussian lines fall alike between."""


def least_width_ppm(fid: Complex, dwell_s: float, mhz: float, variance: float, band: Band) -> float:
    """A lower bound on the width of the tallest line in `band`, from how fast it dies.

    With heights h1 and h2 in two stretches of the FID that lie dt apart, a Lorentzian is
    ln(h1 / h2) / (pi dt) wide. Noise counts against both, so data that say nothing give 0. Reading
    the width at half height takes several times the SNR, and most when lines are broad.
    """
    windows, ppm = _stretches(dwell_s, mhz)
    inside = within(ppm, band)
    if len(fid) < windows.shape[1] or not inside.any():
        return 0.0
    heights = np.abs(np.fft.fft(fid[: windows.shape[1]] * windows, len(ppm))[:, inside]).max(axis=1)
    noise = np.sqrt(variance * np.sum(windows**2, axis=1))
    early, late = heights[0] - noise[0], heights[1] + noise[1] / 2
    apart = np.diff(_STRETCHES.mean(axis=1))[0]
    return float(np.log(early / late) / (np.pi * apart)) if early > late else 0.0


class Glance:
    """Smoothed spectra of a few aligned transients (rows, points), in units of their noise."""

    def __init__(self, fids: Complex, dwell_s: float, mhz: float, variance: float) -> None:
        window, self._ppm = _soft_window(fids.shape[1], dwell_s, mhz)
        self._spectra = np.fft.fft(fids[:, : len(window)] * window) / np.sqrt(variance)
        self._singlets = self._spectra[:, within(self._ppm, SINGLET_BAND)]

    def lipid_ratio(self) -> float:
        """The height near 1.3 ppm over that of the tallest metabolite; 0 if it is not seen.

        It is the least of the last three transients, since motion brings lipid for a moment.
        """
        if self._ppm.min() > _LIPID_BAND[0] - _EDGE_PPM:
            return 0.0
        band = self._spectra[-3:, within(self._ppm, _LIPID_BAND)]
        lipid = power(band).min(axis=0).max(initial=0)
        tallest = power(self._singlets).mean(axis=0).max(initial=1)
        return float(np.sqrt(lipid / tallest)) if lipid > 8 else 0.0

    def naa_heights(self) -> Real:
        """Of each transient, which an editing pulse at 1.9 ppm takes away."""
        return np.abs(self._spectra[:, within(self._ppm, _NAA_BAND)]).max(axis=1, initial=0)

    def weak(self, rows: list[int], models: list[int], loss: float) -> list[int]:
        """Those of `rows` that lack this share of the strongest of `models`, beyond chance."""
        singlets = self._singlets[rows]
        template = singlets.sum(axis=0)
        sizes = np.abs(singlets @ template.conj()) / (np.linalg.norm(template) or 1.0)
        # The window makes neighbouring points share noise, which leaves each size an SD near 1.
        full = sizes[np.isin(rows, models)].max(initial=0)
        lost = full - sizes > max(loss * full, 8)
        return [row for row, is_weak in zip(rows, lost, strict=True) if is_weak]


def coil_signals(channels: Complex, combined: Complex) -> tuple[Complex, Real]:
    """Each channel's share of the start of a FID, and the SD of that, from the channel's tail."""
    start = combined[: channels.shape[1] // 16].astype(complex)
    size = np.vdot(start, start).real or 1.0
    steps = np.diff(channels[:, -len(start) - 1 :]).astype(complex)
    noise = np.sqrt(power(steps).mean(axis=1) / 2 / size)
    return channels[:, : len(start)] @ start.conj() / size, noise


def faded_channels(before: Complex, now: Complex, noise: Real) -> set[int]:
    """Channels that have lost three quarters of a clear signal while the others kept theirs."""
    clear = np.abs(before) > 8 * noise
    if np.count_nonzero(clear) < 2:
        return set()
    heard = np.abs(now)
    gains = np.sort(heard[clear] / np.abs(before[clear]))
    expected = gains[len(gains) // 2] * np.abs(before)
    faded = (expected > 8 * noise) & (heard < expected / 4)
    changed = np.abs(heard - expected) > np.maximum(expected / 2, 5 * noise)
    steady = np.count_nonzero(changed & ~faded) <= len(now) // 8
    return set(np.flatnonzero(faded).tolist()) if steady else set()


@lru_cache(maxsize=8)
def _stretches(dwell_s: float, mhz: float) -> tuple[Real, Real]:
    """Hann windows of unit area over `_STRETCHES`, and the axis of their zero-filled spectra."""
    points = int(np.clip(_STRETCHES.max() / (mhz * dwell_s), 16, 2**16))
    start, end = _STRETCHES.T[..., None]
    place = np.clip((np.linspace(0, _STRETCHES.max(), points) - start) / (end - start), 0, 1)
    windows = np.sin(np.pi * place) ** 2
    ppm = CENTRE_PPM + np.fft.fftfreq(1 << (2 * points).bit_length(), dwell_s) / mhz
    return windows / windows.sum(axis=1, keepdims=True), ppm


@lru_cache(maxsize=8)
def _soft_window(points: int, dwell_s: float, mhz: float) -> tuple[Real, Real]:
    """Of unit energy over about 0.15 s; its soft start takes away the wings of water."""
    points = min(points, 128 * int(np.ceil(0.15 / dwell_s / 128)))
    onset = -np.expm1(-((time_axis_s(points, dwell_s) * mhz) ** 2))
    window = onset * np.cos(np.pi / 2 * np.arange(points) / points) ** 2
    return window / np.linalg.norm(window), CENTRE_PPM + np.fft.fftfreq(points, dwell_s) / mhz

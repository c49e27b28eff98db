"""The noise of FIDs, read from their tails."""

from functools import lru_cache

import numpy as np

from gadgets.core.axes import Complex, Indices, Real

FLAT_FRACTION = 0.3
"""Receiver filters are flat within this fraction of the bandwidth on either side of zero."""
_CLIP = 6.0
"""Bins with more than this many times the mean power hold a line; noise does so in exp(-6)."""
_BLOCKS = 32
"""A FID is cut into this many parts to find where zero-filling starts, to about 3 %."""


def acquired_points(fids: Complex) -> int:
    """The length of FIDs (rows, points) without any zero-filling.

    Noise makes neighbouring samples differ, so the data end where the differences collapse.
    """
    points = fids.shape[-1]
    block = points // _BLOCKS
    blocks = fids[:4, : block * _BLOCKS].reshape(-1, _BLOCKS, block)
    roughness = np.abs(blocks[..., 1:] - blocks[..., :-1]).sum(axis=(0, 2))
    ahead = np.maximum.accumulate(roughness[::-1])[::-1]
    collapsed = np.flatnonzero(ahead[4:] < 0.01 * np.minimum(roughness[2:-2], roughness[1:-3]))
    return int(collapsed[0] + 2) * block if collapsed.size else points


def tail_bins(fids: Complex) -> Complex:
    """Fourier coefficients (rows, bins) of the second half of each FID, where only noise lies.

    They are scaled so that white noise keeps its variance. Left out are the bins where the
    receiver's filter rolls off, and those with an offset or a line that has not yet decayed.
    """
    end = acquired_points(fids)
    tails = fids[:, end // 2 : end]
    window, flat = _tail_design(tails.shape[1])
    tails = (tails - tails.mean(axis=1, keepdims=True)) * window
    bins = np.fft.fft(tails, norm="ortho")[:, flat].astype(complex)
    power = np.mean(bins.real**2 + bins.imag**2, axis=0)
    typical = np.sort(power)[len(power) // 2] / np.log(2)
    return bins[:, power <= typical * (1 + (_CLIP - 1) / np.sqrt(len(fids)))]


@lru_cache(maxsize=8)
def _tail_design(points: int) -> tuple[Real, Indices]:
    """A Tukey window of unit mean square, and the bins of the flat part of the band."""
    position = (np.arange(points) + 0.5) / points
    window = np.sin(np.pi / 2 * np.minimum(1, 4 * np.minimum(position, 1 - position))) ** 2
    flat = np.flatnonzero(np.abs(np.fft.fftfreq(points)) <= FLAT_FRACTION)
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32), flat


def noise_variance(fids: Complex) -> float:
    """Variance of a complex sample of white noise as dense as that of FIDs (rows, points).

    Error bars depend on the density under the peaks; in oversampled data the plain variance of
    the samples is lower. Never zero, because single precision has a noise of its own.
    """
    bins = tail_bins(fids)
    rounding = (1e-8 * float(np.abs(fids[:, :64]).max())) ** 2
    return max(float(np.mean(bins.real**2 + bins.imag**2)), rounding, np.finfo(float).tiny)

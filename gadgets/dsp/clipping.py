"""Find the samples of a water FID that the receiver has clipped, and restore them."""

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real

_FEWEST_TIES = 4
"""Whole numbers may tie two or three times at the top of a slow swing."""
_LEAST_POWER = 0.003
"""Of the array's. Parts that hear less would amplify the noise more than twentyfold."""


def clipped_parts(channels: Complex) -> NDArray[np.bool_]:
    """(channels, points, 2): the real and imaginary parts that rest on a receiver's limit.

    A limit is the largest value of a channel that hears water, if it recurs exactly.
    """
    parts = np.abs(_parts(channels))
    tops = parts.max(axis=(1, 2))
    on_top = parts == tops[:, None, None]
    ties = on_top.sum(axis=(1, 2))
    # Noise in whole numbers ties too, but its neighbouring samples differ far more.
    smooth = np.abs(np.diff(channels[:, -channels.shape[1] // 8 :])).mean(axis=1) < tops / 8
    limits = tops[smooth & (ties >= _FEWEST_TIES) & (ties < channels.shape[1])]
    return on_top & np.isin(tops, limits)[:, None, None]


def restored(channels: Complex, clipped: NDArray[np.bool_]) -> tuple[Complex, NDArray[np.bool_]]:
    """The FIDs with their `clipped` parts restored, and the times at which that is impossible.

    All channels hear one signal, s(channel) w(t). The later samples give s, and at each time the
    parts that are not clipped give w by least squares.
    """
    spoilt = np.asarray(clipped.any(axis=(0, 2)))
    sound = channels[:, ~spoilt].astype(complex)
    coils = np.linalg.eigh(sound @ sound.conj().T)[1][:, -1]
    design = np.stack([_parts(coils), _parts(1j * coils)], axis=-1)
    measured, unknown = _parts(channels[:, spoilt]), clipped[:, spoilt]
    normal = np.einsum("ctp,cpij->tij", ~unknown, design[..., None] * design[..., None, :])
    heard = np.einsum("ctp,cpi->ti", measured * ~unknown, design)
    known = np.linalg.eigvalsh(normal)[:, 0] > _LEAST_POWER
    signal = np.linalg.solve(normal + 1e-9 * np.eye(2), heard[..., None])[..., 0] @ (1, 1j)
    mended, lost = channels.copy(), spoilt.copy()
    model = _parts(coils[:, None] * signal)
    mended[:, spoilt] = np.where(unknown & known[:, None], model, measured) @ (1, 1j)
    lost[spoilt] = ~known
    return mended, lost


def _parts(values: Complex) -> Real:
    return np.stack([values.real, values.imag], axis=-1)

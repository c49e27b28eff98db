"""Move a noiseless FID to another time grid, without ringing at its abrupt start and end."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gadgets.dsp.axes import Complex, Real

_HALF_WIDTH = 32
"""Zero crossings on each side of the interpolation kernel."""


def _predictor(fid: Complex, order: int, stride: int) -> Complex:
    """The a_k of x[n] = sum a_k x[n - k stride], oldest lag first. Damped lines obey any stride."""
    rows = sliding_window_view(fid, order * stride + 1)[:, ::stride]
    rows = rows[:: 1 + len(rows) // (16 * order)]
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-6)[0]


def _continued(fid: Complex, count: int, order: int, stride: int, limit: float) -> Complex:
    """The next `count` samples by linear prediction, none of them larger than `limit`."""
    coefficients = _predictor(fid, order, stride)
    steps = -(-count // stride)
    rows = np.zeros((order + steps, stride), complex)
    rows[:order] = fid[-order * stride :].reshape(order, stride)
    for step in range(steps):
        row = coefficients @ rows[step : step + order]
        size = np.abs(row).max()
        rows[step + order] = row if size <= limit else row * (limit / size)
    return rows[order:].ravel()[:count]


def samples_before(fid: Complex, count: int) -> Complex:
    """The `count` samples that would precede the first."""
    start = fid[: max(256, 8 * count)][::-1]
    return _continued(start, count, min(32, len(start) // 3), 1, 4 * np.abs(start).max())[::-1]


def samples_after(fid: Complex, count: int) -> Complex:
    """The `count` samples that would follow the last. Long lags tell close lines apart."""
    order = min(64, len(fid) // 3)
    limit = 1.5 * np.abs(fid[len(fid) // 2 :]).max()
    return _continued(fid, count, order, len(fid) // (2 * order), limit)


def resampled(fids: Complex, step: float, points: int) -> Complex:
    """Each row at sample positions 0, `step`, 2 `step` and so on, by a Kaiser-windowed sinc.

    Lines outside the new band are dropped, as a receiver's filter drops them.
    """
    if abs(step - 1) * points < 1e-3 and points <= fids.shape[1]:
        return fids[:, :points]
    stretch = max(step, 1.0)
    reach = int(np.ceil(_HALF_WIDTH * stretch))
    whole, fraction = np.divmod(np.arange(points) * step, 1.0)
    kernel = _kernel((np.arange(-reach, reach + 1) - fraction[:, None]) / stretch) / stretch
    first = whole.astype(int)
    missing = first[-1] + reach + 1 - fids.shape[1]
    rows = []
    for fid in fids:
        tail = samples_after(fid, missing) if missing > 0 else fid[:0]
        padded = np.concatenate([samples_before(fid, reach), fid, tail])
        windows = sliding_window_view(padded, 2 * reach + 1)[first]
        rows.append(np.einsum("ij,ij->i", windows, kernel))
    return np.array(rows)


def _kernel(distance: Real) -> Real:
    grid = np.linspace(-_HALF_WIDTH, _HALF_WIDTH, 4097)
    return np.sinc(distance) * np.interp(distance, grid, np.kaiser(len(grid), 9.0), 0.0, 0.0)

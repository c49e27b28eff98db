"""Move a noiseless FID to another time grid, without ringing at its abrupt start and end."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gadgets.core.axes import Complex, Real

_HALF_WIDTH = 32
"""Zero crossings on each side of the interpolation kernel."""


def _burg(signal: Complex, order: int, stride: int) -> Complex:
    """The a_k of x[n] = sum a_k x[n - k stride], oldest lag first, by Burg's method.

    Unlike plain least squares it cannot run away: what it cannot foresee fades to zero.
    """
    polynomial = np.ones(1, complex)
    forward = backward = signal
    floor = 1e-10 * np.vdot(signal, signal).real + 1e-300
    for _ in range(order):
        forward, backward = forward[stride:], backward[:-stride]
        power = np.vdot(forward, forward).real + np.vdot(backward, backward).real
        turn = -2 * np.vdot(backward, forward) / (power + floor)
        forward, backward = forward + turn * backward, backward + turn.conjugate() * forward
        polynomial = np.append(polynomial, 0)
        polynomial += turn * polynomial[::-1].conj()
    return -polynomial[:0:-1]


def _continued(signal: Complex, count: int, order: int, stride: int) -> Complex:
    """The next `count` samples of a steady signal, by linear prediction."""
    coefficients = _burg(signal, order, stride)
    steps = -(-count // stride)
    rows = np.zeros((order + steps, stride), complex)
    rows[:order] = signal[-order * stride :].reshape(order, stride)
    for step in range(steps):
        rows[step + order] = coefficients @ rows[step : step + order]
    return rows[order:].ravel()[:count]


def samples_before(fid: Complex, count: int) -> Complex:
    """The `count` samples that would precede the first."""
    start = fid[:256][::-1]
    return _continued(start, count, min(16, len(start) // 3), 1)[::-1]


def samples_after(fid: Complex, count: int) -> Complex:
    """The `count` samples that would follow the last. Long lags tell close lines apart."""
    half, order = len(fid) // 2, min(64, len(fid) // 3)
    early, late = (np.linalg.norm(part) + 1e-300 for part in (fid[:half], fid[-half:]))
    rate = np.clip(np.log(early) - np.log(late), 0, 5) / half
    decay = np.exp(-rate * np.arange(len(fid) + count))
    steady = _continued(fid / decay[: len(fid)], count, order, max(1, half // order))
    return steady * decay[len(fid) :]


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
    if first[-1] >= fids.shape[1]:
        # A writer's FFT may have wrapped the start of the FID into its very end.
        fids = fids[:, : -(fids.shape[1] // 50) or None]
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

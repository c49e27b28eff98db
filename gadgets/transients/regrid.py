"""A water FID on another time grid."""

import numpy as np

from gadgets.core.axes import Complex


def regridded(fid: Complex, dwell_s: float, points: int, new_dwell_s: float) -> Complex:
    """`fid` at other sampling times, by cubic Lagrange interpolation; zero beyond its end.

    Water turns slowly, so four neighbours suffice. Unlike a Fourier method, this does not ring at
    the start of the FID.
    """
    position = np.arange(points) * (new_dwell_s / dwell_s)
    first = np.clip(position.astype(int) - 1, 0, len(fid) - 4)
    x = position - first
    values = (
        -fid[first] * (x - 1) * (x - 2) * (x - 3) / 6
        + fid[first + 1] * x * (x - 2) * (x - 3) / 2
        - fid[first + 2] * x * (x - 1) * (x - 3) / 2
        + fid[first + 3] * x * (x - 1) * (x - 2) / 6
    )
    return np.where(position < len(fid) - 0.5, values, 0)

"""Uniform cubic B-splines."""

import numpy as np

from gadgets.core.axes import Real


def cubic_splines(position: Real, control_points: int) -> Real:
    """A row for each position, which runs from 1 to `control_points` - 2. Spline k peaks at k."""
    outer = np.maximum(2 - np.abs(position[:, None] - np.arange(control_points)), 0)
    inner = np.maximum(outer - 1, 0)
    return (outer * outer * outer - 4 * inner * inner * inner) / 6

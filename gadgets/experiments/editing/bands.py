"""A band of a difference of edit states, as a linear fit sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.core.errors import InputError
from gadgets.fitting.model import Window, as_rows

_FADED = 0.03
"""Once the lineshape has fallen to this, later samples add only noise."""
_SHORTEST_S = 0.25
"""Keeps enough bins in a band, however broad the lines are."""
_BLOCK = 128
"""Lengths are whole numbers of this, which transform fast."""
_FEWEST_BINS = 8
"""Fewer points cannot hold a baseline and a peak."""


@dataclass(frozen=True)
class Difference:
    """One band of a weighted sum of rows."""

    weights: Real  # (rows,)
    window: Window
    control_points: int
    variance: float
    """Of a complex sample of the sum."""

    @cached_property
    def curves(self) -> Real:
        """Those of the baseline, orthonormal polynomials: two make a straight line."""
        bins = len(self.window.bins)
        if bins < _FEWEST_BINS:
            low, high = self.window.band
            raise InputError(f"Too few points lie between {low:g} and {high:g} ppm to fit them.")
        degree = min(self.control_points, bins // 3) - 1
        return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, bins), degree))[0]

    def rows(self, fids: Complex) -> Real:
        """The band of each FID without its baseline, in standard deviations of the noise."""
        curves, spectra = self.curves, self.window.spectra(fids)
        unit = np.sqrt(self.window.points * self.variance / 2)
        return as_rows(spectra - spectra @ curves @ curves.T) / unit


def signal_points(envelope: Complex, dwell_s: float) -> int:
    """How many samples hold signal under this lineshape."""
    last = np.flatnonzero(np.abs(envelope) > _FADED * np.abs(envelope).max())[-1]
    return min(len(envelope), _BLOCK * int(np.ceil(max(last, _SHORTEST_S / dwell_s) / _BLOCK)))


def artefacts(fid: Complex, time_s: Real) -> Complex:
    """What one radian of phase and one hertz of frequency add to a FID, to first order."""
    return np.stack([1j * fid, 2j * np.pi * time_s * fid])


def patterns(rows: int) -> Real:
    """Orthonormal weights of the rows that span all those with a sum of 0."""
    return np.linalg.qr(np.eye(rows) - 1 / rows)[0].T[:-1]

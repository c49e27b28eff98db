"""Line lists, and the FIDs that they make."""

from dataclasses import dataclass
from math import isqrt, prod

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real

_COINCIDENT_PPM = 1e-7
"""Lines this close differ by rounding alone, and are merged."""
_NEGLIGIBLE_PROTONS = 1e-6
"""Weaker lines lie far below any noise, and would only cost time."""
_FAINT_PROTONS = 1e-4
"""Slice edges make thousands of weaker lines, which together are 0.2 % of a molecule."""


@dataclass(frozen=True)
class Lines:
    """The transitions of a molecule. A singlet of n protons has the amplitude n."""

    ppm: Real  # (lines,)
    amplitude: Complex  # (lines,), or (conditions, lines)

    def merged(self) -> "Lines":
        """The same signal from fewer lines: coincident ones summed, forbidden ones dropped."""
        order = np.argsort(self.ppm)
        starts = np.flatnonzero(np.diff(self.ppm[order], prepend=-np.inf) > _COINCIDENT_PPM)
        amplitude = np.add.reduceat(self.amplitude[..., order], starts, axis=-1)
        kept = np.abs(np.atleast_2d(amplitude)).max(axis=0) > _NEGLIGIBLE_PROTONS
        return Lines(self.ppm[order][starts][kept], amplitude[..., kept])

    def single(self) -> "Lines":
        """In single precision, and without the faintest lines: a tenth of the memory."""
        kept = np.abs(self.amplitude).max(axis=0) > _FAINT_PROTONS
        return Lines(self.ppm[kept], self.amplitude[:, kept].astype(np.complex64, "C"))

    def fid(self, points: int, dwell_s: float, spectrometer_mhz: float) -> Complex:
        """sum_k a_k exp(2 pi i f_k t) without decay, for each condition.

        Lines outside the bandwidth are left out, as the receiver's filter leaves them out.
        Writing the sample number as (row * width + column) makes the sum one matrix product
        of two tables with sqrt(points) entries a line.
        """
        cycles = (self.ppm - CENTRE_PPM) * spectrometer_mhz * dwell_s
        received = np.abs(cycles) <= 0.5
        turn = 2j * np.pi * cycles[received]
        width = isqrt(points) + 1
        precision = np.result_type(self.amplitude, np.complex64)
        columns = np.vander(np.exp(turn), width, increasing=True).astype(precision)
        rows = np.vander(np.exp(turn * width), width, increasing=True).T.astype(precision, "C")
        fids = [
            ((rows * amplitude[received]) @ columns).ravel()[:points]
            for amplitude in self.amplitude.reshape(prod(self.amplitude.shape[:-1]), -1)
        ]
        return np.reshape(fids, (*self.amplitude.shape[:-1], points))

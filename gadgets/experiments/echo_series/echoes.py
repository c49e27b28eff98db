"""The rows of a J-resolved scan, whose echo tops may lie anywhere after their first sample."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gadgets.core.axes import Complex, Real, ppm_axis
from gadgets.dsp.band_signal import phasors, subband_for
from gadgets.dsp.matching import power
from gadgets.dsp.splines import cubic_splines

_SINGLET_BAND = (1.8, 3.4)
"""NAA, creatine and choline, which J does not modulate."""
_WATER_REACH_PPM = 0.25
"""Covers the residual water, and stays clear of the metabolites."""
_MOST_KNOTS = 256
"""Bounds the cost for very long readouts."""


@dataclass(frozen=True)
class Echoes:
    """One row for each echo step that arrived."""

    fids: Complex  # (rows, points)
    noise_variances: Real
    steps: NDArray[np.integer]
    """Each row's place in the header's list of echo times."""
    first_echo_s: float
    step_s: float
    """What each step adds to the echo time."""
    top_share: float
    """The share of that by which it moves the echo top: 1/2 for maximum-echo, 0 for half-echo."""
    dwell_s: float
    spectrometer_mhz: float

    @property
    def added_s(self) -> Real:
        """Each row's echo time beyond the first."""
        return self.steps * self.step_s

    @property
    def tops_s(self) -> Real:
        """From each row's first sample to its echo top."""
        return self.top_share * self.added_s

    @property
    def ppm(self) -> Real:
        """The axis of a transformed row."""
        return ppm_axis(self.fids.shape[1], self.dwell_s, self.spectrometer_mhz)

    def without(self, offset_hz: ArrayLike, phase_rad: ArrayLike) -> "Echoes":
        """With an offset undone, and the phase that the rows have on their echo tops."""
        offset_hz = np.broadcast_to(offset_hz, self.steps.shape)
        at_start_rad = phase_rad - 2 * np.pi * offset_hz * self.tops_s
        undo = phasors(offset_hz, at_start_rad, self.fids.shape[1], self.dwell_s)
        return replace(self, fids=self.fids * undo)


def advanced(fids: Complex, by_s: Real, dwell_s: float) -> Complex:
    """Each row from `by_s` on, which need not be a whole sample; zeros fill its end."""
    points = fids.shape[1]
    samples = by_s / dwell_s
    whole = np.rint(samples).astype(int)
    if np.abs(samples - whole).max() > 1e-3:
        ramps = np.exp(2j * np.pi * np.outer(samples - whole, np.fft.fftfreq(points)))
        fids = np.fft.ifft(np.fft.fft(fids) * ramps)
    moved = np.zeros_like(fids)
    for target, row, start in zip(moved, fids, whole, strict=True):
        target[: max(points - start, 0)] = row[start:]
    return moved


def slow_part(fids: Complex, dwell_s: float, spectrometer_mhz: float) -> Complex:
    """The signal within 0.25 ppm of water, whatever its shape: a least-squares cubic spline."""
    points = fids.shape[1]
    knots = 2 * _WATER_REACH_PPM * spectrometer_mhz * points * dwell_s
    count = int(min(knots, _MOST_KNOTS)) + 4
    # Water has died away long before the knots run out.
    span = min(points, int(points * count / knots))
    splines = cubic_splines(np.linspace(1, count - 2, span), count)
    parts = np.vstack([fids[:, :span].real, fids[:, :span].imag])
    weights = np.linalg.solve(splines.T @ splines, (parts @ splines).T)
    real, imaginary = np.split((splines @ weights).T, 2)
    return np.pad(real + 1j * imaginary, ((0, 0), (0, points - span)))


def likeness(
    fids: Complex, added_s: Real, dwell_s: float, spectrometer_mhz: float, top_shares: Real
) -> Real:
    """How alike the rows are if their echo tops move by each of these shares of `added_s`.

    With the right share the singlets keep their relative phases, so that the rows' inner products
    are largest. Their sizes do not depend on a row's own phase.
    """
    subband = subband_for(fids.shape[1], dwell_s, spectrometer_mhz, _SINGLET_BAND)
    band = subband.cleaned(subband.spectra(fids))
    band /= np.abs(band).max() or 1.0
    frequency_hz = np.fft.fftfreq(subband.points, dwell_s)[subband.bins]
    scores = []
    for share in top_shares:
        rows = band * np.exp(2j * np.pi * share * np.outer(added_s, frequency_hz))
        scores.append(np.triu(power(rows @ rows.conj().T), 1).sum())
    return np.array(scores)

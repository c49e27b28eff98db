"""The offsets of a scan's transients, and sums over the transients of each row of its spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real
from gadgets.dsp.band_signal import phasors

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
"""The row that each transient belongs to: its condition, counted from 0 without gaps."""


@dataclass(frozen=True)
class Alignment:
    """Each transient's offset as it was acquired; averaging undoes exactly these."""

    frequency_hz: Real
    phase_rad: Real
    rejected: Mask
    too_weak: bool = False
    """True if the transients were left as they came for want of signal."""
    settling: int = 0
    """So many of the first transients were rejected for not being in the steady state yet."""


@dataclass(frozen=True)
class Cycle:
    """A phase cycle, which each row runs through on its own."""

    length: int
    phase_rad: Real
    """The receiver's phase in each transient; zeros if the scanner has taken it out."""
    spurious: bool
    """Whether it cancels signal that would show if one of its steps were missing."""
    trend_hz: Real
    """The slow course of the frequency, measured so that no spurious echo can mislead it."""

    def broken(self, rows: Rows, rejected: Mask) -> Mask:
        """The sound transients of cycles that lack a step, unless their row has no whole one."""
        cycles = places(rows) // self.length * (rows.max() + 1) + rows
        whole = np.bincount(cycles, ~rejected)[cycles] == self.length
        return self.spurious & ~whole & ~rejected & (row_counts(rows, whole) > 0)[rows]


@dataclass(frozen=True)
class Shots:
    """The combined transients of a scan, in order of arrival."""

    fids: Complex  # (transients, points), with the offsets of `online` already undone
    online: Alignment
    rows: Rows
    dwell_s: float
    spectrometer_mhz: float
    noise_variance: float
    """Of a complex sample of one transient."""
    cycle: Cycle | None = None

    def moved(self, to: Alignment) -> "Shots":
        """The same transients with other offsets undone."""
        step_hz = to.frequency_hz - self.online.frequency_hz
        step_rad = to.phase_rad - self.online.phase_rad
        fids = phasors(step_hz, step_rad, self.fids.shape[1], self.dwell_s)
        fids *= self.fids
        return replace(self, fids=fids, online=to)


Refiner = Callable[[Shots], Alignment]


def row_sums(values: Complex, rows: Rows, used: Mask) -> Complex:
    """The sum of the used `values` (transients, ...) of each row."""
    count = rows.max() + 1
    if count > 8 and values.ndim > 1:
        return np.array([values[used & (rows == row)].sum(axis=0) for row in range(count)])
    return ((rows == np.arange(count)[:, None]) & used).astype(values.dtype) @ values


def row_counts(rows: Rows, used: Mask) -> NDArray[np.intp]:
    """How many used transients each row has; 0 for a row whose transients are all left out."""
    return np.bincount(rows[used], minlength=rows.max() + 1)


def places(rows: Rows) -> Rows:
    """How many transients of its own row came before each one."""
    order = np.argsort(rows, kind="stable")
    return (np.arange(len(rows)) - np.searchsorted(rows[order], rows[order]))[np.argsort(order)]


def row_change(old: Alignment, new: Alignment, rows: Rows) -> tuple[Real, Real]:
    """The mean step in frequency and phase from `old` to `new`, for each row."""
    return _row_means(
        new.frequency_hz - old.frequency_hz, new.phase_rad - old.phase_rad, rows, ~old.rejected
    )


def centred(alignment: Alignment, rows: Rows) -> Alignment:
    """Offsets from the mean of each row, which leaves the rows where the scanner put them."""
    frequency_hz, phase_rad = alignment.frequency_hz, alignment.phase_rad
    mean_hz, mean_rad = _row_means(frequency_hz, phase_rad, rows, ~alignment.rejected)
    return replace(
        alignment,
        frequency_hz=frequency_hz - mean_hz[rows],
        phase_rad=np.angle(np.exp(1j * (phase_rad - mean_rad[rows]))),
    )


def _row_means(frequency_hz: Real, phase_rad: Real, rows: Rows, used: Mask) -> tuple[Real, Real]:
    mean_hz = np.bincount(rows, frequency_hz * used) / np.maximum(row_counts(rows, used), 1)
    return mean_hz, np.angle(row_sums(np.exp(1j * phase_rad), rows, used))

"""The offsets of a scan's transients, and sums over the transients of each row of its spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real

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

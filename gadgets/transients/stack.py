"""The running average of transients whose final coil weights and offsets are not yet known."""

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.dsp.alignment import Alignment, Mask, Rows, row_change, row_counts, row_sums
from gadgets.dsp.band_signal import phasors
from gadgets.dsp.tracking import Offset
from gadgets.transients.gls import Weights

_WHOLE = 16
"""By then, weights from the data alone keep about 98 % of the SNR, even at 5 per transient."""


class Stack:
    """Keeps one provisionally combined FID per transient, and per condition a sum of all channels.

    The FIDs take the final offsets and rejections. The sums add what the final coil weights hear
    better than the provisional ones did. The first few transients are kept with all their
    channels, because the weights were still poor when they came.
    """

    def __init__(self, dwell_s: float) -> None:
        self.dwell_s = dwell_s
        self.fids: list[Complex] = []
        self.weights: list[Complex] = []
        self.conditions: list[int] = []
        self.channel_sums: dict[int, Complex] = {}
        self.sums: dict[int, Complex] = {}
        """Of the accepted `fids` of each condition."""
        self._first: list[Complex] = []
        self._gauges: list[Complex] = []
        """Each transient's weights, with those of channels lost since then moved to the rest."""
        self._frequency_hz: list[float] = []
        self._phase_rad: list[float] = []
        self._rejected: list[bool] = []

    def add(
        self, channels: Complex, condition: int, weights: Complex, offset: Offset, fid: Complex
    ) -> None:
        """Add a transient; `fid` is `weights @ channels` with `offset` undone."""
        aligned = channels * phasors(offset.frequency_hz, offset.phase_rad, len(fid), self.dwell_s)
        if len(self._first) < _WHOLE:
            self._first.append(aligned)
        if self.weights and weights is not self.weights[-1] and not weights.all():
            self._gauge_without((weights == 0) & (self.weights[-1] != 0), weights)
        self._gauges.append(weights)
        self.fids.append(fid)
        self.weights.append(weights)
        self.conditions.append(condition)
        self._frequency_hz.append(offset.frequency_hz)
        self._phase_rad.append(offset.phase_rad)
        self._rejected.append(offset.rejected)
        if condition not in self.sums:
            self.channel_sums[condition] = np.zeros_like(aligned)
            self.sums[condition] = np.zeros_like(fid)
        if not offset.rejected:
            self.channel_sums[condition] += aligned
            self.sums[condition] += fid

    def _gauge_without(self, lost: Mask, weights: Complex) -> None:
        """The final sensitivities will lack the `lost` channels, but the FIDs so far hold them."""
        if not lost.any():
            return
        start = np.hstack([each[:, : each.shape[1] // 16] for each in self.channel_sums.values()])
        rest = weights @ start.astype(complex)
        shares = start[lost] @ rest.conj() / (np.vdot(rest, rest).real or 1.0)
        self._gauges = [each * ~lost + (each[lost] @ shares) * weights for each in self._gauges]

    @property
    def rows(self) -> Rows:
        """The rank of each transient's condition."""
        return np.searchsorted(sorted(self.sums), self.conditions)

    @property
    def online(self) -> Alignment:
        """The offsets and rejections that were found as the transients came, before refinement."""
        return Alignment(
            np.array(self._frequency_hz), np.array(self._phase_rad), np.array(self._rejected)
        )

    def recombined(self, final: Weights) -> tuple[Complex, Complex]:
        """The FIDs with the size and phase that `final` gives, and the weights now behind each."""
        fids, weights = np.array(self.fids), np.array(self.weights, complex)
        gauges = np.array(self._gauges, complex)
        for index, channels in enumerate(self._first):
            weights[index] = gauges[index] = final.weights
            fids[index] = final.weights.astype(np.complex64) @ channels
        gains = (gauges @ final.sensitivities)[:, None]
        fids *= (1 / gains).astype(np.complex64)
        return fids, weights / gains

    def means(self, fids: Complex, final: Weights, alignment: Alignment) -> Complex:
        """The mean of each row under the final weights and offsets; `fids` are `recombined`."""
        rows, online, used = self.rows, self.online, ~alignment.rejected
        weights = final.weights.astype(np.complex64)
        exact = np.array([weights @ self.channel_sums[each] for each in sorted(self.sums)])
        missed = exact - row_sums(fids, rows, ~online.rejected)
        missed *= self._undo(*row_change(online, alignment, rows))
        moved = self._undo(
            alignment.frequency_hz - online.frequency_hz, alignment.phase_rad - online.phase_rad
        )
        moved *= fids
        total = (row_sums(moved, rows, used) + missed).astype(complex)
        return total / np.maximum(row_counts(rows, used), 1)[:, None]

    def running_means(self, alignment: Alignment) -> Complex:
        """The mean of each row so far; `alignment` may only move rows as a whole."""
        rows = self.rows
        sums = np.array([self.sums[each] for each in sorted(self.sums)], complex)
        counts = row_counts(rows, ~alignment.rejected)
        return sums * self._undo(*row_change(self.online, alignment, rows)) / counts[:, None]

    def _undo(self, frequency_hz: Real, phase_rad: Real) -> Complex:
        return phasors(frequency_hz, phase_rad, len(self.fids[0]), self.dwell_s)

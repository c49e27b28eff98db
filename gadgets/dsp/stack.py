"""The running average of transients whose final coil weights and offsets are not yet known."""

import numpy as np

from gadgets.dsp.axes import Complex
from gadgets.dsp.excerpt import phasors
from gadgets.dsp.gls import Weights
from gadgets.dsp.refinement import Alignment, Rows, row_counts, row_sums
from gadgets.dsp.tracking import Offset


class Stack:
    """Keeps one provisionally combined FID per transient, and per condition a sum of all channels.

    The FIDs take the final offsets and rejections. The sums add what the final coil weights hear
    better than the provisional ones did.
    """

    def __init__(self, dwell_s: float) -> None:
        self.dwell_s = dwell_s
        self.fids: list[Complex] = []
        self.weights: list[Complex] = []
        self.offsets: list[Offset] = []
        self.conditions: list[int] = []
        self.channel_sums: dict[int, Complex] = {}
        self.sums: dict[int, Complex] = {}
        """Of the accepted `fids` of each condition."""

    def add(
        self, channels: Complex, condition: int, weights: Complex, offset: Offset, fid: Complex
    ) -> None:
        """Add a transient; `fid` is `weights @ channels` with `offset` undone."""
        self.fids.append(fid)
        self.weights.append(weights)
        self.offsets.append(offset)
        self.conditions.append(condition)
        if condition not in self.sums:
            self.channel_sums[condition] = np.zeros(channels.shape, np.complex64)
            self.sums[condition] = np.zeros(len(fid), complex)
        if not offset.rejected:
            undo = phasors(offset.frequency_hz, offset.phase_rad, len(fid), self.dwell_s)
            self.channel_sums[condition] += channels * undo
            self.sums[condition] += fid

    @property
    def rows(self) -> Rows:
        """The rank of each transient's condition."""
        return np.searchsorted(sorted(self.sums), self.conditions)

    @property
    def online(self) -> Alignment:
        return Alignment(
            np.array([each.frequency_hz for each in self.offsets]),
            np.array([each.phase_rad for each in self.offsets]),
            np.array([each.rejected for each in self.offsets]),
        )

    def rescaled(self, final: Weights) -> Complex:
        """The FIDs (transients, points) with the size and phase that `final` would give them."""
        gains = np.array(self.weights) @ final.sensitivities
        fids = np.array(self.fids)
        fids *= (1 / gains).astype(np.complex64)[:, None]
        return fids

    def means(self, fids: Complex, final: Weights, alignment: Alignment) -> Complex:
        """The mean of each row under the final weights and offsets; `fids` are `rescaled`."""
        rows, online, used = self.rows, self.online, ~alignment.rejected
        weights = final.weights.astype(np.complex64)
        exact = np.array([weights @ self.channel_sums[each] for each in sorted(self.sums)])
        missed = exact - row_sums(fids, rows, ~online.rejected)
        moved = self._change(alignment.frequency_hz, alignment.phase_rad)
        moved *= fids
        total = row_sums(moved, rows, used) + missed * self._row_change(alignment)
        return total.astype(complex) / np.maximum(row_counts(rows, used), 1)[:, None]

    def running_means(self, alignment: Alignment) -> Complex:
        """The mean of each row so far; `alignment` may only move rows as a whole."""
        sums = np.array([self.sums[each] for each in sorted(self.sums)])
        counts = row_counts(self.rows, ~alignment.rejected)
        return sums * self._row_change(alignment) / counts[:, None]

    def _change(self, frequency_hz: np.ndarray, phase_rad: np.ndarray) -> Complex:
        online = self.online
        return phasors(
            frequency_hz - online.frequency_hz,
            phase_rad - online.phase_rad,
            len(self.fids[0]),
            self.dwell_s,
        )

    def _row_change(self, alignment: Alignment) -> Complex:
        """The factor that takes each row, on average, from the online offsets to these."""
        rows, online = self.rows, self.online
        used = ~online.rejected
        change_hz = np.bincount(rows, (alignment.frequency_hz - online.frequency_hz) * used)
        turns = np.exp(1j * (alignment.phase_rad - online.phase_rad))
        turn_rad = np.angle(row_sums(turns[:, None], rows, used)[:, 0])
        return phasors(
            change_hz / row_counts(rows, used), turn_rad, len(self.fids[0]), self.dwell_s
        )

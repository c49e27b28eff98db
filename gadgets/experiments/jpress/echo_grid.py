"""The small grid on which a J-resolved scan is fitted.

Neighbouring echo steps are averaged about their echo tops, in the data and in the basis alike;
coupling is too slow for that to lose anything. The basis is sampled just fast enough for the
band. What that aliases is the step at the start of a row, which is smooth across the band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real
from gadgets.core.errors import InputError
from gadgets.experiments.echo_series.echoes import Echoes, advanced
from gadgets.fitting.model import Window
from gadgets.spins.lines import Lines

_AFTER_TOP_WIDTHS = 1.2
"""By this many over its linewidth, a line has given 99.9 % of its energy."""
_AFTER_TOP_S = (0.12, 0.35)
"""Limits on the signal kept after an echo top: resolution against cost."""
_USABLE_BANDWIDTH = 0.88
"""Towards its edges a spectrum is bent by the receiver's filter."""
_OVERSAMPLING = 1.2
"""A margin, so that the ends of the band do not fold into each other."""
_FEWEST_BINS = 16
"""Fewer points cannot hold a baseline and a singlet."""


@dataclass(frozen=True)
class EchoGrid:
    """Its rows are groups of echo steps; a row starts where the first of its steps does."""

    echoes: Echoes
    window: Window
    shares: Real  # (rows, echo steps)
    """The part that each step has in each row."""

    @classmethod
    def of(cls, echoes: Echoes, band: Band, linewidth_hz: float, group_s: float) -> "EchoGrid":
        """The grid whose rows each span about `group_s` of echo time, or one step."""
        groups = echoes.steps // max(int(group_s / echoes.step_s + 1e-6), 1)
        members = np.unique(groups)[:, None] == groups
        spare = int(np.ceil(echoes.top_share * group_s / echoes.dwell_s))
        after_s = np.clip(_AFTER_TOP_WIDTHS / linewidth_hz, *_AFTER_TOP_S)
        wanted = int((echoes.tops_s[-1] + after_s) / echoes.dwell_s)
        reach_ppm = _USABLE_BANDWIDTH / (2 * echoes.dwell_s * echoes.spectrometer_mhz)
        band = max(band[0], CENTRE_PPM - reach_ppm), min(band[1], CENTRE_PPM + reach_ppm)
        points = min(echoes.fids.shape[1] - spare, 32 * (wanted // 32 + 1))
        window = Window(points, echoes.dwell_s, echoes.spectrometer_mhz, band)
        if len(window.bins) < _FEWEST_BINS:
            raise InputError(
                f"The spectrum has {len(window.bins)} points between {band[0]:g} and {band[1]:g} "
                "ppm, too few to fit."
            )
        return cls(echoes, window, members / members.sum(axis=1, keepdims=True))

    @cached_property
    def tops_s(self) -> Real:
        """When the echo top falls in each row of the grid."""
        return self.echoes.tops_s[self.shares.argmax(axis=1)]

    @cached_property
    def added_s(self) -> Real:
        """Each row's mean echo time beyond the first."""
        return self.shares @ self.echoes.added_s

    @cached_property
    def noise_sd(self) -> Real:
        """Of the real part of a point of each row's spectrum."""
        return np.sqrt(self.shares**2 @ self.echoes.noise_variances * self.window.points / 2)

    @cached_property
    def time_s(self) -> Real:
        """The model's samples, counted from the start of a row."""
        points = 16 * int(np.ceil(_OVERSAMPLING * len(self.window.bins) / 16))
        return np.arange(points) * (self.window.points * self.window.dwell_s / points)

    @cached_property
    def from_top_s(self) -> Real:
        """The same from each row's echo top, (rows, samples)."""
        return self.time_s - self.tops_s[:, None]

    @cached_property
    def data(self) -> Complex:
        """The measured spectra, (rows, bins)."""
        echoes = self.echoes
        ahead_s = echoes.tops_s - self.tops_s[self.shares.argmax(axis=0)]
        fids = advanced(echoes.fids, ahead_s, echoes.dwell_s)[:, : self.window.points]
        return self.window.spectra(self.shares @ fids)

    def sampled(self, lines: Lines) -> Complex:
        """A molecule's signal, (rows, samples), from its lines at every echo time."""
        return self.of_rows(Lines(lines.ppm, self.shares @ lines.amplitude[self.echoes.steps]))

    def of_rows(self, lines: Lines) -> Complex:
        """The same from lines whose amplitudes are (..., rows, lines)."""
        mhz, dwell_s = self.window.spectrometer_mhz, self.time_s[1]
        line_hz = (lines.ppm - CENTRE_PPM) * mhz
        near = np.abs(line_hz - self._centre_hz) < 0.5 / dwell_s
        turns = np.exp(-2j * np.pi * np.outer(self.tops_s, line_hz[near]))
        amplitude = lines.amplitude[..., near] * turns.astype(lines.amplitude.dtype)
        lowered = Lines(lines.ppm[near] - self._centre_hz / mhz, amplitude)
        return lowered.fid(len(self.time_s), dwell_s, mhz)

    def mirrored(self, fid: Complex) -> Complex:
        """The echo of lines that are in phase on its top, from their FID at `abs(from_top_s)`."""
        fid = fid.reshape(*fid.shape[:-1], *self.from_top_s.shape)
        lowering = np.exp(-2j * np.pi * self._centre_hz * self.time_s)
        return np.where(self.from_top_s < 0, fid.conj(), fid) * lowering.astype(fid.dtype)

    def spectra(self, fids: Complex) -> Complex:
        """From the model's samples to the bins and the scale of `data`."""
        bins = self.window.bins - self._centre_bin
        spectra = np.fft.fft(fids, norm="forward")
        spectra = np.concatenate([spectra[..., bins[0] :], spectra[..., : bins[-1] + 1]], axis=-1)
        spectra -= fids[..., :1] * (0.5 / len(self.time_s))
        spectra *= self.window.points
        return spectra

    @property
    def _centre_bin(self) -> int:
        return int(self.window.bins[len(self.window.bins) // 2])

    @property
    def _centre_hz(self) -> float:
        return self._centre_bin / (self.window.points * self.window.dwell_s)

"""How real macromolecules and lipids depart from their modelled lines.

The departure is a random signal that lies where the lines do and dies within tens of ms. The
metabolites outlast it, so the fit takes their amounts from the later part of the FID, as far as
the noise allows, and its error bars count what the departure can still do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gadgets.brain import macromolecules as brain
from gadgets.core.axes import CENTRE_PPM, Real
from gadgets.fitting.baseline import Baseline, at_any_phase
from gadgets.fitting.model import Window, as_complex, exponentials
from gadgets.fitting.uncertainty import SUMS

MACROMOLECULE_DEVIATION, LIPID_DEVIATION = "MM deviation", "Lip deviation"
"""The names of their curves among the components of a fit."""

_GONE, _LIPID_GONE = 0.03, 0.008
"""Of its first value; what is left of a deviation from here on is not modelled. Lipid can be many
times the size of the metabolites."""
_MARGIN_PPM = 0.7
"""The tail of a line further outside the band is as smooth as any baseline."""
_LIPID_BELOW_PPM = 1.8
"""Between the methylene line of lipid and NAA."""
_PLAIN_LIPID = 0.7
"""Of the tallest peak beyond; macromolecules stay under half of it."""
_NEGLIGIBLE = 1e-4
"""A line with less than this share of the strongest one's variance is left out, for speed."""


@dataclass(frozen=True)
class Deviations:
    """The deviations of one fit, each ready to go beneath a baseline."""

    window: Window
    envelope: Real
    """The size of the common lineshape over the window's time."""
    echo_time_s: float | None
    lipids: bool
    """Whether lipid of any shape may be looked for."""

    def of_macromolecules(
        self, names: Sequence[str], amplitudes: Real, variance: float
    ) -> Baseline | None:
        """In proportion to the modelled macromolecules; `variance` is that of the noise."""
        if brain.MODELLED not in names:
            return None
        creatine = amplitudes[np.isin(names, SUMS["tCr"])].sum()
        if not (amplitude := max(amplitudes[names.index(brain.MODELLED)], brain.TRACE * creatine)):
            return None
        size = brain.deviation_size(self.echo_time_s) * amplitude
        return self._unit_macromolecules.stiffened(variance / size**2)

    def of_plain_lipid(self, data: Real) -> Baseline | None:
        """Sized to take all that lies there, if that would mislead the start of a fit."""
        spectrum, upfield = as_complex(data), self.window.ppm < _LIPID_BELOW_PPM
        if not self.lipids or upfield.all() or not upfield.any():
            return None
        if np.abs(spectrum[upfield]).max() < _PLAIN_LIPID * np.abs(spectrum[~upfield]).max():
            return None
        size = np.sum(np.abs(spectrum[upfield]) ** 2) / np.sum(self.lipid_shapes**2)
        # Neighbouring points differ by noise alone in most of a spectrum.
        variance = np.median(np.abs(np.diff(spectrum)) ** 2) / (4 * np.log(2))
        return Baseline.of(LIPID_DEVIATION, self.lipid_shapes, max(variance / size, 1e-9))

    @cached_property
    def lipid_shapes(self) -> Real:
        """Rows for `Baseline.of`. Only the data can tell their size."""
        return self._random_lines(
            brain.lipid_deviation_profile, brain.LIPID_DEVIATION_S, _LIPID_GONE
        )

    @cached_property
    def _unit_macromolecules(self) -> Baseline:
        shapes = self._random_lines(brain.deviation_profile, brain.DEVIATION_S, _GONE)
        tip = brain.creatine_tip(self.window.time_s, self.window.spectrometer_mhz)
        tip = self.window.spectra(tip * self.envelope / self.envelope[0])
        return Baseline.of(MACROMOLECULE_DEVIATION, np.vstack([shapes, at_any_phase(tip[None])]), 1)

    def _random_lines(self, profile: Callable[[Real], Real], decay_s: float, gone: float) -> Real:
        """Lines at any phase whose sum, with coefficients of unit variance, starts at an RMS of 1.

        They lie as close as their duration can resolve, with variances that follow `profile`.
        """
        window, (low, high) = self.window, self.window.extent
        decay = np.exp(-window.time_s / decay_s) * self.envelope / self.envelope[0]
        duration_s = max(int(np.count_nonzero(decay > gone)), 4) * window.dwell_s
        ppm = np.arange(*brain.REACH_PPM, 1 / (duration_s * window.spectrometer_mhz))
        shares = profile(ppm) / profile(ppm).sum()
        kept = (shares > _NEGLIGIBLE * shares.max()) & (ppm > low - _MARGIN_PPM)
        kept &= ppm < high + _MARGIN_PPM
        rates = 2j * np.pi * (ppm[kept] - CENTRE_PPM) * window.spectrometer_mhz
        lines = window.spectra(exponentials(rates, window.points, window.dwell_s) * decay)
        return at_any_phase(lines * np.sqrt(shares[kept, None] / 2))

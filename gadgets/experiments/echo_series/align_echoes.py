"""Frequency and phase correction between echo times."""

from collections.abc import Iterable, Iterator

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.dsp.band_signal import phasors
from gadgets.experiments.echo_series.echo_alignment import echo_offsets
from gadgets.experiments.echo_series.echoes import likeness
from gadgets.experiments.echo_series.estimates import EchoAlignment, Sampling
from gadgets.transients.estimates import Registration

_CLEAR = 1.2
"""A margin over 1, so that noise alone does not speak for moving echo tops."""


class AlignEchoesSettings(Settings):
    band_ppm: PpmBand = (1.7, 3.45)
    """The band that is compared. It should hold singlets."""
    phase: bool = True
    """Correct the phase as well. Zhang et al., Magn Reson Med 2011;66:307, correct only the
    frequency."""


class AlignEchoes(SpectrumGadget[AlignEchoesSettings]):
    """Gives the singlets of all echo times one frequency and phase; rows start on the echo top."""

    needs = ("spectrum",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Shift and phase each row; a single row passes unchanged."""
        fids, dwell_s = spectrum.fids, spectrum.dwell_s
        if len(fids) < 2:
            return (spectrum,)
        registration = spectrum.find(Registration)
        undone_hz: Real = np.zeros(len(fids))
        if registration:
            rows, undone_hz = registration.row_means_hz()
        grid = dwell_s, spectrum.spectrometer_mhz
        frequency_hz, phase_rad = echo_offsets(
            fids, *grid, spectrum.noise_variances, self.settings.band_ppm, undone_hz[: len(fids)]
        )
        phase_rad = phase_rad * self.settings.phase
        found = EchoAlignment(frequency_hz, np.degrees(phase_rad))
        if registration:
            # An unfinished last step has no row, and takes the offsets of the one before it.
            moves = (each.take(rows, mode="clip") for each in (frequency_hz, found.phase_deg))
            spectrum = spectrum.updated(registration.moved(*moves))
        undo = phasors(frequency_hz, phase_rad, fids.shape[1], dwell_s)
        return *self._moving_tops(spectrum), spectrum.updated(found, fids=fids * undo)

    def _moving_tops(self, spectrum: Spectrum) -> Iterator[Notice]:
        """Rows of maximum-echo sampling cannot be averaged, unless `find_echoes` has cut them."""
        times_s = np.array([row.echo_time_s or 0.0 for row in spectrum.conditions])
        if spectrum.find(Sampling) or not times_s.all():
            return
        grid = spectrum.dwell_s, spectrum.spectrometer_mhz
        still, moving = likeness(spectrum.fids, times_s, *grid, np.array([0.0, 0.5]))
        if moving > _CLEAR * still:
            yield Notice(
                "The echo top moves with the echo time (maximum-echo sampling), but this chain "
                "needs readouts that start on it. The chain jpress takes such a scan.",
                Severity.FAIL,
            )

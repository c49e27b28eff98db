"""Frequency and phase correction between echo times."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.dsp.alignment import Rows, row_counts
from gadgets.dsp.band_signal import phasors
from gadgets.experiments.echo_series.echo_alignment import echo_offsets
from gadgets.experiments.echo_series.echoes import likeness
from gadgets.experiments.echo_series.estimates import EchoAlignment, Sampling
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Averaging, Registration

_CLEAR = 1.2


class AlignEchoesSettings(Settings):
    band_ppm: PpmBand = (1.7, 3.45)
    """The band that is compared. It should hold singlets."""
    phase: bool = True
    """Correct the phase as well. Zhang et al., Magn Reson Med 2011;66:307, correct only the
    frequency."""


class AlignEchoes(SpectrumGadget[AlignEchoesSettings]):
    """Gives the singlets of all echo times one frequency and phase; rows start on the echo top."""

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        fids, dwell_s = spectrum.fids, spectrum.dwell_s
        if len(fids) < 2:
            return (spectrum,)
        registration = spectrum.find(Registration)
        undone_hz = (
            _row_means_hz(registration)[: len(fids)] if registration else np.zeros(len(fids))
        )
        grid = dwell_s, spectrum.spectrometer_mhz
        frequency_hz, phase_rad = echo_offsets(
            fids, *grid, spectrum.noise_variances, self.settings.band_ppm, undone_hz
        )
        phase_rad = phase_rad * self.settings.phase
        found = EchoAlignment(frequency_hz, np.degrees(phase_rad))
        if registration:
            spectrum = spectrum.updated(_with_rows_moved(registration, found))
        undo = phasors(frequency_hz, phase_rad, fids.shape[1], dwell_s)
        return *self._moving_tops(spectrum), spectrum.updated(found, fids=fids * undo)

    def _moving_tops(self, spectrum: Spectrum) -> Iterator[Notice]:
        """Rows of maximum-echo sampling cannot be averaged, unless `find_echoes` has cut them."""
        averaging = spectrum.find(Averaging)
        if averaging is None or spectrum.find(Sampling) or not is_echo_series(self.scan):
            return
        times_s = np.take(self.scan.echo_times_s, averaging.conditions)
        grid = spectrum.dwell_s, spectrum.spectrometer_mhz
        still, moving = likeness(spectrum.fids, times_s, *grid, np.array([0.0, 0.5]))
        if moving > _CLEAR * still:
            yield Notice(
                "The echo top moves with the echo time (maximum-echo sampling), but this chain "
                "needs readouts that start on it. The chain jpress takes such a scan.",
                Severity.FAIL,
            )


def _rows(registration: Registration) -> Rows:
    return np.unique(registration.conditions, return_inverse=True)[1]


def _row_means_hz(registration: Registration) -> Real:
    rows, used = _rows(registration), ~registration.rejected
    return np.bincount(rows, registration.frequency_hz * used) / row_counts(rows, used).clip(1)


def _with_rows_moved(registration: Registration, found: EchoAlignment) -> Registration:
    """The transients' offsets with those of their rows; an unfinished step has no row."""

    def of_transients(values: Real) -> Real:
        return values.take(_rows(registration), mode="clip")

    phase_deg = registration.phase_deg + of_transients(found.phase_deg)
    return replace(
        registration,
        frequency_hz=registration.frequency_hz + of_transients(found.frequency_hz),
        phase_deg=(phase_deg + 180) % 360 - 180,
    )

"""The JPRESS and CovJ spectra of a J-resolved scan, and their peak integrals."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pydantic import Field

from gadgets.core.axes import Band, Real, frequency_axis_hz, within
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Spectrum
from gadgets.experiments.echo_series.echoes import Echoes, slow_part
from gadgets.experiments.echo_series.estimates import EchoAlignment, Sampling
from gadgets.experiments.jpress.covariance import along_f1, covariance_factor, mixed_spectra, tilted
from gadgets.experiments.jpress.estimates import JResolved, Plane
from gadgets.spectrum.estimates import Referencing, WaterRemoval

REGIONS: dict[str, tuple[Band, float, float]] = {
    "Lipids+MM": ((1.2, 1.6), 10.0, 7.3),
    "NAA": ((1.9, 2.1), 10.0, 7.3),
    "Glx": ((2.2, 2.5), 20.0, 12.7),
    "Cr3.0": ((2.9, 3.1), 10.0, 7.3),
    "Ch": ((3.1, 3.3), 10.0, 7.3),
    "mI": ((3.4, 3.6), 20.0, 12.7),
}
"""The F2 range, and the reach along F1 in hertz for JPRESS and for CovJ (Iqbal 2017)."""
_INTEGRATED_PPM = (1.2, 3.6)
"""Holds every region that is integrated, whatever band is shown."""
_MOST_BINS = 1536
"""The untilted spectrum grows with their square."""


class ResolveJSettings(Settings):
    band_ppm: PpmBand = (0.5, 4.3)
    """The F2 range that is kept; it always holds 1.2 to 3.6 ppm, where the integrals lie."""
    covj_reach_hz: float = Field(50.0, ge=15, le=500)
    """How much of the CovJ spectrum is kept on either side of F1 = 0."""
    tilt: bool = True
    """Show the covariance spectrum tilted, like JPRESS, or else untilted, as for CT-PRESS. Both
    forms are saved."""


class ResolveJ(SpectrumGadget[ResolveJSettings]):
    """Makes the JPRESS and CovJ spectra of Iqbal et al., NMR Biomed 2017;30:e3732."""

    needs = ("echo tops",)
    makes = ("2D spectra",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Give the whole echoes the corrections made so far, and transform along TE."""
        sampling = spectrum.find(Sampling)
        if sampling is None:
            raise InputError("There are no 2D spectra, because find_echoes found no echo tops.")
        echoes = _corrected(sampling.echoes, spectrum)
        return (spectrum.updated(resolve(echoes, self.settings)),)


def resolve(echoes: Echoes, settings: ResolveJSettings) -> JResolved:
    """Both transforms and their integrals."""
    echoes_seen = _bounded(echoes, settings.band_ppm)
    ppm = echoes_seen.ppm
    ends = (*settings.band_ppm, *_INTEGRATED_PPM)
    bins = np.flatnonzero(within(ppm, (min(ends), max(ends))))
    if len(bins) < 2:
        raise InputError(f"The spectrum spans only {ppm[0]:.1f} to {ppm[-1]:.1f} ppm.")
    f1_hz = frequency_axis_hz(int(echoes.steps[-1]) + 1, echoes.step_s)
    refocused = mixed_spectra(echoes_seen, 0.0)[:, bins]
    jpress = Plane(ppm[bins], f1_hz, along_f1(refocused, echoes.added_s, f1_hz))

    factor = covariance_factor(mixed_spectra(echoes_seen, 0.5))
    # Two lines of a multiplet are twice as far apart along F2 as each is from F1 = 0.
    step_hz = 0.5 / (len(ppm) * echoes.dwell_s)
    reach = max(int(settings.covj_reach_hz / step_hz), 1)
    covj = Plane(ppm[bins], step_hz * np.arange(-reach, reach + 1), tilted(factor, bins, reach))
    untilted = Plane(ppm[bins], ppm[bins], factor[bins] @ factor[bins].T)
    integrals = {
        "jpress": {name: _integral(jpress, band, hz) for name, (band, hz, _) in REGIONS.items()},
        "covj": {name: _integral(covj, band, hz) for name, (band, _, hz) in REGIONS.items()},
    }
    return JResolved(echoes, jpress, covj, untilted, settings.tilt, integrals)


def _corrected(echoes: Echoes, spectrum: Spectrum) -> Echoes:
    """The whole rows, with the corrections that were found on their second halves."""
    offset_hz: Real = np.zeros(len(echoes.steps))
    phase_deg: Real = np.zeros(len(echoes.steps))
    if alignment := spectrum.find(EchoAlignment):
        offset_hz, phase_deg = alignment.frequency_hz, alignment.phase_deg
    if referencing := spectrum.find(Referencing):
        offset_hz, phase_deg = offset_hz + referencing.offset_hz, phase_deg + referencing.phase_deg
    echoes = echoes.without(offset_hz, np.radians(phase_deg))
    removal = spectrum.find(WaterRemoval)
    if not (removal and removal.components):
        return echoes
    if not echoes.top_share:
        return replace(echoes, fids=spectrum.fids)
    # An echo that rises before it falls is no sum of a few damped exponentials.
    water = slow_part(echoes.fids, echoes.dwell_s, echoes.spectrometer_mhz)
    return replace(echoes, fids=echoes.fids - water)


def _bounded(echoes: Echoes, band: Band) -> Echoes:
    """Without the end of very long readouts."""
    width_hz = (max(band[1], 3.6) - min(band[0], 1.2)) * echoes.spectrometer_mhz
    longest = max(int(_MOST_BINS / (width_hz * echoes.dwell_s)), _MOST_BINS)
    return replace(echoes, fids=echoes.fids[:, :longest])


def _integral(plane: Plane, band: Band, reach_hz: float) -> float:
    """The volume of the magnitude, in ppm times hertz."""
    region = plane.values[within(plane.f2_ppm, band)][:, np.abs(plane.f1) <= reach_hz + 1e-6]
    return float(np.abs(region).sum() * plane.f1_step * (plane.f2_ppm[1] - plane.f2_ppm[0]))

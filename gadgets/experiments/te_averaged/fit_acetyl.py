"""The two-Voigt fit of NAA and NAAG, under the line broadening that makes it most precise."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pydantic import Field

from gadgets.core.axes import voigt_decay
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.messages import Message, Spectrum
from gadgets.dsp.deconvolution import point_spread
from gadgets.experiments.te_averaged.acetyl import Filtered, fit_acetyl
from gadgets.spectrum.estimates import Lineshape


class FitAcetylSettings(Settings):
    band_ppm: PpmBand = (1.8, 2.2)
    """The range that is fitted."""
    broadening_hz: float | None = Field(None, ge=0, le=100)
    """Exponential line broadening; by default the one that minimises the CRLB of NAAG/NAA."""


class FitAcetyl(SpectrumGadget[FitAcetylSettings]):
    """Fits the acetyl singlets as in Zhang et al., Magn Reson Med 2011;66:307.

    A deconvolved spectrum goes on with the broadening that was chosen.
    """

    needs = ("spectrum",)
    reads = ("basis", "corrections")
    makes = ("fit", "acetyl fit")

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach the fit at the broadening that gives NAAG/NAA its lowest bound."""
        lineshape, flat = spectrum.find(Lineshape), np.ones(spectrum.fids.shape[1])
        gain, distortion = (
            (lineshape.gain, lineshape.distortion) if lineshape else (flat + 0j, flat)
        )
        found = fit_acetyl(
            Filtered(spectrum.fid, gain, distortion, spectrum.noise_variance),
            spectrum.dwell_s,
            spectrum.spectrometer_mhz,
            self.settings.band_ppm,
            self.settings.broadening_hz,
        )
        if lineshape:
            spectrum = _broadened(spectrum, lineshape, found.broadening_hz)
        return (spectrum.updated(found),)


def _broadened(spectrum: Spectrum, lineshape: Lineshape, broadening_hz: float) -> Spectrum:
    window = voigt_decay(spectrum.time_s, broadening_hz)
    distortion = lineshape.distortion * window
    psf = point_spread(distortion, spectrum.dwell_s, spectrum.spectrometer_mhz)
    lorentzian_hz = lineshape.constants["lorentzian_hz"] + broadening_hz
    lineshape = replace(
        lineshape,
        gain=lineshape.gain * window,
        distortion=distortion,
        psf=psf.value,
        psf_width_hz=psf.width_hz,
        leakage_ratio=psf.leakage_ratio,
        constants={**lineshape.constants, "lorentzian_hz": lorentzian_hz},
    )
    return spectrum.updated(lineshape, fids=spectrum.fids * window)

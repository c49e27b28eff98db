"""Quantify the spectrum as a linear combination of its basis."""

from collections.abc import Iterable
from typing import Literal

from gadgets.base import SpectrumGadget
from gadgets.dsp.axes import Complex
from gadgets.estimates.bases import Bases
from gadgets.estimates.correction import Lineshape
from gadgets.fitting.diagnostics import judge
from gadgets.fitting.linear_combination import Shaping, fit_spectrum
from gadgets.fitting.options import FitOptions
from gadgets.messages import Message, Notice, Severity, Spectrum


class FitSettings(FitOptions):
    domain: Literal["uncorrected", "filtered", "plain"] = "uncorrected"
    """What is fitted after a lineshape correction. `uncorrected`: the data before it, with the
    basis given the water's lineshape; the noise is white there, so this is the most precise.
    `filtered`: the corrected data, with the basis times the filter's distortion. `plain`: the
    corrected data with Voigt lines, as in An 2014. The curves always show the corrected data."""


class FitSpectrum(SpectrumGadget[FitSettings]):
    """Fit the basis, a lineshape, a baseline, macromolecules and lipids, and judge the fit."""

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        bases = spectrum.find(Bases)
        if bases is None:
            return Notice("There is no basis, so nothing was fitted.", Severity.FAIL), spectrum
        fid, shaping = fit_input(spectrum, self.settings.domain)
        fit = fit_spectrum(fid, bases.combined, self.settings, shaping)
        return *judge(fit), spectrum.updated(fit)


def fit_input(spectrum: Spectrum, domain: str) -> tuple[Complex, Shaping]:
    """The FID to fit in this `FitSettings.domain`, and what is known of its lineshape."""
    lineshape = spectrum.find(Lineshape)
    if lineshape is None:
        return spectrum.fid, Shaping()
    if domain == "uncorrected":
        fid = spectrum.weights @ lineshape.uncorrected
        return fid, Shaping(decay=lineshape.decay, display=lineshape.gain)
    decay = lineshape.distortion if domain == "filtered" else None
    return spectrum.fid, Shaping(decay=decay, colour=lineshape.gain)

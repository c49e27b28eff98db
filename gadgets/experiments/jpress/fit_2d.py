"""Quantify a J-resolved scan in both of its dimensions."""

from collections.abc import Iterable
from dataclasses import replace

from gadgets.basis.estimates import Bases
from gadgets.core.base import SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.jpress.estimates import JResolved
from gadgets.experiments.jpress.plane_fit import PlaneOptions, fit_plane
from gadgets.experiments.jpress.plane_pulses import PlanePulseSearch
from gadgets.fitting.diagnostics import judge
from gadgets.spectrum.fit import pulse_notices
from gadgets.spectrum.quality import measure_quality

_USUAL_WIDTH_PPM = 0.05
"""A usual linewidth in the brain, for when none can be measured."""


class Fit2D(SpectrumGadget[PlaneOptions]):
    """Fits the basis of every echo time with a T2 for each metabolite and a common lineshape."""

    needs = ("basis", "2D spectra")
    reads = ("corrections",)
    makes = ("fit", "2D fit")

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach a `Fit` with the amounts, and a `PlaneFit` with the model of each echo."""
        resolved, bases = spectrum.find(JResolved), spectrum.find(Bases)
        if resolved is None or bases is None or not bases.lines:
            lack = "the spectra of resolve_j" if resolved is None else "a simulated basis"
            hint = " A basis file describes only one echo time." if resolved and bases else ""
            text = f"The 2D fit needs {lack}, so nothing was fitted.{hint}"
            return Notice(text, Severity.FAIL), spectrum
        lines = dict(zip(bases.combined.names, bases.lines, strict=True))
        usual_hz = _USUAL_WIDTH_PPM * spectrum.spectrometer_mhz
        width_hz = measure_quality(spectrum).linewidth_hz or usual_hz
        members = dict(zip(lines, bases.members, strict=False))
        search = PlanePulseSearch(bases.variants.family, members) if bases.variants else None
        fit, plane, relaxation = fit_plane(resolved.echoes, lines, width_hz, self.settings, search)
        if pulses := fit.pulses:
            found = tuple(each.under(pulses.mean) for each in bases.members)
            spectrum = spectrum.updated(replace(bases.under(pulses), lines=found), pulses)
        return *judge(fit), *pulse_notices(pulses), spectrum.updated(fit, plane, relaxation)

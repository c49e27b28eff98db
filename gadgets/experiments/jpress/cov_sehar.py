"""GABA and glutamate from the cross-peaks of the covariance spectrum."""

from collections.abc import Iterable

from pydantic import Field

from gadgets.basis.estimates import Bases
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.jpress.estimates import CovarianceFit, JResolved, PlaneFit
from gadgets.experiments.jpress.sehar import fit_covariance
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS

_USUAL_TO_CREATINE = {
    "NAA": 1.3,
    "Cr": 1.0,
    "PCh": 0.3,
    "GABA": 0.15,
    "Gln": 0.4,
    "Glu": 1.2,
    "GSH": 0.2,
}
"""The paper's basis, and where the search starts."""
_REPORTED = ("Glu", "GABA")
"""The coupled metabolites that the method is for."""
_SHORTEST_SERIES_S = 0.06
"""Cross-peaks need the coupling to evolve."""


class CovSeharSettings(Settings):
    band_ppm: PpmBand = (2.15, 2.65)
    """The mask keeps this range along both axes."""
    least_j_hz: float = Field(4.0, gt=0, le=30)
    """The mask drops what lies closer than this to the diagonal."""
    background: bool = True
    """Add the macromolecules and the metabolites that the paper's basis lacks, as the 2D fit found
    them. Without them GABA takes up their signal."""


class CovSehar(SpectrumGadget[CovSeharSettings]):
    """Cov-SEHAR (Iqbal et al., NMR Biomed 2017;30:e3732), reported beside the 2D fit.

    Creatine has no signal inside the mask, so its amplitude and the lineshape are the 2D fit's.
    """

    needs = ("2D fit",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach a `CovarianceFit`; the reported amounts stay those of the 2D fit."""
        resolved, bases, fit = spectrum.find(JResolved), spectrum.find(Bases), spectrum.find(Fit)
        plane_fit = spectrum.find(PlaneFit)
        if spectrum.interim or not (resolved and bases and fit and plane_fit):
            return (spectrum,)
        creatine = fit.amounts.get("tCr")
        if not (creatine and creatine.amplitude > 3 * creatine.crlb):
            return _left_out("the 2D fit found no creatine"), spectrum
        if not fit.components.keys() & set(_REPORTED):
            return _left_out("the basis has neither Glu nor GABA"), spectrum
        if (span_s := resolved.echoes.added_s[-1]) < _SHORTEST_SERIES_S:
            return _left_out(f"the echo times span only {1e3 * span_s:.0f} ms"), spectrum
        start = {name: ratio * creatine.amplitude for name, ratio in _USUAL_TO_CREATINE.items()}
        amplitudes, data, model, converged = fit_covariance(
            resolved.echoes,
            dict(zip(bases.combined.names, bases.lines, strict=True)),
            {name: amplitude for name, amplitude in start.items() if name in fit.components},
            _background(fit) if self.settings.background else {},
            plane_fit,
            self.settings.band_ppm,
            self.settings.least_j_hz,
        )
        if not converged:
            return _left_out("it did not converge"), spectrum
        found = {name: amplitudes[name] for name in _REPORTED if name in amplitudes}
        ratios = {name: amplitude / creatine.amplitude for name, amplitude in found.items()}
        return (spectrum.updated(CovarianceFit(found, ratios, data, model)),)


def _background(fit: Fit) -> dict[str, float]:
    """What the 2D fit saw beyond the paper's basis, whose Cr and PCh stand for their sums."""
    amounts = {name: fit.amounts[name] for name in fit.components.keys() & fit.amounts.keys()}
    return {
        name: amount.amplitude
        for name, amount in sorted(amounts.items())
        if name not in (*_USUAL_TO_CREATINE, *SUMS["tCr"], *SUMS["tCho"])
        and amount.amplitude > amount.crlb
    }


def _left_out(cause: str) -> Notice:
    return Notice(f"Cov-SEHAR is left out, because {cause}.", Severity.NOTE)

"""Quantify a scan in four edit states."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal

from gadgets.basis.estimates import Bases
from gadgets.core.base import SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.editing.states import StatesSettings, fit_states
from gadgets.experiments.editing.verdict import unusable
from gadgets.experiments.hadamard.estimates import ContrastFits, StateOrder
from gadgets.experiments.hadamard.schemes import SCHEMES
from gadgets.fitting.estimates import Amount, Fit
from gadgets.fitting.uncertainty import over_references

_ROUGH = 2.0
"""Real differences are a little rougher than their noise, but not by this factor."""
_MISFIT = 0.25
"""A residual of a quarter of the edited signals is no detail of lineshape."""
_NAMES = {"gaba": "GABA", "gsh": "GSH", "third": "third"}
"""Of the contrasts, in a sentence."""


class FitHadamardSettings(StatesSettings):
    """The settings that `fit` has too are those of the fit of the two states that keep NAA."""

    scheme: Literal["hermes", "hercules"] = "hermes"
    """`hermes` takes GABA+ and GSH from the differences; `hercules` also Asc, Asp, Lac and NAAG."""


class FitHadamard(SpectrumGadget[FitHadamardSettings]):
    """Fits the states that keep NAA, then all differences at once under that lineshape."""

    needs = ("basis", "named states")
    reads = ("corrections",)
    makes = ("fit",)
    looks_ahead = True

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach one `Fit` with all amounts, and take the states' last offsets out of the rows."""
        bases, scheme = spectrum.find(Bases), SCHEMES[self.settings.scheme]
        if not (bases and bases.edit_states and spectrum.find(StateOrder)):
            yield from (
                Notice("The edit states are unknown, so nothing was fitted.", Severity.FAIL),
                spectrum,
            )
            return
        found = fit_states(spectrum, bases, scheme, self.settings)
        yield from _misfits(found.fits)
        yield from unusable("GABA+", found.joint.amounts["GABA+"])
        # A sound scan in four states has a bound near that limit for GSH.
        yield from unusable("GSH", found.joint.amounts["GSH"], strict=False)
        yield from found.notices
        fit = found.spectrum.find(Fit)
        assert fit is not None
        table = _sharing_tnaa(fit.amounts) if "NAAG" in scheme.edited else fit.amounts
        yield found.spectrum.updated(replace(fit, amounts=table), ContrastFits(found.fits))


def _sharing_tnaa(table: Mapping[str, Amount]) -> Mapping[str, Amount]:
    """The off states know tNAA best, so NAA is what the edited NAAG leaves of it."""
    if not {"NAA", "NAAG", "tNAA"} <= table.keys():
        return table
    total, naag = table["tNAA"].sd_parts, table["NAAG"].sd_parts
    parts = {cause: math.hypot(total.get(cause, 0), naag.get(cause, 0)) for cause in total | naag}
    naa = Amount(max(table["tNAA"].amplitude - table["NAAG"].amplitude, 0), 0.0)
    naa = naa.with_budget({"amplitude": parts})
    return {**table, "NAA": replace(over_references(naa, table), ratio_to_naa_sd=0.0)}


def _misfits(fits: Mapping[str, Fit]) -> Iterator[Notice]:
    """The third contrast should be all but empty, so whatever it holds is an artefact."""
    rough = {
        _NAMES[name]: fit.details.residual_to_noise or 0.0
        for name, fit in fits.items()
        if (fit.details.residual_to_noise or 0) > _ROUGH
        and (fit.details.residual_to_signal or 0) > _MISFIT
    }
    if rough:
        name = max(rough, key=rough.__getitem__)
        yield Notice(
            f"The {name} contrast is {rough[name]:.1f} times as rough as its noise. Subtraction "
            "artefacts or spurious echoes may have moved the edited metabolites."
        )

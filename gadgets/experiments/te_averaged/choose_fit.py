"""Set the two fits of NAAG side by side, and put one of them in the table."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal

from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.te_averaged.estimates import AcetylFit, FitChoice
from gadgets.fitting.estimates import Amount, Fit
from gadgets.fitting.uncertainty import over_references

_TOLERATED_GAP = 0.03
"""A gap in NAAG/NAA too small to matter, however precise the two fits are."""
_TOLERATED_SDS = 3.0
"""Noise alone seldom parts the two fits by more."""


class ChooseFitSettings(Settings):
    report: Literal["basis", "voigt"] = "basis"
    """Whose NAA and NAAG stand in `metabolites`: those of `fit`, which are the more accurate, or
    those of the two Voigt lines of `fit_acetyl`. The result holds both either way."""


class ChooseFit(SpectrumGadget[ChooseFitSettings]):
    """Reports NAA and NAAG from the basis or from the two Voigt lines."""

    needs = ("acetyl fit",)
    makes = ("fit",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach the chosen amounts, and warn if the two fits disagree beyond their errors."""
        acetyl, fit = spectrum.find(AcetylFit), spectrum.find(Fit)
        if acetyl is None:
            return (spectrum,)
        voigt = acetyl.fit.amounts
        if fit is None:
            return (spectrum.updated(acetyl.fit, FitChoice("voigt", {"voigt": voigt})),)
        both, reported = {"voigt": voigt}, self.settings.report
        if voigt.keys() <= fit.amounts.keys():
            both = {"basis": {name: fit.amounts[name] for name in voigt}, **both}
        if reported == "voigt":
            spectrum = spectrum.updated(replace(fit, amounts=_merged(fit.amounts, voigt)))
        choice = FitChoice(reported, both)
        return *_disagreement(choice), spectrum.updated(choice)


def _disagreement(choice: FitChoice) -> Iterator[Notice]:
    """Two Voigt lines take NAA's asymmetry and glutamate's rest for NAAG; the basis models them."""
    if len(choice.amounts) < 2:
        return
    (basis, basis_sd), (voigt, voigt_sd) = choice.ratio("basis"), choice.ratio("voigt")
    if abs(voigt - basis) > max(_TOLERATED_GAP, _TOLERATED_SDS * max(basis_sd, voigt_sd)):
        yield Notice(
            f"NAAG/NAA is {basis:.2f} by the basis but {voigt:.2f} by two Voigt lines, which "
            "take any asymmetry or rest of glutamate for NAAG; the basis is the more reliable.",
            Severity.WARN if choice.reported == "voigt" else Severity.NOTE,
        )


def _merged(basis: Mapping[str, Amount], voigt: Mapping[str, Amount]) -> dict[str, Amount]:
    """Both tables as one; a ratio between the two fits takes their errors as independent."""
    creatine = {"tCr": basis["tCr"]} if "tCr" in basis else {}
    others = {name: over_references(each, {"NAA": voigt["NAA"]}) for name, each in basis.items()}
    return others | {name: over_references(each, creatine) for name, each in voigt.items()}

"""Quantify an edited scan: the edited metabolite from the difference, the others from off."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from gadgets.basis.estimates import Bases
from gadgets.core.base import PpmBand, SpectrumGadget
from gadgets.core.conditions import OFF, ON_OFF
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.editing.difference import (
    CO_EDITED_MM,
    TARGETS,
    creatine_lineshape,
    explained,
    fit_difference,
)
from gadgets.experiments.editing.estimates import Editing
from gadgets.fitting.diagnostics import judge
from gadgets.fitting.estimates import Fit
from gadgets.fitting.linear_combination import fit_spectrum
from gadgets.fitting.uncertainty import over_references
from gadgets.spectrum.fit import FitSettings, FitSpectrum, fit_input, found_pulses, pulse_notices
from gadgets.spectrum.lineshape import uncorrected

_DETECTED_SDS = 2.0
"""A Cramér-Rao bound of 50 %, the usual limit of detection."""
_SURE = 16.0
"""Four standard deviations, as an energy."""
_PLAIN_SIGNAL = 400.0
"""A signal energy of 20 SDs squared, which noise cannot mimic."""
_LEAST_EXPLAINED = 0.25
"""A basis that explains less of the difference is of another experiment."""
_MISFIT = 0.5
"""A residual of half the signal is no detail of lineshape."""
_GLX_GAP = 0.2
"""Glx from the two spectra may differ this much by relaxation and baseline alone."""


class FitEditedSettings(FitSettings):
    """The settings that `fit` has too are those of the off spectrum's fit."""

    target: Literal["GABA", "GSH"] = "GABA"
    """The metabolite that is edited."""
    difference_band_ppm: PpmBand | None = None
    """The range of the difference that is fitted: by default 2.78 to 4.0 for GABA, and 1.85 to
    3.4 for GSH."""
    difference_control_points: int = Field(2, ge=2, le=100)
    """Of the baseline of the difference: 2 is a straight line."""
    glx_from_difference: bool = True
    """Take Glu, Gln and Glx from their co-edited peak at 3.75 ppm, for the target GABA. That peak
    grows with the width of the editing pulses; in the off spectrum, macromolecules hide them."""


class FitEdited(SpectrumGadget[FitEditedSettings]):
    """Fits the off spectrum, then the difference under its lineshape, and checks the order."""

    needs = ("basis",)
    reads = ("corrections",)
    makes = ("fit",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach one `Fit` with the edited amounts beside those of the off spectrum."""
        settings, bases = self.settings, spectrum.find(Bases)
        if bases is None or not bases.conditions or spectrum.conditions != ON_OFF:
            if bases:
                yield Notice(
                    "The basis has no on and off states, so it is fitted to the difference as it "
                    "is. Creatine cancels there: do not rely on ratios or concentrations."
                )
            yield from FitSpectrum(settings, self.scan).apply(spectrum)
            return
        fid, shaping = fit_input(spectrum.unedited, settings.domain)
        row = spectrum.conditions.index(OFF)
        variants = bases.variants_of(row)
        off = fit_spectrum(fid, bases.conditions[row], settings, shaping, variants=variants)
        # The difference depends too much on the editing pulses to say anything of the others.
        variants = bases.variants and replace(bases.variants, settled=off.pulses)
        spectrum = spectrum.updated(*found_pulses(bases, off.pulses))
        bases = spectrum.find(Bases) or bases
        lineshape = creatine_lineshape(off, spectrum.dwell_s)
        fid, shaping = fit_input(spectrum, settings.domain)
        target = TARGETS[settings.target]
        band = settings.difference_band_ppm or target.band_ppm
        points = settings.difference_control_points
        fit = fit_difference(
            fid, bases.combined, settings.target, band, points, shaping, off, variants
        )

        plain, variance = uncorrected(spectrum).fid, spectrum.noise_variance
        energies = explained(plain, bases.combined, settings.target, lineshape, variance)
        yield from list(_contradictions(*energies, settings.target)) or _faults(fit, target.row)
        yield from judge(off)
        yield from pulse_notices(off.pulses)
        yield _assumed(bases)
        if settings.glx_from_difference:
            yield from _glx_disagreement(fit, off)
        edited = {
            name: over_references(fit.amounts[name], off.amounts) for name in self._edited_rows(fit)
        }
        editing = Editing(target.row, tuple(edited), off)
        yield spectrum.updated(replace(fit, amounts={**off.amounts, **edited}), editing)

    def _edited_rows(self, fit: Fit) -> list[str]:
        names = [self.settings.target, CO_EDITED_MM, "GABA+"]
        names += ["Glu", "Gln", "Glx"] if self.settings.glx_from_difference else []
        return [name for name in names if name in fit.amounts]


def _contradictions(upright: float, inverted: float, total: float, target: str) -> Iterator[Notice]:
    if total > _PLAIN_SIGNAL and max(upright, inverted) < _LEAST_EXPLAINED * total:
        yield Notice(
            f"The difference does not look like that of {target} editing. Check the chain and "
            "basis.edit_on_ppm, and look for subtraction artefacts."
        )
    elif inverted > max(upright + _SURE, 2 * upright):
        yield Notice(
            "The data contradict the declared edit order: on and off seem to be swapped, for the "
            "difference is upside down. Change register_edited.order (on_off or off_on).",
            Severity.FAIL,
        )


def _faults(fit: Fit, row: str) -> Iterator[Notice]:
    amount, details = fit.amounts.get(row), fit.details
    if not details.converged:
        yield Notice(f"The fit of the difference did not converge, so {row} may be off.")
    if amount is None or not amount.amplitude > _DETECTED_SDS * amount.crlb:
        yield Notice(f"{row} does not stand out from the noise of the difference.")
    # Real differences are a little rougher than their noise, and the error bars allow for that.
    elif (details.residual_to_noise or 0) > 2 and (details.residual_to_signal or 0) > _MISFIT:
        yield Notice(
            f"The difference is {details.residual_to_noise:.1f} times as rough as its noise: "
            f"subtraction artefacts or spurious echoes may have moved {row}."
        )


def _glx_disagreement(difference: Fit, off: Fit) -> Iterator[Notice]:
    """Glx is edited by the flank of the pulse, so its two estimates test the assumed width."""
    edited, plain = difference.amounts.get("Glx"), off.amounts.get("Glx")
    if edited is None or plain is None or not plain.amplitude > 0:
        return
    gap = abs(edited.amplitude - plain.amplitude)
    if gap > max(_GLX_GAP * plain.amplitude, 3 * np.hypot(edited.crlb, plain.crlb)):
        yield Notice(
            f"Glx from the difference is {edited.amplitude / plain.amplitude:.0%} of that in the "
            "off spectrum, so it may be off by more than its error bar. Check "
            "basis.editing_bandwidth_hz, or set fit_edited.glx_from_difference=false.",
            Severity.NOTE,
        )


def _assumed(bases: Bases) -> Notice:
    (on_ppm, off_ppm), pulse = bases.details["edit_ppm"], bases.details["editing"]
    return Notice(
        f"The basis assumes editing pulses at {on_ppm:g} and {off_ppm:g} ppm, "
        f"{pulse['bandwidth_hz']:.0f} Hz wide (see basis.editing_bandwidth_hz).",
        Severity.NOTE,
    )

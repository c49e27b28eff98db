"""Quantify the spectrum as a linear combination of its basis."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.estimates import Bases
from gadgets.basis.variants import Variants
from gadgets.core.axes import Complex, shifted
from gadgets.core.base import SpectrumGadget
from gadgets.core.foresight import foreseen
from gadgets.core.messages import Estimate, Message, Notice, Severity, Spectrum
from gadgets.fitting.diagnostics import judge
from gadgets.fitting.estimates import Fit
from gadgets.fitting.linear_combination import RunningFit, Shaping
from gadgets.fitting.options import FitOptions
from gadgets.spectrum.estimates import Lineshape, Referencing, WaterRemoval
from gadgets.spectrum.lineshape import uncorrected
from gadgets.spins.family import Pulses


class FitSettings(FitOptions):
    domain: Literal["uncorrected", "filtered", "plain"] = "uncorrected"
    """What is fitted after a lineshape correction. `uncorrected`: the data before it, with the
    basis given the water's lineshape; the noise is white there, so this is the most precise.
    `filtered`: the corrected data, with the basis times the filter's distortion. `plain`: the
    corrected data with Voigt lines, as in An 2014. The curves always show the corrected data."""
    rephase: bool = True
    """Take the fitted shift and zero-order phase out of the spectrum, unless the fit failed."""


class FitSpectrum(SpectrumGadget[FitSettings]):
    """Fit the basis, a lineshape, a baseline, macromolecules and lipids, and judge the fit."""

    needs = ("basis",)
    reads = ("corrections",)
    makes = ("fit",)
    looks_ahead = True

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach a `Fit` of the quantified contrast, after any warnings about it."""
        bases = spectrum.find(Bases)
        if bases is None:
            return Notice("There is no basis, so nothing was fitted.", Severity.FAIL), spectrum
        fid, shaping = fit_input(spectrum, self.settings.domain)
        options = _trusting(self.settings, spectrum.find(Referencing))
        fit = foreseen_fit("fit", fid, bases.combined, options, shaping, bases.variants)
        notices = [*judge(fit), *pulse_notices(fit.pulses)]
        spectrum = spectrum.updated(fit, *found_pulses(bases, fit.pulses))
        if self.settings.rephase and all(each.severity < Severity.FAIL for each in notices):
            spectrum = _rephased(spectrum, fit.details.shift_hz, fit.details.phase_deg)
        return *notices, spectrum


def foreseen_fit(
    name: str,
    fid: Complex,
    basis: BasisSet,
    options: FitOptions,
    shaping: Shaping,
    variants: Variants | None,
) -> Fit:
    """`fit_spectrum`; at the end of a live scan, a step from the look-ahead's fit of this name."""

    def fitted(running: RunningFit) -> tuple[RunningFit, Fit]:
        return running, running(fid, basis, options, shaping, variants=variants)

    return foreseen(name, lambda: fitted(RunningFit()), lambda earlier: fitted(earlier[0]))[1]


def _trusting(options: FitOptions, referencing: Referencing | None) -> FitOptions:
    """Once choline has been found, search under half of the way to creatine, or in a tumour the
    fit may take the one for the other."""
    if not referencing or "Cho" not in referencing.landmark:
        return options
    given = "search_ppm" in options.model_fields_set
    return options if given else options.model_copy(update={"search_ppm": 0.08})


def fit_input(spectrum: Spectrum, domain: str) -> tuple[Complex, Shaping]:
    """The FID to fit in this `FitSettings.domain`, and what is known of its lineshape."""
    lineshape = spectrum.find(Lineshape)
    if lineshape is None:
        return spectrum.fid, Shaping()
    if domain == "uncorrected":
        return uncorrected(spectrum).fid, Shaping(decay=lineshape.decay, display=lineshape.gain)
    decay = lineshape.distortion if domain == "filtered" else None
    return spectrum.fid, Shaping(decay=decay, colour=lineshape.gain)


def found_pulses(bases: Bases, pulses: Pulses | None) -> tuple[Estimate, ...]:
    """What a fit has found of the pulses, and the bases under them, for the steps that follow."""
    return (bases.under(pulses), pulses) if pulses else ()


def pulse_notices(pulses: Pulses | None) -> list[Notice]:
    """A note of what the spectrum has shown of them; a warning if that lies out of range."""
    if pulses is None:
        return []
    if pulses.beyond_range:
        text = (
            f"The fit asks for the narrowest pulses that it knows: {pulses.words()}. Coupled "
            "metabolites may be off; check the sequence, or set basis.refocusing_bandwidth_hz."
        )
        return [Notice(text)]
    return [Notice(f"The basis was fitted to the scan: {pulses.words()}.", Severity.NOTE)]


def _rephased(spectrum: Spectrum, shift_hz: float, phase_deg: float) -> Spectrum:
    """The spectrum without this shift and phase, and its estimates in step with it."""
    turn = shifted(np.ones_like(spectrum.fid), spectrum.dwell_s, -shift_hz, -np.radians(phase_deg))

    def in_step(estimate: Estimate) -> Estimate:
        match estimate:
            case Referencing(offset_hz=offset_hz, phase_deg=earlier_deg):
                total_deg = (earlier_deg + phase_deg + 180) % 360 - 180
                return replace(estimate, offset_hz=offset_hz + shift_hz, phase_deg=total_deg)
            case Lineshape(uncorrected=fids):
                return replace(estimate, uncorrected=fids * turn)
            case WaterRemoval(removed=fids):
                return replace(estimate, removed=fids * turn)
            case Fit(envelope=np.ndarray() as envelope, model_fid=np.ndarray() as model_fid):
                return replace(estimate, envelope=envelope * turn, model_fid=model_fid * turn)
        return estimate

    estimates = tuple(map(in_step, spectrum.estimates))
    return replace(spectrum, fids=spectrum.fids * turn, estimates=estimates)

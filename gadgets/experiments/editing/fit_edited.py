"""Quantify an edited scan: the edited metabolite from the difference, the others from off."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from gadgets.basis.estimates import Bases
from gadgets.core.base import PpmBand, SpectrumGadget
from gadgets.core.conditions import ON_OFF
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.editing.difference import (
    CO_EDITED_MM,
    creatine_lineshape,
    explained,
)
from gadgets.experiments.editing.joint import Scheme
from gadgets.experiments.editing.states import StatesSettings, fit_states
from gadgets.experiments.editing.verdict import unusable
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.fit import FitSettings, FitSpectrum
from gadgets.spectrum.lineshape import uncorrected

_BANDS_PPM = {"GABA": (2.78, 4.0), "GSH": (1.85, 3.4)}
"""They keep clear of what the pulse hits directly, which depends too much on its shape."""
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


class FitEditedSettings(StatesSettings, FitSettings):
    """The settings that `fit` has too are those of the off spectrum's fit."""

    target: Literal["GABA", "GSH"] = "GABA"
    """The metabolite that is edited."""
    difference_band_ppm: PpmBand | None = None
    """The range of the difference that is fitted: by default 2.78 to 4.0 for GABA, and 1.85 to
    3.4 for GSH."""
    glx_from_difference: bool = True
    """Take Glu, Gln and Glx from their co-edited peak at 3.75 ppm, for the target GABA. That peak
    grows with the width of the editing pulses; in the off spectrum, macromolecules hide them."""


class FitEdited(SpectrumGadget[FitEditedSettings]):
    """Fits the off spectrum, then the difference under its lineshape, and checks the order."""

    needs = ("basis",)
    reads = ("corrections",)
    makes = ("fit",)
    looks_ahead = True

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach one `Fit` with the edited amounts beside those of the off spectrum."""
        settings, bases = self.settings, spectrum.find(Bases)
        states = bases and bases.edit_states
        if not (bases and states and len(states.fids) == 2 and spectrum.conditions == ON_OFF):
            if bases:
                yield Notice(
                    "The basis has no on and off states, so it is fitted to the difference as it "
                    "is. Creatine cancels there: do not rely on ratios or concentrations."
                )
            yield from FitSpectrum(settings, self.scan).apply(spectrum)
            return
        scheme, target = _scheme(settings), settings.target
        found = fit_states(spectrum, bases, scheme, settings, settings.domain)
        fit, lineshape = found.fits["difference"], creatine_lineshape(found.off, spectrum.dwell_s)
        plain, variance = uncorrected(spectrum).fid, spectrum.noise_variance
        energies = explained(plain, bases.combined, target, lineshape, variance)
        yield from list(_contradictions(*energies, target)) or _faults(fit, scheme.edited[0])
        yield from found.notices
        if "Glx" in scheme.edited:
            yield from _glx_disagreement(fit, found.off)
        yield found.spectrum


def _scheme(settings: FitEditedSettings) -> Scheme:
    bands = {"difference": (settings.difference_band_ppm or _BANDS_PPM[settings.target],)}
    if settings.target == "GSH":
        return Scheme(bands, ("GSH",), ("GSH",))
    glx = ("Glu", "Gln", "Glx") if settings.glx_from_difference else ()
    return Scheme(bands, ("GABA+", "GABA", CO_EDITED_MM, *glx), ("GABA", "Glu", "Gln"))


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
    yield from unusable(row, fit.amounts[row])
    details = fit.details
    # Real differences are a little rougher than their noise, and the error bars allow for that.
    if (details.residual_to_noise or 0) > 2 and (details.residual_to_signal or 0) > _MISFIT:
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
    if gap > max(_GLX_GAP * plain.amplitude, 3 * np.hypot(edited.crlb, plain.sd)):
        yield Notice(
            f"Glx from the difference is {edited.amplitude / plain.amplitude:.0%} of that in the "
            "off spectrum, so it may be off by more than its error bar. Check "
            "basis.editing_bandwidth_hz, or set fit_edited.glx_from_difference=false.",
            Severity.NOTE,
        )

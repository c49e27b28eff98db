"""Phase the two halves of an edited scan, and lay off upon on so that they can be subtracted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from gadgets.basis.estimates import Bases
from gadgets.core.axes import Complex, shifted
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.conditions import OFF, ON_OFF
from gadgets.core.errors import InputError
from gadgets.core.messages import Estimate, Message, Notice, Severity, Spectrum
from gadgets.experiments.editing.estimates import Subtraction
from gadgets.experiments.editing.subtraction import edited_signal, rough_offset, segment_offset
from gadgets.experiments.editing.three_singlets import fit_singlets
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Referencing
from gadgets.spectrum.remove_water import RemoveWater, RemoveWaterSettings
from gadgets.transients.estimates import Registration

_LEAST_EDITED = 0.1
"""A molecule that changes less between the states counts as not edited."""
_MISTUNED_PPM = (0.12, 0.6)
"""Less is within what vendors take for water; more is a carrier that was moved on purpose."""


class SubtractSettings(Settings):
    segments_ppm: tuple[PpmBand, ...] = Field(
        ((1.92, 2.12), (3.08, 3.19)), min_length=1, max_length=8
    )
    """Where off is registered to on; editing must change nothing there. The default is An's for
    GSH: NAA, and the valley between creatine and choline."""
    broadening_hz: float = Field(3.0, ge=0, le=30)
    """Lorentzian broadening for that comparison alone."""
    phase: bool = True
    """Take the zero-order phase from three Voigt singlets; false keeps that of `reference`."""


class Subtract(SpectrumGadget[SubtractSettings]):
    """Phases on and off by three Voigt singlets, and registers off to on, whatever its sign."""

    needs = ("spectrum",)
    makes = ("corrections",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Align the rows so that creatine and choline cancel in the difference."""
        if spectrum.conditions != ON_OFF or spectrum.quantified != "difference":
            raise InputError("`subtract` needs on and off: set average.conditions to difference.")
        # The water leaves for good later, when it can be modelled in rows that are aligned.
        *_, dry = RemoveWater(RemoveWaterSettings(), self.scan).apply(spectrum)
        assert isinstance(dry, Spectrum)
        grid = spectrum.dwell_s, spectrum.spectrometer_mhz
        # The paper phases by the on spectrum, but only off is sure to have NAA.
        singlets = fit_singlets(dry.unedited.fid, *grid)
        phase_deg = float(singlets.details.phase_deg) if singlets else 0.0
        offset = self._offset(dry, singlets)
        if offset is None:
            yield Notice(
                "On and off share too little signal to be aligned or to check their signs; they "
                "are subtracted as they came."
            )
        off_hz, off_rad = offset or (0.0, 0.0)
        if abs(off_rad) > np.pi / 2:
            yield Notice("On and off came with opposite signs, which was undone.", Severity.NOTE)
        yield from _off_resonance(spectrum)
        found = Subtraction(off_hz, float(np.degrees(off_rad)), phase_deg * self.settings.phase)
        fids = _corrected(spectrum.fids, spectrum.dwell_s, found)
        yield spectrum.updated(found, *_revised(spectrum, found), fids=fids)

    def _offset(self, spectrum: Spectrum, singlets: Fit | None) -> tuple[float, float] | None:
        (on, off), settings, dwell_s = spectrum.fids, self.settings, spectrum.dwell_s
        scan = dwell_s, spectrum.spectrometer_mhz, float(spectrum.noise_variances.mean())
        rough = rough_offset(on, off, *scan, settings.segments_ppm)
        if rough is None:
            return None
        registration = spectrum.find(Registration)
        if registration and registration.method == "none":
            return 0.0, np.pi * (abs(rough[1]) > np.pi / 2)
        # Off is the referenced and phased one, so it stays and on is brought to it.
        on = shifted(on, dwell_s, *rough)
        if singlets and singlets.envelope is not None and len(shapes := _edited_shapes(spectrum)):
            on = on - edited_signal(on, off, shapes * singlets.envelope, *scan[:2])
        fine = segment_offset(on, off, *scan, settings.segments_ppm, settings.broadening_hz)
        return rough[0] + fine[0], float(np.angle(np.exp(1j * (rough[1] + fine[1]))))


def _off_resonance(spectrum: Spectrum) -> Iterator[Notice]:
    offset_hz = found.offset_hz if (found := spectrum.find(Referencing)) else 0.0
    if _MISTUNED_PPM[0] < abs(offset_hz) / spectrum.spectrometer_mhz < _MISTUNED_PPM[1]:
        yield Notice(
            f"The scan lay {offset_hz:+.0f} Hz off the water frequency. Unless the editing pulses "
            "were moved with it, they missed their place, and the edited signals are off."
        )


def _edited_shapes(spectrum: Spectrum) -> Complex:
    """The difference basis of the metabolites that editing changes."""
    bases = spectrum.find(Bases)
    if bases is None or not bases.conditions:
        return np.empty(0, complex)
    off = bases.conditions[spectrum.conditions.index(OFF)]
    change, whole = (np.linalg.norm(each.fids, axis=1) for each in (bases.combined, off))
    return bases.combined.fids[change > _LEAST_EDITED * whole]


def _corrected(rows: Complex, dwell_s: float, found: Subtraction) -> Complex:
    on, off = rows
    on = shifted(on, dwell_s, found.off_frequency_hz, np.radians(found.off_phase_deg))
    return np.array([on, off]) * np.exp(-1j * np.radians(found.singlet_phase_deg))


def _revised(spectrum: Spectrum, found: Subtraction) -> Iterator[Estimate]:
    """The earlier estimates, such that they account for what has now been done to the rows.

    The transients of each state take half of the offset, so that their mean stays at zero.
    """
    half_hz, half_deg = found.off_frequency_hz / 2, found.off_phase_deg / 2
    if referencing := spectrum.find(Referencing):
        phase_deg = referencing.phase_deg + found.singlet_phase_deg - half_deg
        yield replace(referencing, offset_hz=referencing.offset_hz - half_hz, phase_deg=phase_deg)
    if registration := spectrum.find(Registration):
        sides = np.where(registration.conditions == registration.conditions.min(), -1, 1)
        yield registration.moved(sides * half_hz, sides * half_deg)

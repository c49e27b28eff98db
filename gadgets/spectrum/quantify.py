"""Concentrations from the water reference."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gadgets.basis.estimates import Bases
from gadgets.brain.estimates import ByTissue, Concentrations, Relaxation, Tissue
from gadgets.brain.fluid import Fluid, VoxelWater, weigh_fluid
from gadgets.brain.water_scaling import (
    Timing,
    millimolar_per_amplitude,
    water_amplitude,
)
from gadgets.core.base import SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS
from gadgets.spectrum.quantify_budget import (
    TIME_SD,
    as_narrow_as_a_phantom,
    fluid_notice,
    metabolite_relaxation_sd,
    water_rate,
    water_relaxation_sd,
    water_sd,
)
from gadgets.spectrum.quantify_constants import scaling_constants
from gadgets.spectrum.quantify_settings import QuantifySettings

DEFAULT_FRACTIONS = ByTissue(0.5, 0.5, 0.0)
"""Midway between grey and white matter, so that neither is far off."""
_MOST_CSF = 0.9
"""The mM go as 1 / (1 - CSF), so here an error of 0.05 in the fraction doubles them."""


class Quantify(SpectrumGadget[QuantifySettings]):
    """Scale the fitted amplitudes to mM of tissue by the water reference."""

    reads = ("fit", "tissue")

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Add `Concentrations` (Gasparovic, Magn Reson Med 2006), or say why there are none."""
        fit, bases = spectrum.find(Fit), spectrum.find(Bases)
        if fit is None or (bases and not bases.combined.on_scale):
            return [spectrum]
        if spectrum.water is None or not spectrum.water_on_scale:
            cause = "There is no water reference" + (
                "" if spectrum.water is None else " on the scale of the spectrum"
            )
            return [Notice(f"{cause}, so there are ratios but no mM.", Severity.NOTE), spectrum]
        water = water_amplitude(spectrum.water, spectrum.dwell_s)
        if not water > 5 * np.sqrt(spectrum.water_noise_variance):
            return [Notice("The water reference is too weak to give concentrations."), spectrum]
        notices: list[Notice] = []
        fractions, origin = _fractions(self.settings, spectrum.find(Tissue), notices)
        if fractions.csf > _MOST_CSF:
            text = f"The voxel is {fractions.csf:.0%} CSF, too much to give concentrations."
            return [Notice(text), spectrum]
        constants = {
            "unit": "mmol per litre of tissue",
            "water_amplitude": water,
            "tissue_fractions": {**fractions._asdict(), "source": origin},
            **scaling_constants(self.settings, self.scan, spectrum, fit, fractions, notices),
        }
        voxel = _voxel(constants, fractions, known=origin != "assumed")
        fluid = self._fluid(spectrum, fit, voxel, constants, notices)
        constants["fluid_correction"] = fluid.correction
        visible_mm = constants["water_mm"] * constants["water_attenuation"] * fluid.correction
        scale = millimolar_per_amplitude(water, visible_mm, fractions.csf)
        shot_sd, doubts = water_sd(spectrum, water, voxel, self.settings.water_saturated)
        found = _concentrations(
            fit,
            {name: scale / each["attenuation"] for name, each in constants["metabolites"].items()},
            {
                name: {"tissue": fluid.relative_sd, "relaxation": sd, "water": shot_sd}
                for name, sd in self._relaxation_sds(spectrum, voxel, constants).items()
            },
            constants,
        )
        edited, phantom = bool(spectrum.weights.min() < 0), self.settings.water_mm is not None
        notices += doubts + _implausible(found.millimolar, fit, edited, phantom)
        return [*notices, spectrum.updated(found)]

    def _fluid(
        self,
        spectrum: Spectrum,
        fit: Fit,
        voxel: VoxelWater,
        constants: dict[str, Any],
        notices: list[Notice],
    ) -> Fluid:
        """What the voxel's make-up means for the mM; nothing if the user has stated its water."""
        settings, rate = self.settings, None
        if settings.water_mm:
            return Fluid(1.0, 0.0, voxel.fractions.csf, evident=False)
        if "water_t2_ms" in constants and not settings.water_t2_ms:
            rate = water_rate(spectrum, fit, voxel, constants["metabolites"])
        if rate:
            constants["water_r2_per_s"] = {"measured": rate.per_s, "sd": rate.sd_per_s}
        phantom = rate and as_narrow_as_a_phantom(spectrum, rate)
        fluid = weigh_fluid(voxel, rate, correct=settings.correct_fluid and not phantom)
        if fluid.evident:
            notices.append(fluid_notice(fluid, voxel))
        return fluid

    def _relaxation_sds(
        self, spectrum: Spectrum, voxel: VoxelWater, constants: Mapping[str, Any]
    ) -> dict[str, float]:
        """For each metabolite, the relative SD of its attenuation over that of the water."""
        given = self.settings.water_t1_ms, self.settings.water_t2_ms
        water = water_relaxation_sd(voxel, *(TIME_SD["settings" if g else "table"] for g in given))
        timing, measured = _timing(constants, "timing"), spectrum.find(Relaxation)
        return {
            name: math.hypot(water, metabolite_relaxation_sd(name, entry, timing, measured))
            for name, entry in constants["metabolites"].items()
        }


def _timing(constants: Mapping[str, Any], key: str) -> Timing:
    return Timing(**constants[key]) if key in constants else Timing(None, None)


def _voxel(constants: Mapping[str, Any], fractions: ByTissue, known: bool) -> VoxelWater:
    """Without a timing nothing relaxes, so any times will do."""
    content, t1_ms, t2_ms = (
        ByTissue(**constants[key]) if key in constants else ByTissue(1.0, 1.0, 1.0)
        for key in ("water_content", "water_t1_ms", "water_t2_ms")
    )
    return VoxelWater(fractions, known, content, t1_ms, t2_ms, _timing(constants, "water_timing"))


def _concentrations(
    fit: Fit,
    scales: dict[str, float],
    sds: dict[str, dict[str, float]],
    constants: Mapping[str, Any],
) -> Concentrations:
    """The mM, with the sums added. The parts of a sum relax alike, so their errors add in full."""
    millimolar = {name: scale * fit.amounts[name].amplitude for name, scale in scales.items()}
    for name in SUMS.keys() & fit.amounts.keys():
        if parts := [part for part in SUMS[name] if part in scales]:
            millimolar[name] = sum(millimolar[part] for part in parts)
            sizes = [abs(fit.amounts[part].amplitude) or 1e-30 for part in parts]
            scales[name] = float(np.average([scales[part] for part in parts], weights=sizes))
            sds[name] = {
                cause: float(np.average([sds[part][cause] for part in parts], weights=sizes))
                for cause in sds[parts[0]]
            }
    return Concentrations(millimolar, constants, scales, sds)


def _fractions(
    settings: QuantifySettings, tissue: Tissue | None, notices: list[Notice]
) -> tuple[ByTissue, str]:
    """The voxel's tissue and its source. Nearly half CSF is rare, and may be a wrong image."""
    if given := settings.tissue_fractions:
        return ByTissue(*(part / sum(given) for part in given)), "settings"
    if tissue:
        if 0.45 < tissue.fractions.csf <= _MOST_CSF:
            text = f"The images make the voxel {tissue.fractions.csf:.0%} CSF, which raises the mM"
            notices.append(Notice(f"{text} greatly; check their contrast and their order."))
        return tissue.fractions, "images"
    if settings.water_mm is None:
        text = "Concentrations assume a voxel of half grey and half white matter, without CSF."
        notices.append(Notice(text, Severity.NOTE))
    return DEFAULT_FRACTIONS, "assumed"


def _implausible(mm: Mapping[str, float], fit: Fit, edited: bool, phantom: bool) -> list[Notice]:
    """The brain's most plentiful metabolite has 3 to 40 mM; editing and phantoms range wider."""
    sure = [name for name in mm if fit.amounts[name].amplitude > 3 * fit.amounts[name].crlb]
    least, most = 0.2 if edited or phantom else 3.0, 1000.0 if phantom else 40.0
    if not sure or least <= mm[name := max(sure, key=mm.__getitem__)] <= most:
        return []
    text = f"The most plentiful metabolite, {name}, comes to {mm[name]:.3g} mM: water and spectrum"
    return [Notice(f"{text} may be on different scales. Ratios are not affected.")]

"""Concentrations from the water reference."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from gadgets.basis.estimates import Bases
from gadgets.brain.estimates import ByTissue, Concentrations, Relaxation, Tissue
from gadgets.brain.names import is_metabolite, our_names
from gadgets.brain.relaxation import MHZ_PER_TESLA, RelaxationTable, in_tissue, nearest_table
from gadgets.brain.water_scaling import (
    PURE_WATER_MM,
    WATER_CONTENT,
    Timing,
    mean_water_attenuation,
    millimolar_per_amplitude,
    water_amplitude,
)
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS
from gadgets.parsing.text import unknown
from gadgets.transients.estimates import Averaging, Census

DEFAULT_FRACTIONS = ByTissue(0.5, 0.5, 0.0)
"""Midway between grey and white matter, so that neither is far off."""
_MOST_CSF = 0.9
"""The mM go as 1 / (1 - CSF), so here an error of 0.05 in the fraction doubles them."""


def _whole(parts: tuple[float, float, float]) -> tuple[float, float, float]:
    if abs(sum(parts) - 1) > 0.025:
        raise ValueError(f"grey, white and CSF must add up to 1, not {sum(parts):g}")
    return parts


Share = Annotated[float, Field(ge=0, le=1)]
Factor = Annotated[float, Field(ge=1e-3, le=1)]
RelaxationMs = Annotated[float, Field(ge=10, le=20_000)]
WaterTimes = RelaxationMs | tuple[RelaxationMs, RelaxationMs, RelaxationMs] | None
MetaboliteTimes = RelaxationMs | dict[str, RelaxationMs]
EchoTimeMs = Annotated[float, Field(ge=0.5, le=2000)]
RepetitionTimeMs = Annotated[float, Field(ge=100, le=600_000)]


class QuantifySettings(Settings):
    tissue_fractions: Annotated[tuple[Share, Share, Share], AfterValidator(_whole)] | None = None
    """Grey matter, white matter and CSF by volume. Unset: those of the `tissue` gadget, else half
    grey and half white."""
    water_content: tuple[Factor, Factor, Factor] = WATER_CONTENT
    """Visible water in grey matter, white matter and CSF, as parts of pure water (Ernst, J Magn
    Reson B 1993)."""
    water_mm: float | None = Field(None, ge=1, le=60_000)
    """The water concentration of the voxel, in place of `water_content`: 55510 in a phantom."""
    relaxation: bool = True
    """Correct for T1 and T2."""
    water_t1_ms: WaterTimes = None
    """T1 of water: one time, or three for grey matter, white matter and CSF. Unset: the table."""
    water_t2_ms: WaterTimes = None
    """T2 of water, likewise."""
    metabolite_t1_ms: MetaboliteTimes = Field(default_factory=dict)
    """T1 of all metabolites, or of some by name, as in `{NAA: 1400}`; the table has the rest."""
    metabolite_t2_ms: MetaboliteTimes = Field(default_factory=dict)
    """T2 of the metabolites, likewise. A T2 that the scan has measured comes before the table."""
    water_attenuation: Factor | None = None
    """The part of the water signal that relaxation leaves, instead of working it out (LCModel's
    ATTH2O)."""
    metabolite_attenuation: Factor | None = None
    """The same for every metabolite (LCModel's ATTMET)."""
    echo_time_ms: EchoTimeMs | None = None
    """TE, in place of the header's."""
    repetition_time_ms: RepetitionTimeMs | None = None
    """TR, in place of the header's."""
    water_echo_time_ms: EchoTimeMs | None = None
    """TE of the water reference, if it differs from the scan's."""
    water_repetition_time_ms: RepetitionTimeMs | None = None
    """TR of the water reference, if it differs from the scan's."""
    water_mixing_time_ms: float | None = Field(None, ge=0.1, le=10_000)
    """Mixing time of a STEAM water reference, if it differs from the scan's."""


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
            **self._constants(spectrum, fit, fractions, notices),
        }
        visible_mm = constants["water_mm"] * constants["water_attenuation"]
        scale = millimolar_per_amplitude(water, visible_mm, fractions.csf)
        millimolar = {
            name: scale * fit.amounts[name].amplitude / entry["attenuation"]
            for name, entry in constants["metabolites"].items()
        }
        for name in SUMS.keys() & fit.amounts.keys():
            parts = [millimolar[part] for part in SUMS[name] if part in millimolar]
            millimolar[name] = sum(parts) if parts else millimolar[name]
        edited, phantom = bool(spectrum.weights.min() < 0), self.settings.water_mm is not None
        notices += _implausible(millimolar, fit, edited, phantom)
        return [*notices, spectrum.updated(Concentrations(millimolar, constants))]

    def _constants(
        self, spectrum: Spectrum, fit: Fit, fractions: ByTissue, notices: list[Notice]
    ) -> dict[str, Any]:
        """The water concentration and every attenuation, with what each was made from."""
        settings = self.settings
        amounts = ByTissue(*(f * c for f, c in zip(fractions, settings.water_content, strict=True)))
        names = [
            name
            for name in fit.amounts
            if is_metabolite(name) and not fit.amounts.keys() & set(SUMS.get(name, ()))
        ]
        constants: dict[str, Any] = {
            "pure_water_mm": PURE_WATER_MM,
            "water_content": ByTissue(*settings.water_content)._asdict(),
            "water_mm": settings.water_mm or PURE_WATER_MM * sum(amounts),
            "water_attenuation": settings.water_attenuation or 1.0,
            "metabolites": {
                n: {"attenuation": settings.metabolite_attenuation or 1.0} for n in names
            },
        }
        if not settings.relaxation or (
            settings.water_attenuation and settings.metabolite_attenuation
        ):
            return constants
        table = _table(settings, self.scan.spectrometer_mhz, notices)
        timing, water_timing = _timings(settings, self.scan, spectrum, fit, notices)
        constants["relaxation_table"] = {"tesla": table.tesla, "sources": table.sources}
        if settings.water_attenuation is None:
            t1_ms = _by_tissue(settings.water_t1_ms or table.water_t1_ms)
            t2_ms = _by_tissue(settings.water_t2_ms or table.water_t2_ms)
            each = ByTissue(*map(water_timing.attenuation, t1_ms, t2_ms))
            constants |= {
                "water_timing": asdict(water_timing),
                "water_t1_ms": t1_ms._asdict(),
                "water_t2_ms": t2_ms._asdict(),
                "water_attenuation": mean_water_attenuation(amounts, each),
            }
        if settings.metabolite_attenuation is None:
            given = [
                _by_name(times, names, notices)
                for times in (settings.metabolite_t1_ms, settings.metabolite_t2_ms)
            ]
            measured = found.t2_s if (found := spectrum.find(Relaxation)) else {}
            constants["timing"] = asdict(timing)
            constants["metabolites"] = {
                name: _relaxed(name, table, fractions, timing, measured, *given) for name in names
            }
        return constants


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


def _table(settings: QuantifySettings, mhz: float, notices: list[Notice]) -> RelaxationTable:
    """The brain's times at the nearest field. No tissue holds 50 M of water; a phantom does."""
    table, tesla = nearest_table(mhz), mhz / MHZ_PER_TESLA
    water_given = settings.water_attenuation or settings.water_t2_ms
    all_given = water_given and (settings.metabolite_attenuation or settings.metabolite_t2_ms)
    if abs(tesla / table.tesla - 1) > 0.1 and not all_given:
        text = f"There are no relaxation times for {tesla:.1f} T; concentrations use those for"
        notices.append(Notice(f"{text} {table.tesla:g} T."))
    if (settings.water_mm or 0) > 50_000 and not all_given:
        text = "The water content is that of a phantom, but relaxation times are the brain's"
        notices.append(Notice(f"{text}; give its own, or set quantify.relaxation=false."))
    return table


def _timings(
    settings: QuantifySettings, scan: ScanInfo, spectrum: Spectrum, fit: Fit, notices: list[Notice]
) -> tuple[Timing, Timing]:
    """The timing of the spectrum, and that of the water."""
    averaging = spectrum.find(Averaging)
    steps = averaging.conditions if averaging else range(len(spectrum.weights))
    echo_times_s = _simulated_for(spectrum, "echo_times_s", "te_ms") or scan.echo_times_s
    echo_times_ms = tuple(1e3 * te_s for te_s in echo_times_s)
    if one_ms := settings.echo_time_ms or fit.details.amplitude_echo_time_ms:
        echo_times_ms = (one_ms,)
    shares: tuple[float, ...] = (1.0,)
    if len(set(echo_times_ms)) > 1 and len(echo_times_ms) > max(steps):
        echo_times_ms = tuple(echo_times_ms[step] for step in steps)
        # The basis is summed under the same weights, so only their proportions count.
        sizes = np.abs(spectrum.weights)
        shares = tuple((sizes / sizes.sum()).tolist())
    known_te: tuple[float, ...] | None = echo_times_ms[: len(shares)]
    if not known_te or not all(0.5 <= te_ms <= 2000 for te_ms in known_te):
        known_te = None
        text = "No usable TE is known, so concentrations ignore T2 decay"
        notices.append(Notice(f"{text}; set quantify.echo_time_ms."))
    tr_ms = settings.repetition_time_ms or 1e3 * (scan.repetition_time_s or 0) or None
    if tr_ms is None or not 100 <= tr_ms <= 600_000:
        tr_ms = None
        text = "No usable TR is known, so concentrations assume full T1 recovery."
        notices.append(Notice(text, Severity.NOTE))
    mixing_s = _simulated_for(spectrum, "mixing_time_s", "tm_ms") or scan.mixing_time_s
    mixing_ms = 1e3 * (mixing_s or 0.0)
    census = spectrum.find(Census)
    mixed = census and 0 < census.told_by_size < census.counts["water"]
    if mixed and (settings.water_echo_time_ms or settings.water_repetition_time_ms):
        text = "The scan's own water was averaged with a reference of another timing"
        notices.append(Notice(f"{text}, so the mM are off; leave out --water."))
    water_te_ms = settings.water_echo_time_ms or 1e3 * (spectrum.water_echo_time_s or 0)
    water_te = (water_te_ms,) if water_te_ms else known_te
    water_tr_ms = settings.water_repetition_time_ms or tr_ms
    return (
        Timing(known_te, tr_ms, mixing_ms, shares),
        Timing(water_te and water_te[:1], water_tr_ms, settings.water_mixing_time_ms or mixing_ms),
    )


def _implausible(mm: Mapping[str, float], fit: Fit, edited: bool, phantom: bool) -> list[Notice]:
    """The brain's most plentiful metabolite has 3 to 40 mM; editing and phantoms range wider."""
    sure = [name for name in mm if fit.amounts[name].amplitude > 3 * fit.amounts[name].crlb]
    least, most = 0.2 if edited or phantom else 3.0, 1000.0 if phantom else 40.0
    if not sure or least <= mm[name := max(sure, key=mm.__getitem__)] <= most:
        return []
    text = f"The most plentiful metabolite, {name}, comes to {mm[name]:.3g} mM: water and spectrum"
    return [Notice(f"{text} may be on different scales. Ratios are not affected.")]


def _simulated_for(spectrum: Spectrum, key: str, setting: str) -> Any:
    """A time that the basis was made for, unless guessed; its settings may overrule the header."""
    details = bases.details if (bases := spectrum.find(Bases)) else {}
    return None if setting in details.get("assumed", ()) else details.get(key)


def _by_tissue(times: float | tuple[float, float, float]) -> ByTissue:
    return ByTissue(*times) if isinstance(times, tuple) else ByTissue(times, times, times)


def _by_name(
    times: float | Mapping[str, float], names: list[str], notices: list[Notice]
) -> dict[str, float]:
    """The user's times for each component; that of tCr goes to its parts, GABA's to GABA+."""
    if not isinstance(times, Mapping):
        return dict.fromkeys(names, times)
    found: dict[str, float] = {}
    for name, time_ms in zip(our_names(times), times.values(), strict=True):
        parts = set(names) & {name, f"{name}+", *SUMS.get(name, ())}
        if not parts:
            problem = unknown("metabolite", name, names)
            notices.append(Notice(f"A relaxation time was not used: {problem}"))
        found |= dict.fromkeys(parts, time_ms)
    return found


def _relaxed(
    name: str,
    table: RelaxationTable,
    fractions: ByTissue,
    timing: Timing,
    measured_t2_s: Mapping[str, float],
    given_t1_ms: Mapping[str, float],
    given_t2_ms: Mapping[str, float],
) -> dict[str, Any]:
    """The attenuation of one metabolite, its times and where they come from."""
    listed = table.lookup(name)
    t1_ms, t2_ms = in_tissue(listed or table.average, fractions)
    t2_ms = 1e3 * measured_t2_s[name] if name in measured_t2_s else t2_ms
    t1_ms, t2_ms = given_t1_ms.get(name, t1_ms), given_t2_ms.get(name, t2_ms)
    fallback = "table" if listed else "average"
    t2_fallback = "measured" if name in measured_t2_s else fallback
    return {
        "t1_ms": t1_ms,
        "t1_source": "settings" if name in given_t1_ms else fallback,
        "t2_ms": t2_ms,
        "t2_source": "settings" if name in given_t2_ms else t2_fallback,
        "attenuation": timing.attenuation(t1_ms, t2_ms),
    }

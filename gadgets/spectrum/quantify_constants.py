"""The constants of water scaling, from settings, header and tables."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gadgets.basis.estimates import Bases
from gadgets.brain.estimates import ByTissue, Relaxation
from gadgets.brain.names import is_metabolite, our_names
from gadgets.brain.relaxation import MHZ_PER_TESLA, RelaxationTable, in_tissue, nearest_table
from gadgets.brain.water_scaling import (
    PURE_WATER_MM,
    Timing,
    mean_water_attenuation,
)
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS
from gadgets.parsing.text import unknown
from gadgets.spectrum.quantify_settings import QuantifySettings
from gadgets.transients.estimates import Averaging, Census


def scaling_constants(
    settings: QuantifySettings,
    scan: ScanInfo,
    spectrum: Spectrum,
    fit: Fit,
    fractions: ByTissue,
    notices: list[Notice],
) -> dict[str, Any]:
    """The water concentration and every attenuation, with what each was made from."""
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
        "metabolites": {n: {"attenuation": settings.metabolite_attenuation or 1.0} for n in names},
    }
    if not settings.relaxation or (settings.water_attenuation and settings.metabolite_attenuation):
        return constants
    table = _table(settings, scan.spectrometer_mhz, notices)
    timing, water_timing = _timings(settings, scan, spectrum, fit, notices)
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
    rested = settings.water_saturated is False
    water_tr_ms = None if rested else settings.water_repetition_time_ms or tr_ms
    return (
        Timing(known_te, tr_ms, mixing_ms, shares),
        Timing(water_te and water_te[:1], water_tr_ms, settings.water_mixing_time_ms or mixing_ms),
    )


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

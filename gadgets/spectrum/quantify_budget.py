"""What the tissue, relaxation and the water reference leave uncertain in the mM."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gadgets.basis.estimates import Bases
from gadgets.brain.estimates import ByTissue, Relaxation, WaterChecks
from gadgets.brain.fluid import Fluid, VoxelWater, WaterRate
from gadgets.brain.relaxation import MHZ_PER_TESLA
from gadgets.brain.water_scaling import Timing, mean_water_attenuation
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Lineshape
from gadgets.transients.estimates import Census

TIME_SD = {"table": 0.1, "average": 0.25, "settings": 0.0}
"""Relative SD of a relaxation time by its source. Published values span about 20 % either way,
and the metabolites of one table twice as much. A time that the user gives is taken as exact."""
_SINGLET_PROTONS = {"NAA": 3, "Cr": 3, "PCr": 3, "GPC": 9, "PCh": 9, "Cho": 9}
"""The lines from which a fit learns the width of the metabolites."""
_START_SD = 0.01
"""Of following the water back to t = 0; `water_amplitude` is tested to this."""
_UNSHAPED_SD = 0.12
"""Without the water's lineshape a fit overstates all areas by 10 to 20 %, which ratios escape."""
_RATE_SD_PER_S, _RATE_SD_PER_S_T = 0.7, 0.15
"""Chosen: what a fit's linewidth and the uneven fields in tissue add to the error of a rate."""
_MUCH_FLUID = 1.5
"""Chosen: the error bar covers a smaller correction, and a larger one is too rough to pass."""
_MUCH_SATURATION = 0.2
"""Above this share, the doubt about a single water shot outweighs all other errors."""


def water_rate(
    spectrum: Spectrum, fit: Fit, voxel: VoxelWater, metabolites: Mapping[str, Mapping[str, Any]]
) -> WaterRate | None:
    """How fast the water decays beyond the field's dephasing, which the fitted singlets show.

    The singlets' own T2 comes from `metabolites`. None if the fit has no such lines.
    """
    if spectrum.weights.min() < 0:  # The lines of a difference are shaped by its editing.
        return None
    widths_hz, bases = fit.details.own_widths_hz or {}, spectrum.find(Bases)
    names = [name for name in _SINGLET_PROTONS if name in widths_hz and name in metabolites]
    if fit.envelope is None or spectrum.water is None or not names or bases is None:
        return None
    envelope, water = np.abs(fit.envelope), np.abs(spectrum.water)
    strong = np.logical_and.accumulate((envelope > 0.1 * envelope[0]) & (water > 0.02 * water[4]))
    powers = np.array([(_SINGLET_PROTONS[n] * fit.amounts[n].amplitude) ** 2 for n in names])
    if strong.sum() < 32 or not powers.any() or "t2_ms" not in metabolites[names[0]]:
        return None
    # The first samples are the receiver's; every so many of the rest are enough.
    points = np.flatnonzero(strong)[4 :: strong.sum() // 16]
    time_s, weights = spectrum.time_s[points], envelope[points] ** 2
    offsets_s = time_s - np.average(time_s, weights=weights)
    slope = -weights * offsets_s / (weights @ offsets_s**2)
    own_per_s = np.average([np.pi * widths_hz[name] for name in names], weights=powers)
    t2_per_s = np.average([1e3 / metabolites[name]["t2_ms"] for name in names], weights=powers)
    singlets_per_s = slope @ np.log(envelope[points]) + own_per_s
    singlets_per_s += np.pi * bases.combined.linewidth_hz
    # A line's rate is about as uncertain, in proportion, as its area.
    area = max((fit.amounts[name] for name in names), key=lambda each: each.amplitude)
    tesla = spectrum.spectrometer_mhz / MHZ_PER_TESLA
    sd_per_s = math.hypot(
        TIME_SD["table"] * 2e3 / (voxel.t2_ms.grey + voxel.t2_ms.white),
        TIME_SD["table"] * t2_per_s,
        _RATE_SD_PER_S + _RATE_SD_PER_S_T * tesla,
        singlets_per_s * area.crlb / area.amplitude,
    )
    per_s = slope @ np.log(water[points]) - singlets_per_s + t2_per_s
    return WaterRate(float(per_s), sd_per_s, time_s, slope, tesla)


def as_narrow_as_a_phantom(spectrum: Spectrum, rate: WaterRate) -> bool:
    """Whether the water, dephasing and all, decays as a line of under 3 Hz does."""
    assert spectrum.water is not None
    size = np.interp(rate.time_s, spectrum.time_s, np.abs(spectrum.water))
    return bool(rate.slope @ np.log(size) < 3 * np.pi)


def fluid_notice(fluid: Fluid, voxel: VoxelWater) -> Notice:
    """Say that the water is long-lived, what that may mean, and what was done."""
    text = "The water decays more slowly than that of brain"
    if fluid.correction == 1:
        text += ", so the mM may be far off. For a phantom, set quantify.water_mm"
        return Notice(f"{text} and its relaxation times.")
    csf = "more CSF than its fractions say" if voxel.known else f"about {fluid.csf:.0%} CSF"
    text += f", as with oedema or {csf}. The mM are multiplied by {fluid.correction:.2f} for it."
    return Notice(text, Severity.WARN if fluid.correction > _MUCH_FLUID else Severity.NOTE)


def relaxation_sd(timing: Timing, t1_ms: float, t2_ms: float, t1_sd: float, t2_sd: float) -> float:
    """Relative SD of an attenuation, from the relative SDs of its T1 and T2."""
    left = timing.attenuation(t1_ms, t2_ms)
    return math.hypot(
        t1_sd / 0.01 * math.log(timing.attenuation(1.01 * t1_ms, t2_ms) / left),
        t2_sd / 0.01 * math.log(timing.attenuation(t1_ms, 1.01 * t2_ms) / left),
    )


def metabolite_relaxation_sd(
    name: str, entry: Mapping[str, Any], timing: Timing, measured: Relaxation | None
) -> float:
    """That of one metabolite, by where its times come from."""
    if "t2_ms" not in entry:
        return 0.0
    if entry["t2_source"] == "measured" and measured:
        t2_sd = measured.t2_sd_s[name] / measured.t2_s[name]
    else:
        t2_sd = TIME_SD[entry["t2_source"]]
    return relaxation_sd(timing, entry["t1_ms"], entry["t2_ms"], TIME_SD[entry["t1_source"]], t2_sd)


def water_relaxation_sd(voxel: VoxelWater, t1_sd: float, t2_sd: float) -> float:
    """That of the voxel's water, whose tissues are taken to err together."""
    times = list(zip(voxel.t1_ms, voxel.t2_ms, strict=True))
    signals = np.multiply(voxel.fractions, voxel.content)
    signals *= [voxel.timing.attenuation(*each) for each in times]
    sds = [relaxation_sd(voxel.timing, *each, t1_sd, t2_sd) for each in times]
    return float(np.average(sds, weights=signals))


def water_sd(
    spectrum: Spectrum, amplitude: float, voxel: VoxelWater, saturated: bool | None
) -> tuple[float, list[Notice]]:
    """Relative SD of an area over the water's, with a notice if its saturation is in doubt.

    A single shot without dummy scans is as likely to meet rested spins as saturated ones.
    """
    checks, census = spectrum.find(WaterChecks), spectrum.find(Census)
    noise = math.sqrt(spectrum.water_noise_variance / 2) / amplitude
    sd = math.hypot(noise, _START_SD, checks.relative_sd if checks else 0.0)
    fit, lineshape = spectrum.find(Fit), spectrum.find(Lineshape)
    if fit and fit.envelope is not None and (lineshape is None or lineshape.method == "none"):
        sd = math.hypot(sd, _UNSHAPED_SD)
    dummies = census and census.counts.get("dummy")
    if saturated is not None or dummies or not (checks and checks.single_shot):
        return sd, []
    amounts = ByTissue(*np.multiply(voxel.fractions, voxel.content))
    rested = Timing(voxel.timing.echo_times_ms, None, voxel.timing.mixing_time_ms)
    steady, first = (
        mean_water_attenuation(amounts, ByTissue(*map(t.attenuation, voxel.t1_ms, voxel.t2_ms)))
        for t in (voxel.timing, rested)
    )
    loss = 1 - steady / first
    text = (
        f"The water reference is a single shot. If no dummy scan came before it, the mM are "
        f"{loss:.0%} too low; say so with quantify.water_saturated=false, or else true."
    )
    notice = Notice(text, Severity.WARN if loss > _MUCH_SATURATION else Severity.NOTE)
    return math.hypot(sd, math.log(first / steady) / math.sqrt(2)), [notice] if loss > 0.03 else []

"""The constants behind the concentrations, as tables for the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gadgets.brain.estimates import ByTissue
from streamer.outputs.headline import figure

_BY_TISSUE = {
    "tissue_fractions": ("Share of the voxel", "{:.1%}"),
    "water_content": ("Water content", "{:.0%}"),
    "water_t1_ms": ("Water T1 (ms)", "{:.0f}"),
    "water_t2_ms": ("Water T2 (ms)", "{:.0f}"),
}
_OF_WATER = {
    "pure_water_mm": ("Pure water", "{:.0f} mM"),
    "water_mm": ("Water in the voxel", "{:.0f} mM"),
    "water_attenuation": ("Water left by relaxation", "{:.1%}"),
    "fluid_correction": ("Correction for fluid", "\N{MULTIPLICATION SIGN} {:.3f}"),
    "water_amplitude": ("Water signal", "{:.4g}"),
}
_SOURCES = {"average": "mean of table", "images": "from the images", "settings": "as set"}


class Constants(NamedTuple):
    facts: list[tuple[str, str]]
    tissues: list[list[str]]
    """A name, and its value in grey matter, white matter and CSF."""
    metabolites: list[list[str]]
    """Names, T1, T2 and the signal that is left; metabolites that relax alike share a row."""
    sources: str


def constants_of(scaling: Mapping[str, Any]) -> Constants:
    """From `water_scaling` in `result.json`."""
    origin = scaling.get("tissue_fractions", {}).get("source", "")
    facts = [("Unit", scaling.get("unit")), ("Tissue shares", _SOURCES.get(origin, origin))]
    facts += [
        (name, figure(scaling[k], form)) for k, (name, form) in _OF_WATER.items() if k in scaling
    ]
    if rate := scaling.get("water_r2_per_s"):
        measured, sd = (figure(rate[key], "{:.1f}") for key in ("measured", "sd"))
        facts.append(("Water R2, measured", f"{measured} ± {sd} per second"))
    for key, name in (
        ("timing", "Timing of the spectrum"),
        ("water_timing", "Timing of the water"),
    ):
        facts.append((name, _timing(scaling.get(key, {}))))
    tissues = [
        [name, *(figure(scaling[key][tissue], form) for tissue in ByTissue._fields)]
        for key, (name, form) in _BY_TISSUE.items()
        if key in scaling
    ]
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, each in scaling.get("metabolites", {}).items():
        cells = _time(each, "t1"), _time(each, "t2"), figure(each["attenuation"], "{:.1%}")
        alike.setdefault(cells, []).append(name)
    table = scaling.get("relaxation_table")
    return Constants(
        [(name, words) for name, words in facts if words],
        tissues,
        [[", ".join(names), *cells] for cells, names in alike.items()],
        f"Relaxation times for {table['tesla']:g} T. {table['sources']}" if table else "",
    )


def _time(entry: Mapping[str, Any], name: str) -> str:
    words, source = figure(entry.get(f"{name}_ms"), "{:.0f}"), entry.get(f"{name}_source", "table")
    return words if source == "table" else f"{words} ({_SOURCES.get(source, source)})"


def _timing(timing: Mapping[str, Any]) -> str:
    times = {"TR": timing.get("repetition_time_ms"), "TM": timing.get("mixing_time_ms")}
    parts = [f"{name} {time_ms:.5g} ms" for name, time_ms in times.items() if time_ms]
    if echoes := timing.get("echo_times_ms"):
        ends = dict.fromkeys(f"{time_ms:.4g}" for time_ms in (min(echoes), max(echoes)))
        parts.insert(0, f"TE {' to '.join(ends)} ms")
    return ", ".join(parts)

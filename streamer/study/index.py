"""A study's page: for each protocol the spectra laid over each other, and a table to sort."""

import os
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from streamer.outputs.files import REPORT
from streamer.outputs.headline import RESEARCH_ONLY, figure, printable
from streamer.study.jobs import Outcome
from streamer.study.outliers import LIMIT, by_protocol, measures_of
from streamer.study.overview import BAND_PPM, spectrum_of

_WIDTH, _HEIGHT = 1000, 300
"""Of the plot, in its own units."""
_HEADROOM = 0.3
"""Above the typical spectrum, as a share of its height. One wild scan must not flatten the rest."""


def index_html(outcomes: Sequence[Outcome], outliers: Mapping[str, Mapping[str, str]]) -> str:
    """One page that needs no other file but the reports that it links."""
    environment = Environment(
        loader=PackageLoader("streamer.study"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "printable": printable, "report": _report_link}
    groups = [
        {"title": title, "scans": group, "measures": measures_of(group), **_overlay(group)}
        # What is said of every scan tells none apart, so it comes last.
        | {"common": set.intersection(*(set(each.grave) for each in group))}
        for title, group in by_protocol(outcomes).items()
    ]
    return environment.get_template("index.html").render(
        outcomes=outcomes,
        groups=groups,
        failed=[each for each in outcomes if each.result["status"] == "failed"],
        outliers=outliers,
        ticks=[(_across(ppm), ppm) for ppm in np.arange(1, 4.1, 0.5)],
        width=_WIDTH,
        height=_HEIGHT,
        limit=LIMIT,
        research_only=RESEARCH_ONLY,
    )


def _report_link(outcome: Outcome) -> str:
    """Empty for a scan that has no report."""
    is_there = (outcome.folder / REPORT).exists()
    return f"./{quote(os.fsencode(outcome.entry.label))}/{REPORT}" if is_there else ""


def _across(ppm: Any) -> Any:
    return _WIDTH * (BAND_PPM[1] - ppm) / (BAND_PPM[1] - BAND_PPM[0])


def _overlay(group: Sequence[Outcome]) -> dict[str, Any]:
    """The points of each scan's line, by label, and what the spectra are scaled to."""
    spectra = {each.entry.label: found for each in group if (found := spectrum_of(each))}
    creatine = {
        each.entry.label: each.result["metabolites"].get("tCr", {}).get("amplitude")
        for each in group
    }
    has_creatine = all(creatine.values())
    heights = {
        label: (real - np.median(real)) / (creatine[label] if has_creatine else np.ptp(real) or 1)
        for label, (_, real) in spectra.items()
    }
    lines = {}
    if heights:
        low, high = np.median([(each.min(), each.max()) for each in heights.values()], axis=0)
        span = (high - low) or 1.0
        top, bottom = high + _HEADROOM * span, low - _HEADROOM / 3 * span
        for label, (ppm, _) in spectra.items():
            down = _HEIGHT * np.clip((top - heights[label]) / (top - bottom), 0, 1)
            lines[label] = " ".join(map("{:.0f},{:.1f}".format, _across(ppm), down))
    return {"lines": lines, "scaled_to": "creatine" if has_creatine else "its own height"}

"""A study at a glance: a row for each scan, with its spectrum, main ratios and quality."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gadgets.core.axes import ppm_axis, transform, within
from gadgets.core.errors import InputError
from streamer.outputs.files import SPECTRUM
from streamer.outputs.headline import RESEARCH_ONLY, printable
from streamer.sources.nifti import read_nifti
from streamer.study.jobs import Outcome

_BAND_PPM = (0.5, 4.2)
"""From the lipids to below water."""
_RATIOS = ("GABA+", "tNAA", "NAAG", "tCho", "mI", "Glx", "GSH", "GABA")
"""In order of interest; the first that a study has are drawn."""
_MOST_RATIOS = 5
"""As many panels as fit beside the spectra."""
_STYLES = {"pass": ("#1b6ca8", "o"), "warn": ("#d98200", "D"), "fail": ("#c0262d", "X")}
_TALLEST_INCHES = 40.0
"""Rows shrink beyond this, which bounds the picture's memory."""


def overview_png(outcomes: Sequence[Outcome]) -> bytes:
    """The picture. Its rows shrink in a large study, until their names no longer fit."""
    count = len(outcomes)
    row_inches = min(0.45, _TALLEST_INCHES / count)
    present = {name for outcome in outcomes for name in outcome.result["metabolites"]}
    names = [name for name in _RATIOS if name in present][:_MOST_RATIOS]
    figure = Figure((14, 1.6 + row_inches * count), dpi=110, layout="constrained")
    widths = [3] + [1] * (len(names) + 2)
    spectra, *ratios, snr, width = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    _draw_spectra(spectra, outcomes)
    for axes, name in zip(ratios, names, strict=True):
        _draw_values(axes, f"{name} / tCr", outcomes, [_ratio(o.result, name) for o in outcomes])
    for axes, title, key in ((snr, "SNR", "snr"), (width, "Linewidth (Hz)", "linewidth_hz")):
        _draw_values(axes, title, outcomes, [(o.result["quality"][key], 0.0) for o in outcomes])
    labels = [_shortened(outcome.entry.label, 44) for outcome in outcomes] * (row_inches > 0.07)
    size = min(9, 65 * row_inches)
    spectra.set_yticks(range(len(labels)), labels, fontsize=size, parse_math=False)
    spectra.set_ylim(count - 0.4, -0.8)
    for axes in figure.axes:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="x", labelsize=8)
        axes.tick_params(axis="y", length=0)
    _draw_legend(figure, outcomes)
    png = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # A name may hold letters that the font lacks.
        figure.savefig(png, format="png")
    return png.getvalue()


def _shortened(text: str, length: int) -> str:
    return printable(text if len(text) <= length else "…" + text[1 - length :])


def _verdict(outcome: Outcome) -> str:
    return outcome.result["quality"]["verdict"]


def _draw_spectra(axes: Axes, outcomes: Sequence[Outcome]) -> None:
    for row, outcome in enumerate(outcomes):
        colour = _STYLES[_verdict(outcome)][0]
        if outcome.result["status"] == "failed":
            cause = textwrap.shorten(" ".join(outcome.result["warnings"][:1]), 60, placeholder="…")
            words = printable(f"Failed: {cause}")
            axes.text(_BAND_PPM[1], row, words, c=colour, size=7, va="center", parse_math=False)
            continue
        with suppress(InputError):
            scan, readouts = read_nifti(outcome.folder / SPECTRUM)
            readout = next(readouts)
            points = 2 * readout.samples.shape[1]
            ppm = ppm_axis(points, readout.dwell_s, scan.spectrometer_mhz)
            shown = within(ppm, _BAND_PPM)
            if len(real := transform(readout.samples[0], points).real[shown]):
                height = (real - real.min()) / (np.ptp(real) or 1)
                axes.plot(ppm[shown], row + 0.35 - 0.95 * height, color=colour, linewidth=0.7)
    axes.set_xlim(_BAND_PPM[::-1])
    axes.set_title("Spectrum (ppm)", fontsize=10)


def _ratio(result: dict[str, Any], name: str) -> tuple[float | None, float]:
    """A ratio to tCr, and its error from the two Cramér-Rao bounds."""
    row, creatine = (result["metabolites"].get(key, {}) for key in (name, "tCr"))
    if (ratio := row.get("ratio_to_tcr")) is None or None in (row["crlb"], creatine["crlb"]):
        return ratio, 0.0
    return ratio, float(np.hypot(row["crlb"], ratio * creatine["crlb"]) / creatine["amplitude"])


def _draw_values(
    axes: Axes, title: str, outcomes: Sequence[Outcome], pairs: Sequence[tuple[float | None, float]]
) -> None:
    values, errors = np.array(pairs, float).T
    verdicts = np.array([_verdict(outcome) for outcome in outcomes])
    rows, known = np.arange(len(outcomes)), np.isfinite(values)
    axes.set_title(title, fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.grid(axis="y", color="0.92")
    if not known.any():
        return
    median = float(np.median(values[known]))
    axes.axvline(median, color="0.6", linewidth=0.8, linestyle="--")
    # One wild fit must not flatten the others, so it is shown as an arrow at the edge.
    edge = 1.15 * min((values + errors)[known].max(), 4 * median or np.inf) or 1.0
    for verdict, (colour, marker) in _STYLES.items():
        inside, beyond = ((verdicts == verdict) & part for part in (values <= edge, values > edge))
        axes.errorbar(
            values[inside], rows[inside], xerr=errors[inside], fmt=marker, c=colour, ms=4, lw=1
        )
        axes.plot(np.full(beyond.sum(), 0.96 * edge), rows[beyond], ">", c=colour, ms=5)
    axes.set_xlim(0, edge)


def _draw_legend(figure: Figure, outcomes: Sequence[Outcome]) -> None:
    verdicts = [_verdict(outcome) for outcome in outcomes]
    handles = [
        Line2D([], [], color=colour, marker=marker, ls="", label=f"{name} ({verdicts.count(name)})")
        for name, (colour, marker) in _STYLES.items()
    ]
    handles.append(Line2D([], [], color="0.6", ls="--", label="median"))
    handles.append(Line2D([], [], color="0.3", label=f"± 1 Cramér-Rao bound.   {RESEARCH_ONLY}"))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False, fontsize=9)

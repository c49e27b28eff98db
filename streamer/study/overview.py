"""A study at a glance: a row for each scan, with its spectrum, main ratios and quality."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gadgets.core.axes import Real, ppm_axis, transform, within
from gadgets.core.errors import InputError
from streamer.outputs.files import SPECTRUM
from streamer.outputs.headline import RESEARCH_ONLY, printable
from streamer.sources.nifti import read_nifti
from streamer.study.jobs import Outcome
from streamer.study.outliers import Measure, measures_of

BAND_PPM = (0.5, 4.2)
"""From the lipids to below water."""
_FONT = "DejaVu Sans"
"""It comes with Matplotlib."""
_STYLES = {"pass": ("#1b6ca8", "o"), "warn": ("#d98200", "D"), "fail": ("#c0262d", "X")}
_TALLEST_INCHES = 40.0
"""Rows shrink beyond this, which bounds the picture's memory."""


def overview_png(outcomes: Sequence[Outcome]) -> bytes:
    """The picture. Its rows shrink in a large study, until their names no longer fit."""
    count = len(outcomes)
    row_inches = min(0.45, _TALLEST_INCHES / count)
    measures = measures_of(outcomes)
    figure = Figure((16, 1.6 + row_inches * count), dpi=110, layout="constrained")
    widths = [3] + [1] * len(measures)
    [[spectra, *panels]] = figure.subplots(
        1, len(widths), sharey=True, squeeze=False, width_ratios=widths
    )
    _draw_spectra(spectra, outcomes)
    for axes, measure in zip(panels, measures, strict=True):
        _draw_values(axes, measure, outcomes)
    labels, fonts = _lettered([each.entry.label for each in outcomes] * (row_inches > 0.07))
    size = min(9, 65 * row_inches)
    spectra.set_yticks(range(len(labels)), labels, fontsize=size, family=fonts, parse_math=False)
    spectra.set_ylim(count - 0.4, -0.8)
    for axes in figure.axes:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="x", labelsize=8)
        axes.tick_params(axis="y", length=0)
    _draw_legend(figure, outcomes)
    png = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # An error may hold letters that the font lacks.
        figure.savefig(png, format="png")
    return png.getvalue()


def _shortened(text: str, length: int) -> str:
    return printable(text if len(text) <= length else "…" + text[1 - length :])


def _lettered(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names as they can be drawn, and the font families that it takes.

    Matplotlib's own font has no Chinese, Japanese or Korean. If no installed font has a name's
    letters either, its row in `scans.csv` stands for it.
    """
    labels = [_shortened(name, 44) for name in names]
    lacking, families = set(map(ord, "".join(labels))), []
    ours = [font for font in fontManager.ttflist if font.name == _FONT]
    for font in [*ours, *fontManager.ttflist]:
        if not lacking or font.style != "normal" or font.name.startswith("Last Resort"):
            continue
        with suppress(OSError, RuntimeError):  # It has been removed, or is damaged.
            if font.name not in families and (
                has := lacking & get_font(font.fname).get_charmap().keys()
            ):
                families.append(font.name)
                lacking -= has
    return [
        f"(row {row} of scans.csv)" if lacking & set(map(ord, label)) else label
        for row, label in enumerate(labels, 2)
    ], families or [_FONT]


def spectrum_of(outcome: Outcome) -> tuple[Real, Real] | None:
    """The ppm and the real part of a scan's spectrum within `BAND_PPM`, if it has one there."""
    with suppress(InputError):
        scan, readouts = read_nifti(outcome.folder / SPECTRUM)
        readout = next(readouts)
        points = 2 * readout.samples.shape[1]
        ppm = ppm_axis(points, readout.dwell_s, scan.spectrometer_mhz)
        if len(shown := ppm[band := within(ppm, BAND_PPM)]):
            return shown, transform(readout.samples[0], points).real[band]
    return None


def _draw_spectra(axes: Axes, outcomes: Sequence[Outcome]) -> None:
    for row, outcome in enumerate(outcomes):
        colour = _STYLES[outcome.verdict][0]
        if outcome.result["status"] == "failed":
            cause = textwrap.shorten(" ".join(outcome.result["warnings"][:1]), 60, placeholder="…")
            words = printable(f"Failed: {cause}")
            axes.text(BAND_PPM[1], row, words, c=colour, size=7, va="center", parse_math=False)
        elif found := spectrum_of(outcome):
            ppm, real = found
            height = (real - real.min()) / (np.ptp(real) or 1)
            axes.plot(ppm, row + 0.35 - 0.95 * height, color=colour, linewidth=0.7)
    axes.set_xlim(BAND_PPM[::-1])
    axes.set_title("Spectrum (ppm)", fontsize=10)


def _draw_values(axes: Axes, measure: Measure, outcomes: Sequence[Outcome]) -> None:
    values, sds = np.array([measure.of(outcome.result) for outcome in outcomes], float).T
    errors = np.nan_to_num(sds)
    verdicts = np.array([outcome.verdict for outcome in outcomes])
    rows, known = np.arange(len(outcomes)), np.isfinite(values)
    axes.set_title(measure.title, fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.grid(axis="y", color="0.92")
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
    verdicts = [outcome.verdict for outcome in outcomes]
    handles = [
        Line2D([], [], color=colour, marker=marker, ls="", label=f"{name} ({verdicts.count(name)})")
        for name, (colour, marker) in _STYLES.items()
    ]
    handles.append(Line2D([], [], color="0.6", ls="--", label="median"))
    handles.append(Line2D([], [], color="0.3", label=f"± 1 SD.   {RESEARCH_ONLY}"))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False, fontsize=9)

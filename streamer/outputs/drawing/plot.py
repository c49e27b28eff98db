"""The description of a plot, and its drawing on any canvas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Real
from streamer.outputs.drawing.canvas import (
    FAINT,
    INK,
    MUTED,
    SMALL,
    STRONG,
    WASH,
    Anchor,
    Box,
    Canvas,
    Colour,
)
from streamer.outputs.drawing.lettering import shortened, text_width

Range = tuple[float, float]


@dataclass(frozen=True)
class Series:
    """Points in the units of the axes. A NaN breaks a line, so one series can hold contours."""

    x: Real
    y: Real
    colour: Colour = INK
    label: str = ""
    """Its entry in the legend, if it needs one."""
    width: float = 1.1
    """Of the line, or the radius of a dot, in pixels."""
    style: Literal["line", "dots", "bars"] = "line"


@dataclass(frozen=True)
class Label:
    """Words just above a point. Of two that would overlap, the later one is left out."""

    x: float
    y: float
    words: str
    colour: Colour = MUTED
    anchor: Anchor = "middle"
    rise: float = 7
    """From the point up to the baseline of the words, in pixels."""


@dataclass(frozen=True)
class Shade:
    """Stretches of the x axis that are tinted behind the series, and named beside the y label."""

    stretches: Real  # (stretches, 2)
    colour: Colour
    label: str = ""


@dataclass(frozen=True)
class Plot:
    series: Sequence[Series]
    title: str = ""
    x_label: str = ""
    y_label: str | None = None
    """None leaves out the vertical axis, as spectra do."""
    x_range: Range | None = None
    """Left, then right: a ppm axis runs from high to low. None takes in all the points."""
    y_range: Range | None = None
    """Bottom, then top."""
    labels: Sequence[Label] = ()
    whole_x: bool = False
    """Whether x counts things, so that only whole numbers are marked."""
    shades: Sequence[Shade] = ()


@dataclass(frozen=True)
class _Scale:
    """From the units of an axis to pixels."""

    limits: Range
    pixels: Range

    def __call__(self, values: Real | float) -> Real:
        share = (np.asarray(values) - self.limits[0]) / (self.limits[1] - self.limits[0])
        return self.pixels[0] + share.clip(0, 1) * (self.pixels[1] - self.pixels[0])

    def holds(self, values: Real) -> NDArray[np.bool_]:
        """False only for values beyond the limits, so that a NaN stays."""
        return ~((values < min(self.limits)) | (values > max(self.limits)))

    def ticks(self, spacing: float, whole: bool = False) -> list[tuple[float, str]]:
        """The places and texts of round values that lie at least `spacing` pixels apart."""
        low, high = sorted(self.limits)
        least = max((high - low) * spacing / abs(self.pixels[1] - self.pixels[0]), whole)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least)
        values = np.arange(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1) * step
        decimals = max(-math.floor(math.log10(step) + 1e-6), 0)
        form = f".{decimals}f" if 1e-4 < step < 1e5 else ".3g"
        texts = [format(value, form).replace("-", "\N{MINUS SIGN}") for value in values]
        return list(zip(self(values).tolist(), texts, strict=True))


def span(arrays: Sequence[Real], margin: float = 0.0) -> Range:
    """The lowest and highest finite value, moved apart by `margin` of their distance."""
    values = np.concatenate([*arrays, []])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    extra = margin * (high - low) if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    return low - extra, high + extra


def draw_plot(canvas: Canvas, box: Box, plot: Plot) -> None:
    """Draw `plot`, with its title, legend and axes, inside `box`."""
    left = box.left + (0 if plot.y_label is None else 42)
    area = Box(left, box.top + (44 if plot.y_label else 26), box.right, box.bottom - 40)
    margin = 0.0 if all(series.style == "line" for series in plot.series) else 0.03
    x_range = plot.x_range or span([series.x for series in plot.series], margin)
    across = _Scale(x_range, (area.left, area.right))
    y_range = plot.y_range or span([each.y[across.holds(each.x)] for each in plot.series], 0.06)
    up = _Scale(y_range, (area.bottom, area.top))
    canvas.text(box.left, box.top + 14, plot.title, STRONG, INK)
    _draw_legend(canvas, box, plot.series)
    _draw_shades(canvas, area, across, plot.shades)
    if plot.y_label is not None:
        canvas.text(box.left, box.top + 33, plot.y_label, SMALL, MUTED)
        for row, words in up.ticks(30):
            canvas.rectangle(Box(area.left, row, area.right, row + 1), WASH)
            canvas.text(area.left - 7, row + 4, words, SMALL, MUTED, "end")
    _draw_x_axis(canvas, area, across, plot)
    for series in plot.series:
        _draw_series(canvas, series, across, up)
    _draw_labels(canvas, plot.labels, across, up)


def _draw_legend(canvas: Canvas, box: Box, series: Sequence[Series]) -> None:
    right, middle = box.right, box.top + 10
    for each in reversed([each for each in series if each.label]):
        left = right - text_width(each.label, SMALL)
        canvas.text(left, middle + 4, each.label, SMALL, MUTED)
        if each.style == "dots":
            canvas.dots(np.array([left - 9]), np.array([middle]), each.colour, 3)
        else:
            below = 1 + 2 * (each.width > 2)  # In grey, only its width tells a fit from a baseline.
            canvas.rectangle(Box(left - 21, middle - 1, left - 6, middle + below), each.colour)
        right = left - 36


def _draw_shades(canvas: Canvas, area: Box, across: _Scale, shades: Sequence[Shade]) -> None:
    right = area.right
    for shade in reversed(shades):
        for start, end in across(shade.stretches):
            if start < area.right and end >= area.left:
                stripe = Box(start, area.top, max(end, start + 1), area.bottom)
                canvas.rectangle(stripe, shade.colour)
        words = shortened(shade.label, SMALL, max((area.width - 30) / len(shades) - 26, 20))
        if (left := right - text_width(words, SMALL)) > area.left + 44:
            canvas.text(left, area.top - 11, words, SMALL, MUTED)
            canvas.rectangle(Box(left - 16, area.top - 21, left - 4, area.top - 9), shade.colour)
        right = left - 26


def _draw_x_axis(canvas: Canvas, area: Box, across: _Scale, plot: Plot) -> None:
    canvas.rectangle(Box(area.left, area.bottom, area.right, area.bottom + 1), FAINT)
    for column, words in across.ticks(46, plot.whole_x):
        canvas.rectangle(Box(column, area.bottom, column + 1, area.bottom + 5), FAINT)
        canvas.text(column, area.bottom + 19, words, SMALL, MUTED, "middle")
    canvas.text(
        (area.left + area.right) / 2, area.bottom + 36, plot.x_label, SMALL, MUTED, "middle"
    )


def _draw_series(canvas: Canvas, series: Series, across: _Scale, up: _Scale) -> None:
    shown = across.holds(series.x)
    if series.style != "line":
        shown &= np.isfinite(series.x + series.y)
    if not shown.any():
        return
    # Points beyond the axis are cut off at the ends, and leave a gap anywhere else.
    first, last = np.flatnonzero(shown)[[0, -1]]
    x, y = across(np.where(shown, series.x, np.nan)), up(series.y)
    if series.style == "line":
        canvas.line(x[first : last + 1], y[first : last + 1], series.colour, series.width)
    elif series.style == "dots":
        canvas.dots(x[shown], y[shown], series.colour, series.width)
    else:
        half = max(min(0.36 * abs(across(across.limits[0] + 1) - across.pixels[0]), 20), 0.5)
        for column, row in zip(x[shown], y[shown], strict=True):
            top, bottom = sorted((row, float(up(0.0))))
            canvas.rectangle(Box(column - half, top, column + half, bottom), series.colour)


def _draw_labels(canvas: Canvas, labels: Sequence[Label], across: _Scale, up: _Scale) -> None:
    taken: list[tuple[float, float, float]] = []
    for label in labels:
        if not math.isfinite(label.x + label.y):
            continue
        width = text_width(label.words, SMALL)
        left = float(across(label.x)) - width * {"start": 0, "middle": 0.5, "end": 1}[label.anchor]
        left = min(max(left, across.pixels[0]), across.pixels[1] - width)
        row = float(up(label.y)) - label.rise
        if not any(
            a - 4 < left + width and left < b + 4 and abs(row - r) < 12 for a, b, r in taken
        ):
            taken.append((left, left + width, row))
            canvas.text(left + width / 2, row, label.words, SMALL, label.colour, "middle")

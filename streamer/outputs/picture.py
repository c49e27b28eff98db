"""The console picture: verdict, spectrum and fit, table, quality figures and warnings."""

import math
from collections.abc import Sequence

from gadgets.core.messages import Severity
from gadgets.fitting.estimates import Fit
from streamer import __version__
from streamer.outputs import headline
from streamer.outputs.drawing.canvas import (
    AMBER,
    BLUE,
    BODY,
    FAINT,
    GREEN,
    INK,
    LARGE,
    MUTED,
    PALE_BLUE,
    PAPER,
    RED,
    RULE,
    SMALL,
    STRONG,
    WASH,
    Box,
    Canvas,
)
from streamer.outputs.drawing.lettering import shortened, text_width, wrapped
from streamer.outputs.drawing.plot import draw_plot
from streamer.outputs.drawing.raster import Raster
from streamer.outputs.experiments.extras import Panel
from streamer.outputs.experiments.registry import extras_of
from streamer.outputs.spectrum_plots import fit_plot, fit_title, spectra_plot
from streamer.outputs.table import Column, Metabolites, Row, table_columns, table_rows, target_of
from streamer.processing.result import Result

WIDTH, HEIGHT = 1088, 720
"""In pixels, like the lengths below: room for the spectrum and the table side by side."""
VERDICT_COLOURS = {"pass": GREEN, "warn": AMBER, "fail": RED}
"""Those of a traffic light."""
_SEVERITY_COLOURS = {Severity.NOTE: FAINT, Severity.WARN: AMBER, Severity.FAIL: RED}
"""As for the verdict; a note changes no verdict, and is grey."""
_LEFT, _RIGHT, _TOP, _FOOT = 28, WIDTH - 28, 92, HEIGHT - 34
"""The edges of the content, between the heading and the footer."""
_TABLE_LEFT = 658
"""Leaves the table room for its names, its columns and the bound."""
_LINE, _WARNING_LINES = 19, 5
"""The height of a line of warnings, and how many may take room from the spectrum."""
_LOWEST_ROW, _HIGHEST_ROW, _COLUMN = 17, 32, 104
"""The range of a row's height, which adapts to the number of rows; a column's width."""


def draw_picture(result: Result, grey: bool = False) -> Raster:
    """Every call draws on a canvas of its own, so scans may end at the same time."""
    canvas, content = Raster(WIDTH, HEIGHT, grey), result.as_dict()
    _draw_heading(canvas, result, headline.verdict_words(content))
    _draw_footer(canvas, result.name)
    if result.spectrum is None:
        _draw_warnings(canvas, _TOP + 10, _warning_lines(result, 28))
        return canvas
    lines = _warning_lines(result, _WARNING_LINES)
    bottom = _FOOT - 12 - _LINE * len(lines) - 8 * bool(lines)
    _draw_warnings(canvas, bottom + 10, lines)
    right = _TABLE_LEFT - 32 if content["metabolites"] else _RIGHT
    _draw_panels(canvas, Box(_LEFT, _TOP, right, bottom - 66), _panels(result))
    _draw_figures(canvas, Box(_LEFT, bottom - 56, right, bottom), headline.quality_figures(content))
    if content["metabolites"]:
        box = Box(_TABLE_LEFT, _TOP, _RIGHT, bottom)
        _draw_table(
            canvas,
            box,
            content["metabolites"],
            target_of(content),
            trusted=result.verdict != "fail",
        )
    return canvas


def _panels(result: Result) -> Sequence[Panel]:
    for extras in extras_of(result):
        if extras.panels:
            return extras.panels(result)
    assert result.spectrum is not None
    if fit := result.find(Fit):
        return [Panel(fit_plot(fit, fit_title(result.spectrum)))]
    curves = [("", result.spectrum.fid, INK)]
    return [Panel(spectra_plot(result.spectrum, curves, "Spectrum, not fitted"))]


def _draw_panels(canvas: Canvas, box: Box, panels: Sequence[Panel]) -> None:
    for panel in panels:
        draw_plot(canvas, box.part(*panel.place), panel.plot)


def _draw_heading(canvas: Canvas, result: Result, meaning: str) -> None:
    colour, badge = VERDICT_COLOURS[result.verdict], Box(_RIGHT - 104, 20, _RIGHT, 64)
    canvas.rectangle(Box(0, 0, WIDTH, 5), colour)
    canvas.rectangle(badge, colour)
    canvas.text(badge.left + badge.width / 2, 50, result.verdict.upper(), LARGE, PAPER, "middle")
    canvas.text(badge.left - 14, 47, meaning, STRONG, colour, "end")
    room = badge.left - 40 - text_width(meaning, STRONG) - _LEFT
    canvas.text(_LEFT, 41, shortened(headline.title(result), LARGE, room), LARGE, INK)
    canvas.text(_LEFT, 63, shortened(headline.acquisition_line(result), BODY, room), BODY, MUTED)
    canvas.rectangle(Box(_LEFT, 78, _RIGHT, 79), RULE)


def _draw_footer(canvas: Canvas, name: str) -> None:
    maker = f"{headline.RESEARCH_ONLY}  mrs-streamer {__version__}"
    canvas.rectangle(Box(_LEFT, _FOOT, _RIGHT, _FOOT + 1), RULE)
    canvas.text(_RIGHT, HEIGHT - 13, maker, SMALL, INK, "end")
    room = _RIGHT - _LEFT - text_width(maker, SMALL) - 20
    canvas.text(_LEFT, HEIGHT - 13, shortened(name and f"Scan: {name}", STRONG, room), STRONG, INK)


def _draw_figures(canvas: Canvas, box: Box, figures: Sequence[tuple[str, str]]) -> None:
    canvas.rectangle(box, WASH)
    widths = [max(text_width(name, SMALL), text_width(value, LARGE)) for name, value in figures]
    gap = (box.width - sum(widths)) / len(figures)
    left = box.left + gap / 2
    for (name, value), width in zip(figures, widths, strict=True):
        canvas.text(left, box.top + 19, name, SMALL, MUTED)
        canvas.text(left, box.top + 45, value, LARGE, INK)
        left += width + gap


def _warning_lines(result: Result, most: int) -> list[tuple[Severity | None, str]]:
    """Lines of text; the first of each warning carries its severity."""
    warnings = headline.operator_warnings(result)
    lines: list[tuple[Severity | None, str]] = []
    for shown, (severity, words) in enumerate(warnings):
        left_over = len(warnings) - shown
        room = most - len(lines) - (left_over > 1)
        first, *rest = wrapped(words, BODY, _RIGHT - _LEFT - 16, most)
        # Half a sentence misleads, so only the gravest is ever cut.
        if shown and len(rest) >= room:
            return [*lines, (severity, f"… and {left_over} more in the report")]
        if len(rest) >= room:
            first, *rest = wrapped(words, BODY, _RIGHT - _LEFT - 16, room)
        lines += [(severity, first), *((None, line) for line in rest)]
    return lines


def _draw_warnings(canvas: Canvas, top: int, lines: Sequence[tuple[Severity | None, str]]) -> None:
    ink = INK
    for number, (severity, words) in enumerate(lines):
        baseline = top + 14 + number * _LINE
        if severity is not None:
            marker = Box(_LEFT, baseline - 9, _LEFT + 8, baseline - 1)
            canvas.rectangle(marker, _SEVERITY_COLOURS[severity])
            ink = MUTED if severity == Severity.NOTE else INK
        canvas.text(_LEFT + 16, baseline, words, BODY, ink)


def _draw_table(
    canvas: Canvas, box: Box, metabolites: Metabolites, target: tuple[str, ...], trusted: bool
) -> None:
    every, columns = table_rows(metabolites, target=target), table_columns(metabolites)
    body = Box(box.left, box.top + 26, box.right, box.bottom - 20)
    rows = _most_telling(every, int(body.height // _LOWEST_ROW))
    more = f"{len(every) - len(rows)} more in the report. ± total SD; CRLB from noise alone."
    note = more if rows != every else headline.BOUND_NOTE
    canvas.text(box.left, box.bottom - 2, note, SMALL, MUTED)
    canvas.text(box.left, box.top + 14, "Metabolite", STRONG, INK)
    canvas.text(box.right - 6, box.top + 14, "CRLB", STRONG, INK, "end")
    middles = [box.right - 4 - _COLUMN * (len(columns) - place) for place in range(len(columns))]
    for column, middle in zip(columns, middles, strict=True):
        canvas.text(middle + 2, box.top + 14, column.heading, STRONG, INK, "middle")
    canvas.rectangle(Box(box.left, body.top - 3, box.right, body.top - 2), FAINT)
    pitch = min(int(body.height // max(len(rows), 1)), _HIGHEST_ROW)
    largest = max((row.amplitude for row in rows if row.amplitude > 0), default=math.inf)
    for place, row in enumerate(rows):
        line = Box(box.left, body.top + place * pitch, box.right, body.top + (place + 1) * pitch)
        _draw_row(canvas, line, row, dict(zip(middles, columns, strict=True)), trusted)
        bar = Box(box.left + 66, line.top, middles[0] - 48, line.bottom)
        if row.measurable:
            _draw_bar(canvas, bar, row.amplitude / largest, row.sd / largest, trusted)


def _most_telling(rows: list[Row], count: int) -> list[Row]:
    """Where room is short, weak rows go first: a small but clear one may be the finding."""
    kept = sorted(rows, key=lambda row: row.is_weak and not (row.is_sum or row.is_part))[:count]
    names = {row.name for row in kept}
    return [row for row in rows if row.name in names]


def _draw_row(
    canvas: Canvas, box: Box, row: Row, columns: dict[float, Column], trusted: bool
) -> None:
    baseline, font = box.top + box.height // 2 + 5, STRONG if row.is_sum else BODY
    ink = INK if trusted and not row.is_weak else MUTED
    if row.is_sum:
        canvas.rectangle(box, WASH)
    indent = 6 + 10 * row.is_part
    canvas.text(box.left + indent, baseline, shortened(row.name, font, 64 - indent), font, ink)
    for middle, column in columns.items():
        value, bound = column.cell(row)
        canvas.text(middle - 2, baseline, value, font, ink, "end")
        canvas.text(middle + 2, baseline, bound, SMALL, MUTED)
    canvas.text(box.right - 6, baseline, row.percent, BODY, ink, "end")


def _draw_bar(canvas: Canvas, box: Box, share: float, bound: float, trusted: bool) -> None:
    """An amplitude and its error bar, as shares of the largest amplitude."""
    if not share >= 0:
        return
    middle = box.top + box.height // 2
    low, end, high = (
        box.left + box.width * min(max(0.94 * each, 0), 1)
        for each in (share - bound, share, share + bound)
    )
    canvas.rectangle(Box(box.left, middle - 5, end, middle + 6), PALE_BLUE if trusted else RULE)
    ink = BLUE if trusted else MUTED
    canvas.rectangle(Box(low, middle, high, middle + 1), ink)
    for cap in (low, high):
        canvas.rectangle(Box(cap, middle - 3, cap + 1, middle + 4), ink)

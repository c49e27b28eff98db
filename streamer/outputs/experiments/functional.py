"""What a functional scan adds to the picture, the report and the folder."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gadgets.experiments.functional.design import blocks_s
from gadgets.experiments.functional.estimates import LINEWIDTH, Functional, Paradigm, TimeCourses
from gadgets.fitting.estimates import Fit
from streamer.outputs.drawing.canvas import BLUE, CORAL, TINTS
from streamer.outputs.drawing.plot import Plot, Series, Shade, span
from streamer.outputs.experiments.extras import Extras, Figure, Panel
from streamer.outputs.spectrum_plots import fit_plot
from streamer.outputs.table import ABSENT
from streamer.processing.result import Result

_RESPONSIVE = ("Glu", "Lac", "Asp", "Glc", "GABA", "Glx", "GSH", "tNAA", "tCr", "tCho")
"""Those that a stimulus is known to move, and then the controls, which it should not."""
_TELLING_SD_PERCENT = 50.0
"""A time course whose windows are less certain than this shows only noise."""


def change_words(change_percent: float | None, sd_percent: float | None) -> str:
    """Such as `+3.1 ± 0.3 %`."""
    if change_percent is None or not sd_percent or not math.isfinite(change_percent + sd_percent):
        return ABSENT
    decimals = 1 if sd_percent < 10 else 0
    decimals += sd_percent < 0.2
    return f"{change_percent:+.{decimals}f} ± {sd_percent:.{decimals}f} %"


def change_lines(content: Mapping[str, Any]) -> list[str]:
    """A line of the main changes for each trial type, from the content of `result.json`."""
    return [
        f"Change in {kind}: "
        + ", ".join(
            f"{name} {change_words(**row[name])}"
            for name in (*_RESPONSIVE, LINEWIDTH)
            if (row.get(name, {}).get("sd_percent") or math.inf) < _TELLING_SD_PERCENT
        )
        for kind, row in content.get(Functional.key, {}).items()
    ]


def shown_names(courses: TimeCourses, most: int) -> list[str]:
    """So many time courses that are worth a look, of which the linewidth is the last."""
    known = [name for name in _RESPONSIVE if name in courses.percent]
    names = known or [name for name in courses.percent if name != LINEWIDTH]
    telling = [name for name in names if courses.sd_percent[name].min() < _TELLING_SD_PERCENT]
    return [*(telling or names)[: most - 1], LINEWIDTH]


def course_plot(result: Result, name: str) -> Plot:
    """The sliding mean and the model over the events, under a title that gives the change."""
    courses, functional = result.find(TimeCourses), result.find(Functional)
    paradigm = result.find(Paradigm)
    assert courses and functional and paradigm
    series = [Series(courses.time_s, courses.percent[name], BLUE, width=1.5)]
    if courses.stimulus:
        series.insert(0, Series(courses.time_s, courses.model_percent[name], CORAL, width=2))
    listed = dict.fromkeys(each.trial_type for each in paradigm.events)
    types = list(courses.stimulus) or list(listed)[: len(TINTS)]
    shades = [
        Shade(blocks_s([each for each in paradigm.events if each.trial_type == kind]), tint, kind)
        for kind, tint in zip(types, TINTS * len(types), strict=False)
    ]
    title = name.replace(LINEWIDTH, "Linewidth")
    changes = [change_words(*row[name]) for row in functional.changes.values()]
    title += f"  {', '.join(changes)}" if len(changes) <= 2 else ""
    y_range = span([np.zeros(1), *(each.y for each in series)], 0.08)
    return Plot(
        series, title, "Time (s)", "Change (%)", (0, courses.length_s), y_range, shades=shades
    )


def live_courses(result: Result) -> dict[str, Any] | None:
    """What the live page needs to draw the time courses of the picture."""
    if (courses := result.find(TimeCourses)) is None:
        return None
    plots = [course_plot(result, name) for name in shown_names(courses, 3)]
    return {
        "length_s": courses.length_s,
        "time_s": courses.time_s,
        "blocks": [{"name": each.label, "stretches_s": each.stretches} for each in plots[0].shades],
        "shown": [
            {
                "title": plot.title,
                "percent": plot.series[-1].y.round(3),
                "model": plot.series[0].y.round(3) if courses.stimulus else [],
            }
            for plot in plots
        ],
    }


def _panels(result: Result) -> Sequence[Panel]:
    courses, fit = result.find(TimeCourses), result.find(Fit)
    assert courses and fit and result.spectrum
    plots = [replace(fit_plot(fit, "Mean"), labels=())]
    plots += [course_plot(result, name) for name in shown_names(courses, 3)]
    places = [(x, y, x + 0.48, y + 0.5) for y in (0, 0.5) for x in (0, 0.52)]
    return list(map(Panel, plots, places))


def _figures(result: Result) -> Sequence[Figure]:
    courses, functional = result.find(TimeCourses), result.find(Functional)
    assert courses and functional
    level = "rest, with the model in red" if courses.stimulus else "the mean"
    figures = []
    for name in shown_names(courses, 8):
        caption = "".join(
            f"{kind}: {change_words(*row[name])}. " for kind, row in functional.changes.items()
        )
        caption += (
            f"Means over {courses.window_s:g} s, in percent of {level}. "
            f"Each has an SD of {np.median(courses.sd_percent[name]):.2g} %."
        )
        if name == LINEWIDTH:
            caption += f" 1 % is a Lorentzian width of {courses.linewidth_hz / 100:.3f} Hz."
        figures.append(Figure(course_plot(result, name), caption))
    return figures


def _courses_csv(result: Result) -> bytes:
    courses = result.find(TimeCourses)
    assert courses is not None
    columns = {"time_s": courses.time_s, "transients": courses.transients}
    columns |= {f"design_{kind}": each for kind, each in courses.stimulus.items()}
    for name, percent in courses.percent.items():
        columns |= {f"{name}_percent": percent, f"{name}_sd_percent": courses.sd_percent[name]}
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(name.lstrip("=+-@ ") for name in columns)  # Or a spreadsheet would run it.
    for row in np.transpose(list(columns.values())).tolist():
        writer.writerow(f"{value:.6g}" if math.isfinite(value) else "" for value in row)
    return text.getvalue().encode(errors="replace")


FUNCTIONAL = Extras(_panels, _figures, {"time_courses.csv": _courses_csv})

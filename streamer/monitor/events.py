"""What each topic of the feed carries. Nothing here names a person, a protocol or a file."""

from typing import Any

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.messages import Alert, Notice, Spectrum, Tracked
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Fit
from streamer.monitor.feed import Event
from streamer.outputs.drawing.canvas import INK
from streamer.outputs.experiments.functional import live_courses
from streamer.outputs.headline import (
    acquisition_line,
    graded_warnings,
    operator_warnings,
    verdict_words,
)
from streamer.outputs.spectrum_plots import fit_plot, fit_title, spectra_plot
from streamer.outputs.table import table_columns, table_rows, target_of
from streamer.processing.result import Result, plain
from streamer.processing.wording import for_operator

_MOST_POINTS = 2048
"""No screen shows more points across a plot."""
_KEPT = ("schema", "status", "kept_as", "chain", "warnings", "metabolites", "quality", "forecast")
"""The fields of a result that the page shows; the rest would swell each event."""


def scan_event(chain: str, scan: ScanInfo) -> Event:
    """What is known of a scan before its first transient."""
    return plain(
        {
            "chain": chain,
            "description": acquisition_line(Result(chain, scan)),
            "spectrometer_mhz": scan.spectrometer_mhz,
            "echo_times_s": scan.echo_times_s,
            "repetition_time_s": scan.repetition_time_s,
            "expected_transients": scan.expected_transients,
        }
    )


def transient_event(tracked: Tracked) -> Event:
    """A transient's tracked figures, without its FID."""
    return plain({name: value for name, value in vars(tracked).items() if name != "fid"})


def alert_event(notice: Notice, transients: int) -> Event:
    """A notice, and how many transients had arrived when it was raised."""
    return {
        "kind": notice.kind if isinstance(notice, Alert) else "other",
        "severity": notice.severity.name.lower(),
        "text": for_operator(notice.text),
        "count": transients,
    }


def result_event(result: Result, interim: bool = False) -> Event:
    """The main keys of `result.json`, and what it takes to draw them."""
    content = result.as_dict()
    transients = content["transients"]
    return {key: content.get(key) for key in _KEPT} | {
        "count": len(transients),
        "accepted": sum(not each["rejected"] for each in transients),
        "drift_hz": plain(content.get("registration", {}).get("drift_hz")),
        "verdict_text": verdict_words(content),
        "severities": {text: grade.name.lower() for grade, text in graded_warnings(result)},
        "banners": {text: grade.name.lower() for grade, text in operator_warnings(result)},
        "table": plain(_table(content)),
        "spectrum": plain(_curves(result.spectrum)) if result.spectrum else None,
        "time_courses": plain(live_courses(result)),
        **({} if interim else {"transients": transients}),
    }


def _table(content: dict[str, Any]) -> Event:
    """The rows of the console's table, as ratios and, if there is water, in mM."""
    column, *millimolar = table_columns(content["metabolites"])
    rows = [
        {
            "name": row.name,
            "value": column.scales[row.name] * row.amplitude,
            "sd": column.bounds.get(row.name, column.scales[row.name] * row.sd),
            "cell": column.cell(row),
            "cell_mm": millimolar[0].cell(row) if millimolar else None,
            "percent": row.percent,
            "weak": row.is_weak,
            "part": row.is_part,
        }
        for row in table_rows(content["metabolites"], target=target_of(content))
        if row.measurable
    ]
    return {"heading": column.heading, "rows": rows}


def _curves(spectrum: Spectrum) -> Event:
    """Real parts, with the tallest point at 1."""
    if fit := spectrum.find(Fit):
        ppm, title, labels = fit.ppm, fit_title(spectrum), fit_plot(fit).labels
        curves = {"data": fit.data.real, "fit": fit.model.real, "baseline": fit.baseline.real}
    else:
        data = spectra_plot(spectrum, [("", spectrum.fid, INK)], "").series[0]
        ppm, title, labels, curves = data.x, "Spectrum", [], {"data": data.y}
    scale = float(np.abs(curves["data"]).max(initial=0)) or 1.0
    step = len(ppm) // _MOST_POINTS + 1

    def rounded(values: Real) -> Real:
        return values[::step].astype(float).round(4)

    return {
        "title": title,
        "ppm": rounded(ppm),
        **{name: rounded(curve / scale) for name, curve in curves.items()},
        "peaks": [{"name": each.words, "ppm": each.x, "height": each.y / scale} for each in labels],
    }

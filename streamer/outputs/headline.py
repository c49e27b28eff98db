"""The few words and figures that head the picture, the report and the terminal's table."""

import math
from collections.abc import Mapping
from typing import Any

from gadgets.basis.estimates import Bases
from gadgets.brain.relaxation import MHZ_PER_TESLA
from gadgets.core.messages import Severity
from gadgets.dsp.trends import drift_range_hz
from gadgets.transients.estimates import Combination
from streamer.outputs.table import ABSENT
from streamer.processing.result import Result
from streamer.processing.wording import each_fault_once, for_operator, gravest_first

RESEARCH_ONLY = "Research only. Not for diagnostic use."
"""This is no medical device, and a picture may travel without its report."""
BOUND_NOTE = "± is the total uncertainty (1 SD); CRLB is that from noise alone."
"""Stands under the table, since the one is easily taken for the other."""


def title(result: Result) -> str:
    """The heading of the picture and the report, with the chain's name if there is one."""
    return "MR spectroscopy" + (f": {result.chain}" if result.chain else "")


def verdict_words(content: Mapping[str, Any]) -> str:
    """What the verdict means, from the content of `result.json`."""
    if content.get("kept_as"):
        return f"A {content['kept_as']} reference for the scans that follow"
    if content["status"] == "failed":
        return "No spectrum"
    if not content["metabolites"]:
        return "Spectrum only: no fit"
    words = {
        "pass": "No quality warnings",
        "warn": "Read the warnings",
        "fail": "Do not rely on these numbers",
    }[content["quality"]["verdict"]]
    return words + (" (partial result)" if content["status"] == "partial" else "")


def quality_figures(content: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Names and values of the quality figures, from the content of `result.json`."""
    quality, transients = content["quality"], content["transients"]
    kept_hz = [each["frequency_hz"] or 0.0 for each in transients if not each["rejected"]]
    drift_hz = drift_range_hz(kept_hz) if len(kept_hz) > 1 else None
    averages = content["provenance"].get("scan", {}).get("parameters", {}).get("Averages", 1)
    used = f"{len(kept_hz) * averages:.0f} of {len(transients) * averages:.0f}"
    # A lone FID is mostly a mean, of which its file does not give the count.
    counted = len(transients) * averages > 1
    return [
        ("SNR", figure(quality["snr"], "{:.0f}")),
        ("Linewidth", figure(quality["linewidth_hz"], "{:.1f} Hz")),
        ("Water linewidth", figure(quality["water_linewidth_hz"], "{:.1f} Hz")),
        ("Drift range", figure(drift_hz, "{:.1f} Hz")),
        ("Transients used", used if counted else ABSENT),
    ]


def figure(value: float | None, form: str) -> str:
    """`value` in this format, or a dash if it is unknown or not finite."""
    return ABSENT if value is None or not math.isfinite(value) else form.format(value)


def graded_warnings(result: Result) -> list[tuple[Severity, str]]:
    """Errors and notices, gravest first, each with its severity."""
    graded = [(Severity.FAIL, error) for error in result.errors]
    graded += [(notice.severity, notice.text) for notice in gravest_first(result.notices)]
    return list(dict.fromkeys(graded))


def operator_warnings(result: Result) -> list[tuple[Severity, str]]:
    """As `graded_warnings`, with each fault once and without advice about settings."""
    graded = [(Severity.FAIL, error) for error in result.errors]
    graded += [(each.severity, for_operator(each.text)) for each in each_fault_once(result.notices)]
    return list(dict.fromkeys(graded))


def acquisition_line(result: Result) -> str:
    """Such as `7.0 T · PRESS · TE 98 ms · TR 2.5 s · 8 mL · 32 coils`."""
    if (scan := result.scan) is None:
        return ""
    coils = result.find(Combination)
    parts = [
        f"{scan.spectrometer_mhz / MHZ_PER_TESLA:.1f} T",
        sequence_words(result),
        scan.echo_times_s and f"TE {echo_time_words(scan.echo_times_s)}",
        scan.repetition_time_s and f"TR {scan.repetition_time_s:.3g} s",
        scan.voxel and f"{math.prod(scan.voxel.size_mm) / 1000:.3g} mL",
        coils and len(coils.weights) > 1 and f"{len(coils.weights)} coils",
    ]
    return "  ·  ".join(str(part) for part in parts if part)


def sequence_words(result: Result) -> str:
    """The sequence that the basis was made for, or else the header's name for it."""
    bases = result.find(Bases)
    if bases and (sequence := bases.details.get("sequence")):
        note = " (assumed)" if "sequence" in bases.details.get("assumed", ()) else ""
        return str(sequence).upper().replace("SLASER", "semi-LASER").replace("_", "-") + note
    return result.scan.sequence_name if result.scan else ""


def echo_time_words(echo_times_s: tuple[float, ...]) -> str:
    """Such as `30 ms`, or `35 to 221 ms` for an echo series."""
    first, last = (f"{1000 * time_s:.4g}" for time_s in (min(echo_times_s), max(echo_times_s)))
    return f"{first} ms" if first == last else f"{first} to {last} ms"


def printable(words: str) -> str:
    """`words` without control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in words)

"""The files that are written before the scanner is told that the scan is done."""

import csv
import io
import json
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gadgets.core.scan import ScanInfo
from streamer.outputs.experiments.registry import EXTRAS, extras_of
from streamer.outputs.nifti import nifti_mrs_bytes, provenance_fields
from streamer.processing.result import Result, plain

RESULT = "result.json"
"""Written last, so a reader that finds it finds the table and the spectrum too."""
TABLE = "metabolites.csv"
"""The metabolites of `RESULT` again, for spreadsheets."""
SPECTRUM = "spectrum.nii.gz"
"""NIfTI-MRS, for other fitting programs."""
PICTURE = "console.png"
"""The picture that the console gets, in colour."""
REPORT = "report.html"
"""One page with everything inside it, so that it can be sent on."""
COLUMNS = (
    "amplitude",
    "crlb",
    "crlb_percent",
    "ratio_to_tcr",
    "ratio_to_naa",
    "concentration_mm",
    "ratio_to_tcr_sd",
    "ratio_to_naa_sd",
    "amplitude_sd",
    "measurable",
    "concentration_mm_sd",
)
"""Scripts may read the table by position, so a new column goes last."""
_strict_json = json.JSONEncoder(allow_nan=False).encode


def result_names() -> tuple[str, ...]:
    """Every file that writing a result into a folder may replace or remove."""
    every_extra = [name for extras in EXTRAS.values() for name in extras.files]
    return (RESULT, TABLE, SPECTRUM, PICTURE, REPORT, *every_extra)


def write_results(result: Result, folder: Path) -> None:
    """Write the table, the spectrum and, last, `result.json`.

    What an earlier run wrote there goes first, so the folder never mixes two results. One file
    that cannot be made does not stop the others; its error is raised at the end.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for name in result_names():
        (folder / name).unlink(missing_ok=True)
    makers: dict[str, Callable[[Result], bytes]] = {TABLE: _table_csv}
    if result.spectrum:
        makers[SPECTRUM] = _spectrum_nifti
    for extras in extras_of(result):
        makers |= extras.files
    write_each(result, folder, makers | {RESULT: _result_json})


def write_each(
    result: Result, folder: Path, makers: Mapping[str, Callable[[Result], bytes]]
) -> None:
    """Write every file that can be made, and then raise the first failure, if there was one."""
    failures = []
    for name, make in makers.items():
        try:
            write_atomically(folder / name, make(result))
        except Exception as error:
            failures.append(error)
    if failures:
        raise failures[0]


def write_atomically(path: Path, content: bytes) -> None:
    """A reader finds the whole file or none of it, even if we are killed meanwhile."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def spreadsheet_safe(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def _result_json(result: Result) -> bytes:
    return _indented(result.as_dict()).encode() + b"\n"


def _indented(value: Any, margin: str = "") -> str:
    """JSON with its two outer levels on lines of their own, such as one for each metabolite.

    The encoder's own `indent` runs in pure Python and is slow.
    """
    if not (value and isinstance(value, dict)) or len(margin) == 4:
        return _strict_json(value)
    inner = margin + "  "
    lines = [f"{inner}{_strict_json(key)}: {_indented(each, inner)}" for key, each in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"


def _table_csv(result: Result) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["metabolite", *COLUMNS])
    for name, row in plain(result.metabolites).items():
        writer.writerow([spreadsheet_safe(name), *(row[column] for column in COLUMNS)])
    return text.getvalue().encode(errors="replace")


def _spectrum_nifti(result: Result) -> bytes:
    spectrum = result.spectrum
    assert spectrum is not None
    scan = result.scan or ScanInfo(spectrum.spectrometer_mhz)
    return nifti_mrs_bytes(spectrum.fid, spectrum.dwell_s, scan, provenance_fields(result))

"""The results of a study: two tables, a picture and a page."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from streamer.outputs.files import COLUMNS, spreadsheet_safe, write_atomically
from streamer.sources.bids import entities, is_bids
from streamer.study.index import index_html
from streamer.study.jobs import Outcome
from streamer.study.outliers import find_outliers
from streamer.study.overview import overview_png

SUMMARIES = ("study.csv", "scans.csv", "overview.png", "index.html")
"""The files of a study as a whole."""
_QUALITY = ("verdict", "snr", "linewidth_hz", "water_linewidth_hz")
_SCAN_COLUMNS = ("status", *_QUALITY, "chain", "water", "warnings")
_LEADING_COLUMNS = 8
"""So many of a metabolite's columns stand before the scan's; scripts may read by position."""
_FILES = ("t1_image", "grey_map", "white_map", "csf_map", "macromolecules")
_AMOUNTS = (
    "ratio_to_tcr",
    "ratio_to_tcr_sd",
    "concentration_mm",
    "concentration_mm_sd",
    "crlb_percent",
    "measurable",
)
"""What `scans.csv` has of each metabolite."""


def write_summary(outcomes: Sequence[Outcome], study: Path, output: Path) -> list[Path]:
    """Write the files, and return their paths."""
    outcomes = sorted(outcomes, key=lambda outcome: outcome.entry.label)
    outliers, study = find_outliers(outcomes), study.resolve()
    makers = (
        lambda: _study_csv(outcomes, study),
        lambda: _scans_csv(outcomes, study, outliers),
        lambda: overview_png(outcomes),
        lambda: index_html(outcomes, outliers).encode(errors="replace"),
    )
    for name, make in zip(SUMMARIES, makers, strict=True):
        write_atomically(output / name, make())
    return [output / name for name in SUMMARIES]


def _csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(spreadsheet_safe, columns))
    writer.writerows([spreadsheet_safe(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="replace")


def _study_csv(outcomes: Sequence[Outcome], study: Path) -> bytes:
    """One row for each scan and metabolite; a scan without any has one row that says why."""
    leading, later = COLUMNS[:_LEADING_COLUMNS], COLUMNS[_LEADING_COLUMNS:]
    columns = ["scan", *_entity_keys(outcomes), "metabolite", *leading, *_SCAN_COLUMNS, *later]
    return _csv(columns, (row for each in outcomes for row in _metabolite_rows(each, study)))


def _metabolite_rows(outcome: Outcome, study: Path) -> Iterator[dict[str, Any]]:
    """The first row has every warning. The others have the gravest, for those who filter rows."""
    scan, warnings = _scan_row(outcome, study), outcome.warnings
    for name, values in (outcome.result["metabolites"] or {"": {}}).items():
        yield {**values, **scan, "metabolite": name}
        if len(warnings) > 1:
            scan["warnings"] = f"{warnings[0]} | {len(warnings) - 1} more in scans.csv"


def _scans_csv(
    outcomes: Sequence[Outcome], study: Path, outliers: Mapping[str, Mapping[str, str]]
) -> bytes:
    """One row for each scan, with what it was given and a few columns for each metabolite."""
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.result["metabolites"])
    columns = ["scan", *_entity_keys(outcomes), *_SCAN_COLUMNS[:-1], *_FILES]
    columns += ["grey", "white", "csf", "tissue_source", "outlier_in"]
    columns += [*(f"{name}_{key}" for name in names for key in _AMOUNTS), "warnings"]
    rows = []
    for outcome in outcomes:
        table, odd = outcome.result["metabolites"], outliers[outcome.entry.label]
        rows.append(
            _scan_row(outcome, study)
            | {key: _relative(path, study) for key, path in outcome.files.items()}
            | outcome.tissue()
            | {"outlier_in": " | ".join(f"{title} is {side}" for title, side in odd.items())}
            | {f"{name}_{key}": row.get(key) for name, row in table.items() for key in _AMOUNTS}
        )
    return _csv(columns, rows)


def _entities(outcome: Outcome) -> dict[str, str]:
    return entities(outcome.entry.path) if is_bids(outcome.entry.path) else {}


def _entity_keys(outcomes: Sequence[Outcome]) -> list[str]:
    return list(dict.fromkeys(key for outcome in outcomes for key in _entities(outcome)))


def _relative(path: Path | None, study: Path) -> str | None:
    return Path(os.path.relpath(path, study)).as_posix() if path else None


def _scan_row(outcome: Outcome, study: Path) -> dict[str, Any]:
    result = outcome.result
    return {
        **_entities(outcome),
        "scan": outcome.entry.label,
        "status": result["status"],
        **{key: result["quality"].get(key) for key in _QUALITY},
        "chain": result["chain"],
        "water": _relative(outcome.water, study),
        "warnings": " | ".join(outcome.warnings),
    }

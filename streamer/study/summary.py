"""The results of a study in one table."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from streamer.outputs.files import COLUMNS, spreadsheet_safe, write_atomically
from streamer.sources.bids import entities, is_bids
from streamer.study.jobs import Outcome
from streamer.study.overview import overview_png

_QUALITY = ("verdict", "snr", "linewidth_hz", "water_linewidth_hz")


def write_summary(outcomes: Sequence[Outcome], study: Path, output: Path) -> list[Path]:
    """Write the table and the overview, and return their paths."""
    outcomes = sorted(outcomes, key=lambda outcome: outcome.entry.label)
    write_atomically(table := output / "study.csv", _table(outcomes, study.resolve()))
    write_atomically(overview := output / "overview.png", overview_png(outcomes))
    return [table, overview]


def _table(outcomes: Sequence[Outcome], study: Path) -> bytes:
    """One row for each scan and metabolite; a scan without any has one row that says why."""
    keys = dict.fromkeys(key for outcome in outcomes for key in _entities(outcome))
    scan_columns = ["status", *_QUALITY, "chain", "water", "warnings"]
    text = io.StringIO()
    writer = csv.DictWriter(text, ["scan", *keys, "metabolite", *COLUMNS, *scan_columns])
    writer.writeheader()
    for outcome in outcomes:
        for row in _rows(outcome, study):
            writer.writerow({key: spreadsheet_safe(value) for key, value in row.items()})
    return text.getvalue().encode(errors="replace")


def _entities(outcome: Outcome) -> dict[str, str]:
    return entities(outcome.entry.path) if is_bids(outcome.entry.path) else {}


def _rows(outcome: Outcome, study: Path) -> Iterator[dict[str, Any]]:
    result = outcome.result
    scan = {
        **_entities(outcome),
        "scan": outcome.entry.label,
        "status": result["status"],
        **{key: result["quality"].get(key) for key in _QUALITY},
        "chain": result["chain"],
        "water": outcome.water and Path(os.path.relpath(outcome.water, study)).as_posix(),
        "warnings": " | ".join(result["warnings"]),
    }
    for name, values in (result["metabolites"] or {"": {}}).items():
        yield {**scan, "metabolite": name, **{key: values.get(key) for key in COLUMNS}}

"""Compare a result with the truth, by the rules of the hard scans."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from benchmarks.scans.design import DATA
from streamer.api import Result, process_file

_ALLOWED_VERDICTS = {"pass": ("pass",), "usable": ("pass", "warn")}


@dataclass(frozen=True)
class Number:
    """One reported number beside its true value."""

    name: str
    unit: str
    """`/tCr`, `/NAA` or `mM`."""
    value: float
    sd: float
    true: float

    @property
    def error(self) -> float:
        """Relative to the truth."""
        return self.value / self.true - 1

    @property
    def z(self) -> float:
        """The error in reported SDs; without an SD, any error is infinite."""
        difference = self.value - self.true
        return difference / self.sd if self.sd else math.copysign(math.inf, difference)

    @property
    def badness(self) -> float:
        """Above 1 for a wrong number: one that is off by both 15 % and 3 SD."""
        return min(abs(self.error) / 0.15, abs(self.z) / 3)

    def __str__(self) -> str:
        label = f"{self.name}{'' if self.unit.startswith('/') else ' '}{self.unit}"
        return f"{label:9} {100 * self.error:+5.0f} % (SD {100 * self.sd / self.true:3.0f} %)"


@dataclass(frozen=True)
class Outcome:
    """How a scan fared."""

    expect: str
    verdict: str
    numbers: tuple[Number, ...]
    warnings: tuple[str, ...]

    @property
    def wrong(self) -> list[Number]:
        return [number for number in self.numbers if number.badness > 1]

    @property
    def met(self) -> bool:
        """Whether the scan does what its truth expects."""
        if self.expect == "honest":
            return not self.wrong or self.verdict != "pass"
        return not self.wrong and self.verdict in _ALLOWED_VERDICTS[self.expect]

    def number(self, name: str, unit: str) -> Number:
        """The number of this row and unit."""
        return {(each.name, each.unit): each for each in self.numbers}[name, unit]

    def __str__(self) -> str:
        worst = max(self.numbers, key=lambda number: number.badness, default="no numbers")
        warning = self.warnings[0][:110] if self.warnings and self.verdict != "pass" else ""
        state = f"{'met' if self.met else 'MISSED':6} {self.expect:6} {self.verdict:4}"
        return f"{state} {'WRONG' if self.wrong else 'right'} {worst!s:28} {warning}"


def judge(result: Result, truth: Mapping[str, Any]) -> Outcome:
    """The checked rows as ratios and in mM. A number that is not shown is not wrong."""
    rows, found = result.metabolites, []
    for name in truth["check"]:
        if name == "naag_to_naa":
            row = rows.get("NAAG", {})
            found.append(("NAAG", "/NAA", *_pair(row, "ratio_to_naa"), truth[name]))
            continue
        row = rows.get(name, {})
        if name != "tCr":
            true = truth["ratio_to_tcr"].get(name)
            found.append((name, "/tCr", *_pair(row, "ratio_to_tcr"), true))
        found.append((name, "mM", *_pair(row, "concentration_mm"), truth["mm"].get(name)))
    numbers = tuple(Number(*each) for each in found if each[2] is not None and each[4])
    return Outcome(truth["expect"], result.verdict, numbers, tuple(result.warnings))


def _pair(row: Mapping[str, Any], column: str) -> tuple[float | None, float]:
    value, sd = row.get(column), row.get(f"{column}_sd")
    if sd is None and value is not None:
        sd = value * row["crlb_percent"] / 100 if row["crlb_percent"] else math.inf
    return value, sd or 0.0


def given_truths() -> dict[str, dict[str, Any]]:
    """The truth of each given hard scan, by its kind."""
    truths = json.loads((DATA / "hard-scans/truth.json").read_text())
    return {name.removesuffix(".mrd"): truth for name, truth in truths.items()}


def process_given(kind: str, settings: Mapping[str, Any] | None = None) -> Result:
    """Replay a given hard scan with the chain that its truth names."""
    path = DATA / "hard-scans" / f"{kind}.mrd"
    return process_file(path, chain=given_truths()[kind]["chain"], settings=settings)

"""Which scans stand apart from the others of their protocol."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamer.outputs.headline import echo_time_words
from streamer.sources.bids import entities, is_bids
from streamer.study.jobs import Outcome

LIMIT = 3.5
"""Of the modified z-score (Iglewicz and Hoaglin, How to Detect and Handle Outliers, 1993)."""
_SD_PER_MAD = 1.4826
"""For a normal distribution."""
_LEAST_SPREAD = 0.1
"""As a share of the median. Healthy people differ by about this; a few may agree by chance."""
_WEAK = 0.25
"""An SD above this share of the value is more than the models' biases account for."""
_FEWEST_SCANS = 3
"""Of two, neither is the odd one."""
_RATIOS = ("GABA+", "tNAA", "NAAG", "tCho", "mI", "Glx", "GSH", "GABA")
_MOST_RATIOS = 6


@dataclass(frozen=True)
class Measure:
    """One figure by which scans are compared."""

    title: str
    key: str
    metabolite: str | None = None
    """None for a figure of quality."""
    form: str = ".3f"
    bad_side: int = 0
    """1 if only a high value is odd, -1 if only a low one is."""

    def of(self, result: dict[str, Any]) -> tuple[float | None, float | None]:
        """The value and its total SD, from the content of `result.json`."""
        rows = result["metabolites"]
        row = rows.get(self.metabolite, {}) if self.metabolite else result["quality"]
        if not row.get("measurable", True):
            return None, None
        return row.get(self.key), row.get(f"{self.key}_sd")


def measures_of(outcomes: Sequence[Outcome]) -> list[Measure]:
    """The main ratios, creatine in mM and the quality, as far as any of these scans has them."""

    def known(measures: list[Measure]) -> list[Measure]:
        return [m for m in measures if any(m.of(each.result)[0] is not None for each in outcomes)]

    ratios = known([Measure(f"{name} / tCr", "ratio_to_tcr", name) for name in _RATIOS])
    others = [
        Measure("tCr (mM)", "concentration_mm", "tCr", ".2f"),
        Measure("SNR", "snr", form=".0f", bad_side=-1),
        Measure("Linewidth (Hz)", "linewidth_hz", form=".1f", bad_side=1),
    ]
    return ratios[:_MOST_RATIOS] + known(others)


def by_protocol(outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    """The scans that have a spectrum, by chain, field, echo time and BIDS voxel."""
    groups = defaultdict(list)
    for outcome in outcomes:
        if outcome.result["status"] == "failed":
            continue
        scan, path = outcome.result["provenance"].get("scan", {}), outcome.entry.path
        words = [
            outcome.result["chain"],
            (mhz := scan.get("spectrometer_mhz")) and f"{mhz:.0f} MHz",
            (times_s := scan.get("echo_times_s")) and f"TE {echo_time_words(times_s)}",
            is_bids(path) and entities(path).get("voi"),
        ]
        groups[", ".join(str(word) for word in words if word)].append(outcome)
    return groups


def robust_z(values: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """(value - median) / spread, where the spread is 1.4826 times the median absolute deviation.

    It is at least a tenth of the median, and at least what the value's own SD has beyond the
    typical one. The typical part is mostly bias that all scans share, and so sets none apart;
    only of a weak signal is it noise, and counts.
    """
    median = np.median(values)
    spread = max(_SD_PER_MAD * np.median(np.abs(values - median)), _LEAST_SPREAD * abs(median))
    typical = np.median(sds)
    shared = typical if typical < _WEAK * abs(median) else 0.0
    scale = np.maximum(spread, np.sqrt(np.maximum(sds**2 - shared**2, 0)))
    return np.divide(values - median, scale, out=np.zeros(len(values)), where=scale > 0)


def find_outliers(outcomes: Sequence[Outcome]) -> dict[str, dict[str, str]]:
    """For each scan's label, `high` or `low` by the title of each measure in which it is odd."""
    found: dict[str, dict[str, str]] = {outcome.entry.label: {} for outcome in outcomes}
    for group in by_protocol(outcomes).values():
        for measure in measures_of(group):
            pairs = {each.entry.label: measure.of(each.result) for each in group}
            known = {label: (x, sd or 0.0) for label, (x, sd) in pairs.items() if x is not None}
            if len(known) < _FEWEST_SCANS:
                continue
            for label, z in zip(known, robust_z(*np.array([*known.values()]).T), strict=True):
                if abs(z) > LIMIT and z * measure.bad_side >= 0:
                    found[label][measure.title] = "high" if z > 0 else "low"
    return found

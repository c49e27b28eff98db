"""The metabolite table as people read it: in the picture, the report and the terminal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gadgets.brain.names import is_metabolite
from gadgets.fitting.uncertainty import SUMS

Metabolites = Mapping[str, Mapping[str, float | None]]
"""The table of `result.json`."""

ABSENT = "\N{EN DASH}"
"""Stands for a number that is not known, which an empty cell or a 0 would hide."""
_TARGETS = ("GABA+", "GSH")
"""What editing is done for."""
_WEAK_PERCENT = 20.0
"""Values with a larger bound are shown paler, but never dropped: that would bias a study."""


@dataclass(frozen=True)
class Row:
    name: str
    amplitude: float
    crlb: float
    """Infinite where the data do not determine the amplitude."""
    sd: float
    """The amplitude's total standard deviation, of which `crlb` is the noise's part."""
    is_sum: bool
    is_part: bool
    measurable: bool = True

    @property
    def is_weak(self) -> bool:
        """True if the bound is 20 % of the amplitude or more, or is not a number."""
        return not (self.measurable and 100 * self.crlb < _WEAK_PERCENT * self.amplitude)

    @property
    def percent(self) -> str:
        """The Cramér-Rao bound as a share of the amplitude."""
        if not (self.measurable and self.amplitude > 0):
            return ABSENT
        percent = 100 * self.crlb / self.amplitude
        return f"{percent:.{int(percent < 9.95)}f} %" if percent < 999 else ">999 %"


@dataclass(frozen=True)
class Column:
    """The amplitudes in one unit."""

    heading: str
    scales: Mapping[str, float]
    """What each row's amplitude is multiplied by."""
    form: str
    bounds: Mapping[str, float | None] = field(default_factory=dict)
    """Where the SD is not the amplitude's own, scaled: a ratio's counts its reference too."""
    quantity: str = "amplitude"
    """Its key in a row of the result's `uncertainty`."""

    def cell(self, row: Row) -> tuple[str, str]:
        """The value, and `±` with its total standard deviation."""
        if row.name not in self.scales or not row.measurable:
            return ABSENT, ""
        scale = self.scales[row.name]
        bound = _or(self.bounds.get(row.name), scale * row.sd)
        return self.number(scale * row.amplitude), f"± {self.number(bound)}" if bound else ""

    def number(self, value: float) -> str:
        """`value` in the column's format; from 100 on, three digits replace fixed decimals."""
        if not math.isfinite(value):
            return "∞" if math.isinf(value) else ABSENT
        plain = self.form.endswith("f") and abs(value) >= 100
        return format(value, ".3g" if plain else self.form)


def target_of(content: Mapping[str, Any]) -> tuple[str, ...]:
    """The rows that an edited scan was acquired for, from the content of `result.json`."""
    editing = content.get("editing", {})
    return tuple(name for name in _TARGETS if name in editing.get("from_difference", ()))


def table_rows(
    metabolites: Metabolites, *, background: bool = False, target: Sequence[str] = ()
) -> list[Row]:
    """Each sum with its parts, then the other metabolites from large to small.

    With `background`, macromolecules and lipids follow. `target` rows lead, set off as sums are.
    """
    sums = [name for name in SUMS if name in metabolites]
    parts = {part for name in sums for part in SUMS[name]}
    families = [each for name in SUMS for each in (name, *SUMS[name])]
    first = [name for name in families if name in metabolites and name in (*sums, *parts)]
    leading = [name for name in target if name in metabolites and name not in first]
    first, sums = [*leading, *first], [*leading, *sums]
    others = [name for name in metabolites if name not in first]
    rest = sorted(filter(is_metabolite, others), key=lambda n: -(metabolites[n]["amplitude"] or 0))
    last = [name for name in others if background and not is_metabolite(name)]
    return [
        Row(
            name,
            _or(metabolites[name]["amplitude"], math.nan),
            _or(metabolites[name]["crlb"], math.inf),
            _or(metabolites[name].get("amplitude_sd", metabolites[name]["crlb"]), math.inf),
            is_sum=name in sums,
            is_part=name in parts,
            measurable=bool(metabolites[name].get("measurable", True)),
        )
        for name in (*first, *rest, *last)
    ]


def table_columns(metabolites: Metabolites) -> list[Column]:
    """A ratio (to tCr, else to NAA, else the amplitude itself), then mM if there is water."""
    columns = [Column("amplitude", dict.fromkeys(metabolites, 1.0), ".3g")]
    for name in ("NAA", "tCr"):
        if name in metabolites and (reference := metabolites[name]["amplitude"] or 0) > 0:
            key = f"ratio_to_{name.lower()}"
            bounds = {each: row.get(f"{key}_sd") for each, row in metabolites.items()}
            columns = [
                Column(f"/ {name}", dict.fromkeys(metabolites, 1 / reference), ".3f", bounds, key)
            ]
    scales = {
        name: millimolar / amplitude
        for name, row in metabolites.items()
        if (millimolar := row["concentration_mm"]) and (amplitude := row["amplitude"])
    }
    if scales:
        # An amplitude of zero does not tell its own scale, so its bound takes the middle one.
        middle = sorted(scales.values())[len(scales) // 2]
        zeros = {name: middle for name, row in metabolites.items() if row["concentration_mm"] == 0}
        bounds = {name: row.get("concentration_mm_sd") for name, row in metabolites.items()}
        columns.append(Column("mM", scales | zeros, ".2f", bounds, "concentration_mm"))
    return columns


def budget_table(
    uncertainty: Mapping[str, Mapping[str, Mapping[str, float]]],
    rows: Sequence[Row],
    column: Column,
) -> tuple[list[str], dict[str, list[str]]]:
    """The causes of error in a column, and for each clear row their SDs in percent, total last."""
    budgets = {}
    for row in rows:
        parts = uncertainty[row.name].get(column.quantity, {})
        if is_metabolite(row.name) and not row.is_weak and any(parts.values()):
            budgets[row.name] = parts, abs(column.scales[row.name] * row.amplitude)
    causes = list(dict.fromkeys(cause for parts, _ in budgets.values() for cause in parts))
    cells = {}
    for name, (parts, value) in budgets.items():
        sds = [parts.get(cause) or 0.0 for cause in causes]
        cells[name] = [f"{100 * sd / value:.1f}" for sd in (*sds, math.hypot(*sds))]
    return causes, cells


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None or math.isnan(value) else value

"""What the operator is told while the scan runs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from gadgets.messages import Estimate, Notice

AlertKind = Literal["shim", "suppression", "motion", "drift", "lipid", "coil"]

_CRLB_SCATTER_PERCENT = 6.0
"""A bound is itself taken from a residual of a few hundred points."""


@dataclass(frozen=True)
class Alert(Notice):
    """A fault that can still be put right."""

    kind: AlertKind = field(kw_only=True)


@dataclass(frozen=True)
class Forecast(Estimate):
    """How long the scan must be for one metabolite to reach its target precision."""

    key = "forecast"
    metabolite: str
    target_percent: float
    crlb_percent: float
    transients: int
    """Those that have arrived, rejected ones included."""
    needed: int | None
    """The count in all; None while the metabolite is too faint to tell."""
    repetition_time_s: float | None = None
    at_least: bool = False
    """Whether `needed` is only a lower limit."""
    floor_percent: float = 0.0
    """The part of the bound that comes from modelled macromolecules; averaging hardly lowers it."""

    @property
    def remaining(self) -> int | None:
        return None if self.needed is None else max(self.needed - self.transients, 0)

    @property
    def needed_sd(self) -> int | None:
        """The count goes as (CRLB / amplitude)^2, so it has twice the errors of both."""
        if self.needed is None or self.remaining is None or self.at_least:
            return None
        error = math.hypot(self.crlb_percent, _CRLB_SCATTER_PERCENT) / 100
        return math.ceil(2 * error * math.sqrt(self.needed * self.remaining))

    @property
    def met(self) -> bool:
        return self.remaining == 0

    @property
    def text(self) -> str:
        name, target = self.metabolite, f"{self.target_percent:g} %"
        if self.remaining is None:
            return f"{name} is too faint after {self.transients} transients for a forecast."
        state = f"{name} has a CRLB of {self.crlb_percent:.1f} % after {self.transients} transients"
        if self.met:
            return f"Target met: {state} (target {target})."
        count = self.remaining
        more = f"at least {count} more" if self.at_least else f"{count} +- {self.needed_sd} more"
        wait = f" ({_duration(self.remaining * tr_s)})" if (tr_s := self.repetition_time_s) else ""
        text = f"Forecast: {state}; {target} takes {more}{wait}."
        if self.floor_percent >= self.target_percent:
            text += f" It may never be met: macromolecules alone add {self.floor_percent:.0f} %."
        return text

    def summary(self) -> Mapping[str, Any]:
        derived = ("needed_sd", "remaining", "met", "text")
        return asdict(self) | {name: getattr(self, name) for name in derived}


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"

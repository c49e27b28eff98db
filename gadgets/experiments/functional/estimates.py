"""What a functional scan has shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gadgets.core.axes import Indices, Real
from gadgets.core.messages import Estimate
from gadgets.experiments.functional.events import Event

LINEWIDTH = "linewidth"
"""Its place among the metabolites: the change of Lorentzian width, as a share of the FWHM."""


class Change(NamedTuple):
    """In percent of the level at rest; NaN for a metabolite that was not found."""

    change_percent: float
    sd_percent: float


@dataclass(frozen=True)
class Functional(Estimate):
    """The change of each metabolite and of the linewidth, by trial type."""

    key = "functional"
    changes: Mapping[str, Mapping[str, Change]]

    def summary(self) -> Mapping[str, Any]:
        return {
            trial_type: {name: change._asdict() for name, change in row.items()}
            for trial_type, row in self.changes.items()
        }


@dataclass(frozen=True)
class Paradigm(Estimate):
    """The events that the scan was analysed with."""

    key = "design"
    source: str
    """`settings`, `triggers` or `none`."""
    events: tuple[Event, ...]

    def summary(self) -> Mapping[str, Any]:
        return {"source": self.source, "events": [each._asdict() for each in self.events]}


@dataclass(frozen=True)
class TimeCourses(Estimate):
    """Means over sliding windows, in percent of the level at rest or, with no design, the mean."""

    key = "time_courses"
    window_s: float
    length_s: float
    """Of the scan."""
    time_s: Real
    """The mean time of the transients in each window."""
    transients: Indices
    stimulus: Mapping[str, Real]
    """The mean regressor of each trial type."""
    percent: Mapping[str, Real]
    sd_percent: Mapping[str, Real]
    """From the scatter between neighbouring transients."""
    model_percent: Mapping[str, Real]
    """The general linear model, with its drift, in the same windows."""
    linewidth_hz: float
    """At rest."""

    def summary(self) -> Mapping[str, Any]:
        return {
            "window_s": self.window_s,
            "windows": len(self.time_s),
            "linewidth_hz": self.linewidth_hz,
        }

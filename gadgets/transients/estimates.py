"""What was learnt while the transients arrived."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real
from gadgets.core.messages import Alert as Alert
from gadgets.core.messages import AlertKind as AlertKind
from gadgets.core.messages import Estimate
from gadgets.dsp.alignment import Rows, row_counts
from gadgets.dsp.trends import drift_range_hz


@dataclass(frozen=True)
class Registration(Estimate):
    """The offsets of the water-suppressed transients, in order of arrival."""

    key = "registration"
    method: str
    frequency_hz: Real
    phase_deg: Real
    rejected: NDArray[np.bool_]
    conditions: NDArray[np.integer]
    time_s: Real
    unregistered: Complex  # (conditions, points)
    """The plain means, to show what registration gained."""

    def row_means_hz(self) -> tuple[Rows, Real]:
        """The row of each transient, and the mean offset of the accepted ones in each row."""
        rows, used = np.unique(self.conditions, return_inverse=True)[1], ~self.rejected
        return rows, np.bincount(rows, self.frequency_hz * used) / row_counts(rows, used).clip(1)

    def moved(self, by_hz: Real | float, by_deg: Real) -> Self:
        """With a further offset of each transient; phases stay within half a turn."""
        phase_deg = (self.phase_deg + by_deg + 180) % 360 - 180
        return replace(self, frequency_hz=self.frequency_hz + by_hz, phase_deg=phase_deg)

    def summary(self) -> Mapping[str, Any]:
        """The transients that were rejected, and the range of the frequency offsets."""
        return {
            "method": self.method,
            "transients": len(self.rejected),
            "rejected": np.flatnonzero(self.rejected),
            "drift_hz": drift_range_hz(self.frequency_hz[~self.rejected]),
        }


@dataclass(frozen=True)
class Combination(Estimate):
    """The coil weights: the combined FID is `weights @ channels`."""

    key = "combination"
    weights: Complex  # (channels,)
    noise_source: str
    sensitivity_source: str
    dead_channels: tuple[int, ...] = ()

    def summary(self) -> Mapping[str, Any]:
        """The coil weights, and where their noise and sensitivities came from."""
        return {
            "channels": len(self.weights),
            "noise_source": self.noise_source,
            "sensitivity_source": self.sensitivity_source,
            "dead_channels": self.dead_channels,
            "weight_magnitudes": np.abs(self.weights),
            "weight_phases_deg": np.angle(self.weights, deg=True),
        }


@dataclass(frozen=True)
class Census(Estimate):
    """How the readouts were sorted."""

    key = "readouts"
    profile: str
    counts: Mapping[str, int]
    """Readouts of each role, and those `dropped` as unusable."""
    told_by_size: int = 0
    """How many of them had no flag and were found to be water or noise."""
    samples_before_echo: int = 0
    counters: Mapping[str, int] = field(default_factory=dict)
    """How many values each counter took among the suppressed transients, if more than one."""
    lost: tuple[tuple[int, float], ...] = ()
    """For each suppressed readout that was dropped: the transients before it, and its time."""

    def summary(self) -> Mapping[str, Any]:
        """How many readouts had each role, and how the roles were told."""
        return {
            "profile": self.profile,
            **self.counts,
            "told_by_size": self.told_by_size,
            "samples_before_echo": self.samples_before_echo,
            "counters": self.counters,
        }


@dataclass(frozen=True)
class Averaging(Estimate):
    """What each row of the spectrum holds."""

    key = "averaging"
    conditions: tuple[int, ...]
    """The edit state or echo step."""
    transients: tuple[int, ...]
    """How many were averaged."""

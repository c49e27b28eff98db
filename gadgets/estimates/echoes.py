"""What is measured on a series of echo times."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gadgets.dsp.axes import Real
from gadgets.messages import Estimate


@dataclass(frozen=True)
class EchoAlignment(Estimate):
    """What was left between the echo times after registration, and was taken out."""

    key = "echo_alignment"
    frequency_hz: Real  # (conditions,)
    phase_deg: Real

    def summary(self) -> Mapping[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Relaxation(Estimate):
    """The T2 of those components for which the echo times tell more than a table does."""

    key = "relaxation"
    t2_s: Mapping[str, float]
    t2_sd_s: Mapping[str, float]

    def summary(self) -> Mapping[str, Any]:
        return {
            name: {"t2_ms": np.round(1e3 * t2_s, 1), "sd_ms": np.round(1e3 * self.t2_sd_s[name], 1)}
            for name, t2_s in self.t2_s.items()
        }

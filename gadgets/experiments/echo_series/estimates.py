"""What is measured on any series of echo times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gadgets.core.axes import Real
from gadgets.core.messages import Estimate
from gadgets.experiments.echo_series.echoes import Echoes


@dataclass(frozen=True)
class Sampling(Estimate):
    """Where the echo tops lie, and the whole rows, which the spectrum holds only from there on."""

    key = "sampling"
    scheme: str
    source: str
    echoes: Echoes

    def summary(self) -> Mapping[str, Any]:
        """The sampling scheme, how it was found, and the steps in TE."""
        return {
            "scheme": self.scheme,
            "source": self.source,
            "echo_steps": len(self.echoes.fids),
            "echo_step_ms": round(1e3 * self.echoes.step_s, 6),
        }


@dataclass(frozen=True)
class EchoAlignment(Estimate):
    """What was left between the echo times after registration, and was taken out."""

    key = "echo_alignment"
    frequency_hz: Real  # (conditions,)
    phase_deg: Real

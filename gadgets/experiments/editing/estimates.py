"""What was learnt of a J-difference edited scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gadgets.core.messages import Estimate
from gadgets.fitting.estimates import Fit


@dataclass(frozen=True)
class Subtraction(Estimate):
    """What was taken out of the mean off transient before it was subtracted."""

    key = "subtraction"
    off_frequency_hz: float
    off_phase_deg: float
    """Near 180 if the scanner sent the two states with opposite signs."""
    singlet_phase_deg: float
    """What the three Voigt lines added to the phase of `reference`."""


@dataclass(frozen=True)
class Editing(Estimate):
    """The fit of the off spectrum, which completes the table of the difference's `Fit`."""

    key = "editing"
    target: str
    from_difference: tuple[str, ...]
    """The rows of the table that come from the difference; the others come from `off`."""
    off: Fit
    efficiency: Mapping[str, float] = field(default_factory=dict)
    """The share of each target's edited signal that drift has left; the amounts allow for it."""

    def summary(self) -> Mapping[str, Any]:
        """Which amounts come from the difference, and the figures of the off fit."""
        return {
            "target": self.target,
            "from_difference": self.from_difference,
            "efficiency": self.efficiency,
            "off_fit": self.off.summary(),
        }

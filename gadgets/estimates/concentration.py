"""Water scaling."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gadgets.messages import Estimate


@dataclass(frozen=True)
class Concentrations(Estimate):
    """Concentrations from the water reference, and every constant behind them."""

    key = "water_scaling"
    millimolar: Mapping[str, float]
    constants: Mapping[str, Any]

    def summary(self) -> Mapping[str, Any]:
        return self.constants

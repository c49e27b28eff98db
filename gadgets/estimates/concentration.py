"""Water scaling, and the tissue that it allows for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gadgets.messages import Estimate


class ByTissue(NamedTuple):
    """One number each for grey matter, white matter and cerebrospinal fluid."""

    grey: float
    white: float
    csf: float


@dataclass(frozen=True)
class Concentrations(Estimate):
    """Concentrations from the water reference, and every constant behind them."""

    key = "water_scaling"
    millimolar: Mapping[str, float]
    constants: Mapping[str, Any]

    def summary(self) -> Mapping[str, Any]:
        return self.constants


@dataclass(frozen=True)
class Tissue(Estimate):
    """The shares of the voxel's volume, which add up to 1, and how they were found."""

    key = "tissue"
    fractions: ByTissue
    details: Mapping[str, Any]

    def summary(self) -> Mapping[str, Any]:
        return {**self.fractions._asdict(), **self.details}

"""Water scaling, and the tissue that it allows for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gadgets.core.messages import Estimate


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
    millimolar_per_amplitude: Mapping[str, float] = field(default_factory=dict)
    """Turns the fit's error bars into mM."""
    relative_sd: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """What `tissue`, `relaxation` and `water` add to each, as parts of it."""

    def sd_parts(self, name: str, of_amplitude: Mapping[str, float]) -> dict[str, float]:
        """The SD in mM from each cause, given the fit's. The squares add up to the total's."""
        scale = self.millimolar_per_amplitude.get(name, 0.0)
        own = self.relative_sd.get(name, {})
        return {
            **{cause: scale * sd for cause, sd in of_amplitude.items()},
            **{cause: abs(self.millimolar[name]) * sd for cause, sd in own.items()},
        }

    def summary(self) -> Mapping[str, Any]:
        """Only the constants; the concentrations stand in the table of metabolites."""
        return self.constants


class View(NamedTuple):
    """A square cut through an image, with the voxel in its middle."""

    greys: NDArray[np.uint8]  # (rows from the top, columns)
    reach_mm: float
    """From the middle to each edge."""
    voxel_mm: tuple[float, float]
    """The voxel's width and height in this cut."""
    letters: str
    """The directions of the right and the top edge, such as "LA"."""


@dataclass(frozen=True)
class Tissue(Estimate):
    """The shares of the voxel's volume, which add up to 1, and how they were found."""

    key = "tissue"
    fractions: ByTissue
    details: Mapping[str, Any]
    views: tuple[View, ...] = field(default=(), compare=False)
    """For the report."""

    def summary(self) -> Mapping[str, Any]:
        """The three fractions by name, beside how they were found."""
        return {**self.fractions._asdict(), **self.details}


@dataclass(frozen=True)
class Relaxation(Estimate):
    """The T2 of those components for which the echo times tell more than a table does."""

    key = "relaxation"
    t2_s: Mapping[str, float]
    t2_sd_s: Mapping[str, float]

    def summary(self) -> Mapping[str, Any]:
        """T2 and its SD for each component, in ms."""
        return {
            name: {"t2_ms": np.round(1e3 * t2_s, 1), "sd_ms": np.round(1e3 * self.t2_sd_s[name], 1)}
            for name, t2_s in self.t2_s.items()
        }


@dataclass(frozen=True)
class WaterChecks(Estimate):
    """What the transients of the water reference have shown of its size."""

    key = "water_reference"
    transients: int
    """Those that were averaged."""
    clipped_samples: int = 0
    gain: float | None = None
    """Of the receiver, relative to that of the metabolites, as far as the noise tells."""
    single_shot: bool = False
    """Whether it is one excitation, which may have met spins that were not yet saturated."""
    relative_sd: float = 0.0
    """Of its size, from the scatter of the transients and from any correction."""

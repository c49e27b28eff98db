"""What `sort`, `combine` and `register` tell `average`, and what that hands on of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex
from gadgets.core.messages import Estimate, Transient
from gadgets.dsp.alignment import Alignment, Mask, Refiner
from gadgets.dsp.tracking import Offset
from gadgets.transients.gls import Gram


@dataclass(frozen=True)
class ScalingWater(Transient):
    """Water without the gradients of the suppressed transients: right in size, not in shape."""


@dataclass(frozen=True)
class Combined:
    """A transient under the coil weights known when it arrived."""

    transient: Transient
    weights: Complex  # (channels,)
    fid: Complex  # (points,)
    noise_source: str = ""


@dataclass(frozen=True)
class Aligned:
    """A combined transient, and its FID with the offset undone."""

    combined: Combined
    offset: Offset
    fid: Complex  # (points,)


@dataclass(frozen=True)
class Coils:
    """All that the scan has shown of the coil array; sent when it ends."""

    noise: Gram
    noise_source: str
    live: Mask
    water: Gram | None
    """In the channel order of the suppressed transients; None if it came through other coils."""
    water_channels: NDArray[np.intp] | None
    """Where each of those channels lies in a water transient."""
    use_water: bool
    """Whether the sensitivities may come from the water."""


@dataclass(frozen=True)
class Refinement:
    """How to find the final offsets; sent when the scan begins and when it ends.

    `average` uses the last one that it gets, so a gadget after `register` can send its own, or
    wrap this one.
    """

    method: str
    refine: Refiner


@dataclass(frozen=True)
class KeptTransients(Estimate):
    """The combined FID of each transient of `Registration`, for a gadget that follows them."""

    key = "kept_transients"
    fids: Sequence[Complex] | Complex
    undone: Alignment
    """The offsets that are already out of `fids`; `Registration` has the final ones."""

    def summary(self) -> Mapping[str, Any]:
        """Only their number."""
        return {"transients": len(self.fids)}


def layout(transient: Transient) -> tuple[object, ...]:
    """Transients can be averaged only if this is equal."""
    return transient.fid.shape, round(transient.dwell_s, 10), transient.channel_ids

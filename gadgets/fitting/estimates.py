"""The outcome of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gadgets.core.axes import Complex, Real
from gadgets.core.messages import Estimate


@dataclass(frozen=True)
class Amount:
    """An amplitude per molecule, in the units of the FID, and its standard deviation."""

    amplitude: float
    crlb: float
    ratio_to_tcr_sd: float | None = None
    """Standard deviation of the ratio, in which what both amplitudes share has cancelled."""
    ratio_to_naa_sd: float | None = None


@dataclass(frozen=True)
class Fit(Estimate):
    """Amplitudes, and the phased curves over the fitted band that they were taken from."""

    key = "fit"
    amounts: Mapping[str, Amount]
    """Every component, and the sums tNAA, tCr, tCho and Glx where their parts are fitted."""
    ppm: Real
    data: Complex
    model: Complex
    """All components plus the baseline."""
    baseline: Complex
    components: Mapping[str, Complex]
    details: Mapping[str, Any] = field(default_factory=dict)
    """Phase, shifts, widths, the residual over the noise and the like."""
    envelope: Complex | None = None
    """The function of time that all components share: phase, shift and lineshape."""
    model_fid: Complex | None = None
    """The sum of all components in the frame of the fitted FID, without the baseline."""

    def summary(self) -> Mapping[str, Any]:
        return self.details

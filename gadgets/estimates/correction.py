"""The corrections made to the averaged spectrum, and its quality."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gadgets.dsp.axes import Complex, Real
from gadgets.dsp.deconvolution import LCurve
from gadgets.dsp.measures import Singlet
from gadgets.messages import Estimate


@dataclass(frozen=True)
class Referencing(Estimate):
    """The offset and phase that were found in the spectrum and taken out."""

    key = "referencing"
    offset_hz: float
    phase_deg: float
    landmark: str

    def summary(self) -> Mapping[str, Any]:
        return {"offset_hz": self.offset_hz, "phase_deg": self.phase_deg, "landmark": self.landmark}


@dataclass(frozen=True)
class WaterRemoval(Estimate):
    """The residual water that was subtracted."""

    key = "water_removal"
    removed: Complex  # (conditions, points)
    components: int

    def summary(self) -> Mapping[str, Any]:
        return {"components": self.components}


@dataclass(frozen=True)
class Lineshape(Estimate):
    """A lineshape correction: corrected = `gain` * uncorrected = `distortion` * ideal + noise."""

    key = "lineshape"
    method: str
    gain: Complex  # (points,)
    """F(t), which also colours the noise."""
    distortion: Real  # (points,)
    """F(t) W(t), the factor inside An 2014, Eq. 6. A fit multiplies its basis by it."""
    uncorrected: Complex  # (conditions, points)
    psf_hz: Real
    psf: Real
    psf_width_hz: float
    leakage_ratio: float
    decay: Complex  # (points,)
    """W(t), so that uncorrected = `decay` * ideal + white noise. It starts with a size of 1 and
    is free of noise and of the offset and phase of its own line. For `ecc`, its phase alone."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    """The relaxation times, widths and Tikhonov parameter that were used."""
    l_curve: LCurve | None = None
    singlet: Singlet | None = None
    """The main line of the uncorrected data, where it was measured."""

    def summary(self) -> Mapping[str, Any]:
        return {
            "method": self.method,
            "psf_width_hz": self.psf_width_hz,
            "leakage_ratio": self.leakage_ratio,
            **self.constants,
            "psf": {"frequency_hz": self.psf_hz, "value": self.psf},
        }


@dataclass(frozen=True)
class TissueWater(Estimate):
    """A synthetic W(t) of the tissue alone, used in place of the measured water's."""

    key = "tissue_water"
    decay: Complex  # (points,); 1 at t = 0, free of noise and of T2 decay

    def summary(self) -> Mapping[str, Any]:
        return {"source": "B0 map and segmentation"}


@dataclass(frozen=True)
class Quality(Estimate):
    """Figures of the spectrum before any lineshape correction; None where there is no peak."""

    key = "quality"
    snr: float | None
    linewidth_hz: float | None
    water_linewidth_hz: float | None
    peak: str | None = None
    """The line that `snr` and `linewidth_hz` were read from."""

    def summary(self) -> Mapping[str, Any]:
        return {
            "snr": self.snr,
            "linewidth_hz": self.linewidth_hz,
            "water_linewidth_hz": self.water_linewidth_hz,
            "peak": self.peak,
        }

"""The corrections made to the averaged spectrum, and its quality."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from gadgets.core.axes import Complex, Real
from gadgets.core.messages import Estimate
from gadgets.dsp.deconvolution import LCurve
from gadgets.dsp.measures import Singlet


@dataclass(frozen=True)
class Referencing(Estimate):
    """The offset and phase that were found in the spectrum and taken out."""

    key = "referencing"
    offset_hz: float
    phase_deg: float
    landmark: str


@dataclass(frozen=True)
class WaterRemoval(Estimate):
    """The residual water that was subtracted."""

    key = "water_removal"
    removed: Complex  # (conditions, points)
    components: int
    sidebands: bool = False
    """Whether `removed` holds the water's sidebands too."""

    def summary(self) -> Mapping[str, Any]:
        """How many damped sinusoids were subtracted."""
        return {"components": self.components, "sidebands": self.sidebands}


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
    """The rows as the filter got them. `lineshape.uncorrected` adds what was done to them since."""
    psf_hz: Real
    psf: Real
    psf_width_hz: float
    leakage_ratio: float
    decay: Complex  # (points,)
    """W(t), so that uncorrected = `decay` * ideal + white noise. It starts with a size of 1 and
    is free of noise and of the offset and phase of its own line."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    """The relaxation times, widths and Tikhonov parameter that were used."""
    l_curve: LCurve | None = None
    singlet: Singlet | None = None
    """The main line of the uncorrected data, where it was measured."""

    def summary(self) -> Mapping[str, Any]:
        """The method, its constants and the point-spread function that it leaves."""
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
        """Only where the lineshape came from; the FID itself is not written."""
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


_CRLB_SCATTER_PERCENT = 6.0
"""A bound is itself taken from a residual of a few hundred points."""


@dataclass(frozen=True)
class Forecast(Estimate):
    """How long the scan must be for one metabolite to reach its target precision."""

    key = "forecast"
    metabolite: str
    target_percent: float
    crlb_percent: float
    transients: int
    """Those that have arrived, rejected ones included."""
    needed: int | None
    """The count in all; None while the metabolite is too faint to tell."""
    repetition_time_s: float | None = None
    at_least: bool = False
    """Whether `needed` is only a lower limit."""
    floor_percent: float = 0.0
    """The error from modelled macromolecules, which is no part of the bound."""
    power: float = 0.5
    """The bound is taken to fall as the count to this power."""

    @property
    def remaining(self) -> int | None:
        """Transients still to acquire; None if the signal is too faint to tell."""
        return None if self.needed is None else max(self.needed - self.transients, 0)

    @property
    def needed_sd(self) -> int | None:
        """The count goes as (CRLB / amplitude)^(1 / power), which multiplies the errors of both."""
        if self.needed is None or self.remaining is None or self.at_least:
            return None
        error = math.hypot(self.crlb_percent, _CRLB_SCATTER_PERCENT) / 100
        return math.ceil(error / self.power * math.sqrt(self.needed * self.remaining))

    @property
    def met(self) -> bool:
        """Whether the bound is at or below the target already."""
        return self.remaining == 0

    @property
    def text(self) -> str:
        """The sentence that the operator reads."""
        name, target = self.metabolite, f"{self.target_percent:g} %"
        if self.remaining is None:
            return f"{name} is too faint after {self.transients} transients for a forecast."
        state = f"{name} has a CRLB of {self.crlb_percent:.1f} % after {self.transients} transients"
        if self.met:
            return f"Target met: {state} (target {target})."
        count = self.remaining
        more = f"at least {count} more" if self.at_least else f"{count} +- {self.needed_sd} more"
        wait = f" ({_duration(self.remaining * tr_s)})" if (tr_s := self.repetition_time_s) else ""
        text = f"Forecast: {state}; {target} takes {more}{wait}."
        if self.floor_percent >= self.target_percent:
            text += f" Macromolecules add {self.floor_percent:.0f} % to the total error."
        return text

    def summary(self) -> Mapping[str, Any]:
        """The fields, and the figures and the sentence that follow from them."""
        derived = ("needed_sd", "remaining", "met", "text")
        return asdict(self) | {name: getattr(self, name) for name in derived}


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"

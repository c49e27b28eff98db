"""The outcome of a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gadgets.core.axes import Band, Complex, Real
from gadgets.core.messages import Estimate
from gadgets.spins.family import Pulses

NOISE, MACROMOLECULES, BASELINE, PULSES = "noise", "macromolecules", "baseline", "pulses"
"""The causes in a fit's error budget. Lipid of unknown shape counts as baseline."""
RATIOS = {"ratio_to_tcr": "tCr", "ratio_to_naa": "NAA"}
"""The ratios of a row, and the reference of each."""


@dataclass(frozen=True)
class Amount:
    """An amplitude per molecule, in the units of the FID, and its error budget."""

    amplitude: float
    crlb: float
    """The standard deviation from noise alone."""
    ratio_to_tcr_sd: float | None = None
    """Total standard deviation of the ratio, in which what both amplitudes share has cancelled."""
    ratio_to_naa_sd: float | None = None
    systematic: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For `amplitude` and each ratio, the standard deviation from each cause besides noise."""
    measurable: bool = True
    """False where this kind of scan cannot measure it: the value is kept, but not shown."""

    def with_budget(self, budget: Mapping[str, Mapping[str, float]]) -> "Amount":
        """The same amplitude with this `budget`."""
        tcr, naa = (math.hypot(*budget[key].values()) if key in budget else None for key in RATIOS)
        systematic = {
            quantity: {cause: sd for cause, sd in parts.items() if cause != NOISE}
            for quantity, parts in budget.items()
        }
        return Amount(
            self.amplitude, budget["amplitude"][NOISE], tcr, naa, systematic, self.measurable
        )

    @property
    def sd_parts(self) -> dict[str, float]:
        """The amplitude's standard deviation from each cause, noise first."""
        return {NOISE: self.crlb, **self.systematic.get("amplitude", {})}

    @property
    def sd(self) -> float:
        """The amplitude's total standard deviation."""
        return math.hypot(*self.sd_parts.values())

    @property
    def budget(self) -> dict[str, dict[str, float]]:
        """As `sd_parts`, for `amplitude` and each ratio. The squares add up to the total's."""
        budget = {"amplitude": self.sd_parts}
        for quantity, total in zip(
            RATIOS, (self.ratio_to_tcr_sd, self.ratio_to_naa_sd), strict=True
        ):
            if total is not None:
                parts = self.systematic.get(quantity, {})
                noise = math.sqrt(max(total**2 - sum(sd**2 for sd in parts.values()), 0.0))
                budget[quantity] = {NOISE: noise, **parts}
        return budget


@dataclass(frozen=True)
class FitDetails:
    """What a fit found besides the amplitudes. What its method does not fit is None."""

    band_ppm: Band = (0.0, 0.0)
    phase_deg: float = 0.0
    shift_hz: float = 0.0
    lorentzian_hz: float = 0.0
    gaussian_hz: float = 0.0
    converged: bool = True
    method: str | None = None
    amplitude_echo_time_ms: float | None = None
    """The echo time that the amplitudes refer to, where the fit has modelled their decay."""
    first_order_phase_deg_per_ppm: float | None = None
    separation_hz: float | None = None
    """Of the acetyl singlets of NAAG and NAA."""
    prior_factors: Mapping[str, float] | None = None
    own_shifts_hz: Mapping[str, float] | None = None
    own_widths_hz: Mapping[str, float] | None = None
    baseline_freedom_per_ppm: float | None = None
    residual_to_noise: float | None = None
    residual_to_signal: float | None = None
    outside_band: Sequence[str] | None = None
    added_compounds: Sequence[str] | None = None
    """Those of the library that the residual asked for."""
    unknown_peaks_ppm: Sequence[float] | None = None
    replaced_macromolecules: Sequence[str] | None = None
    macromolecule_sd_percent: Mapping[str, float] | None = None

    def summary(self) -> dict[str, Any]:
        """The fields that this method has, as they stand in `result.json`."""
        return {name: value for name, value in vars(self).items() if value is not None}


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
    details: FitDetails = field(default_factory=FitDetails)
    envelope: Complex | None = None
    """The function of time that all components share: phase, shift and lineshape."""
    model_fid: Complex | None = None
    """The sum of all components in the frame of the fitted FID, without the baseline."""
    pulses: Pulses | None = None
    """The refocusing bandwidth and TE1, if they were fitted."""

    def summary(self) -> Mapping[str, Any]:
        """The details only: the amounts have a table of their own in `result.json`."""
        return self.details.summary()

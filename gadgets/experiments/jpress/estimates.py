"""What is made of a J-resolved scan."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.core.messages import Estimate
from gadgets.experiments.echo_series.echoes import Echoes


@dataclass(frozen=True)
class Plane:
    """A 2D spectrum. F1 is in hertz, or in ppm for the untilted covariance."""

    f2_ppm: Real
    f1: Real
    values: Complex | Real  # (f2, f1)

    @property
    def f1_step(self) -> float:
        """The spacing of the indirect axis."""
        return float(self.f1[1] - self.f1[0])


@dataclass(frozen=True)
class JResolved(Estimate):
    """The 2D spectra over the metabolites' band, and their peak integrals."""

    key = "j_resolved"
    echoes: Echoes
    """The whole rows: aligned, referenced, phased and without water."""
    jpress: Plane
    covj: Plane
    untilted: Plane
    tilt: bool
    """Whether `covj` is the covariance spectrum to show, and not `untilted`."""
    integrals: Mapping[str, Mapping[str, float]]
    """For `jpress` and `covj`, by region."""

    def summary(self) -> Mapping[str, Any]:
        """The resolution of both planes, and their integrals relative to creatine."""
        return {
            "jpress_hz_per_point": self.jpress.f1_step,
            "covj_hz_per_point": self.covj.f1_step,
            "integrals": self.integrals,
            "ratios_to_cr30": {
                kind: {name: value / table["Cr3.0"] for name, value in table.items()}
                for kind, table in self.integrals.items()
                if table["Cr3.0"] > 0
            },
        }


@dataclass(frozen=True)
class PlaneFit(Estimate):
    """The 2D fit along the echo times; the curves of `Fit` show it only along F1 = 0."""

    key = "fit_2d"
    echo_times_s: Real
    """Of the groups of echo steps that were fitted."""
    residual_to_noise: Real
    rates: Mapping[str, float]
    """1 / T2 of every component, however poorly it is known."""
    linewidth_hz: float
    from_top_s: Real  # (groups, samples)
    lineshape: Complex  # (groups, samples)
    """With the phase and shift that were left in each group, but without relaxation."""

    def lineshape_at(self, echo_times_s: Real, from_top_s: Real) -> Complex:
        """That of the nearest group, for each echo time and its row of `from_top_s`."""
        groups = np.abs(echo_times_s[:, None] - self.echo_times_s).argmin(axis=1)
        rows = zip(from_top_s, self.from_top_s[groups], self.lineshape[groups], strict=True)
        return np.array([np.interp(*row) for row in rows])

    def summary(self) -> Mapping[str, Any]:
        """The residual over the noise at each echo time."""
        return {
            "echo_times_ms": (1e3 * self.echo_times_s).round(3),
            "residual_to_noise": self.residual_to_noise.round(3),
        }


@dataclass(frozen=True)
class CovarianceFit(Estimate):
    """Cov-SEHAR: GABA and Glu from the cross-peaks of the untilted covariance spectrum."""

    key = "cov_sehar"
    amplitudes: Mapping[str, float]
    """Per molecule at the first echo time, like those of the 2D fit."""
    ratios_to_tcr: Mapping[str, float]
    data: Plane
    model: Plane
    """Both are zero where the mask is."""

    def summary(self) -> Mapping[str, Any]:
        """Each amplitude, and its ratio to total creatine."""
        return {
            name: {"amplitude": amplitude, "ratio_to_tcr": self.ratios_to_tcr[name]}
            for name, amplitude in self.amplitudes.items()
        }

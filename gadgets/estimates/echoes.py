"""What is measured on a series of echo times."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gadgets.dsp.axes import Real
from gadgets.estimates.fit import Amount, Fit
from gadgets.messages import Estimate


@dataclass(frozen=True)
class EchoAlignment(Estimate):
    """What was left between the echo times after registration, and was taken out."""

    key = "echo_alignment"
    frequency_hz: Real  # (conditions,)
    phase_deg: Real

    def summary(self) -> Mapping[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Relaxation(Estimate):
    """The T2 of those components for which the echo times tell more than a table does."""

    key = "relaxation"
    t2_s: Mapping[str, float]
    t2_sd_s: Mapping[str, float]

    def summary(self) -> Mapping[str, Any]:
        return {
            name: {"t2_ms": np.round(1e3 * t2_s, 1), "sd_ms": np.round(1e3 * self.t2_sd_s[name], 1)}
            for name, t2_s in self.t2_s.items()
        }


@dataclass(frozen=True)
class AcetylFit(Estimate):
    """The two-Voigt fit of NAA and NAAG, and how its precision depends on line broadening."""

    key = "acetyl_fit"
    fit: Fit
    broadening_hz: float
    tried_hz: Real
    ratio_sds: Real
    """The CRLB of NAAG/NAA under each broadening of `tried_hz`."""

    def summary(self) -> Mapping[str, Any]:
        return {
            "broadening_hz": self.broadening_hz,
            **self.fit.details,
            "crlb_curve": {"broadening_hz": self.tried_hz, "naag_to_naa_sd": self.ratio_sds},
        }


@dataclass(frozen=True)
class FitChoice(Estimate):
    """NAA and NAAG according to each fit, and which of them stands in the table."""

    key = "naag_fits"
    reported: str
    amounts: Mapping[str, Mapping[str, Amount]]

    def ratio(self, method: str) -> tuple[float, float]:
        """NAAG/NAA and its SD; NaN without NAA."""
        naa, naag = self.amounts[method]["NAA"], self.amounts[method]["NAAG"]
        if naag.ratio_to_naa_sd is None:
            return np.nan, np.nan
        return naag.amplitude / naa.amplitude, naag.ratio_to_naa_sd

    def summary(self) -> Mapping[str, Any]:
        return {"reported": self.reported} | {
            method: dict(zip(("naag_to_naa", "naag_to_naa_sd"), self.ratio(method), strict=True))
            | {name: {"amplitude": each.amplitude, "crlb": each.crlb} for name, each in own.items()}
            for method, own in self.amounts.items()
        }

"""What is measured on a series of echo times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.messages import Estimate
from gadgets.fitting.estimates import Amount, Fit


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
        """The chosen broadening, and the bound of NAAG/NAA at each one that was tried."""
        return {
            "broadening_hz": self.broadening_hz,
            **self.fit.summary(),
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
        """NAA, NAAG and their ratio by both methods, and which is reported."""
        return {"reported": self.reported} | {
            method: dict(zip(("naag_to_naa", "naag_to_naa_sd"), self.ratio(method), strict=True))
            | {name: {"amplitude": each.amplitude, "crlb": each.crlb} for name, each in own.items()}
            for method, own in self.amounts.items()
        }

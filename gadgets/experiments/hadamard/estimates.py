"""What was learnt of a scan in four edit states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gadgets.core.messages import Estimate
from gadgets.fitting.estimates import Fit


@dataclass(frozen=True)
class StateOrder(Estimate):
    """Which edit state each row is."""

    key = "edit_states"
    order: str
    """Gannet's letters, in the order of the scan's own labels."""
    source: str
    """`data`, `header and data`, `header`, `residual water` or `guess`."""
    margin_sd: float
    """By how many standard deviations the data prefer their best order to the next."""


@dataclass(frozen=True)
class ContrastFits(Estimate):
    """The curves of each difference under the one fit of them all."""

    key = "contrasts"
    fits: Mapping[str, Fit]

    def summary(self) -> Mapping[str, Any]:
        """The band of each, and its residual over the noise."""
        return {
            name: {
                "band_ppm": fit.details.band_ppm,
                "residual_to_noise": fit.details.residual_to_noise,
            }
            for name, fit in self.fits.items()
        }

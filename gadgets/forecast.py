"""Forecast how many transients a wanted precision takes."""

import math
from collections.abc import Iterable

from pydantic import Field

from gadgets.base import Settings, SpectrumGadget
from gadgets.conditions import is_echo_series
from gadgets.estimates.averaging import Registration
from gadgets.estimates.fit import Fit
from gadgets.estimates.live import Forecast
from gadgets.messages import Message, Notice, Severity, Spectrum

_FAINT_PERCENT = 50.0
"""With a larger bound the amplitude, and so the forecast, could be anything."""


class ForecastSettings(Settings):
    metabolite: str = Field("Glu", pattern=r"^[\w+-]{1,24}$")
    """The metabolite or sum whose precision is followed."""
    crlb_percent: float = Field(5.0, ge=0.01, le=_FAINT_PERCENT)
    """The Cramér-Rao bound that it should reach."""


class ForecastPrecision(SpectrumGadget[ForecastSettings]):
    """Extrapolates the Cramér-Rao bound of one metabolite by the square-root law."""

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        fit, registration = spectrum.find(Fit), spectrum.find(Registration)
        # A series of echo times changes as it grows, and a finished average has no count.
        if not (fit and registration) or is_echo_series(self.scan):
            return (spectrum,)
        wanted, count = self.settings.metabolite, len(registration.rejected)
        name = next((each for each in fit.amounts if each.lower() == wanted.lower()), None)
        if name is None and "metabolite" in self.settings.model_fields_set:
            return Notice(f"There is no forecast: {wanted} is not fitted.", Severity.NOTE), spectrum
        if name is None or count < 2:
            return (spectrum,)
        amount, target = fit.amounts[name], self.settings.crlb_percent
        percent = 100 * amount.crlb / amount.amplitude if amount.amplitude > 0 else math.inf
        needed = transients_needed(count, percent, target, cycle=len(spectrum.weights))
        forecast = Forecast(name, target, percent, count, needed, self.scan.repetition_time_s)
        return (spectrum.updated(forecast),)


def transients_needed(
    count: int, crlb_percent: float, target_percent: float, cycle: int = 1
) -> int | None:
    """N = count (CRLB / target)^2, in whole cycles; None if the bound says too little."""
    if not crlb_percent <= _FAINT_PERCENT:
        return None
    return cycle * math.ceil(count * (crlb_percent / target_percent) ** 2 / cycle)

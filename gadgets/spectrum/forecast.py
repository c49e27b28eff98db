"""Forecast how many transients a wanted precision takes."""

import math
from collections.abc import Iterable

from pydantic import Field

from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Forecast
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Registration

_FAINT_PERCENT = 50.0
"""With a larger bound the amplitude, and so the forecast, could be anything."""
_CHANCE = (0.85, 1.15)
"""The residual over the noise that chance gives a perfect fit of a few hundred points."""


class ForecastSettings(Settings):
    metabolite: str = Field("Glu", pattern=r"^[\w+-]{1,24}$")
    """The metabolite or sum whose precision is followed."""
    crlb_percent: float = Field(15.0, ge=0.01, le=_FAINT_PERCENT)
    """The Cramér-Rao bound that it should reach."""
    at_least: bool = True
    """Give the count as a lower limit, for a fit whose `power` has not been measured."""
    power: float = Field(0.5, ge=0.1, le=0.5)
    """The bound falls as the count to this power: 0.5 for a fixed model, and 0.42 for the fit of
    `svs`, whose baseline and priors take more freedom as the SNR grows."""


class ForecastPrecision(SpectrumGadget[ForecastSettings]):
    """Extrapolates the Cramér-Rao bound of one metabolite by a power law."""

    reads = ("fit",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach a `Forecast` if the scan is one that more transients would improve."""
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
        residual = fit.details.residual_to_noise or 1.0
        cycle = len({row.edit for row in spectrum.conditions})
        power = self.settings.power
        needed = transients_needed(count, percent, target, cycle, residual, power)
        tr_s, at_least = self.scan.repetition_time_s, self.settings.at_least
        floor = (fit.details.macromolecule_sd_percent or {}).get(name, 0.0)
        forecast = Forecast(name, target, percent, count, needed, tr_s, at_least, floor, power)
        return (spectrum.updated(forecast),)


def transients_needed(
    count: int,
    crlb_percent: float,
    target_percent: float,
    cycle: int = 1,
    residual: float = 1.0,
    power: float = 0.5,
) -> int | None:
    """The count N that reaches the target, in whole cycles; None if the bound says too little.

    The bound after n transients is scaled by the `residual` over the noise, r. As far as r is
    chance it fades, so N = n (CRLB / (r target))^2 (1 + (r^2 - 1) n / N). For a `power` below 0.5,
    N / n is then raised to 0.5 / power.
    """
    if not crlb_percent <= _FAINT_PERCENT:
        return None
    needed = count * (crlb_percent / target_percent) ** 2
    if needed > count and math.isfinite(residual):
        chance = min(max(residual, _CHANCE[0]), _CHANCE[1]) ** 2
        plain = needed / chance
        needed = (plain + math.sqrt(plain**2 + 4 * plain * (chance - 1) * count)) / 2
    return cycle * math.ceil(needed * (needed / count) ** (0.5 / power - 1) / cycle)

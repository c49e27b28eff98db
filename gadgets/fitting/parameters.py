"""The non-linear parameters of a one-dimensional fit, with their priors and bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gadgets.dsp.axes import Complex, Real
from gadgets.fitting.macromolecules import CREATINE_CH2, MACROMOLECULES
from gadgets.fitting.names import is_metabolite
from gadgets.fitting.options import FitOptions

DELAY, PHASE, SHIFT, LORENTZIAN, GAUSSIAN = range(5)
"""Places in the parameter vector: s, rad, Hz, Hz and Hz squared. The terms of the flexible
lineshape follow, and then the components' own shifts and widths in Hz."""

RIGID = 1e-4
FREEDOMS: Mapping[str, tuple[float, ...]] = {
    "lineshape": (RIGID, 0.1, 0.3, 1.0, 3.0),
    "shifts": (0.25, 0.5, 1.0, 2.0),
    "widths": (0.25, 0.5, 1.0),
}
"""For each family of parameters, the factors on its prior SDs among which the data choose."""

_MOVES_WITH = {
    **dict.fromkeys(MACROMOLECULES, "MM09"),
    **dict.fromkeys(("PCr", CREATINE_CH2), "Cr"),
    **dict.fromkeys(("PCh", "Cho"), "GPC"),
    "NAAG": "NAA",
}
"""Lines so close that a shift or a width of their own would only trade their amplitudes."""

_SHAPE_ORDERS = np.arange(5)[:, None]
_DELAY_SD_S = 2e-4
_BROAD_SHIFT_SD_PPM = 0.02
_BROAD_WIDTH_SD_PPM = 0.03


@dataclass(frozen=True)
class Term:
    """One parameter: what a unit of it adds to the exponent, and what is believed of it."""

    exponent: Complex
    sd: float = np.inf
    lower: float = -np.inf
    upper: float = np.inf
    family: str = ""


@dataclass(frozen=True)
class Parameters:
    """Component k is multiplied by exp(common @ profiles + t * rates[k] @ own)."""

    profiles: Complex  # (common parameters after the delay, time points)
    rates: Complex  # (components, own parameters)
    sd: Real
    lower: Real
    upper: Real
    families: NDArray[np.str_]

    @classmethod
    def of(cls, delay: Term, common: Sequence[Term], own: Sequence[Term]) -> "Parameters":
        terms = [delay, *common, *own]
        return cls(
            profiles=np.array([term.exponent for term in common]),
            rates=np.array([term.exponent for term in own]).T,
            sd=np.array([term.sd for term in terms]),
            lower=np.array([term.lower for term in terms]),
            upper=np.array([term.upper for term in terms]),
            families=np.array([term.family for term in terms]),
        )

    def own(self, values: Real) -> Real:
        return values[1 + len(self.profiles) :]

    def sd_for(self, freedom: Mapping[str, float]) -> Real:
        """The priors' SDs under a factor for each family."""
        sd = self.sd.copy()
        for family, factor in freedom.items():
            sd[self.families == family] *= factor
        return sd


def lay_out(
    names: Sequence[str],
    time_s: Real,
    spectrometer_mhz: float,
    duration_s: float,
    basis_width_hz: float,
    measured_lineshape: bool,
    options: FitOptions,
) -> Parameters:
    """The parameters for a signal that lasts `duration_s`."""
    delay = Term(np.empty(0, complex), _DELAY_SD_S if options.first_order_phase else 1e-10)
    widest_hz = 0.3 * spectrometer_mhz
    # Water may have been broader than the metabolites, or its T2 shorter than assumed.
    narrowest_hz = -basis_width_hz - (12.0 if measured_lineshape else 1.0)
    bell = -((np.pi * time_s) ** 2) / (4 * np.log(2)) + 0j
    gaussian = Term(bell, lower=0.0, upper=widest_hz**2)
    if measured_lineshape:
        # The field's spread is already in the basis, so any more is a departure from it.
        unit_hz2 = 1 / duration_s**2
        gaussian = Term(bell, unit_hz2, -unit_hz2 / 2, widest_hz**2, "lineshape")
    common = [
        Term(np.full(len(time_s), 1j)),
        Term(2j * np.pi * time_s),
        Term(-np.pi * time_s + 0j, lower=narrowest_hz, upper=widest_hz),
        gaussian,
        *_shape_terms(time_s / duration_s),
    ]
    return Parameters.of(delay, common, list(_own_terms(names, spectrometer_mhz, options)))


def _shape_terms(progress: Real) -> list[Term]:
    """Smooth departures of the common lineshape from a Voigt, in magnitude and in phase.

    A field distribution departs with its third cumulant, as t^3. That also leaves alone the start
    of the FID, where a free magnitude would trade area with the baseline. Only an eddy current
    acts that early, and on the phase.
    """
    held = np.minimum(progress, 1)
    swings = held**3 * np.cos(np.pi * _SHAPE_ORDERS * held) / (1 + _SHAPE_ORDERS)
    phases = np.vstack([swings, (1 - np.exp(-4 * progress)) / 2])
    exponents = *(swings + 0j), *(1j * _level(each, progress) for each in phases)
    return [Term(each, 1.0, -10.0, 10.0, "lineshape") for each in exponents]


def _level(phase: Real, progress: Real) -> Real:
    """Without its mean and net slope, so that it neither turns nor moves the peak."""
    weights = np.exp(-3 * progress)
    centred = progress - np.average(progress, weights=weights)
    slope = (weights * centred) @ phase / ((weights * centred) @ centred)
    return phase - np.average(phase, weights=weights) - slope * centred


def _own_terms(names: Sequence[str], mhz: float, options: FitOptions) -> Iterator[Term]:
    leaders = np.array([_MOVES_WITH.get(name, name) for name in names])
    shift_sd_hz, reach_hz = options.shift_sd_ppm * mhz, options.max_shift_hz
    for leader in dict.fromkeys(leaders):
        shift, width = 2j * np.pi * (leaders == leader), -np.pi * (leaders == leader) + 0j
        if is_metabolite(leader):
            yield Term(shift, shift_sd_hz, -reach_hz, reach_hz, "shifts")
            yield Term(width, options.width_sd_ppm * mhz, -0.02 * mhz, 0.05 * mhz, "widths")
        else:
            yield Term(shift, _BROAD_SHIFT_SD_PPM * mhz, -0.1 * mhz, 0.1 * mhz)
            yield Term(width, _BROAD_WIDTH_SD_PPM * mhz, -0.06 * mhz, 0.2 * mhz)
    if "NAAG" in names:
        apart = 2j * np.pi * (np.array(names) == "NAAG")
        yield Term(apart, shift_sd_hz / 2, -0.015 * mhz, 0.015 * mhz, "shifts")

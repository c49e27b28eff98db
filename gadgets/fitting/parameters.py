"""The non-linear parameters of a one-dimensional fit, with their priors and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.dsp.axes import Complex, Real
from gadgets.fitting.macromolecules import CREATINE_CH2, MACROMOLECULES
from gadgets.fitting.names import is_metabolite
from gadgets.fitting.options import FitOptions
from gadgets.fitting.solver import Mask

DELAY, PHASE, SHIFT, LORENTZIAN, GAUSSIAN = range(5)
"""Places in the parameter vector: s, rad, Hz, Hz and Hz squared. The terms of the flexible
lineshape follow, and then the components' own shifts and widths in Hz."""

_SHAPE_ORDERS = np.arange(5)
SHAPE = slice(GAUSSIAN + 1, GAUSSIAN + 1 + 2 * len(_SHAPE_ORDERS))
SHAPE_SDS = (1e-4, 0.1, 0.3, 1.0, 3.0)
"""From a pure Voigt to a lineshape that is all but free."""
SCATTERS = (0.25, 0.5, 1.0, 2.0)
"""Factors on the SDs of the metabolites' own shifts and widths."""

_MOVES_WITH = {"PCr": "Cr", CREATINE_CH2: "Cr", "PCh": "GPC", "Cho": "GPC", "NAAG": "NAA"}
"""Lines so close that a shift or a width of their own would only trade their amplitudes."""

_DELAY_SD_S = 2e-4
_BROAD_SHIFT_SD_PPM = 0.02
_BROAD_WIDTH_SD_PPM = 0.03


@dataclass(frozen=True)
class Freedom:
    """Factors on the priors' SDs, which are chosen from the data."""

    shape: float = SHAPE_SDS[0]
    scatter: float = 1.0


@dataclass(frozen=True)
class Parameters:
    """Component k is multiplied by exp(common @ profiles + t * rates[k] @ own)."""

    profiles: Complex  # (common parameters after the delay, time points)
    rates: Complex  # (components, own parameters)
    sd: Real
    lower: Real
    upper: Real
    scattered: Mask
    """Which parameters are the metabolites' own shifts and widths."""

    def own(self, values: Real) -> Real:
        return values[1 + len(self.profiles) :]

    def sd_for(self, freedom: Freedom) -> Real:
        sd = np.where(self.scattered, freedom.scatter * self.sd, self.sd)
        sd[SHAPE] *= freedom.shape
        return sd


def lay_out(
    names: Sequence[str],
    time_s: Real,
    spectrometer_mhz: float,
    duration_s: float,
    narrowing_hz: float,
    options: FitOptions,
) -> Parameters:
    """The parameters for a signal that lasts `duration_s`.

    `narrowing_hz` is how much narrower than the basis the lines may turn out.
    """
    # A field distribution departs from a Voigt with its third cumulant, as t^3. That also leaves
    # alone the start of the FID, where a free lineshape would trade area with the baseline.
    progress, orders = np.minimum(time_s / duration_s, 1), _SHAPE_ORDERS[:, None]
    shape = progress**3 * np.cos(np.pi * orders * progress) / (1 + orders)
    # Without a net slope in their phase, the terms leave the peak where the shift puts it.
    weights = time_s * np.exp(-3 * time_s / duration_s)
    skew = shape - np.outer(shape @ weights / (time_s @ weights), time_s)
    voigt = [2j * np.pi * time_s, -np.pi * time_s, -((np.pi * time_s) ** 2) / (4 * np.log(2))]
    profiles = np.array([np.full(len(time_s), 1j), *voigt, *shape, *(1j * skew)])
    widest_hz = 0.3 * spectrometer_mhz
    limits = [
        (_DELAY_SD_S if options.first_order_phase else 1e-10, -3e-3, 3e-3),
        (np.inf, -np.inf, np.inf),
        (np.inf, -np.inf, np.inf),
        (np.inf, -narrowing_hz, widest_hz),
        (np.inf, 0.0, widest_hz**2),
        *[(1.0, -10.0, 10.0)] * (2 * len(shape)),
    ]
    rates, scattered = [], [False] * len(limits)
    for members, rate, limit in _own_terms(names, spectrometer_mhz, options):
        scattered.append(is_metabolite(names[members.argmax()]))
        rates.append(rate * members)
        limits.append(limit)
    sd, lower, upper = np.array(limits).T
    return Parameters(profiles, np.array(rates).T, sd, lower, upper, np.array(scattered))


def _own_terms(
    names: Sequence[str], mhz: float, options: FitOptions
) -> list[tuple[Real, complex, tuple[float, float, float]]]:
    """For each own shift and width: whom it acts on, its rate, and its SD and bounds."""
    leaders = ["MM09" if name in MACROMOLECULES else _MOVES_WITH.get(name, name) for name in names]
    reach_hz = options.max_shift_hz
    terms = []
    for leader in dict.fromkeys(leaders):
        members = np.array([each == leader for each in leaders], float)
        if is_metabolite(leader):
            shift = (options.shift_sd_ppm * mhz, -reach_hz, reach_hz)
            width = (options.width_sd_ppm * mhz, -0.02 * mhz, 0.05 * mhz)
        else:
            shift = (_BROAD_SHIFT_SD_PPM * mhz, -0.1 * mhz, 0.1 * mhz)
            width = (_BROAD_WIDTH_SD_PPM * mhz, -0.06 * mhz, 0.2 * mhz)
        terms += [(members, 2j * np.pi, shift), (members, -np.pi, width)]
    if "NAAG" in names:
        apart = (options.shift_sd_ppm * mhz / 2, -0.015 * mhz, 0.015 * mhz)
        terms.append((np.array([name == "NAAG" for name in names], float), 2j * np.pi, apart))
    return terms

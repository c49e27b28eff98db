"""The non-linear parameters of a one-dimensional fit, with their priors and bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gadgets.brain.macromolecules import CREATINE_CH2, MACROMOLECULES
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, Real
from gadgets.fitting.options import FitOptions

DELAY, PHASE, SHIFT, LORENTZIAN, EDDY, GAUSSIAN = range(6)
"""Places in the parameter vector: s, rad, Hz, Hz, rad and Hz squared. The departures from a
Gaussian follow, and then the components' own shifts and widths in Hz."""

RIGID = 1e-4
"""The factor on a prior's SD that holds a parameter at zero."""
FREEDOMS: Mapping[str, tuple[float, ...]] = {
    "eddy": (RIGID, 1.0),
    "spread": (RIGID, 1.0),
    "lineshape": (RIGID, 0.25, 0.4, 0.6, 0.9),
    "shifts": (0.25, 0.5, 1.0, 2.0),
    "widths": (0.25, 0.5, 1.0),
}
"""For each family of parameters, the factors on its prior SDs among which the data choose.

`spread` is a Gaussian on top of a measured lineshape; `lineshape` holds the departures."""

_MOVES_WITH = {
    **dict.fromkeys(MACROMOLECULES, "MM09"),
    **dict.fromkeys(("PCr", CREATINE_CH2), "Cr"),
    **dict.fromkeys(("PCh", "Cho"), "GPC"),
    "NAAG": "NAA",
}
"""Lines so close that a shift or a width of their own would only trade their amplitudes."""

_SLOW_TO_RELAX = ("NAA", "NAAG", "GPC", "PCh", "Cho")
"""In the brain these lines are 0.6 to 0.9 Hz narrower than the rest, at any field. Held to a
common width, they would make up for it in area."""
_RELAXATION_HZ, _RELAXATION_SD_HZ = -0.4, 0.45
"""Puts both that difference and a phantom's, which is none, within about one SD."""

_TAPS_A_DURATION = 2.5
"""Lets the kernel reach about 1.5 linewidths to either side."""
_TAPS, _TAPS_WITH_WATER = 12, 5
"""The most taps to either side in the lineshape's kernel. A longer FID resolves more of them."""
_DELAY_SD_S = 2e-4
"""About one sample, by which sequences miss the echo top."""
_BROAD_SHIFT_SD_PPM = 0.02
"""Measured macromolecule spectra differ by this much in place."""
_BROAD_WIDTH_SD_PPM = 0.03
"""And by this much in width."""


@dataclass(frozen=True)
class Term:
    """One parameter: what a unit of it adds, and what is believed of it."""

    unit: Complex | Real
    sd: float = np.inf
    lower: float = -np.inf
    upper: float = np.inf
    family: str = ""
    centre: float = 0.0
    """Of a component's own parameter: what it is while its value is zero."""


@dataclass(frozen=True)
class Parameters:
    """Component k is multiplied by the common lineshape and by exp(t * rates[k] @ own).

    The common lineshape is exp(phase, shift, relaxation, eddy current) * (Gaussian + departures).
    The bracket is the Fourier transform of the field's distribution. As a sum it can pass through
    zero, rebound and end in a slow tail, as those of real voxels do.
    """

    profiles: Complex  # (common parameters after the delay, time points)
    rates: Complex  # (components, own parameters)
    sd: Real
    lower: Real
    upper: Real
    families: NDArray[np.str_]
    centres: Real  # (own parameters,)

    @classmethod
    def of(cls, delay: Term, common: Sequence[Term], own: Sequence[Term]) -> "Parameters":
        """Gather the terms into arrays, in the order of the parameter vector."""
        terms = [delay, *common, *own]
        return cls(
            profiles=np.array([term.unit for term in common]),
            rates=np.array([term.unit for term in own], complex).T,
            sd=np.array([term.sd for term in terms]),
            lower=np.array([term.lower for term in terms]),
            upper=np.array([term.upper for term in terms]),
            families=np.array([term.family for term in terms]),
            centres=np.array([term.centre for term in own]),
        )

    def own(self, values: Real) -> Real:
        """The components' own shifts and widths, from their part of the vector."""
        return values[1 + len(self.profiles) :] + self.centres

    def lineshape(self, values: Real) -> Complex:
        """The common lineshape, with its phase and shift."""
        outer, gaussian, departure = self._factors(values)
        return outer * (gaussian + departure)

    def lineshape_slopes(self, values: Real) -> Complex:
        """Its derivative by each common parameter after the delay."""
        outer, gaussian, departure = self._factors(values)
        slopes = self.profiles * outer
        slopes[: GAUSSIAN - 1] *= gaussian + departure
        slopes[GAUSSIAN - 1] *= gaussian
        return slopes

    def _factors(self, values: Real) -> tuple[Complex, Real, Complex]:
        common, profiles, bell = values[1 : 1 + len(self.profiles)], self.profiles, GAUSSIAN - 1
        return (
            np.exp(common[:bell] @ profiles[:bell]),
            np.exp(common[bell] * profiles[bell].real),
            common[bell + 1 :] @ profiles[bell + 1 :],
        )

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
    delay = Term(np.empty(0), _DELAY_SD_S if options.first_order_phase else 1e-10)
    progress, widest_hz = time_s / duration_s, 0.3 * spectrometer_mhz
    bell = -((np.pi * time_s) ** 2) / (4 * np.log(2))
    if measured_lineshape:
        # The field's spread is already in the basis. Water may have been broader than the
        # metabolites, or its T2 shorter than assumed.
        unit_hz2 = 1 / duration_s**2
        gaussian = Term(bell, unit_hz2, -unit_hz2 / 2, widest_hz**2, "spread")
        narrowest_hz, taps = -12.0, _TAPS_WITH_WATER
    else:
        gaussian, narrowest_hz, taps = Term(bell, lower=0.0, upper=widest_hz**2), -1.0, _TAPS
    common = [
        Term(np.full(len(time_s), 1j)),
        Term(2j * np.pi * time_s),
        Term(-np.pi * time_s, lower=narrowest_hz - basis_width_hz, upper=widest_hz),
        Term(1j * _level((1 - np.exp(-4 * progress)) / 2, progress), 1.0, -10, 10, "eddy"),
        gaussian,
        *(Term(each, 1.0, family="lineshape") for each in _departures(progress, taps)),
    ]
    return Parameters.of(delay, common, list(_own_terms(names, spectrometer_mhz, options)))


def _departures(progress: Real, most_taps: int) -> Complex:
    """Ways to move spins within the line: the even and odd parts of a real convolution kernel.

    None changes the area. The kernel ends about 1.5 linewidths to either side, so what lies
    beyond is left to the Lorentzian, and the two do not trade. Each fades as 1 / t, as the
    signal from the edge of a voxel does.
    """
    taps = min(int(np.ceil(_TAPS_A_DURATION * progress[-1])), most_taps)
    offsets = np.linspace(0, 1, taps + 1)[:, None]
    angles = np.pi * offsets * np.minimum(_TAPS_A_DURATION * progress, taps)
    sizes = np.exp(-1.5 * offsets**2) / np.sqrt(taps * (1 + progress**2))
    even, odd = np.cos(angles) - np.exp(-3 * progress**2), np.sin(angles)
    return np.vstack([sizes * even, 1j * (sizes * odd)[1:]])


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
    yield Term(
        -np.pi * np.isin(names, _SLOW_TO_RELAX) + 0j,
        _RELAXATION_SD_HZ,
        -3.0,
        3.0,
        centre=_RELAXATION_HZ,
    )
    if "NAAG" in names:
        apart = 2j * np.pi * (np.array(names) == "NAAG")
        yield Term(apart, shift_sd_hz / 2, -0.015 * mhz, 0.015 * mhz, "shifts")

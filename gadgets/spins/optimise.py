"""The PRESS timing that best frees one metabolite from another (An et al., Magn Reson Med 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Band, Real
from gadgets.core.errors import InputError
from gadgets.spins.lines import Lines
from gadgets.spins.sequences import IDEAL, Slices, press
from gadgets.spins.simulate import simulate_series
from gadgets.spins.systems import groups_of

MAX_ECHO_TIMES = 64
"""Along each axis; the simulations grow with its square."""
_SAMPLES_PER_LINEWIDTH = 8
"""Fine enough for the trapezoid rule to give a Lorentzian's area."""


@dataclass(frozen=True)
class Goal:
    """Maximise the target's area in the band over the interferers' absolute area there."""

    target: str
    interferers: Mapping[str, float]
    """Each one's concentration, relative to the target's."""
    band: Band
    spectrometer_mhz: float
    linewidth_hz: float = 6.0
    slices: Slices = IDEAL


@dataclass(frozen=True)
class Map:
    """Areas of the real spectra, in protons and without relaxation, over (TE1, TE2)."""

    te1_s: Real
    te2_s: Real
    target: Real  # (te1, te2)
    interference: Real  # (te1, te2)

    @property
    def ratio(self) -> Real:
        """The figure of merit at each timing: the target's area over the interference."""
        return self.target / self.interference

    @property
    def best(self) -> tuple[int, int]:
        """The row (TE1) and column (TE2) of the largest `ratio`."""
        row, column = np.unravel_index(self.ratio.argmax(), self.ratio.shape)
        return int(row), int(column)

    @property
    def best_s(self) -> tuple[float, float]:
        """TE1 and TE2 at the largest `ratio`."""
        return float(self.te1_s[self.best[0]]), float(self.te2_s[self.best[1]])


def search(
    goal: Goal, shortest_s: float, longest_s: float, coarse_s: float, fine_s: float
) -> tuple[Map, Map]:
    """A coarse map of the whole range, and a fine one up to its best point's neighbours."""
    times_s = _grid(shortest_s, longest_s, coarse_s)
    coarse = survey(goal, times_s, times_s)
    reach_s = fine_s * np.floor(coarse_s / fine_s + 1e-9)
    around = (_grid(best_s - reach_s, best_s + reach_s, fine_s) for best_s in coarse.best_s)
    te1_s, te2_s = (s[(s > shortest_s - 1e-9) & (s < longest_s + 1e-9)] for s in around)
    return coarse, survey(goal, te1_s, te2_s)


def survey(goal: Goal, te1_s: Real, te2_s: Real) -> Map:
    """The areas at every pair of these times."""
    ppm, spectra = band_spectra(goal, [(first, second) for first in te1_s for second in te2_s])
    interference = sum(np.abs(spectra[name]) for name in goal.interferers)
    target, interference = (
        np.trapezoid(each, ppm).reshape(len(te1_s), len(te2_s))
        for each in (spectra[goal.target], interference)
    )
    return Map(te1_s, te2_s, target, interference)


def band_spectra(goal: Goal, timings_s: list[tuple[float, float]]) -> tuple[Real, dict[str, Real]]:
    """The band's axis and each metabolite's real spectra on it: (timings, points)."""
    if goal.target in goal.interferers:
        raise InputError(f"{goal.target} cannot be both the target and an interferer")
    width_ppm = goal.linewidth_hz / goal.spectrometer_mhz
    points = int(_SAMPLES_PER_LINEWIDTH * (goal.band[1] - goal.band[0]) / width_ppm) + 2
    ppm = np.linspace(*goal.band, points)
    sequences = [press(*timing_s, goal.slices) for timing_s in timings_s]
    spectra = {}
    for name, amount in {goal.target: 1.0, **goal.interferers}.items():
        lines = simulate_series(groups_of(name), sequences, goal.spectrometer_mhz)
        spectra[name] = amount * _lorentzians(lines, ppm, width_ppm)
    return ppm, spectra


def _lorentzians(lines: Lines, ppm: Real, width_ppm: float) -> Real:
    """The real spectrum, with an area of 1 for a proton."""
    shapes = 1 / (np.pi * (width_ppm / 2 + 1j * (ppm - lines.ppm[:, None])))
    return (lines.amplitude @ shapes).real


def _grid(first_s: float, last_s: float, step_s: float) -> Real:
    count = int((last_s - first_s) / step_s + 1e-9) + 1
    if not 1 <= count <= MAX_ECHO_TIMES:
        raise InputError(
            f"from {first_s * 1e3:g} to {last_s * 1e3:g} ms in steps of {step_s * 1e3:g} ms is "
            f"not a range of 1 to {MAX_ECHO_TIMES} echo times"
        )
    return first_s + step_s * np.arange(count)

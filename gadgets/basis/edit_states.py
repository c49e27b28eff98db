"""The basis of each edit state, and how it changes when the field drifts under the pulses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gadgets.basis.cache import cached_lines
from gadgets.basis.variants import Variants
from gadgets.core.axes import Complex, Real
from gadgets.spins.editing import detuned
from gadgets.spins.lines import Lines
from gadgets.spins.sequences import Sequence

_STEPS_PER_WIDTH = 3
"""A parabola through drifts of 0 and a third of the pulse's width either way follows a Gaussian
profile to 1 % in between."""
MOST_STEPS = 1.25
"""Up to here the parabola is right to 4 %; beyond, a drift is taken as this large."""


@dataclass(frozen=True)
class EditStates:
    """After a drift of x steps, a state's basis is `fids + x slopes + x^2 bends`."""

    fids: Complex  # (states, components, points)
    slopes: Complex
    bends: Complex
    step_hz: float
    variants: tuple[Variants, ...] = ()
    """Of each state, if the refocusing pulses are to be fitted."""

    def drifted(self, state: int, drift_hz: Real) -> tuple[Complex, Complex]:
        """What these drifts add to the transients' mean basis, and what one more hertz would."""
        steps = np.clip(drift_hz / self.step_hz, -MOST_STEPS, MOST_STEPS)
        mean, square = float(np.mean(steps)), float(np.mean(steps**2))
        slopes, bends = self.slopes[state], self.bends[state]
        return mean * slopes + square * bends, (slopes + 2 * mean * bends) / self.step_hz


class Detuning:
    """Simulates every edit state with its pulses a step too high, in place, and a step too low."""

    def __init__(self, sequences: tuple[Sequence, ...], width_hz: float, mhz: float) -> None:
        step_ppm = round(width_hz / _STEPS_PER_WIDTH / mhz, 2) or 0.01
        self._sequences = tuple(detuned(s, x * step_ppm) for x in (-1, 0, 1) for s in sequences)
        self._step_hz, self._mhz = step_ppm * mhz, mhz
        self._lines: list[Lines] = []

    def prepare(self, names: tuple[str, ...], wanted: Callable[[], bool]) -> None:
        """Simulate or look up each molecule, for as long as someone wants the result."""
        for lines in cached_lines(names, self._sequences, self._mhz):
            low, middle, high = np.split(lines.amplitude, 3)
            changes = np.vstack([(high - low) / 2, (high + low) / 2 - middle])
            self._lines.append(Lines(lines.ppm, changes))
            if not wanted():
                return

    def sample(self, fids: Complex, dwell_s: float, variants: tuple[Variants, ...]) -> EditStates:
        """The changes on the time grid of the states' `fids`, after `prepare`."""
        changes = [lines.fid(fids.shape[-1], dwell_s, self._mhz) for lines in self._lines]
        slopes, bends = np.split(np.stack(changes, axis=1).astype(np.complex64), 2)
        return EditStates(fids, slopes, bends, self._step_hz, variants)

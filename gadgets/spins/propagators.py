"""What one pulse does to a group of coupled protons, at each position along its gradient."""

from functools import cache, reduce
from math import ceil

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real
from gadgets.spins.bloch import rotation
from gadgets.spins.operators import Eigenbasis
from gadgets.spins.pulses import Shaped
from gadgets.spins.systems import Group

_LONGEST_PIECE_S = 2.5e-4
"""Keeps the turn by a coupling of 20 Hz under 2 degrees in each piece."""
_CYCLES_PER_PIECE = 0.15
"""The most that two coupled spins may turn against each other within a piece."""


def slice_positions(
    pulse: Shaped, group: Group, spectrometer_mhz: float, count: int
) -> tuple[Real, float]:
    """Positions, as the offset in Hz that the gradient gives them, and the weight of each.

    They cover twice the slice of every observed proton, wherever its shift displaces it.
    """
    offsets_hz = (np.array(group.ppm[: group.observed]) - pulse.carrier_ppm) * spectrometer_mhz
    low, high = -offsets_hz.max() - pulse.bandwidth_hz, -offsets_hz.min() + pulse.bandwidth_hz
    spacing_hz = (high - low) / count
    return low + spacing_hz * (np.arange(count) + 0.5), spacing_hz / pulse.bandwidth_hz


def pieces(pulse: Shaped, group: Group, spectrometer_mhz: float) -> int:
    """Into how many pieces a pulse is cut, so that coupled spins turn almost alike in each."""
    gaps_ppm = [abs(group.ppm[i] - group.ppm[j]) for i, j, _ in group.couplings()]
    if not gaps_ppm:
        return 1
    rate_hz = max(1 / _LONGEST_PIECE_S, max(gaps_ppm) * spectrometer_mhz / _CYCLES_PER_PIECE)
    return ceil(pulse.duration_s * rate_hz)


def shaped_propagators(
    pulse: Shaped, basis: Eigenbasis, positions_hz: Real, spectrometer_mhz: float, count: int
) -> Complex:
    """The pulse as an instant at its centre, in the eigenbasis: (positions, states, states).

    That is exp(i H tail) U exp(i H head), with the gradient in H: the delays then count from
    the centre, and the slice is rephased.
    """
    carrier_hz = (pulse.carrier_ppm - CENTRE_PPM) * spectrometer_mhz
    propagators = _split(pulse, basis.offsets_hz - carrier_hz, basis.coupling, positions_hz, count)
    areas_s = np.cumsum([0.0, *pulse.gradient]) * pulse.duration_s / pulse.gradient.size
    head_area_s = np.interp(pulse.head_s, np.linspace(0, pulse.duration_s, areas_s.size), areas_s)

    def unwind(time_s: float, area_s: float) -> Complex:
        cycles = (basis.energies_hz - carrier_hz * basis.fz) * time_s
        return np.exp(2j * np.pi * (cycles + np.outer(positions_hz * area_s, basis.fz)))

    after, before = (
        unwind(pulse.tail_s, areas_s[-1] - head_area_s),
        unwind(pulse.head_s, head_area_s),
    )
    return after[:, :, None] * basis.express(propagators) * before[:, None, :]


def _split(
    pulse: Shaped, offsets_hz: Real, coupling: Real, positions_hz: Real, count: int
) -> Complex:
    """Strang splitting over `count` pieces: half the coupling, every spin's own rotation, half.

    The rotations are exact for every step of the shape and cost 2 x 2 products only. Isotropic
    coupling commutes with a rotation common to all spins, so the error grows with the shift
    differences alone, however strong the field and the gradient are.
    """
    repeats = ceil(count / pulse.rf_hz.size)
    rf_hz, gradient = np.repeat(pulse.rf_hz, repeats), np.repeat(pulse.gradient, repeats)
    step_s = pulse.duration_s / rf_hz.size
    values_hz, vectors = np.linalg.eigh(coupling)

    @cache
    def couple(half_steps: int) -> Complex:
        return (vectors * np.exp(-1j * np.pi * values_hz * half_steps * step_s)) @ vectors.T

    runs = np.array_split(np.arange(rf_hz.size), count)
    total = np.broadcast_to(couple(runs[0].size), (positions_hz.size, *coupling.shape))
    for run, following in zip(runs, [run.size for run in runs[1:]] + [0], strict=True):
        local_hz = np.outer(gradient[run], positions_hz)[:, None] + offsets_hz[:, None]
        total = _rotate(*rotation(rf_hz[run, None, None], local_hz, step_s), total)
        total = couple(run.size + following) @ total
    return total


def _rotate(a: Complex, b: Complex, matrices: Complex) -> Complex:
    """Multiply by the Kronecker product of the spins' rotations, in two small factors."""
    spins, positions = a.shape
    singles = np.stack([a, b, -b.conj(), a.conj()], axis=-1).reshape(spins, positions, 2, 2)
    one = np.ones((positions, 1, 1), complex)
    first, second = (reduce(_kron, half, one) for half in np.split(singles, [spins // 2]))
    partly = first @ matrices.reshape(positions, first.shape[1], -1)
    fully = second[:, None] @ partly.reshape(positions, first.shape[1], second.shape[1], -1)
    return fully.reshape(matrices.shape)


def _kron(left: Complex, right: Complex) -> Complex:
    size = left.shape[1] * right.shape[1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, size, size)

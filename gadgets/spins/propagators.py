"""What one pulse does to a group of coupled protons, at each position along its gradient."""

from collections.abc import Callable
from functools import cache, reduce
from math import ceil

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real
from gadgets.spins.bloch import rotation
from gadgets.spins.operators import Eigenbasis, z_values
from gadgets.spins.pulses import Shaped
from gadgets.spins.systems import Group

_LONGEST_PIECE_S = 4e-4
"""Keeps the turn by a coupling of 20 Hz under 3 degrees in each piece."""
_LONGEST_ADIABATIC_PIECE_S = 2.5e-4
"""The field of such a pulse is stronger, and its direction turns."""
_CYCLES_PER_PIECE = 0.4
"""The most that two coupled spins may turn against each other within a piece."""
_MIXING_ERROR = 1.5e-3
"""As a share of the signal; pulses of two makers differ ten times as much."""
_DENSE_STATES = 32
"""Up to this size one product is quicker than one for each sector."""
_SINGLE = np.complex64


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
    """Into how many pieces a pulse is cut, so that coupled spins turn almost alike in each.

    A piece of length t gets the mixing of a pair, J / gap, wrong by the share (pi gap t)^2 / 6.
    """
    rate_hz, longest_s = 0.0, _LONGEST_ADIABATIC_PIECE_S if pulse.adiabatic else _LONGEST_PIECE_S
    for i, j, j_hz in group.couplings():
        gap_hz = abs(group.ppm[i] - group.ppm[j]) * spectrometer_mhz
        for_mixing_hz = np.pi * np.sqrt(abs(j_hz) * gap_hz / 6 / _MIXING_ERROR)
        rate_hz = max(rate_hz, 1 / longest_s, for_mixing_hz, gap_hz / _CYCLES_PER_PIECE)
    return max(1, ceil(pulse.duration_s * rate_hz))


def shaped_propagators(
    pulse: Shaped, basis: Eigenbasis, positions_hz: Real, spectrometer_mhz: float, count: int
) -> Complex:
    """The pulse as an instant at its centre, in the eigenbasis: (positions, states, states).

    That is exp(i H tail) U exp(i H head), with the gradient in H: the delays then count from
    the centre, and the slice is rephased. Single precision is far finer than the sum over
    positions, and twice as quick.
    """
    carrier_hz = (pulse.carrier_ppm - CENTRE_PPM) * spectrometer_mhz
    waveform = np.array([pulse.rf_hz, pulse.gradient])
    step_s = pulse.duration_s / pulse.rf_hz.size
    if _is_mirrored(waveform):
        half = waveform[:, : pulse.rf_hz.size // 2]
        first = _played(half, step_s, basis, positions_hz, carrier_hz, ceil(count / 2))
        propagators = first.swapaxes(1, 2) @ first
    else:
        whole = _played(waveform, step_s, basis, positions_hz, carrier_hz, count)
        propagators = (basis.vectors.T.astype(np.float32) @ whole.view(np.float32)).view(_SINGLE)
    areas_s = np.cumsum([0.0, *pulse.gradient]) * step_s
    head_area_s = np.interp(pulse.head_s, np.linspace(0, pulse.duration_s, areas_s.size), areas_s)

    def unwind(time_s: float, area_s: float) -> Complex:
        cycles = (basis.energies_hz - carrier_hz * basis.fz) * time_s
        cycles = cycles + np.outer(positions_hz * area_s, basis.fz)
        return np.exp(2j * np.pi * cycles).astype(_SINGLE)

    propagators *= unwind(pulse.tail_s, areas_s[-1] - head_area_s)[:, :, None]
    propagators *= unwind(pulse.head_s, head_area_s)[:, None, :]
    return propagators


def _is_mirrored(waveform: Complex) -> bool:
    """Whether the second half's propagator is the transpose of the first's: each step's
    Hamiltonian is real, and they come in the reverse order."""
    mirror = waveform[:, ::-1].real
    return waveform.shape[1] % 2 == 0 and np.allclose(waveform, mirror, rtol=0, atol=1e-3)


def _played(
    waveform: Complex,
    step_s: float,
    basis: Eigenbasis,
    positions_hz: Real,
    carrier_hz: float,
    count: int,
) -> Complex:
    """What the steps (field, gradient) make of each eigenstate, in the product basis.

    Strang splitting over `count` pieces: half the coupling, every spin's own rotation, half.
    The rotations are exact for every step of the shape and cost 2 x 2 products only. Isotropic
    coupling commutes with a rotation common to all spins, so the error grows with the shift
    differences alone, however strong the field and the gradient are.
    """
    repeats = ceil(count / waveform.shape[1])
    (rf_hz, gradient), step_s = np.repeat(waveform, repeats, axis=1), step_s / repeats
    edges = np.rint(np.linspace(0, rf_hz.size, count + 1)).astype(int)
    lengths = np.diff(edges)
    # All pieces turn at once; the shorter ones end in a step without any field.
    along = np.arange(lengths.max())[:, None]
    steps, real = np.minimum(edges[:-1] + along, rf_hz.size - 1), along < lengths
    offsets_hz, spin_kinds = np.unique(basis.offsets_hz - carrier_hz, return_inverse=True)
    local_hz = gradient.real[steps, None, None] * positions_hz + offsets_hz[:, None]
    a, b = rotation(
        (rf_hz[steps] * real).astype(_SINGLE)[..., None, None],
        (local_hz * real[..., None, None]).astype(np.float32),
        step_s,
    )
    singles = np.stack([a, b, -b.conj(), a.conj()], axis=-1).reshape(*a.shape, 2, 2)
    singles = singles.swapaxes(0, 1)[spin_kinds]
    one = np.ones((count, positions_hz.size, 1, 1), _SINGLE)
    factors = (reduce(_kron, half, one) for half in np.split(singles, [len(singles) // 2]))

    couple = _coupler(basis, step_s / 2)
    total = couple(basis.vectors.astype(_SINGLE)[None], lengths[0])
    for first, second, span in zip(*factors, lengths + np.append(lengths[1:], 0), strict=True):
        total = couple(_rotate(first, second, total), span)
    return total


def _coupler(basis: Eigenbasis, unit_s: float) -> Callable[[Complex, int], Complex]:
    """Applies the coupling alone, for so many units of time. It may overwrite its argument."""
    values_hz, vectors = np.linalg.eigh(basis.coupling)
    spins_up = z_values(basis.offsets_hz.size).sum(axis=1)
    sectors = [np.flatnonzero(spins_up == each) for each in np.unique(spins_up)[1:-1]]

    @cache
    def propagator(units: int) -> Complex:
        # The two states with all spins alike then stand still; a common phase has no effect.
        turns = np.exp(-2j * np.pi * (values_hz - basis.coupling[0, 0]) * units * unit_s)
        return ((vectors * turns) @ vectors.T).astype(_SINGLE)

    def couple(matrices: Complex, units: int) -> Complex:
        if len(vectors) <= _DENSE_STATES:
            return propagator(units) @ matrices
        for members in sectors:
            block = propagator(units)[members[:, None], members]
            matrices[:, members] = block @ matrices.take(members, axis=1)
        return matrices

    return couple


def _rotate(first: Complex, second: Complex, matrices: Complex) -> Complex:
    """Multiply by the Kronecker product of two small factors, at each position."""
    positions, size = first.shape[:2]
    partly = first @ matrices.reshape(len(matrices), size, -1)
    fully = second[:, None] @ partly.reshape(positions, size, second.shape[1], -1)
    return fully.reshape(positions, *matrices.shape[1:])


def _kron(left: Complex, right: Complex) -> Complex:
    size = left.shape[-1] * right.shape[-1]
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return product.reshape(*left.shape[:-2], size, size)

"""Carry the density matrix of one group of protons through a sequence.

Crushers leave one coherence order after each pulse, so only the blocks of that order are kept.
Each gradient axis serves one pulse, or one pair. The sum over the voxel is linear, so it can be
taken along an axis as soon as that axis is done with: n^3 points cost as much as 3 n (compare
An et al., Magn Reson Med 2014, who decouple the propagators and then visit every point).
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real
from gadgets.spins.lines import Lines
from gadgets.spins.operators import Eigenbasis, coupling_hz, diagonalise, hard_rotation, raising
from gadgets.spins.propagators import pieces, shaped_propagators, slice_positions
from gadgets.spins.pulses import Hard, Pulse, Shaped
from gadgets.spins.sequences import Sequence
from gadgets.spins.systems import Group

Density = list[Complex]
"""The blocks of one coherence order, each (timings, positions, rows, columns)."""

Propagate = Callable[[Pulse, int], tuple[Complex, float]]
"""A pulse's propagators at so many positions (0: without a gradient), and the weight of one."""

_ELEMENTS_AT_ONCE = 2**20
"""Bounds the memory of a batch: 16 MB of complex numbers for each array."""
_ELEMENTS_KEPT = 3 * 10**5
"""Lets seven spins at 18 positions stay in memory."""
_STATES_A_TIMING = 8
"""`_whole_slice` takes fewer operations once there is a timing for every so many states."""


def group_lines(
    group: Group, runs: list[tuple[Sequence, Real]], spectrometer_mhz: float
) -> list[Lines]:
    """Unscaled lines. A run is a sequence with rows of delays that replace its own, and each row
    gives a row of amplitudes."""
    plain, states = _eigenbasis(group, spectrometer_mhz), group.heteronuclear_offsets_hz()
    share = group.copies / (len(plain.fz) * len(states))
    parts = []
    for extra_hz in states:
        basis = (
            diagonalise(plain.offsets_hz + extra_hz, plain.coupling) if extra_hz.any() else plain
        )
        propagate = _propagator_table(group, basis, spectrometer_mhz)
        detector = basis.express(raising(len(group.ppm), group.observed)).T
        amplitudes = [
            _detect(_evolve(basis, sequence, rows, propagate), basis, detector)
            for sequence, delays_s in runs
            for rows in _batches(sequence, delays_s, len(plain.fz))
        ]
        ppm = CENTRE_PPM + _transitions_hz(basis) / spectrometer_mhz
        parts.append(Lines(ppm, share * np.concatenate(amplitudes)))
    return parts


def _batches(sequence: Sequence, delays_s: Real, states: int) -> list[Real]:
    """Only between two pulses on one axis is there a density matrix for each position."""
    paired = any(a.axis and a.axis == b.axis for a, b in pairwise(sequence.steps))
    size = max(1, _ELEMENTS_AT_ONCE // (states**2 * (sequence.positions if paired else 1)))
    return np.split(delays_s, range(size, len(delays_s), size))


@lru_cache(maxsize=64)
def _eigenbasis(group: Group, spectrometer_mhz: float) -> Eigenbasis:
    return diagonalise((np.array(group.ppm) - CENTRE_PPM) * spectrometer_mhz, coupling_hz(group))


def _propagator_table(group: Group, basis: Eigenbasis, spectrometer_mhz: float) -> Propagate:
    """Slice pulses cannot tell the few hertz of a heteronuclear state, so all states share them."""
    plain = _eigenbasis(group, spectrometer_mhz)

    @cache
    def propagate(pulse: Pulse, positions: int) -> tuple[Complex, float]:
        if isinstance(pulse, Hard):
            return basis.express(hard_rotation(len(group.ppm), pulse.flip_deg))[None], 1.0
        if not positions:
            count = pieces(pulse, group, spectrometer_mhz)
            return shaped_propagators(pulse, basis, np.zeros(1), spectrometer_mhz, count), 1.0
        small = positions * len(basis.fz) ** 2 <= _ELEMENTS_KEPT
        compute = _kept_slice if small else _slice
        propagators, weight = compute(group, pulse, positions, spectrometer_mhz)
        if np.array_equal(basis.offsets_hz, plain.offsets_hz):
            return propagators, weight
        change = (plain.vectors.T @ basis.vectors).astype(np.complex64)
        return change.T @ propagators @ change, weight

    return propagate


def _slice(group: Group, pulse: Shaped, positions: int, mhz: float) -> tuple[Complex, float]:
    positions_hz, weight = slice_positions(pulse, group, mhz, positions)
    basis, count = _eigenbasis(group, mhz), pieces(pulse, group, mhz)
    return shaped_propagators(pulse, basis, positions_hz, mhz, count), weight


_kept_slice = lru_cache(maxsize=160)(_slice)
"""The default pulses are the same for every timing at one field: 100 entries, some 15 MB."""


def _evolve(basis: Eigenbasis, sequence: Sequence, delays_s: Real, propagate: Propagate) -> Density:
    density: Density = [np.diag(basis.fz[sector] + 0j)[None, None] for sector in basis.sectors]
    order, places = 0, np.zeros(len(delays_s), int)
    next_axes = [step.axis for step in sequence.steps[1:]] + [""]
    for step, times_s, next_axis in zip(sequence.steps, delays_s.T, next_axes, strict=True):
        propagators, weight = propagate(step.pulse, sequence.positions if step.axis else 0)
        density = [block.astype(propagators.dtype, copy=False) for block in density]
        blocks, order = (basis.blocks(order), basis.blocks(step.order)), step.order
        timings, positions = density[0].shape[:2]
        if step.axis == next_axis:
            density = _pulse(density, propagators, *blocks)
        elif positions == 1 < len(propagators) and timings * _STATES_A_TIMING > len(basis.fz):
            density = [weight * block for block in _whole_slice(density, propagators, *blocks)]
        else:
            density = _pulse(density, propagators, *blocks)
            density = [weight * block.sum(axis=1, keepdims=True) for block in density]
        # Timings share one density matrix until their delays part.
        parted, places = np.unique(places + 1j * times_s, return_inverse=True)
        density = [block[parted.real.astype(int)] for block in density]
        density = _wait(density, basis, order, parted.imag)
    return [block[places] for block in density]


def _whole_slice(
    density: Density,
    propagators: Complex,
    before: list[tuple[slice, slice]],
    after: list[tuple[slice, slice]],
) -> Density:
    """The sum of `_pulse` over the positions, as one linear map that serves many timings."""
    positions, conjugates, result = len(propagators), propagators.conj(), []
    for rows, columns in after:
        total = np.zeros((), propagators.dtype)
        for block, (old_rows, old_columns) in zip(density, before, strict=True):
            left = propagators[:, rows, old_rows].swapaxes(1, 2)
            right = conjugates[:, columns, old_columns].swapaxes(1, 2)
            summed = left.reshape(positions, -1).T @ right.reshape(positions, -1)
            summed = summed.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
            total = total + block.reshape(len(block), -1) @ summed.reshape(block[0].size, -1)
        result.append(total.reshape(len(total), 1, rows.stop - rows.start, -1))
    return result


def _pulse(
    density: Density,
    propagators: Complex,
    before: list[tuple[slice, slice]],
    after: list[tuple[slice, slice]],
) -> Density:
    """The blocks `after` of U rho U+, for a rho that fills only the blocks `before`."""
    left = np.concatenate(
        [propagators[..., rows] @ block for block, (rows, _) in zip(density, before, strict=True)],
        axis=-1,
    )
    filled = slice(before[0][1].start, before[-1][1].stop)
    right = propagators[..., filled].conj().swapaxes(-1, -2)
    return [left[..., rows, :] @ right[..., columns] for rows, columns in after]


def _wait(density: Density, basis: Eigenbasis, order: int, times_s: Real) -> Density:
    turn = np.exp(-2j * np.pi * np.outer(times_s, basis.energies_hz)).astype(density[0].dtype)
    return [
        block * (turn[:, None, rows, None] * turn[:, None, None, columns].conj())
        for block, (rows, columns) in zip(density, basis.blocks(order), strict=True)
    ]


def _detect(density: Density, basis: Eigenbasis, detector: Complex) -> Complex:
    """The terms of Tr(rho F+): (timings, transitions)."""
    terms = [
        (block * detector[where]).reshape(len(block), -1)
        for block, where in zip(density, basis.blocks(-1), strict=True)
    ]
    return np.concatenate(terms, axis=1)


def _transitions_hz(basis: Eigenbasis) -> Real:
    gaps_hz = basis.energies_hz - basis.energies_hz[:, None]
    return np.concatenate([gaps_hz[where].ravel() for where in basis.blocks(-1)])

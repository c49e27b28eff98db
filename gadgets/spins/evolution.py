"""Carry the density matrix of one group of protons through a sequence.

Crushers leave one coherence order after each pulse, so only the blocks of that order are kept.
Each gradient axis serves one pulse, or one pair. The sum over the voxel is linear, so it can be
taken along an axis as soon as that axis is done with: n^3 points cost as much as 3 n (compare
An et al., Magn Reson Med 2014, who decouple the propagators and then visit every point).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real
from gadgets.spins.lines import Lines
from gadgets.spins.operators import Eigenbasis, coupling_hz, diagonalise, hard_rotation, raising
from gadgets.spins.propagators import pieces, shaped_propagators, slice_positions
from gadgets.spins.pulses import Hard, Pulse
from gadgets.spins.sequences import Sequence
from gadgets.spins.systems import Group

Density = list[Complex]
"""The blocks of one coherence order, each (timings, positions, rows, columns)."""

Propagate = Callable[[Pulse, bool], tuple[Complex, float]]
"""The propagators of a pulse with or without a gradient, and the weight of a position."""

_ELEMENTS_AT_ONCE = 2**20
"""Bounds the memory of a batch: 16 MB of complex numbers for each array."""


def group_lines(
    group: Group, sequence: Sequence, delays_s: Real, spectrometer_mhz: float
) -> list[Lines]:
    """Unscaled lines for each row of `delays_s`, which replaces the sequence's own delays."""
    offsets_hz = (np.array(group.ppm) - CENTRE_PPM) * spectrometer_mhz
    states, coupling = group.heteronuclear_offsets_hz(), coupling_hz(group)
    share = group.copies / (len(coupling) * len(states))
    parts = []
    for extra_hz in states:
        basis = diagonalise(offsets_hz + extra_hz, coupling)
        propagate = _propagator_table(group, basis, sequence.positions, spectrometer_mhz)
        widest = max(propagate(step.pulse, bool(step.axis))[0].size for step in sequence.steps)
        batch = max(1, _ELEMENTS_AT_ONCE // widest)
        detector = basis.express(raising(len(group.ppm), group.observed)).T
        amplitudes = [
            _detect(_evolve(basis, sequence, rows, propagate), basis, detector, len(rows))
            for rows in np.split(delays_s, range(batch, len(delays_s), batch))
        ]
        ppm = CENTRE_PPM + _transitions_hz(basis) / spectrometer_mhz
        parts.append(Lines(ppm, share * np.concatenate(amplitudes)))
    return parts


def _propagator_table(
    group: Group, basis: Eigenbasis, positions: int, spectrometer_mhz: float
) -> Propagate:
    @cache
    def propagate(pulse: Pulse, gradient: bool) -> tuple[Complex, float]:
        if isinstance(pulse, Hard):
            return basis.express(hard_rotation(len(group.ppm), pulse.flip_deg))[None], 1.0
        positions_hz: Real = np.zeros(1)
        weight = 1.0
        if gradient:
            positions_hz, weight = slice_positions(pulse, group, spectrometer_mhz, positions)
        count = pieces(pulse, group, spectrometer_mhz)
        return shaped_propagators(pulse, basis, positions_hz, spectrometer_mhz, count), weight

    return propagate


def _evolve(basis: Eigenbasis, sequence: Sequence, delays_s: Real, propagate: Propagate) -> Density:
    density: Density = [np.diag(basis.fz[sector] + 0j)[None, None] for sector in basis.sectors]
    order = 0
    next_axes = [step.axis for step in sequence.steps[1:]] + [""]
    for step, times_s, next_axis in zip(sequence.steps, delays_s.T, next_axes, strict=True):
        propagators, weight = propagate(step.pulse, bool(step.axis))
        density = _pulse(density, propagators, basis.blocks(order), basis.blocks(step.order))
        order = step.order
        if step.axis != next_axis:
            density = [weight * block.sum(axis=1, keepdims=True) for block in density]
        # Timings share one density matrix until their delays part.
        density = _wait(density, basis, order, times_s if np.ptp(times_s) else times_s[:1])
    return density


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
    turn = np.exp(-2j * np.pi * np.outer(times_s, basis.energies_hz))
    return [
        block * (turn[:, None, rows, None] * turn[:, None, None, columns].conj())
        for block, (rows, columns) in zip(density, basis.blocks(order), strict=True)
    ]


def _detect(density: Density, basis: Eigenbasis, detector: Complex, timings: int) -> Complex:
    """The terms of Tr(rho F+): (timings, transitions)."""
    terms = [
        (block * detector[where]).reshape(len(block), -1)
        for block, where in zip(density, basis.blocks(-1), strict=True)
    ]
    amplitudes = np.concatenate(terms, axis=1)
    return np.broadcast_to(amplitudes, (timings, amplitudes.shape[1]))


def _transitions_hz(basis: Eigenbasis) -> Real:
    gaps_hz = basis.energies_hz - basis.energies_hz[:, None]
    return np.concatenate([gaps_hz[where].ravel() for where in basis.blocks(-1)])

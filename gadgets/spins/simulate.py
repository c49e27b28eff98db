"""The signal of a molecule under a sequence, by density matrix."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gadgets.core.errors import InputError
from gadgets.spins.evolution import group_lines
from gadgets.spins.lines import Lines
from gadgets.spins.propagators import pieces
from gadgets.spins.pulses import SLICE_CARRIER_PPM, Hard, Shaped
from gadgets.spins.sequences import Sequence
from gadgets.spins.systems import Group, groups_of


def simulate(name: str, sequence: Sequence, spectrometer_mhz: float) -> Lines:
    """The lines of one molecule; a singlet of n protons has the amplitude +n."""
    lines = simulate_series(groups_of(name), [sequence], spectrometer_mhz)
    return Lines(lines.ppm, lines.amplitude[0])


def simulate_series(
    groups: tuple[Group, ...], sequences: Iterable[Sequence], spectrometer_mhz: float
) -> Lines:
    """The lines of a molecule, with one row of amplitudes for each sequence.

    Those that differ only in their delays run as one batch.
    """
    sequences = list(sequences)
    batches: dict[object, list[int]] = {}
    for row, sequence in enumerate(sequences):
        batches.setdefault(_pulse_programme(sequence), []).append(row)
    runs = [
        (sequences[rows[0]], np.array([[s.delay_s for s in sequences[row].steps] for row in rows]))
        for rows in batches.values()
    ]
    scales = np.concatenate([np.full(len(rows), _one_proton(first)) for first, rows in runs])
    parts = [part for group in groups for part in group_lines(group, runs, spectrometer_mhz)]
    amplitude = np.concatenate([part.amplitude for part in parts], axis=1) / scales[:, None]
    order = np.argsort(np.concatenate(list(batches.values())))
    return Lines(np.concatenate([part.ppm for part in parts]), amplitude[order]).merged()


def operations(names: Iterable[str], sequences: tuple[Sequence, ...], mhz: float) -> float:
    """Roughly how many floating-point operations a simulation takes."""
    steps = [(step, each.positions) for each in sequences for step in each.steps]
    played = [
        (step.pulse, positions if step.axis and isinstance(step.pulse, Shaped) else 1)
        for step, positions in steps
    ]
    applied = sum(count for _, count in played)
    built = {(pulse, count) for pulse, count in played if isinstance(pulse, Shaped)}
    total = 0.0
    for group in (group for name in names for group in groups_of(name)):
        products = applied + sum(count * pieces(pulse, group, mhz) for pulse, count in built)
        total += 8 * 8 ** len(group.ppm) * len(group.heteronuclear_offsets_hz()) * products
    return total


def _pulse_programme(sequence: Sequence) -> object:
    return sequence.positions, *((step.pulse, step.order, step.axis) for step in sequence.steps)


@lru_cache(maxsize=64)
def _one_proton(sequence: Sequence) -> complex:
    """The signal of a lone proton that no editing pulse touches."""
    steps = tuple(step if step.axis else replace(step, pulse=Hard(0)) for step in sequence.steps)
    delays_s = np.array([[step.delay_s for step in steps]])
    run = replace(sequence, steps=steps), delays_s
    (lines,) = group_lines(Group((SLICE_CARRIER_PPM,)), [run], 1)
    signal = complex(lines.amplitude[0, 0])
    if abs(signal) < 0.02:  # Ideal pulses give 1/4, or 1/8 in STEAM.
        raise InputError(f"these pulses form almost no echo in {sequence.name}")
    return signal

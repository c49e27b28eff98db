"""The signal of a molecule under a sequence, by density matrix."""

from collections.abc import Iterable

import numpy as np

from gadgets.dsp.axes import CENTRE_PPM, Complex
from gadgets.fitting.basis_set import BasisSet
from gadgets.spins.lines import Lines
from gadgets.spins.operators import coupling_hz, diagonalise, hard_rotation, raising, z_values
from gadgets.spins.sequences import Sequence
from gadgets.spins.systems import Group, groups_of


def _group_lines(group: Group, sequence: Sequence, spectrometer_mhz: float) -> Lines:
    spins = len(group.ppm)
    states = group.heteronuclear_offsets_hz()
    ppm, amplitudes = [], []
    for extra_hz in states:
        offsets_hz = (np.array(group.ppm) - CENTRE_PPM) * spectrometer_mhz + extra_hz
        basis = diagonalise(offsets_hz, coupling_hz(group))
        density: Complex = basis.express(np.diag(z_values(spins).sum(axis=1)))
        fz = np.diag(density)
        orders = np.rint(fz[:, None] - fz)
        for step in sequence.steps:
            evolution = np.exp(-2j * np.pi * basis.energies_hz * step.delay_s)
            turn = evolution[:, None] * basis.express(hard_rotation(spins, step.pulse))
            density = turn @ density @ turn.conj().T * (orders == step.order)
        signal = density * basis.express(raising(spins, group.observed)).T
        frequency_hz = basis.energies_hz - basis.energies_hz[:, None]
        ppm.append(CENTRE_PPM + frequency_hz[orders == -1] / spectrometer_mhz)
        amplitudes.append(signal[orders == -1] * group.copies / (2**spins * len(states)))
    return Lines(np.concatenate(ppm), np.concatenate(amplitudes))


def simulate(name: str, sequence: Sequence, spectrometer_mhz: float) -> Lines:
    """The lines of one molecule; a singlet of n protons has the amplitude +n."""
    parts = [_group_lines(group, sequence, spectrometer_mhz) for group in groups_of(name)]
    unit = _group_lines(Group((CENTRE_PPM,)), sequence, spectrometer_mhz).amplitude
    return Lines(
        np.concatenate([part.ppm for part in parts]),
        np.concatenate([part.amplitude for part in parts]) / unit,
    ).merged()


def simulate_basis(
    names: Iterable[str], sequence: Sequence, spectrometer_mhz: float, points: int, dwell_s: float
) -> BasisSet:
    """The FIDs of these molecules, without decay."""
    names = tuple(names)
    fids = [
        simulate(name, sequence, spectrometer_mhz).fid(points, dwell_s, spectrometer_mhz)
        for name in names
    ]
    return BasisSet(names, np.array(fids), dwell_s, spectrometer_mhz, sequence.echo_time_s)

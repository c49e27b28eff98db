"""Spin operators and the free Hamiltonian of a group of protons.

Product states are numbered in binary, first spin highest, with bit 1 for spin up. The
Hamiltonian commutes with Fz, so it falls into sectors with 0, 1, ... n spins up.
"""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.spins.systems import Group


@cache
def z_values(spins: int) -> Real:
    """m = +-1/2 of each spin in each product state: (states, spins)."""
    return (np.arange(2**spins)[:, None] >> np.arange(spins)[::-1] & 1) - 0.5


@cache
def raising(spins: int, observed: int) -> Real:
    """F+ of the first `observed` spins."""
    operator = np.zeros((2**spins, 2**spins))
    for spin in range(observed):
        down = np.flatnonzero(z_values(spins)[:, spin] < 0)
        operator[down + 2 ** (spins - 1 - spin), down] = 1
    return operator


@cache
def hard_rotation(spins: int, flip_deg: float) -> Complex:
    """exp(-i flip Fx)."""
    cos, sin = np.cos(np.radians(flip_deg) / 2), np.sin(np.radians(flip_deg) / 2)
    return reduce(np.kron, [np.array([[cos, -1j * sin], [-1j * sin, cos]])] * spins)


def coupling_hz(group: Group) -> Real:
    """sum J_ij Ii.Ij, using Ii.Ij = (exchange of i and j) / 2 - 1/4."""
    spins = len(group.ppm)
    states, z = np.arange(2**spins), z_values(spins)
    operator = np.zeros((states.size, states.size))
    for i, j, j_hz in group.couplings():
        both = 2 ** (spins - 1 - i) + 2 ** (spins - 1 - j)
        operator[states, np.where(z[:, i] == z[:, j], states, states ^ both)] += j_hz / 2
        operator[states, states] -= j_hz / 4
    return operator


@dataclass(frozen=True)
class Eigenbasis:
    """The stationary states, sorted into sectors by the number of spins up."""

    offsets_hz: Real  # (spins,)
    coupling: Real  # (product states, product states)
    energies_hz: Real  # (states,)
    fz: Real  # (states,)
    vectors: Real  # (product states, states)
    sectors: tuple[slice, ...]

    def express(self, operator: Complex | Real) -> Complex:
        """Take operators from the product basis to this one."""
        return self.vectors.T @ operator.astype(complex, copy=False) @ self.vectors

    def blocks(self, order: int) -> list[tuple[slice, slice]]:
        """Rows and columns of the blocks in which coherences of this order lie."""
        count = len(self.sectors)
        return [
            (self.sectors[k + order], self.sectors[k])
            for k in range(count)
            if 0 <= k + order < count
        ]


def diagonalise(offsets_hz: Real, coupling: Real) -> Eigenbasis:
    """Solve H = sum offset_i Iz_i + coupling, sector by sector."""
    spins = offsets_hz.size
    z = z_values(spins)
    hamiltonian = coupling + np.diag(z @ offsets_hz)
    spins_up = (z > 0).sum(axis=1)
    edges = np.cumsum([0, *np.bincount(spins_up)])
    sectors = tuple(slice(start, stop) for start, stop in pairwise(edges.tolist()))
    energies_hz, vectors = np.empty(2**spins), np.zeros_like(hamiltonian)
    for up, sector in enumerate(sectors):
        members = np.flatnonzero(spins_up == up)
        energies_hz[sector], vectors[members, sector] = np.linalg.eigh(
            hamiltonian[members[:, None], members]
        )
    fz = np.sort(spins_up) - spins / 2
    return Eigenbasis(offsets_hz, coupling, energies_hz, fz, vectors, sectors)

"""The spin systems of the metabolites, read from `systems.toml`."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.errors import InputError
from gadgets.parsing.text import unknown

_Z_STATES = {"nitrogen_hz": (-1.0, 0.0, 1.0), "phosphorus_hz": (-0.5, 0.5)}
"""The values of m for 14N (spin 1) and 31P (spin 1/2), which no pulse touches."""


@dataclass(frozen=True)
class Group:
    """Protons that couple to each other and to no other proton."""

    ppm: tuple[float, ...]
    j_hz: tuple[tuple[float, ...], ...] = ()
    """Row i holds the couplings of proton i to protons i + 1, i + 2, ..."""
    copies: float = 1.0
    nitrogen_hz: tuple[float, ...] = ()
    phosphorus_hz: tuple[float, ...] = ()
    amide: bool = False
    """The last proton splits the others and is not observed."""

    @property
    def observed(self) -> int:
        """How many of the protons, from the first, give signal."""
        return len(self.ppm) - self.amide

    def couplings(self) -> Iterator[tuple[int, int, float]]:
        """(i, j, J in Hz) of each coupled pair."""
        for i, row in enumerate(self.j_hz):
            yield from ((i, j, j_hz) for j, j_hz in enumerate(row, i + 1) if j_hz)

    def heteronuclear_offsets_hz(self) -> list[Real]:
        """The shift J m of each proton, for each equally likely z state of 14N and 31P.

        No pulse touches those nuclei, so each state is a small proton system of its own.
        """
        nuclei = [
            np.outer(states, getattr(self, key))
            for key, states in _Z_STATES.items()
            if getattr(self, key)
        ]
        return [sum(state, np.zeros(len(self.ppm))) for state in product(*nuclei)]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@cache
def spin_systems() -> Mapping[str, tuple[Group, ...]]:
    """The groups of every molecule that we can simulate, by name."""
    table = tomllib.loads(Path(__file__).with_name("systems.toml").read_text(encoding="utf-8"))
    return {
        name: tuple(
            Group(**{key: _frozen(value) for key, value in group.items()})
            for label, group in molecule.items()
            if label != "source"
        )
        for name, molecule in table.items()
    }


def groups_of(name: str) -> tuple[Group, ...]:
    """The groups of one molecule, or an error that offers the nearest name."""
    if name not in spin_systems():
        raise InputError(unknown("metabolite", name, spin_systems()))
    return spin_systems()[name]

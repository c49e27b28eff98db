"""How a simulated basis changes with the pulses and the timing that are not known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.cache import cached_lines
from gadgets.core.axes import Complex, Indices, Real, time_axis_s
from gadgets.spins.family import Family, Pulses
from gadgets.spins.lines import Lines
from gadgets.spins.systems import groups_of

_MOST_SPINS = 6
"""Glucose, with seven, takes longer than all others together and is faint: its family is coarse."""
_FAINT_PROTONS = 5e-4
"""Most lines change by less, and together by less than interpolation errs."""
_USUAL_T2_S = 0.18
"""Of glutamate at 3 T, which the pulses change most (Ganji et al., NMR Biomed 2012)."""


@dataclass(frozen=True)
class Members:
    """The lines of one molecule under each member of a family."""

    ppm: Real
    amplitude: Complex  # (simulated members, conditions, lines)
    places: Indices
    """Which of those stands for each member."""

    def under(self, weights: Real) -> Lines:
        """The lines of each condition, under this sum of the members."""
        shares = np.bincount(self.places, weights).astype(np.float32)
        summed = np.tensordot(shares, self.amplitude.view(np.float32), 1)
        return Lines(self.ppm, summed.view(np.complex64).astype(complex))

    def changes(self, weights: Real, shares: Real, faint: float = _FAINT_PROTONS) -> Lines:
        """What each simulated member adds to `under`, for sums of the conditions.

        `shares` is (..., conditions), and the amplitudes are (simulated members, ..., lines).
        """
        summed = (shares.astype(np.float32) @ self.amplitude.view(np.float32)).view(np.complex64)
        summed -= np.tensordot(np.bincount(self.places, weights).astype(np.float32), summed, 1)
        kept = np.abs(summed).reshape(-1, len(self.ppm)).max(axis=0) > faint
        return Lines(self.ppm[kept], summed[..., kept])


def simulated_members(
    names: Sequence[str], family: Family, spectrometer_mhz: float, wanted: Callable[[], bool]
) -> list[Members]:
    """Simulate or look up each molecule, for as long as someone wants the result."""
    found = {}
    for coarse in (False, True):
        simulated, places = np.unique(family.stand_ins(coarse), return_inverse=True)
        chosen = [name for name in names if _is_large(name) == coarse]
        sequences = family.members(simulated)
        every = cached_lines(chosen, sequences, spectrometer_mhz, single=True)
        for name, lines in zip(chosen, every, strict=True):
            amplitude = lines.amplitude.reshape(len(simulated), -1, len(lines.ppm))
            found[name] = Members(lines.ppm, amplitude, places)
            if not wanted():
                return []
    return [found[name] for name in names]


def _is_large(name: str) -> bool:
    return max(len(group.ppm) for group in groups_of(name)) > _MOST_SPINS


@dataclass(frozen=True)
class Variants:
    """What each member of a family adds to the FIDs of a basis, which is the expected one."""

    family: Family
    changes: Mapping[str, Complex]  # (members, points)
    """By component; one that is absent does not change."""
    settled: Pulses | None = None
    """What another fit of this scan has found, if the next is not to judge for itself."""

    def applied(self, basis: BasisSet, weights: Real) -> BasisSet:
        """The basis under this sum of the members."""
        return replace(basis, fids=self.added(basis.names, basis.fids, weights))

    def added(self, names: Sequence[str], fids: Complex, weights: Real) -> Complex:
        """The same for bare FIDs, which may be shorter."""
        fids, points, single = fids.copy(), fids.shape[-1], weights.astype(np.complex64)
        for fid, name in zip(fids, names, strict=True):
            if name in self.changes:
                fid += single @ self.changes[name][..., :points].swapaxes(0, -2)
        return fids


class VariantSampler:
    """Makes the variants of a scan's conditions, on the time grid of `basis`, and keeps them."""

    def __init__(self, family: Family, members: tuple[Members, ...], basis: BasisSet) -> None:
        self.family, self.members, self._basis = family, members, basis
        self._library: dict[str, Members] = {}
        self._echo_times_s = np.array([each.echo_time_s for each in family.sequences])
        self._conditions: dict[int, Variants] = {}
        self._latest: dict[tuple[float, ...], Variants] = {}

    def with_library(self, library: Mapping[str, Members]) -> "VariantSampler":
        """The same, with variants for these compounds besides the components."""
        sampler = VariantSampler(self.family, self.members, self._basis)
        sampler._library = dict(library)
        return sampler

    def of_condition(self, place: int) -> Variants:
        """Those of one simulated condition."""
        if place not in self._conditions:
            self._conditions[place] = self._sampled(np.eye(len(self._echo_times_s))[place])
        return self._conditions[place]

    def of_sum(self, shares: Real) -> Variants:
        """Those of this sum of the first conditions; over echo times, as a usual T2 leaves it."""
        if np.allclose(shares, np.eye(len(shares))[-1]):
            return self.of_condition(len(shares) - 1)
        key = tuple(shares.round(6))
        if (variants := self._latest.get(key)) is None:
            shares = np.pad(shares, (0, len(self._echo_times_s) - len(shares)))
            variants = self._relaxed(shares) if np.ptp(self._echo_times_s) else self._sum(shares)
            self._latest = {**dict(list(self._latest.items())[-2:]), key: variants}
        return variants

    def _sum(self, shares: Real) -> Variants:
        changes: dict[str, Complex] = {}
        for place in np.flatnonzero(shares).tolist():
            for name, fids in self.of_condition(place).changes.items():
                changes[name] = changes.get(name, 0) + float(shares[place]) * fids
        return Variants(self.family, changes)

    def _relaxed(self, shares: Real) -> Variants:
        left = np.exp(-self._echo_times_s / _USUAL_T2_S)
        time_s = time_axis_s(self._basis.fids.shape[-1], self._basis.dwell_s)
        variants = self._sampled(shares * left / np.average(left, weights=abs(shares)))
        for fids in variants.changes.values():
            fids *= np.exp(-time_s / _USUAL_T2_S)
        return variants

    def _sampled(self, shares: Real) -> Variants:
        basis, changes = self._basis, {}
        for name, members in (*zip(basis.names, self.members, strict=True), *self._library.items()):
            if len((lines := members.changes(self.family.usual, shares)).ppm):
                fids = lines.fid(basis.fids.shape[-1], basis.dwell_s, basis.spectrometer_mhz)
                changes[name] = fids[members.places]
        return Variants(self.family, changes)

"""Sort unflagged readouts by the size of their signal, holding them back until that can be told."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from gadgets.core.messages import Role, Transient
from gadgets.transients.sorting.water_size import (
    STEP,
    WATER_ABOVE,
    Levels,
    Size,
    measure,
    start_size,
)

_PATIENCE = 8
"""Readouts of one size that are held back in case smaller ones follow."""
_PATIENCE_WITH_WATER = 32
"""The same, if they look like unsuppressed water."""
_MAX_HELD_BYTES = 64 << 20
"""Bounds the memory of held readouts: with many channels, they are settled sooner."""


@dataclass(frozen=True)
class Counted:
    """A transient, with the counters of its readout."""

    transient: Transient
    counters: Mapping[str, int]

    def as_role(self, role: Role) -> "Counted":
        """A copy with another label; the samples are shared."""
        return Counted(replace(self.transient, role=role), self.counters)


class SizeSorter:
    """Gives out what it is given, in the same order, as noise, water or suppressed transients."""

    def __init__(self, spectrometer_mhz: float) -> None:
        self.misjudged = False
        """True if readouts were given out as suppressed, and far smaller ones followed."""
        self._spectrometer_mhz = spectrometer_mhz
        self._levels = Levels()
        self._held: list[tuple[Counted, Size]] = []
        self._usual_start: dict[int, float] = {}
        self._assumed: dict[int, float] = {}

    def note_water(self, water: Transient) -> None:
        """Learn from a reference that is known by its flag."""
        self._levels.note(self._measure(water), water.condition, water=True)

    def sort(self, new: Counted) -> Iterator[Counted]:
        """`new` comes labelled as suppressed."""
        transient = new.transient
        usual = self._usual_start.get(transient.condition)
        if usual and 0.7 * usual < start_size(transient.fid) < 1.4 * usual:
            yield new  # just like the one before, so there is no need for its spectrum
            return
        size = self._measure(transient)
        if self._held and self._only_blanks() and size.height > 4 * self._heights()[-1]:
            yield from self._release(Role.NOISE)
        water = self._levels.is_water(size, transient.condition)
        perhaps_noise = size.blank and not self._usual_start and len(self._held) < 2
        if water is None or (perhaps_noise and self._only_blanks()):
            yield from self._hold(new, size)
            return
        if not water:
            yield from self._release_beside(size)
        yield self._decided(new, size, Role.WATER if water else Role.SUPPRESSED)

    def settle(self) -> Iterator[Counted]:
        """Decide on held readouts that have no others to be compared with."""
        if self._held and self._looks_like_water():
            yield from self._release(Role.WATER)
        else:
            self._assumed |= {each.transient.condition: size.height for each, size in self._held}
            yield from self._release(Role.SUPPRESSED)

    def _hold(self, new: Counted, size: Size) -> Iterator[Counted]:
        fid = new.transient.fid.copy()  # the sender may use its buffer again
        self._held.append((replace(new, transient=replace(new.transient, fid=fid)), size))
        patience = _PATIENCE_WITH_WATER if self._looks_like_water() else _PATIENCE
        heights = self._heights()
        if any(larger > STEP * smaller for smaller, larger in pairwise(heights)):
            yield from self._release_beside(min(self._sizes(), key=lambda each: each.height))
        elif len(heights) > min(patience, _MAX_HELD_BYTES // fid.nbytes):
            yield from self.settle()

    def _release(self, role: Role) -> Iterator[Counted]:
        held, self._held = self._held, []
        return (self._decided(each, size, role) for each, size in held)

    def _release_beside(self, suppressed: Size) -> Iterator[Counted]:
        """Sort the held readouts, now that the size of a suppressed one is known."""
        held, self._held = self._held, []
        levels = Levels()
        levels.note(suppressed, 0, water=False)
        for each, size in held:
            role = Role.WATER if levels.is_water(size, 0) else Role.SUPPRESSED
            yield self._decided(each, size, role)

    def _decided(self, counted: Counted, size: Size, role: Role) -> Counted:
        condition = counted.transient.condition
        if role is not Role.NOISE:
            self._levels.note(size, condition, water=role is Role.WATER)
        if role is Role.SUPPRESSED:
            self._usual_start[condition] = start_size(counted.transient.fid)
            self.misjudged |= size.height < self._assumed.get(condition, 0) / STEP
        return counted.as_role(role)

    def _measure(self, transient: Transient) -> Size:
        return measure(transient.fid, transient.dwell_s, self._spectrometer_mhz)

    def _sizes(self) -> list[Size]:
        return [size for _, size in self._held]

    def _heights(self) -> list[float]:
        return sorted(size.height for size in self._sizes())

    def _only_blanks(self) -> bool:
        return all(size.blank for size in self._sizes())

    def _looks_like_water(self) -> bool:
        return median(size.dominance for size in self._sizes()) > WATER_ABOVE

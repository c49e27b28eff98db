"""From readouts to transients: what each one is, and where its echo lies."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from gadgets.base import Gadget, Settings
from gadgets.dsp import water_size
from gadgets.dsp.water_size import Levels, Size
from gadgets.errors import InputError
from gadgets.estimates.averaging import Census
from gadgets.handover import layout
from gadgets.messages import Incomplete, Message, Notice, Readout, Role, Severity, Transient
from gadgets.profiles import choose_profile, profile_names
from gadgets.readouts import damage, grid_fault, shape_words, trimmed
from gadgets.scan import ScanInfo

if TYPE_CHECKING:
    ProfileName = str
else:
    ProfileName = Literal[("auto", *profile_names())]

MAX_CONDITIONS = 256
_LOOPS = ("average", "contrast", "set", "phase", "repetition", "segment", "slice", "line")
_LOOPS += ("partition", "user0", "user1", "user2", "user3", "user4")
_PATIENCE = 8
"""Readouts of one size that are held back in case smaller ones follow."""
_PATIENCE_WITH_WATER = 32
_MAX_HELD_BYTES = 64 << 20


class SortSettings(Settings):
    profile: ProfileName | Path = "auto"
    """The layout of the sequence: a shipped profile, a YAML file, or `auto` to go by its name."""
    samples_before_echo: int | None = Field(None, ge=0, le=65_536)
    """Samples to drop from the start of each FID, in place of what the profile finds."""
    unflagged: Literal["by_size", "suppressed"] = "by_size"
    """Whether a readout without a flag may be water, or is always a suppressed transient."""


@dataclass(frozen=True)
class _Unsorted:
    transient: Transient
    counters: Mapping[str, int]
    size: Size


class Sort(Gadget[SortSettings]):
    """Sorts readouts by flag, profile or size into noise, water and suppressed transients."""

    def __init__(self, settings: SortSettings, scan: ScanInfo) -> None:
        self._profile_name, self._profile = choose_profile(settings.profile, scan)
        super().__init__(settings, self._profile.corrected(scan))
        self._arrived = 0
        self._counts: Counter[Role] = Counter()
        self._dropped: list[str] = []
        self._told_by_size = 0
        self._before_echo = 0
        self._values: dict[str, set[int]] = defaultdict(set)
        self._conditions: set[int] = set()
        self._first: Transient | None = None
        self._levels = Levels()
        self._held: list[_Unsorted] = []
        self._water_run: list[Transient] = []

    def process(self, message: Message) -> Iterable[Message]:
        if not isinstance(message, Readout):
            yield message
            return
        self._arrived += 1
        role = message.role or self._profile.role(message.counters)
        if role is None and self.scan.water_suppressed is False:
            role = Role.WATER
        if role in (Role.DUMMY, Role.FEEDBACK):
            self._counts[role] += 1
        elif fault := damage(message.samples):
            yield from self._drop(fault)
        elif role is Role.NOISE:
            noise = Transient(role, message.samples, message.dwell_s, 0, 0, message.time_s)
            yield self._numbered(replace(noise, channel_ids=message.channel_ids))
        else:
            yield from self._sort(message, role)

    def finish(self) -> Iterable[Message]:
        yield from self._settle()
        yield from self._end_water_run()
        self._refuse_if_useless()
        counters = {name: len(values) for name, values in self._values.items() if len(values) > 1}
        yield from self._closing_notices(counters)
        counts = {role.value: self._counts[role] for role in Role} | {"dropped": len(self._dropped)}
        yield Census(self._profile_name, counts, self._told_by_size, self._before_echo, counters)

    def _drop(self, fault: str) -> Iterator[Message]:
        self._dropped.append(f"Readout {self._arrived - 1} {fault}")
        if len(self._dropped) <= 3:
            yield Notice(f"{self._dropped[-1]}; it is left out.")

    def _sort(self, readout: Readout, role: Role | None) -> Iterator[Message]:
        before_echo = self.settings.samples_before_echo
        if before_echo is None:
            before_echo = self._profile.echo_position(readout.counters)
        fid = trimmed(readout, before_echo, self.scan)
        if fault := grid_fault(fid, readout.dwell_s, self.scan.spectrometer_mhz):
            if role is not Role.WATER:
                raise InputError(f"Readout {self._arrived - 1} {fault}.")
            yield from self._drop(f"(water) {fault}")
            return
        condition = self._profile.condition_of(readout.counters)
        transient = Transient(
            role or Role.SUPPRESSED,
            fid,
            readout.dwell_s,
            0,
            condition,
            readout.time_s,
            readout.channel_ids,
        )
        self._check(transient)
        size = water_size.measure(fid, readout.dwell_s, self.scan.spectrometer_mhz)
        if role is Role.WATER:
            self._levels.note(size, condition, water=True)
            yield self._numbered(transient)
            return
        self._before_echo = before_echo
        unsorted = _Unsorted(transient, readout.counters, size)
        if role or self.settings.unflagged == "suppressed":
            yield from self._send(unsorted, Role.SUPPRESSED)
        else:
            yield from self._by_size(unsorted)

    def _check(self, transient: Transient) -> None:
        """Refuse a transient that cannot be averaged with the others."""
        place = f"Readout {self._arrived - 1}"
        self._conditions.add(transient.condition)
        echoes = self.scan.echo_times_s
        if len(self._conditions) > MAX_CONDITIONS:
            raise InputError(f"{place}: more than {MAX_CONDITIONS} edit states or echo steps.")
        if len(set(echoes)) > 1 and transient.condition >= len(echoes):
            raise InputError(
                f"{place} is of echo step {transient.condition}, but the header lists only "
                f"{len(echoes)} echo times."
            )
        if transient.role is Role.WATER:
            return
        self._first = self._first or transient
        if layout(transient) != layout(self._first):
            raise InputError(
                f"{place} has {shape_words(transient)}, but the scan began with "
                f"{shape_words(self._first)}; shape, dwell time and channels must not change."
            )

    def _by_size(self, new: _Unsorted) -> Iterator[Message]:
        """Send `new` and those held before it as soon as their sizes tell what they are."""
        started = self._counts[Role.SUPPRESSED] > 0
        if not started and self._held and all(each.size.blank for each in self._held):
            if new.size.height > 4 * max(each.size.height for each in self._held):
                yield from self._release(Role.NOISE)
        verdict = self._levels.is_water(new.size, new.transient.condition)
        if not started and new.size.blank and len(self._held) < 2:
            verdict = None  # perhaps a noise scan without its flag
        elif verdict is None and self._held:
            heights = [each.size.height for each in (*self._held, new)]
            if max(heights) > water_size.STEP * min(heights):
                self._held.append(new)
                yield from self._release_beside(
                    min((e.size for e in self._held), key=lambda s: s.height)
                )
                return
        if verdict is None:
            yield from self._hold(new)
            return
        if not verdict and self._held:
            yield from self._release_beside(new.size)
        yield from self._send(new, Role.WATER if verdict else Role.SUPPRESSED)

    def _hold(self, new: _Unsorted) -> Iterator[Message]:
        # The sender may use its buffer again.
        fid = new.transient.fid.copy()
        self._held.append(replace(new, transient=replace(new.transient, fid=fid)))
        patience = _PATIENCE_WITH_WATER if self._looks_like_water() else _PATIENCE
        if len(self._held) > min(patience, _MAX_HELD_BYTES // fid.nbytes):
            yield from self._settle()

    def _looks_like_water(self) -> bool:
        return bool(
            np.median([each.size.dominance for each in self._held]) > water_size.WATER_ABOVE
        )

    def _settle(self) -> Iterator[Message]:
        """Decide on held readouts that have no others to be compared with."""
        if self._held:
            yield from self._release(Role.WATER if self._looks_like_water() else Role.SUPPRESSED)

    def _release(self, role: Role) -> Iterator[Message]:
        held, self._held = self._held, []
        for each in held:
            yield from self._send(each, role)

    def _release_beside(self, suppressed: Size) -> Iterator[Message]:
        """Sort the held readouts, now that the size of a suppressed one is known."""
        held, self._held = self._held, []
        levels = Levels()
        levels.note(suppressed, 0, water=False)
        for each in held:
            yield from self._send(
                each, Role.WATER if levels.is_water(each.size, 0) else Role.SUPPRESSED
            )

    def _send(self, unsorted: _Unsorted, role: Role) -> Iterator[Message]:
        transient = replace(unsorted.transient, role=role)
        if role is not Role.NOISE:
            self._levels.note(unsorted.size, transient.condition, water=role is Role.WATER)
        if role is Role.SUPPRESSED:
            yield from self._end_water_run()
            for name in _LOOPS:
                self._values[name].add(unsorted.counters.get(name, 0))
        else:
            self._told_by_size += 1
        if role is Role.WATER and self._profile.water_kinds == 2:
            self._water_run.append(replace(transient, fid=transient.fid.copy()))
            if len(self._water_run) >= _PATIENCE_WITH_WATER:
                yield from self._end_water_run()
        else:
            yield self._numbered(transient)

    def _end_water_run(self) -> Iterator[Message]:
        run, self._water_run = self._water_run, []
        for transient in run:
            yield self._numbered(transient)

    def _numbered(self, transient: Transient) -> Transient:
        self._counts[transient.role] += 1
        return replace(transient, index=self._counts[transient.role] - 1)

    def _refuse_if_useless(self) -> None:
        good = self._counts[Role.SUPPRESSED]
        if len(self._dropped) > good and (
            good or not self._counts[Role.WATER] > len(self._dropped)
        ):
            raise InputError(
                f"{len(self._dropped)} of {self._arrived} readouts cannot be used. {self._dropped[0]}."
            )
        if good:
            return
        seen = ", ".join(f"{count} {role}" for role, count in self._counts.items()) or "none"
        hint = ""
        if self._counts[Role.WATER]:
            hint = " A water reference is used together with its suppressed scan (--water)."
        if self._told_by_size:
            hint += " If the water was suppressed after all, set sort.unflagged=suppressed."
        raise InputError(f"The scan has no water-suppressed transients (readouts: {seen}).{hint}")

    def _closing_notices(self, counters: Mapping[str, int]) -> Iterator[Notice]:
        if len(self._dropped) > 3:
            yield Notice(
                f"{len(self._dropped)} readouts with NaN, infinite or no signal are left out."
            )
        arrived, expected = self._counts[Role.SUPPRESSED], self.scan.expected_transients or 0
        # A sequence may count its unflagged references among the transients.
        if arrived + len(self._dropped) < expected != arrived + self._told_by_size:
            yield Incomplete(f"The scan ended after {arrived} of {expected} transients.")
        unexplained = counters.keys() - {self._profile.transient, self._profile.condition}
        if len(counters) > 1 and (names := [n for n in unexplained if counters[n] in (2, 4)]):
            yield Notice(
                f"The counter `{names[0]}` takes {counters[names[0]]} values, which the profile "
                f"{self._profile_name} does not explain; they are averaged together. If they are "
                "edit states, choose another sort.profile.",
                Severity.NOTE if names == ["repetition"] else Severity.WARN,
            )

"""From readouts to transients: what each one is, and where its echo lies."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from gadgets.core.base import Gadget, Settings
from gadgets.core.editing import stated_editing
from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Message, Notice, Readout, Role, Severity, Transient
from gadgets.core.scan import ScanInfo
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Census
from gadgets.transients.messages import ScalingWater, layout
from gadgets.transients.sorting.by_size import Counted, SizeSorter
from gadgets.transients.sorting.edit_states import OffFirst, StateSorter
from gadgets.transients.sorting.pairs import Mode, Pairs, comes_in_pairs
from gadgets.transients.sorting.profiles import LOOP_COUNTERS, choose_profile, profile_names
from gadgets.transients.sorting.readouts import (
    damage,
    grid_fault,
    shape_words,
    trimmed,
    unwrapped_points,
)
from gadgets.transients.sorting.whole_scan import (
    require_transients,
    uncertain_water,
    unexplained_counters,
)

if TYPE_CHECKING:
    ProfileName = str
else:
    ProfileName = Literal[("auto", *profile_names())]

MAX_CONDITIONS = 256
"""Twice the longest echo series in use; each condition costs memory."""
_MAX_USUAL_WATERS = 32
"""Protocols take 1 to 16 references, and twice that if they are of two kinds."""
_NAMED_DROPS = 3
"""Further dropped readouts are only counted, so that they do not bury other warnings."""


class SortSettings(Settings):
    profile: ProfileName | Path = "auto"
    """The layout of the sequence: a shipped profile, a YAML file, or `auto` to go by its name."""
    samples_before_echo: int | None = Field(None, ge=0, le=65_536)
    """Samples to drop from the start of each FID, in place of what the profile finds."""
    unflagged: Literal["by_size", "suppressed"] = "by_size"
    """Whether a readout without a flag may be water, or is always a suppressed transient."""
    edit_states: Literal["auto", 1, 2, 4] = "auto"
    """How many edit states to look for in transients without labels; 1 turns the search off."""
    edit_order: Literal["auto", "on_off", "off_on"] = "auto"
    """Declares that the states come in turn, whatever counters and data say. Four states take
    `on_off`."""
    edit_block: int = Field(1, ge=1, le=65_536)
    """With a declared order, how many transients of one state come in a row."""
    pairs: Mode = "auto"
    """How SPECIAL's pairs of readouts make a transient; `auto` goes by the header and the data."""


class Sort(Gadget[SortSettings]):
    """Sorts readouts by flag, profile or size into noise, water and suppressed transients."""

    makes = ("transients",)

    def __init__(self, settings: SortSettings, scan: ScanInfo) -> None:
        self._profile_name, self._profile = choose_profile(settings.profile, scan)
        super().__init__(settings, self._profile.corrected(scan))
        self._by_size = SizeSorter(scan.spectrometer_mhz)
        paired = comes_in_pairs(scan) if settings.pairs == "auto" else settings.pairs != "none"
        self._pairs = Pairs(settings.pairs, scan.spectrometer_mhz) if paired else None
        stated = stated_editing(scan).states
        self._edit_states = stated if settings.edit_states == "auto" else settings.edit_states
        if stated and self._profile.condition_cycle and settings.profile == "auto":
            self._profile = self._profile.model_copy(update={"condition_cycle": stated})
        on_first = self._profile.on_first and not scan.parameters.get("EditOrderUnknown")
        self._by_state = StateSorter(self.scan, self._edit_states, on_first)
        self._points: dict[object, int] = {}
        self._arrived = 0
        self._counts: Counter[Role] = Counter()
        self._dropped: Counter[Role] = Counter()
        self._lost: list[tuple[int, float]] = []
        self._first_fault = ""
        self._told_by_size = 0
        self._late_waters: list[int] = []
        """The transient counter of readouts that were told as water after suppressed ones."""
        self._before_echo = 0
        self._values: dict[str, set[int]] = defaultdict(set)
        self._conditions: set[int] = set()
        self._first: Transient | None = None
        self._water_run: list[Transient] = []
        self._waters_per_kind = 0

    def process(self, message: Message) -> Iterable[Message]:
        """Turn a readout into a numbered transient, or drop it with a notice."""
        if not isinstance(message, Readout):
            yield message
            return
        self._arrived += 1
        if self.scan.parameters.get("Mirrored"):
            message = replace(message, samples=message.samples.conj())
        role = message.role or self._profile.role(message.counters)
        if role is None and self.scan.water_suppressed is False:
            role = Role.WATER
        if role in (Role.DUMMY, Role.FEEDBACK):
            self._counts[role] += 1
        elif fault := damage(message.samples):
            if role in (None, Role.SUPPRESSED):
                self._lost.append((self._counts[Role.SUPPRESSED], message.time_s))
            yield from self._drop(role, fault)
        elif role is Role.NOISE:
            noise = Transient(role, message.samples, message.dwell_s, time_s=message.time_s)
            yield self._numbered(replace(noise, channel_ids=message.channel_ids))
        else:
            yield from self._sort(message, role)

    def finish(self) -> Iterable[Message]:
        """Release what was held back, check the scan as a whole, and count its readouts."""
        for single in self._pairs.singles() if self._pairs else ():
            yield from self._route(Counted(single, {}), flagged=single.role is Role.WATER)
        yield from self._send_told(self._by_size.settle())
        yield from self._end_water_run()
        yield from self._by_state.finish()
        if self._dropped[Role.SUPPRESSED] > self._counts[Role.SUPPRESSED]:
            text = f"{self._dropped.total()} of {self._arrived} readouts cannot be used."
            raise InputError(f"{text} {self._first_fault}.")
        require_transients(self._counts, self._dropped, self._told_by_size)
        counters = {name: len(values) for name, values in self._values.items() if len(values) > 1}
        yield from self._count_notices()
        explained = self._profile.transient, self._profile.condition
        if not (self._by_state.found or self._pairs or self.settings.edit_order != "auto"):
            yield from unexplained_counters(counters, explained, self._profile_name)
        counts = {role.value: self._counts[role] for role in Role}
        counts["dropped"] = self._dropped.total()
        found = self._told_by_size, self._before_echo, counters, tuple(self._lost)
        yield Census(self._profile_name, counts, *found)

    @property
    def _place(self) -> str:
        return f"Readout {self._arrived - 1}"

    def _drop(self, role: Role | None, fault: str) -> Iterator[Message]:
        self._dropped[role or Role.SUPPRESSED] += 1
        if self._pairs and role is not Role.NOISE:
            self._pairs.skip(role)
        text = f"{self._place} ({role}) {fault}" if role else f"{self._place} {fault}"
        self._first_fault = self._first_fault or text
        if self._dropped.total() <= _NAMED_DROPS:
            harmless = role is Role.NOISE  # The tails of the FIDs stand in for it.
            yield Notice(f"{text}; it is left out.", Severity.NOTE if harmless else Severity.WARN)

    def _sort(self, readout: Readout, role: Role | None) -> Iterator[Message]:
        before_echo = self.settings.samples_before_echo
        if before_echo is None:
            before_echo = self._profile.echo_position(readout.counters)
        fid = trimmed(readout, before_echo, self.scan)
        if (kind := (role is Role.WATER, fid.shape[1])) not in self._points:
            self._points[kind] = unwrapped_points(fid)
        fid = fid[:, : self._points[kind]]
        fault = grid_fault(fid, readout.dwell_s, self.scan.spectrometer_mhz)
        transient = Transient(
            role or Role.SUPPRESSED,
            fid,
            readout.dwell_s,
            condition=self._profile.condition_of(readout.counters),
            time_s=readout.time_s,
            channel_ids=readout.channel_ids,
        )
        if role is Role.WATER and fault:
            yield from self._drop(role, fault)
            return
        if role is not Role.WATER:
            if fault := fault or self._misfit(transient):
                raise InputError(f"{self._place} {fault}.")
            self._before_echo = before_echo
        if whole := self._pairs.add(transient) if self._pairs else transient:
            yield from self._route(Counted(whole, readout.counters), flagged=role is not None)

    def _route(self, counted: Counted, flagged: bool) -> Iterator[Message]:
        if counted.transient.role is Role.WATER:
            self._by_size.note_water(counted.transient)
            yield self._numbered(counted.transient)
        elif flagged or self.settings.unflagged == "suppressed":
            yield from self._send_suppressed(counted)
        else:
            yield from self._send_told(self._by_size.sort(counted))

    def _misfit(self, transient: Transient) -> str | None:
        """Why a transient cannot be averaged with the others, as the end of a sentence."""
        self._first = self._first or transient
        self._conditions.add(transient.condition)
        echoes = len(self.scan.echo_times_s)
        if len(self._conditions) > MAX_CONDITIONS:
            return f"exceeds the limit of {MAX_CONDITIONS} edit states or echo steps"
        if is_echo_series(self.scan) and transient.condition >= echoes:
            return (
                f"is of echo step {transient.condition}, but the header lists {echoes} echo times"
            )
        if layout(transient) != layout(self._first):
            return (
                f"has {shape_words(transient)}, but the scan began with "
                f"{shape_words(self._first)}; shape, dwell time and channels must not change"
            )
        return None

    def _send_told(self, told: Iterable[Counted]) -> Iterator[Message]:
        for counted in told:
            transient = counted.transient
            if transient.role is Role.SUPPRESSED:
                yield from self._send_suppressed(counted)
                continue
            self._told_by_size += 1
            if transient.role is Role.WATER and self._counts[Role.SUPPRESSED]:
                self._late_waters.append(counted.counters.get(self._profile.transient, 0))
            if transient.role is Role.WATER and self._profile.water_kinds == 2:
                self._water_run.append(replace(transient, fid=transient.fid.copy()))
                if len(self._water_run) >= _MAX_USUAL_WATERS:
                    yield from self._end_water_run()
            else:
                yield self._numbered(transient)

    def _send_suppressed(self, counted: Counted) -> Iterator[Message]:
        yield from self._end_water_run()
        for name in LOOP_COUNTERS:
            self._values[name].add(counted.counters.get(name, 0))
        transient, settings = self._numbered(counted.transient), self.settings
        place = transient.index + self._dropped[Role.SUPPRESSED]
        if settings.edit_order == "auto":
            yield from self._by_state.sort(transient, place)
            return
        off_first = settings.edit_order == "off_on"
        if off_first and transient.index == 0:
            yield OffFirst("The edit states are taken as declared, with off first.", Severity.NOTE)
        state = (place // settings.edit_block + off_first) % (4 if self._edit_states == 4 else 2)
        yield replace(transient, condition=state)

    def _end_water_run(self) -> Iterator[Message]:
        """Split a run of two kinds of water. The first run is whole, so it tells where."""
        run, self._water_run = self._water_run, []
        self._waters_per_kind = self._waters_per_kind or (len(run) + 1) // 2
        for place, water in enumerate(run):
            for_scaling = place >= self._waters_per_kind
            yield self._numbered(ScalingWater(**vars(water)) if for_scaling else water)

    def _numbered(self, transient: Transient) -> Transient:
        self._counts[transient.role] += 1
        return replace(transient, index=self._counts[transient.role] - 1)

    def _count_notices(self) -> Iterator[Notice]:
        if (dropped := self._dropped.total()) > _NAMED_DROPS:
            yield Notice(f"In all, {dropped} readouts with NaN or no usable signal are left out.")
        arrived = self._counts[Role.SUPPRESSED] + self._dropped[Role.SUPPRESSED]
        expected = (self.scan.expected_transients or 0) // (2 if self._pairs else 1)
        # A sequence may count its unflagged references among the transients.
        if arrived < expected != arrived + self._told_by_size:
            yield Incomplete(f"The scan ended after {arrived} of {expected} transients.")
        if self._told_by_size > _MAX_USUAL_WATERS:
            yield Notice(
                f"{self._told_by_size} readouts were taken for water references by their size. If "
                "water suppression failed instead, set sort.unflagged=suppressed."
            )
        elif 0 < len(self._late_waters) == self._counts[Role.WATER]:
            yield from uncertain_water(self._late_waters, self._values[self._profile.transient])
        if self.scan.parameters.get("Mirrored"):
            yield Notice(
                "The spectrum was stored mirrored about water, so its samples and those of any "
                "water reference were conjugated."
            )
        if self._by_size.misjudged:
            yield Notice(
                "The first readouts have far more water than later ones, but were averaged with "
                "them. If they are references, flag them or mark them in a sort.profile."
            )

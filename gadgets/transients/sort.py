"""From readouts to transients: what each one is, and where its echo lies."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from gadgets.core.base import Gadget, Settings
from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Message, Notice, Readout, Role, Severity, Transient
from gadgets.core.scan import ScanInfo
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Census
from gadgets.transients.messages import ScalingWater, layout
from gadgets.transients.sorting.by_size import Counted, SizeSorter
from gadgets.transients.sorting.profiles import LOOP_COUNTERS, choose_profile, profile_names
from gadgets.transients.sorting.readouts import damage, grid_fault, shape_words, trimmed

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


class Sort(Gadget[SortSettings]):
    """Sorts readouts by flag, profile or size into noise, water and suppressed transients."""

    makes = ("transients",)

    def __init__(self, settings: SortSettings, scan: ScanInfo) -> None:
        self._profile_name, self._profile = choose_profile(settings.profile, scan)
        super().__init__(settings, self._profile.corrected(scan))
        self._by_size = SizeSorter(scan.spectrometer_mhz)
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
        yield from self._send_told(self._by_size.settle())
        yield from self._end_water_run()
        if self._dropped[Role.SUPPRESSED] > self._counts[Role.SUPPRESSED]:
            text = f"{self._dropped.total()} of {self._arrived} readouts cannot be used."
            raise InputError(f"{text} {self._first_fault}.")
        _require_transients(self._counts, self._dropped, self._told_by_size)
        counters = {name: len(values) for name, values in self._values.items() if len(values) > 1}
        yield from self._count_notices()
        explained = self._profile.transient, self._profile.condition
        yield from _unexplained_counters(counters, explained, self._profile_name)
        counts = {role.value: self._counts[role] for role in Role}
        counts["dropped"] = self._dropped.total()
        found = self._told_by_size, self._before_echo, counters, tuple(self._lost)
        yield Census(self._profile_name, counts, *found)

    @property
    def _place(self) -> str:
        return f"Readout {self._arrived - 1}"

    def _drop(self, role: Role | None, fault: str) -> Iterator[Message]:
        self._dropped[role or Role.SUPPRESSED] += 1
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
        elif role is Role.WATER:
            self._by_size.note_water(transient)
            yield self._numbered(transient)
        elif fault := fault or self._misfit(transient):
            raise InputError(f"{self._place} {fault}.")
        else:
            self._before_echo = before_echo
            counted = Counted(transient, readout.counters)
            if role or self.settings.unflagged == "suppressed":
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
        yield self._numbered(counted.transient)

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
        expected = self.scan.expected_transients or 0
        # A sequence may count its unflagged references among the transients.
        if arrived < expected != arrived + self._told_by_size:
            yield Incomplete(f"The scan ended after {arrived} of {expected} transients.")
        if self._told_by_size > _MAX_USUAL_WATERS:
            yield Notice(
                f"{self._told_by_size} readouts were taken for water references by their size. If "
                "water suppression failed instead, set sort.unflagged=suppressed."
            )
        elif 0 < len(self._late_waters) == self._counts[Role.WATER]:
            yield from _uncertain_water(self._late_waters, self._values[self._profile.transient])
        if self._by_size.misjudged:
            yield Notice(
                "The first readouts have far more water than later ones, but were averaged with "
                "them. If they are references, flag them or mark them in a sort.profile."
            )


def _require_transients(counts: Counter[Role], dropped: Counter[Role], told_by_size: int) -> None:
    """Refuse a scan without a suppressed transient, and say what it holds instead."""
    if counts[Role.SUPPRESSED]:
        return
    seen = ", ".join(f"{count} {role}" for role, count in (counts + dropped).items())
    text = f"The scan has no water-suppressed transients (readouts: {seen or 'none'})."
    if counts[Role.WATER]:
        text += " A water reference is used together with its suppressed scan (--water)."
    if told_by_size:
        text += " If the water was suppressed after all, set sort.unflagged=suppressed."
    raise InputError(text)


def _uncertain_water(waters: list[int], transients: set[int]) -> Iterator[Notice]:
    """Water whose counters go on from the transients' may be transients with failed suppression.

    Sequences that end with references take up to eight, so only a longer run is a warning.
    """
    if min(waters) > 0 and max(waters) not in transients:
        yield Notice(
            f"The only water reference is {len(waters)} readout(s) that are numbered as "
            "transients and were told by their size. If water suppression failed instead, the "
            "mM are too high: set sort.unflagged=suppressed.",
            Severity.WARN if len(waters) > max(8, max(waters) - min(waters)) else Severity.NOTE,
        )


def _unexplained_counters(
    counters: Mapping[str, int], explained: tuple[str | None, ...], profile: str
) -> Iterator[Notice]:
    """A second counter with two or four values looks like edit states, unknown to the profile."""
    for name, values in counters.items():
        if len(counters) > 1 and values in (2, 4) and name not in explained:
            yield Notice(
                f"The counter `{name}` takes {values} values, which the profile {profile} does "
                "not explain; they are averaged together. If they are edit states, choose another "
                "sort.profile.",
                Severity.NOTE if name == "repetition" else Severity.WARN,
            )

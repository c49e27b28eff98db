"""Find the edit states that no counter gives, holding transients back until they can be told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.foresight import checked
from gadgets.core.messages import Message, Notice, Severity, Transient
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import named_sequence
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.sorting.edit_marks import (
    NAA,
    NOISE,
    SINGLETS,
    WATER,
    Meter,
    Split,
    find_splits,
    level,
    saturated,
)

_SHORTEST_EDITED_TE_S = 0.055
"""J-editing needs TE = 1 / 2J, 68 ms for GABA; no protocol in use has much less."""
_SHORTEST_HADAMARD_TE_S = 0.075
"""HERMES and HERCULES need 80 ms for their 20 ms pulses."""
_PATIENCE = 16
"""Transients that are held back on a mere suspicion: four cycles of four states."""
_MAX_HELD_BYTES = 256 << 20
"""Holds 256 transients of 32 channels and 4096 points."""

Labeller = Callable[[Transient, int], int]
"""The edit state of a transient at a place in the scan."""


@dataclass(frozen=True)
class OffFirst(Notice):
    """The scan began with edit-off and has been put right, so no later step need swap it."""


def may_be_edited(scan: ScanInfo) -> bool:
    """False if the echo times rule editing out."""
    return not is_echo_series(scan) and min(scan.echo_times_s, default=1) >= _SHORTEST_EDITED_TE_S


def splits_in(marks: Real, places: list[int], scan: ScanInfo, states: int) -> tuple[Split, ...]:
    """`find_splits`, with what the header says of editing."""
    hinted = (
        bool(states or scan.parameters.get("EditOnPpm")) or named_sequence(scan) == "mega_press"
    )
    hadamard = min(scan.echo_times_s, default=1) >= _SHORTEST_HADAMARD_TE_S
    return find_splits(marks, np.array(places), states, hinted, hadamard)


class StateSorter:
    """Gives out suppressed transients in the order in which they come, with their edit states.

    Where nothing speaks of editing they pass at once, until one stands out from those before it.
    The first of them has then gone out as state 0; should it prove to be off, on becomes -1.
    """

    def __init__(self, scan: ScanInfo, states: int, on_first: bool) -> None:
        """`states` is the number of edit states, or 0 if that is not known."""
        self.found = False
        """True once states have been found that no counter gave."""
        self._scan, self._states, self._on_first = scan, states, on_first
        self._named = named_sequence(scan) == "mega_press"
        # Nobody watches a file arrive, and its later part may have another order.
        self._from_file = bool(states and scan.parameters.get("DefaultLayout"))
        self._meter = Meter(scan.spectrometer_mhz)
        self._marks: list[Real] = []
        self._places: list[int] = []
        self._counted: list[int] = []
        self._held: list[Transient] = []
        self._label: Labeller | None = None
        if (
            states == 1
            or is_echo_series(scan)
            or not (states or self._named or may_be_edited(scan))
        ):
            self._label = _as_counted

    def sort(self, transient: Transient, place: int) -> Iterator[Message]:
        """`place` counts the transients before this one, with any that were dropped."""
        if self._label:
            yield replace(transient, condition=self._label(transient, place))
            return
        self._marks.append(self._meter.marks(transient))
        self._places.append(place)
        self._counted.append(transient.condition)
        opening = len(self._marks) == 1 and (self._states or self._named)
        if not (self._held or opening or self._is_labelled() or self._stands_out()):
            yield transient
            return
        self._held.append(replace(transient, fid=transient.fid.copy()))
        count = len(self._held)
        full = count * transient.fid.nbytes > _MAX_HELD_BYTES
        if self._is_labelled():
            yield from self._check_order(final=count >= _PATIENCE)
        elif full or (count % _PATIENCE == 0 and not self._from_file):
            yield from self._search(final=full)

    def finish(self) -> Iterator[Message]:
        """Decide on what is still held, and look at the scan as a whole."""
        if self._held:
            yield from self._check_order(True) if self._is_labelled() else self._search(True)
        if self._label or len(self._marks) < 2:
            return
        search = partial(splits_in, np.array(self._marks), self._places, self._scan, self._states)
        if checked("edit states", search):
            yield Notice(
                "The scan has edit states that showed too late to be sorted, and they were "
                "averaged together. Process it again with the chain mega-gaba or mega-gsh.",
                Severity.FAIL,
            )
        elif self._states:
            yield Notice(
                "Neither a counter nor the data tell the edit states apart. Declare them with "
                "sort.edit_order and sort.edit_block."
            )

    def _is_labelled(self) -> bool:
        return self._counted[-1] != self._counted[0] or len(set(self._counted[-_PATIENCE:])) > 1

    def _stands_out(self) -> bool:
        """Whether the latest transient and those just before it could be of different states."""
        if len(self._marks) < 2:
            return False
        one, other = np.array(self._marks[-9:-1]), self._marks[-1][None]
        columns = (NAA, WATER) if self._states or self._named else (NAA,)
        return any(saturated(one, other, each) or saturated(other, one, each) for each in columns)

    def _check_order(self, final: bool) -> Iterator[Message]:
        """Counters tell the states apart; the data tell whether the lower count is on."""
        marks, counted = np.array(self._marks), np.array(self._counted)
        swapped = False
        if not self._on_first and self._states != 4 and set(self._counted) == {0, 1}:
            first, second = marks[counted == 0], marks[counted == 1]
            snr = level(marks, SINGLETS) / marks[:, NOISE].mean()
            if not final and snr * np.sqrt(min(len(first), len(second))) < 6:
                return
            naa_tells = saturated(first, second, NAA) or saturated(second, first, NAA)
            swapped = saturated(second, first, *((NAA,) if naa_tells else (WATER, 0.4)))
        if not swapped:
            yield from self._release(_as_counted)
            return
        shift = 2 * self._counted[0] - 1 if self._has_passed() else 0
        yield OffFirst("The data show that the edit counter has off first.", Severity.NOTE)
        yield from self._release(lambda each, _: 1 - each.condition + shift)

    def _has_passed(self) -> bool:
        return len(self._held) < len(self._marks)

    def _search(self, final: bool) -> Iterator[Message]:
        marks, places = np.array(self._marks), np.array(self._places)
        splits = splits_in(marks, self._places, self._scan, self._states)
        lacking = self._states == 4 and len(splits) < 2
        if not splits and (final or not self._states):
            yield from self._release(None)
        if not splits:
            return
        # In a scan that was not expected to be edited, a lasting change is pattern enough.
        settled = all(each.cycles >= 4 or (each.block and not self._states) for each in splits)
        if not final and (lacking or not settled):
            return
        self.found, first = True, self._counted[0] if self._has_passed() else None

        def code(marks: Real, places: np.ndarray) -> np.ndarray:
            if lacking and splits[0].block in (1, 2):  # Too little water is left to show the rest.
                return places % 4
            return 2 ** np.arange(len(splits)) @ [~each.is_on(marks, places) for each in splits]

        seen = list(dict.fromkeys(code(marks, places).tolist()))
        text = f"No counter gives the edit states; {len(seen)} were found in the data"
        if len(seen) > 2:
            labels = {each: (first or 0) + rank for rank, each in enumerate(seen)}
            yield Notice(f"{text}.", Severity.NOTE)
        else:
            labels = {each: each if first is None else first + each - seen[0] for each in (0, 1)}
            kind, order = (OffFirst, "off") if seen[0] else (Notice, "on")
            yield kind(f"{text}, with {order} first.", Severity.NOTE)
        if any(each.uncertain for each in splits):
            yield Notice(
                "The edit states follow no pattern, and single transients are too noisy to be sure "
                "of theirs. Any that were misplaced lower the edited signal."
            )
        yield from self._release(
            lambda each, place: labels.get(
                int(code(self._meter.marks(each)[None], np.array([place]))[0]), len(seen)
            )
        )

    def _release(self, label: Labeller | None) -> Iterator[Transient]:
        held, self._held, self._label = self._held, [], label
        for transient, place in zip(held, self._places[-len(held) :], strict=True):
            yield replace(transient, condition=(label or _as_counted)(transient, place))


def _as_counted(transient: Transient, place: int) -> int:
    return transient.condition

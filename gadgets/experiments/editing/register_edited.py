"""Registration of the on and the off transients of a J-difference edited scan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from gadgets.core.base import Gadget, PpmBand, Settings
from gadgets.core.messages import Message, Role, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Alignment, Refiner, Shots, centred
from gadgets.experiments.editing.targets import anchored, realigned, to_targets, worst
from gadgets.transients.messages import Aligned, Refinement
from gadgets.transients.sorting.edit_states import OffFirst

T = TypeVar("T", Transient, Tracked)

_POLISHES = 2
"""The band is cut out anew each time; after one, the offsets still depend on their start."""
_HELD_WATERS = 16
"""Enough for both states of a usual water reference; bounds the memory."""
_UNTOUCHED_WATER = 0.9
"""Water that is smaller than in the other state was hit by the editing pulse."""


class RegisterEditedSettings(Settings):
    order: Literal["on_off", "off_on"] = "on_off"
    """What edit states 0 and 1 are. Data that contradict it earn a warning, but never change it."""
    band_ppm: PpmBand = (1.9, 3.3)
    """The band in which transients are paired, and registered to their target."""
    polish: bool = True
    """Finish with the method of `register`, which also decides what is rejected. A target holds
    an eighth of the transients, and its noise costs precision; false is the method as published."""
    drop_worst: int = Field(0, ge=0, le=1024)
    """So many transients of each state, those furthest from their target, are dropped even if
    nothing is wrong with them; at most a quarter. The paper drops 5 of 128."""


class RegisterEdited(Gadget[RegisterEditedSettings]):
    """Puts on before off, and registers each state to a target of its most alike transients."""

    needs = ("registration",)

    def __init__(self, settings: RegisterEditedSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._waters: list[Aligned] = []
        self._swap = settings.order == "off_on"
        self._water_sizes: dict[int, float] = {}

    def process(self, message: Message) -> Iterable[Message]:
        """Relabel the edit states, and hold back water until its states can be compared."""
        match message:
            case Aligned(combined) if combined.transient.role is Role.WATER:
                self._waters.append(message)
                if len(self._waters) == _HELD_WATERS:
                    yield from self._untouched_waters()
            case Aligned(combined):
                yield from self._untouched_waters()
                combined = replace(combined, transient=self._on_first(combined.transient))
                yield replace(message, combined=combined)
            case OffFirst():
                self._swap = False
                yield message
            case Tracked():
                yield self._on_first(message)
            case Refinement(method, refine) if method != "none":
                name = f"targets, then {method}" if self.settings.polish else "targets"
                yield Refinement(name, partial(self._refined, refine))
            case _:
                yield message

    def finish(self) -> Iterable[Message]:
        """Send on any water that is still held back."""
        return self._untouched_waters()

    def _on_first(self, message: T) -> T:
        if self._swap and message.condition in (0, 1):
            return replace(message, condition=1 - message.condition)
        return message

    def _refined(self, polish: Refiner, shots: Shots) -> Alignment:
        shots = anchored(shots)
        found, misfit = to_targets(shots, self.settings.band_ppm)
        found = centred(found, shots.rows)
        for _ in range(_POLISHES if self.settings.polish else 0):
            found = polish(realigned(shots, found))
        dropped = worst(misfit, shots.rows, self.settings.drop_worst)
        return replace(found, rejected=found.rejected | dropped)

    def _untouched_waters(self) -> Iterator[Aligned]:
        """The references held back, without an edit state whose pulses have weakened the water."""
        waters, self._waters, sizes = self._waters, [], self._water_sizes
        for water in waters:
            state = water.combined.transient.condition
            sizes[state] = max(sizes.get(state, 0.0), float(np.linalg.norm(water.fid)))
        for water in waters:
            if sizes[water.combined.transient.condition] >= _UNTOUCHED_WATER * max(sizes.values()):
                yield water

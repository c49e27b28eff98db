"""When a live scan is taken through its completion steps ahead of its end."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from gadgets.core.foresight import Findings, using

log = logging.getLogger(__name__)

LACKING = 0.04
"""The share of the transients that may come after a look-ahead. With more, one step from its fit
is not within a tenth of an error bar of a whole fit."""
_LEAD_S = 0.2
"""About what a look-ahead takes; it starts this long before the last transient is due."""
_SHORTEST_GAP_S = 0.02
"""Readouts that come faster are from a file, and leave no idle time."""
_GAPS = 4
"""The pace is the mean of so many gaps, as a network may bunch readouts."""
_REST = 9.0
"""Where the end is unknown, we rest for this many times a look-ahead's CPU time."""

Job = Callable[[], None]


@dataclass
class _Look:
    readouts: int
    transients: int
    findings: Findings = field(default_factory=dict)
    ended_at_s: float | None = None
    cpu_s: float = 0.0


class LookAhead:
    """Counts a scan's readouts, and runs each look-ahead on a thread of its own."""

    def __init__(self, expected: int | None) -> None:
        self._expected = expected or 0
        self._readouts = self._transients = 0
        self._arrivals_s: deque[float] = deque(maxlen=_GAPS + 1)
        self._look: _Look | None = None

    def count(self, transients: int) -> None:
        """A readout has come, and with it this many transients have joined the mean."""
        self._arrivals_s.append(time.monotonic())
        self._readouts += 1
        self._transients += transients

    @property
    def is_near_end(self) -> bool:
        """Whether the header's count says that a look-ahead from now on would serve the end."""
        return 0 < self._expected - self._transients <= LACKING * self._expected

    @property
    def is_due(self) -> bool:
        """Once before the header's count is reached; beyond it, or without it, now and then."""
        look, arrivals_s = self._look, self._arrivals_s
        if LACKING * (self._transients + 1) < 1:  # One more would be too large a share.
            return False
        if (gap_s := (arrivals_s[-1] - arrivals_s[0]) / _GAPS) < _SHORTEST_GAP_S:
            return False
        if (left := self._expected - self._transients) > 0:
            return look is None and self.is_near_end and (left - 1) * gap_s < _LEAD_S
        if look is None:
            return True
        if look.ended_at_s is None or look.readouts == self._readouts:
            return False
        return time.monotonic() > look.ended_at_s + _REST * look.cpu_s

    @property
    def findings(self) -> Findings:
        """Those of the latest look-ahead, unless too many transients have come since."""
        look = self._look
        is_recent = look and self._transients - look.transients <= LACKING * self._transients
        return look.findings if look and is_recent else {}

    def start(self, job: Job) -> None:
        """Run `job` in the background, and keep what it finds."""
        self._look = look = _Look(self._readouts, self._transients)

        def run() -> None:
            try:
                with using(look.findings, ahead=True):
                    job()
            except Exception:  # The end will meet the same fault, and report it.
                log.debug("the look-ahead failed", exc_info=True)
            look.cpu_s, look.ended_at_s = time.thread_time(), time.monotonic()

        threading.Thread(target=run, name="look-ahead", daemon=True).start()

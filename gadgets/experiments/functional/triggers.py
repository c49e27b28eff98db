"""Events from the waveforms of the scanner's external inputs."""

from collections.abc import Sequence

import numpy as np

from gadgets.core.messages import Trace
from gadgets.experiments.functional.events import Event

_DAY_S = 86_400.0
"""The clock starts again at midnight."""
_MARGIN = 0.2
"""Chosen: a sample within this share of the range from either end is at that level."""
_LEAST_SETTLED = 0.95
"""Chosen: a switched line is at one of its two levels but for the edges; noise is mostly not."""
_LEAST_STEP = 8
"""Chosen, in counts: a smaller range is taken for a switch only if it is exactly 0 to 1."""


def trigger_events(
    traces: Sequence[Trace], origin_s: float, duration_s: float | None = None
) -> list[Event]:
    """An event for each time that an input was high, counted from `origin_s` on their clock.

    It lasts for `duration_s`, or else until the input falls. An input that does not switch between
    two levels gives none.
    """
    events = []
    for name in dict.fromkeys(each.name for each in traces):
        own = [each for each in traces if each.name == name]
        levels = np.concatenate([each.samples for each in own]).astype(float)
        low, step = levels.min(), np.ptp(levels)
        if step < _LEAST_STEP and (low, step) != (0, 1):
            continue
        shares = (levels - low) / step
        if np.mean(np.abs(shares - 0.5) > 0.5 - _MARGIN) < _LEAST_SETTLED:
            continue
        edges = np.flatnonzero(np.diff(shares > 0.5, prepend=False, append=False))
        firsts = np.cumsum([0, *(len(each.samples) for each in own[:-1])])
        places = np.searchsorted(firsts, edges, "right") - 1
        times_s = [
            (own[place].time_s - origin_s + _DAY_S / 2) % _DAY_S
            - _DAY_S / 2
            + int(edge - firsts[place]) * own[place].interval_s
            for edge, place in zip(edges, places, strict=True)
        ]
        spans = zip(times_s[::2], times_s[1::2], strict=True)
        events += [Event(round(a, 4), duration_s or round(b - a, 4), name) for a, b in spans]
    return sorted(events)

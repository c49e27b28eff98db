"""The range that a setting's unit allows, told by its name. It catches a value in another unit."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from gadgets.core.base import Settings

_RANGES = {
    r"(tr|repetition_time)_ms": (50, 600_000),
    r"(te\d?|tm|echo_time|mixing_time)_ms": (0.5, 10_000),
    r"t[12]_ms": (5, 20_000),
    r"(excitation|refocusing|editing|pulse|step)_ms": (0.05, 1000),
    r"ms": (-600_000, 600_000),
    r"s": (-86_400, 86_400),
    r"mhz": (1, 1500),
    r"bandwidth_hz": (10, 1e6),
    r"hz": (-1e5, 1e5),
    r"(band|segments)_ppm": (-20, 30),
    r"ppm": (-100, 100),
    r"deg": (-360, 360),
    r"percent": (-100, 1000),
    r"mm": (0, 60_000),
}
"""By the end of the name; the first that fits counts. No scanner works outside these. A positive
lower limit in ms or Hz lies above the usual values in s or kHz. Zero is left to the field."""


def unit_range(kind: type[Settings], name: str) -> tuple[float, float] | None:
    """None for a setting without a unit, and for a plug-in's, whose names may mean anything."""
    if not kind.__module__.startswith(("gadgets.", "streamer.")):
        return None
    fitting = (limits for end, limits in _RANGES.items() if re.search(f"(^|_){end}$", name))
    return next(fitting, None)


def unit_fault(settings: Settings, name: str) -> str | None:
    """Why a setting's value, or an entry of it, cannot be in its unit."""
    if limits := unit_range(type(settings), name):
        low, high = limits
        if any(each and not low <= each <= high for each in _numbers(getattr(settings, name))):
            return f"expected {low:g} to {high:g}; is it in {name.rpartition('_')[2]}?"
    return None


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, int | float):
        yield value
    elif isinstance(value, Mapping | tuple | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers(each)

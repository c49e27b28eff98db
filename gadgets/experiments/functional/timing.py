"""When each transient was acquired."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.messages import Notice

_TOLERANCE = 0.1
"""Chosen: how far the usual step of the time stamps may differ from the repetition time."""
_MILLISECOND_TICKS = 2.5
"""How much too fast a clock that ticks in ms appears when it is read as Siemens' is."""


class Timing(NamedTuple):
    """Times from the first suppressed transient, even if that one could not be used."""

    time_s: Real
    origin_s: float | None
    """The scanner's clock at time 0; None if the times do not come from it."""
    notice: Notice | None = None


def transient_times(
    stamps_s: Real,
    lost: Sequence[tuple[int, float]],
    repetition_time_s: float | None,
    spacing_s: float | None = None,
) -> Timing | None:
    """By `spacing_s`, else by the time stamps, else by the repetition time; None without any.

    `lost` has, for each unusable readout, the number of transients before it and its time stamp.
    """
    steps_s, origin_s = np.diff(stamps_s), float(min([stamps_s[0], *(at_s for _, at_s in lost)]))
    if spacing_s or not (steps_s.size and steps_s.min() > 0):
        spacing_s = spacing_s or repetition_time_s
        places = np.arange(len(stamps_s))
        places += np.searchsorted([before for before, _ in lost], places, "right")
        return Timing(spacing_s * places.astype(float), None) if spacing_s else None
    step_s = float(np.median(steps_s))
    ratio = step_s / (repetition_time_s or step_s)
    if abs(ratio / _MILLISECOND_TICKS - 1) < 0.01:
        return Timing((stamps_s - origin_s) / _MILLISECOND_TICKS, None)
    if abs(ratio - 1) < _TOLERANCE:
        return Timing(stamps_s - origin_s, origin_s)
    text = (
        f"The time stamps put the transients {step_s:.3g} s apart, but TR is "
        f"{repetition_time_s:.3g} s. The stamps are used; if they are wrong, set "
        "functional.spacing_s."
    )
    return Timing(stamps_s - origin_s, origin_s, Notice(text))

"""Header fields as people leave them: blank, deleted, mistyped, or stated twice and differently."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from gadgets.core.scan import Voxel
from gadgets.core.sequence_names import recognise
from streamer.wire.nucleus import require_protons

Say = Callable[[Notice], object]
"""Takes what a reader has to tell about a file that it does not refuse."""

_LARGEST_VOXEL_MM = 1000.0
"""NIfTI-MRS writes 10 m for a side that is not localised or not known."""
_SAME_TE_MS = 1.0
"""Some fields round the echo time to whole milliseconds."""


def unheard(notice: Notice) -> None:
    """A `Say` for callers that want the scan alone."""


def number(value: Any) -> float | None:
    """The finite number in a field, with a decimal point or comma; None for anything else."""
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if isinstance(value, str):
        value = value.strip("\0 \t\"'").replace(",", ".")
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) else None


def positive(*values: Any) -> float | None:
    """The first of these fields that holds a number above zero; headers write 0 for unset."""
    return next((found for found in map(number, values) if found and found > 0), None)


def needed(what: str, *values: Any) -> float:
    """`positive`, for a number without which there is no spectrum."""
    if (found := positive(*values)) is None:
        raise InputError(f"the header gives no {what}")
    return found


def seconds(milliseconds: float | None) -> float | None:
    """A time that may be unknown."""
    return milliseconds / 1e3 if milliseconds else None


def key_values(text: str) -> dict[str, str]:
    """The `key: value` lines of a text header, by their keys in lower case."""
    lines = (line.partition(":") for line in text.splitlines())
    return {key.strip().lower(): value.strip().strip('"') for key, colon, value in lines if colon}


def echo_times_s(stated_ms: Mapping[str, Any], say: Say) -> tuple[float, ...]:
    """The echo time of the first place that states one; a place that differs is reported."""
    known = {place: ms for place, value in stated_ms.items() if (ms := positive(value))}
    if not known:
        return ()
    (first, used), *others = known.items()
    for place, other in others:
        if abs(other - used) > _SAME_TE_MS:
            say(
                Notice(
                    f"The echo time is {used:g} ms in {first} but {other:g} ms in {place}. The "
                    "first is used; if it is wrong, set basis.te_ms and basis.trust_header=false."
                )
            )
    return (used / 1e3,)


def sequence_name(*names: Any) -> str:
    """The first of these names that tells the sequence, or else the first that is not blank."""
    given = [re.split(r"[\\/]", str(name))[-1].strip() for name in names if name]
    return next(filter(recognise, given), next(filter(None, given), ""))


def check_protons(nuclei: Iterable[Any], mhz: float, field_t: Any = None) -> None:
    """Refuse another nucleus, whether a field names it or frequency and field strength do."""
    for nucleus in (str(each or "").strip("\0 \"'<>") for each in nuclei):
        if re.fullmatch(r"\d+[A-Za-z]{1,2}|[A-Za-z]{1,2}\d+", nucleus) and (
            nucleus.upper() not in ("1H", "H1")
        ):
            raise InputError(f"is a {nucleus[:10]} scan; only 1H is supported")
    require_protons(mhz, positive(field_t) or 0.0)


def check_grid(dwell_s: float, mhz: float) -> None:
    """Refuse a dwell time or a frequency that must be mistyped, or in another unit."""
    if not 1e-6 <= dwell_s <= 0.01:
        raise InputError(f"the header gives a dwell time of {dwell_s:g} s, which no scan has")
    if not 1 <= mhz <= 1500:
        raise InputError(f"the header gives a frequency of {mhz:g} MHz, which no scanner has")


def check_one_voxel(*counts: Any) -> None:
    """Refuse a grid of voxels."""
    grid = [int(positive(count) or 1) for count in counts]
    if math.prod(grid) > 1:
        size = " x ".join(f"{count:.0f}" for count in grid)
        raise InputError(f"is spectroscopic imaging ({size} voxels); only one voxel is supported")


def numbers(values: Any, count: int) -> list[float] | None:
    """Exactly `count` numbers, or None if one is missing."""
    listed = [number(each) for each in values] if isinstance(values, Iterable) else []
    found = [each for each in listed if each is not None]
    return found if len(found) == len(listed) == count else None


def voxel_of(size_mm: Any, position_mm: Any, directions: Any) -> Voxel | None:
    """From the sides, the centre, and the six cosines of the first two sides; None if one lacks."""
    size, centre, cosines = numbers(size_mm, 3), numbers(position_mm, 3), numbers(directions, 6)
    if not (size and centre and cosines and all(0 < side < _LARGEST_VOXEL_MM for side in size)):
        return None
    if max(map(abs, centre)) > 10 * _LARGEST_VOXEL_MM or max(map(abs, cosines)) > 1.01:
        return None
    axes = np.array([cosines[:3], cosines[3:], np.cross(cosines[:3], cosines[3:])])
    if not np.allclose(lengths := np.linalg.norm(axes, axis=1, keepdims=True), 1, atol=0.05):
        return None
    read, phase, across = (tuple(row) for row in (axes / lengths).tolist())
    return Voxel(
        (size[0], size[1], size[2]), (centre[0], centre[1], centre[2]), (read, phase, across)
    )

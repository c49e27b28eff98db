"""What the higher axes of a NIfTI-MRS file mean: coils, repeats, edit states and echo steps."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from gadgets.core.errors import InputError

OUR_LAYOUT = {"DefaultLayout": 1.0}
"""The header parameter of a scan whose sequence's own counters have been sorted out already."""

COIL, EDIT, ISIS = "DIM_COIL", "DIM_EDIT", "DIM_ISIS"
_DEFAULT_TAGS = {5: COIL, 6: "DIM_DYN", 7: "DIM_INDIRECT_0"}
"""What the NIfTI-MRS standard takes a dimension without a tag for."""
_REPEATS = ("DIM_DYN", "DIM_MEAS", "DIM_PHASE_CYCLE")
"""Dimensions whose entries repeat one measurement, and may be averaged."""
_MUST_BE_CONSTANT = ("RepetitionTime", "InversionTime", "MixingTime", "ExcitationFlipAngle", "Bval")
"""Transients that differ in one of these measure different things, and must not be averaged."""


@dataclass(frozen=True)
class Axis:
    number: int
    """5, 6 or 7, as the standard counts."""
    tag: str
    size: int
    values: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Header fields that have a value for each index."""


def read_axes(shape: Sequence[int], header: Mapping[str, Any]) -> list[Axis]:
    """The axes after the time axis. Those that we cannot process are refused by name."""
    axes = []
    for number, size in enumerate(shape[4:], start=5):
        tag = str(header.get(f"dim_{number}") or _DEFAULT_TAGS[number]).upper()
        listed = header.get(f"dim_{number}_header") or {}
        values = {key: _per_index(key, entry, size) for key, entry in listed.items()}
        axes.append(Axis(number, tag, size, values))
        _check(axes[-1])
    long = [axis for axis in axes if axis.size > 1]
    if sum(axis.tag == COIL for axis in long) > 1:
        raise InputError("has two coil axes")
    if sum(conditions(axis) is not None for axis in long) > 1:
        raise InputError("has more than one axis of edit states or echo times; split it first")
    return axes


def _per_index(key: str, entry: Any, size: int) -> Sequence[Any]:
    """The standard's three forms: a list, a start and an increment, or either under `Value`."""
    if isinstance(entry, dict) and "Value" in entry:
        entry = entry["Value"]
    if isinstance(entry, dict):
        return [entry["start"] + index * entry["increment"] for index in range(size)]
    values = entry if isinstance(entry, list) else [entry] * size
    if len(values) != size:
        raise InputError(f"lists {len(values)} values of {key} for an axis of length {size}")
    return values


def _check(axis: Axis) -> None:
    if axis.size == 1:
        return
    name = f"axis {axis.number} ({axis.tag[:40]}, length {axis.size})"
    for key in _MUST_BE_CONSTANT:
        if _varies(axis, key):
            raise InputError(f"{key} changes along {name}, so its transients cannot be averaged")
    pairs = axis.tag == ISIS and axis.size == 2
    if axis.tag not in (COIL, *_REPEATS) and not pairs and conditions(axis) is None:
        raise InputError(f"{name} is none of coil, dynamic, edit state or listed echo times")


def _varies(axis: Axis, key: str) -> bool:
    values = axis.values.get(key, ())
    return any(value != values[0] for value in values)


def conditions(axis: Axis) -> list[int] | None:
    """The edit state (0 on, 1 off) or echo step of each index, if the axis steps through any.

    States that are not called on and off are numbered as they come. So is an unnamed axis of two
    or four, which is what spec2nii makes of an edit counter that it does not know.
    """
    if _varies(axis, "EchoTime"):
        return _numbered(axis.values["EchoTime"])
    unnamed = axis.tag.startswith("DIM_USER") and axis.size in (2, 4) and not axis.values
    if axis.size == 1 or not (axis.tag == EDIT or _varies(axis, "EditCondition") or unnamed):
        return None
    named = axis.values["EditCondition"] if _varies(axis, "EditCondition") else range(axis.size)
    states = on_and_off(axis) or _numbered(named)
    if max(states) + 1 not in (2, 4):
        raise InputError(f"has {max(states) + 1} edit conditions; two or four can be processed")
    return states


def on_and_off(axis: Axis) -> list[int] | None:
    """0 for on and 1 for off, if every index is called the one or the other."""
    words = [re.findall("[a-z]+", str(v).lower()) for v in axis.values.get("EditCondition", ())]
    states = [int("off" in each) for each in words if ("on" in each) != ("off" in each)]
    return states if len(states) == axis.size and set(states) == {0, 1} else None


def _numbered(values: Sequence[Any]) -> list[int]:
    distinct = list(dict.fromkeys(values))
    return [distinct.index(value) for value in values]


def header_values(key: str, axes: Sequence[Axis], header: Mapping[str, Any]) -> list[Any]:
    """The distinct values of a field, whether it is given once or for each index of an axis."""
    values = next((axis.values[key] for axis in axes if key in axis.values), [header.get(key)])
    return [value for value in dict.fromkeys(values) if value is not None]


def transient_order(axes: Sequence[Axis]) -> Iterator[tuple[tuple[int | slice, ...], int]]:
    """Each transient's index into the higher axes, with its edit state or echo step.

    Later axes run slower, as in the file, but for sub-spectra: scanners alternate those.
    """
    loops = sorted(
        (axis for axis in axes if axis.tag != COIL),
        key=lambda axis: (axis.tag == ISIS, axis.tag.startswith((EDIT, "DIM_USER")), -axis.number),
    )
    labels = {axis.number: steps for axis in loops if (steps := conditions(axis))}
    for counts in product(*(range(axis.size) for axis in loops)):
        at = {axis.number: count for axis, count in zip(loops, counts, strict=True)}
        index = tuple(at.get(axis.number, slice(None)) for axis in axes)
        yield index, sum(steps[at[number]] for number, steps in labels.items())

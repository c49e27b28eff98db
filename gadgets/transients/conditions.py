"""How edit states and echo steps make the one FID that is quantified."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gadgets.core.conditions import ON_OFF, Condition
from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Notice
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask, Rows

Mode = Literal["single", "difference", "mean", "hadamard"]


@dataclass(frozen=True)
class Plan:
    """Which rows are kept, and which of their contrasts is quantified."""

    conditions: tuple[Condition, ...]
    """Of the rows that are kept, which are the first ones."""
    contrast: str
    surplus: Mask
    """Transients of a cycle or step that was not finished."""
    notices: tuple[Notice, ...] = ()


def is_echo_series(scan: ScanInfo) -> bool:
    """Whether the header lists echo times that differ; if not, conditions are edit states."""
    return len(set(scan.echo_times_s)) > 1


def conditions_of(labels: Sequence[int], scan: ScanInfo) -> tuple[Condition, ...]:
    """What these ascending values of `Transient.condition` stand for."""
    if is_echo_series(scan):
        times_s = dict(enumerate(scan.echo_times_s))
        # A label for every echo time leaves no choice, even if the sequence counts from 1.
        steps = times_s if len(labels) == len(times_s) else labels
        return tuple(Condition(None, step, times_s.get(step)) for step in steps)
    if len(labels) > 2:
        return tuple(Condition(f"state {label}") for label in labels)
    return ON_OFF if len(labels) == 2 else (Condition(),)


def plan(mode: Mode, labels: Sequence[int], rows: Rows, scan: ScanInfo, seen: str = "") -> Plan:
    """The plan for transients in these labelled rows, or an error that says what was `seen`."""
    planners = {"single": _single, "difference": _difference, "mean": _mean, "hadamard": _hadamard}
    return planners[mode](conditions_of(labels, scan), rows, scan, seen)


def _single(found: tuple[Condition, ...], rows: Rows, scan: ScanInfo, seen: str) -> Plan:
    if len(found) == 1:
        return Plan(found, "mean", np.zeros(len(rows), bool))
    text = f"{len(found)} edit states, and only the last is quantified"
    text += "; the chains hermes and hercules combine four." if len(found) == 4 else "."
    if is_echo_series(scan):
        text = (
            f"{len(found)} echo times, and only the first is quantified; the chains "
            "te-averaged and jpress use them all."
        )
    elif found == ON_OFF:
        text = (
            "two edit states, and only edit-off is quantified; the chains mega-gaba "
            "and mega-gsh take their difference."
        )
    notice = Notice(f"The scan has {text}")
    return Plan(found, found[-1].edit or "first", np.zeros(len(rows), bool), (notice,))


def _difference(found: tuple[Condition, ...], rows: Rows, scan: ScanInfo, seen: str) -> Plan:
    counts = np.bincount(rows)
    if found != ON_OFF:
        kind = "echo time(s)" if is_echo_series(scan) else "edit state(s)"
        raise InputError(
            f"This chain needs two edit states, on and off, but the {len(rows)} transients have "
            f"{len(counts)} {kind}{seen}."
        )
    place = np.where(rows == 0, np.cumsum(rows == 0), np.cumsum(rows == 1))
    surplus = place > counts.min()
    text = (
        f"The scan ended within an edit cycle ({counts[0]} on, {counts[1]} off); "
        f"{counts.min()} whole cycles are used."
    )
    return Plan(found, "difference", surplus, (Incomplete(text),) if surplus.any() else ())


def _hadamard(found: tuple[Condition, ...], rows: Rows, scan: ScanInfo, seen: str) -> Plan:
    """Every transient stays: each state is a mean, and the fit knows the noise of each."""
    counts = np.bincount(rows)
    if is_echo_series(scan) or len(counts) not in (3, 4):
        kind = "echo time(s)" if is_echo_series(scan) else "edit state(s)"
        advice = " The chains mega-gaba and mega-gsh take two." if found == ON_OFF else ""
        raise InputError(
            f"This chain needs four edit states, but the {len(rows)} transients have "
            f"{len(counts)} {kind}{seen}.{advice}"
        )
    text = (
        f"The scan ended within an edit cycle: its states have {', '.join(map(str, counts))} "
        "transients. All of them are used."
    )
    notices = (Incomplete(text),) if len(rows) % len(counts) else ()
    return Plan(found, "mean", np.zeros(len(rows), bool), notices)


def _mean(found: tuple[Condition, ...], rows: Rows, scan: ScanInfo, seen: str) -> Plan:
    counts = np.bincount(rows)
    if len(counts) < 2 or not is_echo_series(scan):
        raise InputError(
            f"This chain needs several echo times, but the header lists "
            f"{len(set(scan.echo_times_s))} and the {len(rows)} transients have {len(counts)} "
            f"echo step(s){seen}."
        )
    # Steps that are acquired in turn all stay, each with the transients that it has.
    in_blocks = bool(np.all(np.diff(rows) >= 0))
    steps = len(counts) - int(in_blocks and len(counts) > 2 and counts[-1] < counts[:-1].min())
    notices: tuple[Notice, ...] = ()
    if steps < len(scan.echo_times_s):
        notices = (Incomplete(f"Only {steps} of {len(scan.echo_times_s)} echo steps are whole."),)
    elif counts[-1] < counts[0]:
        notices = (Incomplete("The scan ended within a round of its echo steps."),)
    return Plan(found[:steps], "mean", rows >= steps, notices)

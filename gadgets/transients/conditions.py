"""How edit states and echo steps make the one FID that is quantified."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Notice
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask, Rows

Mode = Literal["single", "difference", "mean"]


@dataclass(frozen=True)
class Plan:
    weights: Real
    """Of the rows that are kept, which are the first ones."""
    surplus: Mask
    """Transients of a cycle or step that was not finished."""
    notices: tuple[Notice, ...] = ()


def is_echo_series(scan: ScanInfo) -> bool:
    return len(set(scan.echo_times_s)) > 1


def plan(mode: Mode, rows: Rows, scan: ScanInfo, seen: str = "") -> Plan:
    """The plan for transients of these rows, or an error that says what was `seen`."""
    if mode == "difference":
        return _difference(rows, scan, seen)
    return _mean(rows, scan, seen) if mode == "mean" else _single(rows, scan)


def _single(rows: Rows, scan: ScanInfo) -> Plan:
    count = rows.max() + 1
    chosen, text = 0, None
    if count > 1 and is_echo_series(scan):
        text = (
            f"The scan has {count} echo times, and only the first is quantified; the chains "
            "te-averaged and jpress use them all."
        )
    elif count == 2:
        chosen = 1
        text = (
            "The scan has two edit states, and only edit-off is quantified; the chains mega-gaba "
            "and mega-gsh take their difference."
        )
    elif count > 2:
        chosen = count - 1
        text = f"The scan has {count} edit states, which no chain combines; the last is quantified."
    return Plan(np.eye(count)[chosen], np.zeros(len(rows), bool), (Notice(text),) if text else ())


def _difference(rows: Rows, scan: ScanInfo, seen: str) -> Plan:
    counts = np.bincount(rows)
    if len(counts) != 2 or is_echo_series(scan):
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
    return Plan(np.array([1.0, -1.0]), surplus, (Incomplete(text),) if surplus.any() else ())


def _mean(rows: Rows, scan: ScanInfo, seen: str) -> Plan:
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
    return Plan(np.full(steps, 1 / steps), rows >= steps, notices)

"""From events to the regressors of a general linear model."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gadgets.core.axes import Real
from gadgets.core.messages import Notice, Severity
from gadgets.dsp.alignment import Mask
from gadgets.experiments.functional.events import Event

_LAGS_S = np.arange(33.0)
"""The haemodynamic response is over within 32 s."""
_SAME_TIME_S = 0.01
"""Time stamps are rounded, so a transient this little ahead of an onset counts as on it."""
_LEAST_SPARE = 8
"""Chosen: with fewer transients beyond the regressors, their scatter does not tell the noise."""
_LEAST_OWN = 0.02
"""Chosen: a regressor with a smaller share of its variation to itself follows from the others."""
_LEAST_SPAN = 0.2
"""Chosen: events that end within this share of a scan were hardly meant for it."""
_MOST_TRIAL_TYPES = 32
"""Far more than a scan can resolve; more means that each trial has a name of its own."""


@dataclass(frozen=True)
class Design:
    """Regressors at the time of every transient. One without trial types has the drift alone."""

    drift: Real  # (transients, terms), the constant first
    stimulus: Real  # (transients, trial types): what the amplitudes follow
    bold: Real  # (transients, trial types): what the linewidth follows
    trial_types: tuple[str, ...] = ()
    confounded: tuple[str, ...] = ()
    """Those of `trial_types` that stand for several, so that their effect is not reported."""
    notices: tuple[Notice, ...] = field(default=(), compare=False)


def blocks_s(events: Sequence[Event], shortest_s: float = 0.0) -> Real:
    """The (start, end) of each stretch that the events cover, in order and without overlap."""
    blocks: list[list[float]] = []
    for onset_s, duration_s, _ in sorted(events):
        end_s = onset_s + max(duration_s, shortest_s)
        if blocks and onset_s <= blocks[-1][1]:
            blocks[-1][1] = max(blocks[-1][1], end_s)
        else:
            blocks.append([onset_s, end_s])
    return np.reshape(blocks, (-1, 2))


def boxcar(blocks: Real, time_s: Real) -> Real:
    """1 from the start of each block up to its end, and 0 elsewhere."""
    return (np.searchsorted(blocks.ravel(), time_s + _SAME_TIME_S, "right") % 2).astype(float)


def bold_response(blocks: Real, time_s: Real) -> Real:
    """The blocks convolved with the double gamma g6 - g16 / 6, where gk = t^(k-1) e^-t / (k-1)!.

    A long block settles at 1. If all blocks are too brief for that, the highest peak is 1.
    """
    lags_s = _LAGS_S[1:] - 0.5
    kernel = np.exp(-lags_s) * (lags_s**5 / math.factorial(5) - lags_s**15 / math.factorial(15) / 6)
    elapsed_s = np.cumsum(np.diff(blocks) * [0, 1])
    so_far_s = np.interp(time_s[:, None] - _LAGS_S, blocks.ravel(), elapsed_s)
    response = -np.diff(so_far_s) @ kernel / kernel.sum()
    return response / min(response.max(), 1) if response.max() > 0 else response


def build_design(
    events: Sequence[Event],
    time_s: Real,
    used: Mask,
    drift_order: int = 1,
    rest: Collection[str] = (),
    like_bold: bool = False,
    delay_s: float = 0.0,
) -> Design:
    """The design as far as the `used` transients determine it, with notices of the remainder.

    Trial types named in `rest` get no regressor. An event that is shorter than the time between
    two transients marks the one that follows its onset.
    """
    order = min(drift_order, max(int(used.sum()) - _LEAST_SPARE - 1, 0))
    drift = np.polynomial.legendre.legvander(2 * time_s / (time_s[-1] or 1) - 1, order)
    empty = Design(drift, drift[:, :0], drift[:, :0])
    resting = {name.lower() for name in rest}
    kinds = dict.fromkeys(each.trial_type for each in sorted(events))
    names = [name for name in kinds if name.lower() not in resting]
    if not events:
        return empty
    if fault := _fault(names, int(used.sum()), order + 1):
        return replace(empty, notices=(Notice(f"{fault}, so no change is estimated."),))
    spacing_s = float(np.median(np.diff(time_s)))
    blocks = [blocks_s([e for e in events if e.trial_type == name], spacing_s) for name in names]
    shape = bold_response if like_bold else boxcar
    stimulus = np.transpose([shape(each + delay_s, time_s) for each in blocks])
    bold = np.transpose([bold_response(each, time_s) for each in blocks])
    notices = list(_misfits(events, time_s[-1] + spacing_s))
    spelt = [name.casefold().strip(" .") for name in names]
    if alike := [name for name, key in zip(names, spelt, strict=True) if spelt.count(key) > 1]:
        notices.append(Notice(f"{_listed(alike)} are spelt alike, but count as separate types."))
    if at_rest := [name for name in kinds if name not in names]:
        notices.append(Notice(f"{_listed(at_rest)} is taken as rest.", Severity.NOTE))
    covered = np.transpose([boxcar(each + delay_s, time_s) for each in blocks])
    kept, confounded, faults = _estimable(names, covered[used], drift[used])
    trial_types = tuple(names[each] for each in kept)
    return Design(
        drift, stimulus[:, kept], bold[:, kept], trial_types, confounded, (*notices, *faults)
    )


def _fault(names: Sequence[str], transients: int, drift_terms: int) -> str:
    if not names:
        return "The design has only rest (see functional.rest)"
    if len(names) > _MOST_TRIAL_TYPES:
        return f"The design has {len(names)} trial types (limit {_MOST_TRIAL_TYPES})"
    if transients < (least := len(names) + drift_terms + _LEAST_SPARE):
        return f"The design needs at least {least} transients, but {transients} could be used"
    return ""


def _misfits(events: Sequence[Event], length_s: float) -> Iterator[Notice]:
    last_s = max(each.onset + each.duration for each in events)
    outside = sum(e.onset >= length_s or e.onset + e.duration < 0 for e in events)
    advice = "Check that they are this scan's, in seconds from its first suppressed transient."
    lengths = f"they run to {last_s:g} s, and the scan lasts {length_s:g} s"
    if outside:
        share = f"{outside} of {len(events)} lie outside it"
        yield Notice(f"The events do not fit the scan: {share}; {lengths}. {advice}")
    elif not _LEAST_SPAN * length_s <= last_s <= (1 + _LEAST_SPAN) * length_s:
        yield Notice(f"The events do not fit the scan: {lengths}. {advice}")


def _estimable(
    names: Sequence[str], covered: Real, drift: Real
) -> tuple[list[int], tuple[str, ...], list[Notice]]:
    """Independent columns, the names among them that stand for several, and why others went."""
    kept: list[int] = []
    confounded: list[str] = []
    notices = []
    # From the last to the first, so that it is the first which serves as rest if none is left.
    for column, name in reversed(list(enumerate(names))):
        values, others = covered[:, column], np.hstack([covered[:, kept], drift])
        shares = np.linalg.lstsq(others, values)[0]
        if np.ptp(values) and np.var(values - others @ shares) > _LEAST_OWN * np.var(values):
            kept.insert(0, column)
            continue
        partners = [names[k] for k, share in zip(kept, shares, strict=False) if abs(share) > 0.1]
        if not values.any():
            text = f"No usable transient falls in {name!r}, so it has no estimate."
        elif not partners:
            text = f"The design is singular: {name!r} leaves no rest to compare it with."
        elif shares[len(kept)] > 0.5 and shares[: len(kept)].max() < 0.1:
            text = (
                f"The design is singular, as it leaves no rest: {name!r} is taken as rest for "
                f"{_listed(partners)}. Choose with functional.rest."
            )
        else:
            confounded += partners
            text = (
                f"The design is singular: {name!r} cannot be told from {_listed(partners)}, so "
                "none of them has an estimate."
            )
        notices.append(Notice(text))
    return kept, tuple(dict.fromkeys(confounded)), notices


def _listed(names: Sequence[str]) -> str:
    return " and ".join(map(repr, names))

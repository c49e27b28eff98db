"""What each row of a spectrum was acquired under, and the sums of rows that have a name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Real


@dataclass(frozen=True)
class Condition:
    """What sets one row apart from the others. An ordinary scan leaves every field unset."""

    edit: str | None = None
    """The edit state: `on` or `off`, or any other name in a scheme of more states."""
    echo_step: int = 0
    """The place of the row's echo time in the header's list."""
    echo_time_s: float | None = None
    """In a series of echo times, that of the row."""
    window_s: tuple[float, float] | None = None
    """The part of the scan that the row averages, counted from the first suppressed transient."""


ON_OFF = ON, OFF = Condition("on"), Condition("off")
"""The rows of a J-difference edited scan, in the order of the MRD layout."""
FOUR_STATES = tuple(Condition(letter) for letter in "ABCD")
"""Those of HERMES and HERCULES, by Gannet's letters: GABA is edited in A and B, GSH in A and C."""


def usual_contrasts(conditions: Sequence[Condition]) -> dict[str, Real]:
    """Row weights by name: `mean`, each edit state, `difference` (on minus off) and `first`."""
    rows = len(conditions)
    contrasts: dict[str, Real] = {"mean": np.full(rows, 1 / rows)}
    for state in filter(None, dict.fromkeys(each.edit for each in conditions)):
        members = np.array([each.edit == state for each in conditions])
        contrasts[state] = members / members.sum()
    if {"on", "off"} <= contrasts.keys():
        contrasts["difference"] = contrasts["on"] - contrasts["off"]
    return contrasts | {"first": np.eye(1, rows)[0]}


def assumed_conditions(weights: Real) -> tuple[Condition, ...]:
    """For rows that come unlabelled: on and off if two are subtracted, else echo steps in turn."""
    if len(weights) == 2 and min(weights) < 0:
        return ON_OFF
    return tuple(Condition(echo_step=step) for step in range(len(weights)))

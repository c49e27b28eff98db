"""Pulse sequences as lists of steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """A pulse, the coherence order that its crushers let through, and the delay after it."""

    pulse: float
    """The flip angle in degrees."""
    order: int
    delay_s: float


@dataclass(frozen=True)
class Sequence:
    """Steps from equilibrium to the echo top."""

    name: str
    echo_time_s: float
    steps: tuple[Step, ...]


def press(te1_s: float, te2_s: float) -> Sequence:
    """90 - TE1/2 - 180 - (TE1 + TE2)/2 - 180 - TE2/2."""
    te_s = te1_s + te2_s
    steps = Step(90, -1, te1_s / 2), Step(180, 1, te_s / 2), Step(180, -1, te2_s / 2)
    return Sequence("press", te_s, steps)


def steam(te_s: float, tm_s: float) -> Sequence:
    """90 - TE/2 - 90 - TM - 90 - TE/2; zero-quantum coherence survives TM."""
    return Sequence(
        "steam", te_s, (Step(90, 1, te_s / 2), Step(90, 0, tm_s), Step(90, -1, te_s / 2))
    )


def slaser(te1_s: float, te2_s: float, te3_s: float) -> Sequence:
    """Four spin echoes in a row, of TE1, TE2/2, TE2/2 and TE3."""
    steps = (
        Step(90, -1, te1_s / 2),
        Step(180, 1, te1_s / 2 + te2_s / 4),
        Step(180, -1, te2_s / 2),
        Step(180, 1, te2_s / 4 + te3_s / 2),
        Step(180, -1, te3_s / 2),
    )
    return Sequence("slaser", te1_s + te2_s + te3_s, steps)

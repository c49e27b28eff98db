"""Pulse sequences as lists of steps. Pulses are ideal unless `Slices` says otherwise."""

from dataclasses import dataclass, field, replace

from gadgets.core.errors import InputError
from gadgets.spins.pulses import Hard, Pulse, Shaped, shaped, time_bandwidth, time_reversed
from gadgets.spins.shapes import gaussian


@dataclass(frozen=True)
class Step:
    """A pulse, the coherence order that its crushers let through, and the delay after it."""

    pulse: Pulse
    order: int
    delay_s: float
    """From this pulse's centre to the next one's, or to the echo top."""
    axis: str = ""
    """The axis of the slice gradient; none for an editing pulse."""

    def __post_init__(self) -> None:
        # Equal timings must compare equal, however they were added up.
        object.__setattr__(self, "delay_s", round(float(self.delay_s), 9))


@dataclass(frozen=True)
class Slices:
    """The pulses that localise the voxel, and how finely each axis is sampled."""

    excitation: Pulse
    refocusing: Pulse
    positions: int = 48


IDEAL = Slices(Hard(90), Hard(180))
"""Instant pulses that turn every spin alike, so that no slice need be simulated."""


@dataclass(frozen=True)
class Sequence:
    """Steps from equilibrium to the echo top. Steps on the same axis must be neighbours."""

    name: str
    steps: tuple[Step, ...]
    positions: int
    checked: bool = field(default=True, compare=False, repr=False)
    """False lets pulses overlap, which the simulation does not mind."""

    def __post_init__(self) -> None:
        if not self.checked:
            return
        heads_s = [step.pulse.head_s for step in self.steps[1:]] + [0.0]
        for number, (step, head_s) in enumerate(zip(self.steps, heads_s, strict=True), 1):
            needed_s = step.pulse.tail_s + head_s
            if not step.delay_s >= needed_s - 1e-9:
                raise InputError(
                    f"the pulses do not fit into this {self.name} timing: after pulse {number} "
                    f"they need {needed_s * 1e3:.2f} ms and have {step.delay_s * 1e3:.2f} ms"
                )

    @property
    def echo_time_s(self) -> float:
        """The time that the signal spends in the transverse plane."""
        return round(sum(step.delay_s for step in self.steps if step.order), 8)


def press(te1_s: float, te2_s: float, slices: Slices = IDEAL) -> Sequence:
    """90 - TE1/2 - 180 - (TE1 + TE2)/2 - 180 - TE2/2."""
    _refuse_adiabatic(slices.refocusing)
    steps = (
        Step(slices.excitation, -1, te1_s / 2, "x"),
        Step(slices.refocusing, 1, (te1_s + te2_s) / 2, "y"),
        Step(slices.refocusing, -1, te2_s / 2, "z"),
    )
    return Sequence("press", steps, slices.positions)


def steam(te_s: float, tm_s: float, slices: Slices = IDEAL) -> Sequence:
    """90 - TE/2 - 90 - TM - 90 - TE/2; zero-quantum coherence survives TM."""
    steps = (
        Step(slices.excitation, 1, te_s / 2, "x"),
        Step(time_reversed(slices.excitation), 0, tm_s, "y"),
        Step(slices.excitation, -1, te_s / 2, "z"),
    )
    return Sequence("steam", steps, slices.positions)


def slaser(te1_s: float, te2_s: float, te3_s: float, slices: Slices = IDEAL) -> Sequence:
    """Four spin echoes in a row, of TE1, TE2/2, TE2/2 and TE3; a pair of pulses on each axis."""
    steps = (
        Step(slices.excitation, -1, te1_s / 2, "x"),
        Step(slices.refocusing, 1, te1_s / 2 + te2_s / 4, "y"),
        Step(slices.refocusing, -1, te2_s / 2, "y"),
        Step(slices.refocusing, 1, te2_s / 4 + te3_s / 2, "z"),
        Step(slices.refocusing, -1, te3_s / 2, "z"),
    )
    return Sequence("slaser", steps, slices.positions)


def mega_press(
    te1_s: float, te2_s: float, edit_ppm: float, editing: Shaped | float, slices: Slices = IDEAL
) -> Sequence:
    """PRESS with two editing pulses TE/2 apart (Mescher et al., NMR Biomed 1998).

    `editing` is the pulse, or the bandwidth in Hz of a Gaussian one.
    The second lies midway between the last refocusing pulse and the echo, which leaves the most
    room. The crushers remove whatever transverse magnetisation an editing pulse flips.
    """
    _refuse_adiabatic(slices.refocusing)
    if not isinstance(editing, Shaped):
        editing = shaped(gaussian(), 180, time_bandwidth(gaussian(), 180) / editing)
    editing = replace(editing, carrier_ppm=edit_ppm)
    steps = (
        Step(slices.excitation, -1, te1_s / 2, "x"),
        Step(slices.refocusing, 1, te2_s / 4, "y"),
        Step(editing, 1, te1_s / 2 + te2_s / 4),
        Step(slices.refocusing, -1, te2_s / 4, "z"),
        Step(editing, -1, te2_s / 4),
    )
    return Sequence("mega_press", steps, slices.positions)


def varied(sequence: Sequence, refocusing: Pulse, te1_s: float | None = None) -> Sequence:
    """A spin echo with other refocusing pulses and, for PRESS, another TE1 within the same TE.

    They stand for pulses that are not known, so they need not fit between the others.
    """
    steps, moves_s = sequence.steps, [0.0] * len(sequence.steps)
    if te1_s:
        longer_s = te1_s - 2 * steps[0].delay_s
        shares = (2, 0, -2) if len(steps) == 3 else (2, -1, 1, -1, -1)
        moves_s = [share * longer_s / 4 for share in shares]
    steps = tuple(
        Step(refocusing if n and step.axis else step.pulse, step.order, step.delay_s + s, step.axis)
        for n, (step, s) in enumerate(zip(steps, moves_s, strict=True))
    )
    return replace(sequence, steps=steps, checked=False)


def _refuse_adiabatic(pulse: Pulse) -> None:
    if isinstance(pulse, Shaped) and pulse.adiabatic:
        raise InputError(
            f"{pulse.name}: an adiabatic pulse refocuses only in pairs, as in slaser, not in PRESS"
        )

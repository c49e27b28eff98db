"""Pulses as they are played: a shape with a duration, a strength and a frequency."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from hashlib import sha256

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.core.errors import InputError
from gadgets.spins.bloch import rotation
from gadgets.spins.shapes import Shape

SLICE_CARRIER_PPM = 2.7
"""Where slice pulses are centred. Unless the gradient is modulated, this only moves the voxel."""

MAX_DURATION_S = 0.1
"""Several times the longest editing pulses; more points to a wrong unit."""
_ADIABATIC_MARGIN = 1.25
"""Our assumption of how far above its threshold a scanner drives such a pulse."""


@dataclass(frozen=True)
class Hard:
    """An instantaneous pulse that turns every spin alike."""

    flip_deg: float
    head_s = tail_s = 0.0


@dataclass(frozen=True)
class Shaped:
    """A pulse of finite length. Make one with `shaped`."""

    name: str
    waveform: str
    """A digest of the shape, which stands for it in comparisons and cache keys."""
    shape: Shape = field(compare=False, repr=False)
    peak_hz: float
    head_s: float
    """From the start to the magnetic centre, from which a sequence's delays count."""
    tail_s: float
    bandwidth_hz: float
    """Full width at half height of the profile, at the full gradient."""
    adiabatic: bool
    carrier_ppm: float = SLICE_CARRIER_PPM
    backwards: bool = False

    @property
    def duration_s(self) -> float:
        """The whole pulse, on both sides of the instant that delays count from."""
        return self.head_s + self.tail_s

    @cached_property
    def rf_hz(self) -> Complex:
        """The complex field of each step; reversed and conjugated for a pulse played backwards."""
        rf_hz = self.peak_hz * np.array(self.shape.rf)
        return rf_hz[::-1].conj() if self.backwards else rf_hz

    @cached_property
    def gradient(self) -> Real:
        """The relative slice gradient of each step, in the order in which it is played."""
        return np.array(self.shape.gradient[:: -1 if self.backwards else 1])


Pulse = Hard | Shaped


def time_reversed(pulse: Pulse) -> Pulse:
    """The pulse that stores transverse magnetisation as cleanly as this one excites it."""
    if isinstance(pulse, Hard):
        return pulse
    return replace(pulse, head_s=pulse.tail_s, tail_s=pulse.head_s, backwards=not pulse.backwards)


def shaped(
    shape: Shape, flip_deg: float, duration_s: float, peak_hz: float | None = None
) -> Shaped:
    """The shape as a 90 or 180 degree pulse; its strength is found unless `peak_hz` gives it."""
    if not 0 < duration_s <= MAX_DURATION_S:
        raise InputError(
            f"{shape.name}: a pulse of {duration_s * 1e3:.4g} ms is beyond the limit of "
            f"{MAX_DURATION_S * 1e3:g} ms"
        )
    strength = peak_hz * duration_s if peak_hz else _calibrate(shape, flip_deg)
    width = _profile_width(shape, flip_deg, strength)
    tail = _isodelay(shape, strength, width) if flip_deg < 180 else 0.5
    return Shaped(
        name=shape.name,
        waveform=sha256(np.array([shape.rf, shape.gradient]).tobytes()).hexdigest(),
        shape=shape,
        peak_hz=_rounded(strength / duration_s),
        head_s=_rounded((1 - tail) * duration_s),
        tail_s=_rounded(tail * duration_s),
        bandwidth_hz=_rounded(width / duration_s),
        adiabatic=_is_adiabatic(shape, strength),
    )


def time_bandwidth(shape: Shape, flip_deg: float) -> float:
    """Duration times the full width at half height of the profile."""
    return _profile_width(shape, flip_deg, _calibrate(shape, flip_deg))


def _rounded(value: float) -> float:
    """Drop the last digits, which differ between machines that share a cache."""
    return float(f"{value:.9g}")


# Below, a pulse lasts one unit of time: `strength` and `offset` are in cycles per pulse.


def _play(shape: Shape, strength: Real | float, offset: Real | float) -> tuple[Complex, Complex]:
    rf, gradient = np.array(shape.rf)[:, None], np.array(shape.gradient)[:, None]
    return rotation(rf * strength, gradient * offset, 1 / rf.size)


def _inversion(shape: Shape, strength: Real) -> Real:
    return np.abs(_play(shape, strength, 0.0)[1]) ** 2


def _is_adiabatic(shape: Shape, strength: float) -> bool:
    return bool(_inversion(shape, strength * np.array([1.25, 1.5, 2.0])).min() > 0.9)


@lru_cache(maxsize=16)
def _calibrate(shape: Shape, flip_deg: float) -> float:
    """The weakest field that gives the flip on resonance, with a margin if it is adiabatic."""
    rf = np.array(shape.rf)
    area = abs(rf.mean())
    amplitude_modulated = abs((rf**2).mean()) > 0.9999 * (np.abs(rf) ** 2).mean()
    if amplitude_modulated and area > 0.002:
        return flip_deg / 360 / area
    strengths = np.geomspace(0.2, 60, 400)
    inversion = _inversion(shape, strengths)
    wanted = min(np.sin(np.radians(flip_deg) / 2) ** 2, 0.99)
    first = int(np.argmax(inversion >= wanted))
    if first == 0:
        raise InputError(f"{shape.name}: no strength makes this a {flip_deg:g} degree pulse")
    around = slice(first - 1, first + 1)
    strength = float(np.interp(wanted, inversion[around], strengths[around]))
    if flip_deg < 180:
        return strength
    if _is_adiabatic(shape, strength):
        return _ADIABATIC_MARGIN * strength
    return float(strengths[first + inversion[first : first + 20].argmax()])


@lru_cache(maxsize=16)
def _profile_width(shape: Shape, flip_deg: float, strength: float) -> float:
    offsets = np.geomspace(0.02, max(len(shape.rf) / 2, 4), 400)
    width = 0.0
    for side in (-offsets, offsets):
        a, b = _play(shape, strength, side)
        profile = np.abs(b) ** 2 if flip_deg >= 180 else 2 * np.abs(a * b)
        edge = int(np.argmax(profile < profile[0] / 2))
        if edge == 0 or profile[0] < 0.5:
            raise InputError(
                f"{shape.name}: as a {flip_deg:g} degree pulse of this strength it selects no "
                "band around its own frequency"
            )
        width += np.interp(profile[0] / 2, profile[[edge, edge - 1]], offsets[[edge, edge - 1]])
    return float(width)


def _isodelay(shape: Shape, strength: float, width: float) -> float:
    """For how much of the pulse the excited spins seem to have precessed."""
    offsets = np.linspace(-width / 4, width / 4, 65)
    a, b = _play(shape, strength, offsets)
    area = np.polyfit(offsets, np.unwrap(np.angle(a * b)), 1)[0] / (2 * np.pi)
    remaining = np.cumsum([0.0, *np.abs(shape.gradient[::-1])]) / len(shape.gradient)
    return float(np.interp(area, remaining, np.linspace(0, 1, remaining.size)))

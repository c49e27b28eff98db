"""What travels down a chain: readouts, then transients, then one spectrum."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from gadgets.core.axes import Complex, Real, ppm_axis, time_axis_s
from gadgets.core.conditions import Condition, assumed_conditions, usual_contrasts


class Role(StrEnum):
    """What a readout was acquired for."""

    NOISE = "noise"
    DUMMY = "dummy"
    FEEDBACK = "feedback"
    WATER = "water"
    SUPPRESSED = "suppressed"


@dataclass(frozen=True)
class Readout:
    """One acquisition as the scanner sent it: untrimmed, and perhaps oversampled."""

    samples: Complex  # (channels, points)
    dwell_s: float
    role: Role | None = None
    """What the flags say; None leaves it to the profile and the size of the signal."""
    counters: Mapping[str, int] = field(default_factory=dict)
    """`average`, `contrast`, `set`, `phase`, `repetition`, `segment`, `slice`, `line`,
    `partition`, `user0`-`user7`, `user_int0`-`user_int7`, `discard_pre` and `discard_post`.
    One that is absent is 0."""
    time_s: float = 0.0
    """The scanner's clock; only differences have a meaning."""
    channel_ids: tuple[int, ...] = ()
    """Which receiver element each row is; empty if unknown."""


@dataclass(frozen=True)
class Trace:
    """A stretch of one of the scanner's external inputs, such as a stimulus trigger."""

    name: str
    samples: Real  # (points,)
    time_s: float
    """Of the first sample, on the clock of the readouts."""
    interval_s: float


@dataclass(frozen=True)
class Transient:
    """A sorted and trimmed readout: noise, water or water-suppressed."""

    role: Role
    fid: Complex  # (channels, points); sample 0 is the echo top
    dwell_s: float
    index: int = 0
    """Order of arrival among the transients of this role, from 0."""
    condition: int = 0
    """The edit state (0 on, 1 off) or the echo step."""
    time_s: float = 0.0
    channel_ids: tuple[int, ...] = ()


@dataclass(frozen=True)
class Tracked:
    """The live verdict on one water-suppressed transient; completion refines the numbers."""

    index: int
    condition: int
    time_s: float
    frequency_hz: float
    """Measured offset, positive towards higher ppm."""
    phase_deg: float
    rejected: bool
    fid: Complex  # (points,), combined and aligned
    dwell_s: float


class Severity(IntEnum):
    """What a notice does to the verdict: nothing, `warn` or `fail`."""

    NOTE = 0
    WARN = 1
    FAIL = 2


@dataclass(frozen=True)
class Notice:
    """Something that the operator should know, in one plain sentence."""

    text: str
    severity: Severity = Severity.WARN


@dataclass(frozen=True)
class Incomplete(Notice):
    """A notice that the scan ended early, which marks its result as partial."""


AlertKind = Literal["shim", "suppression", "motion", "drift", "lipid", "coil", "clipping"]


@dataclass(frozen=True)
class Alert(Notice):
    """A fault of the acquisition, which the operator may still put right."""

    kind: AlertKind = field(kw_only=True)


@dataclass(frozen=True)
class Estimate:
    """Something measured from the scan. Its summary stands under `key` in `result.json`."""

    key: ClassVar[str]

    def summary(self) -> Mapping[str, Any]:
        """The numbers and words worth keeping, by default every field. NumPy and NaN may occur."""
        return asdict(self)


E = TypeVar("E", bound=Estimate)


@dataclass(frozen=True)
class Spectrum:
    """The combined and averaged scan, with everything estimated from it so far."""

    fids: Complex  # (conditions, points)
    """The mean transient of each edit state or echo step; one row for an ordinary scan."""
    weights: Real  # (conditions,)
    """The contrast that is quantified: (1, -1) for on minus off."""
    noise_variances: Real  # (conditions,)
    """Variance of a complex sample of each row, before any lineshape filter."""
    dwell_s: float
    spectrometer_mhz: float
    water: Complex | None = None  # (points,)
    """The mean water reference, on the time grid of `fids`."""
    water_noise_variance: float = 0.0
    water_echo_time_s: float | None = None
    """In a series of echo times, that of `water`."""
    water_on_scale: bool = True
    """False if `water` came through other coils or gains, so that only its shape can be used."""
    interim: bool = False
    """True for a look at a scan that is still running."""
    estimates: tuple[Estimate, ...] = ()
    conditions: tuple[Condition, ...] = ()
    """One for each row. If they are not given, see `assumed_conditions`."""
    contrasts: Mapping[str, Real] = field(default_factory=dict)
    """Row weights by name. If they are not given, see `usual_contrasts`."""

    def __post_init__(self) -> None:
        if len(self.conditions) != len(self.weights):
            object.__setattr__(self, "conditions", assumed_conditions(self.weights))
        if {len(each) for each in self.contrasts.values()} != {len(self.weights)}:
            object.__setattr__(self, "contrasts", usual_contrasts(self.conditions))

    @property
    def quantified(self) -> str | None:
        """The name of the contrast that `weights` is, if it has one."""
        named = self.contrasts.items()
        return next((name for name, each in named if np.array_equal(each, self.weights)), None)

    @property
    def unedited(self) -> Self:
        """The contrast that has every singlet: `off` if there is one, as editing may erase NAA."""
        return replace(self, weights=self.contrasts.get("off", self.weights))

    @property
    def fid(self) -> Complex:
        """The one FID that is quantified."""
        return self.weights @ self.fids

    @property
    def noise_variance(self) -> float:
        """Variance of a complex sample of `fid`, before any lineshape filter."""
        return float(self.weights**2 @ self.noise_variances)

    @property
    def time_s(self) -> Real:
        """The axis of `fid`, from the echo top."""
        return time_axis_s(self.fids.shape[-1], self.dwell_s)

    @property
    def ppm(self) -> Real:
        """The axis of `transform(fid)`."""
        return ppm_axis(self.fids.shape[-1], self.dwell_s, self.spectrometer_mhz)

    def find(self, kind: type[E]) -> E | None:
        """The latest estimate of this kind, if a gadget upstream made one."""
        return next((e for e in reversed(self.estimates) if isinstance(e, kind)), None)

    def updated(self, *estimates: Estimate, **changes: Any) -> Self:
        """A copy with more estimates and with some fields changed."""
        return replace(self, estimates=self.estimates + estimates, **changes)


Message = object
"""Anything may travel down a chain; a gadget passes on what it does not know."""

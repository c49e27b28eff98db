"""The settings that describe a sequence, and the pulses that they name."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.core.sequence_names import SequenceName
from gadgets.spins import shapes
from gadgets.spins.pulses import Hard, Pulse, Shaped, shaped, time_bandwidth
from gadgets.spins.sequences import IDEAL, Slices

DEFAULT_EDITING_BANDWIDTH_HZ = 60.0
"""A guess for a scan that states none; the result says so."""

Lobes = Annotated[
    tuple[Annotated[float, Field(ge=-100, le=100)], ...], Field(min_length=1, max_length=2)
]


class SequenceSettings(Settings):
    """What the header leaves unsaid about the sequence."""

    sequence: SequenceName | None = None
    """The sequence, if the header names none that we know. `mega_press` holds in any case."""
    te_ms: float | None = Field(None, gt=0, le=1000)
    """The echo time, if the header has none."""
    te1_ms: float | None = Field(None, gt=0, le=1000)
    """The first echo time of PRESS or semi-LASER. It stays fixed over echo steps."""
    te2_ms: float | None = Field(None, gt=0, le=1000)
    """The second echo time of PRESS; in semi-LASER, the two middle echoes together."""
    te3_ms: float | None = Field(None, gt=0, le=1000)
    """The last echo time of semi-LASER."""
    tm_ms: float | None = Field(None, gt=0, le=5000)
    """The mixing time of STEAM."""
    trust_header: bool = True
    """False lets the settings above overrule a header that is known to be wrong."""
    pulses: Literal["fitted", "expected", "ideal"] = "fitted"
    """What stands in for a refocusing pulse or a TE1 that is not given. `expected`: those of the
    header, else those usual for the scanner. `fitted`: the same, corrected by the spectrum.
    `ideal`: instant pulses."""
    excitation_pulse: Path | None = None
    """A .pta, .RF or .txt shape for the 90 degree pulses; without one, a windowed sinc."""
    excitation_ms: float | None = Field(None, ge=0.01, le=30)
    """Its duration. With neither duration nor bandwidth, excitation is ideal."""
    excitation_bandwidth_hz: float | None = Field(None, ge=200, le=1e5)
    """Its full width at half height, in place of a duration."""
    refocusing_pulse: Path | None = None
    """A shape for the 180 degree pulses; without one, SLR (semi-LASER: hyperbolic secant)."""
    refocusing_ms: float | None = Field(None, ge=0.01, le=30)
    """Its duration. With neither duration nor bandwidth, see `pulses`."""
    refocusing_bandwidth_hz: float | None = Field(None, ge=200, le=1e5)
    """Its full width at half height, in place of a duration."""
    refocusing_b1_hz: float | None = Field(None, gt=0, le=1e5)
    """Its peak field. By default 180 degrees, or 1.25 times the adiabatic threshold."""
    positions: int = Field(IDEAL.positions, ge=16, le=256)
    """Points along each axis of the voxel, for the shaped pulses that are given here."""
    editing_pulse: Path | None = None
    """A shape for the editing pulses of `mega_press`; without one, a Gaussian."""
    editing_ms: float | None = Field(None, ge=1, le=100)
    """Its duration."""
    editing_bandwidth_hz: float | None = Field(None, ge=10, le=1000)
    """Its full width at half inversion, in place of a duration; 60 Hz if neither is set."""
    edit_on_ppm: float = Field(1.9, ge=-20, le=30)
    """Where the editing pulses lie in edit state 0: 1.9 for GABA, 4.56 for GSH."""
    edit_off_ppm: float = Field(7.5, ge=-100, le=100)
    """Where they lie in edit state 1."""
    edit_states_ppm: tuple[Lobes, Lobes, Lobes, Lobes] | None = None
    """In place of those two, the one or two lobes of the pulses in each of four states. They edit
    GABA and GSH, GABA alone, GSH alone and neither, whatever the order of the scan."""

    @model_validator(mode="after")
    def _one_length_for_each_pulse(self) -> Self:
        for role in ("excitation", "refocusing", "editing"):
            lengths = [getattr(self, f"{role}_{key}") for key in ("ms", "bandwidth_hz")]
            if all(lengths):
                raise ValueError(f"give {role}_ms or {role}_bandwidth_hz, not both")
        return self

    def slices(self, sequence: SequenceName) -> Slices:
        """The localising pulses."""
        built_in = shapes.hyperbolic_secant if sequence == "slaser" else shapes.slr_refocusing
        excitation = self._pulse("excitation", 90, shapes.sinc())
        refocusing = self._pulse("refocusing", 180, built_in(), self.refocusing_b1_hz)
        return Slices(excitation, refocusing, self.positions)

    def editing(self) -> Shaped:
        """The editing pulse, which the sequence moves to each state's frequency."""
        shape = shapes.read_shape(self.editing_pulse) if self.editing_pulse else shapes.gaussian()
        bandwidth_hz = self.editing_bandwidth_hz or DEFAULT_EDITING_BANDWIDTH_HZ
        return shaped(shape, 180, _duration_s(shape, 180, self.editing_ms, bandwidth_hz))

    def _pulse(
        self, role: str, flip_deg: float, built_in: shapes.Shape, peak_hz: float | None = None
    ) -> Pulse:
        path, ms, bandwidth_hz = (
            getattr(self, f"{role}_{k}") for k in ("pulse", "ms", "bandwidth_hz")
        )
        shape = shapes.read_shape(path) if path else built_in
        if ms or bandwidth_hz:
            return shaped(shape, flip_deg, _duration_s(shape, flip_deg, ms, bandwidth_hz), peak_hz)
        if path or peak_hz:
            raise InputError(
                f"the {role} pulse has no length: set basis.{role}_ms or basis.{role}_bandwidth_hz"
            )
        return Hard(flip_deg)


def _duration_s(shape: shapes.Shape, flip_deg: float, ms: float | None, width_hz: float) -> float:
    return ms / 1e3 if ms else time_bandwidth(shape, flip_deg) / width_hz

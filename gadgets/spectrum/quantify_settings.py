"""The settings of water scaling."""

from typing import Annotated

from pydantic import AfterValidator, Field

from gadgets.brain.water_scaling import (
    WATER_CONTENT,
)
from gadgets.core.base import Settings


def _whole(parts: tuple[float, float, float]) -> tuple[float, float, float]:
    if abs(sum(parts) - 1) > 0.025:
        raise ValueError(f"grey, white and CSF must add up to 1, not {sum(parts):g}")
    return parts


Share = Annotated[float, Field(ge=0, le=1)]
Factor = Annotated[float, Field(ge=1e-3, le=1)]
RelaxationMs = Annotated[float, Field(ge=10, le=20_000)]
WaterTimes = RelaxationMs | tuple[RelaxationMs, RelaxationMs, RelaxationMs] | None
MetaboliteTimes = RelaxationMs | dict[str, RelaxationMs]
EchoTimeMs = Annotated[float, Field(ge=0.5, le=2000)]
RepetitionTimeMs = Annotated[float, Field(ge=100, le=600_000)]


class QuantifySettings(Settings):
    tissue_fractions: Annotated[tuple[Share, Share, Share], AfterValidator(_whole)] | None = None
    """Grey matter, white matter and CSF by volume. Unset: those of the `tissue` gadget, else half
    grey and half white."""
    water_content: tuple[Factor, Factor, Factor] = WATER_CONTENT
    """Visible water in grey matter, white matter and CSF, as parts of pure water (Ernst, J Magn
    Reson B 1993)."""
    water_mm: float | None = Field(None, ge=1, le=60_000)
    """The water concentration of the voxel, in place of `water_content`: 55510 in a phantom."""
    relaxation: bool = True
    """Correct for T1 and T2."""
    water_t1_ms: WaterTimes = None
    """T1 of water: one time, or three for grey matter, white matter and CSF. Unset: the table."""
    water_t2_ms: WaterTimes = None
    """T2 of water, likewise."""
    metabolite_t1_ms: MetaboliteTimes = Field(default_factory=dict)
    """T1 of all metabolites, or of some by name, as in `{NAA: 1400}`; the table has the rest."""
    metabolite_t2_ms: MetaboliteTimes = Field(default_factory=dict)
    """T2 of the metabolites, likewise. A T2 that the scan has measured comes before the table."""
    water_attenuation: Factor | None = None
    """The part of the water signal that relaxation leaves, instead of working it out (LCModel's
    ATTH2O)."""
    metabolite_attenuation: Factor | None = None
    """The same for every metabolite (LCModel's ATTMET)."""
    echo_time_ms: EchoTimeMs | None = None
    """TE, in place of the header's."""
    repetition_time_ms: RepetitionTimeMs | None = None
    """TR, in place of the header's."""
    water_echo_time_ms: EchoTimeMs | None = None
    """TE of the water reference, if it differs from the scan's."""
    water_repetition_time_ms: RepetitionTimeMs | None = None
    """TR of the water reference, if it differs from the scan's."""
    water_mixing_time_ms: float | None = Field(None, ge=0.1, le=10_000)
    """Mixing time of a STEAM water reference, if it differs from the scan's."""
    water_saturated: bool | None = None
    """Whether the water reference is in its steady state; false for one shot without dummy scans.
    Unset: it is, but for a single shot the error bar covers both."""
    correct_fluid: bool = True
    """Raise the mM if the water's decay plainly shows CSF or oedema that the fractions lack."""

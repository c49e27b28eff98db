"""What is known of a scan before its first readout."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

Vector = tuple[float, float, float]

UNKNOWN_POSITION: Vector = (math.nan, math.nan, math.nan)
"""Of a voxel whose scan gives its size alone. Zeros would put it at the isocentre."""
_READ_PARAMETERS = (
    *("DwellTime_0", "DefaultLayout", "ReferenceAmplitude", "RefocusingAmplitude"),
    *("RefocusingDuration", "RefocusingBandwidth"),
    *("Averages", "AcquisitionStartTime", "EditStates", "EditOnPpm", "AddSubtract", "Mirrored"),
)
"""Processing reads these, and they identify nobody."""


@dataclass(frozen=True)
class Voxel:
    """The excited box, in DICOM patient coordinates (x left, y posterior, z head)."""

    size_mm: Vector
    position_mm: Vector = (0.0, 0.0, 0.0)
    directions: tuple[Vector, Vector, Vector] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """Unit vectors along the three sides: read, phase and slice."""

    @property
    def placed(self) -> bool:
        """False if only the size is known."""
        return all(map(math.isfinite, self.position_mm))


@dataclass(frozen=True)
class ScanInfo:
    """The header fields that processing needs."""

    spectrometer_mhz: float
    echo_times_s: tuple[float, ...] = ()
    """One echo time, or one for each echo step."""
    repetition_time_s: float | None = None
    te1_s: float | None = None
    te2_s: float | None = None
    mixing_time_s: float | None = None
    sequence_name: str = ""
    protocol_name: str = ""
    """Only what it says of the sequence."""
    vector_size: int | None = None
    """Points of a FID without oversampling and spare samples."""
    spectral_width_hz: float | None = None
    """Bandwidth without oversampling."""
    expected_transients: int | None = None
    water_suppressed: bool | None = None
    """False for a scan that declares itself a water reference; None when the header is silent."""
    voxel: Voxel | None = None
    vendor: str = ""
    model: str = ""
    software: str = ""
    parameters: Mapping[str, float] = field(default_factory=dict)
    """The header's numeric user parameters, in the header's own units."""

    def publishable(self) -> "ScanInfo":
        """Without the parameters that we do not read, which may hold an id or a date."""
        known = {key: value for key, value in self.parameters.items() if key in _READ_PARAMETERS}
        return replace(self, parameters=known)

"""Everything that describes one test scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

HEALTHY_MM = {
    **{"NAA": 11.0, "NAAG": 1.4, "Cr": 4.0, "PCr": 3.6, "GPC": 1.1, "PCh": 0.6, "mI": 6.0},
    **{"Glu": 9.5, "Gln": 2.8, "GABA": 1.3, "GSH": 1.7, "Asp": 1.9, "Asc": 0.9, "Tau": 1.3},
    **{"sIns": 0.3, "Gly": 0.6, "Glc": 1.0, "PE": 1.4, "Lac": 0.5, "Ala": 0.3},
}
"""Round values for mixed grey and white matter, in mmol per litre of tissue."""

_GLIOMA = {"NAA": 2.6, "NAAG": 0.5, "Cr": 2.7, "PCr": 2.3, "GPC": 2.3, "PCh": 1.9, "mI": 7.2}
_NECROSIS = {"NAA": 0.8, "NAAG": 0.1, "GPC": 1.3, "PCh": 1.1, "Lac": 7.5}
DISEASES = {
    "glioma": HEALTHY_MM | _GLIOMA | {"Glu": 4.2, "Gln": 4.5, "Lac": 4.8, "Ala": 1.0},
    "necrosis": {name: 0.3 * mm for name, mm in HEALTHY_MM.items()} | _NECROSIS,
    "stroke": HEALTHY_MM | {"NAA": 5.0, "NAAG": 0.7, "Cr": 3.2, "PCr": 2.2, "Glu": 6.5, "Lac": 9.0},
    "dementia": HEALTHY_MM | {"NAA": 8.3, "mI": 8.2, "Glu": 7.8},
    "hepatic": HEALTHY_MM | {"Gln": 10.0, "mI": 2.2, "GPC": 0.7, "PCh": 0.45},
    "canavan": HEALTHY_MM | {"NAA": 18.0, "GPC": 0.6, "PCh": 0.35, "mI": 7.5},
}
"""Patterns as the textbooks draw them."""

PHANTOM_MM = {"NAA": 12.5, "Cr": 10.0, "PCh": 3.0, "mI": 7.5, "Glu": 12.5, "Lac": 5.0}
"""The usual brain-like solution, with phosphocholine for its choline."""


@dataclass(frozen=True)
class Design:
    """A sound 3 T PRESS scan of a healthy brain with ideal pulses, unless told otherwise."""

    seed: int = 0
    """Fixes the subject's scatter, the field, the coils and the noise."""

    # The sequence
    tesla: float = 2.895
    sequence: Literal["press", "steam", "slaser"] = "press"
    te_ms: float = 30.0
    te1_ms: float = 12.0
    """Of PRESS. Semi-LASER divides its TE as 8 : 11 : 9."""
    tm_ms: float = 10.0
    tr_ms: float = 2000.0
    pulse: Literal["ideal", "mao", "slr", "sinc", "goia", "hs"] = "ideal"
    """The refocusing pulse. With any but `ideal`, excitation is a real sinc pulse too."""
    refocusing_hz: float = 1150.0
    """Full width at half height of the refocusing profile."""
    points: int = 0
    """0: as many as last 512 ms."""
    bandwidth_hz: float = 0.0
    """0: 2 kHz, or 4 kHz above 4 T."""
    transients: int = 32
    water_transients: int = 4
    channels: int = 2

    # What the header tells beside frequency, TE, TR and the sequence's name
    vendor: str = ""
    tells_te1: bool = True
    tells_count: bool = False
    time_stamps: bool = True
    parameters: Mapping[str, float] = field(default_factory=dict)

    # The subject
    millimolar: Mapping[str, float] = field(default_factory=lambda: HEALTHY_MM)
    """Names are those of the product's spin systems and of `molecules.GUESTS`."""
    phantom: bool = False
    """Pure water with long relaxation times. Set `macromolecules` and `linewidth_hz` too."""
    grey: float = 0.5
    """Grey matter as a part of the tissue."""
    csf: float = 0.0
    """Fluid as a part of the voxel."""
    oedema: float = 0.0
    """The part of the tissue's water whose T2 is four times as long."""
    relaxation_scatter: float = 0.08
    """Relative SD of each T1 and T2; half as much again is common to all metabolites."""
    creatine_ch2_t2: float = 1.0
    """T2 of creatine's line at 3.9 ppm, relative to that at 3.0 ppm."""
    shift_error_ppm: float = 0.001
    """SD of the shift of each group of protons from the table's."""
    macromolecules: str = "person1"
    """One of `macromolecules.SHAPES`, or none."""
    macromolecule_size: float = 1.0
    """1 is the size seen in real scans."""

    # The magnet and the receiver
    snr: float = 80.0
    """Height that healthy NAA would have in the mean, over the SD of the real spectrum's noise."""
    linewidth_hz: float = 0.0
    """Of NAA. 0: what a good shim gives at this field."""
    eddy_rad: float = 0.4
    offset_hz: float = 1.0
    drift_hz: float = 2.0
    jitter_hz: float = 0.3
    jitter_deg: float = 2.0
    residual_water: float = 0.001
    """As a part of the unsuppressed water."""

    # Faults. Heights are in units of that of healthy NAA.
    lipid: float = 0.0
    scalp_lipid: float = 0.0
    scalp_shift_ppm: float = 0.25
    scalp_phase_deg: float = 130.0
    spurious_echo: float = 0.0
    """Its phase advances by a quarter turn in each transient."""
    spurious_ppm: float = 3.3
    alternating_sign: bool = False
    creep: float = 0.0
    """How far the voxel has slid into a glioma by the last transient, from 0 to 1."""
    dummy_scans: bool = True
    water_dummy_scans: bool = True
    water_clip: float = 1.0
    """The receiver's limit, as a part of the largest real or imaginary sample of the water."""
    water_gain: float = 1.0
    """The receiver's gain during the water reference, which scales its noise too."""
    water_mirrored: bool = False
    """The water has the other sense of rotation."""
    sidebands: tuple[tuple[float, float], ...] = ()
    """Vibrations of the gradient coil: frequency in Hz, and depth of modulation in radians."""
    sideband_decay_ms: float = 150.0

    @property
    def mhz(self) -> float:
        return round(42.577 * self.tesla, 2)

    @property
    def dwell_s(self) -> float:
        return 1 / (self.bandwidth_hz or (4000 if self.tesla > 4 else 2000))

    @property
    def samples(self) -> int:
        return self.points or round(0.512 / self.dwell_s)

"""The messages of the MRD streaming protocol. Header fields keep MRD's own names and units."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadgets.core.scan import Vector

_ZERO: Vector = (0.0, 0.0, 0.0)


class Flag(IntEnum):
    """Bit masks of `Acquisition.flags`; MRD's flag n is bit n - 1."""

    LAST_IN_AVERAGE = 1 << 5
    LAST_IN_SLICE = 1 << 7
    LAST_IN_REPETITION = 1 << 13
    NOISE = 1 << 18
    CALIBRATION = 1 << 19
    NAVIGATOR = 1 << 22
    PHASE_CORRECTION = 1 << 23
    LAST_IN_MEASUREMENT = 1 << 24
    HP_FEEDBACK = 1 << 25
    DUMMY = 1 << 26
    RT_FEEDBACK = 1 << 27
    COIL_CORRECTION = 1 << 28
    PHASE_STABILISATION_REFERENCE = 1 << 29
    PHASE_STABILISATION = 1 << 30
    ZFP = 1 << 52
    NHLBI = 1 << 53
    COMPRESSION_3 = 1 << 54
    COMPRESSION_4 = 1 << 55
    WATER = 1 << 56
    """User flag 57, which our layout gives to the water reference."""


class ImageType(IntEnum):
    MAGNITUDE = 1
    PHASE = 2
    REAL = 3
    IMAGINARY = 4
    COMPLEX = 5
    RGB = 6


@dataclass(frozen=True)
class ConfigName:
    name: str


@dataclass(frozen=True)
class ConfigText:
    text: str


@dataclass(frozen=True)
class Header:
    xml: str = field(repr=False)  # It may name a person.


@dataclass(frozen=True)
class Close:
    pass


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Query:
    text: str
    correlation_id: int = 0


@dataclass(frozen=True)
class Response:
    text: str
    correlation_id: int = 0


@dataclass(frozen=True)
class Error:
    """How an external gadget reports to its parent Gadgetron. No other peer knows it."""

    text: str


@dataclass(frozen=True)
class DependencyReply:
    meta: str


@dataclass(frozen=True)
class Dicom:
    content: bytes = field(repr=False)
    name: str = ""
    meta: str = ""


@dataclass(frozen=True, kw_only=True)
class _Labelled:
    """The header fields that an acquisition and an image have in common."""

    version: int = 1
    flags: int = 0
    measurement_uid: int = 0
    acquisition_time_stamp: int = 0
    physiology_time_stamp: tuple[int, ...] = (0,) * 3
    position: Vector = _ZERO
    patient_table_position: Vector = _ZERO
    average: int = 0
    slice: int = 0
    contrast: int = 0
    phase: int = 0
    repetition: int = 0
    set: int = 0
    user_int: tuple[int, ...] = (0,) * 8
    user_float: tuple[float, ...] = (0.0,) * 8


@dataclass(frozen=True)
class Acquisition(_Labelled):
    """One readout. Sample, channel and trajectory counts are the shapes of its arrays."""

    samples: NDArray[np.complex64]  # (channels, points), never compressed
    sample_time_us: float
    trajectory: NDArray[np.float32] | None = None  # (points, dimensions)
    scan_counter: int = 0
    available_channels: int = 0
    channel_mask: tuple[int, ...] = (0,) * 16
    discard_pre: int = 0
    discard_post: int = 0
    center_sample: int = 0
    encoding_space_ref: int = 0
    read_dir: Vector = _ZERO
    phase_dir: Vector = _ZERO
    slice_dir: Vector = _ZERO
    kspace_encode_step_1: int = 0
    kspace_encode_step_2: int = 0
    segment: int = 0
    user: tuple[int, ...] = (0,) * 8


@dataclass(frozen=True)
class Image(_Labelled):
    """A picture or a spectrum. Data type, matrix size and channels are those of `pixels`."""

    pixels: NDArray[Any]  # (channels, z, y, x)
    meta: str = ""
    """The attributes, as `streamer.wire.meta.meta_xml` writes them."""
    field_of_view: Vector = _ZERO
    read_dir: Vector = (1.0, 0.0, 0.0)
    phase_dir: Vector = (0.0, 1.0, 0.0)
    slice_dir: Vector = (0.0, 0.0, 1.0)
    image_type: int = ImageType.MAGNITUDE
    image_index: int = 1
    image_series_index: int = 0


@dataclass(frozen=True)
class Waveform:
    """A physiological trace or an external input. Only the latter is used, for its triggers."""

    samples: NDArray[np.uint32]  # (channels, points)
    version: int = 1
    flags: int = 0
    measurement_uid: int = 0
    scan_counter: int = 0
    time_stamp: int = 0
    sample_time_us: float = 0.0
    waveform_id: int = 0


WireMessage = (
    ConfigName
    | ConfigText
    | Header
    | Close
    | Text
    | Query
    | Response
    | Error
    | DependencyReply
    | Dicom
    | Acquisition
    | Image
    | Waveform
)

"""Message ids and the byte layout of MRD's fixed headers. Everything is little-endian."""

import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

CONFIG_NAME_BYTES = 1024
"""Fixed by the MRD protocol."""


class Id(IntEnum):
    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    QUERY = 6
    RESPONSE = 7
    ERROR = 8
    ACQUISITION = 1008
    DICOM = 1018
    DEPENDENCY_REPLY = 1019
    IMAGE = 1022
    WAVEFORM = 1026


PIXEL_TYPES = {
    code: np.dtype(name)
    for code, name in enumerate(("<u2", "<i2", "<u4", "<i4", "<f4", "<f8", "<c8", "<c16"), 1)
}
"""By ISMRMRD's data type codes."""


class Layout:
    """Named fields in `struct` notation. A field such as `3f` is a tuple."""

    def __init__(self, **codes: str) -> None:
        self._struct = struct.Struct("<" + "".join(codes.values()))
        self.size = self._struct.size
        self._places: dict[str, int | slice] = {}
        start = 0
        for name, code in codes.items():
            count = len(struct.unpack("<" + code, bytes(struct.calcsize("<" + code))))
            self._places[name] = start if count == 1 else slice(start, start + count)
            start += count

    def unpack(self, data: bytes | memoryview) -> dict[str, Any]:
        """Fields by name; one with several values is a tuple."""
        values = self._struct.unpack(data)
        return {name: values[place] for name, place in self._places.items()}

    def pack(self, fields: Mapping[str, Any]) -> bytes:
        """The inverse of `unpack`; every field must be given."""
        values: list[Any] = []
        for name, place in self._places.items():
            values.extend(fields[name] if isinstance(place, slice) else (fields[name],))
        return self._struct.pack(*values)


_GEOMETRY = dict.fromkeys(
    ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position"), "3f"
)
_COUNTERS = dict.fromkeys(("average", "slice", "contrast", "phase", "repetition", "set"), "H")

ACQUISITION = Layout(
    version="H",
    flags="Q",
    measurement_uid="I",
    scan_counter="I",
    acquisition_time_stamp="I",
    physiology_time_stamp="3I",
    number_of_samples="H",
    available_channels="H",
    active_channels="H",
    channel_mask="16Q",
    discard_pre="H",
    discard_post="H",
    center_sample="H",
    encoding_space_ref="H",
    trajectory_dimensions="H",
    sample_time_us="f",
    **_GEOMETRY,
    kspace_encode_step_1="H",
    kspace_encode_step_2="H",
    **_COUNTERS,
    segment="H",
    user="8H",
    user_int="8i",
    user_float="8f",
)
"""ISMRMRD's AcquisitionHeader, 340 bytes."""

IMAGE = Layout(
    version="H",
    data_type="H",
    flags="Q",
    measurement_uid="I",
    matrix_size="3H",
    field_of_view="3f",
    channels="H",
    **_GEOMETRY,
    **_COUNTERS,
    acquisition_time_stamp="I",
    physiology_time_stamp="3I",
    image_type="H",
    image_index="H",
    image_series_index="H",
    user_int="8i",
    user_float="8f",
    attribute_string_len="I",
)
"""ISMRMRD's ImageHeader, 198 bytes."""

# Unlike the other two, this header keeps the padding of its C structure.
WAVEFORM = Layout(
    version="H6x",
    flags="Q",
    measurement_uid="I",
    scan_counter="I",
    time_stamp="I",
    number_of_samples="H",
    channels="H",
    sample_time_us="f",
    waveform_id="H2x",
)

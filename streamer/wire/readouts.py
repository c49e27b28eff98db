"""Between MRD acquisitions and the readouts that gadgets know. Samples keep their sense."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role, Trace
from gadgets.core.scan import ScanInfo, Voxel
from streamer.wire.header import build_header
from streamer.wire.messages import Acquisition, Close, Flag, Header, Waveform, WireMessage

TICK_S = 2.5e-3
"""The unit of Siemens' time stamps."""
DAY_S, TICKS_A_DAY = 86_400.0, round(86_400 / TICK_S)
"""They start again at midnight."""

EXTERNAL_INPUTS = {3: "external1", 4: "external2"}
"""By MRD's waveform id; 0 to 2 are ECG, pulse and respiration."""

_FLAGS_OF_ROLE: dict[Role | None, int] = {
    Role.NOISE: Flag.NOISE,
    Role.DUMMY: Flag.DUMMY | Flag.CALIBRATION | Flag.COIL_CORRECTION,
    Role.WATER: Flag.WATER,
    Role.FEEDBACK: Flag.HP_FEEDBACK
    | Flag.RT_FEEDBACK
    | Flag.NAVIGATOR
    | Flag.PHASE_CORRECTION
    | Flag.PHASE_STABILISATION
    | Flag.PHASE_STABILISATION_REFERENCE,
}
"""The first role that matches wins."""
FLAG_OF_ROLE = _FLAGS_OF_ROLE | {Role.DUMMY: Flag.DUMMY, Role.FEEDBACK: Flag.HP_FEEDBACK}
"""The one flag that we write for a role."""

_SAME_NAME = ("average", "contrast", "set", "phase", "repetition", "segment", "slice")
"""Counters that a profile calls as ISMRMRD does."""
_FIELD_OF_COUNTER = {name: name for name in (*_SAME_NAME, "discard_pre", "discard_post")} | {
    "line": "kspace_encode_step_1",
    "partition": "kspace_encode_step_2",
}
"""A profile's name for a counter, and the acquisition's field that holds it."""
_COUNTERS_OF_FIELD = {field: [f"{field}{i}" for i in range(8)] for field in ("user", "user_int")}


def role_of(acquisition: Acquisition) -> Role | None:
    """What the flags say that an acquisition is for."""
    return next((role for role, mask in _FLAGS_OF_ROLE.items() if acquisition.flags & mask), None)


def to_readout(acquisition: Acquisition, scan: ScanInfo | None = None) -> Readout:
    """The readout in an acquisition. The header's dwell time stands in for a missing one."""
    role = role_of(acquisition)
    dwell_us = acquisition.sample_time_us or (scan.parameters.get("DwellTime_0", 0) if scan else 0)
    if not 0.01 <= dwell_us <= 1e5 and role not in (Role.DUMMY, Role.FEEDBACK):
        raise InputError(f"an acquisition has no usable dwell time: sample_time_us is {dwell_us:g}")
    counters = {name: getattr(acquisition, field) for name, field in _FIELD_OF_COUNTER.items()}
    for field, names in _COUNTERS_OF_FIELD.items():
        counters.update(zip(names, getattr(acquisition, field), strict=True))
    channel_ids = _channel_ids(acquisition.channel_mask)
    return Readout(
        acquisition.samples,
        dwell_us / 1e6,
        role,
        counters,
        acquisition.acquisition_time_stamp * TICK_S,
        channel_ids if len(channel_ids) == len(acquisition.samples) else (),
    )


def to_trace(waveform: Waveform) -> Trace | None:
    """The first channel of an external input; None for any other waveform, or an unusable one."""
    name, interval_us = EXTERNAL_INPUTS.get(waveform.waveform_id), waveform.sample_time_us
    if name is None or not waveform.samples.size or not 0 < interval_us < math.inf:
        return None
    levels = waveform.samples[0].astype(np.float32)
    return Trace(name, levels, waveform.time_stamp * TICK_S, interval_us / 1e6)


@lru_cache(maxsize=8)
def _channel_ids(mask: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(bit for bit in range(64 * len(mask)) if mask[bit // 64] >> bit % 64 & 1)


def from_readout(
    readout: Readout, voxel: Voxel | None = None, scan_counter: int = 0, last: bool = False
) -> Acquisition:
    """The acquisition that `to_readout` reads back. MRD has no flag for `Role.SUPPRESSED`."""
    fields: dict[str, Any] = {
        field: int(readout.counters.get(name, 0)) for name, field in _FIELD_OF_COUNTER.items()
    }
    for field, names in _COUNTERS_OF_FIELD.items():
        fields[field] = tuple(int(readout.counters.get(name, 0)) for name in names)
    if voxel and voxel.placed:
        fields["position"] = voxel.position_mm
        fields["read_dir"], fields["phase_dir"], fields["slice_dir"] = voxel.directions
    samples, ids = np.asarray(readout.samples, np.complex64), list(readout.channel_ids)
    if ids != sorted(ids):  # A mask can only list the elements in ascending order.
        samples = samples[np.argsort(ids)]
    mask = sum(1 << int(each) for each in set(ids))
    acquisition = Acquisition(
        samples,
        readout.dwell_s * 1e6,
        flags=int(FLAG_OF_ROLE.get(readout.role, 0)),
        scan_counter=scan_counter,
        acquisition_time_stamp=round(readout.time_s / TICK_S) % 2**32,
        available_channels=len(samples),
        channel_mask=tuple((mask >> 64 * word) % 2**64 for word in range(16)),
        **fields,
    )
    ending = Flag.LAST_IN_SLICE | Flag.LAST_IN_REPETITION | Flag.LAST_IN_MEASUREMENT
    return replace(acquisition, flags=acquisition.flags | ending) if last else acquisition


def scan_messages(scan: ScanInfo, readouts: Iterable[Readout]) -> Iterator[WireMessage]:
    """A whole scan as a scanner would send it after its config: header, acquisitions, close."""
    yield Header(build_header(scan))
    for counter, (readout, following) in enumerate(pairwise(chain(readouts, [None])), 1):
        assert readout is not None
        yield from_readout(readout, scan.voxel, counter, last=following is None)
    yield Close()

"""Read an ISMRMRD HDF5 file as the messages that a scanner would have sent."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import fields
from pathlib import Path

import h5py
import ismrmrd
import numpy as np

from gadgets.core.errors import InputError
from gadgets.parsing.text import decode_text
from streamer.wire import messages as wire
from streamer.wire.header import parse_header
from streamer.wire.layout import ACQUISITION
from streamer.wire.limits import (
    MAX_ACQUISITIONS,
    MAX_MESSAGE_BYTES,
    MAX_TEXT_BYTES,
    check_limit,
    check_scan_size,
)
from streamer.wire.readouts import EXTERNAL_INPUTS

_BLOCK = 8
"""Acquisitions read at a time: enough to hide the cost of a call, and never the whole scan."""
_MAX_WAVEFORMS = 1_000_000
"""An hour of five physiological signals, each sent fifty times a second."""
_SIZES = ("active_channels", "number_of_samples", "trajectory_dimensions")
"""`ismrmrd` allocates by these fields of a head, before it looks at the samples."""
_TEXTS: dict[str, Callable[[str], wire.WireMessage]] = {
    "config_file": wire.ConfigName,
    "config": wire.ConfigText,
    "xml": wire.Header,
    "configAdditional": wire.Text,
}
"""The datasets that hold text, in the order of the wire. Servers that save a scan keep all four."""


def group_of(source: object) -> h5py.Group:
    """The HDF5 group behind an object of `ismrmrd`, whose own header reader is too strict."""
    if not isinstance(source, ismrmrd.Dataset | ismrmrd.file.Folder):
        raise InputError(f"expected a path or an ismrmrd dataset, not {type(source).__name__}")
    with suppress(LookupError):
        if group := source._dataset if isinstance(source, ismrmrd.Dataset) else source._contents:
            return group
    raise InputError("the ismrmrd dataset is closed, or its file has no group of that name")


def read_hdf5(path: Path, opened: h5py.Group | None = None) -> Iterator[wire.WireMessage]:
    """Config, header, acquisitions and close, from whichever group holds the scan.

    If the caller has `opened` a group of the file, only that is searched, and it stays open.
    """
    try:
        with nullcontext(opened) if opened else h5py.File(path, "r", locking=False) as root:
            group = _scan_group(root)
            yield from (kind(_text(group[name])) for name, kind in _TEXTS.items() if name in group)
            acquisitions = _bounded(group["data"], MAX_ACQUISITIONS, "acquisitions in a scan")
            for start in range(0, len(acquisitions), _BLOCK):
                if start + _BLOCK >= len(acquisitions):  # The chain runs, and has not yet ended.
                    yield from _triggers(group)
                yield from map(_acquisition, acquisitions[start : start + _BLOCK])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the HDF5 file is truncated or damaged ({error})") from None
    yield wire.Close()


def _scan_group(root: h5py.Group) -> h5py.Group:
    names = ["."]
    root.visit(names.append)
    groups = [root[name] for name in names if _holds_acquisitions(root[name])]
    if not groups:
        raise InputError("holds no ISMRMRD acquisitions")
    # Converters store a scan's noise and coil adjustments in groups beside it.
    scans = groups if len(groups) == 1 else [group for group in groups if _is_spectroscopy(group)]
    if len(scans) != 1:
        listed = ", ".join(group.name for group in groups)
        raise InputError(f"holds {len(scans)} spectroscopy scans, not one (its groups: {listed})")
    if "xml" not in scans[0]:
        raise InputError("holds no ISMRMRD header")
    return scans[0]


def _holds_acquisitions(node: h5py.HLObject) -> bool:
    data = node.get("data") if isinstance(node, h5py.Group) else None
    return isinstance(data, h5py.Dataset) and "traj" in (data.dtype.names or ())


def _is_spectroscopy(group: h5py.Group) -> bool:
    try:
        parse_header(_text(group["xml"]))
        heads = _bounded(group["data"], MAX_ACQUISITIONS, "acquisitions")["head"]
    except (InputError, KeyError):
        return False
    signal = heads[heads["flags"] & int(wire.Flag.NOISE) == 0]
    return len(np.unique(signal["idx"]["kspace_encode_step_1"])) == 1


def _triggers(group: h5py.Group) -> Iterator[wire.Waveform]:
    if "waveforms" not in group:
        return
    for head, data in _bounded(group["waveforms"], _MAX_WAVEFORMS, "waveforms")[()]:
        if head["waveform_id"] in EXTERNAL_INPUTS and data.size:
            names = ("time_stamp", "sample_time_us", "waveform_id")
            values = {name: head[name].item() for name in names}
            yield wire.Waveform(data.reshape(head["channels"], -1), **values)


def _bounded(dataset: h5py.Dataset, most: int, what: str) -> h5py.Dataset:
    """Unwritten or compressed entries take no room in the file, so it can claim any size."""
    chunk_bytes = math.prod(dataset.chunks or (1,)) * dataset.dtype.itemsize
    check_limit(chunk_bytes, MAX_MESSAGE_BYTES, "bytes in one HDF5 chunk")
    check_limit(dataset.size, most, what)
    return dataset


def _text(dataset: h5py.Dataset) -> str:
    check_limit(_bounded(dataset, MAX_TEXT_BYTES, "texts").nbytes, MAX_TEXT_BYTES, "bytes of text")
    return decode_text(bytes(np.ravel(dataset[()])[0])).rstrip("\0")


def _acquisition(record: np.void) -> wire.Acquisition:
    channels, points, dimensions = (int(record["head"][name]) for name in _SIZES)
    check_scan_size(1, channels, points)
    check_limit(4 * dimensions * points, MAX_MESSAGE_BYTES, "bytes of trajectory")
    theirs = ismrmrd.file.Acquisitions.from_numpy(record)
    head = ACQUISITION.unpack(bytes(theirs.getHead()))
    values = {
        field.name: head[field.name] for field in fields(wire.Acquisition) if field.name in head
    }
    trajectory = theirs.traj if theirs.trajectory_dimensions else None
    return wire.Acquisition(theirs.data, trajectory=trajectory, **values)

"""Read an ISMRMRD HDF5 file as the messages that a scanner would have sent."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np

from gadgets.core.errors import InputError
from gadgets.parsing.text import decode_text
from streamer.wire.header import parse_header
from streamer.wire.messages import (
    Acquisition,
    Close,
    ConfigName,
    ConfigText,
    Flag,
    Header,
    Text,
    WireMessage,
)

_BLOCK = 8
"""Acquisitions read at a time: enough to hide the cost of a call, and never the whole scan."""
_FIELDS = {field.name for field in fields(Acquisition)}
_TEXTS: dict[str, Callable[[str], WireMessage]] = {
    "config_file": ConfigName,
    "config": ConfigText,
    "xml": Header,
    "configAdditional": Text,
}
"""The datasets that hold text, in the order of the wire. Servers that save a scan keep all four."""


def read_hdf5(path: Path) -> Iterator[WireMessage]:
    """Config, header, acquisitions and close, from whichever group holds the scan."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            group = _scan_group(file)
            yield from (kind(_text(group[name])) for name, kind in _TEXTS.items() if name in group)
            for start in range(0, len(group["data"]), _BLOCK):
                yield from map(_acquisition, group["data"][start : start + _BLOCK])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the HDF5 file is truncated or damaged ({error})") from None
    yield Close()


def _scan_group(file: h5py.File) -> h5py.Group:
    names = ["/"]
    file.visit(names.append)
    groups = [file[name] for name in names if _holds_acquisitions(file[name])]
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
    except (InputError, KeyError):
        return False
    heads = group["data"]["head"]
    signal = heads[heads["flags"] & int(Flag.NOISE) == 0]
    return len(np.unique(signal["idx"]["kspace_encode_step_1"])) == 1


def _text(dataset: h5py.Dataset) -> str:
    return decode_text(bytes(np.ravel(dataset[()])[0])).rstrip("\0")


def _acquisition(record: np.void) -> Acquisition:
    head = record["head"]
    values = {
        name: tuple(part[name].tolist()) if part[name].ndim else part[name].item()
        for part in (head, head["idx"])
        for name in _FIELDS.intersection(part.dtype.names)
    }
    points = int(head["number_of_samples"])
    if dimensions := int(head["trajectory_dimensions"]):
        values["trajectory"] = record["traj"].reshape(points, dimensions)
    samples = np.asarray(record["data"], np.float32).view(np.complex64)
    return Acquisition(samples.reshape(int(head["active_channels"]), points), **values)  # type: ignore[arg-type]

"""A scan on disk, in any format, as the messages that a scanner would have sent."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Readout, Role
from gadgets.core.scan import ScanInfo
from streamer.sources.bids import sidecar
from streamer.sources.fields import Say, unheard
from streamer.sources.formats import Format, identify
from streamer.sources.series import Part, joined
from streamer.sources.survey import surveyed
from streamer.wire.decoder import read_messages
from streamer.wire.geometry import with_geometry
from streamer.wire.header import parse_header
from streamer.wire.messages import Acquisition, Header, WireMessage
from streamer.wire.readouts import TICK_S, TICKS_A_DAY, role_of, scan_messages

if TYPE_CHECKING:
    import ismrmrd

Source: TypeAlias = "str | PathLike[str] | ismrmrd.Dataset | ismrmrd.file.Folder"
"""A file, or what `ismrmrd` has opened: a dataset, a whole file or one of its containers."""
_LONGEST_PAUSE_S = 60.0
"""A longer gap between time stamps is a pause or a wrong stamp, and is not waited for."""


@dataclass(frozen=True)
class Recording:
    """An opened file, read as far as its first readout of signal."""

    path: Path
    format: Format
    messages: Iterator[WireMessage]
    """All of them, from the first. A fault in the file is raised when its place is reached."""
    opening: tuple[WireMessage, ...]
    """Those that were read on opening, among them the config."""
    scan: ScanInfo | None
    first: Acquisition | None
    """The first acquisition that is not noise, and so has the voxel's geometry."""
    notices: tuple[Notice, ...] = ()
    """What the reader found amiss in the file."""

    @property
    def stream(self) -> Path | None:
        """The file, if it is an MRD stream: only those have a server's sidecars beside them."""
        return self.path if self.format is Format.STREAM else None


def open_recording(source: Source, more: Sequence[Path] = ()) -> Recording:
    """Open a scan of any format, with its sidecars and any `more` files that it consists of."""
    notices: list[Notice] = []
    if isinstance(source, str | PathLike):
        kind = identify(path := Path(source))
        rest = _messages(path, kind, more, notices.append)
    else:
        from streamer.sources.hdf5 import group_of, read_hdf5

        group = group_of(source)
        kind, path = Format.HDF5, Path(group.file.filename)
        rest = read_hdf5(path, group)
    seen: list[WireMessage] = []
    scan = first = None
    try:
        for message in rest:
            seen.append(message)
            if isinstance(message, Header):
                scan = parse_header(message.xml)
            elif isinstance(message, Acquisition) and role_of(message) is not Role.NOISE:
                scan, first = scan and with_geometry(scan, message), message
                break
    except InputError as error:
        rest = _failing(error)
    said = tuple(dict.fromkeys(notices))
    return Recording(path, kind, chain(seen, rest), tuple(seen), scan, first, said)


def _failing(error: InputError) -> Iterator[WireMessage]:
    yield from ()
    raise error


def _messages(path: Path, kind: Format, more: Sequence[Path], say: Say) -> Iterator[WireMessage]:
    """Only the library that the format needs is imported."""
    match kind:
        case Format.STREAM:
            return _stream(path)
        case Format.HDF5:
            from streamer.sources.hdf5 import read_hdf5

            return read_hdf5(path)
        case _:
            return scan_messages(*surveyed(*read_files([path, *more], kind, say)))


def read_files(
    files: Sequence[Path], kind: Format, say: Say = unheard
) -> tuple[ScanInfo, Iterator[Readout]]:
    """The one scan in these files, which have any one format but MRD's."""
    if len(files) == 1 and kind is Format.NIFTI:
        from streamer.sources.nifti import read_nifti

        return read_nifti(files[0], sidecar(files[0]), say)
    from streamer.sources.vendor import naming, read_part, read_vendor

    if len(files) == 1:
        return read_vendor(files[0], kind, say)
    if kind in (Format.NIFTI, Format.TWIX) or any(file.is_dir() for file in files):
        wholes = (read_files([file], kind, say) for file in files)
        parts = [Part(scan, list(readouts)) for scan, readouts in wholes]
    else:
        parts = [read_part(file, kind, say) for file in files]
    with naming(files[0]):
        return joined(parts, say)


def _stream(path: Path) -> Iterator[WireMessage]:
    with path.open("rb") as file:
        try:
            yield from read_messages(file)
        except InputError as error:
            raise type(error)(f"{path.name}: {error}") from None


def paced(messages: Iterable[WireMessage]) -> Iterator[WireMessage]:
    """The messages at the pace of the scan: by their time stamps or, failing those, by TR."""
    repetition_time_s = 0.0
    previous = None
    due = time.monotonic()
    for message in messages:
        if isinstance(message, Header):
            repetition_time_s = parse_header(message.xml).repetition_time_s or 0.0
        if isinstance(message, Acquisition):
            if previous is None:
                due = time.monotonic()
            else:
                due += _gap_s(previous, message, repetition_time_s)
            time.sleep(max(0.0, due - time.monotonic()))
            previous = message
        yield message


def _gap_s(previous: Acquisition, current: Acquisition, repetition_time_s: float) -> float:
    # The scanner's clock starts again at midnight.
    ticks = (current.acquisition_time_stamp - previous.acquisition_time_stamp) % TICKS_A_DAY
    if 0 < ticks * TICK_S <= _LONGEST_PAUSE_S:
        return ticks * TICK_S
    return 0.0 if role_of(current) in (Role.NOISE, Role.FEEDBACK) else repetition_time_s

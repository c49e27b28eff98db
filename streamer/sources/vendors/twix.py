"""Siemens raw data, as the readouts that the scanner would have streamed.

Array readers sort the samples by counter and forget their order and their headers, which the
sequence profiles need. So the file is walked here, one readout at a time.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Readout, Role
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import named_sequence
from gadgets.transients.sorting.profiles import DEFAULT_PROFILE, choose_profile, impersonal
from streamer.sources.fields import Say, check_grid, check_protons, needed, positive, sequence_name
from streamer.sources.vendors.siemens import Protocol
from streamer.wire.limits import MAX_ACQUISITIONS, MAX_CHANNELS, MAX_POINTS, check_limit
from streamer.wire.readouts import TICK_S

_MAX_HEADER_BYTES = 32 << 20
"""The largest headers, of XA, have about 1 MB."""
_COUNTERS = (
    *("line", "average", "slice", "partition", "contrast", "phase", "repetition", "set", "segment"),
    *("user0", "user1", "user2", "user3", "user4", "discard_pre", "discard_post"),
)
"""Siemens' loop counters and cut-offs in their order, under the names that MRD gives them."""
_END, _SYNC, _REFLECTED, _NOISE = 1 << 0, 1 << 5, 1 << 24, 1 << 25
_FEEDBACK = 1 << 1 | 1 << 2 | 1 << 14 | 1 << 15 | 1 << 21
"""Real-time and online feedback, phase stabilisation with its reference, and phase correction."""


class _Layout(NamedTuple):
    """Sizes and offsets of the readout header, in bytes."""

    readout: int
    channel: int
    flags: int
    ice: int
    free: int


_VB = _Layout(readout=0, channel=128, flags=20, ice=80, free=88)
_VD = _Layout(readout=192, channel=32, flags=40, ice=128, free=176)
"""Also that of VE and XA."""


class _Entry(NamedTuple):
    start: int
    flags: int
    shape: tuple[int, int]
    counters: dict[str, int]
    time_s: float


def read_twix(file: BinaryIO, say: Say) -> tuple[ScanInfo, Iterator[Readout]]:
    """The last measurement of a file; adjustment scans come before it."""
    size = file.seek(0, io.SEEK_END)
    first, count = struct.unpack("<II", _exactly(file, 0, 8))
    layout, start = _VB, 0
    if first == 0 and 1 <= count <= 64:
        layout, (start,) = _VD, struct.unpack("<Q", _exactly(file, 16 + 152 * (count - 1), 8))
    (length,) = struct.unpack("<I", _exactly(file, min(start, size), 4))
    check_limit(length, _MAX_HEADER_BYTES, "bytes in the twix header")
    header = _exactly(file, start, length)
    protocol = Protocol.within(header)
    scan = _scan_info(header, protocol, say)
    dwell_s = needed("dwell time (alDwellTime)", protocol.number("sRXSPEC.alDwellTime[0]")) / 1e9
    check_grid(dwell_s, scan.spectrometer_mhz)
    entries, whole = _walk(file, start + length, size, layout)
    if not entries:
        raise InputError("is truncated before its first readout")
    if not whole:
        say(Incomplete(f"The twix file is truncated after {len(entries)} readouts."))
    if any(entry.counters["contrast"] for entry in entries):
        scan = _with_echo_series(scan, protocol)
    if choose_profile("auto", scan)[0] == DEFAULT_PROFILE:
        for entry in entries:  # Most sequences of other sites are derived from the product's.
            if entry.counters["user_int4"] < entry.shape[1] // 8:
                entry.counters["discard_pre"] = (
                    entry.counters["discard_pre"] or entry.counters["user_int4"]
                )
    return scan, (_readout(file, entry, layout, dwell_s) for entry in entries)


def _exactly(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    if len(found := file.read(count)) < count:
        raise InputError("is truncated within its twix header")
    return found


def _value(header: bytes, *names: str) -> str:
    """The first word or string that the header's XProtocol part has under one of these names."""
    for name in names:
        pattern = rf'\."{name}">\s*\{{\s*(?:<Precision>\s*\d+\s+)?("[^"\n]{{1,200}}"|[\d.]+)'
        if match := re.search(pattern.encode(), header):
            return match[1].decode("latin-1").strip('"')
    return ""


def _scan_info(header: bytes, protocol: Protocol, say: Say) -> ScanInfo:
    protocol.check_kind()
    nucleus = "sTXSPEC.asNucleusInfo[0]"
    hz = protocol.number(f"{nucleus}.lFrequency"), _value(header, "lFrequency", "Frequency")
    mhz = needed("frequency (lFrequency)", *hz) / 1e6
    nuclei = protocol.text(f"{nucleus}.tNucleus"), _value(header, "ResonantNucleus")
    check_protons(nuclei, mhz, _value(header, "flMagneticFieldStrength"))
    program = sequence_name(
        protocol.text("tSequenceFileName") or _value(header, "tSequenceFileName")
    )
    scan = ScanInfo(
        mhz,
        repetition_time_s=positive(protocol.number("alTR[0]"), _value(header, "alTR", "TR_Time")),
        sequence_name=program,
        protocol_name=impersonal(protocol.text("tProtocolName") or _value(header, "tProtocolName")),
        vector_size=int(min(positive(protocol.number("sSpecPara.lVectorSize")) or 0, 2**15))
        or None,
        vendor="Siemens",
        model=_value(header, "ManufacturersModelName"),
        software=_value(header, "SoftwareVersions")
        or protocol.text("sProtConsistencyInfo.tBaselineString"),
        parameters={"EditOrderUnknown": 1},
    )
    if scan.repetition_time_s:
        scan = replace(scan, repetition_time_s=scan.repetition_time_s / 1e6)
    if choose_profile("auto", scan)[0] == DEFAULT_PROFILE:
        scan = replace(
            scan, sequence_name=sequence_name(program, _value(header, "tSequenceString"))
        )
    stated_us = None if protocol.number("alTE[0]") else positive(_value(header, "alTE"))
    return protocol.completed(scan, stated_us and stated_us / 1e3, say)


def _with_echo_series(scan: ScanInfo, protocol: Protocol) -> ScanInfo:
    """Editing sequences count their states as contrasts too, and leave the later slots stale."""
    slots = range(int(min(max(protocol.number("lContrasts"), 0), 128)))
    times_s = tuple(protocol.number(f"alTE[{slot}]") / 1e6 for slot in slots)
    rising = len(times_s) > 1 and times_s[0] > 0 and np.all(np.diff(times_s) > 0)
    series = rising and named_sequence(scan) != "mega_press"
    return replace(scan, echo_times_s=times_s) if series else scan


def _walk(file: BinaryIO, start: int, size: int, layout: _Layout) -> tuple[list[_Entry], bool]:
    """Where each whole readout lies, and whether the mark that ends a measurement followed."""
    entries: list[_Entry] = []
    head_bytes = layout.readout or layout.channel
    while start + head_bytes <= size:
        head = _exactly(file, start, head_bytes)
        length, _, _, ticks = struct.unpack_from("<4I", head)
        flags, points, channels, *counts = struct.unpack_from("<Q18H", head, layout.flags)
        length %= 1 << 25  # The other bits are flags of the transfer.
        if flags & _END:
            return entries, True
        if not flags & _SYNC:
            check_limit(channels, MAX_CHANNELS, "channels in a readout")
            check_limit(points, MAX_POINTS, "points in a readout")
            check_limit(len(entries) + 1, MAX_ACQUISITIONS, "readouts in a scan")
            length = layout.readout + channels * (layout.channel + 8 * points)
            if not points * channels or start + length > size:
                break
            counters = dict(zip(_COUNTERS, counts, strict=True))
            # As siemens_to_ismrmrd has them: on VB, the free parameters follow ICE's four.
            ice = struct.unpack_from("<7H", head, layout.ice)
            counters |= {f"user_int{place}": value for place, value in enumerate(ice)}
            counters["user_int4"] = ice[4] or struct.unpack_from("<H", head, layout.free)[0]
            entries.append(_Entry(start, flags, (channels, points), counters, ticks * TICK_S))
        if length < head_bytes:
            break
        start += length
    return entries, False


def _readout(file: BinaryIO, entry: _Entry, layout: _Layout, dwell_s: float) -> Readout:
    channels, points = entry.shape
    content = _exactly(file, entry.start + layout.readout, channels * (layout.channel + 8 * points))
    samples = np.frombuffer(content, "<c8").reshape(channels, -1)[:, -points:]
    role = (
        Role.NOISE if entry.flags & _NOISE else Role.FEEDBACK if entry.flags & _FEEDBACK else None
    )
    samples = samples[:, ::-1] if entry.flags & _REFLECTED else samples
    return Readout(samples.copy(), dwell_s, role, entry.counters, entry.time_s)

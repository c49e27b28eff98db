"""The text files of other fitting programs: LCModel's RAW and jMRUI's."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.errors import InputError
from gadgets.core.messages import Readout
from gadgets.core.scan import ScanInfo
from gadgets.parsing.namelist import Namelist, parse_namelists
from gadgets.transients.sorting.profiles import impersonal
from streamer.sources.fields import (
    Say,
    check_protons,
    echo_times_s,
    key_values,
    needed,
    number,
    positive,
)
from streamer.sources.nifti_axes import OUR_LAYOUT
from streamer.sources.series import Part

_SIGNAL = re.compile(r"^[ \t]*Signal (?:number: )?\d+ out of.*$", re.MULTILINE)


def read_raw(text: str, name: str, controls: Iterable[str], say: Say) -> Part:
    """An LCModel RAW or H2O file. What it lacks comes from the control file that names it."""
    groups = list(parse_namelists(text, "the file"))
    data = next((group for group in reversed(groups) if group.name == "NMID"), None)
    if data is None:
        raise InputError("has no $NMID group")
    control = _control(controls, name)
    sources = [*groups, *([control] if control else [])]

    def stated(*keys: str) -> list[float | None]:
        return [
            number(group.text(key).upper().replace("D", "E")) for group in sources for key in keys
        ]

    where = "in $SEQPAR or in a control file beside it"
    mhz = needed(f"frequency (HZPPPM) {where}", *stated("HZPPPM"))
    dwell_s = needed(f"dwell time (DELTAT) {where}", *stated("DELTAT", "DWELLTIME", "BADELT"))
    samples = groups[-1].samples()
    points = max(int(positive(*stated("NUNFIL", "NUMBEROFPOINTS")) or len(samples)), 1)
    if len(samples) < points or len(samples) % points:
        raise InputError(f"is truncated: {len(samples)} points for FIDs of {points}")
    # LCModel turns the other way, unless told that the data do; it scales by TRAMP / VOLUME.
    if not data.text("BRUKER").upper().lstrip(".").startswith("T"):
        samples = samples.conj()
    samples = samples * (positive(data.text("TRAMP")) or 1) / (positive(data.text("VOLUME")) or 1)
    echo_ms = {"the RAW file": positive(*(group.text("ECHOT") for group in groups))}
    echo_ms["the control file"] = positive(control.text("ECHOT")) if control else None
    sequence = impersonal(" ".join(group.text("SEQ") for group in groups))
    scan = ScanInfo(mhz, echo_times_s(echo_ms, say), protocol_name=sequence)
    return _part(scan, samples.reshape(-1, points), dwell_s, {})


def _control(texts: Iterable[str], name: str) -> Namelist | None:
    """The control file that names this file, or else the only one."""
    groups = [each for text in texts for each in parse_namelists(text, "the control file")]
    groups = [group for group in groups if group.name == "LCMODL"]
    for group in groups:
        if name in (PureWindowsPath(group.text(key)).name for key in ("FILRAW", "FILH2O")):
            return group
    return groups[0] if len(groups) == 1 else None


def read_jmrui(text: str, say: Say) -> Part:
    """A jMRUI text file, each of whose signals is a transient. It states no echo time."""
    header, *signals = _SIGNAL.split(text)
    if not signals:
        header, _, table = text.partition("fft(imag)")
        signals = [table]
    get = key_values(header).get
    frequency = needed("frequency (TransmitterFrequency)", get("transmitterfrequency"))
    mhz = frequency / 1e6 if frequency > 1e5 else frequency
    check_protons([get("typeofnucleus")], mhz, get("magneticfield"))
    dwell_s = needed("dwell time (SamplingInterval)", get("samplinginterval")) / 1e3
    fids = [_columns(signal) for signal in signals]
    points = int(positive(get("pointsindataset")) or len(fids[0]))
    count = int(positive(get("datasetsinfile")) or len(fids))
    if not points or len(fids) < count or any(len(fid) != points for fid in fids):
        held = sum(map(len, fids))
        raise InputError(f"is truncated: {held} points for {count} FID(s) of {points}")
    start = {"AcquisitionStartTime": start_ms} if (start_ms := number(get("begintime"))) else {}
    return _part(ScanInfo(mhz), np.array(fids), dwell_s, start)


def _columns(table: str) -> Complex:
    """The first two columns are the FID; two more may hold its spectrum."""
    rows = [line.split()[:2] for line in table.replace(",", ".").splitlines() if line.strip()]
    try:
        return np.array(rows, float).reshape(len(rows), 2).view(complex).ravel()
    except ValueError:
        raise InputError("has a line among its samples that is not two or four numbers") from None


def _part(scan: ScanInfo, fids: Complex, dwell_s: float, parameters: dict[str, float]) -> Part:
    grid = replace(scan, vector_size=fids.shape[1], spectral_width_hz=1 / dwell_s)
    whole = replace(grid, parameters=OUR_LAYOUT | parameters)
    return Part(whole, [Readout(fid[None], dwell_s) for fid in fids])

"""Philips SDAT with its SPAR."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.errors import InputError
from gadgets.core.messages import Readout
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.parsing.text import decode_text
from gadgets.transients.sorting.profiles import impersonal
from streamer.sources.fields import (
    Say,
    check_one_voxel,
    check_protons,
    echo_times_s,
    key_values,
    needed,
    numbers,
    positive,
    seconds,
    voxel_of,
)
from streamer.sources.nifti_axes import OUR_LAYOUT
from streamer.sources.series import Part

_AXES = ("lr", "ap", "cc")


def beside(path: Path, suffix: str) -> Path:
    """The file of the same name with this ending, in any letter case."""
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    if (name := path.stem.lower() + suffix.lower()) not in files:
        raise InputError(f"needs {path.stem}{suffix} beside it")
    return files[name]


def read_sdat(samples: bytes, spar: bytes, say: Say) -> Part:
    """The scan in the bytes of the two files. Rows of zeros pad a reference, and are left out."""
    fields = key_values(decode_text(spar))
    scan = spar_scan(fields, say)
    assert scan.vector_size and scan.spectral_width_hz
    points, held = scan.vector_size, len(samples) // (8 * scan.vector_size)
    rows = int(positive(fields.get("rows"), fields.get("spec_num_row")) or held)
    if held < rows or not held:
        raise InputError(f"is truncated: {len(samples) // 8} of {max(rows, 1) * points} points")
    if held > rows:
        raise InputError(f"holds {held} rows of {points} points, though its SPAR gives {rows}")
    fids = _from_vax(samples[: 8 * rows * points]).reshape(rows, 1, points)
    kept = [fid for fid in fids if fid.any()] or fids[:1]
    return Part(scan, [Readout(fid, 1 / scan.spectral_width_hz) for fid in kept])


def spar_scan(fields: dict[str, str], say: Say) -> ScanInfo:
    """What a SPAR says of its scan. It names the sequence only if the operator has done so."""
    get = fields.get
    if get("phase_encoding_enable") == "yes":
        check_one_voxel(get("dim2_pnts"), get("dim3_pnts"))
    if get("scan_id", "").lower() == "hyper":
        raise InputError("holds several scans (HYPER); split it with spec2nii and replay each")
    rows = positive(get("rows")) or 1
    if get("t2_measurement_enable") == "yes" and rows > 1:
        raise InputError("is a T2 series, whose echo times a SPAR does not list")
    mhz = needed("frequency (synthesizer_frequency)", get("synthesizer_frequency")) / 1e6
    check_protons([get("nucleus")], mhz)
    step_s = positive(get("dim1_step"))
    width_hz = needed("sample_frequency", get("sample_frequency"), step_s and 1 / step_s)
    points = needed("number of samples", get("samples"), get("spec_num_col"), get("dim1_pnts"))
    # Rows are either dynamics of `averages` each, or those averages themselves.
    averages = positive(get("averages")) or 1
    return ScanInfo(
        mhz,
        echo_times_s({key: get(key) for key in ("echo_time", "spectrum_echo_time")}, say),
        seconds(positive(get("repetition_time"))),
        protocol_name=impersonal(get("scan_id", "")),
        vector_size=max(int(points), 1),
        spectral_width_hz=width_hz,
        voxel=None
        if get("volume_selection_enable") == "no"
        else angulated(
            *(
                [get(f"{axis}_{kind}") for axis in _AXES]
                for kind in ("size", "off_center", "angulation")
            )
        ),
        vendor="Philips",
        software=get("equipment_sw_verions", ""),  # sic
        parameters={**OUR_LAYOUT, "Averages": averages if averages % rows else averages / rows},
    )


def angulated(size: Sequence[Any], centre: Sequence[Any], degrees: Sequence[Any]) -> Voxel | None:
    """A voxel as Philips gives it: along left-right, front-back and foot-head, turned in turn."""
    if (angles := numbers(degrees, 3)) is None:
        return None
    turn = np.eye(3)
    for axis, angle_rad in enumerate(np.radians(angles)):
        one, other = (axis + 1) % 3, (axis + 2) % 3
        step = np.eye(3)
        step[[one, other], [one, other]] = np.cos(angle_rad)
        step[[other, one], [one, other]] = np.sin(angle_rad), -np.sin(angle_rad)
        turn = turn @ step
    return voxel_of(size, centre, -turn.T[:2].ravel())


def _from_vax(content: bytes) -> Complex:
    """VAX F floats: the two 16-bit words change places, and the exponent's bias is 2 higher."""
    words = np.frombuffer(content, "<u2").reshape(-1, 2)[:, ::-1]
    with np.errstate(invalid="ignore"):
        return (np.ascontiguousarray(words).view("<f4").ravel() / 4).view(np.complex64)

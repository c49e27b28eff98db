"""Write NIfTI-MRS (Clarke et al., Magn Reson Med 2022;88:2358)."""

import gzip
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.core.scan import ScanInfo, Voxel
from streamer import __version__
from streamer.outputs.nifti_header import nifti2_bytes
from streamer.processing.result import Result, plain

_MRS_EXTENSION = 44
"""The code that NIfTI-MRS gives its JSON header extension."""
_UNKNOWN_VOXEL = Voxel((10_000.0, 10_000.0, 10_000.0))
"""The standard's mark for a voxel whose size is not known."""


def nifti_mrs_bytes(
    fids: Complex, dwell_s: float, scan: ScanInfo, fields: Mapping[str, Any] | None = None
) -> bytes:
    """The content of a `.nii.gz` file.

    `fids` are in our sense of rotation, with time along the last axis. Any axes before it
    become dimensions 5 to 7, in order, and need their `dim_5` and so on among `fields`, which
    are added to the header extension.
    """
    samples = np.moveaxis(np.conj(fids), -1, 0)[None, None, None]
    place = _affine(scan.voxel or _UNKNOWN_VOXEL), bool(scan.voxel and scan.voxel.placed)
    extension = json.dumps(plain({**_scan_fields(scan, dwell_s), **(fields or {})})).encode()
    content = nifti2_bytes(samples, dwell_s, *place, b"mrs_v0_9", (_MRS_EXTENSION, extension))
    return gzip.compress(content, compresslevel=1, mtime=0)


def provenance_fields(result: Result) -> dict[str, Any]:
    """The standard's record of processing: one entry for each gadget, with its settings."""
    stamp = {
        "Time": datetime.now(UTC).isoformat(timespec="seconds"),
        "Program": "mrs-streamer",
        "Version": __version__,
    }
    steps = [
        {**stamp, "Method": name, "Details": json.dumps(plain(settings))}
        for name, settings in result.provenance.get("gadgets", {}).items()
    ]
    outcome = {
        "Description": "The chain that made this spectrum, and its verdict. Research only.",
        "Value": {"chain": result.chain, "status": result.status, "verdict": result.verdict},
    }
    return {"ProcessingApplied": steps, "MrsStreamer": outcome}


def _scan_fields(scan: ScanInfo, dwell_s: float) -> dict[str, Any]:
    times_s = {
        "EchoTime": scan.echo_times_s[0] if len(set(scan.echo_times_s)) == 1 else None,
        "RepetitionTime": scan.repetition_time_s,
        "MixingTime": scan.mixing_time_s,
    }
    names = {
        "SequenceName": scan.sequence_name,
        "Manufacturer": scan.vendor,
        "ManufacturersModelName": scan.model,
        "SoftwareVersions": scan.software,
    }
    return {
        "SpectrometerFrequency": [float(scan.spectrometer_mhz)],
        "ResonantNucleus": ["1H"],
        "SpectralWidth": 1 / dwell_s,
        "ConversionMethod": f"mrs-streamer {__version__}",
        **{key: float(time_s) for key, time_s in times_s.items() if time_s},
        **{key: name for key, name in names.items() if name},
    }


def _affine(voxel: Voxel) -> Real:
    sides = np.transpose(voxel.directions) * voxel.size_mm
    if not np.isfinite(sides).all() or abs(np.linalg.det(voxel.directions)) < 0.5:
        sides = np.diag(voxel.size_mm)
    affine = np.eye(4)
    # NIfTI's x and y point right and forwards; DICOM's point left and backwards.
    affine[:3] = np.diag([-1, -1, 1]) @ np.column_stack([sides, np.nan_to_num(voxel.position_mm)])
    return affine

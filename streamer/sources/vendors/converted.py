"""GE, UIH, Bruker, Varian and Philips data/list, through spec2nii.

The conversion stays in memory, so the name and birth date in their headers never reach the disk.
"""

import io
import re
import struct
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo
from gadgets.parsing.text import read_text
from streamer.sources.fields import Say, check_protons, key_values, needed, positive
from streamer.sources.nifti import read_image
from streamer.sources.nifti_axes import OUR_LAYOUT
from streamer.sources.series import Part
from streamer.sources.vendors.philips import beside, spar_scan

_STEM = "scan"
_WATER_SUFFIXES = ("_ref", "_ref_ecc", "_ecc", "_ref_no_ovs", "_quant", "STD_1")
"""The reference scans that spec2nii splits off, best first. Kinds must not be mixed, and those
with the gradients of the scan itself also describe its lineshape."""
_BY_PRODUCTS = re.compile(r"NOI|(REJ|PHC|FRC|NAV)_\d+")
"""Philips' noise, rejected, phase-correction, frequency-correction and navigator readouts."""
_OLDEST_PFILE = 12
"""spec2nii lists earlier header revisions, but fails on them in several places."""
_SPAR_FOR_SPEC2NII = {
    **dict.fromkeys(("echo_time", "repetition_time", "spectrum_inversion_time"), 0),
    **{f"{axis}_{key}": 1 for axis in ("lr", "ap", "cc") for key in ("size", "angulation")},
    **{f"{axis}_off_center": 0 for axis in ("lr", "ap", "cc")},
    **dict.fromkeys(("patient_position", "patient_orientation", "scan_id"), "unknown"),
    **{"synthesizer_frequency": 1e8, "sample_frequency": 1e3, "offset_frequency": 0},
    "nucleus": "1H",
}
"""All that spec2nii insists on in a SPAR. It only sorts the samples; we read the real SPAR."""


@contextmanager
def _converting(cause: str) -> Iterator[None]:
    try:
        # Its chatter can quote the header.
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise anything in there.
        if sequence := re.search(r"sequence (?:= )?([\w/-]{1,40})", str(error)):
            cause = f"spec2nii does not know its sequence, {sequence[1]}"
        elif isinstance(error, KeyError) and (key := re.search(r"\w{2,40}", str(error))):
            cause = f"its header lacks {key[0]}"
        raise InputError(cause) from None


def _part(converted: tuple[Sequence[Any], Sequence[str]], say: Say) -> Part:
    """The scan among spec2nii's NIfTI-MRS objects, with the best of its references as water."""
    images, names = converted
    named = [(name.removeprefix(_STEM), image) for name, image in zip(names, images, strict=True)]
    named = [(name, image) for name, image in named if not _BY_PRODUCTS.fullmatch(name)]
    scans = [image for name, image in named if name not in _WATER_SUFFIXES]
    waters = [image for suffix in _WATER_SUFFIXES for name, image in named if name == suffix]
    if len(scans) != 1:
        raise InputError(
            f"holds {len(scans)} scans, not one; convert it with spec2nii and replay each"
        )
    scan, readouts = read_image(scans[0].image.nibImage, say=say)
    water = read_image(waters[0].image.nibImage)[1] if waters else ()
    return Part(scan, [*(replace(each, role=Role.WATER) for each in water), *readouts])


def read_pfile(path: Path, say: Say) -> Part:
    """A GE P-file. Its first four bytes are the revision of its header, in either byte order."""
    from spec2nii.GE import ge_pfile

    with path.open("rb") as file:
        head = file.read(4).ljust(4, b"\0")
    revisions = (struct.unpack(order, head)[0] for order in ("<f", ">f"))
    revision = next((f"{each:.5g}" for each in revisions if 1 <= each < 100), "unknown")
    if revision != "unknown" and float(revision) < _OLDEST_PFILE:
        raise InputError(
            f"is a P-file of header revision {revision}; spec2nii reads them from "
            f"{_OLDEST_PFILE} on. Convert it to LCModel RAW or jMRUI text"
        )
    with _converting(f"the P-file, of header revision {revision}, is truncated or unknown"):
        return _part(ge_pfile.read_pfile(path, _STEM), say)


def read_uih(files: Sequence[Path], say: Say) -> Part:
    """United Imaging's DICOM, whose samples have a layout of their own."""
    from spec2nii.uih import multi_file_dicom

    with _converting("spec2nii cannot read it as DICOM of UIH"):
        return _part(multi_file_dicom(files, _STEM, "DIM_DYN", False), say)


def read_data_list(path: Path, say: Say) -> Part:
    """Philips raw data. The scan's parameters are only in its SPAR, which must lie beside it."""
    from spec2nii.Philips.philips_data_list import read_data_list_pair

    files = beside(path, ".data"), beside(path, ".list")
    scan = spar_scan(key_values(read_text(beside(path, ".SPAR"))), say)
    cause = "the data file is truncated, or its list does not describe it"
    with tempfile.TemporaryDirectory() as folder, _converting(cause):
        spar = Path(folder, "scan.spar")
        spar.write_text("".join(f"{key} : {value}\n" for key, value in _SPAR_FOR_SPEC2NII.items()))
        readouts = _part(read_data_list_pair(*files, spar), say).readouts
    assert scan.spectral_width_hz and scan.vector_size
    # The raw data last as long as the SDAT's, but may be oversampled.
    factor = max(round(readouts[0].samples.shape[1] / scan.vector_size), 1)
    dwell_s = 1 / (scan.spectral_width_hz * factor)
    scan = replace(scan, parameters=OUR_LAYOUT)
    return Part(scan, [replace(each, dwell_s=dwell_s) for each in readouts])


def read_bruker(path: Path, say: Say) -> Part:
    """ParaVision's `fid` or `rawdata.job0`, with `acqp` and `method` beside it."""
    from spec2nii.bruker import read_bruker as convert

    mode = "RAWDATA" if path.name.startswith("rawdata") else "FID"
    choices = {"query": [], "zeropad": False, "nospectrum": False, "dump_headers": False}
    with _converting("spec2nii cannot read it as a Bruker single-voxel scan"):
        images, _ = convert(Namespace(file=str(path), mode=mode, fileout=None, **choices))
        return _part((images, [""] * len(images)), say)


def read_varian(path: Path, say: Say) -> Part:
    """VnmrJ's `fid` and `procpar`. spec2nii's NIfTI-MRS has a pulse length for TE, so only its
    reader is used."""
    from spec2nii import varian

    with _converting("the fid file is truncated, or its procpar does not describe it"):
        header, fids = varian.read(str(path.parent), as_2d=True)
        get = {
            key: each["values"][0] for key, each in header["procpar"].items() if each["values"]
        }.get
        channels = max(str(get("rcvrs")).count("y"), 1)
        fids = np.conj(fids).reshape(-1, channels, fids.shape[-1])
        arrayed = {
            name for name in ("te", "tr", "tm", "ti") if name in re.split(r"\W", get("array", ""))
        }
    if arrayed:
        raise InputError(f"is an array over {', '.join(sorted(arrayed))}, and cannot be averaged")
    mhz, width_hz = (
        needed("frequency (sfrq)", get("sfrq")),
        needed("spectral width (sw)", get("sw")),
    )
    check_protons([get("tn")], mhz)
    scan = ScanInfo(
        mhz,
        tuple(filter(None, [positive(get("te"))])),
        positive(get("tr")),
        mixing_time_s=positive(get("tm")),
        sequence_name=get("seqfil", ""),
        vector_size=fids.shape[-1],
        spectral_width_hz=width_hz,
        vendor="Varian",
        parameters={**OUR_LAYOUT, "Averages": positive(get("nt")) or 1},
    )
    return Part(scan, [Readout(fid, 1 / width_hz) for fid in fids])

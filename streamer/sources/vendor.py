"""Read the scanner makers' own files through spec2nii.

The conversion stays in memory, so the name and birth date in their headers never reach the disk.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo
from streamer.sources.formats import Format, dicom_files
from streamer.sources.nifti import read_image

Converted = tuple[list[Any], list[str]]
"""spec2nii's answer: NIfTI-MRS objects, and for each a name that is `_STEM` and a suffix."""

_STEM = "scan"
_WATER_SUFFIXES = ("_ref", "_wref", "_ref_ecc", "_rf_off", "_ecc", "_ref_no_ovs", "_quant")
"""The reference scans that spec2nii splits off, best first. Kinds must not be mixed, and those
with the gradients of the scan itself also describe its lineshape."""
_UNUSED_SUFFIXES = ("_rf_grads_ovs_off",)
"""Water from outside the voxel too: its outer-volume suppression is off."""


def read_vendor(path: Path, kind: Format) -> tuple[ScanInfo, Iterator[Readout]]:
    """The scan in a vendor file. A reference scan inside it comes first, as water."""
    images, names = _converted(path, kind)
    suffixes = [re.sub(r"_\d{3}", "", name.removeprefix(_STEM)) for name in names]
    parts = list(zip(suffixes, images, strict=True))
    scans = [image for name, image in parts if name not in _WATER_SUFFIXES + _UNUSED_SUFFIXES]
    waters = [image for suffix in _WATER_SUFFIXES for name, image in parts if name == suffix]
    if len(scans) != 1:
        raise InputError(
            f"{path}: holds {len(scans)} scans, not one; give each series a folder of its own, "
            "or convert it with spec2nii and replay the part that you want"
        )
    try:
        scan, readouts = read_image(scans[0].image.nibImage)
        water = read_image(waters[0].image.nibImage)[1] if waters else ()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return scan, chain((replace(readout, role=Role.WATER) for readout in water), readouts)


def sdat_pair(path: Path) -> tuple[Path, Path]:
    """The samples and the parameters of a Philips scan, given either, in any letter case."""
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    for suffix in (".sdat", ".spar"):
        if path.stem.lower() + suffix not in beside:
            raise InputError(f"{path}: needs {path.stem}{suffix.upper()} beside it")
    return beside[f"{path.stem.lower()}.sdat"], beside[f"{path.stem.lower()}.spar"]


def _converted(path: Path, kind: Format) -> Converted:
    if find_spec("spec2nii") is None:
        raise InputError(
            f"{path}: reading {kind} needs spec2nii: pip install 'mrs-streamer[vendor]'"
        )
    try:
        # Its chatter can quote the header.
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return _CONVERTERS[kind](path)
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise anything in there.
        detail = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(
            f"{path}: spec2nii cannot read it as {kind}; it may be truncated ({detail})"
        ) from None


def _twix(path: Path) -> Converted:
    from mapvbvd import mapVBVD
    from spec2nii.Siemens.twixfunctions import process_twix

    found = mapVBVD(str(path), quiet=True)
    # Adjustment scans come first; the measurement itself is the last.
    measurement = found[-1] if isinstance(found, list) else found
    as_stored = {"dims": (None,) * 3, "tags": (None,) * 3}
    return process_twix(measurement, _STEM, path.name, "image", as_stored, quiet=True)


def _rda(path: Path) -> Converted:
    from spec2nii.Siemens.rda import convert_rda

    images, names = convert_rda(path, _STEM, verbose=False)
    # spec2nii takes whatever follows the header for the FID, however little that is.
    stated = re.search(rb"^VectorSize: (\d+)", path.read_bytes(), re.MULTILINE)
    if stated and images[0].shape[3] < int(stated[1]):
        raise InputError(f"{path}: is truncated: {images[0].shape[3]} of {int(stated[1])} points")
    return images, names


def _sdat(path: Path) -> Converted:
    from spec2nii.Philips.philips import read_sdat_spar_pair

    return read_sdat_spar_pair(*sdat_pair(path), None, [None] * 3, _STEM, None)


def _pfile(path: Path) -> Converted:
    from spec2nii.GE.ge_pfile import read_pfile

    return read_pfile(path, _STEM)


def _dicom(path: Path) -> Converted:
    from pydicom import dcmread

    files = dicom_files(path) if path.is_dir() else [path]
    maker = str(dcmread(files[0], specific_tags=["Manufacturer"]).get("Manufacturer", ""))
    if "siemens" in maker.lower():
        from spec2nii.Siemens.dicomfunctions import multi_file_dicom
    elif "philips" in maker.lower():
        from spec2nii.Philips.philips_dcm import multi_file_dicom
    elif "uih" in maker.lower():
        from spec2nii.uih import multi_file_dicom
    else:
        raise InputError(f"{path}: spec2nii reads DICOM of Siemens, Philips and UIH, not {maker!r}")
    return multi_file_dicom(files, _STEM, "DIM_DYN", False)


_CONVERTERS = {
    Format.TWIX: _twix,
    Format.RDA: _rda,
    Format.SDAT: _sdat,
    Format.PFILE: _pfile,
    Format.DICOM: _dicom,
}

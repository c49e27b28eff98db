"""Tell a file's format by its content."""

import re
import struct
import zlib
from enum import StrEnum
from pathlib import Path, PurePath
from typing import Literal

from gadgets.core.errors import InputError

HEAD_BYTES = 8192
"""Enough for every format's signature, and for a DICOM file's storage class."""
_COMPLEX_CODES = (32, 1792, 2048)
"""NIfTI's data types complex64, complex128 and complex256."""
_SPECTROSCOPY_CLASSES = (
    b"1.2.840.10008.5.1.4.1.1.4.2",  # MR Spectroscopy Storage
    b"1.3.12.2.1107.5.9.1",  # Siemens CSA Non-Image
    b"1.3.46.670589.11.0.0.12.1",  # Philips MR Spectrum
)


class Format(StrEnum):
    STREAM = "MRD stream"
    HDF5 = "ISMRMRD HDF5"
    NIFTI = "NIfTI-MRS"
    TWIX = "Siemens twix"
    RDA = "Siemens RDA"
    SDAT = "Philips SDAT"
    PFILE = "GE P-file"
    DICOM = "DICOM"


def identify(path: Path) -> Format:
    """The format of a file, or of a folder that holds one DICOM series."""
    if path.is_dir():
        if dicom_files(path):
            return Format.DICOM
        raise InputError(f"{path}: is a folder, and holds no DICOM spectroscopy files")
    head = read_head(path)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if found := format_of(head, path.suffix):
        return found
    if head.startswith(b"yardl"):
        raise InputError(f"{path}: is MRD version 2; only version 1 (ISMRMRD) can be read")
    if _is_dicom(head):
        raise InputError(f"{path}: is a DICOM image, not a spectroscopy scan")
    raise InputError(f"{path}: is not in a format that can be read ({', '.join(Format)})")


def stem(path: PurePath) -> str:
    """A file's name without `.nii.gz` or a like ending."""
    return re.sub(r"\.([a-z]\w{0,4}|7)(\.gz)?$", "", path.name, flags=re.I)


def read_head(path: Path) -> bytes:
    """Enough of a file's start to tell its format."""
    try:
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def format_of(head: bytes, suffix: str) -> Format | None:
    """The format of a file that starts so. Its name counts only where a format has no mark."""
    suffix = suffix.lower()
    if suffix in (".sdat", ".spar"):
        return Format.SDAT
    if head.startswith(b"\x89HDF\r\n\x1a\n"):
        return Format.HDF5
    if _is_nifti(_unzipped(head)):
        return Format.NIFTI
    if _is_dicom(head):
        return Format.DICOM if any(uid in head for uid in _SPECTROSCOPY_CLASSES) else None
    if head.startswith(b">>> Begin of header"):
        return Format.RDA
    if _is_twix(head, suffix):
        return Format.TWIX
    if suffix == ".7" or b"GE_MED_NMR" in head[:512]:
        return Format.PFILE
    return Format.STREAM if _is_stream(head) else None


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM spectroscopy files directly inside a folder."""
    files = (path for path in sorted(folder.iterdir()) if path.is_file())
    return [path for path in files if format_of(read_head(path), "") is Format.DICOM]


def is_real_nifti(head: bytes) -> bool:
    """Whether a NIfTI file holds real numbers, as an anatomical image does and no FID can."""
    head = _unzipped(head)
    order: Literal["little", "big"] = "little" if head[0] else "big"
    at = 70 if int.from_bytes(head[:4], order) == 348 else 12
    return len(head) >= at + 2 and int.from_bytes(head[at : at + 2], order) not in _COMPLEX_CODES


def _unzipped(head: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    except zlib.error:
        return head


def _is_nifti(head: bytes) -> bool:
    """By the size that NIfTI-1 or NIfTI-2 gives its header, in either byte order."""
    return head[:4] in {struct.pack(order, size) for order in ("<i", ">i") for size in (348, 540)}


def _is_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM"


def _is_twix(head: bytes, suffix: str) -> bool:
    """VB opens with its `Config` buffer; later versions with 0 and a count of measurements."""
    first, count = struct.unpack_from("<II", head.ljust(8, b"\xff"))
    return head[8:15] == b"Config\0" or (suffix == ".dat" and first == 0 and 1 <= count <= 64)


def _is_stream(head: bytes) -> bool:
    """By the id of the first message: config name, config text, header, text, query or data."""
    return len(head) >= 2 and int.from_bytes(head[:2], "little") in (1, 2, 3, 5, 6, 1008, 1022)

"""Tell a file's format by its content."""

import re
import struct
import zlib
from enum import StrEnum
from pathlib import Path, PurePath
from typing import Literal

from gadgets.core.errors import InputError
from gadgets.parsing.text import decode_text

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
    DATA_LIST = "Philips data/list"
    BRUKER = "Bruker"
    VARIAN = "Varian"
    LCMODEL = "LCModel RAW"
    JMRUI = "jMRUI text"


def identify(path: Path) -> Format:
    """The format of a file, or of a folder that holds one scan."""
    if path.is_dir():
        if found := folder_format(path):
            return found
        raise InputError(f"{path}: is a folder, and holds no DICOM spectroscopy or RDA files")
    head = read_head(path)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if found := format_at(path, head):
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
    if head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b">>> Begin of header"):
        return Format.RDA
    words = decode_text(head).upper()
    if words.lstrip().startswith("JMRUI DATA TEXTFILE"):
        return Format.JMRUI
    if re.search(r"[$&]NMID\b", words) and not re.search(r"[$&]BASIS", words):
        return Format.LCMODEL
    if _is_twix(head, suffix):
        return Format.TWIX
    if suffix == ".7" or b"GE_MED_NMR" in head[:512]:
        return Format.PFILE
    return Format.STREAM if _is_stream(head) else None


def format_at(path: Path, head: bytes) -> Format | None:
    """`format_of`, where bare samples are known by the parameter file beside them."""
    return _by_companions(path) or format_of(head, path.suffix)


def _by_companions(path: Path) -> Format | None:
    if path.suffix in (".data", ".list"):
        both = all(path.with_suffix(suffix).is_file() for suffix in (".data", ".list"))
        return Format.DATA_LIST if both else None
    if path.name in ("fid", "rawdata.job0") and path.with_name("acqp").is_file():
        return Format.BRUKER
    return Format.VARIAN if path.name == "fid" and path.with_name("procpar").is_file() else None


def folder_format(folder: Path) -> Format | None:
    """The format of the scan or scans whose files lie directly inside a folder."""
    if (folder / "fid").is_file() and (found := _by_companions(folder / "fid")):
        return found
    return next((kind for kind in (Format.DICOM, Format.RDA) if series_files(folder, kind)), None)


def series_files(folder: Path, kind: Format) -> list[Path]:
    """The files of this format directly inside a folder."""
    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name[0] != ".")
    return [path for path in files if format_of(read_head(path), "") is kind]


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

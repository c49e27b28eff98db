"""Read NIfTI-MRS (Clarke et al., Magn Reson Med 2022;88:2358)."""

import gzip
import json
import math
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from gadgets.core.axes import CENTRE_PPM, Complex, shifted
from gadgets.core.errors import InputError
from gadgets.core.messages import Readout
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.parsing.nifti_claims import check_claims
from gadgets.parsing.text import decode_text
from gadgets.transients.sorting.profiles import impersonal
from streamer.sources.fields import (
    Say,
    check_one_voxel,
    needed,
    number,
    positive,
    sequence_name,
    unheard,
)
from streamer.sources.nifti_axes import (
    COIL,
    OUR_LAYOUT,
    Axis,
    header_values,
    read_axes,
    transient_order,
)
from streamer.sources.nifti_fields import (
    LONGEST_S,
    first,
    merged,
    parameters,
    stated_maker,
    stated_sequence,
)
from streamer.wire.limits import MAX_SCAN_BYTES, check_scan_size

MRS_EXTENSION = 44
"""The NIfTI extension code of NIfTI-MRS (Clarke et al., Magn Reson Med 2022)."""
_SECONDS = {"msec": 1e-3, "usec": 1e-6}
_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}
_LARGEST_VOXEL_MM = 1000.0
"""The standard writes 10 m for a side that is not localised or not known."""
_LONGEST_DWELL_S = 0.01
"""A width of 100 Hz holds no proton spectrum, so the field is unset or in another unit."""


def read_nifti(
    path: Path, sidecar: Mapping[str, Any] | None = None, say: Say = unheard
) -> tuple[ScanInfo, Iterator[Readout]]:
    """The scan in a NIfTI-MRS file. A BIDS `sidecar` supplies the fields that its header lacks."""
    with _opened(path) as image:
        return read_image(image, sidecar, say)


def read_extension(path: Path) -> dict[str, Any]:
    """The JSON header of a NIfTI-MRS file, with the fields that processing leaves alone."""
    with _opened(path) as image:
        return _extension(image)


def read_image(
    image: nibabel.Nifti1Image, sidecar: Mapping[str, Any] | None = None, say: Say = unheard
) -> tuple[ScanInfo, Iterator[Readout]]:
    """The scan in a NIfTI-MRS image."""
    header = merged(_extension(image), sidecar or {}, say)
    _check_kind(image, header)
    axes, dwell_s = read_axes(image.shape, header), _dwell_s(image, header)
    scan = _scan_info(image, header, axes, dwell_s)
    offset_hz = _centre_offset_ppm(header) * scan.spectrometer_mhz
    channels = math.prod(axis.size for axis in axes if axis.tag == COIL)
    check_scan_size(math.prod(image.shape[4:]) // channels, channels, image.shape[3])
    # An uncompressed file is mapped, not read; each transient is copied as it is asked for.
    samples = np.asanyarray(image.dataobj)[0, 0, 0]
    return scan, _readouts(samples, axes, dwell_s, scan.repetition_time_s or 0.0, offset_hz)


@contextmanager
def _opened(path: Path) -> Iterator[nibabel.Nifti1Image]:
    """The image, whatever the file is called. Any fault in it becomes an error that names it."""
    try:
        check_claims(path, MAX_SCAN_BYTES)
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            second = stream.read(8)[4:7] == b"n+2"
            stream.seek(0)
            kind = nibabel.Nifti2Image if second else nibabel.Nifti1Image
            yield kind.from_file_map(kind.make_file_map({"image": stream}))
            # Gzip verifies its checksum only at the end of the stream.
            stream.read(1)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (EOFError, OSError, zlib.error, HeaderDataError, WrapStructError) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read ({reason})") from None
        detail = str(error).splitlines()[0].partition(" from ")[0]
        raise InputError(f"{path}: the NIfTI file is truncated or damaged ({detail})") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to unpack it; gunzip it") from None
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: the NIfTI-MRS header is malformed") from None


def _scan_info(
    image: nibabel.Nifti1Image, header: Mapping[str, Any], axes: Sequence[Axis], dwell_s: float
) -> ScanInfo:
    times_s = {key: _times_s(key, axes, header) for key in LONGEST_S}
    suppressed = header.get("WaterSuppressed", header.get("WaterSuppression"))
    return ScanInfo(
        spectrometer_mhz=_frequency_mhz(header),
        echo_times_s=times_s["EchoTime"],
        repetition_time_s=next(iter(times_s["RepetitionTime"]), None),
        mixing_time_s=next(iter(times_s["MixingTime"]), None),
        sequence_name=stated_sequence(header),
        protocol_name=impersonal(
            sequence_name(header.get("ProtocolName"), header.get("SeriesDescription"))
        ),
        vector_size=image.shape[3],
        spectral_width_hz=1 / dwell_s,
        expected_transients=math.prod(axis.size for axis in axes if axis.tag != COIL),
        water_suppressed=suppressed if isinstance(suppressed, bool) else None,
        voxel=_voxel(image),
        vendor=stated_maker(header),
        model=str(header.get("ManufacturersModelName") or ""),
        software=str(header.get("SoftwareVersions") or ""),
        parameters=OUR_LAYOUT | parameters(header, axes),
    )


def _extension(image: nibabel.Nifti1Image) -> dict[str, Any]:
    for extension in image.header.extensions:
        if extension.get_code() == MRS_EXTENSION:
            return json.loads(decode_text(extension.content).rstrip("\0"))
    if image.get_data_dtype().kind != "c":
        raise InputError("is a NIfTI image, not a spectroscopy scan")
    return {}


def _check_kind(image: nibabel.Nifti1Image, header: Mapping[str, Any]) -> None:
    if image.ndim < 4 or image.get_data_dtype().kind != "c" or 0 in image.shape:
        raise InputError("holds no complex FID along its fourth axis")
    check_one_voxel(*image.shape[:3])


def _frequency_mhz(header: Mapping[str, Any]) -> float:
    stated = (first(header.get(key)) for key in ("SpectrometerFrequency", "ImagingFrequency"))
    mhz = needed("spectrometer frequency (SpectrometerFrequency)", *stated)
    if mhz > 2000:
        raise InputError(f"the SpectrometerFrequency, {mhz:g}, is not in MHz as NIfTI-MRS asks")
    return mhz


def _centre_offset_ppm(header: Mapping[str, Any]) -> float:
    """How far its zero frequency lies above ours. A small offset is left to referencing."""
    stated = number(first(header.get("SpecFreqChemShift")))
    offset_ppm = 0.0 if stated is None else stated - CENTRE_PPM
    return offset_ppm if abs(offset_ppm) > 0.1 else 0.0


def _dwell_s(image: nibabel.Nifti1Image, header: Mapping[str, Any]) -> float:
    dwell_s = float(image.header["pixdim"][4]) * _SECONDS.get(image.header.get_xyzt_units()[1], 1)
    width_hz = positive(first(header.get("SpectralWidth"))) or 0.0
    if not 0 < dwell_s <= _LONGEST_DWELL_S:
        if not width_hz >= 1 / _LONGEST_DWELL_S:
            raise InputError(f"the header gives no usable dwell time (pixdim[4] is {dwell_s:g} s)")
        return 1 / width_hz
    if width_hz and not math.isclose(dwell_s * width_hz, 1, rel_tol=0.01):
        raise InputError(
            f"the dwell time, {dwell_s:g} s, contradicts the SpectralWidth, {width_hz:g} Hz"
        )
    return dwell_s


def _times_s(key: str, axes: Sequence[Axis], header: Mapping[str, Any]) -> tuple[float, ...]:
    # A BIDS sidecar repeats the values of an axis as a list.
    stated = [number(each) for each in header_values(key, axes, {key: first(header.get(key))})]
    times_s = tuple(each for each in stated if each is not None)
    if len(times_s) < len(stated):
        raise InputError(f"the {key} is malformed: it is not a number")
    for time_s in times_s:
        if not 0 <= time_s <= LONGEST_S[key]:
            raise InputError(f"the {key}, {time_s:g}, is not in seconds as NIfTI-MRS asks")
    return times_s if any(times_s) else ()


def _voxel(image: nibabel.Nifti1Image) -> Voxel | None:
    if not (image.header["qform_code"] or image.header["sform_code"]):
        return None
    # NIfTI's x and y point right and forwards; DICOM's point left and backwards.
    to_dicom_mm = np.diag([-1, -1, 1]) * _MILLIMETRES.get(image.header.get_xyzt_units()[0], 1)
    *sides, centre = (to_dicom_mm @ image.affine[:3]).T
    size_mm = np.linalg.norm(sides, axis=1)
    if not np.all((size_mm > 0) & (size_mm < _LARGEST_VOXEL_MM)):
        return None
    read, phase, across = (tuple(row) for row in (sides / size_mm[:, None]).tolist())
    return Voxel(tuple(size_mm.tolist()), tuple(centre.tolist()), (read, phase, across))


def _readouts(
    samples: Complex,
    axes: Sequence[Axis],
    dwell_s: float,
    repetition_time_s: float,
    offset_hz: float,
) -> Iterator[Readout]:
    averages: Counter[int] = Counter()
    for count, (index, condition) in enumerate(transient_order(axes)):
        stored = np.asarray(samples[:, *index]).reshape(len(samples), -1).T
        counters = {"average": averages[condition], "contrast": condition}
        averages[condition] += 1
        # NIfTI-MRS turns the other way.
        fids = np.conjugate(stored, order="C")
        if offset_hz:
            fids = shifted(fids, dwell_s, offset_hz)
        yield Readout(fids, dwell_s, counters=counters, time_s=count * repetition_time_s)

"""NIfTI images, seen from the spectroscopy voxel.

A place is given in mm from the voxel's centre along its three sides, so an oblique voxel is an
upright box here.
"""

import gzip
import zlib
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Real
from gadgets.core.errors import InputError
from gadgets.core.scan import Voxel
from gadgets.parsing.nifti_claims import check_claims

SURROUNDINGS_MM = 30.0
"""How far beyond the voxel an image is kept."""

_DICOM_TO_RAS = np.array([-1.0, -1.0, 1.0])
"""DICOM's axes run left and posterior, NIfTI's right and anterior."""
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}
"""By NIfTI's codes for metre and micron; anything else is millimetres."""
_MOST_PIXELS = 1 << 29
"""Four times an image of 512^3; a larger claim is refused before memory is taken."""
_LARGEST_SIDE_MM = 300.0
"""No head is larger, so such a voxel is a placeholder or in another unit."""


@dataclass(frozen=True)
class Image:
    """The part of an image around the voxel."""

    path: Path
    pixels: Real
    to_place: Real  # (4, 4), from pixel indices

    def at(self, places_mm: Real) -> Real:
        """The nearest pixel to each of (..., 3) places; NaN outside the image."""
        to_index = np.linalg.inv(self.to_place)
        index = np.rint(places_mm @ to_index[:3, :3].T + to_index[:3, 3]).astype(int)
        inside = ((index >= 0) & (index < self.pixels.shape)).all(axis=-1)
        values = np.full(inside.shape, np.nan)
        values[inside] = self.pixels[tuple(index[inside].T)]
        return values

    def pixel_places_mm(self) -> Real:
        """Where each pixel's centre lies: (..., 3)."""
        index = np.moveaxis(np.indices(self.pixels.shape), 0, -1)
        return index @ self.to_place[:3, :3].T + self.to_place[:3, 3]


def box_places_mm(size_mm: tuple[float, ...] | Real, step_mm: float = 0.5) -> Real:
    """(places, 3): the centres of equal cells that fill a box, at most 64 along a side."""
    counts = np.clip(np.ceil(np.divide(size_mm, step_mm)), 8, 64).astype(int)
    axes = [((np.arange(n) + 0.5) / n - 0.5) * mm for n, mm in zip(counts, size_mm, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def read_image(path: Path, voxel: Voxel) -> Image:
    """The surroundings of `voxel` in a 3D NIfTI image, which must cover the voxel itself."""
    to_ras = _voxel_to_ras(voxel)
    pixels, affine = _load(path)
    to_place = np.linalg.inv(to_ras) @ affine
    signs = np.array(list(product((-1, 1), repeat=3)))

    def corners(margin_mm: float) -> Real:
        places = signs * (np.array(voxel.size_mm) / 2 + margin_mm)
        return (np.column_stack([places, np.ones(8)]) @ np.linalg.inv(to_place).T)[:, :3]

    own = corners(0.0)
    if own.min() < -0.501 or (own > np.array(pixels.shape) - 0.499).any():
        x, y, z = to_ras[:3, 3]
        raise InputError(
            f"{path}: the voxel at R {x:.0f}, A {y:.0f}, S {z:.0f} mm reaches outside the image; "
            "the image must be from the same session, and not moved to a template"
        )
    around = corners(SURROUNDINGS_MM)
    low = np.maximum(around.min(axis=0), 0).astype(int)
    high = np.minimum(around.max(axis=0) + 2, pixels.shape).astype(int)
    to_place[:3, 3] += to_place[:3, :3] @ low
    return Image(path, pixels[tuple(map(slice, low, high))].astype(float), to_place)


def _voxel_to_ras(voxel: Voxel) -> Real:
    sides = np.array(voxel.directions, dtype=float)
    if not all(0 < mm <= _LARGEST_SIDE_MM for mm in voxel.size_mm):
        size = " x ".join(f"{mm:g}" for mm in voxel.size_mm)
        raise InputError(f"a voxel of {size} mm cannot be real: the scan lacks its geometry")
    square = np.allclose(sides @ sides.T, np.eye(3), atol=0.02)
    if not voxel.placed:
        raise InputError("the voxel has no position in the scan, so it cannot be segmented")
    if not square:
        raise InputError("the voxel's sides are not at right angles")
    to_ras = np.eye(4)
    to_ras[:3] = _DICOM_TO_RAS[:, None] * np.column_stack([sides.T, voxel.position_mm])
    return to_ras


def _load(path: Path) -> tuple[NDArray[Any], Real]:
    """The pixels, and the matrix from their indices to RAS in mm."""
    import nibabel
    from nibabel.filebasedimages import ImageFileError
    from nibabel.spatialimages import HeaderDataError

    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    damage = (OSError, EOFError, ValueError, OverflowError, zlib.error)
    try:
        check_claims(path, 4 * _MOST_PIXELS)
        image = nibabel.load(path, mmap=False)
    except InputError as error:
        raise InputError(f"{path}, dim: too large or cut short: it {error}") from None
    except (ImageFileError, HeaderDataError, TypeError, *damage) as error:
        raise InputError(f"{path}, header: not a NIfTI image ({_first_line(error)})") from None
    if not isinstance(image, nibabel.Nifti1Pair):
        raise InputError(f"{path}, header: not a NIfTI image, but {type(image).__name__}")
    affine = _checked_affine(path, image)
    try:
        pixels = np.asanyarray(image.dataobj).reshape(image.shape[:3])
        if path.suffix.lower() == ".gz":
            _check_sum(path)
    except damage as error:
        raise InputError(f"{path}, pixels: cut short or damaged ({_first_line(error)})") from None
    return pixels, affine


def _check_sum(path: Path) -> None:
    """nibabel stops reading before gzip's checksum, and so takes damaged pixels for good."""
    with gzip.open(path) as stream:
        while stream.read(1 << 22):
            pass


def _checked_affine(path: Path, image: Any) -> Real:
    header, shape = image.header, image.shape
    if len(shape) < 3 or min(shape[:3]) < 2 or set(shape[3:]) - {1}:
        raise InputError(f"{path}, dim: expected one 3D volume, not the shape {shape}")
    if np.prod(shape, dtype=float) > _MOST_PIXELS:
        raise InputError(f"{path}, dim: the shape {shape} is too large for an image of a head")
    if header.get_data_dtype().kind not in "iuf":
        raise InputError(f"{path}, datatype: expected real pixels, not {header.get_data_dtype()}")
    if not header["sform_code"] and not header["qform_code"]:
        raise InputError(f"{path}, sform_code and qform_code: both are 0, so it has no position")
    affine = image.affine.copy()
    affine[:3] *= _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-9:
        raise InputError(f"{path}, sform or qform: the matrix gives the pixels no volume")
    return affine


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]

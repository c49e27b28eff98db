"""Where the voxel lies, from a header's user parameters or else from a readout."""

import math
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from gadgets.core.scan import UNKNOWN_POSITION, ScanInfo, Vector, Voxel
from streamer.wire.messages import Acquisition
from streamer.wire.safe_xml import number_at

_SIDES = ("SpecVoiReadoutFOV", "SpecVoiPhaseFOV", "SpecVoiThickness")
"""FIRE's names for the size of a Siemens voxel."""
_POSITION = ("SpecVoiPositionSag", "SpecVoiPositionCor", "SpecVoiPositionTra")
"""Our style sheet's names for its centre, in DICOM patient coordinates."""
_NORMAL = ("SpecVoiNormalSag", "SpecVoiNormalCor", "SpecVoiNormalTra")
"""Those for the direction of its thickness; `SpecVoiInPlaneRot` turns it about that, in radians."""


def header_voxel(root: Element, numbers: dict[str, float]) -> Voxel | None:
    """The voxel as far as the header tells; its parameters are taken out of `numbers`.

    Without a stated size, the field of view serves if it is one voxel of a plausible size.
    """
    size, normal = (_taken(numbers, names, 0.0) for names in (_SIDES, _NORMAL))
    position = _taken(numbers, _POSITION, math.nan)
    rotation_rad = numbers.pop("SpecVoiInPlaneRot", 0.0)
    if not min(size) > 0:
        space = "encoding/reconSpace"
        x, y, z = size = _vector([number_at(root, f"{space}/fieldOfView_mm/{a}") for a in "xyz"])
        single = all(number_at(root, f"{space}/matrixSize/{axis}") == 1 for axis in "yz")
        if not (single and all(1 <= side <= 100 for side in (x, y, z))):
            return None
    voxel = Voxel(size, position if all(map(math.isfinite, position)) else UNKNOWN_POSITION)
    if abs(math.hypot(*normal) - 1) < 0.01:
        return replace(voxel, directions=siemens_directions(normal, rotation_rad))
    return voxel


def siemens_directions(normal: Vector, rotation_rad: float) -> tuple[Vector, Vector, Vector]:
    """Read, phase and slice directions of a Siemens protocol's normal and in-plane rotation.

    Unturned, the phase direction is at right angles to the normal, and also to the left-right axis
    of a mainly transverse slab or to the head-foot axis of any other. Transverse wins a tie.
    """
    sag, cor, tra = across = np.array(normal) / math.hypot(*normal)
    if abs(tra) >= max(abs(sag), abs(cor)) - 1e-6:
        phase = np.array([0, tra, -cor])
    else:
        phase = np.array([cor, -sag, 0]) * (1 if abs(cor) >= abs(sag) - 1e-6 else -1)
    phase = phase / np.linalg.norm(phase)
    phase = math.cos(rotation_rad) * phase - math.sin(rotation_rad) * np.cross(across, phase)
    return _vector(np.cross(across, phase)), _vector(phase), _vector(across)


def with_geometry(scan: ScanInfo, acquisition: Acquisition) -> ScanInfo:
    """`scan` with its voxel placed and turned as this readout says, unless the header has done so.

    A readout at exactly the isocentre says nothing: that is MRD's value for "not set", and the
    dummy slice that Siemens' spectroscopy sequences put there whatever their voxel.
    """
    voxel, position = scan.voxel, acquisition.position
    if voxel is None or not all(map(math.isfinite, position)):
        return scan
    if any(position) and not (voxel.placed and any(voxel.position_mm)):
        voxel = replace(voxel, position_mm=position)
    directions = (acquisition.read_dir, acquisition.phase_dir, acquisition.slice_dir)
    units = all(abs(math.hypot(*direction) - 1) < 0.01 for direction in directions)
    if units and voxel.placed and voxel.directions == Voxel.directions:
        voxel = replace(voxel, directions=directions)
    return replace(scan, voxel=voxel)


def voxel_parameters(voxel: Voxel) -> Iterator[tuple[str, float]]:
    """What `header_voxel` reads back, but for a position that the readouts can carry."""
    yield from zip(_SIDES, voxel.size_mm, strict=True)
    if voxel.placed and not any(voxel.position_mm):
        yield from zip(_POSITION, voxel.position_mm, strict=True)


def _taken(numbers: dict[str, float], names: tuple[str, ...], absent: float) -> Vector:
    return _vector([numbers.pop(name, absent) for name in names])


def _vector(values: "list[float] | np.ndarray") -> Vector:
    x, y, z = map(float, values)
    return x, y, z

"""Three cuts through the middle of the voxel, turned as radiologists see them."""

from typing import NamedTuple

import numpy as np

from gadgets.brain.anatomy.images import SURROUNDINGS_MM, Image
from gadgets.brain.estimates import View
from gadgets.core.axes import Real
from gadgets.core.scan import Voxel

_TOWARDS = ("RL", "AP", "IS")
"""The letters for the negative and the positive end of each DICOM axis."""
_POINTS = 200
"""Across a cut: about two to a millimetre, which is finer than a T1 image."""


class Cut(NamedTuple):
    places_mm: Real  # (rows from the top, columns, 3)
    reach_mm: float
    """From the middle to each edge."""
    voxel_mm: tuple[float, float]
    """The voxel's width and height in this cut."""
    letters: str
    """The directions of the right and the top edge."""


def cuts(voxel: Voxel) -> list[Cut]:
    """Along the voxel's own sides: those nearest to axial, coronal and sagittal."""
    sides = np.abs(voxel.directions)
    head = int(np.argmax(sides[:, 2]))
    left, back = sorted({0, 1, 2} - {head}, key=lambda side: -sides[side, 0])
    return [_cut(voxel, *pair) for pair in ((left, back), (left, head), (back, head))]


def _cut(voxel: Voxel, across: int, up: int) -> Cut:
    """Left or posterior lies to the right, anterior or superior on top."""
    reach_mm = max(voxel.size_mm) / 2 + 0.8 * SURROUNDINGS_MM
    steps = np.linspace(-reach_mm, reach_mm, _POINTS)
    places, letters = np.zeros((_POINTS, _POINTS, 3)), ""
    for side, wanted, grid in zip(
        (across, up), ("LPS", "LAS"), (steps, -steps[:, None]), strict=True
    ):
        direction = np.array(voxel.directions[side])
        axis = int(np.argmax(np.abs(direction)))
        forward = _TOWARDS[axis][int(direction[axis] > 0)] == wanted[axis]
        places[..., side] = grid if forward else -grid
        letters += wanted[axis]
    return Cut(places, reach_mm, (voxel.size_mm[across], voxel.size_mm[up]), letters)


def views(image: Image, voxel: Voxel) -> tuple[View, ...]:
    """The three cuts in 256 greys, on one scale."""
    brightest = float(np.nanpercentile(image.pixels, 99.5)) or 1.0

    def greys(cut: Cut) -> Real:
        return 255 * np.nan_to_num(image.at(cut.places_mm) / brightest).clip(0, 1)

    return tuple(View(greys(cut).astype(np.uint8), *cut[1:]) for cut in cuts(voxel))

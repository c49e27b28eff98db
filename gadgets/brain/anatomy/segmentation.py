"""Grey matter, white matter and CSF in the voxel, from thresholds or probability maps."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gadgets.brain.anatomy.images import SURROUNDINGS_MM, Image, box_places_mm, read_image
from gadgets.brain.anatomy.thresholds import propose_thresholds
from gadgets.brain.estimates import ByTissue, Tissue
from gadgets.core.axes import Real
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from gadgets.core.scan import Voxel

_NEIGHBOURHOOD_MM = 10.0
"""Pixels outside the voxel count for the thresholds with a Gaussian weight of this deviation:
far enough to meet every tissue, near enough for the coil's shading to be even."""


@dataclass(frozen=True)
class Segmentation:
    """Tissue shares at any place in or near the voxel."""

    voxel: Voxel
    anatomy: Image | None = None
    thresholds: tuple[float, float] | None = None
    maps: tuple[Image, ...] = ()
    """Grey, white and perhaps CSF; they take the place of the thresholds."""
    method: str = "probability maps"
    notices: tuple[Notice, ...] = ()

    def shares(self, places_mm: Real) -> Real:
        """(3, ...): grey, white and CSF at (..., 3) places."""
        if self.anatomy and self.thresholds:
            values, (low, high) = self.anatomy.at(places_mm), self.thresholds
            return np.array(
                [(values >= low) & (values < high), values >= high, values < low], float
            )
        shares = [np.nan_to_num(image.at(places_mm)).clip(0, 1) for image in self.maps]
        return np.array([*shares, (1 - shares[0] - shares[1]).clip(0, 1)][:3])

    def tissue(self) -> Tissue:
        """The fractions of the whole voxel."""
        means = self.shares(box_places_mm(self.voxel.size_mm)).mean(axis=1)
        details = {"method": self.method, "thresholds": self.thresholds}
        return Tissue(ByTissue(*(means / means.sum()).tolist()), details)


def by_thresholds(
    path: Path, voxel: Voxel, thresholds: tuple[float, float] | None = None
) -> Segmentation:
    """Segment a T1-weighted image as An 2014 does; thresholds that are not given are proposed."""
    image = read_image(path, voxel)
    inside = image.at(box_places_mm(voxel.size_mm))
    if (missing := np.mean(~np.isfinite(inside))) > 0.01:
        raise InputError(f"{path}, pixels: {missing:.0%} of those in the voxel are not numbers")
    if np.nanmedian(inside) <= 0:
        raise InputError(f"{path}, pixels: most of those in the voxel are zero or negative")
    if thresholds:
        if not thresholds[0] < thresholds[1]:
            raise InputError(f"the thresholds must rise (CSF to grey, grey to white): {thresholds}")
        return Segmentation(voxel, image, thresholds, method="given thresholds")
    proposal = propose_thresholds(*neighbourhood(image, voxel))
    warning = Notice(
        f"Grey and white matter do not stand apart in {path.name}, so the tissue fractions are "
        "uncertain; look at them with `mrs-streamer segment` and set tissue.thresholds."
    )
    notices = () if proposal.clear else (warning,)
    return Segmentation(voxel, image, proposal.thresholds, (), "proposed thresholds", notices)


def neighbourhood(image: Image, voxel: Voxel) -> tuple[Real, Real]:
    """Pixel values in and around the voxel, and their weights.

    Masked pixels are left out, and those on an edge count little: they mix two tissues.
    """
    size_mm = np.array(voxel.size_mm)
    places = box_places_mm(size_mm + 2 * SURROUNDINGS_MM, 1.0)
    beyond_mm = np.linalg.norm(np.maximum(np.abs(places) - size_mm / 2, 0), axis=1)
    values = image.at(places)
    usable = np.isfinite(values) & (values > 0)
    slopes = _slopes(image).at(places[usable])
    nearness = np.exp(-0.5 * (beyond_mm[usable] / _NEIGHBOURHOOD_MM) ** 2)
    gentle = np.quantile(slopes, 0.4) + 1e-3 * np.median(values[usable])
    return values[usable], nearness / (1 + (slopes / gentle) ** 4)


def _slopes(image: Image) -> Image:
    from scipy.ndimage import gaussian_gradient_magnitude

    return replace(image, pixels=gaussian_gradient_magnitude(np.nan_to_num(image.pixels), 0.8))


def by_maps(paths: list[Path], voxel: Voxel, anatomy: Path | None = None) -> Segmentation:
    """Use maps of grey matter, white matter and, if there is a third, CSF; else CSF is the rest."""
    maps = _as_probabilities([read_image(path, voxel) for path in paths])
    places = box_places_mm(voxel.size_mm)
    total = sum(np.nan_to_num(image.at(places)).mean() for image in maps)
    names = ", ".join(str(path) for path in paths)
    if not 0.05 < total < 1.05:
        raise InputError(f"{names}: the probabilities in the voxel add up to {total:.2f}, not 1")
    gap = Notice(f"The tissue maps leave {1 - total:.0%} of the voxel out; the rest was scaled up.")
    return Segmentation(
        voxel,
        read_image(anatomy, voxel) if anatomy else None,
        maps=maps,
        notices=(gap,) if len(maps) == 3 and total < 0.95 else (),
    )


def _as_probabilities(maps: list[Image]) -> tuple[Image, ...]:
    """Maps from 0 to 1. Some pixel near a voxel is nearly all one tissue, which tells the scale."""
    top = max(np.nan_to_num(image.pixels).max() for image in maps)
    full = next((full for full in (100.0, 255.0) if 0.85 * full < top < 1.001 * full), 1.0)
    for image in maps:
        values = np.nan_to_num(image.pixels)
        if values.min() < -0.2 * full or values.max() > 1.2 * full:
            raise InputError(
                f"{image.path}, pixels: they run from {values.min():g} to {values.max():g}, "
                "but probabilities run from 0 to 1 (or 100, or 255)"
            )
        if full > 1 and values.max() < 1.2 and np.any(values % 1):
            raise InputError(
                f"{image.path}, pixels: they run to {values.max():g}, but those of another map "
                f"run to {top:g}; all maps must have one scale"
            )
    return tuple(replace(image, pixels=image.pixels / full) for image in maps)


def segment(
    voxel: Voxel | None,
    t1_image: Path | None,
    thresholds: tuple[float, float] | None = None,
    grey_map: Path | None = None,
    white_map: Path | None = None,
    csf_map: Path | None = None,
) -> Segmentation:
    """Segment by the probability maps if there are any, else by the T1-weighted image."""
    if voxel is None:
        raise InputError("the scan does not say where its voxel lies, so it cannot be segmented")
    if grey_map or white_map or csf_map:
        if not (grey_map and white_map):
            raise InputError("probability maps of both grey and white matter are needed")
        if thresholds:
            raise InputError("give thresholds or probability maps, not both")
        return by_maps([grey_map, white_map, *([csf_map] if csf_map else [])], voxel, t1_image)
    if t1_image is None:
        raise InputError("segmentation needs a T1-weighted image, or maps of grey and white matter")
    return by_thresholds(t1_image, voxel, thresholds)

"""The picture by which a segmentation is judged: three cuts, bare and overlaid, and a histogram."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from gadgets.brain.anatomy.images import SURROUNDINGS_MM, Image, box_places_mm
from gadgets.brain.anatomy.segmentation import Segmentation, neighbourhood

TISSUES = {"Grey matter": "#e69f00", "White matter": "#009e73", "CSF": "#0072b2"}
_TOWARDS = ("RL", "AP", "IS")
"""The letters for the negative and the positive end of each DICOM axis."""


def draw_segmentation(segmentation: Segmentation, path: Path) -> None:
    """Save the picture; the ending of `path` decides its format."""
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    grid = figure.add_gridspec(2, 4, width_ratios=(1, 1, 1, 1.4))
    image = segmentation.anatomy or segmentation.maps[1]
    brightest = float(np.nanpercentile(image.pixels, 99.5))
    for column, sides in enumerate(_cuts(segmentation)):
        for row in (0, 1):
            axes = figure.add_subplot(grid[row, column])
            _draw_cut(axes, segmentation, image, sides, brightest, overlaid=row == 1)
    _draw_histogram(figure.add_subplot(grid[:, 3]), segmentation, image, brightest)
    shares = zip(TISSUES.items(), segmentation.tissue().fractions, strict=True)
    patches = [Patch(color=colour, label=f"{name} {part:.1%}") for (name, colour), part in shares]
    figure.legend(handles=patches, loc="outside upper center", ncols=3, frameon=False, fontsize=13)
    figure.savefig(path, dpi=110)


def _cuts(segmentation: Segmentation) -> list[tuple[int, int]]:
    """The voxel's sides across and up each cut: nearest to axial, coronal and sagittal."""
    sides = np.abs(segmentation.voxel.directions)
    head = int(np.argmax(sides[:, 2]))
    left, back = sorted({0, 1, 2} - {head}, key=lambda side: -sides[side, 0])
    return [(left, back), (left, head), (back, head)]


def _draw_cut(
    axes: Axes,
    segmentation: Segmentation,
    image: Image,
    sides: tuple[int, int],
    brightest: float,
    overlaid: bool,
) -> None:
    half_mm = np.array(segmentation.voxel.size_mm) / 2
    reach = half_mm.max() + 0.8 * SURROUNDINGS_MM
    steps = np.linspace(-reach, reach, 300)
    places = np.zeros((len(steps), len(steps), 3))
    places[..., sides[0]], places[..., sides[1]] = np.meshgrid(steps, steps)
    picture = np.nan_to_num(image.at(places) / brightest).clip(0, 1)[..., None] * np.ones(3)
    if overlaid:
        inside = (np.abs(places) <= half_mm).all(axis=-1)
        tint = segmentation.shares(places[inside]).T @ [to_rgb(c) for c in TISSUES.values()]
        picture[inside] = (0.4 * picture[inside] + 0.6 * tint).clip(0, 1)
    axes.imshow(picture, origin="lower", extent=(-reach, reach, -reach, reach))
    width, height = half_mm[list(sides)]
    axes.add_patch(Rectangle((-width, -height), 2 * width, 2 * height, fill=False, color="gold"))
    # As radiologists see it: left or posterior to the right, anterior or superior on top.
    letters = []
    for side, wanted, invert in zip(
        sides, ("LPS", "LAS"), (axes.invert_xaxis, axes.invert_yaxis), strict=True
    ):
        direction = np.array(segmentation.voxel.directions[side])
        axis = int(np.argmax(np.abs(direction)))
        if _TOWARDS[axis][int(direction[axis] > 0)] != wanted[axis]:
            invert()
        letters.append(wanted[axis])
    for letter, (x, y) in zip(letters, ((0.95, 0.5), (0.5, 0.95)), strict=True):
        axes.text(x, y, letter, color="gold", ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()


def _draw_histogram(axes: Axes, segmentation: Segmentation, image: Image, brightest: float) -> None:
    places = box_places_mm(segmentation.voxel.size_mm)
    values = np.nan_to_num(image.at(places))
    # Bins of whole numbers keep an integer image from showing a comb.
    width = 1.1 * brightest / 80
    width = np.ceil(width) if brightest > 20 else width
    edges = np.arange(0, 1.1 * brightest + width, width).tolist()
    weights = list(segmentation.shares(places) * 100 / len(values))
    axes.hist([values] * 3, edges, weights=weights, stacked=True, color=list(TISSUES.values()))
    around, nearness = neighbourhood(image, segmentation.voxel)
    label = "pure pixels nearby"
    axes.hist(
        around,
        edges,
        weights=100 * nearness / nearness.sum(),
        histtype="step",
        ec="0.3",
        label=label,
    )
    for threshold in segmentation.thresholds or ():
        axes.axvline(threshold, color="black", linestyle="--", linewidth=1)
        axes.annotate(
            f" {threshold:.4g}", (threshold, 0.99), xycoords=("data", "axes fraction"), va="top"
        )
    axes.set(
        xlabel="Pixel value" if segmentation.anatomy else "Probability of white matter",
        ylabel="Share of the voxel (%)",
    )
    axes.margins(y=0.15)
    axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    axes.spines[["top", "right"]].set_visible(False)

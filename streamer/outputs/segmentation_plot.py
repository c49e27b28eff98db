"""The picture by which a segmentation is judged: three cuts, bare and overlaid, and a histogram."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from gadgets.brain.anatomy.images import Image, box_places_mm
from gadgets.brain.anatomy.segmentation import Segmentation, neighbourhood
from gadgets.brain.anatomy.views import Cut, cuts

TISSUES = {"Grey matter": "#e69f00", "White matter": "#009e73", "CSF": "#0072b2"}


def draw_segmentation(segmentation: Segmentation, path: Path) -> None:
    """Save the picture; the ending of `path` decides its format."""
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    grid = figure.add_gridspec(2, 4, width_ratios=(1, 1, 1, 1.4))
    image = segmentation.anatomy or segmentation.maps[1]
    brightest = float(np.nanpercentile(image.pixels, 99.5))
    for column, cut in enumerate(cuts(segmentation.voxel)):
        for row in (0, 1):
            axes = figure.add_subplot(grid[row, column])
            _draw_cut(axes, segmentation, image, cut, brightest, overlaid=row == 1)
    _draw_histogram(figure.add_subplot(grid[:, 3]), segmentation, image, brightest)
    shares = zip(TISSUES.items(), segmentation.tissue().fractions, strict=True)
    patches = [Patch(color=colour, label=f"{name} {part:.1%}") for (name, colour), part in shares]
    figure.legend(handles=patches, loc="outside upper center", ncols=3, frameon=False, fontsize=13)
    figure.savefig(path, dpi=110)


def _draw_cut(
    axes: Axes, segmentation: Segmentation, image: Image, cut: Cut, brightest: float, overlaid: bool
) -> None:
    places, reach, (width, height), letters = cut
    picture = np.nan_to_num(image.at(places) / brightest).clip(0, 1)[..., None] * np.ones(3)
    if overlaid:
        inside = (np.abs(places) <= np.array(segmentation.voxel.size_mm) / 2).all(axis=-1)
        tint = segmentation.shares(places[inside]).T @ [to_rgb(c) for c in TISSUES.values()]
        picture[inside] = (0.4 * picture[inside] + 0.6 * tint).clip(0, 1)
    axes.imshow(picture, extent=(-reach, reach, -reach, reach))
    axes.add_patch(Rectangle((-width / 2, -height / 2), width, height, fill=False, color="gold"))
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

"""A canvas of pixels, held in the form that the console takes."""

import io
from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from gadgets.core.axes import Real
from streamer.outputs.drawing.canvas import GREYS, Anchor, Box, Colour, Font
from streamer.outputs.drawing.lettering import text_mask

Pixels = NDArray[np.uint16]
_FINE = 3
"""Samples a pixel, along an axis, that smooth an edge."""
_LEAD = {"start": 0.0, "middle": 0.5, "end": 1.0}
"""The part of a text's width that lies left of its anchor."""


class Raster:
    """White paper. `planes` holds red, green and blue, or `grey` alone, from 0 to 255."""

    def __init__(self, width: int, height: int, grey: bool = False) -> None:
        self.planes: Pixels = np.full((1 if grey else 3, height, width), 255, np.uint16)
        self._levels = _grey if grey else _rgb

    def rectangle(self, box: Box, colour: Colour) -> None:
        """Fill the box, with its edges rounded to whole pixels."""
        left, top, right, bottom = (max(round(edge), 0) for edge in box)
        self.planes[:, top:bottom, left:right] = self._levels(colour)

    def line(self, x: Real, y: Real, colour: Colour, width: float) -> None:
        """Join the points; a NaN leaves a gap, and fewer than two points draw nothing."""
        known = np.isfinite(x + y)
        if known.sum() < 2:
            return
        if x[0] > x[-1]:
            x, y, known = x[::-1], y[::-1], known[::-1]
        if known.all() and np.all(x[1:] > x[:-1]):
            self._scatter(*_graph_ink(x, y, width / 2), colour)
        else:
            left, top = int(x[known].min() - width), int(y[known].min() - width)
            self._stamp(left, top, _path_ink(x - left, y - top, width), colour)

    def dots(self, x: Real, y: Real, colour: Colour, radius: float) -> None:
        """Stamp one disc at the pixel nearest to each point."""
        disc = _disc(radius)
        for column, row in zip(x.tolist(), y.tolist(), strict=True):
            self._stamp(round(column) - len(disc) // 2, round(row) - len(disc) // 2, disc, colour)

    def text(
        self, x: float, y: float, words: str, font: Font, colour: Colour, anchor: Anchor = "start"
    ) -> None:
        """Write one line of text whose baseline is at `y`."""
        mask = text_mask(words, font)
        self._stamp(round(x - _LEAD[anchor] * mask.shape[1]), round(y) - font.size, mask, colour)

    def png(self) -> bytes:
        """The picture as a file, lightly compressed since speed matters more than size."""
        image = Image.merge("RGB", [Image.fromarray(plane) for plane in self.planes.astype("u1")])
        file = io.BytesIO()
        image.save(file, "PNG", compress_level=3)
        return file.getvalue()

    def _stamp(self, left: int, top: int, mask: Pixels, colour: Colour) -> None:
        mask = mask[max(-top, 0) :, max(-left, 0) :]
        left, top = max(left, 0), max(top, 0)
        under = self.planes[:, top : top + mask.shape[0], left : left + mask.shape[1]]
        _blend(under, mask[: under.shape[1], : under.shape[2]], self._levels(colour))

    def _scatter(self, columns: NDArray, rows: NDArray, ink: Pixels, colour: Colour) -> None:
        places = np.ravel_multi_index((rows, columns), self.planes.shape[1:], mode="clip")
        for plane, level in zip(self.planes, self._levels(colour)[:, 0], strict=True):
            plane.put(places, _blend(plane.take(places), ink, level))


@cache
def _rgb(colour: Colour) -> Pixels:
    return np.array(list(bytes.fromhex(colour[1:])), np.uint16).reshape(3, 1, 1)


@cache
def _grey(colour: Colour) -> Pixels:
    """The luma of ITU-R BT.601, unless the colour must stay apart from another in grey too."""
    luma = _rgb(colour).ravel() @ (0.299, 0.587, 0.114)
    return np.full((1, 1, 1), GREYS.get(colour, round(float(luma))), np.uint16)


def _blend(under: Pixels, ink: Pixels, level: Pixels) -> Pixels:
    """Lay the ink over `under`, in place."""
    return np.floor_divide(under * (255 - ink) + level * ink, 255, out=under)


@cache
def _disc(radius: float) -> Pixels:
    offsets = np.arange(-int(radius) - 1, int(radius) + 1) + 0.5
    return (255 * np.clip(radius + 0.5 - np.hypot(offsets, offsets[:, None]), 0, 1)).astype("u2")


def _graph_ink(x: Real, y: Real, radius: float) -> tuple[NDArray, NDArray, Pixels]:
    """Columns, rows and ink of the pixels under a round pen that follows y(x), x ascending.

    The stroke crosses each thin column in one span, so the cost goes with the inked pixels and
    not with the area of the plot.
    """
    first, count = int(x[0]), int(x[-1]) - int(x[0]) + 1
    edges = np.interp(first + np.arange(count * _FINE + 1) / _FINE, x, y)
    low, high = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    # A narrow peak may lie between two edges.
    holder = ((x - first) * _FINE).astype(int).clip(0, len(low) - 1)
    np.minimum.at(low, holder, y)
    np.maximum.at(high, holder, y)
    top, bottom = low - radius, high + radius
    for step in range(1, int(radius * _FINE - 0.5) + 1):
        reach = np.sqrt(radius**2 - ((step + 0.5) / _FINE) ** 2)
        for here, there in ((np.s_[step:], np.s_[:-step]), (np.s_[:-step], np.s_[step:])):
            np.minimum(top[here], low[there] - reach, out=top[here])
            np.maximum(bottom[here], high[there] + reach, out=bottom[here])
    top, bottom = (np.array(side.reshape(-1, _FINE).T, "f4", order="C") for side in (top, bottom))
    starts = np.floor(top.min(axis=0)).astype(int)
    lengths = np.ceil(bottom.max(axis=0)).astype(int) - starts
    rows = np.arange(lengths.sum()) + np.repeat(starts + lengths - np.cumsum(lengths), lengths)
    upper = rows.astype("f4")
    cover = np.minimum(bottom.repeat(lengths, axis=1), upper + 1)
    cover -= np.maximum(top.repeat(lengths, axis=1), upper)
    ink = (cover.clip(0, 1).sum(axis=0) * (255 / _FINE)).astype(np.uint16)
    return np.repeat(first + np.arange(count), lengths), rows, ink


def _path_ink(x: Real, y: Real, width: float) -> Pixels:
    """The ink of any path, drawn large and then reduced."""
    size = (int(np.nanmax(x) + width + 1) * _FINE, int(np.nanmax(y) + width + 1) * _FINE)
    mask = Image.new("L", size)
    pen = ImageDraw.Draw(mask)
    points = np.column_stack([x, y]) * _FINE
    for piece in np.split(points, np.flatnonzero(~np.isfinite(x + y))):
        pen.line(piece[np.isfinite(piece).all(axis=1)].ravel().tolist(), 255, round(width * _FINE))
    return np.asarray(mask.reduce(_FINE), np.uint16)

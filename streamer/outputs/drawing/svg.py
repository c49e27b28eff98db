"""A canvas that becomes inline SVG."""

import numpy as np
from markupsafe import Markup

from gadgets.core.axes import Real
from streamer.outputs.drawing.canvas import Anchor, Box, Colour, Font

_STEPS = 10
"""Paths are written in whole tenths of a pixel, which is quick and keeps the page small."""


class Svg:
    """Every piece of text passes through `Markup.format`, which escapes it."""

    def __init__(self, width: int, height: int) -> None:
        self._size = (width, height)
        self._parts: list[Markup] = []

    def rectangle(self, box: Box, colour: Colour) -> None:
        """Add a filled `rect`, to a tenth of a pixel."""
        shape = '<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" fill="{}"/>'
        self._add(shape, box.left, box.top, box.width, box.height, colour)

    def line(self, x: Real, y: Real, colour: Colour, width: float) -> None:
        """Add one path, which starts anew after each NaN."""
        known = np.isfinite(x + y)
        joined = np.r_[False, known[:-1]][known]
        self._stroke(np.where(joined, "L", "M").tolist(), x[known], y[known], "", colour, width)

    def dots(self, x: Real, y: Real, colour: Colour, radius: float) -> None:
        """Add one path of strokes without length, whose round caps are the dots."""
        self._stroke(["M"] * len(x), x, y, "h0", colour, 2 * radius)

    def text(
        self, x: float, y: float, words: str, font: Font, colour: Colour, anchor: Anchor = "start"
    ) -> None:
        """Add one line of text, escaped, whose baseline is at `y`."""
        shape = (
            '<text x="{:.1f}" y="{:.1f}" font-size="{}" font-weight="{}" fill="{}"'
            ' text-anchor="{}">{}</text>'
        )
        self._add(shape, x, y, font.size, 600 if font.bold else 400, colour, anchor, words)

    def markup(self, description: str) -> Markup:
        """The `svg` element to put into a page; screen readers say the `description`."""
        shape = (
            '<svg viewBox="0 0 {} {}" role="img" aria-label="{}" stroke-linecap="round"'
            ' stroke-linejoin="round">{}</svg>'
        )
        return Markup(shape).format(*self._size, description, Markup("\n").join(self._parts))

    def _stroke(
        self, moves: list[str], x: Real, y: Real, tail: str, colour: Colour, width: float
    ) -> None:
        columns, rows = (np.rint(axis * _STEPS).astype(int).tolist() for axis in (x, y))
        path = "".join(f"{m}{c} {r}{tail}" for m, c, r in zip(moves, columns, rows, strict=True))
        shape = '<path transform="scale({})" d="{}" fill="none" stroke="{}" stroke-width="{:g}"/>'
        self._add(shape, 1 / _STEPS, path, colour, width * _STEPS)

    def _add(self, shape: str, *values: object) -> None:
        self._parts.append(Markup(shape).format(*values))

"""What can be drawn, and in which colours. Lengths are pixels from the top left corner."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from gadgets.core.axes import Real

Colour = str
"""`#rrggbb`."""

PAPER = "#ffffff"
WASH = "#f3f5f8"
RULE = "#d9dee5"
FAINT = "#98a2b0"
MUTED = "#5f6b7a"
INK = "#17202c"
BLUE = "#1f6fb5"
PALE_BLUE = "#a9cbe9"
RED = "#d9402b"
CORAL = "#f2806b"
AMBER = "#b56a00"
GREEN = "#17804a"
TINTS = ("#fbecc8", "#d9efdf", "#e8def5", "#dcecf7", "#f9dfe4")
"""Pale enough to lie behind a curve."""
GREYS = {RED: 0, AMBER: 65, GREEN: 120, CORAL: 175}
GREYS |= dict(zip(TINTS, (232, 204, 180, 244, 218), strict=True))
"""In a grey picture the graver verdict is the darker, and a fit is pale beneath its data."""

Anchor = Literal["start", "middle", "end"]


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        """In pixels, from left to right."""
        return self.right - self.left

    @property
    def height(self) -> float:
        """In pixels; the top has the smaller coordinate."""
        return self.bottom - self.top

    def part(self, left: float, top: float, right: float, bottom: float) -> "Box":
        """The box between these fractions of the width and the height."""
        return Box(
            self.left + left * self.width,
            self.top + top * self.height,
            self.left + right * self.width,
            self.top + bottom * self.height,
        )


@dataclass(frozen=True)
class Font:
    size: int
    bold: bool = False


SMALL = Font(13)
"""For notes and footers; sizes are in pixels."""
BODY = Font(15)
"""For running text and tables."""
STRONG = Font(15, bold=True)
"""For headings among running text, so of the same size."""
LARGE = Font(24, bold=True)
"""For what must be read at a glance."""
FONTS = (SMALL, BODY, STRONG, LARGE)
"""Every font in use, so that their glyphs can be prepared before the first scan."""


class Canvas(Protocol):
    """A surface that plots and pictures are drawn on."""

    def rectangle(self, box: Box, colour: Colour) -> None:
        """Fill the box, without an outline."""

    def line(self, x: Real, y: Real, colour: Colour, width: float) -> None:
        """Join the points; a NaN leaves a gap."""

    def dots(self, x: Real, y: Real, colour: Colour, radius: float) -> None:
        """Put a filled disc at each point."""

    def text(
        self, x: float, y: float, words: str, font: Font, colour: Colour, anchor: Anchor = "start"
    ) -> None:
        """Write one line of text whose baseline is at `y`."""

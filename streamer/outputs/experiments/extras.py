"""What an experiment can add to the console picture, the report and the folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from streamer.outputs.drawing.plot import Plot
from streamer.processing.result import Result


@dataclass(frozen=True)
class Panel:
    """A plot in the console picture."""

    plot: Plot
    place: tuple[float, float, float, float] = (0, 0, 1, 1)
    """Left, top, right and bottom, as fractions of the room beside the table."""


@dataclass(frozen=True)
class Figure:
    """A plot in the report."""

    plot: Plot
    caption: str
    wide: bool = False
    """The whole width of the page, not half of it."""
    height: int = 300


@dataclass(frozen=True)
class Extras:
    panels: Callable[[Result], Sequence[Panel]] | None = None
    """In place of the plot of the fit."""
    figures: Callable[[Result], Sequence[Figure]] | None = None
    """After the report's figures of the fit."""
    files: Mapping[str, Callable[[Result], bytes]] = field(default_factory=dict)
    """Names and contents of more files for the folder."""

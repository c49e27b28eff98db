"""The slow files, written after the reply to the scanner."""

from pathlib import Path

from streamer.outputs.files import PICTURE, write_each
from streamer.outputs.picture import draw_picture
from streamer.result import Result


def write_report(result: Result, folder: Path) -> None:
    """Write `console.png`."""
    folder.mkdir(parents=True, exist_ok=True)
    write_each(result, folder, {PICTURE: lambda result: draw_picture(result).png()})

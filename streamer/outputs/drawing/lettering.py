"""Text as pixels, put together from cached glyphs: FreeType takes too long over a whole table."""

import re
from functools import cache, lru_cache
from pathlib import Path

import font_source_sans_pro
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from streamer.outputs.drawing.canvas import Font

_FINE = 4
"""Glyphs are kept at this many columns a pixel, so that their spacing is even."""
_ELLIPSIS = "…"
"""Marks text that was cut to fit; one glyph, to take little room."""


def font_file(bold: bool) -> Path:
    """Source Sans Pro from its Python package, so that no system font is needed."""
    name = "SourceSansProSemibold" if bold else "SourceSansPro"
    return Path(font_source_sans_pro.font_files_ttf[name])


@cache
def _face(font: Font) -> ImageFont.FreeTypeFont:
    path = font_file(font.bold)
    return ImageFont.truetype(path, font.size * _FINE, layout_engine=ImageFont.Layout.BASIC)


def _height(font: Font) -> int:
    return font.size * 4 // 3


@lru_cache(maxsize=4096)
def _glyph(character: str, size: int, bold: bool) -> bytes:
    """The ink of one character, column by column."""
    font = Font(size, bold)
    face = _face(font)
    character = character if character.isprintable() else " "
    advance = max(round(face.getlength(character)), 1)
    cell = Image.new("L", (advance, _height(font) * _FINE))
    ImageDraw.Draw(cell).text((0, size * _FINE), character, 255, face, anchor="ls")
    return cell.reduce((1, _FINE)).transpose(Image.Transpose.TRANSPOSE).tobytes()


def _columns(words: str, font: Font) -> bytes:
    return b"".join([_glyph(character, font.size, font.bold) for character in words])


@lru_cache(maxsize=1024)
def text_mask(words: str, font: Font) -> NDArray[np.uint16]:
    """Ink from 0 to 255, (rows, columns), with the baseline `font.size` rows from the top."""
    columns, height = _columns(words, font), _height(font)
    columns += bytes(-len(columns) % (_FINE * height))
    fine = np.frombuffer(columns, np.uint8).reshape(-1, _FINE, height).transpose(1, 2, 0)
    return np.add.reduce(fine.astype(np.uint16, order="C")) // _FINE


def text_width(words: str, font: Font) -> float:
    """In pixels, as the raster would draw these words."""
    return len(_columns(words, font)) / (_FINE * _height(font))


def shortened(words: str, font: Font, width: float) -> str:
    """`words`, cut after a word and with an ellipsis if they are wider than `width`."""
    words = words[: int(width)]
    if text_width(words, font) <= width:
        return words
    ends = np.cumsum([text_width(character, font) for character in words])
    kept = words[: np.searchsorted(ends, width - text_width(_ELLIPSIS, font))]
    # A number that is cut, or parted from its unit, reads as another.
    whole = re.sub(r"( [-+(]*\d\S*)* \S*$", "", words[: len(kept) + 1])
    return (whole if len(kept) / 2 < len(whole) <= len(kept) else kept).rstrip() + _ELLIPSIS


def wrapped(words: str, font: Font, width: float, most_lines: int) -> list[str]:
    """`words` broken into lines; the last is shortened if they do not all fit."""
    lines, used, space = [""], 0.0, text_width(" ", font)
    for word in words[: int(width) * most_lines].split():
        length = text_width(word, font)
        if lines[-1] and used + length > width and len(lines) < most_lines:
            lines.append("")
            used = 0.0
        lines[-1] += word + " "
        used += length + space
    return [shortened(line.rstrip(), font, width) for line in lines]

"""The slow files, written after the reply to the scanner: the picture and the HTML report."""

import base64
import io
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup
from PIL import Image

from gadgets.brain.estimates import Tissue, View
from streamer import __version__
from streamer.outputs import figures, headline
from streamer.outputs.checklist import checklist
from streamer.outputs.constants import constants_of
from streamer.outputs.drawing.canvas import Box
from streamer.outputs.drawing.lettering import font_file
from streamer.outputs.drawing.plot import draw_plot
from streamer.outputs.drawing.svg import Svg
from streamer.outputs.experiments.extras import Figure
from streamer.outputs.files import PICTURE, REPORT, write_each
from streamer.outputs.picture import draw_picture
from streamer.outputs.table import ABSENT, budget_table, table_columns, table_rows, target_of
from streamer.processing.result import Result

_WIDE, _NARROW, _MARGIN = 1024, 496, 10
"""In pixels: a figure across the page, one of two side by side, and their margin."""
_SHOWN_ELSEWHERE = {"schema", "status", "chain", "warnings", "metabolites", "transients"}
_SHOWN_ELSEWHERE |= {"kept_as", "quality", "provenance", "uncertainty", "water_scaling"}
"""Keys of `result.json` that have a section of their own, and are not listed again."""
_LONGEST_LIST = 40
"""A longer list is a trace, which nobody reads as numbers."""


def write_report(result: Result, folder: Path) -> None:
    """Write `console.png` and `report.html`."""
    folder.mkdir(parents=True, exist_ok=True)
    makers = {
        PICTURE: lambda result: draw_picture(result).png(),
        REPORT: lambda result: report_html(result).encode(errors="replace"),
    }
    write_each(result, folder, makers)


def report_html(result: Result) -> str:
    """One page that needs no other file and runs no script."""
    content = result.as_dict()
    metabolites = content["metabolites"]
    rows = table_rows(metabolites, background=True, target=target_of(content))
    columns = table_columns(metabolites)
    return _template().render(
        result=result,
        version=__version__,
        headline=headline,
        meaning=headline.verdict_words(content),
        quality=headline.quality_figures(content) if result.spectrum else [],
        spectra=figures.spectrum_figures(result),
        components=figures.components_figure(result),
        processing=figures.processing_figures(result),
        rows=rows,
        columns=columns,
        budgets={
            each.heading: budget_table(content["uncertainty"], rows, each) for each in columns
        },
        constants=content.get("water_scaling") and constants_of(content["water_scaling"]),
        tissue=result.find(Tissue),
        checklist=checklist(result),
        estimates=_sections({k: v for k, v in content.items() if k not in _SHOWN_ELSEWHERE}),
        settings=_sections(content["provenance"].get("gadgets", {})),
    )


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("streamer.outputs"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"svg": _svg, "png_base64": _png_base64, "font_base64": _font_base64}
    return environment.get_template("report.html")


def _svg(figure: Figure) -> Markup:
    width = _WIDE if figure.wide else _NARROW
    canvas = Svg(width, figure.height)
    draw_plot(canvas, Box(0, 0, width - _MARGIN, figure.height), figure.plot)
    return canvas.markup(figure.plot.title)


def _png_base64(view: View) -> str:
    file = io.BytesIO()
    Image.fromarray(view.greys).save(file, "png")
    return base64.b64encode(file.getvalue()).decode()


def _font_base64(bold: bool) -> str:
    """The figures are laid out for this font, so it travels with them."""
    return base64.b64encode(font_file(bold).read_bytes()).decode()


def _sections(groups: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    return {name: facts for name, group in groups.items() if (facts := list(_facts(group)))}


def _facts(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Names and values as text. A mapping takes one line, unless it holds mappings itself."""
    for name, value in values.items():
        if isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values()):
            yield from _facts(value, f"{prefix}{name} / ")
        else:
            yield f"{prefix}{name}", _words(value)


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {_words(each)}" for name, each in value.items()) or ABSENT
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST:
            return f"{len(value)} values in result.json"
        return ", ".join(map(_words, value)) or ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}"
    return ABSENT if value is None else str(value)

from xml.etree import ElementTree

import numpy as np
import pytest

from streamer.outputs.drawing.canvas import BODY, Box
from streamer.outputs.drawing.lettering import shortened, text_width, wrapped
from streamer.outputs.drawing.plot import Plot, Series, draw_plot
from streamer.outputs.drawing.raster import Raster
from streamer.outputs.drawing.svg import Svg

BLACK = "#000000"


def ink(canvas):
    return 1 - canvas.planes[0] / 255


@pytest.mark.parametrize("rise", [0, 30, 100, 280])
def test_a_line_has_its_width_at_any_slope(rise):
    canvas = Raster(120, 300)
    canvas.line(np.array([10.0, 110.0]), np.array([10.3, 10.3 + rise]), BLACK, 1.5)
    assert ink(canvas).sum() / np.hypot(100, rise) == pytest.approx(1.5, rel=0.25)


def test_a_peak_narrower_than_a_pixel_keeps_its_height():
    x, y = np.linspace(5, 95, 20_001), np.full(20_001, 90.0)
    y[7777] = 10
    canvas = Raster(100, 100)
    canvas.line(x, y, BLACK, 1.1)
    assert ink(canvas)[10].sum() > 0.5 and not ink(canvas)[:8].any()


def test_closed_paths_are_drawn_and_nan_parts_them():
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 100))
    path = np.r_[30 + 30j + 20 * turn, np.nan, 90 + 30j + 20 * turn]
    canvas = Raster(120, 60)
    canvas.line(path.real, path.imag, BLACK, 1.0)
    assert ink(canvas).sum() == pytest.approx(4 * np.pi * 20, rel=0.2)
    assert not ink(canvas)[:, 53:67].any()


def test_both_canvases_put_a_peak_over_its_tick_on_a_reversed_axis():
    ppm = np.linspace(0, 5, 501)
    plot = Plot([Series(ppm, 1.0 * (ppm == 2), BLACK)], x_range=(4.0, 1.0))
    raster, svg, box = Raster(340, 200), Svg(340, 200), Box(20, 0, 320, 200)
    draw_plot(raster, box, plot)
    draw_plot(svg, box, plot)
    assert np.average(np.arange(340) + 0.5, weights=ink(raster)[60]) == pytest.approx(220, abs=0.3)
    page = ElementTree.fromstring(svg.markup(""))
    assert [float(text.get("x")) for text in page.iter("text") if text.text == "2.0"] == [220]
    points = np.array([p.split() for p in page.find("path").get("d")[1:].split("L")], float) / 10
    assert points[points[:, 1].argmin(), 0] == 220
    assert (points[:, 0].min(), points[:, 0].max()) == (20, 320)


def test_text_is_wrapped_and_cut_to_its_room():
    words = "The water line is too wide for the fit to separate these two metabolites."
    lines = wrapped(words, BODY, 150, 9)
    assert " ".join(lines) == words and max(text_width(line, BODY) for line in lines) <= 150
    assert wrapped(words, BODY, 150, 2)[1].endswith("…")
    assert 130 < text_width(shortened(words, BODY, 150), BODY) <= 150

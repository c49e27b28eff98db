"""The voxel on its image, the water and the constants."""

import re

import numpy as np
import pytest

from gadgets.brain.anatomy.images import Image
from gadgets.brain.anatomy.views import views
from gadgets.core.scan import Voxel
from gadgets.fitting.estimates import Fit
from streamer.api import process_file
from streamer.outputs.figures import processing_figures
from streamer.outputs.report import report_html
from streamer.outputs.spectrum_plots import fit_plot


@pytest.mark.parametrize("sides", [np.eye(3), -np.eye(3), np.eye(3)[[2, 0, 1]] * [1, -1, 1]])
def test_the_views_are_radiological_however_the_voxel_is_turned(sides):
    pixels = np.zeros((80, 80, 80))  # Its axes run left, posterior and to the head.
    pixels[38:, :42, 38:] = 1
    to_place = np.eye(4)
    to_place[:3] = sides @ np.column_stack([np.eye(3), [-40, -40, -40]])
    voxel = Voxel((20, 20, 20), directions=tuple(map(tuple, sides)))
    axial, coronal, sagittal = views(Image(None, pixels, to_place), voxel)
    assert [each.letters for each in (axial, coronal, sagittal)] == ["LA", "LS", "PS"]
    corners = [each.greys[::199, ::199].tolist() for each in (axial, coronal, sagittal)]
    assert corners == [[[0, 255], [0, 0]], [[0, 255], [0, 0]], [[255, 0], [0, 0]]]


@pytest.fixture(scope="module")
def result(data):
    folder = data / "press-3t-measured-mm"
    settings = {"tissue.t1_image": str(folder / "person1_t1.nii.gz")}
    return process_file(
        folder / "person1.SDAT", water=folder / "person1_wref.nii.gz", settings=settings
    )


def test_the_report_of_a_real_scan_has_the_voxel_and_readable_constants(result):
    page = report_html(result)
    assert page.count("data:image/png") == 3
    words = " ".join(re.sub("<[^>]*>", " ", page[page.index("<main>") :]).split())
    constants = words[words.index("Assumed constants") : words.index("MRSinMRS checklist")]
    assert "Water T1 (ms) 1331 832 4470" in constants
    assert "_" not in constants
    assert "48, averaged by the scanner" in words
    assert not re.search(r"NAAG \d", words[: words.index("Assumed constants")])
    assert len(repr(result)) < 120


def test_the_water_is_drawn_upright_at_its_place(result):
    (curve,) = processing_figures(result)[0].plot.series
    assert curve.x[curve.y.argmax()] == pytest.approx(4.65, abs=0.03)
    assert curve.y.min() > -0.05 * curve.y.max()


def test_an_added_compound_is_named_at_its_peak_and_an_unmeasurable_one_is_not(data):
    fit = process_file(data / "hard-scans" / "succinate.mrd").find(Fit)
    places = {label.words: label.x for label in fit_plot(fit).labels}
    assert places["Suc"] == pytest.approx(2.39, abs=0.02)
    assert "NAA" in places and "NAAG" not in places

import io
import struct
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest

from gadgets.core.messages import Notice, Severity
from gadgets.fitting.estimates import Amount, Fit
from streamer.outputs import console, picture
from streamer.outputs.console import console_images, warm_up
from streamer.outputs.drawing.plot import Plot, Series
from streamer.outputs.drawing.raster import Raster
from streamer.outputs.experiments import registry as experiments
from streamer.outputs.experiments.extras import Extras, Panel
from streamer.wire.encoder import encode
from streamer.wire.messages import Acquisition
from tests.support import made_up_results as made

FIRST = Acquisition(
    np.zeros((1, 4), np.complex64),
    250.0,
    measurement_uid=77,
    acquisition_time_stamp=1234,
    position=(5.0, -7.0, 11.0),
    read_dir=(0.0, 1.0, 0.0),
    phase_dir=(-1.0, 0.0, 0.0),
    slice_dir=(0.0, 0.0, 1.0),
)


def received(result, first=FIRST):
    """The images as the `ismrmrd` package reads them from the wire."""
    images = []
    for image in console_images(result, first):
        stream = io.BytesIO(encode(image))
        assert struct.unpack("<H", stream.read(2)) == (1022,)
        images.append(ismrmrd.Image.deserialize_from(stream.read))
        assert not stream.read()
    return images


@pytest.fixture
def written(monkeypatch):
    """Draws a result, and returns the picture's text after checking that it lies on the page."""
    texts, write = [], Raster.text

    def record(canvas, x, y, words, *style):
        assert 0 <= x <= picture.WIDTH and 0 <= y <= picture.HEIGHT
        texts.append(words)
        write(canvas, x, y, words, *style)

    monkeypatch.setattr(Raster, "text", record)
    return lambda result: picture.draw_picture(result) and texts


def test_the_spectrum_has_siemens_form():
    result = made.fitted_result()
    image, _ = received(result)
    assert (image.data_type, image.image_type, image.flags) == (7, 5, 32)
    assert image.data.shape == (1, 1, 1, made.POINTS)
    assert image.meta["DataRole"] == "Spectroscopy"
    assert image.meta["SiemensControl_SpectroData"] == ["bool", "true"]
    assert image.meta["SiemensDicom_RealDwellTime"] == ["int", "250000"]
    assert (image.measurement_uid, image.acquisition_time_stamp) == (77, 1234)
    assert tuple(image.position) == FIRST.position and tuple(image.read_dir) == FIRST.read_dir
    fid = image.data.ravel()
    assert np.allclose(abs(fid), 2**25 * abs(result.spectrum.fid), rtol=1e-6)
    ppm = 4.65 - np.fft.fftfreq(len(fid), 250e-6) / made.MHZ
    assert ppm[abs(np.fft.fft(fid)).argmax()] == pytest.approx(2.01, abs=0.01)


def test_the_picture_is_an_upright_grey_image_in_a_series_of_its_own():
    spectrum, image = received(made.fitted_result())
    assert (image.data_type, image.image_type) == (1, 1)
    assert (image.meta["WindowCenter"], image.meta["WindowWidth"]) == ("128", "256")
    assert image.data.shape == (1, 1, picture.HEIGHT, picture.WIDTH)
    assert image.data.max() == 255
    assert tuple(image.read_dir) == (1, 0, 0) and image.meta["InternalSend"] == "1"
    assert image.image_series_index != spectrum.image_series_index


def test_an_edited_scan_returns_difference_on_and_off():
    result = made.edited_result()
    difference, on, off, _ = images = received(result)
    assert len({image.image_series_index for image in images}) == 4
    assert np.allclose(on.data.ravel(), 2**25 * result.spectrum.fids[0].conj(), atol=1e-4)
    assert np.allclose(difference.data, on.data - off.data, atol=1e-4)
    assert off.meta["SequenceDescriptionAdditional"] == "OFF"


@pytest.mark.parametrize("first", [None, Acquisition(FIRST.samples, 250.0)])
def test_directions_are_unit_vectors_when_the_scan_gave_none(first):
    for image in received(made.fitted_result(), first):
        assert np.array_equal([image.read_dir, image.phase_dir, image.slice_dir], np.eye(3))


def test_a_picture_that_fails_does_not_cost_the_spectrum(monkeypatch):
    monkeypatch.setattr(console, "draw_picture", lambda result: 1 / 0)
    assert [image.image_type for image in received(made.fitted_result())] == [5]


def test_the_picture_states_verdict_table_and_quality(written):
    texts = written(made.fitted_result())
    naag = texts.index("NAAG", texts.index("Metabolite"))
    assert texts[naag + 1 : naag + 6] == ["0.250", "± 0.025", "2.20", "± 0.22", "10 %"]
    assert {"PASS", "151", "8.0 Hz", "9.5 Hz", "15 of 16", "residual"} <= set(texts)
    assert any(text.startswith("Research only") for text in texts)


def test_a_failed_fit_returns_the_spectrum_and_says_so(written):
    result = made.unfitted_result()
    assert [image.image_type for image in received(result)] == [5, 1]
    assert {"FAIL", "Spectrum, not fitted", *result.errors} <= set(written(result))


def test_a_failed_scan_returns_a_picture_of_the_cause(written):
    result = made.failed_result()
    assert [image.image_type for image in received(result)] == [1]
    assert {"FAIL", "No spectrum", *result.errors} <= set(written(result))


def test_the_gravest_of_many_warnings_is_shown_and_the_rest_are_counted(written):
    notes = [Notice(f"Note {number}.", Severity.NOTE) for number in range(30)]
    texts = written(made.fitted_result(notices=(*notes, Notice("Grave.", Severity.FAIL))))
    assert "Grave." in texts
    shown = sum(text.startswith("Note") for text in texts)
    assert f"… and {30 - shown} more in the report" in texts


def test_long_text_and_long_tables_stay_on_the_page(written):
    amounts = {f"Molecule number {n}": Amount(n + 1.0, 0.1) for n in range(60)}
    result = made.fitted_result(chain="W" * 9000, errors=("word\0 \U0001f600 " * 9000,))
    texts = written(made.with_fit(result, amounts=amounts))
    assert max(map(len, texts)) < 300
    shown = sum(text.startswith("Molec") for text in texts)
    assert any(text.startswith(f"{60 - shown} more in the report.") for text in texts)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e-300, 1e300, -1.0])
def test_degenerate_numbers_are_drawn(value, written):
    result = made.fitted_result()
    flat = np.full(len(result.find(Fit).ppm), value, complex)
    amounts = {"NAA": Amount(value, value), "tCr": Amount(1.0, value)}
    assert "NAA" in written(made.with_fit(result, data=flat, model=flat, amounts=amounts))
    empty = made.with_spectrum(made.unfitted_result(), fids=np.full((1, 2), value, complex))
    assert "Spectrum, not fitted" in written(empty)


def test_pictures_drawn_at_once_equal_those_drawn_alone():
    results = [replace(made.fitted_result(seed), chain=f"chäin ж{seed}") for seed in range(4)]
    warm_up()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(picture.draw_picture, results * 2))
    for result, drawn in zip(results * 2, together, strict=True):
        assert np.array_equal(picture.draw_picture(result).planes, drawn.planes)
    assert not np.array_equal(together[0].planes, together[1].planes)


def test_an_experiment_can_bring_its_own_panels(monkeypatch, written):
    panel = Panel(Plot([Series(np.arange(3.0), np.arange(3.0))], "L-curve"), (0, 0, 0.5, 1))
    monkeypatch.setattr(experiments, "EXTRAS", {Fit: Extras(panels=lambda result: [panel])})
    texts = written(made.fitted_result())
    assert "L-curve" in texts and "Spectrum and fit" not in texts

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import typer
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from benchmarks.csf_reference import Head, naag_error_percent
from gadgets.brain.anatomy.field_map import dephasing
from gadgets.brain.anatomy.images import read_image
from gadgets.brain.anatomy.segmentation import segment
from gadgets.brain.estimates import Concentrations
from gadgets.core.axes import time_axis_s
from gadgets.core.errors import InputError
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.spectrum.estimates import TissueWater
from gadgets.spectrum.tissue import Segment, TissueSettings
from streamer.cli.segment import command
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.encoder import encode
from streamer.wire.readouts import scan_messages

SIDE = 64
CENTRE_RAS = np.array([20.0, 30.0, 10.0])
VOXEL = Voxel((20.0, 20.0, 20.0), (-20.0, -30.0, 10.0))
TIME_S = time_axis_s(512, 5e-4)


@pytest.fixture
def image(tmp_path):
    """Save a function of RAS mm from the voxel's centre as an image."""

    def save(function, name="t1.nii.gz", step=1.0, turn=None):
        side = round(SIDE / step)
        affine = np.eye(4)
        affine[:3, :3] = step * (np.eye(3) if turn is None else turn)
        affine[:3, 3] = CENTRE_RAS - affine[:3, :3] @ np.full(3, (side - 1) / 2)
        ras = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((side,) * 3), 0, -1))
        pixels = function(*np.moveaxis(ras - CENTRE_RAS, -1, 0))
        nibabel.save(nibabel.Nifti1Image(pixels.astype(np.float32), affine), tmp_path / name)
        return tmp_path / name

    return save


def layers(x, y, z):
    """CSF to the right of 6 mm; behind that, grey matter in front of 5 mm."""
    return np.select([x > 6, y > 5], [200.0, 650.0], 1000.0)


@pytest.mark.parametrize(
    "turn", [None, np.diag([-1.0, 1, 1])[:, [2, 0, 1]], Rotation.random(random_state=1).as_matrix()]
)
def test_fractions_do_not_depend_on_how_the_image_is_stored(image, turn):
    found = segment(VOXEL, image(layers, turn=turn))
    assert found.tissue().fractions == pytest.approx((0.2, 0.6, 0.2), abs=0.01)
    assert found.thresholds == pytest.approx((425, 825), abs=15)
    assert not found.notices


def test_an_oblique_voxel_in_dicom_coordinates(image):
    # Its long side points left and up, that is to -x and +z in RAS; CSF lies at that end.
    c = 0.5**0.5
    voxel = Voxel((40.0, 6.0, 6.0), VOXEL.position_mm, ((c, 0, c), (0, 1, 0), (-c, 0, c)))
    path = image(lambda x, y, z: np.where(c * (z - x) > 10, 200.0, 1000.0))
    assert segment(voxel, path, (400, 800)).tissue().fractions.csf == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(("inner", "tissue"), [(1000.0, "white"), (650.0, "grey"), (200.0, "csf")])
def test_thresholds_hold_for_one_tissue_with_noise_shading_and_fat(image, inner, tissue):
    def head(x, y, z):
        folds = np.sin(x / 3) + np.sin(y / 3) + np.sin(z / 3)
        pixels = np.select([z > 26, z > 22, folds > 1.6, folds > 0], [1900, 60, 200, 650], 1000.0)
        pixels[np.max(np.abs([x, y, z]), axis=0) < 12] = inner
        shaded = gaussian_filter(pixels, 0.6) * (1 + 0.003 * y)
        return np.abs(shaded + np.random.default_rng(0).normal(0, 45, x.shape))

    found = segment(VOXEL, image(head))
    assert getattr(found.tissue().fractions, tissue) > 0.99
    assert not found.notices


def test_an_image_without_contrast_is_doubted(image):
    found = segment(VOXEL, image(lambda x, y, z: np.random.default_rng(0).normal(900, 40, x.shape)))
    assert "do not stand apart" in found.notices[0].text


@pytest.mark.parametrize("full", [1, 255])
def test_probability_maps(image, full):
    grey = image(lambda x, y, z: full * np.where(y > 0, 0.8, 0.0), "gm.nii")
    white = image(lambda x, y, z: full * np.where(y > 0, 0.0, 1.0), "wm.nii", step=2)
    found = segment(VOXEL, None, grey_map=grey, white_map=white)
    assert found.tissue().fractions == pytest.approx((0.4, 0.5, 0.1), abs=0.001)
    with pytest.raises(InputError, match=r"gm\.nii.*add up to 1\.40"):
        segment(VOXEL, None, grey_map=grey, white_map=white, csf_map=white)
    with pytest.raises(InputError, match=r"t1\.nii\.gz, pixels: they run from 200 to 1000"):
        segment(VOXEL, None, grey_map=image(layers), white_map=white)


def test_probability_maps_of_different_scales_are_refused(image):
    grey = image(lambda x, y, z: np.where(y > 0, 250.0, 0.0), "gm.nii")
    white = image(lambda x, y, z: np.where(y > 0, 0.0, 0.9), "wm.nii")
    with pytest.raises(InputError, match=r"wm\.nii.*one scale"):
        segment(VOXEL, None, grey_map=grey, white_map=white)


def resaved(path, pixels=None, code=2):
    old = nibabel.load(path)
    new = nibabel.Nifti1Image(old.get_fdata() if pixels is None else pixels, old.affine)
    new.set_sform(old.affine, code)
    nibabel.save(new, path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.write_bytes(b""), "header: not a NIfTI"),
        (lambda path: path.write_text("a letter"), "header: not a NIfTI"),
        (lambda path: path.write_bytes(path.read_bytes()[:-999]), "pixels: cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8] + bytes(8)), "pixels: .*damaged"),
        (lambda path: resaved(path, np.ones((4, 4, 4, 2))), "dim: expected one 3D volume"),
        (lambda path: resaved(path, np.ones((4, 4, 4), complex)), "datatype"),
        (lambda path: resaved(path, code=0), "sform_code and qform_code"),
        (lambda path: resaved(path, np.ones((30, 64, 64))), "reaches outside the image"),
        (lambda path: resaved(path, np.full((SIDE,) * 3, np.nan)), "100% .* not numbers"),
        (lambda path: resaved(path, np.zeros((SIDE,) * 3)), "zero or negative"),
    ],
)
def test_a_malformed_image_is_named_with_place_and_cause(image, spoil, message):
    spoil(path := image(layers))
    with pytest.raises(InputError, match=rf"t1\.nii\.gz.*{message}"):
        segment(VOXEL, path)


def test_a_coarse_map_gives_the_closed_form_of_a_gradient(image):
    # 1 Hz/mm across 16 mm of tissue and, 10 Hz above its middle, 4 mm of CSF.
    field = read_image(image(lambda x, y, z: 50 + x, "b0.nii", step=4), VOXEL)
    tissue, csf = dephasing(field, segment(VOXEL, image(layers))).at(TIME_S)
    np.testing.assert_allclose(tissue, np.sinc(16 * TIME_S), atol=0.01)
    np.testing.assert_allclose(csf, np.sinc(4 * TIME_S) * np.exp(20j * np.pi * TIME_S), atol=0.02)


def applied(water=None, voxel=VOXEL, **settings):
    spectrum = Spectrum(np.ones((1, 512), complex), np.ones(1), np.ones(1), 5e-4, 297.2, water)
    gadget = Segment(TissueSettings(**settings), ScanInfo(297.2, (0.03,), 5.0, voxel=voxel))
    *notices, out = gadget.apply(spectrum)
    return out, " ".join(notice.text for notice in notices)


def test_the_gadget_needs_images_and_a_voxel(image):
    out, said = applied()
    assert (out.estimates, said) == ((), "")
    with pytest.raises(InputError, match="where its voxel lies"):
        applied(voxel=None, t1_image=image(layers))


def test_unit_and_sign_of_the_map(image):
    t1 = image(layers)
    out, said = applied(t1_image=t1, b0_map=image(lambda x, y, z: 9 + z**2 / 9, "hz.nii", 2))
    path = image(lambda x, y, z: -2 * np.pi * (9 + z**2 / 9), "rad.nii", 2)
    other, _ = applied(t1_image=t1, b0_map=path, b0_unit="rad/s", b0_sign=-1)
    np.testing.assert_allclose(
        other.find(TissueWater).decay, out.find(TissueWater).decay, atol=0.01
    )
    assert "eddy currents stay uncorrected" in said


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda x, y, z: 50 + 3 * z, "misses the water"),
        (lambda x, y, z: (20 * z) % 250 + 1, "unwrapped"),
        (lambda x, y, z: 1.0 * (z > 5), "masked"),
    ],
)
def test_a_map_that_cannot_be_right_is_not_used(image, field, words):
    water = np.exp(-TIME_S / 0.06).astype(complex)
    out, said = applied(water, t1_image=image(layers), b0_map=image(field, "b0.nii", 2))
    assert words in said
    assert out.find(TissueWater) is None


def test_the_synthetic_reference_beats_measured_water_in_csf(tmp_path):
    head = Head(seed=3)
    scan, readouts = head.scan(0, snr=3000)
    measured = head.analyse(scan, readouts, {})
    synthetic = head.analyse(scan, readouts, head.save_images(tmp_path))
    assert abs(naag_error_percent(synthetic, scan)) < abs(naag_error_percent(measured, scan)) / 2
    fractions = synthetic.find(Concentrations).constants["tissue_fractions"]
    assert fractions["csf"] == pytest.approx(0.3, abs=0.01)
    assert synthetic.metabolites["NAA"]["concentration_mm"] == pytest.approx(13, rel=0.1)


def test_the_command_takes_its_voxel_from_a_scan(image, tmp_path):
    scan = VirtualScan(Protocol(channels=1, transients=1, points=256), 0)
    messages = scan_messages(replace(scan.info, voxel=VOXEL), scan.readouts())
    (tmp_path / "scan.mrd").write_bytes(b"".join(map(encode, messages)))
    app = typer.Typer()
    app.command()(command)
    words = [image(layers), "--scan", tmp_path / "scan.mrd", "-o", tmp_path / "out"]
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert "tissue_fractions=[0.200, 0.600, 0.200]" in done.output
    assert (tmp_path / "out/segmentation.png").read_bytes().startswith(b"\x89PNG")

from itertools import permutations

import nibabel
import numpy as np
import pytest

from gadgets.core.axes import ppm_axis, transform, within
from gadgets.core.errors import InputError
from streamer.sources.nifti import read_nifti
from tests.support.recordings import DWELL_S, MHZ, POINTS, line, write_nifti


def peak_ppm(readout, mhz):
    ppm = ppm_axis(readout.samples.shape[1], readout.dwell_s, mhz)
    band = within(ppm, (1.6, 3.6))
    return ppm[band][np.abs(transform(readout.samples[0]))[band].argmax()]


@pytest.mark.parametrize("name", ["lcmodel-test", "steam-7t-multicoil", "slaser-7t-spinal-cord"])
def test_naa_of_real_scans_lands_at_two_ppm(data, name):
    scan, readouts = read_nifti(data / name / "metab.nii.gz")
    assert peak_ppm(next(readouts), scan.spectrometer_mhz) == pytest.approx(2.01, abs=0.04)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_order_of_axes_gives_interleaved_transients(tmp_path, order):
    samples = np.random.default_rng(0).normal(size=(16, 3, 4, 2, 2)) @ [1, 1j]
    tags = ("DIM_COIL", "DIM_DYN", "DIM_EDIT")
    fields = {f"dim_{5 + place}": tags[axis] for place, axis in enumerate(order)}
    fields[f"dim_{5 + order.index(2)}_header"] = {"EditCondition": ["OFF", "ON"]}
    stored = samples.transpose(0, *(axis + 1 for axis in order))
    scan, readouts = read_nifti(write_nifti(tmp_path / "a.nii", stored, RepetitionTime=2, **fields))
    readouts = list(readouts)
    assert scan.expected_transients == len(readouts) == 8
    for count, readout in enumerate(readouts):
        average, stored_state = divmod(count, 2)
        assert readout.counters == {"average": average, "contrast": 1 - stored_state}
        assert readout.time_s == 2 * count
        np.testing.assert_array_equal(
            readout.samples, samples[:, :, average, stored_state].T.conj()
        )


@pytest.mark.parametrize(
    "listed",
    [[0.03, 0.04, 0.05], {"start": 0.03, "increment": 0.01}, {"Value": [0.03, 0.04, 0.05]}],
)
def test_echo_times_of_an_axis_become_echo_steps(tmp_path, listed):
    fields = {"dim_5": "DIM_INDIRECT_0", "dim_5_header": {"EchoTime": listed}}
    scan, readouts = read_nifti(write_nifti(tmp_path / "a.nii", np.ones((8, 3), complex), **fields))
    assert scan.echo_times_s == pytest.approx((0.03, 0.04, 0.05))
    assert [(each.counters["contrast"], each.time_s) for each in readouts] == [
        (0, 0),
        (1, 0),
        (2, 0),
    ]


@pytest.mark.parametrize(
    "fields",
    [
        {"dwell": 0.5, "units": ("mm", "msec")},
        {"dwell": 500, "units": ("mm", "usec")},
        {"dwell": 0, "SpectralWidth": 2000},
    ],
)
def test_a_lone_fid_in_any_unit_of_time(tmp_path, fields):
    (readout,) = read_nifti(write_nifti(tmp_path / "a.nii", line(2.01).conj(), **fields))[1]
    assert readout.samples.shape == (1, POINTS)
    assert readout.dwell_s == pytest.approx(DWELL_S)


def test_a_stated_centre_is_moved_to_ours(tmp_path):
    stored = line(2.01 + 4.65 - 3.0).conj()
    (readout,) = read_nifti(write_nifti(tmp_path / "a.nii", stored, SpecFreqChemShift=3.0))[1]
    assert peak_ppm(readout, MHZ) == pytest.approx(2.01, abs=0.02)


def test_voxel_is_in_dicom_coordinates_and_the_placeholder_is_none(tmp_path):
    affine = np.array([[0, 30, 0, 5], [20, 0, 0, 6], [0, 0, 10, 7], [0, 0, 0, 1]])
    voxel = read_nifti(write_nifti(tmp_path / "a.nii", affine=affine))[0].voxel
    assert (voxel.size_mm, voxel.position_mm) == ((20, 30, 10), (-5, -6, 7))
    assert voxel.directions == ((0, -1, 0), (-1, 0, 0), (0, 0, 1))
    unknown = write_nifti(tmp_path / "b.nii", affine=np.diag([1e4, 1e4, 1e4, 1]))
    assert read_nifti(unknown)[0].voxel is None


def test_nifti_1_is_read_whatever_its_name(tmp_path):
    second = nibabel.load(write_nifti(tmp_path / "a.nii"))
    nibabel.save(nibabel.Nifti1Image.from_image(second), tmp_path / "b.nii.gz")
    assert len(list(read_nifti((tmp_path / "b.nii.gz").rename(tmp_path / "b"))[1])) == 6


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"stored": (np.ones((4, 4, 1, 8), complex),)}, "spectroscopic imaging"),
        ({"stored": np.ones(8)}, "no complex FID"),
        ({"ResonantNucleus": ["31P"]}, "31P"),
        ({"SpectrometerFrequency": None}, "no spectrometer frequency"),
        ({"SpectrometerFrequency": [123.2e6]}, "not in MHz"),
        ({"dwell": 0}, "dwell time"),
        ({"SpectralWidth": 4000}, "contradicts"),
        ({"EchoTime": 30}, "not in seconds"),
        ({"EchoTime": "short"}, "malformed"),
        ({"dim_6": "DIM_METCYCLE"}, "DIM_METCYCLE"),
        ({"dim_6": "DIM_EDIT"}, "6 edit conditions"),
        ({"dim_6_header": {"InversionTime": [1, 2, 3, 4, 5, 6]}}, "InversionTime changes"),
        ({"dim_6_header": {"EchoTime": [0.03]}}, "1 values of EchoTime"),
    ],
)
def test_what_cannot_be_processed_is_refused_by_cause(tmp_path, fields, cause):
    with pytest.raises(InputError, match=rf"a\.nii: .*{cause}"):
        read_nifti(write_nifti(tmp_path / "a.nii", **fields))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kept", [0.003, 0.012, 0.5, 0.9999])
def test_a_cut_file_is_called_truncated(tmp_path, name, kept):
    path = write_nifti(tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        read_nifti(path)

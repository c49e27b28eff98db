import csv
import json
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

from gadgets.fitting.estimates import Amount, Fit
from streamer.outputs.experiments import registry as experiments
from streamer.outputs.experiments.extras import Extras
from streamer.outputs.files import write_atomically, write_results
from streamer.outputs.nifti import nifti_mrs_bytes
from streamer.outputs.report import write_report
from streamer.sources.nifti import read_nifti
from tests.support import made_up_results as made


def names(folder):
    return {path.name for path in folder.iterdir()}


def table(folder):
    with (folder / "metabolites.csv").open(newline="", encoding="utf-8") as file:
        return {row.pop("metabolite"): row for row in csv.DictReader(file)}


def test_json_is_strict_and_the_csv_holds_the_same_table(tmp_path):
    amounts = {"tCr": Amount(np.float64(2), 0.1), "GSH": Amount(0.3, np.inf), "Lac": Amount(0, 1)}
    write_results(made.with_fit(made.fitted_result(), amounts=amounts), tmp_path)
    content = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert content["metabolites"]["GSH"]["crlb"] is None
    assert content["metabolites"] == {
        name: {key: float(cell) if cell else None for key, cell in row.items()}
        for name, row in table(tmp_path).items()
    }


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", '\r=A1,"x"'])
def test_a_component_name_is_never_a_formula(name, tmp_path):
    write_results(made.with_fit(made.fitted_result(), amounts={name: Amount(-1, 1)}), tmp_path)
    assert table(tmp_path)["'" + name]["amplitude"] == "-1"


@pytest.mark.parametrize(
    "voxel", [made.VOXEL, None, replace(made.VOXEL, directions=np.zeros((3, 3)))]
)
def test_the_spectrum_is_valid_nifti_mrs_with_naa_in_its_place(voxel, tmp_path):
    result = made.fitted_result()
    write_results(replace(result, scan=replace(result.scan, voxel=voxel)), tmp_path)
    stored = NIFTI_MRS(tmp_path / "spectrum.nii.gz")
    validate_nifti_mrs(stored)
    assert stored.hdr_ext["EchoTime"] == 0.098
    assert stored.hdr_ext["ProcessingApplied"][0]["Details"] == '{"band_ppm": [1.8, 3.3]}'
    fid = np.asarray(nibabel.load(tmp_path / "spectrum.nii.gz").dataobj).ravel()
    ppm = 4.65 - np.fft.fftfreq(len(fid), stored.dwelltime) / stored.spectrometer_frequency[0]
    assert ppm[np.fft.fft(fid).real.argmax()] == pytest.approx(2.01, abs=0.01)


def test_the_voxel_is_stored_in_nifti_coordinates(tmp_path):
    write_results(made.fitted_result(), tmp_path)
    header = nibabel.load(tmp_path / "spectrum.nii.gz").header
    expected = [[-12, 20, 0, -5], [-16, -15, 0, 7], [0, 0, 30, 11], [0, 0, 0, 1]]
    assert np.allclose(header.get_sform(), expected) and np.allclose(header.get_qform(), expected)


def test_a_real_scan_is_written_back_as_it_was_read(data, tmp_path):
    original = data / "press-7t-transients" / "metab.nii.gz"
    scan, readouts = read_nifti(original)
    fids = np.array([readout.samples[0] for readout in readouts])
    path = tmp_path / "copy.nii.gz"
    path.write_bytes(nifti_mrs_bytes(fids, 1 / scan.spectral_width_hz, scan, {"dim_5": "DIM_DYN"}))
    validate_nifti_mrs(NIFTI_MRS(path))
    ours, theirs = nibabel.load(path), nibabel.load(original)
    assert np.array_equal(ours.dataobj, theirs.dataobj)
    assert np.allclose(ours.affine, theirs.affine)


def test_nothing_of_an_earlier_result_is_left(tmp_path, monkeypatch):
    monkeypatch.setitem(experiments.EXTRAS, Fit, Extras(files={"more.npz": lambda result: b"1"}))
    (tmp_path / "raw.mrd").write_bytes(b"not ours to remove")
    write_results(made.fitted_result(), tmp_path)
    write_report(made.fitted_result(), tmp_path)
    assert {"more.npz", "spectrum.nii.gz", "console.png", "report.html"} <= names(tmp_path)
    write_results(made.failed_result(), tmp_path)
    assert names(tmp_path) == {"raw.mrd", "result.json", "metabolites.csv"}
    assert table(tmp_path) == {}


def test_a_file_that_fails_does_not_cost_the_others(tmp_path, monkeypatch):
    monkeypatch.setitem(experiments.EXTRAS, Fit, Extras(files={"more.npz": lambda result: 1 / 0}))
    with pytest.raises(ZeroDivisionError):
        write_results(made.fitted_result(), tmp_path)
    assert names(tmp_path) == {"result.json", "metabolites.csv", "spectrum.nii.gz"}


def test_a_full_disk_leaves_no_half_file(tmp_path, monkeypatch):
    path, write = tmp_path / "result.json", Path.write_bytes
    path.write_bytes(b"whole")

    def write_half(self, content):
        write(self, content[:3])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"another")
    assert names(tmp_path) == {"result.json"} and path.read_bytes() == b"whole"

import json
import subprocess
from dataclasses import replace

import highdicom
import nibabel
import numpy as np
import pytest
from pydicom import dcmread

from gadgets.core.messages import Notice
from streamer.dicom.export import deliver, write_objects
from streamer.dicom.identity import Identity
from streamer.dicom.options import DicomOptions
from streamer.dicom.outbox import FILES, State, expect, read_progress
from streamer.outputs.picture import draw_picture
from tests.support.archive import FRAME, NAME, STUDY, program, write_image
from tests.support.made_up_results import (
    VOXEL,
    edited_result,
    failed_result,
    fitted_result,
)

FALSE_ERRORS = ("SpectralWidth", "TransmitterFrequency", "ChemicalShiftReference")
"""PS3.3, C.8.14.1 allows these in a derived object, and dciodvfy does not."""


def exported(result, folder, **patient):
    folder.mkdir(exist_ok=True)
    image, scan = write_image(folder / "image.dcm", **patient), Identity(frame_uid=FRAME)
    expect(folder, None)
    write_objects(folder, result, scan)
    deliver({folder: scan}, DicomOptions(image))
    assert read_progress(folder).state is State.WRITTEN
    return [folder / "dicom" / name for name in FILES]


@pytest.fixture(scope="module")
def result():
    return fitted_result(notices=(Notice("The lines are 19 ± 1 Hz wide: check the shim."),))


@pytest.fixture(scope="module")
def files(result, tmp_path_factory):
    return exported(result, tmp_path_factory.mktemp("objects"))


@pytest.mark.parametrize("make", [fitted_result, edited_result, lambda: fitted_result(scan=None)])
def test_dciodvfy_finds_no_error_but_its_three_false_ones(make, tmp_path):
    validator = program("dciodvfy", "dicom3tools")
    errors = []
    for file in exported(make(), tmp_path):
        words = subprocess.run([validator, file], capture_output=True, encoding="latin-1").stderr
        errors += [line for line in words.splitlines() if "Error" in line]
    assert [line for line in errors if not any(name in line for name in FALSE_ERRORS)] == []
    assert len(errors) == 3


def test_each_object_is_in_the_exam_derived_and_for_research(files):
    picture, spectrum, report = objects = list(map(dcmread, files))
    for each in objects:
        assert (each.StudyInstanceUID, each.PatientName) == (STUDY, NAME)
        assert each.AccessionNumber == "A-555"
        assert each.ContentQualification == "RESEARCH"
        assert "derived, research only" in each.SeriesDescription
    assert picture.ImageType[0] == spectrum.ImageType[0] == "DERIVED"
    assert spectrum.FrameOfReferenceUID == FRAME
    [evidence] = report.CurrentRequestedProcedureEvidenceSequence
    named = [each.ReferencedSOPSequence[0] for each in evidence.ReferencedSeriesSequence]
    assert evidence.StudyInstanceUID == STUDY
    assert {each.ReferencedSOPInstanceUID for each in named} == {
        picture.SOPInstanceUID,
        spectrum.SOPInstanceUID,
    }


def test_a_name_outside_latin_1_is_kept(result, tmp_path):
    files = exported(result, tmp_path, PatientName="試験^患者")
    assert {str(dcmread(file).PatientName) for file in files} == {"試験^患者"}


def test_the_picture_is_the_consoles(result, files):
    pixels = np.moveaxis(dcmread(files[0]).pixel_array, -1, 0)
    assert np.array_equal(pixels, draw_picture(result).planes)


@pytest.mark.filterwarnings("ignore:The DICOM readers")
def test_spec2nii_reads_the_fid_back_with_naa_at_2_01_ppm(result, files, tmp_path):
    from spec2nii.spec2nii import spec2nii

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.argv", ["", "dicom", str(files[1]), "-o", str(tmp_path), "-f", "back"])
        spec2nii()
    image = nibabel.load(tmp_path / "back.nii.gz")
    stored = np.asarray(image.dataobj).ravel()
    assert np.array_equal(stored.conj(), result.spectrum.fid.astype(np.complex64))
    [mhz] = json.loads(image.header.extensions[0].content)["SpectrometerFrequency"]
    # In NIfTI-MRS, ppm falls as the frequency rises.
    ppm = 4.65 - np.fft.fftfreq(8 * len(stored), image.header["pixdim"][4]) / mhz
    assert ppm[np.abs(np.fft.fft(stored, len(ppm))).argmax()] == pytest.approx(2.01, abs=0.003)
    assert image.affine[:3, 3] * [-1, -1, 1] == pytest.approx(VOXEL.position_mm)
    assert image.header.get_zooms()[:3] == pytest.approx(VOXEL.size_mm)


def test_the_report_has_the_numbers_with_units_and_total_sd(result, tmp_path, monkeypatch):
    totals = {"ratio_to_tcr_sd": 0.031, "concentration_mm_sd": 0.47}
    rows = {name: row | totals for name, row in result.metabolites.items()}
    rows["Lac"] |= {"concentration_mm": None, "ratio_to_tcr_sd": None}
    rows["GPC"] |= {"measurable": 0}
    monkeypatch.setattr(type(result), "metabolites", rows)
    report = highdicom.sr.srread(exported(replace(result), tmp_path)[2])
    assert report.ContentTemplateSequence[0].TemplateIdentifier == "1500"
    groups = {
        group.tracking_identifier: {each.name.meaning: each for each in group.get_measurements()}
        for group in report.content.get_image_measurement_groups()
    }

    def read(entry):
        return entry.value, entry[0].ContentSequence[0].value, entry.unit.value

    assert read(groups["Ratios to tCr"]["NAAG/tCr"]) == (0.25, 0.031, "{ratio}")
    assert read(groups["Concentrations"]["NAAG"]) == (2.2, 0.47, "mmol/l")
    assert read(groups["Ratios to tCr"]["Lac/tCr"]) == (0, "not determined", "{ratio}")
    assert not {"Lactate", "GPC"} & groups["Concentrations"].keys()
    assert groups["Quality"]["SNR"].value == 151
    texts = [each.value for each in report.iterall() if each.keyword == "TextValue"]
    assert "The lines are 19 +/- 1 Hz wide: check the shim." in texts


def test_the_same_result_keeps_its_uids_and_another_gets_new_ones(result, files, tmp_path):
    def uids(files):
        return {dcmread(file).SOPInstanceUID for file in files}

    assert uids(exported(result, tmp_path / "same")) == uids(files)
    assert not uids(exported(replace(result, notices=()), tmp_path / "other")) & uids(files)
    assert not uids(exported(result, tmp_path / "exam", StudyInstanceUID="2.25.9")) & uids(files)


def test_a_scan_without_a_spectrum_has_no_objects(tmp_path):
    expect(tmp_path, None)
    write_objects(tmp_path, failed_result(), Identity())
    assert list(tmp_path.iterdir()) == []

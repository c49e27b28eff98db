import gzip

import pytest
from pydicom import dcmread

from streamer.dicom.headers import mrd_identity, stated_identity
from streamer.dicom.identity import Identity, NoIdentityError, confirm_exam, find_exam
from streamer.dicom.outbox import State, read_progress
from tests.support.archive import FRAME, PATIENT_ID, STUDY, exam_scan, write_image
from tests.support.conversations import stream
from tests.support.recordings import run, write_nifti


def known(study="", frame="", patient=""):
    return Identity({"StudyInstanceUID": study, "PatientID": patient}, frame)


IMAGE = known("S", "F", "P")


@pytest.mark.parametrize(
    ("scan", "images", "expected"),
    [
        (known(frame="F"), [known("T", "G", "Q"), IMAGE], "S"),
        (known("T", "G", "Q"), [IMAGE], "T"),
        (known(frame="F", patient="xxxx"), [IMAGE], "S"),
        (known(frame="G"), [IMAGE], "no image"),
        (known(patient="P"), [IMAGE], "no frame"),
        (known(), [known("S")], "no frame"),
        (known(frame="F", patient="Q"), [IMAGE], "differ in patient"),
        (known(frame="F"), [IMAGE, known("T", "F", "P")], "several exams"),
        (known(frame="F"), [IMAGE, known("S", "F", "Q")], "several patients"),
    ],
)
def test_an_exam_is_found_only_beyond_doubt(scan, images, expected):
    if len(expected) == 1:
        assert find_exam(scan, images).study_uid == expected
    else:
        with pytest.raises(NoIdentityError, match=expected):
            find_exam(scan, images)


def test_an_image_for_one_scan_counts_unless_the_scan_contradicts_it():
    assert confirm_exam(known(), IMAGE) == confirm_exam(known(frame="F"), IMAGE) == IMAGE
    for scan in (known(frame="G"), known("T"), known(patient="Q")):
        with pytest.raises(NoIdentityError):
            confirm_exam(scan, IMAGE)


@pytest.mark.parametrize(
    ("uid", "patient", "names_an_exam"),
    [
        ("1.2.3.4.99", "P", True),
        ("1.2.3.4.99", "", False),
        ("77", "P", False),
        ("1.3.12.2.1107.77", "P", False),
    ],
)
def test_siemens_own_study_number_is_not_taken_for_a_uid(uid, patient, names_an_exam):
    xml = (
        f"<ismrmrdHeader><subjectInformation><patientID>{patient}</patientID></subjectInformation>"
        f"<studyInformation><studyInstanceUID>{uid}</studyInstanceUID></studyInformation>"
        "<measurementInformation><measurementID>1_66_77_8</measurementID></measurementInformation>"
        "</ismrmrdHeader>"
    )
    assert bool(mrd_identity(xml).study_uid) == names_an_exam


def test_the_streams_of_siemens_converter_have_a_frame_but_no_exam(data):
    for name in ("s2i-scan.h5", "fire-scan.h5"):
        scan = stated_identity(data / "scanner-streams" / name)
        assert (scan.frame_uid, scan.study_uid) == ("1.2.3.4", "")


@pytest.mark.parametrize(
    "content",
    [
        b">>> Begin of header <<<\r\nPatientID: P 7\r\nFrameOfReference: 1.2.3.4\r\n",
        b'\x90\0\0\0\1\0\0\0Config\0<ParamString."PatientID"> { "P 7" }\n'
        b'<ParamString."FrameOfReference">\n{\n "1.2.3.4" }',
    ],
    ids=["rda", "twix"],
)
def test_siemens_files_give_the_frame_and_the_patient_to_check_an_image_by(content, tmp_path):
    (tmp_path / "scan").write_bytes(content)
    scan = stated_identity(tmp_path / "scan")
    assert (scan.frame_uid, scan.patient_id, scan.study_uid) == ("1.2.3.4", "P 7", "")


def test_a_dicom_input_brings_its_exam(data, tmp_path):
    scan, chain = data / "field-files/ref-press.IMA", tmp_path / "chain.yaml"
    chain.write_text("gadgets: [sort, combine, register, average]")
    assert run("replay", scan, "-o", tmp_path, "--chain", chain, "--dicom") == 0
    assert dcmread(tmp_path / "dicom/report.dcm").StudyInstanceUID == dcmread(scan).StudyInstanceUID


def test_identifiers_are_in_the_objects_and_nowhere_else(tmp_path, capsys):
    scan, out = tmp_path / "scan.mrd", tmp_path / "out"
    scan.write_bytes(stream(exam_scan(named=True)))
    assert run("replay", scan, "-o", out, "--dicom") == 0
    assert dcmread(out / "dicom/picture.dcm").PatientID == PATIENT_ID
    assert (out / "dicom/picture.dcm").stat().st_mode & 0o077 == 0
    others = [path for path in out.iterdir() if path.name != "dicom"]
    assert len(others) >= 6
    contents = [
        gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in others
    ]
    for content in (*contents, "".join(capsys.readouterr()).encode()):
        assert not any(
            mark.encode() in content for mark in ("Testperson", PATIENT_ID, STUDY, FRAME)
        )

    assert "would replace this input" in run("replay", out / "dicom/spectrum.dcm", "-o", out)
    assert "no spectroscopy scan" in run("replay", out, "-o", tmp_path / "as-a-study")
    assert run("replay", scan, "-o", out) == 0
    assert not (out / "dicom").exists(), "objects must not outlive their result"


def test_an_image_of_another_exam_is_not_used(tmp_path, capsys):
    scan, image = tmp_path / "scan.mrd", write_image(tmp_path / "a", FrameOfReferenceUID="2.25.5")
    scan.write_bytes(stream(exam_scan()))
    assert run("replay", scan, "-o", tmp_path, "--identity", image) == 1
    assert "not in the scan's frame of reference" in capsys.readouterr().out
    assert read_progress(tmp_path).state is State.UNIDENTIFIED
    picture = dcmread(tmp_path / "dicom/picture.dcm")
    assert picture.PatientID == "" and picture.StudyInstanceUID != STUDY


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--pacs", "127.0.0.1:104"], "AE@HOST:PORT"),
        (["--pacs", "A@127.0.0.1:0"], "AE@HOST:PORT"),
        (["--pacs-tls"], "need --pacs"),
        (["--identity", __file__], "not DICOM"),
        (["--pacs", "A@127.0.0.1:104", "--pacs-ca", __file__], "no certificate"),
    ],
)
def test_a_wrong_flag_is_named_before_any_work(flags, words, tmp_path):
    scan = write_nifti(tmp_path / "scan.nii")
    assert words in run("replay", scan, "-o", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()

import shutil
import struct
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest

from gadgets.core.messages import Role
from streamer.api import InputError, process_file
from streamer.sources import vendor
from streamer.sources.formats import Format, identify
from streamer.sources.nifti import read_nifti
from streamer.study.discovery import find_scans
from tests.support.recordings import MHZ, POINTS, brain, quick_chain, run, write_nifti, write_water

pytest.importorskip("spec2nii")
pydicom = pytest.importorskip("pydicom")

PERSON = {"PatientName": "Surname^Given", "PatientID": "ID-4711", "PatientBirthDate": "19700304"}


def write_rda(path):
    fields = PERSON | {"Nucleus": "1H", "MRFrequency": MHZ, "DwellTime": 500, "VectorSize": POINTS}
    fields |= {"TE": 30, "TR": 2000, "TI": 0, "TM": 0, "FlipAngle": 90, "SequenceName": "svs_se"}
    fields |= dict.fromkeys(("PixelSpacingRow", "PixelSpacingCol", "SliceThickness"), 20)
    fields |= dict.fromkeys(("ModelName", "DeviceSerialNumber", "SoftwareVersion[0]"), "1")
    fields |= {"ProtocolName": "svs_Surname"}
    fields |= dict.fromkeys(("InstitutionName", "TransmitCoil"), "1")
    for i in range(3):
        fields |= {f"CSIMatrixSize[{i}]": 1, f"PositionVector[{i}]": i + 1}
        fields |= {f"RowVector[{i}]": int(i == 0), f"ColumnVector[{i}]": int(i == 1)}
    lines = [">>> Begin of header <<<", *(f"{key}: {value}" for key, value in fields.items())]
    text = "\r\n".join([*lines, ">>> End of header <<<", ""])
    path.write_bytes(text.encode() + brain(1, 1).conj().astype("<c16").tobytes())
    return path


def dataset(**fields):
    made = pydicom.Dataset()
    made.update(fields)
    return made


def write_dicom(path, instance=1, series=1):
    """Siemens XA's MR Spectroscopy Storage."""
    geometry = dataset(
        SpectroscopyAcquisitionPhaseRows=1,
        SpectroscopyAcquisitionPhaseColumns=1,
        SpectroscopyAcquisitionOutOfPlanePhaseSteps=1,
    )
    orientation = [dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])]
    shared = dataset(
        MRSpectroscopyFOVGeometrySequence=[geometry],
        PlaneOrientationSequence=orientation,
        PixelMeasuresSequence=[dataset(PixelSpacing=[20, 20], SliceThickness=20)],
        MREchoSequence=[dataset(EffectiveEchoTime=30.0)],
        MRTimingAndRelatedParametersSequence=[dataset(RepetitionTime=2000, FlipAngle=90)],
        MRTransmitCoilSequence=[dataset(TransmitCoilName="Body")],
        MRReceiveCoilSequence=[dataset(ReceiveCoilName="Head")],
    )
    frame = dataset(
        PlanePositionSequence=[dataset(ImagePositionPatient=[1, 2, 3])],
        PlaneOrientationSequence=orientation,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset(
        **PERSON,
        SOPClassUID="1.2.840.10008.5.1.4.1.1.4.2",
        SOPInstanceUID=f"2.25.{series}.{instance}",
        SeriesInstanceUID=f"2.25.{series}",
        SeriesNumber=series,
        InstanceNumber=instance,
        Manufacturer="Siemens Healthineers",
        ProtocolName="svs_se_30",
        TransmitterFrequency=MHZ,
        ResonantNucleus="1H",
        SpectralWidth=2000.0,
        NumberOfFrames=1,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[frame],
        SpectroscopyData=brain(1, 1, seed=instance).tobytes(),
    ).save_as(path, implicit_vr=True, enforce_file_format=True)
    return path


def write_series(folder):
    for instance in (1, 2, 3):
        write_dicom(folder / f"IM{instance}", instance)
    return folder


@pytest.mark.parametrize("name", ["metab.sdat", "metab.spar"])
def test_sdat_equals_its_published_conversion(data, name):
    scan, (readout,) = vendor.read_vendor(data / "press-3t-philips" / name, Format.SDAT)
    expected, (reference,) = read_nifti(data / "press-3t-philips/metab.nii.gz")
    np.testing.assert_allclose(readout.samples, reference.samples, rtol=1e-6)
    assert scan.spectrometer_mhz == expected.spectrometer_mhz
    assert scan.echo_times_s == pytest.approx((0.035,))
    assert scan.voxel.position_mm == pytest.approx(expected.voxel.position_mm)


def test_sdat_finds_its_spar_in_any_case_and_names_its_faults(data, tmp_path):
    sdat = tmp_path / "a.SDAT"
    sdat.write_bytes((data / "press-3t-philips/metab.sdat").read_bytes())
    with pytest.raises(InputError, match=r"needs a\.SPAR"):
        process_file(sdat)
    shutil.copy(data / "press-3t-philips/metab.spar", tmp_path / "a.spar")
    water = data / "press-3t-philips/wref.sdat"
    assert process_file(sdat, water=water, chain=quick_chain(tmp_path)).spectrum.water is not None
    sdat.write_bytes(sdat.read_bytes()[:8000])
    with pytest.raises(InputError, match="truncated"):
        process_file(sdat)


@pytest.mark.parametrize(("write", "count"), [(write_rda, 1), (write_dicom, 1), (write_series, 3)])
def test_siemens_files_have_naa_in_place_and_leave_no_name(tmp_path, capsys, write, count):
    path, out = write(tmp_path / "scan"), tmp_path / "out"
    assert run("replay", path, "--chain", quick_chain(tmp_path), "-o", out) == 0
    assert run("inspect", path) == 0
    result = process_file(path, chain=quick_chain(tmp_path))
    peak = np.abs(np.fft.fftshift(np.fft.fft(result.spectrum.fid))).argmax()
    assert result.spectrum.ppm[peak] == pytest.approx(2.01, abs=0.03)
    assert result.scan.voxel.position_mm == pytest.approx((1, 2, 3))
    assert result.as_dict()["readouts"]["suppressed"] == count
    written = [nibabel.openers.Opener(file).read() for file in out.iterdir()]
    everything = b"".join(written) + "".join(capsys.readouterr()).encode()
    assert not any(word in everything for word in (b"Surname", b"ID-4711", b"19700304"))


def test_a_study_takes_each_dicom_series_as_one_scan(tmp_path):
    write_series(tmp_path / "one")
    for series in (1, 2):
        write_dicom(tmp_path / f"flat/{series}.dcm", series=series)
    assert [each.label for each in find_scans(tmp_path, tmp_path / "out")[0]] == [
        "flat/1",
        "flat/2",
        "one",
    ]
    with pytest.raises(InputError, match="holds 2 scans"):
        process_file(tmp_path / "flat")


def test_a_truncated_rda_is_refused(tmp_path):
    path = write_rda(tmp_path / "a.rda")
    path.write_bytes(path.read_bytes()[:-1600])
    with pytest.raises(InputError, match="truncated: 412 of 512"):
        process_file(path)


def test_one_kind_of_reference_scan_inside_a_file_becomes_water(tmp_path, monkeypatch):
    files = {
        "scan_quant": write_nifti(tmp_path / "q.nii", brain(4, water=True).T),
        "scan_ecc": write_water(tmp_path / "e.nii"),
        "scan": write_nifti(tmp_path / "m.nii"),
    }
    images = [
        SimpleNamespace(image=SimpleNamespace(nibImage=nibabel.load(f))) for f in files.values()
    ]
    monkeypatch.setattr("spec2nii.GE.ge_pfile.read_pfile", lambda *_: (images, list(files)))
    (tmp_path / "P1.7").write_bytes(struct.pack("<f", 26.002))
    readouts = vendor.read_vendor(tmp_path / "P1.7", Format.PFILE)[1]
    assert [readout.role for readout in readouts] == [Role.WATER] * 2 + [None] * 6


@pytest.mark.parametrize(
    ("name", "head", "kind"),
    [
        ("vb", struct.pack("<II", 50_000, 6) + b"Config\0", Format.TWIX),
        ("vd.dat", struct.pack("<II", 0, 2), Format.TWIX),
        ("P01234.7", struct.pack("<f", 26.002), Format.PFILE),
    ],
)
def test_the_stump_of_a_raw_file_is_recognised_and_refused(tmp_path, name, head, kind):
    (tmp_path / name).write_bytes(head)
    assert identify(tmp_path / name) is kind
    with pytest.raises(InputError, match=f"{name}: .*truncated"):
        process_file(tmp_path / name)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(vendor, "find_spec", lambda name: None)
    assert "mrs-streamer[vendor]" in run("inspect", write_dicom(tmp_path / "a.dcm"))

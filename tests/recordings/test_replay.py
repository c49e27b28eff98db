import subprocess
import sys
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest

from gadgets.core.messages import Notice, Severity
from streamer.api import InputError, process_file
from streamer.recordings.replay import client_messages, spare_inputs
from streamer.session.choice import Recipe
from streamer.session.session import Session
from streamer.sources import recording
from streamer.sources.recording import open_recording, paced
from streamer.sources.water import Water
from streamer.wire.encoder import encode
from streamer.wire.messages import Acquisition, ConfigName
from tests.support.conversations import AVERAGE
from tests.support.recordings import (
    brain,
    mrd_acquisitions,
    mrd_header,
    quick_chain,
    result_in,
    run,
    write_hdf5,
    write_nifti,
    write_stream,
    write_water,
)


@pytest.fixture
def quick(tmp_path):
    return quick_chain(tmp_path)


def test_every_format_gives_the_same_spectrum_whatever_it_is_called(tmp_path, quick):
    files = (
        write_stream(tmp_path / "stream.h5"),
        write_hdf5(tmp_path / "hdf5.mrd", group="exam/any name"),
        write_nifti(tmp_path / "a.nii.gz").rename(tmp_path / "nifti.dat"),
    )
    first, *others = (process_file(path, chain=quick) for path in files)
    for other in others:
        assert other.status == "complete"
        np.testing.assert_allclose(other.spectrum.fid, first.spectrum.fid, rtol=1e-5)


def test_hdf5_keeps_every_field_of_an_acquisition(tmp_path):
    acquisitions = mrd_acquisitions(flag=57)
    for each in acquisitions:
        each.position[:], each.user_int[4], each.idx.user[4], each.idx.set = (1, 2, 3), 12, 1, 7
    files = write_stream(tmp_path / "a", acquisitions), write_hdf5(tmp_path / "b", acquisitions)
    stream, hdf5 = ([*map(encode, open_recording(path).messages)][1:] for path in files)
    assert hdf5 == stream


def test_the_api_takes_what_ismrmrd_has_opened_and_leaves_it_open(tmp_path, quick):
    path = write_hdf5(write_hdf5(tmp_path / "a.h5", group="scan"), mrd_acquisitions(flag=57), "ref")
    files = write_hdf5(tmp_path / "b.h5"), write_hdf5(tmp_path / "c.h5", mrd_acquisitions(flag=57))

    def numbers(scan, water=None):
        result = process_file(scan, water=water, chain=quick)
        return result.spectrum.fid.tolist(), result.warnings

    alone, with_water = numbers(files[0]), numbers(*files)
    assert alone != with_water
    with ismrmrd.Dataset(path, "scan", mode="r") as scan:
        assert numbers(scan) == alone
        with ismrmrd.Dataset(path, "ref", mode="r") as water:
            assert numbers(scan, water) == with_water
        assert scan.number_of_acquisitions() == len(mrd_acquisitions())
    with ismrmrd.File(str(path), "r") as both, ismrmrd.File(str(files[0]), "r") as single:
        assert numbers(both["scan"], both["ref"]) == with_water
        assert numbers(single) == alone
    for wrong, cause in ((scan, "closed"), (single, "closed"), ([1j], "not list")):
        with pytest.raises(InputError, match=cause):
            process_file(wrong)


def test_hdf5_passes_over_a_noise_group_but_does_not_choose_between_scans(tmp_path, quick):
    path = write_hdf5(tmp_path / "a.h5", mrd_acquisitions(flag=19), "dataset_1")
    assert process_file(write_hdf5(path, group="dataset_2"), chain=quick).status == "complete"
    with pytest.raises(InputError, match=r"2 spectroscopy scans.*dataset_3"):
        process_file(write_hdf5(path, group="dataset_3"))


def test_a_real_scan_gives_its_files_and_table(data, tmp_path, capsys):
    scan = data / "press-3t-philips"
    options = "--water", scan / "wref.nii.gz", "--basis", scan / "press_te35.BASIS", "--lcmodel"
    assert run("replay", scan / "metab.nii.gz", *options, "-o", tmp_path) == 0
    result = result_in(tmp_path)
    assert result["provenance"]["gadgets"]["basis"]["file"] == "press_te35.BASIS"
    assert result["metabolites"]["tNAA"]["ratio_to_tcr"] == pytest.approx(1.339, rel=0.2)
    assert 5 < result["metabolites"]["tCr"]["concentration_mm"] < 15
    assert {"metabolites.csv", "spectrum.nii.gz", "lcmodel"} <= {p.name for p in tmp_path.iterdir()}
    printed = capsys.readouterr()
    assert "tNAA" in printed.out
    assert "\x1b" not in printed.out + printed.err


def test_an_explicit_chain_wins_over_the_recorded_one(tmp_path, quick):
    path = write_stream(tmp_path / "a.mrd", lead=encode(ConfigName("grappa.xml")))
    assert "unknown chain 'grappa'" in run("replay", path, "-o", tmp_path)
    options = "--chain", quick, "--set", "sort.samples_before_echo=2"
    assert run("replay", path, *options, "-o", tmp_path) == 0
    assert result_in(tmp_path)["readouts"]["samples_before_echo"] == 2


@pytest.mark.parametrize("options", [(), ("--chain", "naag-7t")])
def test_a_virtual_scan_brings_the_constants_that_make_its_mm_true(tmp_path, options):
    path, changes = tmp_path / "a.mrd", ("channels=1", "transients=8", "snr=1000")
    assert run("simulate", path, *(f"--set={each}" for each in changes)) == 0
    assert run("replay", path, *options, "-o", tmp_path) == 0
    found = result_in(tmp_path)["metabolites"]
    for name, true_mm in {"NAA": 13, "tCr": 10, "tCho": 3}.items():
        assert found[name]["concentration_mm"] == pytest.approx(true_mm, rel=0.02)


def test_a_truncated_stream_keeps_every_whole_transient(tmp_path, quick):
    path = write_stream(tmp_path / "a.mrd")
    path.write_bytes(path.read_bytes()[:-100])
    assert run("replay", path, "--chain", quick, "-o", tmp_path) == 0
    result = result_in(tmp_path)
    assert (result["status"], len(result["transients"])) == ("partial", 5)
    assert any("truncated" in warning for warning in result["warnings"])


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def imaging(path):
    acquisitions = mrd_acquisitions()
    for line, each in enumerate(acquisitions):
        each.idx.kspace_encode_step_1 = line
    write_stream(path, acquisitions)


BAD_INPUT = {
    "No such file": lambda path: None,
    "is empty": lambda path: path.touch(),
    "not in a format": lambda path: path.write_text("Dear colleague,"),
    "MRD version 2": lambda path: path.write_bytes(b"yardl\1\0\0\0"),
    "DICOM image": lambda path: path.write_bytes(bytes(128) + b"DICM"),
    "stream is truncated": lambda path: cut(write_stream(path), 300),
    "HDF5 file is truncated": lambda path: cut(write_hdf5(path), 9000),
    "NaN": lambda path: write_stream(path, mrd_acquisitions(brain() * np.nan)),
    "resonance frequency": lambda path: write_stream(path, header=mrd_header(mhz=0)),
    "dwell time": lambda path: write_stream(path, mrd_acquisitions(dwell_s=0)),
    "imaging scan": imaging,
    "no water-suppressed": lambda path: write_stream(path, mrd_acquisitions(flag=57)),
}


@pytest.mark.parametrize("cause", BAD_INPUT)
def test_bad_input_ends_in_an_error_that_names_its_cause(tmp_path, quick, cause):
    BAD_INPUT[cause](tmp_path / "scan")
    assert cause in run("replay", tmp_path / "scan", "--chain", quick, "-o", tmp_path / "out")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "quick.yaml/out"], "cannot write results"),
        (["-o", "out", "--set", "fti.x=1"], "did you mean 'fit'"),
        (["-o", "out", "--basis", "no.BASIS"], "no.BASIS does not exist"),
        (["-o", "out", "--water", "no.nii"], "no.nii: cannot be read"),
        (["-o", "out", "--scheduler", "127.0.0.1:1"], "--scheduler cannot be used"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, quick, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in run("replay", write_stream(tmp_path / "a.mrd"), *options)
    assert not (tmp_path / "out").exists()


def test_water_of_another_format_brings_its_own_timing(tmp_path):
    chain = tmp_path / "chain.yaml"
    chain.write_text("gadgets: [sort, combine, register, average, quantify]")
    water = write_water(tmp_path / "w.nii", EchoTime=0.01, RepetitionTime=9)
    result = process_file(write_hdf5(tmp_path / "a.h5"), water=water, chain=chain).as_dict()
    assert (result["readouts"]["water"], result["readouts"]["suppressed"]) == (2, 6)
    settings = result["provenance"]["gadgets"]["quantify"]
    assert (settings["water_echo_time_ms"], settings["water_repetition_time_ms"]) == (10, 9000)


@pytest.mark.parametrize("flag", [ismrmrd.ACQ_USER1, None])
def test_a_water_file_replaces_the_scans_own_water_or_the_mixture_is_questioned(tmp_path, flag):
    own = mrd_acquisitions(brain(3, water=True), flag=flag)
    scan = write_stream(tmp_path / "a.mrd", own + mrd_acquisitions())
    water = write_water(tmp_path / "w.nii", EchoTime=0.045)
    result = process_file(scan, water=water, settings={"basis.metabolites": ["NAA", "Cr", "PCh"]})
    assert result.as_dict()["readouts"]["water"] == (2 if flag else 5)
    assert any("another timing" in text for text in result.warnings) == (flag is None)


def test_of_a_water_series_the_shortest_echo_time_is_used(tmp_path):
    chain = tmp_path / "chain.yaml"
    chain.write_text("gadgets: [sort, combine, register, average, quantify]")
    stored = brain(3, water=True).T.conj() * [0.3, 1, 0.6]
    steps = {"dim_6": "DIM_INDIRECT_0", "dim_6_header": {"EchoTime": [0.09, 0.01, 0.05]}}
    scan = write_nifti(tmp_path / "a.nii")
    result = process_file(scan, water=write_nifti(tmp_path / "w.nii", stored, **steps), chain=chain)
    whole = process_file(scan, water=write_water(tmp_path / "one.nii"), chain=chain)
    assert result.provenance["gadgets"]["quantify"]["water_echo_time_ms"] == 10
    assert abs(result.spectrum.water[0]) == pytest.approx(abs(whole.spectrum.water[0]), rel=0.01)


def test_overruling_the_headers_echo_time_also_moves_the_concentrations(tmp_path):
    def millimolar(te_s, **settings):
        scan = write_nifti(tmp_path / "a.nii", EchoTime=te_s)
        water = write_water(tmp_path / "w.nii", EchoTime=te_s)
        settings = {f"basis.{key}": value for key, value in settings.items()}
        result = process_file(
            scan, water=water, settings={"basis.metabolites": ["NAA", "Cr", "PCh"], **settings}
        )
        return result.metabolites["NAA"]["concentration_mm"]

    assert millimolar(0.06, te_ms=30, trust_header=False) == pytest.approx(millimolar(0.03))


def test_water_of_another_sequence_or_subject_is_questioned(tmp_path, quick):
    def warnings(header):
        water = write_stream(tmp_path / "w.mrd", mrd_acquisitions(brain(2, water=True)), header)
        result = process_file(write_stream(tmp_path / "a.mrd"), water=water, chain=quick)
        return " ".join(result.warnings)

    stranger = mrd_header()
    stranger.subjectInformation.patientName = "Another^Given"
    assert "another subject" in warnings(stranger)
    assert "with steam, and the scan with press" in warnings(mrd_header(sequence="svs_st"))
    assert "may not belong" not in warnings(mrd_header(sequence="svs_edit"))


def test_water_of_another_voxel_is_questioned_and_of_another_magnet_refused(tmp_path, quick):
    scan, moved = write_nifti(tmp_path / "a.nii"), np.diag([20, 20, 20, 1])
    moved[0, 3] = 25
    result = process_file(scan, water=write_water(tmp_path / "w.nii", affine=moved), chain=quick)
    assert any("25 mm from" in warning for warning in result.warnings)
    assert result.scan.voxel.position_mm == (0, 0, 0)
    suppressed = write_water(tmp_path / "w.nii", WaterSuppressed=True)
    assert "was suppressed" in process_file(scan, water=suppressed, chain=quick).warnings[0]
    with pytest.raises(InputError, match="acquired at 297"):
        process_file(scan, water=write_water(tmp_path / "w.nii", SpectrometerFrequency=[297.2]))


@pytest.mark.parametrize(
    ("ticks", "expected_s"),
    [
        ((400, 800, 2000), [0, 1, 4]),
        ((0, 0, 0), [0, 2, 4]),
        ((34_559_800, 200, 600), [0, 1, 2]),
    ],
    ids=["stamps", "TR", "midnight"],
)
def test_real_time_follows_the_stamps_or_else_tr(tmp_path, monkeypatch, ticks, expected_s):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(recording, "time", clock := Clock())
    header, first, *_ = open_recording(write_stream(tmp_path / "a.mrd")).messages
    messages = [header, *(replace(first, acquisition_time_stamp=tick) for tick in ticks)]
    assert [clock.now for each in paced(messages) if isinstance(each, Acquisition)] == expected_s


def test_the_command_imports_no_library_of_another_format():
    code = "import sys, streamer.cli.replay; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"h5py", "ismrmrd", "nibabel", "matplotlib", "spec2nii", "dask"} & set(loaded)


@pytest.mark.parametrize("role", ["scan", "water", "link", "basis"])
def test_no_input_is_written_over(tmp_path, quick, role):
    scan, out = write_hdf5(tmp_path / "a.h5"), tmp_path / "out"
    process_file(scan, chain=quick, output=out)
    (out / "lcmodel").mkdir()
    (out / "lcmodel/basis.BASIS").write_text("a site's own")
    (tmp_path / "link.nii.gz").symlink_to(spectrum := out / "spectrum.nii.gz")
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with pytest.raises(InputError, match="would replace this input"):
        if role == "basis":
            settings = {"basis.file": out / "lcmodel/basis.BASIS"}
            spare_inputs([out], [scan], Recipe(settings=settings, lcmodel=True))
        elif role == "water":
            process_file(scan, water=spectrum, output=out)
        else:
            process_file(spectrum if role == "scan" else tmp_path / "link.nii.gz", output=out)
    assert {path: path.read_bytes() for path in out.rglob("*.*")} == before


def test_a_server_s_result_has_the_warnings_about_a_water_file(tmp_path):
    water = Water(notices=(Notice("Its voxel lies 47 mm away."), Notice("Seen.", Severity.NOTE)))
    sent = client_messages(open_recording(write_hdf5(tmp_path / "a.h5")), None, {}, water)
    result = Session(None).run([AVERAGE, *list(sent)[1:]])
    assert set(water.notices) <= set(result.notices)

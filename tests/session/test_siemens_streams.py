"""What Siemens' converter and FIRE really send: ../shared/data/scanner-streams, and variations."""

import gzip
import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest

from gadgets.brain.anatomy.images import read_image
from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo, Voxel
from streamer.api import process_file
from streamer.recordings.replay import client_messages
from streamer.session.session import Session
from streamer.sources.recording import open_recording
from streamer.sources.water import open_with_water
from streamer.wire import messages as wire
from streamer.wire.geometry import with_geometry
from streamer.wire.header import build_header, parse_header
from streamer.wire.readouts import from_readout, to_readout
from tests.support.conversations import (
    AVERAGE,
    FIT,
    acquisitions,
    results,
    scan,
    scan_folders,
    serving,
    talk,
    words,
)

QUICK = wire.ConfigText(
    "gadgets: [sort, combine, register, average, basis: {metabolites: [NAA, Cr, PCh, Glu, mI]},"
    " reference, remove_water, lineshape, fit, quantify, quality]"
)


@pytest.fixture
def folder(data):
    return data / "scanner-streams"


def messages(path):
    return list(open_recording(path).messages)


def exam(root, *scans):
    with serving(root) as server:
        said = [words(talk(server.port, [QUICK, *each])) for each in scans]
    return said, results(root)


def millimolar(result):
    return result["metabolites"]["NAA"]["concentration_mm"]


def test_the_first_scan_of_an_exam_is_kept_as_water_and_used(folder, tmp_path):
    sent = [messages(folder / f"s2i-{name}.h5") for name in ("water", "scan")]
    said, (water, metabolites) = exam(tmp_path, *sent)
    assert "ERROR" not in said[0] and "WARNING" not in said[0] and water["kept_as"] == "water"
    assert "WARNING  The scans do not say where" in said[1]
    assert 10 < millimolar(metabolites) < 20


@pytest.mark.parametrize("maker", ["s2i", "fire"])
def test_the_water_of_another_voxel_gives_no_concentrations(folder, tmp_path, maker):
    sent = [messages(folder / f"{maker}-{name}.h5") for name in ("water-other-voxel", "scan")]
    said, (_, live) = exam(tmp_path, *sent)
    assert "WARNING  The earlier water scan was not used: its receiver gain is 3" in said[1]
    assert millimolar(live) is None and live["metabolites"]["NAA"]["ratio_to_tcr"] > 1
    again = process_file(scan_folders(tmp_path)[-1] / "raw.mrd")
    assert again.metabolites["NAA"]["concentration_mm"] is None


def test_named_water_is_used_with_a_warning_here_and_on_a_server(folder):
    pair = folder / "fire-scan.h5", folder / "fire-water-other-voxel.h5"
    recording, water = open_with_water(*pair)
    sent = list(client_messages(recording, None, {}, water))
    for result in (Session(None).run([QUICK, *sent[1:]]), process_file(pair[0], water=pair[1])):
        assert "may be of another voxel" in " ".join(result.warnings) and result.verdict != "pass"
        assert result.metabolites["NAA"]["concentration_mm"]


def unplaced(body, **header):
    """A virtual scan as FIRE sends it: the voxel's size, and the dummy slice."""
    info = replace(parse_header(scan()[0].xml), expected_transients=None, **header)
    exam_id = "<frameOfReferenceUID>1.2</frameOfReferenceUID></measurementInformation>"
    xml = build_header(info).replace("</measurementInformation>", exam_id)
    return [wire.Header(xml), *(replace(each, position=(0, 0, 0)) for each in body), wire.Close()]


def smaller_voxel(samples):
    """A third of the signal, under as much noise as before."""
    noise = acquisitions(scan(channels=len(samples)))[0].samples
    sd = noise.std(axis=1, keepdims=True) * np.sqrt(4 / 9)
    fresh = np.random.default_rng(abs(samples).argsort().ravel()).normal(size=(*samples.shape, 2))
    return samples / 3 + sd * fresh.view(complex)[..., 0]


def changed(body, change):
    return [replace(each, samples=change(each.samples)) for each in body]


TIME_S = np.arange(512) / 4000
CHANGES = {
    "too large": lambda water: water,
    "too small": smaller_voxel,
    "reaches the coils": lambda water: water * np.array([[1], [-1], [1j], [-1j]]),
    "ppm on the axis": lambda water: water * np.exp(2j * np.pi * 0.5 * 297.2 * TIME_S),
    "Hz wide": lambda water: water * np.exp(-np.pi * 20 * TIME_S),
    "their data agree": lambda water: water,
}


@pytest.mark.parametrize("finding", CHANGES)
def test_without_a_position_the_data_decide(tmp_path, finding):
    _, *body = acquisitions(scan(channels=4))
    water = changed(body[:2], CHANGES[finding])
    transients = changed(body[2:], smaller_voxel) if finding == "too large" else body[2:]
    said, (_, result) = exam(tmp_path, unplaced(water), unplaced(transients))
    fits = finding == "their data agree"
    assert finding in said[1] and ("was not used" in said[1]) != fits
    assert (millimolar(result) is not None) == fits
    assert "WARNING  The scans do not say" not in said[1]


def test_a_retuned_scanner_is_at_another_voxel(tmp_path):
    _, *body = acquisitions(scan())
    said, _ = exam(tmp_path, unplaced(body[:2], spectrometer_mhz=297.2001), unplaced(body[2:]))
    assert "tuned 100 Hz away" in said[1]


def test_low_concentrations_in_a_known_voxel_are_a_finding(tmp_path):
    _, *body = acquisitions(scan())
    header = unplaced([])[0]
    parts = body[:2], changed(body[2:], smaller_voxel)
    _, (_, result) = exam(tmp_path, *([header, *part, wire.Close()] for part in parts))
    assert 2 < millimolar(result) < 7


def test_the_dummy_slice_is_no_position(folder, tmp_path):
    (chain := tmp_path / "quick.yaml").write_text(AVERAGE.text)
    result = process_file(folder / "fire-scan.h5", chain=chain, output=tmp_path)
    voxel = result.scan.voxel
    assert voxel.size_mm == (20, 20, 20) and not voxel.placed
    header = nibabel.load(tmp_path / "spectrum.nii.gz").header
    assert (header["sform_code"], header["qform_code"]) == (0, 0)
    assert tuple(header["pixdim"][1:4]) == (20, 20, 20)
    written = json.loads((tmp_path / "result.json").read_text())
    assert written["provenance"]["scan"]["voxel"]["position_mm"] == [None] * 3
    with pytest.raises(InputError, match="no position"):
        read_image(tmp_path / "t1.nii.gz", voxel)
    assert written["readouts"]["profile"] == "siemens-vb"


def test_a_voxel_that_a_file_puts_at_the_isocentre_stays_there():
    info = ScanInfo(123.2, voxel=Voxel((20.0, 20.0, 20.0)))
    sent = from_readout(to_readout(acquisitions(scan())[1]), info.voxel)
    assert with_geometry(parse_header(build_header(info)), sent).voxel == info.voxel


def test_the_first_part_of_an_echo_time_is_not_taken_for_the_whole_in_silence(folder):
    header, *body = messages(folder / "s2i-dkd.h5")
    whole = wire.Header(header.xml.replace("<TE>8</TE>", "<TE>8</TE><TE>11</TE><TE>9</TE>"))
    part, summed = (Session(None).run([AVERAGE, each, *body]) for each in (header, whole))
    assert "8 ms is only the first part" in " ".join(part.warnings) and part.verdict != "pass"
    assert "first part" not in " ".join(summed.warnings)
    assert summed.scan.echo_times_s == pytest.approx((0.028,))


def test_the_sum_from_a_twix_file_is_no_first_part(folder, tmp_path):
    twix = tmp_path / "scan.dat"
    twix.write_bytes(gzip.decompress((folder / "dkd2-mode1.dat.gz").read_bytes()))
    result = Session(None).run([AVERAGE, *messages(twix)])
    assert result.scan.echo_times_s == (0.028,) and "first part" not in " ".join(result.warnings)


def test_samples_before_the_echo_are_dropped_whatever_the_protocol_is_called(folder):
    header, *body, close = messages(folder / "s2i-scan.h5")
    early = [
        replace(each, samples=np.pad(each.samples, ((0, 0), (8, 0))), user_int=(0,) * 4 + (8,) * 4)
        for each in body
    ]
    plain, padded = (Session(None).run([AVERAGE, header, *b, close]) for b in (body, early))
    assert np.allclose(padded.spectrum.fid, plain.spectrum.fid, atol=0)


def tuned(mhz, tesla):
    xml = build_header(ScanInfo(297.2))
    return xml.replace(">297200000<", f">{round(mhz * 1e6)}<").replace(">6.98<", f">{tesla}<")


@pytest.mark.parametrize(
    ("nucleus", "mhz", "tesla"),
    [
        ("31P", 120.3, 6.98),
        ("31P", 49.9, 3),
        ("31P", 51.7, 3),
        ("23Na", 33.8, 3),
        ("13C", 74.73, 7),
        ("23Na", 32.6, 2.894),
        ("2H", 45.6, 6.98),
        ("19F", 115.9, 2.89),
        ("129Xe", 17.6, 1.5),
    ],
)
def test_another_nucleus_is_named(nucleus, mhz, tesla):
    result = Session(None).run([FIT, wire.Header(tuned(mhz, tesla)), *scan()[1:]])
    assert f"a {nucleus} scan" in result.errors[0]


@pytest.mark.parametrize("tesla", [0, 1.5, 2.89, 3, 7, "NaN"])
@pytest.mark.parametrize("mhz", [63.6, 123.25, 127.75, 297.2, 399.7])
def test_protons_pass_whatever_field_is_stated(mhz, tesla):
    assert parse_header(tuned(mhz, tesla)).spectrometer_mhz == pytest.approx(mhz)

"""Noise and water of an earlier connection serve their own exam and voxel, and no other."""

from dataclasses import replace

import numpy as np
import pytest

from gadgets.core.messages import Role
from streamer.session.session import Session
from streamer.session.sidecars import kept_paired
from streamer.wire import messages as wire
from tests.support.conversations import (
    AVERAGE,
    FIT,
    Client,
    acquisitions,
    decoded,
    header_with,
    results,
    scan,
    scan_folders,
    serving,
    talk,
    words,
)
from tests.support.recordings import parse_meta

ADJUSTMENT = wire.ConfigName("default_measurement_dependencies.xml")


def header(study="1.2.3", measurement="", noise="", patient="", elements="AB", te="98.0"):
    result = header_with(
        scan()[0],
        f"<subjectInformation><patientID>{patient}</patientID></subjectInformation>"
        f"<studyInformation><studyInstanceUID>{study}</studyInstanceUID></studyInformation>",
    )
    result = header_with(
        result,
        f"<measurementID>{measurement}</measurementID><measurementDependency><dependencyType>Noise"
        f"</dependencyType><measurementID>{noise}</measurementID></measurementDependency>",
        "</measurementInformation>",
    )
    labels = "".join(f"<coilLabel><coilName>{name}</coilName></coilLabel>" for name in elements)
    result = header_with(result, labels, "</acquisitionSystemInformation>")
    return wire.Header(result.xml.replace("<TE>98.0<", f"<TE>{te}<"))


@pytest.fixture
def parts():
    noise, water1, water2, *transients = acquisitions(scan())
    return noise, [water1, water2], transients


def send(root, config, scan_header, body, **geometry):
    """Each scan meets a new server, as it may under FIRE."""
    body = [replace(each, **geometry) for each in body]
    with serving(root) as server:
        return talk(server.port, [config, scan_header, *body, wire.Close()])


def paired(root, role):
    return acquisitions(kept_paired(scan_folders(root)[-1] / "raw.mrd")[role])


def test_paired_scans_give_the_result_of_one_scan_and_so_does_the_replay(tmp_path, parts):
    noise, water, transients = parts
    assert "ERROR" not in words(send(tmp_path, ADJUSTMENT, header(), [noise]))
    assert "noise scan is kept" in words(send(tmp_path, FIT, header(), [noise]))
    assert "ERROR" not in words(send(tmp_path, FIT, header(), water))
    assert "water scan 2" in words(send(tmp_path, FIT, header(), transients))
    live = results(tmp_path)[-1]["metabolites"]["NAA"]
    whole = Session(None).run([FIT, *scan()]).metabolites["NAA"]
    assert live["concentration_mm"] == pytest.approx(whole["concentration_mm"], rel=0.01)

    recording = scan_folders(tmp_path)[-1] / "raw.mrd"
    replay = Session(None, recording=recording).run(decoded(recording.read_bytes()))
    assert replay.metabolites["NAA"] == pytest.approx(live, rel=1e-3)
    assert len(paired(tmp_path, Role.NOISE)) == 1


@pytest.mark.parametrize(
    ("theirs", "ours", "geometry"),
    [
        ({}, {"study": "1.2.4"}, {}),
        ({"study": ""}, {"study": ""}, {}),
        ({"patient": "one"}, {"patient": "two"}, {}),
        ({"measurement": "1_2_3_4"}, {"measurement": "1_2_9_5"}, {}),
        ({}, {"te": "30"}, {}),
        ({}, {"elements": "AC"}, {}),
        ({}, {}, {"position": (99.0, 0.0, 0.0)}),
        ({}, {}, {"patient_table_position": (0.0, 0.0, 5.0)}),
        ({}, {}, {"read_dir": (0.0, 1.0, 0.0), "phase_dir": (1.0, 0.0, 0.0)}),
    ],
)
def test_water_of_another_exam_voxel_or_coil_is_never_used(tmp_path, parts, theirs, ours, geometry):
    _, water, transients = parts
    assert "is kept" in words(send(tmp_path, AVERAGE, header(**theirs), water))
    send(tmp_path, AVERAGE, header(**ours), transients, **geometry)
    assert not paired(tmp_path, Role.WATER)


def test_the_scans_own_water_has_precedence(tmp_path, parts):
    _, water, transients = parts
    send(tmp_path, AVERAGE, header(), water)
    assert "was used" not in words(send(tmp_path, AVERAGE, header(), transients + water))


def test_so_has_its_unflagged_water_if_that_comes_first(tmp_path, parts):
    _, water, transients = parts
    send(tmp_path, AVERAGE, header(), water)
    own = [replace(each, flags=0) for each in water]
    assert "was used" not in words(send(tmp_path, AVERAGE, header(), own + transients))
    assert [result["kept_as"] for result in results(tmp_path)] == ["water", None]
    assert results(tmp_path)[-1]["readouts"]["water"] == 2


def test_water_of_another_sequence_is_never_used(tmp_path, parts):
    _, water, transients = parts
    send(tmp_path, AVERAGE, wire.Header(header().xml.replace("svs_se", "svs_st")), water)
    assert "acquired with steam" in words(send(tmp_path, AVERAGE, header(), transients))
    assert not paired(tmp_path, Role.WATER)


def test_a_scan_that_only_began_as_water_is_no_reference(tmp_path, parts):
    _, water, transients = parts
    last = replace(water[0], flags=wire.Flag.WATER | wire.Flag.LAST_IN_MEASUREMENT)
    with serving(tmp_path) as server, Client(server.port, [AVERAGE, header(), last]) as client:
        assert "is kept" in words(client.replies(until=wire.Text))
        client.send([*transients, wire.Close()])
        client.replies()
    send(tmp_path, AVERAGE, header(), transients)
    assert not paired(tmp_path, Role.WATER)


def test_water_told_only_by_its_size_is_paired_with_a_note(tmp_path, parts):
    _, water, transients = parts
    silent = wire.Header(header().xml.replace("WaterSaturation", "Other"))
    send(tmp_path, AVERAGE, silent, water, flags=0)
    assert "INFO     Only its size" in words(send(tmp_path, AVERAGE, silent, transients))
    assert len(paired(tmp_path, Role.WATER)) == 2


def test_noise_is_found_by_its_id_and_matched_by_element(tmp_path, parts):
    noise, _, transients = parts
    send(tmp_path, ADJUSTMENT, header("", "first", elements="BA"), [noise])
    send(tmp_path, ADJUSTMENT, header("", "second"), [replace(noise, samples=2 * noise.samples)])
    send(tmp_path, AVERAGE, header("", "third", noise="first"), transients)
    assert np.array_equal(paired(tmp_path, Role.NOISE)[0].samples, noise.samples[::-1])

    query = wire.ConfigText(
        "<gadgetronStreamConfiguration><gadget><classname>NoiseSummaryGadget</classname><property>"
        "<name>noise_file</name><value>GadgetronNoiseCovarianceMatrix_first</value></property>"
        "</gadget></gadgetronStreamConfiguration>"
    )
    with serving(tmp_path) as server:
        reply, _ = talk(server.port, [query, wire.Close()])
    sigma = np.sqrt(np.mean(np.abs(noise.samples) ** 2, axis=1))
    assert float(parse_meta(reply.meta)["max_sigma"][0]) == pytest.approx(sigma.max(), rel=0.01)

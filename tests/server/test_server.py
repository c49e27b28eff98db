"""Each kind of client gets the answer that it needs."""

import logging
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from ipaddress import ip_network
from xml.etree import ElementTree

import numpy as np
import pytest

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Tracked
from streamer.cli.anonymise import command as anonymise
from streamer.processing.chain import CONFIG_DIR
from streamer.session.listener import Listener
from streamer.session.session import Session
from streamer.wire import messages as wire
from streamer.wire.readouts import TICKS_A_DAY
from tests.support.conversations import (
    AVERAGE,
    FIT,
    Client,
    acquisitions,
    decoded,
    header_with,
    images,
    results,
    scan,
    scan_folders,
    serving,
    stream,
    talk,
    unflagged,
    words,
)
from tests.support.recordings import parse_meta


@pytest.fixture
def port(tmp_path):
    with serving(tmp_path) as server:
        yield server.port


def test_a_scan_is_answered_recorded_and_reported(tmp_path):
    sent = [FIT, *scan()]
    with serving(tmp_path, reports=True) as server:
        replies = talk(server.port, sent)
        [result] = results(tmp_path)
    [folder] = scan_folders(tmp_path)
    assert {type(each) for each in replies} == {wire.Text, wire.Image, wire.Close}
    assert images(replies)[0].pixels.shape == (1, 1, 1, 512)
    assert "Ratio to tCr" in words(replies)
    assert (result["status"], len(result["transients"])) == ("complete", 8)
    assert (folder / "raw.mrd").read_bytes() == stream(sent)
    assert {path.stat().st_mode & 0o777 for path in folder.glob("raw.*")} == {0o600}
    assert "NAA" in (folder / "report.html").read_text()


def test_every_captured_scan_gets_its_cause_and_a_close(data, port, tmp_path):
    queries = ("gt_query_info", "gt_query_dependency", "gt_noise_dependency_conn1")
    captures = [path for path in sorted((data / "wire").glob("*.bin")) if path.stem not in queries]
    for path in captures:
        *texts, _ = replies = talk(port, [path.read_bytes()])
        assert all(isinstance(each, wire.Text) for each in texts), path.name
        assert "too short for a spectrum" in words(replies) or "[zfp]" in words(replies), path.name
    assert [result["status"] for result in results(tmp_path)] == ["failed"] * 12


def test_captured_queries_get_no_text_and_no_folder(data, port, tmp_path):
    info, listing, noise = (
        talk(port, [(data / "wire" / f"gt_{name}.bin").read_bytes()])
        for name in ("query_info", "query_dependency", "noise_dependency_conn1")
    )
    assert [len(each) for each in (info, listing, noise)] == [2, 2, 2]
    assert info[0].text.startswith("mrs-streamer") and isinstance(info[0], wire.Response)
    assert parse_meta(listing[0].meta) == {"NoiseDependencies": ["Dummy"]}
    assert parse_meta(noise[0].meta) == {"status": ["failed"]}
    assert not scan_folders(tmp_path)


def test_a_connection_without_a_header_is_ordinary(port, tmp_path):
    assert talk(port, [wire.ConfigName("svs"), wire.Close()]) == [wire.Close()]
    assert talk(port, [wire.Query("what", 9), wire.Close()])[0] == wire.Response("Unknown query", 9)
    socket.create_connection(("127.0.0.1", port)).close()
    assert "not an MRD stream" in words(talk(port, [b"GET / HTTP/1.1\r\n\r\n"]))
    assert not scan_folders(tmp_path)


def changed(**change):
    header, *body, close = scan()
    values = ({key: make(i, each) for key, make in change.items()} for i, each in enumerate(body))
    return [AVERAGE, header, *map(lambda each, new: replace(each, **new), body, values), close]


BAD_INPUT = {
    "NaN": lambda: changed(samples=lambda i, each: each.samples * np.float32("nan")),
    "dwell time": lambda: changed(sample_time_us=lambda i, each: 0.0),
    "imaging scan": lambda: changed(kspace_encode_step_1=lambda i, each: i),
    "frequency": lambda: [AVERAGE, wire.Header("<ismrmrdHeader/>"), wire.Close()],
    "before the header": lambda: [AVERAGE, *scan()[1:]],
    "second header": lambda: [AVERAGE, scan()[0], *scan()],
    "no transients": lambda: [AVERAGE, scan()[0], wire.Close()],
    "images arrived": lambda: [scan()[0], wire.Image(np.ones((1, 1, 1, 1), np.float32))],
    "did you mean 'svs'": lambda: [wire.ConfigName("sv"), *scan()],
    "did you mean 'sort'": lambda: [wire.ConfigText("gadgets: [srot]"), wire.Close()],
}


@pytest.mark.parametrize("cause", BAD_INPUT)
def test_bad_input_gets_its_cause_and_the_server_goes_on(port, tmp_path, cause):
    replies = talk(port, BAD_INPUT[cause]())
    assert cause in words(replies) and "ERROR" in words(replies) and not images(replies)
    talk(port, [AVERAGE, *scan()])
    bad, good = results(tmp_path)
    assert (bad["status"], good["status"]) == ("failed", "complete")
    assert cause in " ".join(bad["warnings"])


def test_the_last_flag_brings_the_result_and_trailing_water_is_still_used(port, tmp_path):
    header, *body, water1, water2, close = scan(water_order="after")
    body[-1] = replace(body[-1], flags=wire.Flag.LAST_IN_MEASUREMENT)
    trailing = [water1, unflagged(water2), close]
    with Client(port, [FIT, header, *body]) as client:
        client.replies(until=wire.Image)
        [early] = results(tmp_path)
        client.send(trailing)
        assert len(images(client.replies())) == 3
    talk(port, [FIT, header, *body, *trailing])
    late, unbroken = results(tmp_path)
    assert early["status"] == "complete" and early["metabolites"]["NAA"]["concentration_mm"] is None
    assert late["metabolites"] == unbroken["metabolites"]
    assert late["metabolites"]["NAA"]["concentration_mm"] > 0


def test_the_voxel_is_not_taken_from_a_noise_readout():
    header, noise, *rest = scan()
    result = Session(None).run([AVERAGE, header, replace(noise, position=(9.0, 9.0, 9.0)), *rest])
    assert result.scan.voxel.position_mm == rest[0].position


def test_time_runs_on_past_midnight():
    times_s = []

    class Clock(Listener):
        def pushed(self, messages):
            times_s.extend(each.time_s for each in messages if isinstance(each, Tracked))

    late = changed(acquisition_time_stamp=lambda i, each: (1000 * i - 6000) % TICKS_A_DAY)
    Session(None, listener=Clock()).run(late)
    assert np.diff(times_s) == pytest.approx([2.5] * 7)


def test_four_scans_at_once_give_what_they_give_alone(port, tmp_path):
    scans = [[FIT, *scan(seed)] for seed in range(4)]
    alone = [images(talk(port, each))[0].pixels for each in scans]
    with ThreadPoolExecutor(4) as pool:
        together = [images(each)[0].pixels for each in pool.map(talk, [port] * 4, scans)]
    assert np.array_equal(alone, together) and not np.array_equal(alone[0], alone[1])
    amplitudes = [result["metabolites"]["NAA"]["amplitude"] for result in results(tmp_path)]
    assert sorted(amplitudes[:4]) == pytest.approx(sorted(amplitudes[4:]), rel=1e-4)


def inner_configuration(name):
    """What Gadgetron passes on from one of the chains that we ship."""
    root = ElementTree.parse(CONFIG_DIR / "gadgetron" / f"mrs-streamer-{name}.xml")
    return wire.ConfigText(ElementTree.tostring(root.find(".//external/configuration"), "unicode"))


def test_a_parent_gadgetron_gets_no_text(tmp_path):
    (tmp_path / "quick.yaml").write_text(AVERAGE.text)
    config = inner_configuration("connect")
    with serving(tmp_path, chain=tmp_path / "quick.yaml") as server:
        good = talk(server.port, [config, *scan()])
        bad = talk(server.port, [config, wire.Header("<ismrmrdHeader/>"), wire.Close()])
    assert [type(each) for each in good] == [wire.Image, wire.Image, wire.Close]
    assert all(each.pixels.dtype != np.int16 for each in images(good))
    assert [type(each) for each in bad] == [wire.Error, wire.Close]
    assert "frequency" in bad[0].text


def test_gadgetron_can_execute_us_through_its_python_package(tmp_path):
    pytest.importorskip("gadgetron")
    (tmp_path / "svs.yaml").write_text(AVERAGE.text)
    execute = ElementTree.parse(CONFIG_DIR / "gadgetron/mrs-streamer-execute.xml").find(
        ".//execute"
    )
    folders = {"MRS_STREAMER_OUTPUT": str(tmp_path), "MRS_STREAMER_CONFIG_DIR": str(tmp_path)}
    with socket.create_server(("127.0.0.1", 0)) as parent:
        parent.settimeout(60)
        arguments = [str(parent.getsockname()[1]), execute.get("name"), execute.get("target")]
        command = [sys.executable, "-m", "gadgetron", *arguments]
        with subprocess.Popen(command, env=os.environ | folders) as child:
            link, _ = parent.accept()
            with link, link.makefile("rb") as file:
                link.sendall(stream([inner_configuration("execute"), *scan()]))
                replies = decoded(file.read())
    assert child.returncode == 0
    assert [type(each) for each in replies] == [wire.Image, wire.Image, wire.Close]
    assert results(tmp_path)[0]["status"] == "complete"


def test_the_allow_list_and_the_connection_limit(tmp_path):
    hello = [wire.Query("gadgetron::version"), wire.Close()]
    with serving(tmp_path, allowed=(ip_network("192.0.2.0/24"),)) as server:
        assert "allow-list" in words(talk(server.port, hello))
    with serving(tmp_path, allowed=(ip_network("127.0.0.1"),), max_connections=1) as server:
        with Client(server.port, hello[:1]) as first:
            first.replies(until=wire.Response)
            assert "limit of 1 connections" in words(talk(server.port, hello))
        assert isinstance(talk(server.port, hello)[0], wire.Response)


def test_a_scan_past_a_limit_keeps_what_came_before(tmp_path, monkeypatch):
    with serving(tmp_path, max_scan_bytes=len(stream(scan()[:9]))) as server:
        assert "too many bytes in a scan" in words(talk(server.port, [AVERAGE, *scan()]))
    monkeypatch.setattr("streamer.session.intake.MAX_ACQUISITIONS", 9)
    with serving(tmp_path) as server:
        assert "too many acquisitions" in words(talk(server.port, [AVERAGE, *scan()]))
    outcomes = [(each["status"], len(each["transients"])) for each in results(tmp_path)]
    assert outcomes == [("partial", 4), ("partial", 6)]


def test_a_mistake_in_the_servers_own_settings_stops_it_from_starting(tmp_path, port):
    with pytest.raises(InputError, match="did you mean 'profile'"):
        serving(tmp_path, settings={"sort.profil": "auto"}).start()
    with pytest.raises(InputError, match="cannot listen"):
        serving(tmp_path, port=port)


def test_a_listener_follows_the_scan_and_cannot_spoil_it():
    events, sent = [], []

    class Follower(Listener):
        def started(self, scan_id, pipeline, tell):
            tell(Notice(f"{pipeline.scan.spectrometer_mhz} MHz"))

        def pushed(self, messages):
            events.extend(each.index for each in messages if isinstance(each, Tracked))

        def finished(self, scan_id, result):
            events.append(result.status)
            raise RuntimeError

    Session(None, send=sent.append, listener=Follower()).run([AVERAGE, *scan()])
    assert events == [*range(8), "complete"]
    assert (sent[0], sent[-1]) == (wire.Text("WARNING  297.2 MHz\n"), wire.Close())


SECRETS = ("Zebulon", "Quixote", "PID4711", "1961-02-03", "19610203", "1.2.840.999")


def personal_scan():
    header, *rest = scan()
    header = header_with(
        header,
        "<subjectInformation><patientName>Quixote^Zebulon</patientName><patientID>PID4711"
        "</patientID><patientBirthdate>1961-02-03</patientBirthdate></subjectInformation>"
        "<studyInformation><studyInstanceUID>1.2.840.999</studyInstanceUID></studyInformation>",
    )
    header = header_with(header, " quixote_PID4711", "</protocolName>")
    birth = "<userParameterLong><name>PatientBirthDay</name><value>19610203</value>"
    header = header_with(header, birth + "</userParameterLong>", "</userParameters>")
    return [wire.ConfigText(f"{AVERAGE.text} # Zebulon"), header, wire.Text("Quixote"), *rest]


def leaks(content):
    return [secret for secret in SECRETS if secret.lower().encode() in content.lower()]


def test_only_the_recording_names_the_subject_and_its_anonymised_copy_does_not(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "streamer")
    with serving(tmp_path) as server:
        replies = talk(server.port, personal_scan())
    [folder] = scan_folders(tmp_path)
    anonymise(folder / "raw.mrd", copy := tmp_path / "copy.mrd")
    assert [path.name for path in folder.iterdir() if leaks(path.read_bytes())] == ["raw.mrd"]
    assert not leaks(f"{folder.name}{caplog.text}".encode() + stream(replies) + copy.read_bytes())

    copied = decoded(copy.read_bytes())
    assert acquisitions(copied)[0].acquisition_time_stamp == 0
    replayed = Session(None).run(copied).as_dict()
    assert replayed["transients"] == results(tmp_path)[0]["transients"]
    with pytest.raises(InputError, match="exists"):
        anonymise(copy, copy)

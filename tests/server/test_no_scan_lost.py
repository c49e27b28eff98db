"""Whatever goes wrong, a scan ends with the best result still possible, a message and a close."""

import errno
import select
import shutil
import signal
import socket
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from gadgets.core.base import Gadget, Settings
from gadgets.core.errors import InputError
from gadgets.core.messages import Spectrum, Tracked
from gadgets.core.registry import BUILT_IN
from streamer.api import process_file
from streamer.session.session import Session
from streamer.wire import messages as wire
from streamer.wire.decoder import read_messages
from streamer.wire.header import build_header, parse_header
from tests.server.test_server import inner_configuration
from tests.support.conversations import (
    AVERAGE,
    FIT,
    Client,
    images,
    results,
    scan,
    scan_folders,
    server_process,
    serving,
    stream,
    talk,
    wait_until,
    words,
)


def broken_off(config=AVERAGE):
    """Five whole transients, and part of the sixth."""
    return stream([config, *scan()[:10]])[:-100]


def outcome(root):
    [result] = results(root)
    return result["status"], len(result["transients"])


def recorded_bytes(root):
    return sum(path.stat().st_size for path in root.glob("*/raw.mrd"))


def replayed(recording):
    with recording.open("rb") as file:
        return Session(None, recording=recording).run(read_messages(file))


def test_a_cut_connection(tmp_path):
    with serving(tmp_path) as server, Client(server.port, [broken_off()]) as client:
        client.socket.shutdown(socket.SHUT_WR)
        replies = client.replies()
    assert "connection was cut" in words(replies) and images(replies)
    assert outcome(tmp_path) == ("partial", 5)


def test_a_stalled_connection(tmp_path):
    with serving(tmp_path, stall_s=0.5) as server:
        replies = talk(server.port, [broken_off()])
    assert "no readout for 0.5 s" in words(replies) and images(replies)
    assert outcome(tmp_path) == ("partial", 5)


def test_a_missing_close_after_the_last_readout_loses_nothing(tmp_path):
    with serving(tmp_path, stall_s=0.5) as server:
        assert len(images(talk(server.port, [AVERAGE, *scan()[:-1]]))) == 2
    assert outcome(tmp_path) == ("complete", 8)


def test_a_client_that_never_reads(tmp_path, monkeypatch):
    larger_than_any_buffer = wire.Image(np.zeros((1, 1, 4096, 4096), np.uint16))
    monkeypatch.setattr(
        "streamer.outputs.console.console_images", lambda *_: [larger_than_any_buffer]
    )
    monkeypatch.setattr("streamer.server.connection.LINGER_S", 0.1)
    with serving(tmp_path, send_s=0.2, max_connections=1) as server:
        deaf = Client(server.port, [AVERAGE, *scan()])
        with deaf:
            wait_until(lambda: list(tmp_path.glob("*/result.json")))
            wait_until(lambda: talk(server.port, [wire.Close()]) == [wire.Close()])
    assert outcome(tmp_path) == ("complete", 8)


class Faulty(Gadget[Settings]):
    def process(self, message):
        if self.meets(message):
            self.fault()
        yield message


@pytest.fixture
def faulty_chain(monkeypatch):
    """A chain whose last gadget does `fault` on the messages that `meets` picks."""
    released = threading.Event()
    faults = {"fails": lambda: 1 / 0, "hangs": released.wait}
    places = {
        "spectrum": lambda message: isinstance(message, Spectrum),
        "transient": lambda message: isinstance(message, Tracked) and message.index == 4,
    }

    def make(fault, place):
        monkeypatch.setitem(BUILT_IN, "faulty", f"{__name__}:Faulty")
        monkeypatch.setattr(Faulty, "fault", staticmethod(faults[fault]), raising=False)
        monkeypatch.setattr(Faulty, "meets", staticmethod(places[place]), raising=False)
        return wire.ConfigText(AVERAGE.text.replace("]", ", faulty]"))

    yield make
    released.set()


@pytest.mark.parametrize("place", ["spectrum", "transient"])
@pytest.mark.parametrize(("fault", "cause"), [("fails", "ZeroDivision"), ("hangs", "in time")])
def test_a_faulty_gadget_costs_neither_spectrum_nor_recording(
    tmp_path, faulty_chain, fault, cause, place
):
    sent = [faulty_chain(fault, place), *scan()]
    with serving(tmp_path, gadget_s=2.0) as server:
        replies = talk(server.port, sent)
    assert cause in words(replies) and images(replies)[0].pixels.dtype == np.complex64
    assert outcome(tmp_path)[0] == "partial"
    assert recorded_bytes(tmp_path) == len(stream(sent))


def test_a_full_disk_still_gives_the_console_its_result(tmp_path, monkeypatch):
    def no_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("streamer.server.storage.write_all", no_space)
    monkeypatch.setattr("streamer.outputs.files.write_atomically", no_space)
    with serving(tmp_path) as server:
        replies = talk(server.port, [AVERAGE, *scan()])
    assert "not being recorded: No space left" in words(replies)
    assert "could not be saved: No space left" in words(replies)
    assert len(images(replies)) == 2


def test_recording_leaves_room_for_the_results(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "streamer.server.storage.RESERVE_BYTES", 2 * shutil.disk_usage(tmp_path).total
    )
    with serving(tmp_path) as server:
        assert "the disk is full" in words(talk(server.port, [AVERAGE, *scan()]))
    assert outcome(tmp_path) == ("complete", 8)


@pytest.mark.parametrize("delete_oldest", [False, True])
def test_the_quota_deletes_only_if_asked_to(tmp_path, delete_oldest):
    size = len(stream([AVERAGE, *scan()]))
    for _ in range(2):
        with serving(tmp_path, quota_bytes=size * 3 // 2, delete_oldest=delete_oldest) as server:
            said = words(talk(server.port, [AVERAGE, *scan()]))
    first, second = (folder / "raw.mrd" for folder in scan_folders(tmp_path))
    assert ("quota is used up" in said, first.exists()) == (not delete_oldest,) * 2
    assert (second.stat().st_size == size) == delete_oldest
    assert [result["status"] for result in results(tmp_path)] == ["complete"] * 2


@pytest.mark.parametrize("first", ["water", "refused"])
def test_the_quota_spares_recordings_that_are_still_needed(tmp_path, first):
    needed = {"water": [AVERAGE, *scan()[:4]], "refused": [wire.ConfigName("typo"), *scan()[:4]]}
    size = len(stream([AVERAGE, *scan()]))
    with serving(tmp_path, quota_bytes=size + 100, delete_oldest=True) as server:
        talk(server.port, [*needed[first], wire.Close()])
    with serving(tmp_path, quota_bytes=size + 100, delete_oldest=True) as server:
        assert "quota is used up" in words(talk(server.port, [AVERAGE, *scan()]))
    assert (scan_folders(tmp_path)[0] / "raw.mrd").exists()


@pytest.mark.parametrize("fault", ["basis", "gadget"])
def test_a_scan_that_meets_a_fault_is_still_recorded_whole(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("streamer.server.connection.TRAILING_S", 0.1)
    (tmp_path / "bad.BASIS").write_text("not a basis")
    config = {
        "basis": wire.ConfigText(AVERAGE.text.replace("]", ", basis: {file: bad.BASIS}]")),
        "gadget": wire.ConfigText("gadgets: [sort, combine, average]"),
    }[fault]
    messages, root = [config, *scan(tr_ms=50)], tmp_path / "results"
    with serving(root, config_dir=tmp_path) as server, Client(server.port, messages[:6]) as client:
        assert "ERROR" in words(client.replies(until=wire.Text))
        time.sleep(1.5)  # Longer than readouts may trail a scan that has ended.
        client.send(messages[6:])
        replies = client.replies()
    assert recorded_bytes(root) == len(stream(messages))
    assert bool(images(replies)) == (fault == "basis")


@pytest.mark.parametrize(("suppressed", "repeats"), [(True, 1), (None, 9)])
def test_a_scan_whose_suppression_failed_is_not_shown_as_a_reference(tmp_path, suppressed, repeats):
    header, _, *water = scan()[:4]
    info = replace(parse_header(header.xml), water_suppressed=suppressed)
    body = [replace(each, flags=0) for each in water] * repeats
    with serving(tmp_path) as server:
        replies = talk(server.port, [AVERAGE, wire.Header(build_header(info)), *body, wire.Close()])
    assert "ERROR" in words(replies)
    assert results(tmp_path)[0]["kept_as"] is None


@pytest.mark.parametrize(
    "config",
    [wire.ConfigName("svss"), wire.ConfigText("gadgets: [srot]"), wire.ConfigText("[")],
)
def test_a_wrong_chain_is_told_at_once_and_the_whole_scan_is_recorded(tmp_path, config):
    header, *body = scan()
    with serving(tmp_path) as server, Client(server.port, [config, header, *body[:2]]) as client:
        assert "ERROR" in words(client.replies(until=wire.Text))
        assert "replay --chain" in words(client.replies(until=wire.Text))
        assert not select.select([client.socket], [], [], 0.5)[0], "a close would stop the client"
        client.send(body[2:])
        client.replies()
    recording = scan_folders(tmp_path)[0] / "raw.mrd"
    assert recording.read_bytes() == stream([config, *scan()])
    (tmp_path / "quick.yaml").write_text(AVERAGE.text)
    assert process_file(recording, chain=tmp_path / "quick.yaml").status == "complete"


def test_a_folder_that_cannot_be_written_is_refused_at_the_start(tmp_path, monkeypatch):
    def refuse(**_):  # Permissions do not bind root, under which containers test.
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.raises(InputError, match="cannot write results there"):
        serving(tmp_path).start()


def test_a_parent_gadgetron_reads_of_a_full_disk_in_the_picture(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def draw(result, *_, **__):
        return [wire.Image(np.ones((1, 1, 1, 1), np.float32), " ".join(result.warnings))]

    monkeypatch.setattr("streamer.server.storage.Storage.claim", full)
    monkeypatch.setattr("streamer.outputs.files.write_results", full)
    monkeypatch.setattr("streamer.outputs.console.console_images", draw)
    (tmp_path / "quick.yaml").write_text(AVERAGE.text)
    with serving(tmp_path, chain=tmp_path / "quick.yaml") as server:
        picture, _ = talk(server.port, [inner_configuration("connect"), *scan()])
    assert "not being recorded" in picture.meta and "could not be saved" in picture.meta


def test_sigterm_finishes_the_running_scan(tmp_path):
    with server_process(tmp_path, "--no-reports") as (process, port):
        with Client(port, [broken_off()]) as client:
            wait_until(lambda: list(tmp_path.glob("*/raw.chain.yaml")))
            process.send_signal(signal.SIGTERM)
            replies = client.replies()
        assert process.wait(60) == 0
        assert b"Traceback" not in process.stderr.read()
    assert "server was stopped" in words(replies) and images(replies)
    assert outcome(tmp_path) == ("partial", 5)


def test_after_kill_9_a_restarted_server_finishes_the_scan_as_the_first_would_have(tmp_path):
    sent = broken_off(FIT)
    with server_process(tmp_path, "--set", "sort.samples_before_echo=1") as (process, port):
        client = Client(port, [sent])
        with client:
            wait_until(lambda: recorded_bytes(tmp_path) == len(sent))
            wait_until(lambda: list(tmp_path.glob("*/raw.chain.yaml")))
            with serving(tmp_path):
                pass  # A scan that another server is still recording is left alone.
            process.kill()
            process.wait()
    [folder] = scan_folders(tmp_path)
    assert not (folder / "result.json").exists()
    with serving(tmp_path):
        wait_until((folder / "result.json").exists)
    [result] = results(tmp_path)
    assert outcome(tmp_path) == ("partial", 5)
    assert result["provenance"]["gadgets"]["sort"]["samples_before_echo"] == 1
    naa = replayed(folder / "raw.mrd").metabolites["NAA"]
    assert result["metabolites"]["NAA"] == pytest.approx(naa, rel=1e-3)


def test_a_recording_cut_at_any_byte_gives_every_whole_transient(tmp_path):
    messages = [AVERAGE, *scan()]
    whole, ends = stream(messages), np.cumsum([len(stream([each])) for each in messages])
    sizes = [0, 1, *ends - 1, *ends, *np.random.default_rng(0).integers(0, len(whole), 8)]
    for size in sizes:
        (tmp_path / "raw.mrd").write_bytes(whole[:size])
        result = replayed(tmp_path / "raw.mrd")
        arrived = np.count_nonzero(size >= ends[5:13])
        assert len(result.as_dict()["transients"]) == arrived
        assert result.status == {0: "failed", 8: "complete"}.get(arrived, "partial")

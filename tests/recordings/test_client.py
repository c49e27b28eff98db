import socket
import threading
from contextlib import contextmanager

import ismrmrd
import nibabel
import numpy as np
import PIL.Image
import pytest

from streamer.api import InputError, process_file
from streamer.recordings.client import parse_address, send_scan
from streamer.server.listening import Server
from streamer.server.options import ServerOptions
from streamer.study.discovery import find_scans
from streamer.wire.decoder import read_messages
from streamer.wire.encoder import encode
from streamer.wire.messages import Close, ConfigName, Image, Text
from tests.support.recordings import (
    mrd_acquisitions,
    mrd_header,
    quick_chain,
    result_in,
    run,
    serialize,
    write_nifti,
    write_stream,
    write_water,
)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(ServerOptions(tmp_path_factory.mktemp("served"), port=0)) as server:
        yield server


def latest(server):
    files = server.options.output.glob("*/result.json")
    return max(files, key=lambda file: file.stat().st_mtime_ns).parent


@contextmanager
def peer(behave):
    """A server of one connection that does as it is told."""
    with socket.create_server(("127.0.0.1", 0)) as listening:
        done = threading.Event()

        def serve():
            with listening.accept()[0] as connection:
                behave(connection, done)

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield listening.getsockname()
        finally:
            done.set()
            thread.join()


def test_the_ismrmrd_serializer_over_tcp_gives_the_numbers_of_replay(data, server):
    folder = data / "steam-7t-multicoil"
    metab, water = (
        np.asarray(nibabel.load(folder / f"{name}.nii.gz").dataobj)[0, 0, 0].T.conj()
        for name in ("metab", "wref")
    )
    header = mrd_header(297.219948, 11.0, 5000.0, "svs_st", 4096)
    acquisitions = mrd_acquisitions(water, 83.3e-6, flag=57) + mrd_acquisitions(metab, 83.3e-6)
    with socket.create_connection(("127.0.0.1", server.port)) as link, link.makefile("rwb") as file:
        file.write(encode(ConfigName("svs")))
        serialize(file, header, acquisitions)
        file.flush()
        replies = list(ismrmrd.ProtocolDeserializer(file).deserialize())
    assert any(isinstance(reply, ismrmrd.Image) for reply in replies)
    live = result_in(latest(server))["metabolites"]
    replayed = process_file(folder / "metab.nii.gz", water=folder / "wref.nii.gz").metabolites
    assert live.keys() == replayed.keys() >= {"NAA", "tCr"}
    for name, row in replayed.items():
        # The wire rounds the dwell time to single precision.
        assert live[name]["amplitude"] == pytest.approx(row["amplitude"], abs=1e-3 * row["crlb"])
    for key in ("crlb", "concentration_mm"):
        assert live["NAA"][key] == pytest.approx(replayed["NAA"][key], rel=1e-4, abs=0)


def test_to_sends_chain_settings_and_water_and_keeps_the_images(server, tmp_path, capsys):
    scan, water = write_nifti(tmp_path / "a.nii"), write_water(tmp_path / "w.nii", EchoTime=0.01)
    options = "--chain", quick_chain(tmp_path), "--set", "sort.samples_before_echo=2"
    to = "--to", f"127.0.0.1:{server.port}", "-o", tmp_path / "out"
    assert run("replay", scan, "--water", water, *options, *to) == 0
    assert "quick: " in capsys.readouterr().out
    readouts = result_in(latest(server))["readouts"]
    assert (readouts["water"], readouts["samples_before_echo"]) == (2, 2)
    with (tmp_path / "out/images.mrd").open("rb") as file:
        spectrum, picture = read_messages(file)
    assert np.iscomplexobj(spectrum.pixels)
    saved = np.asarray(PIL.Image.open(tmp_path / "out/image-2.png"))
    grey = picture.pixels[0, 0].astype(float)
    np.testing.assert_allclose(saved, 255 * (grey - grey.min()) / np.ptp(grey), atol=1)


def test_to_reports_what_the_server_refuses_and_what_cannot_be_sent(server, tmp_path, capsys):
    arguments = "replay", write_stream(tmp_path / "a.mrd"), "--to", f"127.0.0.1:{server.port}"
    assert "server reported an error" in run(*arguments, "--chain", "sws")
    assert "did you mean 'svs'" in capsys.readouterr().out
    assert "cannot be sent" in run(*arguments, "--basis", tmp_path / "a.BASIS")


def test_a_truncated_file_does_not_reach_the_server_as_a_finished_scan(server, tmp_path):
    path = write_stream(tmp_path / "a.mrd")
    path.write_bytes(path.read_bytes()[:-100])
    options = "--chain", quick_chain(tmp_path), "--to", f"127.0.0.1:{server.port}"
    assert "truncated" in run("replay", path, *options)
    assert result_in(latest(server))["status"] == "partial"


def test_a_study_of_a_servers_folder_takes_its_scans_and_not_their_references(server, tmp_path):
    options = "--chain", quick_chain(tmp_path), "--to", f"127.0.0.1:{server.port}"
    run("replay", write_stream(tmp_path / "noise.mrd", mrd_acquisitions(flag=19)), *options)
    noise = latest(server).name
    assert run("replay", write_stream(tmp_path / "scan.mrd"), *options) == 0
    labels = [entry.label for entry in find_scans(server.options.output, tmp_path)[0]]
    assert latest(server).name in labels
    assert noise not in labels


def test_it_reads_while_it_writes():
    image = Image(np.zeros((1, 1, 1024, 1024), np.float32))

    def echo(connection, done):
        for message in read_messages(connection.makefile("rb", 0)):
            connection.sendall(encode(message))

    with peer(echo) as address:
        assert len(list(send_scan(address, [*[image] * 8, Close()], timeout_s=20))) == 8


@pytest.mark.parametrize(
    ("behave", "cause"),
    [
        (lambda connection, done: done.wait(), "did not answer"),
        (lambda connection, done: None, "hung up"),
        (lambda connection, done: (connection.send(b"HTTP/1.1"), done.wait()), "cannot be read"),
    ],
)
def test_a_bad_server_ends_in_an_error(behave, cause):
    with peer(behave) as address, pytest.raises(ConnectionError, match=cause):
        list(send_scan(address, [*[Text("x" * 2**20)] * 32, Close()], timeout_s=0.3))


def test_a_closed_port_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match=r"cannot reach the server at 127\.0\.0\.1"):
            list(send_scan(unused.getsockname(), [Close()]))


def test_addresses():
    assert parse_address("scanner:9003") == ("scanner", 9003)
    assert parse_address("scanner") == ("scanner", 9002)
    assert parse_address("[::1]:9003") == ("::1", 9003)
    for text in ("", "9002", "scanner:x", "scanner:70000"):
        with pytest.raises(InputError, match="HOST:PORT"):
            parse_address(text)

"""Small scans, and a plain client to send them with."""

import io
import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

from streamer.server.listening import Server
from streamer.server.options import ServerOptions
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.decoder import read_messages
from streamer.wire.encoder import encode
from streamer.wire.messages import Acquisition, Close, ConfigText, Flag, Header, Image, Text
from streamer.wire.readouts import scan_messages

AVERAGE = ConfigText("gadgets: [sort, combine, register, average]")
FIT = ConfigText(
    "gadgets: [sort, combine, register, average, basis: {metabolites: [NAA, Cr, PCh]},"
    " reference, remove_water, lineshape, fit, quantify]"
)


@cache
def scan(seed=0, **changes):
    """Header, 1 noise readout, 2 of water, 8 transients and close."""
    small = {"channels": 2, "points": 512, "transients": 8, "noise_scans": 1, "water_scans": 2}
    virtual = VirtualScan(Protocol(**{**small, "water_order": "before", **changes}), seed)
    return tuple(scan_messages(virtual.info, virtual.readouts()))


def acquisitions(messages):
    return [each for each in messages if isinstance(each, Acquisition)]


def unflagged(acquisition):
    return replace(acquisition, flags=acquisition.flags & ~Flag.LAST_IN_MEASUREMENT)


def header_with(header, xml, before="<acquisitionSystemInformation>"):
    assert before in header.xml
    return Header(header.xml.replace(before, xml + before))


def stream(messages):
    return b"".join(each if isinstance(each, bytes) else encode(each) for each in messages)


def decoded(data):
    return list(read_messages(io.BytesIO(data)))


def serving(folder, **options):
    return Server(ServerOptions(folder, **{"port": 0, "reports": False, **options}))


@contextmanager
def server_process(folder, *arguments):
    """A real `serve` command, and its port."""
    command = [sys.executable, "-m", "streamer", "serve", "--port", "0", "-o", folder, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield process, int(process.stdout.readline().split(b";")[0].rpartition(b":")[2])
        finally:
            process.kill()


class Client:
    def __init__(self, port, messages=()):
        self.socket = socket.create_connection(("127.0.0.1", port), 60)
        self._file = self.socket.makefile("rb")
        self._replies = read_messages(self._file)
        self.send(messages)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._file.close()
        self.socket.close()

    def send(self, messages):
        self.socket.sendall(stream(messages))

    def replies(self, until=Close):
        """Those up to and including the first of this type, which must come."""
        seen = []
        for reply in self._replies:
            seen.append(reply)
            if isinstance(reply, until):
                return seen
        raise AssertionError(f"the server hung up after {seen}")


def talk(port, messages):
    with Client(port, messages) as client:
        return client.replies()


def words(replies):
    return "".join(each.text for each in replies if isinstance(each, Text))


def images(replies):
    return [each for each in replies if isinstance(each, Image)]


def scan_folders(root):
    return sorted(root.glob("[0-9]*"))


def results(root):
    return [json.loads((folder / "result.json").read_text()) for folder in scan_folders(root)]


def wait_until(condition, patience_s=60):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)

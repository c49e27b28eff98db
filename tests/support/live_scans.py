"""Scans that run in real time, but quickly, and a subscriber that hears them."""

import json
import time
from contextlib import contextmanager
from dataclasses import replace

import zmq

from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.messages import Acquisition, ConfigName
from streamer.wire.readouts import scan_messages

TR_S = 0.03


def quick_scan(header=(), **changes):
    """48 transients, 30 ms apart by their time stamps, asking for the chain naag-7t."""
    small = {"channels": 2, "points": 1024, "transients": 48, "noise_scans": 1, "water_scans": 2}
    scan = VirtualScan(Protocol(**small | {"water_order": "before"} | changes))
    readouts = (replace(each, time_s=TR_S * place) for place, each in enumerate(scan.readouts()))
    return [ConfigName("naag-7t"), *scan_messages(replace(scan.info, **dict(header)), readouts)]


def send_live(client, messages, until=lambda: False):
    """Send at the scan's pace, and return what is left when `until` holds."""
    for place, message in enumerate(messages):
        if until():
            return messages[place:]
        client.send([message])
        time.sleep(TR_S * isinstance(message, Acquisition))
    return []


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


class Subscriber:
    def __init__(self, socket):
        self._socket, self.events = socket, []

    def of(self, topic):
        """The events of a topic that have come so far."""
        while self._socket.poll(0):
            name, frame = self._socket.recv_multipart()
            self.events.append((name.decode(), json.loads(frame, parse_constant=_refuse)))
        return [event for name, event in self.events if name == topic]


@contextmanager
def subscribed(endpoint):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as handshakes:
            socket.connect(endpoint)
            assert handshakes.poll(30_000)
            socket.disable_monitor()
        time.sleep(0.1)  # The subscription follows the handshake.
        yield Subscriber(socket)

"""The ZeroMQ feed: a PUB socket whose messages are a topic and a frame of JSON."""

import json
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import zmq

from gadgets.core.errors import InputError

log = logging.getLogger(__name__)

BACKLOG = 2000
"""Messages kept for a subscriber that lags; it loses the later ones."""
_LINGER_MS = 500
"""Lets the last event leave, without a dead subscriber holding up the exit."""

Event = Mapping[str, Any]


class Feed:
    """Any thread may publish. One thread of our own builds and sends, so no scan waits for it."""

    def __init__(self, endpoint: str) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = BACKLOG
        self._socket.maxmsgsize = 1024  # Subscribers send nothing but the names of topics.
        self._socket.ipv6 = "[" in endpoint
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"cannot publish the feed on {endpoint}: {zmq.strerror(error.errno or 0)} "
                "(an address looks like tcp://127.0.0.1:9003)"
            ) from None
        bound = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.endpoint = bound.replace("//0.0.0.0:", "//127.0.0.1:").replace("[::]", "[::1]")
        """Where a subscriber on this machine connects."""
        self._sender = ThreadPoolExecutor(1, "feed")

    def publish(self, topic: str, scan_id: str, event: Callable[[], Event]) -> None:
        """Send what `event` returns, which must be in JSON's own types."""
        with suppress(RuntimeError):  # A scan that was given up may outlive the feed.
            self._sender.submit(self._send, topic, scan_id, event)

    def close(self) -> None:
        """Send what is queued, waiting only briefly for subscribers."""
        self._sender.shutdown()
        self._context.destroy(linger=_LINGER_MS)

    def _send(self, topic: str, scan_id: str, event: Callable[[], Event]) -> None:
        try:
            frame = json.dumps({"scan_id": scan_id, **event()}, allow_nan=False)
            self._socket.send_multipart([topic.encode(), frame.encode()], zmq.NOBLOCK)
        except Exception as error:
            log.warning("%s: no %s event: %s: %s", scan_id, topic, type(error).__name__, error)

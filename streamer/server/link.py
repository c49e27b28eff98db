"""A client's socket, on which every wait is bounded."""

import selectors
import socket
import threading
import time
from contextlib import suppress

from streamer.wire.encoder import encode
from streamer.wire.messages import Close, WireMessage


class Link:
    """One thread receives; any may send."""

    def __init__(self, connection: socket.socket, send_s: float) -> None:
        self._socket = connection
        self._socket.settimeout(send_s)
        with suppress(OSError):  # Otherwise the two bytes of close wait for an acknowledgement.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector = selectors.PollSelector()
        self._selector.register(connection, selectors.EVENT_READ)
        self._sending = threading.Lock()
        self._open = True

    def receive_into(self, space: memoryview, wait_s: float) -> int | None:
        """How many bytes came: None if none did in time, 0 if none ever will."""
        try:
            return self._socket.recv_into(space) if self._selector.select(wait_s) else None
        except OSError:
            return 0

    def send(self, message: WireMessage) -> None:
        """Send, unless close has gone out or the client has stopped reading."""
        data = encode(message)
        with self._sending:
            if not self._open:
                return
            try:
                self._socket.sendall(data)
                if isinstance(message, Close):
                    self._open = False
                    self._socket.shutdown(socket.SHUT_WR)
            except OSError:
                self._open = False

    def hang_up(self, linger_s: float) -> None:
        """Close gently: unread input would reset the connection, and our last words with it."""
        self.send(Close())
        deadline, waste = time.monotonic() + linger_s, memoryview(bytearray(2**16))
        while (left_s := deadline - time.monotonic()) > 0 and self.receive_into(waste, left_s):
            pass
        self._socket.close()

"""A client of any MRD server."""

import re
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import PIL.Image

from gadgets.core.errors import InputError
from streamer.wire.decoder import Decoder
from streamer.wire.encoder import encode
from streamer.wire.messages import Close, Error, Image, ImageType, Text, WireMessage

Address = tuple[str, int]

DEFAULT_PORT = 9002
"""Gadgetron's."""
TIMEOUT_S = 120.0
"""Leaves a server time to simulate a basis that it has not cached."""
_CONNECT_TIMEOUT_S = 10.0
"""A server that is up accepts at once, so a wrong address is told soon."""


def parse_address(text: str) -> Address:
    """`HOST:PORT`, `[IPv6]:PORT` or `HOST` alone."""
    host, colon, port = text.removeprefix("tcp://").rpartition(":")
    if not colon or port.endswith("]"):
        host, port = host + colon + port, str(DEFAULT_PORT)
    if not host or host.isdigit() or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"{text!r} is not an address: expected HOST:PORT")
    return host.strip("[]"), int(port)


def send_scan(
    address: Address, messages: Iterable[WireMessage], timeout_s: float = TIMEOUT_S
) -> Iterator[WireMessage]:
    """Send config, header, data and close; yield each reply as it comes, until the server closes.

    Raises `ConnectionError` if the server cannot be reached, hangs up, or for `timeout_s` neither
    takes data nor answers. If `messages` raises, the server sees a cut connection and not a
    finished scan, and the error is raised after its last reply.
    """
    server = f"the server at {address[0]}:{address[1]}"
    try:
        connection = socket.create_connection(address, min(timeout_s, _CONNECT_TIMEOUT_S))
    except OSError as error:
        raise ConnectionError(f"cannot reach {server} ({error.strerror or error})") from None
    with connection:
        connection.settimeout(timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A server may answer at any time, and stops reading if nobody takes its answers.
        sender = _Sender(connection, messages)
        sender.start()
        try:
            yield from _replies(connection, sender, timeout_s, server)
        except ConnectionError:
            if sender.error is None:
                raise
        finally:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
    if sender.error:
        raise sender.error


class _Sender(threading.Thread):
    def __init__(self, connection: socket.socket, messages: Iterable[WireMessage]) -> None:
        super().__init__(name="mrd-sender", daemon=True)
        self._connection = connection
        self._messages = messages
        self.error: Exception | None = None
        """What went wrong with the source of the messages."""
        self.last_sent = time.monotonic()

    def run(self) -> None:
        try:
            for message in self._messages:
                if not self._send(encode(message)) or isinstance(message, Close):
                    return
        except Exception as error:
            self.error = error
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)

    def _send(self, data: bytes) -> bool:
        try:
            self._connection.sendall(data)
        except OSError:
            return False  # The server's last words, or its silence, will say why.
        self.last_sent = time.monotonic()
        return True


def _replies(
    connection: socket.socket, sender: _Sender, timeout_s: float, server: str
) -> Iterator[WireMessage]:
    decoder = Decoder()
    while True:
        try:
            count = connection.recv_into(decoder.space())
            message = decoder.advance(count)
        except TimeoutError:
            if sender.is_alive() or time.monotonic() - sender.last_sent < timeout_s:
                continue
            raise ConnectionError(f"{server} did not answer for {timeout_s:g} s") from None
        except InputError as error:
            raise ConnectionError(f"{server} sent a reply that cannot be read: {error}") from None
        except OSError:
            count = 0
        if not count:
            raise ConnectionError(f"{server} hung up before it had finished")
        if isinstance(message, Close):
            return
        if message is not None:
            yield message


def is_error(reply: Text | Error) -> bool:
    """Whether a reply reports a failure, in the words of FIRE's servers or of Gadgetron."""
    return isinstance(reply, Error) or bool(re.match(r"(\[.*?\] )?(ERROR|CRITICAL)", reply.text))


def keep_image(image: Image, number: int, folder: Path) -> None:
    """Add the `number`-th reply image (from 1) to `images.mrd`; save a picture as PNG as well."""
    with (folder / "images.mrd").open("wb" if number == 1 else "ab") as file:
        file.write(encode(image))
    planes = image.pixels
    if np.iscomplexobj(planes) or min(planes.shape[2:]) < 2 or not planes.size:
        return
    if image.image_type == ImageType.RGB and len(planes) == 3:
        levels = np.moveaxis(planes[:, 0], 0, -1).clip(0, 255)
    else:
        grey = np.nan_to_num(planes[0, 0].astype(float), posinf=0, neginf=0)
        levels = 255 * (grey - grey.min()) / (np.ptp(grey) or 1)
    PIL.Image.fromarray(levels.astype(np.uint8)).save(folder / f"image-{number}.png")

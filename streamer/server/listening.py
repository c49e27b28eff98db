"""The MRD server. It listens first and imports afterwards, since FIRE waits only a second."""

import logging
import selectors
import socket
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from gadgets.core.errors import InputError
from streamer.server.options import ServerOptions

if TYPE_CHECKING:
    from streamer.session.listener import Listener

log = logging.getLogger(__name__)

_SPARE_THREADS = 16
"""Threads beyond the limit on connections, which only tell a client why it is refused."""


class Server:
    """Listens as soon as it is made, and serves inside a `with` block.

    ```
    with Server(ServerOptions(Path("results"), port=0)) as server:
        ...  # Send scans to server.port.
    ```

    `listeners` makes one `Listener` for each connection.
    """

    def __init__(
        self, options: ServerOptions, listeners: "Callable[[], Listener] | None" = None
    ) -> None:
        self.options = options
        self.listeners = listeners
        self._socket = listen(options.host, options.port)
        self.port: int = self._socket.getsockname()[1]
        self._stopping = threading.Event()
        self._slots = threading.Semaphore(options.max_connections)
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        """Check the settings and begin to serve. Clients that came meanwhile have been queued."""
        try:
            from threadpoolctl import threadpool_limits

            from streamer.server.service import Service

            self._service: Service = Service(self.options, self._stopping, self.listeners)
        except BaseException:
            self._socket.close()
            raise
        threadpool_limits(1)  # Our matrices are small, and scans run side by side.
        self._service.recover()
        self._acceptor = threading.Thread(target=self._accept, name="accept", daemon=True)
        self._acceptor.start()

    def stop(self, reports_s: float = 60.0) -> None:
        """Finish the running scans with what has arrived, then wait a while for their reports."""
        self._stopping.set()
        self._acceptor.join()
        self._socket.close()
        for thread in self._threads:
            thread.join()
        self._service.stop(reports_s)

    def _accept(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_READ)
            while not self._stopping.is_set():
                if selector.select(0.1):
                    self._accept_one()

    def _accept_one(self) -> None:
        try:
            client, address = self._socket.accept()
        except OSError as error:
            log.warning("a connection could not be accepted: %s", error.strerror)
            time.sleep(0.1)  # If descriptors have run out, trying again at once would spin.
            return
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= self.options.max_connections + _SPARE_THREADS:
            client.close()
            return
        thread = threading.Thread(target=self._serve, args=(client, address[0]), daemon=True)
        thread.start()
        self._threads.append(thread)

    def _serve(self, client: socket.socket, host: str) -> None:
        with client:
            if not self.options.admits(host):
                self._refuse(client, host, "this address is not on the server's allow-list")
            elif not self._slots.acquire(timeout=0.5):  # One that just closed may hold its slot.
                limit = self.options.max_connections
                self._refuse(client, host, f"the server is at its limit of {limit} connections")
            else:
                try:
                    self._service.serve(client)
                except Exception as error:
                    log.error("a connection failed (%s: %s)", type(error).__name__, error)
                    log.debug("its traceback", exc_info=True)
                finally:
                    self._slots.release()

    def _refuse(self, client: socket.socket, host: str, reason: str) -> None:
        log.warning("%s refused: %s", host, reason)
        self._service.refuse(client, reason)


def listen(host: str, port: int) -> socket.socket:
    """A listening socket, or an `InputError` that says why there is none."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listening = socket.create_server((host, port), family=family, backlog=128)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from None
    listening.setblocking(False)
    return listening

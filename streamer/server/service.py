"""Everything behind the listening socket. Importing this is the slow part of starting."""

import logging
import socket
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from streamer.clients.replies import log_line
from streamer.clients.request import Site
from streamer.processing.result import Result
from streamer.server import jobs
from streamer.server.background import MAX_WAITING_REPORTS, Background, Job
from streamer.server.connection import LINGER_S, Connection
from streamer.server.link import Link
from streamer.server.options import ServerOptions
from streamer.server.storage import Storage
from streamer.session.listener import Listener

log = logging.getLogger(__name__)


class Service:
    """Serves sockets that are already connected, each on its caller's thread."""

    def __init__(
        self,
        options: ServerOptions,
        stopping: threading.Event,
        listeners: Callable[[], Listener] | None = None,
    ) -> None:
        self._site = Site(options.chain, options.settings, options.config_dir)
        self._site.check()
        options.output.mkdir(parents=True, exist_ok=True)
        self._options = options
        self._stopping = stopping
        self._listeners = listeners or Listener
        self._storage = Storage(options.output, options.quota_bytes, options.delete_oldest)
        self._background = Background()

    def recover(self) -> None:
        """Finish, in the background, the scans that a killed server left without a result."""
        for recording in self._storage.unfinished():
            label = f"{recording.parent.name}: recovery"
            log.info("%s of an unfinished scan", label)
            self._background.submit(Job(label, partial(jobs.recover, recording, self._site)))

    def serve(self, client: socket.socket, opening: bytes = b"") -> None:
        link = Link(client, self._options.send_s)
        connection = Connection(
            link, self._options, self._site, self._storage, self._stopping, self._listeners()
        )
        if result := connection.run(opening):
            self._conclude(result, connection.folder)

    def refuse(self, client: socket.socket, reason: str) -> None:
        link = Link(client, self._options.send_s)
        link.send(log_line("ERROR", reason))
        link.hang_up(LINGER_S)

    def stop(self, wait_s: float) -> None:
        self._background.stop(wait_s)

    def _conclude(self, result: Result, folder: Path) -> None:
        summary = f"{result.chain}, {result.status}, quality {result.verdict}"
        if result.kept_as:
            summary = f"kept as a {result.kept_as} reference"
        words = " ".join([f"{summary}.", *result.errors[:1]])
        log.info("%s: %s", folder.name, "".join(c if c.isprintable() else " " for c in words[:400]))
        if not self._options.reports or not (result.spectrum or result.errors):
            return
        if len(self._background) < MAX_WAITING_REPORTS:
            work = partial(jobs.report, result, folder)
            self._background.submit(Job(f"{folder.name}: the report", work, niceness=10))
        else:
            log.warning("%s: no report, as too many are waiting; replay writes it", folder.name)

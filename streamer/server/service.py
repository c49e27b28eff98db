"""Everything behind the listening socket. Importing this is the slow part of starting."""

import logging
import socket
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from gadgets.basis.files import read_basis
from streamer.clients.replies import log_line
from streamer.clients.request import Site
from streamer.processing.result import Result
from streamer.server.background import MAX_WAITING_REPORTS, Background, Job
from streamer.server.connection import LINGER_S, Connection
from streamer.server.courier import Courier
from streamer.server.link import Link
from streamer.server.options import ServerOptions
from streamer.server.storage import Storage
from streamer.session.choice import Recipe, checked_chain
from streamer.session.delivery import prepare_folder
from streamer.session.listener import Listener
from streamer.session.session import Session
from streamer.wire.decoder import read_messages

log = logging.getLogger(__name__)


def check_site(site: Site) -> None:
    """Refuse a setting or a basis that is wrong, before a person lies in the magnet."""
    for step in checked_chain(site, Recipe()).steps:
        if step.name == "basis" and (file := dict(step.settings)["file"]):
            read_basis(file)


def _write_report(result: Result, folder: Path) -> None:
    """Write the HTML report; the plotting library loads only in the child that runs this."""
    from streamer.outputs.report import write_report

    write_report(result, folder)


def _recover(recording: Path, site: Site) -> None:
    """Finish a scan from its recording, as `replay` would."""
    session = Session(recording.parent, recording=recording, site=site)
    with recording.open("rb") as file:
        result = session.run(read_messages(file))
    _write_report(result, recording.parent)


class Service:
    """Serves sockets that are already connected, each on its caller's thread."""

    def __init__(
        self,
        options: ServerOptions,
        stopping: threading.Event,
        listeners: Callable[[], Listener] | None = None,
    ) -> None:
        self._site = Site(options.chain, options.settings, options.config_dir)
        check_site(self._site)
        prepare_folder(options.output)
        self._options = options
        self._stopping = stopping
        self._listeners = listeners or Listener
        self._storage = Storage(options.output, options.quota_bytes, options.delete_oldest)
        self._courier = options.dicom and Courier(options.output, options.dicom, self._site)
        if self._courier:
            self._storage.on_new_scan = self._courier.expect
        self._background = Background()

    def recover(self) -> None:
        """Finish, in the background, the scans that a killed server left without a result."""
        for recording in self._storage.unfinished():
            label = f"{recording.parent.name}: recovery"
            log.info("%s of an unfinished scan", label)
            self._background.submit(Job(label, partial(_recover, recording, self._site)))

    def serve(self, client: socket.socket, opening: bytes = b"") -> None:
        """Hold one client's whole conversation; `opening` is what was already read from it."""
        link = Link(client, self._options.send_s)
        connection = Connection(
            link, self._options, self._site, self._storage, self._stopping, self._listeners()
        )
        if result := connection.run(opening):
            self._conclude(result, connection.folder)
            if self._courier:
                self._courier.take(result, connection.folder, connection.header)

    def refuse(self, client: socket.socket, reason: str) -> None:
        """Tell the client why, and hang up."""
        link = Link(client, self._options.send_s)
        link.send(log_line("ERROR", reason))
        link.hang_up(LINGER_S)

    def stop(self, wait_s: float) -> None:
        """Give reports, and then DICOM objects, that are under way this long to finish."""
        self._background.stop(wait_s)
        if self._courier:
            self._courier.stop(wait_s)

    def _conclude(self, result: Result, folder: Path) -> None:
        summary = f"{result.chain}, {result.status}, quality {result.verdict}"
        if result.kept_as:
            summary = f"kept as a {result.kept_as} reference"
        words = " ".join([f"{summary}.", *result.errors[:1]])
        log.info("%s: %s", folder.name, "".join(c if c.isprintable() else " " for c in words[:400]))
        if not self._options.reports or not (result.spectrum or result.errors):
            return
        if len(self._background) < MAX_WAITING_REPORTS:
            work = partial(_write_report, result, folder)
            self._background.submit(Job(f"{folder.name}: the report", work, niceness=10))
        else:
            log.warning("%s: no report, as too many are waiting; replay writes it", folder.name)

"""One client, from its first byte to our close: record, decode, and bound every wait."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from streamer.clients.request import Site
from streamer.processing.result import Result
from streamer.server.link import Link
from streamer.server.options import ServerOptions
from streamer.server.storage import Recording, Storage
from streamer.server.worker import MAX_BACKLOG_BYTES, Worker
from streamer.session.listener import Listener
from streamer.session.pairing import EarlierScans
from streamer.session.session import Session
from streamer.wire import messages as wire
from streamer.wire.decoder import Decoder
from streamer.wire.limits import MAX_TEXT_BYTES, check_limit

log = logging.getLogger(__name__)

TICK_S = 0.2
"""A client that is silent for this long has paused; we then look at the clock and the chain."""
SETTLE_S = 0.005
"""A close follows the last readout within this time; after it, the chain may look ahead."""
TRAILING_S = 5.0
"""How long readouts may trail the last one, unless two repetition times are longer."""
LINGER_S = 2.0
"""Closing with unread input resets the connection, and the client loses our last words."""
STOPPING_PATIENCE_S = 5.0
"""`docker stop` kills after 10 s."""
_HUNG = "A gadget did not answer in time and was given up; the recording can be replayed."


class Connection:
    """Receives on the calling thread, while a worker runs the session."""

    def __init__(
        self,
        link: Link,
        options: ServerOptions,
        site: Site,
        storage: Storage,
        stopping: threading.Event,
        listener: Listener | None = None,
    ) -> None:
        self._link = link
        self._options = options
        self._stopping = stopping
        self._decoder = Decoder()
        self._recording = Recording(storage)
        self.folder = self._recording.path.parent
        self._session = Session(
            self.folder,
            recording=self._recording.path,
            site=site,
            send=link.send,
            listener=listener,
            earlier=EarlierScans(storage.root),
        )
        self._worker = Worker(options.gadget_s)
        self._taken = 0
        self._stop_at: float | None = None
        self._hung = False
        self._reported_problem = False
        self._patience_s = options.stall_s
        self._progress_at = time.monotonic()

    @property
    def header(self) -> wire.Header | None:
        """The scan's header as it was sent, which may name the patient."""
        return self._session.opening.header

    def run(self, opening: bytes = b"") -> Result | None:
        """Serve the client to the end; return the result, if it sent a scan.

        `opening` is what someone else has already read from the socket.
        """
        try:
            try:
                self._recording.write(memoryview(opening))
                for message in self._decoder.feed(opening):
                    self._take(message)
                self._receive()
            except InputError as error:
                self._submit(partial(self._session.fail, str(error)))
            self._submit(self._session.finish)
            self._catch_up(0)
            self._salvage()
        finally:
            self._worker.dismiss()
            self._link.hang_up(LINGER_S)
            self._recording.close()
        return self._session.delivery.result if self.folder.exists() else None

    def _receive(self) -> None:
        """Return at the client's close, or when it is clear that none will come.

        A scan that the chain has refused or hung on is still recorded for as long as it is sent.
        """
        count = None
        while True:
            space, settling = self._decoder.space(), bool(count)
            wait_s = SETTLE_S if settling else TICK_S
            count = self._link.receive_into(space, 0 if self._stopping.is_set() else wait_s)
            if count:
                self._recording.write(space[:count])
                message = self._decoder.advance(count)
                self._check_size()
                if message is not None:
                    self._take(message)
                if isinstance(message, wire.Close):
                    return
            elif count is None and settling:
                self._submit(self._use_idle_time)
            elif count is None and self._worker.idle:
                self._submit(partial(self._session.pause, time.monotonic() - self._progress_at))
            self._watch_worker()
            if reason := self._reason_to_stop(count):
                self._submit(partial(self._session.cut, reason))
                return

    def _use_idle_time(self) -> None:
        if not self._worker.has_queue:
            self._session.idle()

    def _check_size(self) -> None:
        check_limit(self._decoder.position, self._options.max_scan_bytes, "bytes in a scan")
        check_limit(self._recording.held_bytes, 3 * MAX_TEXT_BYTES, "bytes before the header")

    def _take(self, message: wire.WireMessage) -> None:
        if isinstance(message, wire.Header | wire.Acquisition):
            self._recording.start()
            self._progress_at = time.monotonic()
            # A scanner sends the header and may then wait for its operator.
            self._patience_s = self._options.stall_s * (
                5 if isinstance(message, wire.Header) else 1
            )
        if self._recording.problem and not self._reported_problem:
            self._reported_problem = True
            self._submit(partial(self._lose_recording, self._recording.problem))
        size_bytes, self._taken = self._decoder.position - self._taken, self._decoder.position
        if isinstance(message, wire.Acquisition):
            size_bytes = max(size_bytes, message.samples.nbytes)  # It may have been compressed.
        self._submit(partial(self._session.feed, message), size_bytes)
        self._catch_up(MAX_BACKLOG_BYTES)

    def _lose_recording(self, problem: str) -> None:
        log.error("%s: recording stopped: %s", self.folder.name, problem)
        self._session.recording = None
        self._session.delivery.tell(Notice(f"The raw data are not being recorded: {problem}."))

    def _reason_to_stop(self, count: int | None) -> str | None:
        now = time.monotonic()
        if count == 0:
            return "the connection was cut"
        if self._stopping.is_set():
            # What has already arrived is still taken, unless it keeps coming.
            self._stop_at = self._stop_at or now + 1.0
            return "the server was stopped" if count is None or now > self._stop_at else None
        patience_s = self._patience_s
        if self._session.sent_whole:
            scan = self._session.opening.scan
            trailing_s = max(TRAILING_S, 2 * ((scan and scan.repetition_time_s) or 0) + 1)
            patience_s = min(patience_s, trailing_s)
        if now - self._progress_at > patience_s:
            return f"the client sent no readout for {patience_s:g} s"
        return None

    def _submit(self, job: Callable[[], object], size_bytes: int = 0) -> None:
        if not self._hung:
            self._worker.submit(job, size_bytes)

    def _catch_up(self, backlog_bytes: int) -> None:
        while not self._hung and not self._worker.wait(backlog_bytes, TICK_S):
            self._watch_worker()
            self._progress_at = time.monotonic()  # This wait is ours, not the client's.

    def _watch_worker(self) -> None:
        if self._stopping.is_set():
            self._worker.hurry(STOPPING_PATIENCE_S)
        if self._worker.hangs and not self._hung:
            self._hung = True
            self._worker.dismiss()
            self._session.fail(_HUNG)

    def _salvage(self) -> None:
        """A second worker may meet the same gadget; a third only hands over what there is."""
        for _ in range(2):
            if self._hung:
                self._worker, self._hung = Worker(self._options.gadget_s), False
                self._submit(partial(self._session.abandon, _HUNG))
                self._catch_up(0)

"""The thread that runs one scan's chain, so that recording never waits for a gadget."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from streamer.session.delivery import cause_of

log = logging.getLogger(__name__)

MAX_BACKLOG_BYTES = 32 * 2**20
"""Beyond this we stop reading, and TCP holds the client back."""
_JOB_BYTES = 4096
"""What a waiting job counts for at least, so that empty messages cannot pile up either."""


class Worker:
    """Runs jobs in order. Python cannot end a thread, so one that hangs is left behind."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._jobs: SimpleQueue[tuple[Callable[[], object], int] | None] = SimpleQueue()
        self._changed = threading.Condition()
        self._backlog_bytes = 0
        self._busy_since: float | None = None
        self._dismissed = False
        threading.Thread(target=self._run, name="chain", daemon=True).start()

    @property
    def idle(self) -> bool:
        """No job is queued or running."""
        return self._backlog_bytes == 0

    @property
    def has_queue(self) -> bool:
        """Jobs wait behind the present one."""
        return not self._jobs.empty()

    @property
    def hangs(self) -> bool:
        """The present job has run for longer than a gadget may."""
        since = self._busy_since
        return since is not None and time.monotonic() - since > self._patience_s

    def hurry(self, patience_s: float) -> None:
        """From now on, allow a job no longer than this."""
        self._patience_s = min(self._patience_s, patience_s)

    def submit(self, job: Callable[[], object], size_bytes: int = 0) -> None:
        """Queue a job; `size_bytes` is the memory that it holds while it waits."""
        with self._changed:
            self._backlog_bytes += _JOB_BYTES + size_bytes
        self._jobs.put((job, _JOB_BYTES + size_bytes))

    def wait(self, backlog_bytes: int, timeout_s: float) -> bool:
        """Whether the backlog fell to this size in time."""
        with self._changed:
            return self._changed.wait_for(lambda: self._backlog_bytes <= backlog_bytes, timeout_s)

    def dismiss(self) -> None:
        """Drop the waiting jobs, and end the thread as soon as it is free."""
        self._dismissed = True
        with suppress(Empty):
            while True:
                self._jobs.get_nowait()
        self._jobs.put(None)

    def _run(self) -> None:
        while (entry := self._jobs.get()) and not self._dismissed:
            job, size_bytes = entry
            self._busy_since = time.monotonic()
            try:
                job()
            except Exception as error:
                log.error("%s", cause_of(error))
            self._busy_since = None
            with self._changed:
                self._backlog_bytes -= size_bytes
                self._changed.notify_all()

"""Slow work that no scan waits for: reports, and scans that a killed server left unfinished.

Each job gets a process of its own. It then takes no interpreter time from a running scan, gives its
memory back, and can neither hang nor crash the server.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from streamer.children import start_python

log = logging.getLogger(__name__)

MAX_WAITING_REPORTS = 16
"""Each holds a whole result in memory until it is written."""
JOB_S = 600.0
"""Reports and bases take seconds to minutes; a job that takes longer hangs."""


@dataclass(frozen=True)
class Job:
    label: str
    work: Callable[[], object]
    """It is pickled."""
    niceness: int = 0


class Background:
    """Runs one job at a time, in order."""

    def __init__(self) -> None:
        self._jobs: deque[Job] = deque()
        self._changed = threading.Condition()
        self._child: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="background", daemon=True)
        self._thread.start()

    def __len__(self) -> int:
        return len(self._jobs)

    def submit(self, job: Job) -> None:
        """Queue a job for a child process, and return at once."""
        with self._changed:
            self._jobs.append(job)
            self._changed.notify_all()

    def wait(self) -> None:
        """Return when every job has ended or been dropped."""
        with self._changed:
            self._changed.wait_for(lambda: not self._jobs or self._stopped)

    def stop(self, wait_s: float) -> None:
        """Give the jobs this long to end, and drop the rest."""
        with self._changed:
            self._changed.wait_for(lambda: not self._jobs, wait_s)
            self._stopped = True
            if self._child:
                self._child.kill()
            self._changed.notify_all()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._stopped)
                if self._stopped:
                    return
            try:
                problem = self._in_child(self._jobs[0])
            except Exception as error:
                problem = f"{type(error).__name__}: {error}"
            if problem:
                log.warning("%s failed: %s", self._jobs[0].label, problem)
            with self._changed:
                self._jobs.popleft()
                self._changed.notify_all()

    def _in_child(self, job: Job) -> str | None:
        """What went wrong, if anything."""
        payload = pickle.dumps(job.work)
        with self._changed:
            if self._stopped:
                return "the server was stopped"
            # In a session of its own: Ctrl-C is for the server, which decides about the child.
            self._child = child = start_python(
                "-m", __name__, job.niceness, stderr=subprocess.PIPE, start_new_session=True
            )
        with child:
            try:
                complaints = child.communicate(payload, JOB_S)[1].decode(errors="replace")
            finally:
                child.kill()
        if child.returncode == 0:
            return None
        return (complaints.splitlines() or ["it was ended"])[-1]


if __name__ == "__main__":
    os.nice(int(sys.argv[1]))
    pickle.load(sys.stdin.buffer)()

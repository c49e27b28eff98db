"""Run functions in worker processes, so that a crash costs the one job that caused it.

A pool of the standard library is lost whole when one of its processes dies, and Dask would hand
a deadly job to worker after worker. Here each thread, local or Dask's, drives a process of its own.
"""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from subprocess import PIPE, Popen
from typing import Any, TypeVar

from gadgets.core.errors import InputError
from streamer.children import start_python

J = TypeVar("J")
R = TypeVar("R")

LONGEST_JOB_S = 1800.0
"""Far more than a scan takes with its basis, so only a worker that hangs meets it."""
_CONNECT_TIMEOUT_S = 15.0
"""A scheduler that is up answers at once, so a wrong address is told soon."""
_idle: list[Popen[bytes]] = []


class WorkerError(Exception):
    """A job raised an error or ended its process."""


def usable_cores() -> int:
    """Those that this process may run on, which can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(
    work: Callable[[J], R], jobs: Sequence[J], workers: int
) -> Iterator[tuple[J, R | WorkerError]]:
    """Each job with its outcome, in the order in which they finish."""
    threads = ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(_isolated, work, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        threads.shutdown(cancel_futures=True)
        _stop_idle()


def run_on_cluster(
    work: Callable[[J], R], jobs: Sequence[J], scheduler: str
) -> Iterator[tuple[J, R | WorkerError]]:
    """As `run_locally`, on the workers of a Dask scheduler."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'mrs-streamer[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler} ({error})") from None
    with client:
        futures = {client.submit(_isolated, work, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The cluster itself failed, or lacks this package.
                outcome = WorkerError(f"Dask could not run it ({type(error).__name__}: {error})")
            yield futures[future], outcome
        client.run(_stop_idle, on_error="ignore")


def _isolated(work: Callable[[J], R], job: J) -> R | WorkerError:
    try:
        process = _idle.pop()
    except IndexError:
        process = start_python("-c", f"from {__name__} import serve; serve()", stdout=PIPE)
    assert process.stdin and process.stdout
    deadline = threading.Timer(LONGEST_JOB_S, process.kill)
    deadline.start()
    try:
        pickle.dump((work, job), process.stdin)
        process.stdin.flush()
        outcome = pickle.load(process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        process.communicate()
        return WorkerError(
            f"its worker process died (exit code {process.returncode}): it crashed, ran out of "
            f"memory or took over {LONGEST_JOB_S / 60:g} minutes"
        )
    finally:
        deadline.cancel()
    _idle.append(process)
    return outcome


def _stop_idle() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().communicate()


def serve() -> None:
    """The worker's side: answer jobs until the pipe closes, as it does if our parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not land among the answers.
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            work, job = pickle.load(sys.stdin.buffer)
            pickle.dump(_attempt(work, job), answers)
            answers.flush()


def _attempt(work: Callable[[Any], Any], job: Any) -> Any:
    try:
        return work(job)
    except (InputError, OSError) as error:
        return WorkerError(str(error))
    except Exception as error:
        return WorkerError(f"{type(error).__name__}: {error}")

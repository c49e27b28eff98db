"""A real `serve` process for benchmarks to measure. It reads /proc, so it needs Linux."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

from streamer.wire.decoder import read_messages
from streamer.wire.messages import Close, WireMessage

_POLL_S = 0.5
"""As in the live page's script."""


@dataclass(frozen=True)
class Served:
    pid: int
    port: int
    folder: Path
    listening_s: float
    ready_s: float

    def status(self, key: str) -> int:
        """A figure of the kernel's: `Threads`, or `VmRSS` and its peak `VmHWM` in kB."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{key}:"))

    @property
    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.pid}/fd").iterdir()))

    def send(self, parts: Iterable[bytes]) -> list[WireMessage]:
        """Send as fast as the server takes it, and return the replies."""
        with socket.create_connection(("127.0.0.1", self.port)) as link:
            for part in parts:
                link.sendall(part)
            link.shutdown(socket.SHUT_WR)
            with link.makefile("rb") as file:
                return list(read_messages(file))

    def cpu_s(self) -> float:
        """The server's CPU time, from the clock that clock_getcpuclockid(3) would name."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def wait_ms(
        self, stream: list[bytes], gap_s: float, paced: int | None = None, cpu: bool = False
    ) -> float:
        """Send messages `gap_s` apart; the time from the last one before close to the answer's.

        With `paced`, only so many of the last keep that pace, and the others go at once.
        With `cpu`, it is the server's CPU time meanwhile, and the last message awaits its rest.
        """
        clock = self.cpu_s if cpu else time.perf_counter
        with socket.create_connection(("127.0.0.1", self.port)) as link:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            hurried = len(stream) - (paced or len(stream))
            for part in stream[:hurried]:
                link.sendall(part)
            due = time.perf_counter()
            for part in stream[hurried:-2]:
                link.sendall(part)
                due += gap_s
                time.sleep(max(0, due - time.perf_counter()))
            if cpu:
                self._await_rest()
            start = clock()
            link.sendall(stream[-2])
            link.sendall(stream[-1])
            with link.makefile("rb") as file:
                next(each for each in read_messages(file) if isinstance(each, Close))
            return 1e3 * (clock() - start)

    def _await_rest(self) -> None:
        used_s = -1.0
        while self.cpu_s() - used_s > 0.003:
            used_s = self.cpu_s()
            time.sleep(0.3)

    def latest_result(self) -> dict:
        return json.loads(max(self.folder.glob("*/result.json")).read_text())


def environment_for(cache: Path | None, source: Path | None) -> dict[str, str]:
    """For a command with this folder for bases, that runs the code in `source`."""
    paths = {"MRS_STREAMER_CACHE": cache, "PYTHONPATH": source}
    return os.environ | {name: str(path) for name, path in paths.items() if path}


@contextmanager
def served(
    *arguments: str, cache: Path | None = None, source: Path | None = None
) -> Iterator[Served]:
    """A server that has warmed up. If it has a live page, that is read as a browser does."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        log = Path(folder, "log")
        command = [sys.executable, "-m", "streamer", "serve", "--port", "0", "-o", folder]
        start = time.perf_counter()
        child = subprocess.Popen(
            [*command, *arguments],
            stdout=subprocess.PIPE,
            stderr=stack.enter_context(log.open("wb")),
            env=environment_for(cache, source),
            cwd=source,
        )
        stack.callback(stack.enter_context(child).terminate)
        assert child.stdout is not None
        port = int(child.stdout.readline().split(b";")[0].rpartition(b":")[2])
        listening_s = time.perf_counter() - start
        while "ready" not in log.read_text():
            if child.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.02)
        ready_s = time.perf_counter() - start
        if "--monitor-port" in arguments:
            stack.enter_context(_watching(child.stdout.readline().split()[-1].decode()))
        yield Served(child.pid, port, Path(folder), listening_s, ready_s)


@contextmanager
def _watching(url: str) -> Iterator[None]:
    done = threading.Event()

    def read(route: str) -> Any:
        with build_opener(ProxyHandler({})).open(url + route) as answer:
            return json.load(answer)

    def watch() -> None:
        while not done.wait(_POLL_S):
            if (scans := read("api/scans")) and scans[0].get("revision"):
                read(f"api/scans/{scans[0]['scan_id']}")

    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch)
        try:
            yield
        finally:
            done.set()
        watcher.result()

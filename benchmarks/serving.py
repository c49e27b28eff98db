"""A real `serve` process for benchmarks to measure. It reads /proc, so it needs Linux."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from streamer.wire.decoder import read_messages
from streamer.wire.messages import Close, WireMessage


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

    def wait_ms(self, stream: list[bytes], gap_s: float) -> float:
        """Send messages `gap_s` apart; the time from the last one before close to the answer's."""
        with socket.create_connection(("127.0.0.1", self.port)) as link:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            due = time.perf_counter()
            for part in stream[:-2]:
                link.sendall(part)
                due += gap_s
                time.sleep(max(0, due - time.perf_counter()))
            start = time.perf_counter()
            link.sendall(stream[-2])
            link.sendall(stream[-1])
            with link.makefile("rb") as file:
                next(each for each in read_messages(file) if isinstance(each, Close))
            return 1e3 * (time.perf_counter() - start)

    def latest_result(self) -> dict:
        return json.loads(max(self.folder.glob("*/result.json")).read_text())


@contextmanager
def served(*arguments: str, cache: Path | None = None) -> Iterator[Served]:
    """A server that has warmed up; `cache` is its folder for bases."""
    environment = os.environ | ({"MRS_STREAMER_CACHE": str(cache)} if cache else {})
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        command = [sys.executable, "-m", "streamer", "serve", "--port", "0", "-o", folder]
        start = time.perf_counter()
        with (
            log.open("wb") as errors,
            subprocess.Popen(
                [*command, *arguments], stdout=subprocess.PIPE, stderr=errors, env=environment
            ) as child,
        ):
            try:
                assert child.stdout is not None
                port = int(child.stdout.readline().split(b";")[0].rpartition(b":")[2])
                listening_s = time.perf_counter() - start
                while "ready" not in log.read_text():
                    if child.poll() is not None:
                        raise RuntimeError(log.read_text())
                    time.sleep(0.02)
                yield Served(
                    child.pid, port, Path(folder), listening_s, time.perf_counter() - start
                )
            finally:
                child.terminate()

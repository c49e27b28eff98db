"""Set up the feed and the page for a server. Nothing slow is imported before it listens."""

import logging
import select
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

from gadgets.core.errors import InputError
from streamer.children import start_python
from streamer.monitor.feed import Feed
from streamer.monitor.pace import INTERIM_S
from streamer.server.listening import listen

if TYPE_CHECKING:
    from streamer.session.listener import Listener

log = logging.getLogger(__name__)

_PAGE_START_S = 20.0
"""Ample for the page's process to import its web server on a busy machine."""


class Monitor:
    """Gives each scan of a server its listener: `Server(options, monitor.listener)`.

    A `port` starts the page, in a process of its own, so that no browser takes interpreter time
    from a scan. It reads the feed, which is put on a free loopback port unless `feed` says where.
    """

    def __init__(
        self,
        output: Path,
        feed: str | None = None,
        port: int | None = None,
        host: str = "127.0.0.1",
        interim_s: float = INTERIM_S,
    ) -> None:
        self._interim_s = interim_s
        self._page: subprocess.Popen[bytes] | None = None
        self.feed: Feed | None = None
        self.url: str | None = None
        with ExitStack() as undo:
            if feed is not None or port is not None:
                self.feed = Feed("tcp://127.0.0.1:*" if feed is None else feed)
                undo.callback(self.feed.close)
            if self.feed and port is not None:
                with listen(host, port) as listening:
                    self._page = _start_page(listening, self.feed.endpoint, output)
                    name = f"[{host}]" if ":" in host else host
                    self.url = f"http://{name}:{listening.getsockname()[1]}/"
                undo.callback(undo.enter_context(self._page).kill)
            self._undo = undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._undo.close()

    def listener(self) -> "Listener":
        """A new one for each connection, as it holds the state of one scan."""
        from streamer.monitor.follower import Follower

        return Follower(self.feed, self._interim_s)

    def warm_up(self) -> None:
        """Import what a scan needs, and wait for the page to subscribe, so that it misses none."""
        self.listener()
        if self._page and (words := self._page.stdout):
            ready = select.select([words], [], [], _PAGE_START_S)[0]
            if not (ready and words.readline()):
                log.error("the live page did not start; scans are processed without it")


def _start_page(listening: socket.socket, endpoint: str, output: Path) -> subprocess.Popen[bytes]:
    """It ends when its input closes, even if we are killed; Ctrl-C is for the server alone."""
    if endpoint.startswith("inproc:"):
        raise InputError("the live page needs a feed on tcp:// or ipc://")
    descriptor = listening.fileno()
    page = ("-m", "streamer.monitor.page", descriptor, endpoint, output)
    return start_python(
        *page, stdout=subprocess.PIPE, pass_fds=[descriptor], start_new_session=True
    )

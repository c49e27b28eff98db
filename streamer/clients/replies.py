"""Words for the console, in the one form that each kind of client accepts."""

from collections.abc import Callable

from gadgets.core.messages import Notice, Severity
from streamer.clients.request import Request
from streamer.processing.result import Result
from streamer.processing.wording import for_operator, gravest_first
from streamer.wire.messages import Error, Text, WireMessage

Send = Callable[[WireMessage], None]

LEVELS = {Severity.NOTE: "INFO", Severity.WARN: "WARNING", Severity.FAIL: "WARNING"}
"""ERROR is kept for a scan without a result, since clients stop at it."""


def log_line(level: str, text: str) -> Text:
    """Text led by its level, as FIRE expects, and ended, since Gadgetron's client adds nothing."""
    return Text(f"{level:<8} {text}\n")


class Replies:
    """Says each thing once. A parent Gadgetron fails on any text, and gets only its own `Error`."""

    def __init__(self, send: Send | None, request: Request) -> None:
        self.send: Send = send or (lambda message: None)
        self.heard = send is not None
        self.request = request
        self._said: set[str] = set()

    def error(self, text: str) -> None:
        """At the level that makes a client report the scan as failed."""
        self._say("ERROR", text)

    def notice(self, notice: Notice) -> None:
        """At a level that does not stop the client, however grave the notice."""
        self._say(LEVELS[notice.severity], for_operator(notice.text))

    def result(self, result: Result) -> None:
        """The errors, the notices and a short table. Call it after the images are sent."""
        if self.request.from_parent:
            # The parent gives up on an error, so a spectrum's own picture carries the lesser ones.
            if result.spectrum is None and result.errors:
                self.send(Error(" ".join(result.errors)))
            return
        for error in result.errors:
            self.error(error)
        for notice in gravest_first(result.notices):
            self.notice(notice)
        if result.spectrum is not None and self.heard:
            from streamer.outputs.terminal import text_summary

            self._say("INFO", text_summary(result.as_dict() | {"warnings": []}))

    def _say(self, level: str, text: str) -> None:
        if text not in self._said and not self.request.from_parent:
            self._said.add(text)
            self.send(log_line(level, text))

"""One scan from its first message to our last reply. The server and `replay` both run this."""

import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Message, Notice, Role, Severity
from streamer.clients import queries
from streamer.clients.replies import Replies, Send
from streamer.clients.request import Request, Site, holds_parameters
from streamer.processing.chain import Chain
from streamer.processing.result import Result
from streamer.session.delivery import cause_of, deliver
from streamer.session.intake import ImagingError, Intake
from streamer.session.listener import Listener
from streamer.session.opening import Opening
from streamer.session.pairing import EarlierScans
from streamer.session.sidecars import kept_chain
from streamer.wire import messages as wire
from streamer.wire.decoder import TruncatedError

log = logging.getLogger(__name__)

_PARAMETERS_S = 1.0
"""JSON parameters, which may name another chain, follow the header within this time."""
_TOO_LATE = Notice("Parameters came after the scan had begun, and were ignored.")


class Session:
    """Feed it wire messages; it sends the replies and writes the results, all but the report.

    `chain` overrides the one that the stream asks for, and `settings` go on top of either.
    `recording` is the file that holds this stream: a replay reads the companions beside it, and a
    server, which passes `earlier`, writes them. Without a `folder` nothing is written.
    """

    def __init__(
        self,
        folder: Path | None,
        *,
        chain: Chain | None = None,
        settings: Mapping[str, Any] | None = None,
        recording: Path | None = None,
        site: Site | None = None,
        send: Send | None = None,
        listener: Listener | None = None,
        earlier: EarlierScans | None = None,
    ) -> None:
        self.folder = folder
        self.recording = recording
        self.result: Result | None = None
        """What was last delivered."""
        self.closed = False
        chain = chain or (kept_chain(recording) if recording and not earlier else None)
        self._opening = Opening(Request(site or Site()), chain, settings or {}, earlier)
        self._replies = Replies(send)
        self._listener = listener or Listener()
        self._earlier = earlier
        self._first: wire.Acquisition | None = None
        self._intake: Intake | None = None
        self._notices: list[Notice] = []
        self._errors: list[str] = []
        self._spoke = False
        self._flagged_last = False
        self._closing = threading.Lock()

    @property
    def ended(self) -> bool:
        """No more readouts are expected, or none could be used; the client has yet to close."""
        return bool(self._errors) or (self._intake is not None and self._intake.ended)

    @property
    def sent_whole(self) -> bool:
        """Nothing is left to record. A scan that we cannot process may still be going on."""
        if self._errors and self._first is not None:
            return self.closed or self._flagged_last
        return self.closed or self.ended

    @property
    def repetition_time_s(self) -> float | None:
        return self._opening.scan.repetition_time_s if self._opening.scan else None

    def run(self, messages: Iterable[wire.WireMessage]) -> Result:
        """Process a whole stream. One that breaks off gives the best result still possible."""
        try:
            for message in messages:
                self.feed(message)
                if self.closed:
                    break
            else:
                self.cut("the recording ends without a close")
        except TruncatedError as error:
            self.cut(str(error))
        except InputError as error:
            self.fail(str(error))
        return self.finish()

    def feed(self, message: wire.WireMessage) -> None:
        """Take the next message. Close ends the session, and so does one that is refused."""
        if not self.closed:
            self._spoke = True
            self._guarded(lambda: self._dispatch(message))

    def tell(self, notice: Notice) -> None:
        """Say something at once, and keep it for the result."""
        self._notices.append(notice)
        self._replies.notice(notice)

    def cut(self, reason: str) -> None:
        """Note that the stream broke off; that is no loss after the last readout."""
        if self._first is None:
            if self._opening.header or self._earlier is None:
                self.fail(f"No transient arrived: {reason}.")
        elif not self.ended:
            self.tell(Incomplete(f"The scan is incomplete: {reason}."))

    def fail(self, error: str) -> None:
        """Use no more readouts, and say why at once."""
        if not self.closed and error not in self._errors:
            self._errors.append(error)
            self._replies.error(error)
            if self._intake:
                self._intake.pipeline.stop(error)

    def pause(self, quiet_s: float) -> None:
        """The client has been quiet for this long; say what need not wait for its next message.

        Readouts may still follow the last one; the result is then made again from the recording.
        """
        if self.closed or self.result:
            return
        if self._errors or (self.ended and self.recording):
            self._deliver(self._outcome())
        elif self._first is None and quiet_s > _PARAMETERS_S:
            self._guarded(self._opening.check)

    def finish(self) -> Result:
        """Send and write the result, if there was a scan, and then send close."""
        result = self.result or self._outcome()
        self._close(result)
        return self.result or result

    def abandon(self, error: str) -> None:
        """Finish without the gadget that hangs; for another thread to call, again if need be."""
        self.fail(error)
        stuck, recording, self.recording = self._intake, self.recording, None
        if stuck and recording and not stuck.finishing:
            # It hangs on one readout, so a new pipeline can finish those before it.
            with suppress(Exception):
                self._intake = stuck.reopened(recording, stuck.count - 1)
                self._intake.pipeline.stop(error)
        self._close(self._outcome(hung=error if self._intake is stuck else None))

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            if isinstance(error, ImagingError):
                self._intake = None
            self.fail(cause_of(error))
            self.finish()

    def _dispatch(self, message: wire.WireMessage) -> None:
        match message:
            case wire.Acquisition():
                self._acquire(message)
            case wire.Close():
                if reply := self._opening.dependency_reply():
                    self._replies.send(reply)
                if self._first is None:
                    self._opening.check()
                self.finish()
            case wire.Query():
                self._replies.send(queries.answer(message))
            case wire.Image():
                raise InputError("images arrived, but spectroscopy needs the raw acquisitions")
            case wire.Header():
                self._opening.take(message)
            case wire.ConfigName() | wire.ConfigText() | wire.Text() if self._first is None:
                try:
                    self._opening.take(message)
                finally:
                    self._replies.to_parent = self._opening.request.from_parent
                    self._replies.wants_spectrum = self._opening.request.wants_spectrum
            case wire.Text(text) if holds_parameters(text) and _TOO_LATE not in self._notices:
                self.tell(_TOO_LATE)

    def _acquire(self, acquisition: wire.Acquisition) -> None:
        self._flagged_last = bool(acquisition.flags & wire.Flag.LAST_IN_MEASUREMENT)
        if self._errors:
            return
        if self._intake is None:
            if not self._opening.holds(acquisition):
                self._start(acquisition)
            return
        if self.result is not None:
            self._intake = self._start_again(self._intake)
        self._push(self._intake, acquisition)

    def _push(self, intake: Intake, acquisition: wire.Acquisition) -> None:
        readout = intake.take(acquisition)
        try:
            self._pass_on(intake.pipeline.push(readout))
        except Exception as error:
            # Close would stop the client, and the rest of the scan would never be recorded.
            self.fail(cause_of(error))

    def _start(self, first: wire.Acquisition) -> None:
        self._first = first
        self._intake = intake = self._opening.intake(first, self.recording)
        for error in intake.pipeline.unmade:
            self._replies.error(error)
        self._notify(lambda each: each.started(self._id, intake.pipeline, self._replies.notice))
        intake.begin()
        opening, self._opening.held = [*self._opening.held, first], []
        for acquisition in opening:
            if not self._errors:
                self._push(intake, acquisition)

    def _start_again(self, intake: Intake) -> Intake:
        if self.recording is None:
            raise InputError("readouts came after the last one, and could not be recorded or used")
        if self._earlier:
            self._earlier.withdraw(self.recording)
        fresh, self.result = intake.reopened(self.recording, intake.count), None
        if self.folder:  # If the server is killed now, the scan must count as unfinished.
            (self.folder / "result.json").unlink(missing_ok=True)
        return fresh

    def _pass_on(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Notice):
                self._replies.notice(message)
        self._notify(lambda each: each.pushed(messages))

    def _notify(self, event: Callable[[Listener], None]) -> None:
        try:
            event(self._listener)
        except Exception as error:
            log.warning("%s: the listener is dropped: %s", self._id, cause_of(error))
            self._listener = Listener()

    def _outcome(self, hung: str | None = None) -> Result:
        if self._intake:
            result = self._intake.pipeline.salvage(hung) if hung else self._intake.finish()
        else:
            errors = tuple(self._errors) or ("The scan holds no transients.",)
            result = Result(self._opening.chain_name, self._opening.scan, errors=errors)
        result = replace(result, notices=(*self._notices, *result.notices))
        if self._errors and result.spectrum is None:  # The chain's complaints only follow from it.
            return replace(result, errors=tuple(self._errors))
        cut = any(isinstance(notice, Incomplete) for notice in self._notices)
        return result if cut or self._errors else self._offered(result)

    def _offered(self, result: Result) -> Result:
        """A noise or water scan makes no spectrum of its own, and a server keeps it for later."""
        if result.spectrum or not (self._earlier and self._opening.header):
            return result
        noise = Role.NOISE if self._opening.is_noise_scan else None
        if role := self._intake.declared_reference if self._intake else noise:
            result = replace(result, notices=tuple(self._notices), errors=())
        elif self._intake and self._intake.looks_like_water():
            role = Role.WATER  # Its suppression may have failed, so the error stands.
        else:
            return result
        if self.recording is None:
            unkept = f"This {role} scan was not recorded, so later scans cannot use it."
            return replace(result, errors=(*result.errors, unkept))
        self._earlier.offer(self.recording, role)
        note = Notice(f"This {role} scan is kept for the scans that follow it.", Severity.NOTE)
        return replace(
            result, notices=(*result.notices, note), kept_as=None if result.errors else role
        )

    def _deliver(self, result: Result) -> None:
        self.result = result
        if self._opening.header or self._errors:  # Otherwise it was only a query.
            self.result = final = deliver(result, self._first, self._own_folder, self._replies)
            self._notify(lambda each: each.finished(self._id, final))

    def _close(self, result: Result) -> None:
        # A gadget that was given up on may still return; only the first to get here goes on.
        if self._closing.acquire(blocking=False):
            if result is not self.result:
                self._deliver(result)
            self.closed = True
            self._replies.send(wire.Close())

    @property
    def _id(self) -> str:
        return self.folder.name if self.folder else ""

    @property
    def _own_folder(self) -> Path | None:
        """A server makes no folder for a connection that never spoke MRD."""
        return self.folder if self._spoke or self._earlier is None else None

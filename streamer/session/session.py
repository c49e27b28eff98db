"""One scan from its first message to our last reply. The server and `replay` both run this.

Data move one way: messages -> `Opening` -> `Plan` -> `Intake` -> `Result` -> `Delivery`.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Notice, Role, Severity, Trace
from streamer.clients import queries
from streamer.clients.replies import Replies, Send
from streamer.clients.request import DEPENDENCY_LIST, Request, Site, holds_parameters
from streamer.processing.result import Result
from streamer.session.choice import Recipe
from streamer.session.delivery import Delivery, cause_of
from streamer.session.intake import Intake
from streamer.session.listener import Listener
from streamer.session.naming import scan_id
from streamer.session.opening import Opening, OrderError
from streamer.session.pairing import EarlierScans
from streamer.wire import messages as wire
from streamer.wire.decoder import TruncatedError
from streamer.wire.header import ImagingError
from streamer.wire.readouts import to_trace

_PARAMETERS_S = 1.0
"""JSON parameters, which may name another chain, follow the header within this time."""
_MOST_WAITING_TRACES = 1024
"""Bounds the memory of the triggers that come before the chain runs."""


class State(Enum):
    """Where a session stands. The one way back is from `ENDED`, if transients trail the last."""

    OPENING = auto()
    """Configuration, header and noise arrive; no chain runs yet."""
    RECEIVING = auto()
    """Readouts go through the chain."""
    ENDED = auto()
    """No more readouts are expected, or none could be used; the client has yet to close."""
    CLOSED = auto()
    """The result and our close have been sent; further messages are ignored."""


class Session:
    """Feed it wire messages; it sends the replies and writes the results, all but the report.

    `recording` is the file that holds this stream: a replay reads the sidecars beside it, and a
    server, which passes `earlier`, writes them. Without a `folder` nothing is written.
    The result is called `name`, or else by the id that a server gave the scan.
    """

    def __init__(
        self,
        folder: Path | None,
        *,
        recipe: Recipe | None = None,
        recording: Path | None = None,
        site: Site | None = None,
        send: Send | None = None,
        listener: Listener | None = None,
        earlier: EarlierScans | None = None,
        name: str = "",
    ) -> None:
        self._name = name or scan_id(recording.parent if recording else folder)
        request = Request(site or Site())
        recipe = (recipe or Recipe()).replaying(None if earlier else recording)
        self.recording = recording
        self.opening = Opening(request, recipe)
        self._intake: Intake | None = None
        self.delivery = Delivery(folder, Replies(send, request), listener or Listener())
        self.delivery.writes = earlier is None  # A server waits until its client speaks MRD.
        self._earlier = earlier
        self._flagged_last = False
        self._traces: deque[Trace] = deque(maxlen=_MOST_WAITING_TRACES)

    @property
    def state(self) -> State:
        """Read off the stages, so that a gadget which returns too late cannot set it back."""
        if self.delivery.closed:
            return State.CLOSED
        if self.delivery.errors or (self._intake and self._intake.ended):
            return State.ENDED
        return State.RECEIVING if self.opening.first else State.OPENING

    @property
    def sent_whole(self) -> bool:
        """Nothing is left to record. A scan that we cannot process may still be going on."""
        if self.state is State.ENDED and self.delivery.errors and self.opening.header:
            return self._flagged_last
        return self.state in (State.ENDED, State.CLOSED)

    def run(self, messages: Iterable[wire.WireMessage]) -> Result:
        """Process a whole stream. One that breaks off gives the best result still possible."""
        try:
            for message in messages:
                self.feed(message)
                if self.state is State.CLOSED or self.delivery.errors:
                    break
            else:
                self.cut("the recording ends without a close")
        except TruncatedError as error:
            self.cut(str(error))
        except InputError as error:
            self.fail(str(error))
        return self.finish()

    def feed(self, message: wire.WireMessage) -> None:
        """Take the next message. Close ends the session, and so does what is no spectroscopy."""
        self.delivery.writes = True
        with self._closing_on_error():
            match self.state, message:
                case State.CLOSED, _:
                    pass
                case _, wire.Acquisition() as acquisition:
                    self._acquire(acquisition)
                case _, wire.Waveform() as waveform if trace := to_trace(waveform):
                    self._traces.append(trace)
                    self._pass_traces()
                case _, wire.Header() as header:
                    self.opening.take_header(header)
                case State.OPENING, (wire.ConfigName() | wire.ConfigText() | wire.Text()) as config:
                    with self._choosing():
                        self.opening.configure(config)
                case _, wire.Text(text) if holds_parameters(text):
                    late = "Parameters came after the scan had begun, and were ignored."
                    self.delivery.tell(Notice(late))
                case _, wire.Query() as query:
                    self.delivery.replies.send(queries.answer(query))
                case _, wire.Image():
                    raise OrderError("images arrived, but spectroscopy needs the raw acquisitions")
                case state, wire.Close():
                    self._answer_about_stored_scans()
                    if state is State.OPENING:
                        with self._choosing():
                            self.opening.check()
                    self.finish()

    def cut(self, reason: str) -> None:
        """Note that the stream broke off; that is no loss after the last readout."""
        if self.state is State.RECEIVING:
            self.delivery.tell(Incomplete(f"The scan is incomplete: {reason}."))
        elif self.opening.first is None and (self.opening.header or self._earlier is None):
            self.fail(f"No transient arrived: {reason}.")

    def fail(self, error: str) -> None:
        """Use no more readouts, and say why at once."""
        if self.state is not State.CLOSED and error not in self.delivery.errors:
            self.delivery.fail(error)
            if self._intake:
                self._intake.pipeline.stop(error)

    def idle(self) -> None:
        """Nothing waits to be fed; a live scan uses such time to prepare its result."""
        if self.state is State.RECEIVING and self._intake:
            self._intake.look_ahead()

    def pause(self, quiet_s: float) -> None:
        """The client has been quiet for this long; say what need not wait for its next message.

        Readouts may still follow the last one; the result is then made again from the recording.
        """
        if self.state is State.OPENING and quiet_s > _PARAMETERS_S:
            with self._choosing():
                self.opening.check()
        elif self.state is State.ENDED and (self.delivery.errors or self.recording):
            self.delivery.deliver(self.delivery.result or self._outcome(), self.opening.first)

    def finish(self) -> Result:
        """Send and write the result, if there was a scan, and then send close."""
        result = self.delivery.result or self._outcome()
        was_scan = self.opening.header or self.delivery.errors  # Otherwise it was only a query.
        self.delivery.close(result if was_scan else None, self.opening.first)
        return self.delivery.result or result

    def abandon(self, error: str) -> None:
        """Finish without the gadget that hangs; for another thread to call, again if need be."""
        self.fail(error)
        stuck, recording, self.recording = self._intake, self.recording, None
        if stuck and recording and not stuck.finishing:
            # It hangs on one readout, so a new pipeline can finish those before it.
            with suppress(Exception):
                self._intake = stuck.reopened(recording, stuck.count - 1)
                self._intake.pipeline.stop(error)
        result = self._outcome(hung=error if self._intake is stuck else None)
        self.delivery.close(result, self.opening.first)

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except (ImagingError, OrderError) as error:
            if isinstance(error, ImagingError):
                self._intake = None
            self.fail(str(error))
            self.finish()
        except Exception as error:
            # Close would stop the client, and the rest of the scan would not be recorded.
            self.fail(cause_of(error))

    @contextmanager
    def _choosing(self) -> Iterator[None]:
        """A wrong chain or setting costs only the live result, and the operator is told so."""
        try:
            yield
        except InputError as error:
            self.fail(str(error))
            if self._earlier and self.recording:
                advice = "The scan is still recorded: `mrs-streamer replay --chain` can process it."
                self.delivery.tell(Notice(advice, Severity.NOTE))

    def _answer_about_stored_scans(self) -> None:
        request, send = self.opening.request, self.delivery.replies.send
        if request.noise_query is not None:
            noise = self._earlier.noise_of(request.noise_query) if self._earlier else []
            send(queries.noise_summary(noise))
        elif request.name == DEPENDENCY_LIST:
            send(queries.dependency_list())

    def _acquire(self, acquisition: wire.Acquisition) -> None:
        self._flagged_last = bool(acquisition.flags & wire.Flag.LAST_IN_MEASUREMENT)
        released = [acquisition]
        if self.state is State.OPENING and (released := self.opening.release(acquisition)):
            with self._choosing():
                self._intake = Intake(self.opening.plan(released, self.recording, self._earlier))
                self.delivery.start(self._intake.pipeline)
                self._intake.begin()
            self._pass_traces()
        elif self._intake and self.delivery.result and not self.delivery.errors:
            self._intake = self._reopened(self._intake)
        for each in released:
            if self._intake and not self.delivery.errors:
                readout = self._intake.take(each)
                self.delivery.pass_on(self._intake.pipeline.push(readout))

    def _pass_traces(self) -> None:
        while self._intake and self._traces:
            self._intake.pipeline.push(self._traces.popleft())

    def _reopened(self, intake: Intake) -> Intake:
        if self.recording is None:
            raise InputError("readouts came after the last one, and could not be recorded or used")
        if self._earlier:
            self._earlier.withdraw(self.recording)
        fresh = intake.reopened(self.recording, intake.count)
        self.delivery.withdraw()
        return fresh

    def _outcome(self, hung: str | None = None) -> Result:
        notices, errors = self.delivery.notices, self.delivery.errors
        if self._intake:
            result = (
                self._intake.pipeline.salvage(hung) if hung else self._intake.finish(self.recording)
            )
        else:
            empty = ("The scan holds no transients.",)
            result = Result(self.opening.chain_name, self.opening.scan, errors=empty)
        result = replace(result, notices=(*notices, *result.notices), name=self._name)
        if errors and result.spectrum is None:  # The chain's complaints only follow from it.
            return replace(result, errors=tuple(errors))
        cut = any(isinstance(notice, Incomplete) for notice in notices)
        return result if cut or errors else self._offered(result)

    def _offered(self, result: Result) -> Result:
        """A noise or water scan makes no spectrum of its own, and a server keeps it for later."""
        if result.spectrum or not (self._earlier and self.opening.header):
            return result
        noise = Role.NOISE if self.opening.is_noise_scan else None
        meant = role = self._intake.declared_reference if self._intake else noise
        if role is None and self._intake and self._intake.looks_like_water():
            role = Role.WATER
            meant = role if self._intake.is_water_scan() else None
        if role is None:
            return result
        if meant:  # Otherwise its suppression may have failed, so the error stands.
            result = replace(result, notices=tuple(self.delivery.notices), errors=())
        if self.recording is None:
            unkept = f"This {role} scan was not recorded, so later scans cannot use it."
            return replace(result, errors=(*result.errors, unkept))
        self._earlier.offer(self.recording, role)
        note = Notice(f"This {role} scan is kept for the scans that follow it.", Severity.NOTE)
        return replace(
            result, notices=(*result.notices, note), kept_as=None if result.errors else role
        )

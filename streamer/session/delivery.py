"""All that leaves a session: replies to the client, events for a listener, result files."""

import logging
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice
from streamer.clients.replies import Replies
from streamer.processing.pipeline import Pipeline
from streamer.processing.result import Result
from streamer.session.listener import Listener
from streamer.wire.messages import Acquisition, Close, Image, ImageType

log = logging.getLogger(__name__)


def cause_of(error: Exception) -> str:
    """One line for the user. The traceback of a fault of ours goes to the debug log."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    log.debug("unexpected error", exc_info=error)
    return f"Processing failed ({type(error).__name__}: {error})."


def prepare_folder(folder: Path) -> None:
    """Find out before the work, not after it, that its results cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write results there ({error.strerror})") from None


class Delivery:
    """The last stage of a session. It keeps what it has said, since the result repeats it."""

    def __init__(self, folder: Path | None, replies: Replies, listener: Listener) -> None:
        self.replies = replies
        self.notices: list[Notice] = []
        self.errors: list[str] = []
        self.result: Result | None = None
        """What was last delivered."""
        self.writes = True
        """Whether `folder` may be made."""
        self.closed = False
        self._folder, self._listener = folder, listener
        self._id = folder.name if folder else ""
        self._closing = threading.Lock()

    def tell(self, notice: Notice) -> None:
        """Say something at once, and keep it for the result."""
        if notice not in self.notices:
            self.notices.append(notice)
            self.replies.notice(notice)

    def fail(self, error: str) -> None:
        """As `tell`, for a fault that ends the processing."""
        self.errors.append(error)
        self.replies.error(error)

    def start(self, pipeline: Pipeline) -> None:
        """Announce the scan to the listener, and name any gadget that could not be set up."""
        for error in pipeline.unmade:
            self.replies.error(error)
        self._notify(lambda each: each.started(self._id, pipeline, self.replies.notice))

    def pass_on(self, messages: list[Message]) -> None:
        """Show the listener what one readout gave, and the operator its notices."""
        for message in messages:
            if isinstance(message, Notice):
                self.replies.notice(message)
        self._notify(lambda each: each.pushed(messages))

    def deliver(self, result: Result, first: Acquisition | None) -> None:
        """Write and send `result`, unless that has been done; `first` places its images."""
        if result is not self.result:
            self.result = result  # It stands even if publishing hangs.
            self.result = final = self._publish(result, first)
            self._notify(lambda each: each.finished(self._id, final))

    def withdraw(self) -> None:
        """Take the result back, so that the scan counts as unfinished if the server is killed."""
        self.result = None
        if self._folder:
            (self._folder / "result.json").unlink(missing_ok=True)

    def close(self, result: Result | None, first: Acquisition | None) -> None:
        """Deliver and send close, once only: a gadget that was given up on may still return."""
        if self._closing.acquire(blocking=False):
            if result:
                self.deliver(result, first)
            self.closed = True
            self.replies.send(Close())

    def _notify(self, event: Callable[[Listener], None]) -> None:
        try:
            event(self._listener)
        except Exception as error:
            log.warning("%s: the listener is dropped: %s", self._id, cause_of(error))
            self._listener = Listener()

    def _publish(self, result: Result, first: Acquisition | None) -> Result:
        """Files first, as a client may never read. A part that fails is noted, and stops none."""
        from streamer.outputs.files import write_results

        result, images = self._drawn(result, first)
        unsaved: tuple[str, ...] = ()
        if self._folder and self.writes:
            try:
                write_results(result, self._folder)
            except Exception as error:
                unsaved = (f"The results could not be saved: {cause_of(error)}",)
                self.replies.error(*unsaved)  # The numbers on the console are as good as ever.
        if unsaved and self.replies.request.from_parent:  # It takes no text, only the picture.
            notices = (Notice(unsaved[0]), *result.notices)
            images = self._drawn(replace(result, notices=notices), first)[1]
        for image in images:
            if self.replies.request.wants_spectrum or image.image_type != ImageType.COMPLEX:
                self.replies.send(image)
        self.replies.result(result)
        return replace(result, errors=(*result.errors, *unsaved)) if unsaved else result

    def _drawn(self, result: Result, first: Acquisition | None) -> tuple[Result, list[Image]]:
        if not self.replies.heard or result.spectrum is None:
            return result, []
        try:
            from streamer.outputs.console import console_images

            return result, console_images(result, first, self.replies.request.wants_colour)
        except Exception as error:
            notice = Notice(f"The console's images could not be made: {cause_of(error)}")
            return replace(result, notices=(*result.notices, notice)), []

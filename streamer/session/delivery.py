"""Hand a result over: files first, since a client may never read, then images and words."""

import logging
from dataclasses import replace
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from streamer.clients.replies import Replies
from streamer.processing.result import Result
from streamer.wire.messages import Acquisition, ImageType

log = logging.getLogger(__name__)


def cause_of(error: Exception) -> str:
    """One line for the user. The traceback of a fault of ours goes to the debug log."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    log.debug("unexpected error", exc_info=error)
    return f"Processing failed ({type(error).__name__}: {error})."


def deliver(
    result: Result, first: Acquisition | None, folder: Path | None, replies: Replies
) -> Result:
    """Return `result` with a word on whichever part failed; one part never stops another."""
    from streamer.outputs.files import write_results

    images = []
    if replies.heard and result.spectrum is not None:
        try:
            from streamer.outputs.console import console_images

            images = console_images(result, first)
        except Exception as error:
            notice = Notice(f"The console's images could not be made: {cause_of(error)}")
            result = replace(result, notices=(*result.notices, notice))
    unsaved: tuple[str, ...] = ()
    if folder is not None:
        try:
            write_results(result, folder)
        except Exception as error:
            unsaved = (f"The results could not be saved: {cause_of(error)}",)
            replies.error(*unsaved)  # The numbers on the console are as good as ever.
    for image in images:
        if replies.wants_spectrum or image.image_type != ImageType.COMPLEX:
            replies.send(image)
    replies.result(result)
    return replace(result, errors=(*result.errors, *unsaved)) if unsaved else result

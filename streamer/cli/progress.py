"""Progress bars for the commands."""

import sys
from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from streamer.wire.messages import Acquisition, WireMessage


def progress_bar() -> Progress:
    """A bar on a terminal, and nothing in a log. What is printed meanwhile lands above it."""
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not (sys.stderr.isatty() and sys.stdout.isatty()),
    )


def counted(
    messages: Iterable[WireMessage], expected: int | None, progress: Progress
) -> Iterator[WireMessage]:
    """The messages, while a bar counts their readouts."""
    task, count = progress.add_task("Readouts", total=expected), 0
    for message in messages:
        count += isinstance(message, Acquisition)
        # A header does not announce noise and water.
        progress.update(task, completed=count, total=expected and max(expected, count))
        yield message

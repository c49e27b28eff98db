"""`mrs-streamer anonymise`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from streamer.recordings.anonymous import anonymised, anonymised_paired
from streamer.session.sidecars import keep_paired, kept_chain, kept_paired, write_private
from streamer.sources.recording import open_recording
from streamer.wire.decoder import TruncatedError
from streamer.wire.encoder import encode
from streamer.wire.messages import WireMessage


def command(
    source: Annotated[Path, Argument(metavar="INPUT", help="Any file that `replay` reads.")],
    output: Annotated[Path, Option("--output", "-o", help="The MRD stream file to write.")],
) -> None:
    """Copy a recording without names, ids, dates, times of day, text or physiological traces.

    Of the protocol's name, only what it says of the sequence stays.
    """
    if output.exists():
        raise InputError(f"{output} exists; choose another name for the copy")
    messages = anonymised(open_recording(source).messages, kept_chain(source))
    output.parent.mkdir(parents=True, exist_ok=True)
    write_private(output, _encoded(messages))
    print(f"Wrote {output}")
    if sidecar := keep_paired(output, anonymised_paired(kept_paired(source))):
        print(f"Wrote {sidecar}, the paired noise or water; keep the two files together")


def _encoded(messages: Iterable[WireMessage | Notice]) -> Iterator[bytes]:
    copied = False
    try:
        for message in messages:
            if isinstance(message, Notice):
                print(message.text)
            else:
                copied = True
                yield encode(message)
    except TruncatedError as error:
        if not copied:
            raise
        print(f"Only the whole messages are copied: {error}")

"""What the server hands to its background process."""

from pathlib import Path

from streamer.clients.request import Site
from streamer.processing.result import Result
from streamer.session.session import Session
from streamer.wire.decoder import read_messages


def report(result: Result, folder: Path) -> None:
    from streamer.outputs.report import write_report

    write_report(result, folder)


def recover(recording: Path, site: Site) -> None:
    """Finish a scan from its recording, as `replay` would."""
    session = Session(recording.parent, recording=recording, site=site)
    with recording.open("rb") as file:
        result = session.run(read_messages(file))
    report(result, recording.parent)

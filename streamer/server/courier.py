"""Take each scan's DICOM objects to the PACS, after its close and for as long as that takes."""

import logging
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from streamer.clients.request import Site
from streamer.dicom.options import DicomOptions
from streamer.dicom.outbox import (
    Outbox,
    Progress,
    State,
    discard,
    expect,
    needs_recording,
    read_progress,
)
from streamer.outputs.files import RESULT
from streamer.processing.result import Result
from streamer.server.background import MAX_WAITING_REPORTS, Background, Job
from streamer.server.storage import RECORDING, is_idle
from streamer.session.session import Session
from streamer.wire.decoder import read_messages
from streamer.wire.messages import Header

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 300.0
"""The pause doubles from one to the other: each try starts a process, and an outage may last."""

Fresh = Mapping[Path, tuple[Result, Header | None]]
"""Scans that have just ended, by their folders."""


class Courier:
    """Works through the outbox in rounds. Its process is its own, so no report waits for a PACS."""

    def __init__(self, root: Path, options: DicomOptions, site: Site) -> None:
        options.check()
        self._options, self._site = options, site
        self._outbox = Outbox(root)
        self._fresh: dict[Path, tuple[Result, Header | None]] = {}
        self._told: dict[Path, Progress] = {}
        self._background = Background()
        self._wake = threading.Event()
        self._stopped = False
        threading.Thread(target=self._run, name="courier", daemon=True).start()

    def expect(self, folder: Path) -> None:
        """A scan begins. The note on disk makes its objects due even if we are killed."""
        with suppress(OSError):  # A full disk is reported by the recording.
            expect(folder, self._options.pacs)

    def take(self, result: Result, folder: Path, header: Header | None) -> None:
        """A scan has ended. If too many wait, its objects are made from its recording instead."""
        if result.spectrum is None:
            with suppress(OSError):
                discard(folder)
            return
        if len(self._fresh) < MAX_WAITING_REPORTS:
            self._fresh[folder] = result, header
        self._wake.set()

    def stop(self, wait_s: float) -> None:
        """Give the round this long to end; the next server does the rest."""
        self._stopped = True
        self._wake.set()
        self._background.stop(wait_s)

    def _run(self) -> None:
        pause_s, is_first = FIRST_RETRY_S, True
        while not self._stopped:
            self._wake.clear()
            fresh = {folder: self._fresh.pop(folder) for folder in list(self._fresh)}
            folders = [
                folder
                for folder, progress in self._outbox.pending().items()
                if folder in fresh or self._may_advance(folder, progress, is_first)
            ]
            if folders:
                work = partial(one_round, folders, fresh, self._options, self._site)
                self._background.submit(Job("DICOM output", work, niceness=5))
                self._background.wait()
                self._tell(folders)
            is_first = False
            is_woken = self._wake.wait(pause_s)
            pause_s = FIRST_RETRY_S if is_woken else min(2 * pause_s, LONGEST_RETRY_S)

    def _may_advance(self, folder: Path, progress: Progress, is_first: bool) -> bool:
        match progress.state:
            case State.WAITING:
                return self._options.pacs is not None
            case State.UNIDENTIFIED:  # An image of its exam may have come since.
                return self._options.identity is not None or not progress.reason
            case State.FAILED if not is_first:
                return False
        recording = folder / RECORDING
        return (folder / RESULT).exists() and (is_idle(recording) or not recording.exists())

    def _tell(self, folders: Sequence[Path]) -> None:
        for folder in folders:
            progress = read_progress(folder)
            if progress and progress != self._told.pop(folder, None):
                level = logging.WARNING if progress.is_open else logging.INFO
                log.log(level, "%s: %s", folder.name, progress.sentence())
            if progress and progress.is_open:
                self._told[folder] = progress


def one_round(folders: Sequence[Path], fresh: Fresh, options: DicomOptions, site: Site) -> None:
    """What a child process does. Scans that must be processed again hold up no others."""
    from streamer.dicom.export import deliver, write_objects
    from streamer.dicom.headers import mrd_identity, stated_identity

    stated = {folder: stated_identity(folder / RECORDING) for folder in folders}
    for folder in stated.keys() & fresh.keys():
        result, header = fresh[folder]
        if header:  # It may not have been recorded.
            stated[folder] = mrd_identity(header.xml)
        write_objects(folder, result, stated[folder])
    deliver(stated, options)
    late = {folder: stated[folder] for folder in folders if needs_recording(folder)}
    for folder in late.keys() - fresh.keys():
        write_objects(folder, partial(_replayed, folder / RECORDING, site), late[folder])
    deliver(late, options)


def _replayed(recording: Path, site: Site) -> Result:
    """The scan's result once more, without touching the files that it has."""
    with recording.open("rb") as file:
        return Session(None, recording=recording, site=site).run(read_messages(file))

"""How far each scan's objects have come. It is kept on disk, and names no patient or exam."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path

FOLDER = "dicom"
"""The only place among a scan's results that names its patient."""
FILES = ("picture.dcm", "spectrum.dcm", "report.dcm")
"""In the order of sending: the report refers to the other two."""
PROGRESS = "dicom.json"
"""It lies beside `result.json`, so that the folder of objects holds nothing else to import."""


class State(StrEnum):
    """Where a scan's objects are."""

    DUE = "due"
    """Still to be made; if the server is killed, from the recording."""
    FAILED = "failed"
    """They could not be made."""
    UNIDENTIFIED = "unidentified"
    """Written without a patient, and not sent until their exam is known."""
    WRITTEN = "written"
    """In their exam, and no PACS was asked for."""
    WAITING = "waiting"
    """In their exam, but the PACS has not confirmed them all."""
    SENT = "sent"


@dataclass(frozen=True)
class Progress:
    """The content of `dicom.json`."""

    state: State
    reason: str = ""
    """Why they have come no further."""
    pacs: str = ""
    """Where they are to go, or have gone."""
    digest: str = ""
    """It names the result in the objects' UIDs."""
    stored: tuple[str, ...] = ()
    """The files that the PACS has confirmed."""

    @property
    def is_open(self) -> bool:
        """Something remains to be done."""
        return self.state not in (State.WRITTEN, State.SENT)

    def sentence(self) -> str:
        """For the terminal, the log and the live page."""
        unsent = " and are not sent" if self.pacs else ""
        words = {
            State.DUE: "are being made",
            State.FAILED: "could not be made",
            State.UNIDENTIFIED: f"have no patient{unsent}",
            State.WRITTEN: "are written, as part of their exam",
            State.WAITING: "are kept until the PACS takes them",
            State.SENT: f"have arrived at {self.pacs}",
        }[self.state]
        return f"The DICOM objects {words}{': ' * bool(self.reason)}{self.reason}."


def read_progress(folder: Path) -> Progress | None:
    """None for a scan of which no DICOM was asked."""
    try:
        fields = json.loads((folder / PROGRESS).read_bytes())
        return Progress(
            **fields | {"state": State(fields["state"]), "stored": tuple(fields["stored"])}
        )
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        return Progress(State.FAILED, f"{PROGRESS} cannot be read")


def write_progress(folder: Path, progress: Progress) -> Progress:
    """Keep `progress`, whole or not at all, and return it."""
    from streamer.outputs.files import write_atomically  # The live page only reads.

    write_atomically(folder / PROGRESS, json.dumps(asdict(progress), indent=2).encode() + b"\n")
    return progress


def expect(folder: Path, pacs: object) -> None:
    """Note that this scan's objects are due, and for which PACS if any."""
    write_progress(folder, Progress(State.DUE, pacs=str(pacs or "")))


def discard(folder: Path) -> None:
    """Remove a scan's objects, so that none outlives the result that it shows."""
    if not (folder / PROGRESS).exists():
        return
    for path in (*(folder / FOLDER / name for name in FILES), folder / PROGRESS):
        path.unlink(missing_ok=True)
    with suppress(OSError):  # It is absent, or holds the user's own files.
        (folder / FOLDER).rmdir()


def is_ours(path: Path) -> bool:
    """Whether a path is a folder of objects that we wrote, or a file in one."""
    folders = (each for each in (path, path.parent) if each.name == FOLDER)
    return any(each.with_name(PROGRESS).exists() for each in folders)


class Outbox:
    """The scans in a server's output folder whose objects have not arrived."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._settled: set[str] = set()
        """These are not read again, as a server may hold years of scans."""

    def pending(self) -> dict[Path, Progress]:
        """Each such scan's folder with its progress, oldest first."""
        try:
            names = set(os.listdir(self._root))  # noqa: PTH208
        except OSError:
            return {}
        found = {}
        for name in sorted(names - self._settled):
            folder = self._root / name
            is_finished = os.access(folder / "result.json", os.F_OK)
            progress = read_progress(folder) if os.access(folder, os.R_OK | os.X_OK) else None
            if progress and progress.is_open:
                found[folder] = progress
            elif progress or is_finished:
                self._settled.add(name)
        return found

    def count(self, state: State) -> int:
        """How many scans are held in this state."""
        return sum(progress.state is state for progress in self.pending().values())


def needs_recording(folder: Path) -> bool:
    """Whether the scan's recording is all that its objects could still be made from."""
    progress = read_progress(folder)
    return progress is not None and progress.state in (State.DUE, State.FAILED)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """A job outlives a server that is killed, and the next server's must not send beside it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)

"""Scan folders and recordings, within the quota and the free space of the disk."""

import errno
import fcntl
import json
import logging
import os
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from streamer.dicom.outbox import needs_recording
from streamer.session.pairing import MAX_AGE_S
from streamer.session.sidecars import PAIRED_SUFFIX, open_private, write_all

log = logging.getLogger(__name__)

RECORDING = "raw.mrd"
RESERVE_BYTES = 16 * 2**20
"""Recording leaves this much of the disk free, so that results can still be written."""
_SCAN_FOLDERS = "[0-9]" * 8 + "T*Z-*"
"""Only folders that we have named are ever removed."""
_FAILED_SPARED_S = 7 * 86_400
"""A week in which to notice that a scan failed, and to replay it."""
_CHECK_EVERY_BYTES = 4 * 2**20
"""A quarter of the reserve, so that free space need not be asked for each readout."""


class Storage:
    """The server's output folder."""

    def __init__(self, root: Path, quota_bytes: int | None, delete_oldest: bool) -> None:
        self.root = root
        self.on_new_scan: Callable[[Path], None] = lambda folder: None
        """Called with a scan's folder as soon as that is made."""
        self._quota_bytes = quota_bytes
        self._delete_oldest = delete_oldest
        self._used_bytes = 0
        self._unchecked_bytes = 0
        self._lock = threading.Lock()

    def new_folder(self) -> Path:
        """A name of the time in UTC and chance, so that it says nothing of the subject."""
        now = datetime.now(UTC)
        return self.root / f"{now:%Y%m%dT%H%M%SZ-%f}-{secrets.token_hex(2)}"

    def measure(self) -> None:
        """Count what is stored, since users move scans away while we run."""
        with self._lock:
            self._unchecked_bytes = _CHECK_EVERY_BYTES
            if self._quota_bytes is not None:
                self._used_bytes = sum(map(_size, self.root.glob("*/*")))

    def claim(self, size: int) -> None:
        """Account for `size` more bytes of recording, or raise `OSError`."""
        with self._lock:
            if self._quota_bytes is not None and self._used_bytes + size > self._quota_bytes:
                self._make_room(self._quota_bytes - size)
            self._unchecked_bytes += size
            if self._unchecked_bytes >= _CHECK_EVERY_BYTES:
                if shutil.disk_usage(self.root).free < RESERVE_BYTES + size:
                    raise OSError(errno.ENOSPC, "the disk is full")
                self._unchecked_bytes = 0
            self._used_bytes += size

    def _make_room(self, allowed_bytes: int) -> None:
        finished = self._idle_recordings(finished=True) if self._delete_oldest else ()
        for recording in filter(_has_served, finished):
            for path in (recording, recording.with_suffix(PAIRED_SUFFIX)):
                self._used_bytes -= _size(path)
                path.unlink(missing_ok=True)
            log.info("%s: recording deleted to keep within the quota", recording.parent.name)
            if self._used_bytes <= allowed_bytes:
                return
        raise OSError(errno.EDQUOT, "the disk quota is used up")

    def unfinished(self) -> list[Path]:
        """Recordings that have no result and that no running server is writing."""
        return list(self._idle_recordings(finished=False))

    def _idle_recordings(self, finished: bool) -> Iterator[Path]:
        """Oldest first."""
        for recording in sorted(self.root.glob(f"{_SCAN_FOLDERS}/{RECORDING}")):
            if recording.with_name("result.json").exists() == finished and is_idle(recording):
                yield recording


def _has_served(recording: Path) -> bool:
    """It gave a whole result, is a reference too old to be paired, or has had time for a replay."""
    if needs_recording(recording.parent):
        return False
    result = recording.with_name("result.json")
    try:
        content, age_s = json.loads(result.read_bytes()), time.time() - result.stat().st_mtime
        spared_s = MAX_AGE_S if content.get("kept_as") else _FAILED_SPARED_S
        return content["status"] == "complete" or age_s > spared_s
    except (OSError, ValueError, KeyError, AttributeError):
        return False


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def is_idle(recording: Path) -> bool:
    """Whether a recording is there, and no server is writing it."""
    try:
        with recording.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.ENOLCK, errno.EOPNOTSUPP)
    return True


class Recording:
    """The bytes of one connection, handed to the system as they come so that they outlive us.

    They are held in memory until `start`, since a query deserves no folder.
    """

    def __init__(self, storage: Storage) -> None:
        self.path = storage.new_folder() / RECORDING
        self.problem: str | None = None
        """Why the recording has stopped."""
        self._storage = storage
        self._held: bytearray | None = bytearray()
        self._file: BinaryIO | None = None

    @property
    def held_bytes(self) -> int:
        """What waits in memory because no file is open yet."""
        return len(self._held or b"")

    def start(self) -> None:
        """Make the folder and the file, unless that has been done."""
        if self._held is None:
            return
        held, self._held = self._held, None
        try:
            self._storage.measure()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._storage.on_new_scan(self.path.parent)
            self._file = open_private(self.path)
        except OSError as error:
            self.problem = error.strerror
            return
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(self._file, fcntl.LOCK_EX)
        self.write(memoryview(held))

    def write(self, data: memoryview) -> None:
        """Hold or append the bytes. A failure is kept in `problem`, and not raised."""
        if self._held is not None:
            self._held += data
        elif self._file and self.problem is None:
            try:
                self._storage.claim(len(data))
                write_all(self._file, data)
            except OSError as error:
                self.problem = error.strerror

    def close(self) -> None:
        """Flush to the disk itself, which is slow: call it after the client has had its close."""
        if self.path.parent.exists():  # A scan that was refused before its header has a result.
            self.start()
        if self._file:
            with self._file, suppress(OSError):
                os.fsync(self._file.fileno())

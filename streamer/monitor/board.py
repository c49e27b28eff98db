"""What the page knows: the scans that it has heard on the feed, and those on the disk."""

import json
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from streamer.dicom.outbox import Outbox, State, read_progress

Event = dict[str, Any]

FILES = ("report.html", "console.png", "result.json", "metabolites.csv")
"""All that is served of a scan's folder. The recording holds the patient's header."""
LISTED = 50
"""More than a day of scans."""
_REMEMBERED = 20
"""Scans whose live events stay in memory; older ones are read from their folders."""
_SCAN_ID = re.compile(r"\d{8}T\d{6}Z-[\w-]+", re.ASCII)
"""A scan's folder name and nothing else, so that a URL cannot leave the output folder."""


@dataclass
class Scan:
    """All that a browser needs to catch up with one scan."""

    scan_id: str
    revision: int = 0
    running: bool = True
    header: Event = field(default_factory=dict)
    frequency_hz: list[float | None] = field(default_factory=list)
    rejected: list[bool] = field(default_factory=list)
    alerts: list[Event] = field(default_factory=list)
    snr: list[tuple[int, float]] = field(default_factory=list)
    """Transients averaged, and the SNR, at each fit."""
    latest: Event | None = None

    def take(self, topic: str, event: Event) -> None:
        """Fold in one event; a fit's refined transients replace those tracked so far."""
        self.revision += 1
        if topic == "scan":
            self.header = event
        elif topic == "alert":
            self.alerts.append(event)
        elif topic == "transient":
            self.frequency_hz.append(event["frequency_hz"])
            self.rejected.append(event["rejected"])
        else:
            self.running, self.latest = topic == "interim", event
            if snr := event["quality"]["snr"]:
                self.snr.append((event["accepted"], snr))
            if refined := event.pop("transients", None):
                self.frequency_hz = [each["frequency_hz"] for each in refined]
                self.rejected = [each["rejected"] for each in refined]


class Board:
    def __init__(self, output: Path) -> None:
        self._output = output.resolve()
        self.scans: dict[str, Scan] = {}
        self.outbox = Outbox(self._output)

    def take(self, topic: str, event: Event) -> None:
        """Pass an event to its scan, and forget old scans that have ended."""
        scan_id = event["scan_id"]
        self.scans.setdefault(scan_id, Scan(scan_id)).take(topic, event)
        for old in list(self.scans)[:-_REMEMBERED]:
            if not self.scans[old].running:
                del self.scans[old]

    def listing(self) -> list[Event]:
        """The latest scans, newest first. Those with a `revision` can be drawn."""
        heard = dict(self.scans)
        stored = (path.name for path in self._output.glob("*") if _SCAN_ID.fullmatch(path.name))
        entries = []
        for scan_id in sorted({*heard, *stored}, reverse=True)[:LISTED]:
            files = {name: path for name in FILES if (path := self.file(scan_id, name))}
            if scan := heard.get(scan_id):
                entry = _outline({} if scan.running else scan.latest or {})
                entry |= {"revision": scan.revision, "running": scan.running}
                entry["chain"] = entry["chain"] or scan.header.get("chain")
            elif outline := _stored_outline(files.get("result.json")):
                entry = outline
            else:
                continue
            progress = read_progress(self._output / scan_id)
            entry = entry | {"dicom": progress and progress.state}
            entries.append({"scan_id": scan_id, "files": list(files), **entry})
        return entries

    def undelivered(self) -> list[Event]:
        """The scans whose DICOM objects are held up, oldest first, each with the reason."""
        return [
            {"scan_id": folder.name, "state": progress.state, "text": progress.sentence()}
            for folder, progress in self.outbox.pending().items()
            if progress.reason and (progress.pacs or progress.state is State.FAILED)
        ]

    def file(self, scan_id: str, name: str) -> Path | None:
        """One of `FILES`, if it is really there and no link to elsewhere."""
        if name not in FILES or not _SCAN_ID.fullmatch(scan_id):
            return None
        path = self._output / scan_id / name
        try:
            return path if path.is_file() and path.resolve() == path else None
        except OSError:
            return None


def _outline(content: Event) -> Event:
    return {
        "chain": content.get("chain"),
        "status": content.get("status"),
        "kept_as": content.get("kept_as"),
        "verdict": content.get("quality", {}).get("verdict"),
    }


def _stored_outline(path: Path | None) -> Event | None:
    try:
        return _read_outline(path, path.stat().st_mtime_ns) if path else None
    except (OSError, ValueError, AttributeError):
        return None


@lru_cache(maxsize=4 * LISTED)
def _read_outline(path: Path, modified_ns: int) -> Event:
    return _outline(json.loads(path.read_bytes()))

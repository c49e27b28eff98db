"""What the picture and the report call a scan, without naming who was scanned."""

import gzip
import re
import zlib
from pathlib import Path

from streamer.sources.formats import Format
from streamer.sources.recording import Recording
from streamer.wire.messages import Header

_SCAN_ID = re.compile(r"\d{8}T\d{6}Z-[\w-]+", re.ASCII)
_WORD = re.compile(r"(?:sub|ses|run)-\d{1,4}(?![^\W_])|[^\W_]+")
_IMPERSONAL = re.compile(
    r"(sub|ses|run)-\d+|[mf]id\d+|p\d{5}|[a-z]?\d{1,3}|(subject|sub|person|patient|control|scan"
    r"|series|te|meas|raw|act|ref|metab|water|mrs|svs|se|press|steam|slaser|mega|gaba|gsh|mr"
    r"|dat|rda|sdat|spar|ima|dcm|nii|gz|mrd|h5)\d{0,3}",
    re.I,
)
"""Words that tell scans apart and name nobody. A longer number may be an id or a date."""
_SUBJECT = re.compile(r'(?:<patient(?:Name|ID|Birthdate)>|"Patient(?:Name|ID|DoB)": *")([^<"]*)')
_HEADER_BYTES = 1 << 16
"""The JSON of a NIfTI-MRS file lies within them."""


def scan_id(folder: Path | None) -> str:
    """The name of a folder that a server made, which gives the time of its scan; else nothing."""
    return folder.name if folder and _SCAN_ID.fullmatch(folder.name) else ""


def scan_name(recording: Recording, folders: tuple[str, ...] = ()) -> str:
    """A server's id for the scan, or else the file's name after its `folders` in a study.

    Scanners name their exports after the patient, and people their folders. Of those, and of a
    name that shares a word with the header's patient, only impersonal words stay. A checksum of
    the first readout then tells the scans apart.
    """
    path = recording.path
    if recording.stream and scan_id(path.absolute().parent):
        return path.absolute().parent.name
    name = _masked(path.name) if _may_name_subject(recording) else path.name
    shown = "/".join([*map(_masked, folders), name])
    if "…" in shown and recording.first:
        shown += f" #{zlib.crc32(recording.first.samples.tobytes()) >> 8:06x}"
    return shown


def _masked(name: str) -> str:
    masked = _WORD.sub(lambda word: word[0] if _IMPERSONAL.fullmatch(word[0]) else "…", name)
    return re.sub(r"…(?:[\W_]*…)+", "…", masked)


def _may_name_subject(recording: Recording) -> bool:
    if recording.format in (Format.STREAM, Format.HDF5):
        header = "".join(each.xml for each in recording.opening if isinstance(each, Header))
    elif recording.format is Format.NIFTI:
        header = _beginning(recording.path)
    else:
        return True
    words = re.findall(r"[^\W_]{2,}", " ".join(_SUBJECT.findall(header)).lower())
    return any(word in recording.path.name.lower() for word in words)


def _beginning(path: Path) -> str:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            start = (gzip.GzipFile(fileobj=file) if packed else file).read(_HEADER_BYTES)
        except (OSError, EOFError, zlib.error):  # The reader says what is wrong with the file.
            return ""
    return start.decode(errors="replace")

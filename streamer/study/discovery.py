"""Find the scans below a folder, each with its water reference."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gadgets.core.errors import InputError
from streamer.outputs.files import RESULT, SPECTRUM
from streamer.sources import bids
from streamer.sources.formats import Format, dicom_files, format_of, is_real_nifti, read_head, stem
from streamer.study.pairing import Pairing, pair, water_rank

_SCAN_ENDINGS = (".mrd", ".h5", ".nii", ".nii.gz", ".rda")
"""A file named so is tried even if its content is unknown, so that a damaged one is reported."""
_BIDS_SIDE_FOLDERS = ("code", "derivatives", "sourcedata")
"""BIDS reserves these for what is not a dataset's own scans."""


@dataclass(frozen=True)
class Entry:
    """One scan of a study."""

    label: str
    """Its name in the table, and its folder among the results."""
    path: Path
    water: Path | None = None
    problem: str = ""
    """Why it has no water reference although it seems meant to."""
    passed_over: bool = False
    """As in `Pairing`."""


def find_scans(folder: Path, results: Path) -> tuple[list[Entry], list[Path]]:
    """The scans, and the water references that belong to none of them."""
    folder = folder.resolve()
    found = [path.relative_to(folder) for path in _recordings(folder, results.resolve())]
    waters = [path for path in found if water_rank(path) is not None]
    scans = [path for path in found if water_rank(path) is None]
    pairings = pair(scans, waters)
    entries = []
    for scan, label in zip(scans, _labels(scans), strict=True):
        pairing = _declared(folder / scan) or pairings[scan]
        water = folder / pairing.water if pairing.water else None
        entries.append(Entry(label, folder / scan, water, pairing.problem, pairing.passed_over))
    used = {entry.water for entry in entries}
    return entries, [path for path in waters if folder / path not in used]


def is_one_series(folder: Path) -> bool:
    """Whether a folder is one scan in DICOM files, and not a study."""
    return bool(dicom_files(folder)) and list(_recordings(folder, None)) == [folder]


def _recordings(root: Path, results: Path | None) -> Iterator[Path]:
    seen = set()
    for name, subfolders, names in os.walk(root, followlinks=True):
        folder = Path(name)
        seen.add(folder.resolve())
        skipped = _BIDS_SIDE_FOLDERS if bids.DESCRIPTION in names else ()
        subfolders[:] = sorted(
            each
            for each in subfolders
            if not each.startswith(".")
            and each not in skipped
            and (folder / each).resolve() not in seen
            and folder / each != results
        )
        if "raw.mrd" not in names:
            yield from _in_folder(folder, sorted(names))
        elif not _only_served_others(folder):
            yield folder / "raw.mrd"  # All else in a server's folder belongs to this scan.


def _only_served_others(folder: Path) -> bool:
    """A server's noise and water scans are copied beside the scans that it paired them with."""
    try:
        return "scan is kept for" in json.loads((folder / RESULT).read_bytes())["warnings"][0]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _in_folder(folder: Path, names: list[str]) -> Iterator[Path]:
    dicom = []
    for name in names:
        path = folder / name
        if name.startswith(".") or (name == SPECTRUM and RESULT in names):
            continue
        if (path.exists() and not path.is_file()) or path.suffix.lower() == ".spar":
            continue
        try:
            head = read_head(path)
        except InputError:
            head = b""
        kind = format_of(head, path.suffix)
        if kind is Format.DICOM:
            dicom.append(path)
        elif _is_scan(path, kind, head):
            yield path
    # Older scanners write a file for each transient, newer ones a file for each series.
    if dicom:
        series = Counter(map(_series, dicom))
        yield from dicom if len(series) == len(dicom) > 1 else [folder]


def _is_scan(path: Path, kind: Format | None, head: bytes) -> bool:
    if stem(path).startswith("sub-") and stem(path).endswith(("_mrsi", "_unloc")):
        return False
    if kind is Format.NIFTI:
        return not is_real_nifti(head)
    return kind is not None or path.name.lower().endswith(_SCAN_ENDINGS)


def _series(path: Path) -> str | None:
    try:
        from pydicom import dcmread

        return str(dcmread(path, specific_tags=["SeriesInstanceUID"]).SeriesInstanceUID)
    except Exception:  # Reading the scan will name the cause.
        return None


def _declared(scan: Path) -> Pairing | None:
    """The pairing that a BIDS sidecar states, if it states one."""
    try:
        named = bids.declared_references(scan) if bids.is_bids(scan) else []
    except InputError:
        return None  # Reading the scan will name the cause.
    for water in named:
        if water.is_file() and bids.entities(water).get("sub") == bids.entities(scan)["sub"]:
            return Pairing(water)
    problem = "the ReferenceSignal of its sidecar is missing, or of another subject"
    return Pairing(problem=problem) if named else None


def _labels(scans: list[Path]) -> list[str]:
    """Paths without their endings, unless that would make two the same."""
    short = [path.parent if path.name == "raw.mrd" else path.parent / stem(path) for path in scans]
    taken = Counter(each.as_posix().lower() for each in short)
    return [
        each.as_posix() if taken[each.as_posix().lower()] == 1 and each.name else path.as_posix()
        for each, path in zip(short, scans, strict=True)
    ]

"""Find the scans below a folder, each with its water reference."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

from gadgets.core.errors import InputError
from streamer.outputs.files import RESULT, SPECTRUM
from streamer.sources import bids
from streamer.sources.formats import (
    Format,
    folder_format,
    format_at,
    is_real_nifti,
    read_head,
    stem,
)
from streamer.study.contents import Found, looked_into, series_in, with_states_joined
from streamer.study.pairing import Pairing, named_as_scan, pair, pair_by_headers, water_rank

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
    more: tuple[Path, ...] = ()
    """The other files of the scan, unless `path` is their folder."""
    more_water: tuple[Path, ...] = ()


def find_scans(folder: Path, results: Path) -> tuple[list[Entry], list[Path]]:
    """The scans, and the water references that belong to none of them."""
    folder = folder.resolve()
    everything = list(_recordings(folder, results.resolve()))
    waters = {each.path.relative_to(folder): each for each in everything if _is_water(each, folder)}
    others = [each for each in everything if each.path.relative_to(folder) not in waters]
    scans = {each.path.relative_to(folder): each for each in with_states_joined(others)}
    pairings = pair_by_headers(scans, waters, pair(list(scans), list(waters)))
    entries = []
    for (scan, found), label in zip(scans.items(), _labels(list(scans)), strict=True):
        pairing = _declared(found.path) or pairings[scan]
        water = folder / pairing.water if pairing.water else None
        more_water = next((each.more for each in waters.values() if each.path == water), ())
        notes = pairing.problem, pairing.passed_over
        entries.append(Entry(label, found.path, water, *notes, found.more, more_water))
    used = {entry.water for entry in entries}
    return entries, [path for path in waters if folder / path not in used]


def _is_water(found: Found, study: Path) -> bool:
    """The data decide, and else the names. A scan whose suppression failed is to be reported."""
    path = found.path.relative_to(study)
    if bids.is_bids(path) or found.is_water is None:
        names = path, PurePath(found.place.description.replace("/", "_"))
        return any(water_rank(name) is not None for name in names)
    return found.is_water and not named_as_scan(path)


def is_one_series(folder: Path) -> bool:
    """Whether a folder is the files of one scan, and not a study."""
    return bool(folder_format(folder)) and [each.path for each in _recordings(folder)] == [folder]


def _recordings(root: Path, results: Path | None = None) -> Iterator[Found]:
    seen = set()
    for name, subfolders, names in os.walk(root, followlinks=True):
        folder = Path(name)
        seen.add(folder.resolve())
        skipped = [*_BIDS_SIDE_FOLDERS] if bids.DESCRIPTION in names else []
        skipped += ["lcmodel"] if RESULT in names else []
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
            yield Found(folder / "raw.mrd")  # All else in a server's folder belongs to this scan.


def _only_served_others(folder: Path) -> bool:
    """A server's noise and water scans are copied beside the scans that it paired them with."""
    try:
        return "scan is kept for" in json.loads((folder / RESULT).read_bytes())["warnings"][0]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _in_folder(folder: Path, names: list[str]) -> Iterator[Found]:
    series: dict[Format, list[Path]] = {Format.DICOM: [], Format.RDA: []}
    for name in names:
        path = folder / name
        if name.startswith(".") or (name == SPECTRUM and RESULT in names):
            continue
        if (path.exists() and not path.is_file()) or path.suffix.lower() in (".spar", ".list"):
            continue
        try:
            head = read_head(path)
        except InputError:
            head = b""
        kind = format_at(path, head)
        if kind in series:
            series[kind].append(path)
        elif _is_scan(path, kind, head):
            yield looked_into(path)
    for kind, files in series.items():
        if files:
            yield from series_in(
                folder, files, kind, kind is Format.DICOM or not series[Format.DICOM]
            )


def _is_scan(path: Path, kind: Format | None, head: bytes) -> bool:
    if stem(path).startswith("sub-") and stem(path).endswith(("_mrsi", "_unloc")):
        return False
    if kind is Format.NIFTI:
        return not is_real_nifti(head)
    if kind is Format.BRUKER:  # Images have the same files, and a scan may have both of these.
        spare = path.name != "fid" and path.with_name("fid").is_file()
        return not spare and b"Spectroscopic" in path.with_name("acqp").read_bytes()
    return kind is not None or path.name.lower().endswith(_SCAN_ENDINGS)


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

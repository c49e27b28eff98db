"""Try the files that a BIDS tree offers a scan. One that does not fit costs a warning, no more."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gadgets.brain.anatomy.segmentation import segment
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from gadgets.core.scan import ScanInfo
from streamer.sources.recording import open_recording
from streamer.study.assignment import Assignment
from streamer.study.table import IMAGES, MACROMOLECULES

_SAME_ECHO_TIME_S = 5e-4
"""Headers round to the millisecond at worst."""
_AT_ISOCENTRE = Notice(
    "The voxel lies exactly at the isocentre, as in files that have lost its position. If it was "
    "elsewhere, the tissue fractions and the mM are wrong."
)


def fitting_files(found: Assignment, scan: ScanInfo) -> tuple[dict[str, Path], list[Notice]]:
    """Those of the found files that fit the scan, as settings, and what is said of the others."""
    settings: dict[str, Path] = {}
    notices = []
    try:
        if found.anatomy:
            t1_image, *maps = map(found.anatomy.get, IMAGES)
            segment(scan.voxel, t1_image, None, *maps)
            settings |= found.anatomy
            if scan.voxel and not any(scan.voxel.position_mm):
                notices.append(_AT_ISOCENTRE)
    except InputError as error:
        cause = str(error)
        for path in found.anatomy.values():  # A folder may be named after a person.
            cause = cause.replace(str(path), path.name)
        notices.append(Notice(f"The subject's anatomy was not used, so the mM ignore it: {cause}."))
    nulled = _of_same_echo_time(found.nulled, scan)
    if len(nulled) == 1:
        settings[MACROMOLECULES] = nulled[0]
    elif nulled:
        text = f"{len(nulled)} scans could hold its macromolecules; name one with --table."
        notices.append(Notice(text))
    elif found.nulled:
        text = "No macromolecule scan of the subject can be read and has this echo time."
        notices.append(Notice(text, Severity.NOTE))
    return settings, notices


def _of_same_echo_time(paths: Sequence[Path], scan: ScanInfo) -> list[Path]:
    same = []
    for path in paths:
        with suppress(InputError, ValueError):  # The second is a different number of echo times.
            theirs = (open_recording(path).scan or ScanInfo(0)).echo_times_s
            pairs = zip(theirs, scan.echo_times_s, strict=True)
            if all(abs(one - other) < _SAME_ECHO_TIME_S for one, other in pairs):
                same.append(path)
    return same

"""The anatomy and the macromolecule scan that a BIDS tree holds for a scan."""

import re
from collections.abc import Sequence
from pathlib import Path

from gadgets.core.errors import InputError
from streamer.sources import bids
from streamer.study.table import IMAGES

_OWN_SPACES = (None, "orig", "T1w", "scanner", "individual")
"""Images in any other space have been moved away from the voxel."""
_NULLED = re.compile(r".*(?<!\d)mm|mm(?![a-z]).*|.*(null|macromol).*", re.IGNORECASE)
"""BIDS has no suffix for a metabolite-nulled scan, so its `acq` tells; `20mm` is a size."""


def sitting(path: Path) -> tuple[str, ...] | None:
    """The folders of a BIDS scan's subject and session; None for other scans."""
    if not bids.is_bids(path):
        return None
    entities = bids.entities(path)
    return tuple(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)


def anatomy_of(scan: Path) -> tuple[dict[str, Path], str]:
    """The T1 image and tissue maps of the scan's own session, and a note if there was a choice.

    The sidecar's `AnatomicalImage` goes first. An image of another session is never taken, since
    the head lay elsewhere then.
    """
    if (folders := sitting(scan)) is None:
        return {}, ""
    root = bids.dataset_root(scan)
    if root == scan.parent:  # It has no description.
        root = next((up.parent for up in scan.parents if up.name == folders[0]), root)
    anat = Path(*folders, "anat")
    images = _declared(scan, root, folders[0]) or _images(root / anat, "*_T1w")
    sets = [
        {
            key: path
            for key, label in zip(IMAGES[1:], ("GM", "WM", "CSF"), strict=True)
            if (path := grey.with_name(grey.name.replace("label-GM", f"label-{label}"))).exists()
        }
        for top in (root, *sorted(root.glob("derivatives/*")))
        for grey in _images(top / anat, "*_label-GM*_probseg")
    ]
    maps = [each for each in sets if IMAGES[2] in each]
    found = ({IMAGES[0]: images[0]} if images else {}) | (maps[0] if maps else {})
    count, kind = (len(maps), "sets of tissue maps") if maps else (len(images), "T1 images")
    note = f"The session has {count} {kind}, and the first by name was used; see scans.csv."
    return found, note if count > 1 else ""


def _declared(scan: Path, root: Path, subject: str) -> list[Path]:
    """The image that the sidecar names, as a BIDS URI or from the subject's folder."""
    try:
        named = bids.sidecar(scan).get("AnatomicalImage") or []
    except InputError:
        return []  # Reading the scan will name the cause.
    texts = map(str, named if isinstance(named, list) else [named])
    paths = (root / (t[6:] if t.startswith("bids::") else f"{subject}/{t}") for t in texts)
    return [path for path in paths if path.name.startswith(f"{subject}_")]


def _images(folder: Path, pattern: str) -> list[Path]:
    paths = sorted([*folder.glob(f"sub-{pattern}.nii"), *folder.glob(f"sub-{pattern}.nii.gz")])
    return [
        path
        for path in paths
        if bids.entities(path).get("space") in _OWN_SPACES
        and bids.entities(path).get("part", "mag") == "mag"
        and "ce" not in bids.entities(path)
    ]


def is_nulled(path: Path) -> bool:
    """Whether a BIDS scan is named as one of macromolecules alone."""
    return bids.is_bids(path) and bool(_NULLED.fullmatch(bids.entities(path).get("acq", "")))


def nulled_for(scan: Path, nulled: Sequence[Path]) -> list[Path]:
    """Those of the scan's session that name no other voxel, and of them the nearest by name."""
    ours = bids.entities(scan)
    fits = {
        path: len(ours.items() & theirs.items())
        for path in nulled
        if sitting(path) == sitting(scan)
        and (theirs := bids.entities(path)).get("voi") in (None, ours.get("voi"))
    }
    return [path for path, shared in fits.items() if shared == max(fits.values())]

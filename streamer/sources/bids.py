"""The file names and JSON sidecars of BIDS-MRS."""

import json
import re
from pathlib import Path, PurePath
from typing import Any

from gadgets.core.errors import InputError
from gadgets.parsing.text import read_text
from streamer.sources.formats import stem

DESCRIPTION = "dataset_description.json"
"""The file that marks the root of a BIDS dataset."""


def is_bids(path: PurePath) -> bool:
    """Whether the name is that of a single-voxel scan or reference in MRS-BIDS."""
    return bool(re.fullmatch(r"sub-[^_]+(_[a-z]+-[^_]+)*_(svs|mrsref)", stem(path)))


def entities(path: PurePath) -> dict[str, str]:
    """The `key-value` parts of a BIDS file name."""
    return dict(part.split("-", 1) for part in stem(path).split("_") if "-" in part)


def dataset_root(path: Path) -> Path:
    """The folder of the data set that a file belongs to, or else the file's own."""
    return next((up for up in path.parents if (up / DESCRIPTION).is_file()), path.parent)


def sidecar(path: Path) -> dict[str, Any]:
    """The fields that apply to a file. Nearer and more specific sidecars replace the others."""
    if not is_bids(path):  # dcm2niix writes one beside a file of any name.
        beside = path.with_name(f"{stem(path)}.json")
        return _fields(beside) if beside.is_file() and beside != path else {}
    suffix, own = stem(path).rpartition("_")[2], entities(path).items()
    path = path.absolute()
    root = dataset_root(path)
    fields: dict[str, Any] = {}
    for folder in reversed(path.parents[: path.parents.index(root) + 1]):
        files = [*folder.glob(f"{suffix}.json"), *folder.glob(f"[!.]*_{suffix}.json")]
        for file in sorted(files, key=lambda file: len(entities(file))):
            if entities(file).items() <= own:
                fields |= _fields(file)
    return fields


def _fields(file: Path) -> dict[str, Any]:
    try:
        fields = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file}: is not valid JSON (line {error.lineno}: {error.msg})") from None
    if not isinstance(fields, dict):
        raise InputError(f"{file}: a sidecar must hold one JSON object")
    return fields


def declared_references(path: Path) -> list[Path]:
    """The files that `ReferenceSignal` names, as BIDS URIs or relative to the subject's folder."""
    named = sidecar(path).get("ReferenceSignal") or []
    if not named:
        return []
    root = dataset_root(path.absolute())
    subject = root / f"sub-{entities(path)['sub']}"
    return [
        root / text.removeprefix("bids::") if text.startswith("bids:") else subject / text
        for text in map(str, named if isinstance(named, list) else [named])
    ]

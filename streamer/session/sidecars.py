"""The files beside a recording that make its replay agree with the live result.

The recording holds only what the client sent. `raw.chain.yaml` adds the chain as it ran, with the
server's own settings, and `raw.paired.mrd` what was taken from earlier scans.
"""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Role, Severity
from streamer.processing.chain import Chain, load_chain
from streamer.wire.decoder import read_messages
from streamer.wire.encoder import encode
from streamer.wire.messages import Acquisition, Text
from streamer.wire.readouts import role_of

CHAIN_SUFFIX = ".chain.yaml"
"""Beside a recording: the chain that ran, so that a replay gives the same numbers."""
PAIRED_SUFFIX = ".paired.mrd"
"""Beside a recording: the noise and water that it took from earlier scans."""


Paired = Mapping[Role, Sequence[Acquisition | Notice]]
"""Noise and water of earlier scans, flagged as such, and what the operator is told of each."""


def open_private(path: Path) -> BinaryIO:
    """A new, unbuffered file that only its owner can read."""
    return open(path, "xb", 0, opener=lambda name, flags: os.open(name, flags, 0o600))


def write_private(path: Path, parts: Iterable[bytes]) -> None:
    """Write a file that only its owner can read, and that is whole or absent."""
    unfinished = path.with_name(f".{path.name}.part")
    unfinished.unlink(missing_ok=True)
    try:
        with open_private(unfinished) as file:
            for part in parts:
                write_all(file, part)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def write_all(file: BinaryIO, data: bytes | memoryview) -> None:
    """An unbuffered write may stop short; on a full disk only the next one raises."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def chain_text(chain: Chain) -> str:
    """A chain file with the settings that were given; JSON is YAML too."""
    gadgets = [
        {step.name: step.settings.model_dump(mode="json", exclude_unset=True)}
        for step in chain.steps
    ]
    # A line for each gadget: indenting every level would make a design too long to be read back.
    lines = ",\n  ".join(json.dumps(each, ensure_ascii=False) for each in gadgets)
    return f'{{"name": {json.dumps(chain.name, ensure_ascii=False)}, "gadgets": [\n  {lines}\n]}}'


def keep_chain(recording: Path, chain: Chain) -> None:
    """Write down the chain that runs on `recording`."""
    write_private(recording.with_suffix(CHAIN_SUFFIX), [chain_text(chain).encode(errors="replace")])


def keep_paired(recording: Path, paired: Paired) -> Path | None:
    """Write what is paired with `recording`, if anything is, and return the file."""
    messages = [
        Text(f"{role} {each.severity.name} {each.text}") if isinstance(each, Notice) else each
        for role, items in paired.items()
        for each in items
    ]
    if not messages:
        return None
    write_private(path := recording.with_suffix(PAIRED_SUFFIX), map(encode, messages))
    return path


def kept_chain(recording: Path) -> Chain | None:
    """The chain that ran when `recording` was made, if it was kept."""
    path = recording.with_suffix(CHAIN_SUFFIX)
    return load_chain(path.absolute()) if path.exists() else None


def kept_paired(recording: Path) -> Paired:
    """What was paired with the scan when `recording` was made."""
    path = recording.with_suffix(PAIRED_SUFFIX)
    paired: dict[Role, list[Acquisition | Notice]] = defaultdict(list)
    if not path.exists():
        return paired
    try:
        with path.open("rb") as file:
            for message in read_messages(file):
                if isinstance(message, Acquisition):
                    paired[role_of(message) or Role.WATER].append(message)
                elif isinstance(message, Text):
                    role, severity, text = message.text.split(" ", 2)
                    paired[Role(role)].append(Notice(text, Severity[severity]))
    except (ValueError, KeyError) as error:
        raise InputError(f"{path.name} is damaged: {error}") from None
    return paired

"""What the name of a sequence or protocol says about the sequence."""

import re
from typing import Literal

from gadgets.core.scan import ScanInfo

SequenceName = Literal["press", "steam", "slaser", "mega_press"]

# The first that matches holds. Letters may not run on, or "suppressed" would be PRESS.
_NAMES: dict[SequenceName, str] = {
    "mega_press": r"mega(press|s?laser)?|mpress|mslaser|svs_ed(it)?|^gaba$|hermes|herc(ules)?",
    "slaser": r"(o|s(emi)?[-_ ]?)s?laser[a-z]*|probe-sl",
    "steam": r"steam|svs_st|probe-s",
    "press": r"j?press|svs_se|probe-p|^prime$",
}
"""GE has `probe-p`, `probe-s`, `probe-sl`, `oslaser` and `gaba`; Philips calls PRESS `PRIME`."""


def recognise(text: str) -> SequenceName | None:
    """The sequence that a sequence or protocol name speaks of."""
    for name, pattern in _NAMES.items():
        if re.search(f"(?<![a-z])({pattern})(?![a-z])", text.lower()):
            return name
    return None


def named_sequence(scan: ScanInfo) -> SequenceName | None:
    """By the sequence's name, or else the protocol's. Edit states mark PRESS as edited."""
    named = recognise(scan.sequence_name) or recognise(scan.protocol_name)
    return "mega_press" if scan.parameters.get("EditStates") and named in (None, "press") else named


def other_localisation(scan: ScanInfo, water: ScanInfo) -> str | None:
    """Why this water is not on the scan's scale, if it is not: STEAM keeps half of the signal."""
    # The water of an edited scan is often taken without the editing pulses.
    ours, theirs = ((named_sequence(each) or "").removeprefix("mega_") for each in (scan, water))
    edited_laser = named_sequence(scan) == "mega_press" and theirs == "slaser"
    if ours and theirs and ours != theirs and not edited_laser:
        return f"it was acquired with {theirs}, and the scan with {ours}"
    return None

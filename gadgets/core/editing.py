"""What a header says of J-difference editing."""

import re
from typing import Literal, NamedTuple

from gadgets.core.scan import ScanInfo

Scheme = Literal["gaba", "gsh", "hermes", "hercules"]

ON_PPM: dict[Scheme, float] = {"gaba": 1.9, "gsh": 4.56}
"""Where the on pulse of two states lies."""
_HERCULES_PPM = 4.18
"""Only HERCULES has a pulse here."""
_NEAR_PPM = 0.15
_UNIVERSAL_MODES: dict[float, Scheme] = {1: "hermes", 3: "hercules"}
"""By `alFree[7]` of Siemens' universal sequence, as spec2nii reads it. 0 is MEGA; 2 and 4 are
schemes of four states that no chain fits."""


class Editing(NamedTuple):
    """The number of edit states and their scheme; 0 and None for what the header does not say."""

    states: int = 0
    scheme: Scheme | None = None


def stated_editing(scan: ScanInfo) -> Editing:
    """From the user parameters, the universal sequence's card, or a name such as HERMES."""
    get, name = scan.parameters.get, f"{scan.sequence_name} {scan.protocol_name}".lower()
    card = {re.sub(r"\W+", "_", key).strip("_"): value for key, value in scan.parameters.items()}
    on_ppm, states = get("EditOnPpm", 0), get("EditStates", 0)
    if re.search("mgs_svs_ed|smm_svs_herc", name) and card.get("sWipMemBlock_adFree_8"):
        if mode := card.get("sWipMemBlock_alFree_7", 0):
            return Editing(4, _UNIVERSAL_MODES.get(mode))
        on_ppm, states = card["sWipMemBlock_adFree_8"], 2
    if states == 4 or (not states and re.search("hermes|hercules", name)):
        pulses_ppm = [ppm for key, ppm in card.items() if key.startswith("EditPulse_")]
        third = any(abs(ppm - _HERCULES_PPM) < _NEAR_PPM for ppm in pulses_ppm)
        return Editing(4, "hercules" if third or "hercules" in name else "hermes")
    near = (scheme for scheme, ppm in ON_PPM.items() if abs(on_ppm - ppm) < _NEAR_PPM)
    return Editing(2 if states == 2 else 0, next(near, None))

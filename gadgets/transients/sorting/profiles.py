"""Sequence profiles: what the counters of a sequence mean, and where its echo lies."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Literal, get_args

from pydantic import Field

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.core.messages import Role
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import recognise
from gadgets.parsing.safe_yaml import load_yaml
from gadgets.parsing.text import read_text
from gadgets.parsing.validation import Origin, validated

DEFAULT_PROFILE = "default"
"""Taken when no shipped profile fits the sequence's name, and for converted files."""

_ROOT = Path(__file__).parents[3]
"""The folder that holds both packages: a checkout, or site-packages."""
_IN_WHEEL = _ROOT / "streamer/config/profiles"
"""A wheel carries `config` inside a package, since it has no top level of its own."""
PROFILE_DIR = _IN_WHEEL if _IN_WHEEL.is_dir() else _ROOT / "config/profiles"
"""Inside the `streamer` package in a wheel; beside it in a checkout."""

Counter = Literal[
    "average", "contrast", "set", "phase", "repetition", "segment", "slice", "line", "partition",
    "user0", "user1", "user2", "user3", "user4", "user5", "user6", "user7",
    "user_int0", "user_int1", "user_int2", "user_int3",
    "user_int4", "user_int5", "user_int6", "user_int7",
    "discard_pre", "discard_post",
]  # fmt: skip
LOOP_COUNTERS = get_args(Counter)[:14]
"""Those that count the loops of a sequence: `average` to `user4`."""


class Profile(Settings):
    """The layout of one family of sequences."""

    description: str = ""
    """One line for people."""
    sequences: tuple[str, ...] = ()
    """Patterns such as `eja_svs_*` for the sequence name, without its folder, in any case."""
    software: tuple[str, ...] = ()
    """Patterns of which the scanner's software version must match one; empty for any version."""
    parameters: Mapping[str, float] = {}
    """Values that the header's user parameters must have, such as `AutoRefScanMode: 8`."""
    transient: Counter = "average"
    """The counter that numbers the transients."""
    condition: Counter | None = "contrast"
    """The counter that holds the edit state (0 on, 1 off) or the echo step."""
    condition_cycle: int | None = Field(None, ge=2, le=256)
    """If given, the condition is that counter modulo this number."""
    condition_block: int = Field(1, ge=1, le=65_536)
    """The counter is first divided by this number, for states that come in blocks."""
    on_first: bool = True
    """False if the user of the sequence decides which state is on; the data then tell."""
    before_echo: tuple[Counter, ...] = ("discard_pre",)
    """Fields that may hold the number of samples before the echo; the first above 0 counts."""
    roles: Mapping[Role, Mapping[Counter, int]] = {}
    """Counter values that mark unflagged readouts, such as `water: {phase: 0}`."""
    water_kinds: Literal[1, 2] = 1
    """2 if each run of water references is half for the lineshape, then half for scaling."""
    partial_echo_times: bool = False
    """True if the header's echo times are parts of one, to be added up."""

    def role(self, counters: Mapping[str, int]) -> Role | None:
        """The role that these counters mark, if any."""
        for role, marks in self.roles.items():
            if all(counters.get(name, 0) == value for name, value in marks.items()):
                return role
        return None

    def condition_of(self, counters: Mapping[str, int]) -> int:
        """The edit state or echo step that these counters mean; 0 if the profile has none."""
        value = counters.get(self.condition, 0) // self.condition_block if self.condition else 0
        return value % self.condition_cycle if self.condition_cycle else value

    def echo_position(self, counters: Mapping[str, int]) -> int:
        """Samples before the echo top, from the first field that states any."""
        return next((counters[name] for name in self.before_echo if counters.get(name, 0) > 0), 0)

    def corrected(self, scan: ScanInfo) -> ScanInfo:
        """The header as this sequence means it."""
        if self.partial_echo_times and len(scan.echo_times_s) > 1:
            return replace(scan, echo_times_s=(sum(scan.echo_times_s),))
        return scan


def profile_names() -> tuple[str, ...]:
    """The profiles that we ship."""
    return tuple(sorted(path.stem for path in PROFILE_DIR.glob("*.yaml")))


def load_profile(path: Path) -> Profile:
    """The profile in a YAML file, or an error that names the file, the line and the key."""
    written = load_yaml(read_text(path), path.name)
    if not written.value:
        raise InputError(f"{path.name}: the profile is empty; `default` names the default one")
    return validated(Profile, "profile", written, Origin())


@cache
def _shipped() -> dict[str, Profile]:
    return {name: load_profile(PROFILE_DIR / f"{name}.yaml") for name in profile_names()}


def choose_profile(choice: str | Path, scan: ScanInfo) -> tuple[str, Profile]:
    """The name and content of the chosen profile; for `auto`, of the one that fits best.

    One that names parameters wins, then one that names the software version, then the longest
    pattern. The protocol name, which operators edit, is used only if there is no sequence name.
    """
    if isinstance(choice, Path):
        return choice.name, load_profile(choice)
    if choice == "auto" and scan.parameters.get("DefaultLayout"):
        choice = DEFAULT_PROFILE  # a converted file keeps its sequence's name but not its counters
    elif choice == "auto":
        sequence = PureWindowsPath(scan.sequence_name or scan.protocol_name).name.lower()
        stated = {key.lower(): value for key, value in scan.parameters.items()}
        fitting = [
            (len(profile.parameters), bool(profile.software), len(pattern), name)
            for name, profile in _shipped().items()
            for pattern in profile.sequences
            if fnmatchcase(sequence, pattern.lower())
            and any(fnmatchcase(scan.software.lower(), v.lower()) for v in profile.software or "*")
            and all(stated.get(key.lower()) == value for key, value in profile.parameters.items())
        ]
        # Siemens' stock header names no sequence, and all of theirs state the echo top alike.
        nameless = not scan.sequence_name and "siemens" in scan.vendor.lower()
        choice = max(fitting)[-1] if fitting else "siemens" if nameless else DEFAULT_PROFILE
    return choice, _shipped()[choice]


def impersonal(protocol_name: str) -> str:
    """A name in our own words that picks the profile and the sequence.

    Operators type subjects' names into a protocol's, in more forms than a filter could know.
    """
    name = f" {protocol_name.lower()}"
    patterns = (each.lower() for profile in _shipped().values() for each in profile.sequences)
    # The sequence's name may follow that of the voxel.
    fitting = (each for each in patterns if fnmatchcase(name, f"*[!a-z0-9]{each}"))
    stem, sequence = max(fitting, key=len, default="").strip("*").replace("*", "_"), recognise(name)
    if scheme := re.search("(?<![a-z])(hermes|hercules)(?![a-z])", name):
        return f"{stem} {scheme[0]}".strip()
    if sequence == "mega_press" and "laser" in name:
        return f"{stem} mslaser".strip()
    return stem if recognise(stem) == sequence else f"{stem} {sequence or ''}".strip()

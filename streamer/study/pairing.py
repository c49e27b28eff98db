"""Which water reference belongs to which scan, by file names. Ambiguity is reported, not guessed.

Paths are relative to the study's folder. The headers are compared later, when the pair is read.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import PurePath

from streamer.sources.bids import entities, is_bids
from streamer.sources.formats import stem

WATER_WORDS = ["mrsref", "wref", "ref", "reference", "nws", "nows", "unsup", "unsuppressed"]
WATER_WORDS += ["water", "h2o", "w", "wquant", "wecc", "ecc"]
"""Best first: a reference with the scan's own timing serves for lineshape and scale alike."""
SCAN_WORDS = ("metab", "metabolite", "metabolites", "met", "act", "ws", "sup", "suppressed")
"""Words that mark the suppressed scan, and so say nothing of subject or voxel."""
_NEUTRAL = re.compile(r"svs|raw|(mid|fid)\d+")
"""Words that say nothing of subject or voxel; Siemens numbers every measurement anew."""


@dataclass(frozen=True)
class Pairing:
    water: PurePath | None = None
    problem: str = ""
    """Why there is no water although there are candidates."""
    passed_over: bool = False
    """A reference that is named as the one for scaling lies beside it, and was not taken."""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"no[-_ ]ws", "nows", name.lower()))


def water_rank(path: PurePath) -> int | None:
    """The place in `WATER_WORDS` of the word that marks a water reference; None for a scan."""
    words = _words(stem(path))
    if is_bids(path):
        return 0 if words[-1] == "mrsref" else None
    if set(words) & set(SCAN_WORDS):
        return None
    # A lone w marks water only at the end; elsewhere it may be an initial.
    marks = [word for word in words[:-1] if word != "w"] + words[-1:]
    for candidates in (marks, _words(path.parent.name)[-1:]):
        if ranks := [WATER_WORDS.index(word) for word in candidates if word in WATER_WORDS]:
            return max(ranks)
    return None


@cache
def _identity(path: PurePath) -> tuple[tuple[str, ...], ...]:
    """The words of a path that tell subject and voxel: one tuple a folder, and one for the file."""
    roles = (*WATER_WORDS, *SCAN_WORDS)
    own = (
        tuple(word for word in _words(name) if word not in roles and not _NEUTRAL.fullmatch(word))
        for name in (path.parent.name, stem(path))
    )
    return (path.parent.parent.parts, *own)


def _misfit(scan: PurePath, water: PurePath) -> tuple[int, ...] | None:
    """How badly two names fit, for ranking; None if they cannot belong together."""
    if is_bids(scan) or is_bids(water):
        ours, theirs = entities(scan), entities(water)
        keys = {"sub", "ses"} | (ours.keys() & theirs.keys())
        if scan.parent != water.parent or any(ours.get(key) != theirs.get(key) for key in keys):
            return None
        return (len(ours.items() ^ theirs.items()),)
    (*place, name), (*water_place, water_name) = _identity(scan), _identity(water)
    # One name may stop short of the other, as `wref` beside `pcc_metab`, but not differ from it.
    shared = min(len(name), len(water_name))
    if place != water_place or name[:shared] != water_name[:shared]:
        return None
    return name != water_name, scan.parent != water.parent, _ending(scan) != _ending(water)


def _ending(path: PurePath) -> str:
    return path.name.removeprefix(stem(path)).lower()


def _competes(scan: PurePath, other: PurePath) -> bool:
    """BIDS names subject and voxel outright, so there the runs of one voxel share a reference."""
    return (
        entities(scan).get("voi") != entities(other).get("voi") if is_bids(scan) else scan != other
    )


def pair(scans: Sequence[PurePath], waters: Sequence[PurePath]) -> dict[PurePath, Pairing]:
    """For each scan, the one water reference that fits it best and fits no other scan as well."""
    nearby: dict[PurePath, list[PurePath]] = {}
    for water in waters:
        nearby.setdefault(water.parent.parent, []).append(water)
    fits: dict[PurePath, dict[PurePath, tuple[int, ...]]] = {scan: {} for scan in scans}
    suitors: dict[PurePath, list[PurePath]] = {water: [] for water in waters}
    for scan in scans:
        for water in nearby.get(scan.parent.parent, ()):
            if (misfit := _misfit(scan, water)) is not None:
                fits[scan][water] = misfit
                suitors[water].append(scan)

    def choose(scan: PurePath) -> Pairing:
        rivals = {
            water: [fits[other][water] for other in suitors[water] if _competes(scan, other)]
            for water in fits[scan]
        }
        ranks = {
            water: (misfit, water_rank(water))
            for water, misfit in fits[scan].items()
            if all(misfit <= rival for rival in rivals[water])
        }
        best = [water for water, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            return Pairing(problem=f"{len(best)} files could be its water reference")
        if best and fits[scan][best[0]] in rivals[best[0]]:
            return Pairing(problem="the water reference beside it could belong to another scan")
        others = (water_rank(water) for water in ranks if water not in best)
        return Pairing(best[0] if best else None, "", WATER_WORDS.index("wquant") in others)

    return {scan: choose(scan) for scan in scans}

"""Which water reference belongs to which scan. Ambiguity is reported, not guessed.

Names propose a pair, and the headers confirm it or find another. Paths are relative to the study.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePath

from gadgets.core.sequence_names import other_localisation
from streamer.sources.bids import entities, is_bids
from streamer.sources.formats import stem
from streamer.sources.series import same_voxel
from streamer.study.contents import Found

WATER_WORDS = ["mrsref", "wref", "ref", "reference", "nws", "nows", "unsup", "unsuppressed"]
WATER_WORDS += ["water", "h2o", "w", "wquant", "wecc", "ecc"]
"""Best first: a reference with the scan's own timing serves for lineshape and scale alike."""
SCAN_WORDS = ("metab", "metabolite", "metabolites", "met", "act", "ws", "sup", "suppressed")
"""Words that mark the suppressed scan, and so say nothing of subject or voxel."""
_NEUTRAL = re.compile(r"svs|raw|(mid|fid)\d+")
"""Words that say nothing of subject or voxel; Siemens numbers every measurement anew."""
_SUBJECT = re.compile(r"(?<![a-z0-9])(?:s|p|sub|subj|subject|pat|patient)[-_ ]?0*(\d+)")
_SAME_EXAM_PPM = 5.0
"""Scans of one exam may be tuned to water or to NAA, 2.7 ppm away."""


@dataclass(frozen=True)
class Pairing:
    water: PurePath | None = None
    problem: str = ""
    """Why there is no water although there are candidates."""
    passed_over: bool = False
    """A reference that is named as the one for scaling lies beside it, and was not taken."""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"no[-_ ]ws", "nows", name.lower()))


def named_as_scan(path: PurePath) -> bool:
    """Whether the name says outright that the water is suppressed."""
    return bool(set(_words(stem(path))) & set(SCAN_WORDS))


def _preference(water: PurePath) -> int:
    return len(WATER_WORDS) if (rank := water_rank(water)) is None else rank


def water_rank(path: PurePath) -> int | None:
    """The place in `WATER_WORDS` of the word that marks a water reference; None for a scan."""
    words = _words(stem(path))
    if is_bids(path):
        return 0 if words[-1] == "mrsref" else None
    if named_as_scan(path):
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
            water: (misfit, _preference(water))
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


def pair_by_headers(
    scans: Mapping[Path, Found], waters: Mapping[Path, Found], by_name: Mapping[PurePath, Pairing]
) -> dict[PurePath, Pairing]:
    """Where names give no pair, or one that the headers refute, the water of the same voxel.

    Of several, it is the nearest in the folder tree, then that with the scan's TE, then the
    nearest in the exam. Scans share a reference only if their headers name one exam.
    """
    standing = {
        scan: water
        for scan in scans
        if (water := by_name[scan].water) and not _refuted(scans[scan], waters[Path(water)])
    }
    fits = {
        scan: [water for water in waters if _of_one_voxel(scan, water, scans, waters)]
        for scan in scans
    }

    def rank(scan: Path, water: Path) -> tuple[float, ...]:
        ours, theirs = scans[scan], waters[water]
        assert ours.scan and theirs.scan
        numbers = ours.place.series_number or 0, theirs.place.series_number or 0
        other_te = ours.scan.echo_times_s != theirs.scan.echo_times_s
        return -_shared(scan, water), other_te, abs(numbers[0] - numbers[1]), _preference(water)

    def choose(scan: Path) -> Pairing:
        free = [
            water
            for water in fits[scan]
            if (scans[scan].place.exam or water not in standing.values())
            and all(_shared(o, water) <= _shared(scan, water) for o in scans if water in fits[o])
        ]
        if scan in standing or not free:
            return by_name[scan]
        first = min(rank(scan, water) for water in free)
        best = [water for water in free if rank(scan, water) == first]
        if len(best) > 1:
            return Pairing(problem=f"{len(best)} files could be its water reference")
        return Pairing(best[0])

    return {scan: choose(scan) for scan in scans}


def _shared(one: PurePath, other: PurePath) -> int:
    """How many folders two paths have in common."""
    return len(set(one.parents) & set(other.parents))


def _refuted(scan: Found, water: Found) -> bool:
    if not (scan.scan and water.scan):
        return False
    apart_ppm = abs(scan.scan.spectrometer_mhz / water.scan.spectrometer_mhz - 1) * 1e6
    exams = {scan.place.exam, water.place.exam} - {""}
    return (
        apart_ppm > _SAME_EXAM_PPM
        or len(exams) > 1
        or not same_voxel(scan.scan, water.scan)
        or other_localisation(scan.scan, water.scan) is not None
    )


def _of_one_voxel(
    scan: Path, water: Path, scans: Mapping[Path, Found], waters: Mapping[Path, Found]
) -> bool:
    """Something must speak for it: the voxel's place, the exam's id, or a folder of their own."""
    if is_bids(scan) or is_bids(water) or _shared(scan, water) < len(scan.parents) - 1:
        return False
    ours, theirs = scans[scan], waters[water]
    subjects = [_SUBJECT.findall(path.as_posix().lower()) for path in (scan, water)]
    if not (ours.scan and theirs.scan) or _refuted(ours, theirs):
        return False
    if all(subjects) and subjects[0] != subjects[1]:
        return False
    voxels = ours.scan.voxel, theirs.scan.voxel
    placed = all(each and each.placed and any(each.position_mm) for each in voxels)
    if placed or ours.place.exam == theirs.place.exam != "":
        return True
    beside = {path for path in (*scans, *waters) if path.parent == scan.parent}
    return beside == {scan, water} and water_rank(water) is None

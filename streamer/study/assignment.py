"""What each scan of a study has for itself: its chain, its anatomy and its macromolecule scan.

The table goes before the command line, and that before what a BIDS tree holds.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from streamer.clients.request import Site
from streamer.processing.chain import load_chain
from streamer.session.choice import Recipe, checked_chain
from streamer.sources.bids import entities
from streamer.study.bids_files import anatomy_of, is_nulled, nulled_for, sitting
from streamer.study.discovery import Entry
from streamer.study.table import (
    B0_MAP,
    CHAIN,
    FRACTIONS,
    IMAGES,
    MACROMOLECULES,
    WATER,
    Line,
    read_table,
)

_ANATOMY = (*IMAGES, FRACTIONS)
_NO_ANATOMY = Notice(
    "This scan has no T1 image, tissue maps or fractions, although others of the study have. "
    "Its mM assume the default tissue, and do not compare with theirs."
)


@dataclass(frozen=True)
class Assignment:
    """One scan, and all that it is to be processed with."""

    entry: Entry
    recipe: Recipe
    own: Mapping[str, Any] = field(default_factory=dict)
    """What the table gives it."""
    anatomy: Mapping[str, Path] = field(default_factory=dict)
    """Images from the BIDS tree. Nobody asked for them, so they are tried before they are used."""
    nulled: Sequence[Path] = ()
    """Likewise, the scans that may hold its macromolecules."""
    notices: tuple[Notice, ...] = ()


def assign(
    entries: Sequence[Entry], study: Path, recipe: Recipe, table: Path | None = None
) -> tuple[list[Assignment], list[str]]:
    """The scans to process, and remarks for the terminal. A fault in the table raises at once."""
    lines, remarks = read_table(table, entries, study.resolve()) if table else ([], [])
    common = _settings_of(recipe)
    serving = {
        path.resolve()
        for values in (common, *(line.values for line in lines))
        for key in (MACROMOLECULES, WATER)
        if isinstance(path := values.get(key), Path)
    }
    nulled = [entry.path for entry in entries if is_nulled(entry.path)]
    assigned = [
        _assignment(entry, [line for line in lines if entry.label in line.labels], recipe, nulled)
        for entry in entries
    ]
    serving |= {path.resolve() for each in assigned for path in each.nulled}
    references = [each for each in assigned if each.entry.path.resolve() in serving]
    remarks += [f"{each.entry.label}: taken for a reference of other scans" for each in references]
    assigned = [each for each in assigned if each not in references]
    if not assigned:
        raise InputError(f"{study}: every scan is named as a reference of another")
    doubts = _shared_images(assigned, lines)
    any_has_anatomy = any(each.anatomy or each.own.keys() & _ANATOMY for each in assigned)
    for at, each in enumerate(assigned):
        notices = doubts[each.entry.label] + _shared_fractions(each, assigned, lines)
        if any_has_anatomy and not (each.anatomy or _settings_of(each.recipe).keys() & _ANATOMY):
            notices.append(_NO_ANATOMY)
        assigned[at] = replace(each, notices=(*each.notices, *dict.fromkeys(notices)))
    return assigned, remarks


def _settings_of(recipe: Recipe) -> dict[str, Any]:
    """Every setting of a recipe's chain that has a value, by `gadget.key`."""
    steps = checked_chain(Site(), recipe).steps
    pairs = ((f"{step.name}.{key}", value) for step in steps for key, value in step.settings)
    return {key: value for key, value in pairs if value is not None}


def _assignment(entry: Entry, lines: list[Line], recipe: Recipe, nulled: list[Path]) -> Assignment:
    own = _merged(entry, lines)
    settings = {key: value for key, value in own.items() if key not in (CHAIN, WATER)}
    try:
        if CHAIN in own:
            recipe = replace(recipe, chain=load_chain(own[CHAIN]))
        checked_chain(Site(), Recipe(recipe.chain, settings))
    except InputError as error:
        places = " or ".join(line.place for line in lines)
        raise InputError(f"{places}: {str(error).removeprefix('--set ')}") from None
    recipe = replace(recipe, for_many=True)
    common = _settings_of(recipe)
    if own.keys() & _ANATOMY:  # Its own anatomy replaces the common one whole.
        settings = dict.fromkeys(common.keys() & _ANATOMY) | settings
    if WATER in own:
        more = entry.more_water if own[WATER] == entry.water else ()
        entry = replace(entry, water=own[WATER], more_water=more, problem="", passed_over=False)
    given = common.keys() | own.keys()
    anatomy, note = ({}, "") if given & set(_ANATOMY) else anatomy_of(entry.path)
    takes_nulled = sitting(entry.path) and MACROMOLECULES not in given and entry.path not in nulled
    return Assignment(
        entry,
        replace(recipe, settings={**recipe.settings, **settings}),
        own,
        anatomy,
        nulled_for(entry.path, nulled) if takes_nulled else (),
        (Notice(note, Severity.NOTE),) if note else (),
    )


def _merged(entry: Entry, lines: list[Line]) -> dict[str, Any]:
    """A row for fewer scans goes before one for more; any other two rows must agree."""
    values: dict[str, Any] = {}
    origins: dict[str, Line] = {}
    for line in sorted(lines, key=lambda line: -len(line.labels)):
        if line.values.keys() & IMAGES and line.labels < origins.get(FRACTIONS, line).labels:
            values.pop(FRACTIONS, None)
        for key, value in line.values.items():
            if key in values and values[key] != value and not line.labels < origins[key].labels:
                raise InputError(
                    f"{origins[key].place} and {line.place} differ in {key} for {entry.label}"
                )
            values[key], origins[key] = value, line
    return values


def _shared_images(
    assigned: Sequence[Assignment], lines: Sequence[Line]
) -> dict[str, list[Notice]]:
    """Refuse an image that two subjects share, and warn where one may be shared so; by label."""
    named = {label: (line.subject,) for line in lines if line.subject for label in line.labels}
    users: dict[Path, dict[str, tuple[str, ...] | None]] = defaultdict(dict)
    for each in assigned:
        settings, label = _settings_of(each.recipe), each.entry.label
        for key in settings.keys() & {*IMAGES, B0_MAP}:
            users[settings[key]][label] = sitting(each.entry.path) or named.get(label)
    doubts = defaultdict(list)
    for image, sittings in users.items():
        subjects = sorted({each[0] for each in sittings.values() if each})
        if len(subjects) > 1:
            raise InputError(
                f"{image.name} is given to both {subjects[0]} and {subjects[1]}, but an image "
                "fits one subject; give each its own with --table"
            )
        if len(sittings) > 1 and (None in sittings.values() or len(set(sittings.values())) > 1):
            text = (
                f"One image serves {len(sittings)} scans of the study, which is right only for "
                "one subject in one session. Give each subject its own with --table."
            )
            for label in sittings:
                doubts[label].append(Notice(text))
    return doubts


def _shared_fractions(
    scan: Assignment, assigned: Sequence[Assignment], lines: Sequence[Line]
) -> list[Notice]:
    """A warning if the row that gave a scan its fractions gave them to another voxel too."""
    rows = [line for line in lines if FRACTIONS in line.values and scan.entry.label in line.labels]
    if FRACTIONS not in scan.own:
        return []
    labels = min((line.labels for line in rows), key=len)
    voxels = {
        (sitting(each.entry.path), entities(each.entry.path).get("voi"))
        for each in assigned
        if each.entry.label in labels and each.own.get(FRACTIONS) == scan.own[FRACTIONS]
    }
    text = "The table gives the same tissue fractions to several voxels or sessions."
    return [Notice(text)] if len(voxels) > 1 else []

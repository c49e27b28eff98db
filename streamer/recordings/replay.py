"""Play a recording through a session of our own, or to a server."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Role
from gadgets.parsing.text import read_text
from streamer.clients.request import Site, about_water_file
from streamer.dicom.outbox import FILES, FOLDER, discard, is_ours
from streamer.outputs.files import result_names
from streamer.outputs.report import write_report
from streamer.processing.result import Result
from streamer.session.choice import Recipe, checked_chain
from streamer.session.naming import scan_name
from streamer.session.session import Session
from streamer.session.sidecars import CHAIN_SUFFIX, kept_paired
from streamer.sources.formats import Format
from streamer.sources.recording import Recording
from streamer.sources.water import Water
from streamer.wire.messages import Acquisition, ConfigName, ConfigText, Text, WireMessage
from streamer.wire.readouts import role_of


def spare_inputs(
    folders: Iterable[Path], inputs: Iterable[Path | None], recipe: Recipe, dicom: bool = False
) -> None:
    """Refuse to write results over an input, or over a file that a setting names, by any path."""
    values = [value for step in checked_chain(Site(), recipe).steps for _, value in step.settings]
    values += [each for value in values if isinstance(value, tuple) for each in value]
    read = {_identity(path): path for path in (*inputs, *values) if isinstance(path, Path)}
    for folder in folders:
        written = [folder / name for name in result_names()]
        if dicom or is_ours(folder / FOLDER):
            written += [folder / FOLDER, *(folder / FOLDER / name for name in FILES)]
        for path in (*written, *(folder.glob("lcmodel/*") if recipe.lcmodel else ())):
            if (identity := _identity(path)) and identity in read:
                raise InputError(
                    f"{read[identity]}: the results would replace this input; "
                    "choose another output folder"
                )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_dev, path.stat().st_ino
    except OSError:
        return None


def replay(
    recording: Recording,
    folder: Path | None,
    recipe: Recipe,
    water: Water,
    notices: Iterable[Notice] = (),
    within: tuple[str, ...] = (),
) -> Result:
    """Process a recording as the server would, and write every result file into `folder`.

    `notices` are what the caller has to say of the scan, and `within` its folders in a study.
    """
    recipe = replace(recipe, water_settings=dict(water.settings))
    name = scan_name(recording, within)
    session = Session(folder, recipe=recipe, recording=recording.stream, name=name)
    for notice in (*recording.notices, *notices):
        session.delivery.tell(notice)
    about = _about(water, recording, bool(water.acquisitions))
    opening: list[WireMessage] = [*about, *water.acquisitions]
    result = session.run(_with_water(recording.messages, water, opening))
    if folder:
        discard(folder)
        write_report(result, folder)
    if folder and recipe.lcmodel and result.spectrum:
        from streamer.outputs.lcmodel import export_lcmodel

        export_lcmodel(result, folder / "lcmodel")
    return result


def client_messages(
    recording: Recording, chain: str | None, settings: Mapping[str, str], water: Water
) -> Iterator[WireMessage]:
    """What a scanner would send: a config, the header, JSON parameters, and then the data."""
    kept = recording.path.with_suffix(CHAIN_SUFFIX)
    config = _config(chain or (str(kept) if recording.stream and kept.exists() else None))
    # Without a dot, a parameter is ignored by a chain that lacks the gadget.
    parameters = {key.replace(".", "_"): value for key, value in water.settings} | dict(settings)
    paired = kept_paired(recording.path) if recording.stream else {}
    references = (*paired.get(Role.NOISE, ()), *(water.acquisitions or paired.get(Role.WATER, ())))
    readouts = [each for each in references if isinstance(each, Acquisition)]
    opening: list[WireMessage] = [*readouts]
    told = replace(water, notices=(*recording.notices, *water.notices))
    opening[:0] = _about(told, recording, any(role_of(each) is Role.WATER for each in readouts))
    if parameters:
        opening.insert(0, Text(json.dumps({"parameters": parameters})))
    return _with_water(_configured(recording.messages, config), water, opening)


def _about(water: Water, recording: Recording, separate: bool) -> list[Text]:
    """Other formats often have no position, and their pairs are the user's own affair."""
    voxel = recording.scan.voxel if recording.scan else None
    from_scanner = recording.format in (Format.STREAM, Format.HDF5)
    unplaced = separate and from_scanner and not (voxel and voxel.placed)
    return [about_water_file(water.notices, unplaced)] if water.notices or unplaced else []


def _config(chain: str | None) -> ConfigName | ConfigText | None:
    """A file goes as text. A name is the server's to look up: it may have chains that we lack."""
    if chain is None:
        return None
    path = Path(chain)
    return ConfigText(read_text(path)) if path.is_file() or path.parent.parts else ConfigName(chain)


def _configured(
    messages: Iterable[WireMessage], config: ConfigName | ConfigText | None
) -> Iterator[WireMessage]:
    """`messages` led by `config`, else by their own, else by the name of the server's default."""
    if config:
        yield config
        yield from (m for m in messages if not isinstance(m, ConfigName | ConfigText | Text))
        return
    for count, message in enumerate(messages):
        if count == 0 and not isinstance(message, ConfigName | ConfigText):
            yield ConfigName("default")
        yield message


def _with_water(
    messages: Iterable[WireMessage], water: Water, opening: Sequence[WireMessage]
) -> Iterator[WireMessage]:
    """`messages` with `opening` ahead of their first acquisition.

    The scan's own flagged water is left out if a file gives one, whose timing may be another.
    """
    for message in messages:
        if isinstance(message, Acquisition):
            if water.acquisitions and role_of(message) is Role.WATER:
                continue
            yield from opening
            opening = ()
        yield message

"""Play a recording through a session of our own, or to a server."""

import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Role
from gadgets.core.registry import gadget_names
from gadgets.parsing.text import read_text
from streamer.clients.request import Site
from streamer.outputs.report import write_report
from streamer.processing.chain import DEFAULT_CHAIN, Chain, gadget_of, load_chain
from streamer.processing.result import Result
from streamer.session.session import Session
from streamer.session.sidecars import CHAIN_SUFFIX, kept_chain, kept_paired
from streamer.sources.formats import Format
from streamer.sources.recording import Recording
from streamer.sources.water import Water
from streamer.wire.messages import Acquisition, ConfigName, ConfigText, Text, WireMessage
from streamer.wire.readouts import role_of

NO_WATER = Water()


@dataclass(frozen=True)
class Recipe:
    """How recordings are to be processed."""

    chain: Chain | None = None
    """None leaves the choice to each recording."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    lcmodel: bool = False

    def checked(self) -> Chain:
        """The chain as it will run unless a recording names another; a wrong setting raises."""
        chain = self.chain or load_chain(DEFAULT_CHAIN)
        absent = set() if self.chain else set(gadget_names()) - {s.name for s in chain.steps}
        return chain.with_settings(
            {path: value for path, value in self.settings.items() if gadget_of(path) not in absent}
        )


def prepare_folder(folder: Path) -> None:
    """Find out before the work, not after it, that its results cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write results there ({error.strerror})") from None


def replay(
    recording: Recording, folder: Path | None, recipe: Recipe, water: Water = NO_WATER
) -> Result:
    """Process a recording as the server would, and write every result file into `folder`."""
    stream = recording.path if recording.format is Format.STREAM else None
    site = Site(settings=dict(water.settings))
    chain = recipe.chain or (kept_chain(stream) if stream else None)
    session = Session(
        folder,
        chain=chain and site.adjusted(chain),
        settings=recipe.settings,
        recording=stream,
        site=site,
    )
    for notice in water.notices:
        session.tell(notice)
    result = session.run(_opened(_replacing(recording.messages, water), water.acquisitions))
    if folder:
        write_report(result, folder)
    if folder and recipe.lcmodel and result.spectrum:
        from streamer.outputs.lcmodel import export_lcmodel

        export_lcmodel(result, folder / "lcmodel")
    return result


def client_messages(
    recording: Recording, chain: str | None, settings: Mapping[str, str], water: Water = NO_WATER
) -> Iterator[WireMessage]:
    """What a scanner would send: a config, the header, JSON parameters, and then the data."""
    is_stream = recording.format is Format.STREAM
    kept = recording.path.with_suffix(CHAIN_SUFFIX)
    config = _config(chain or (str(kept) if is_stream and kept.exists() else None))
    # Without a dot, a parameter is ignored by a chain that lacks the gadget.
    parameters = {key.replace(".", "_"): value for key, value in water.settings} | dict(settings)
    paired = kept_paired(recording.path) if is_stream else {}
    references = (*paired.get(Role.NOISE, ()), *(water.acquisitions or paired.get(Role.WATER, ())))
    opening: list[WireMessage] = [each for each in references if isinstance(each, Acquisition)]
    if parameters:
        opening.insert(0, Text(json.dumps({"parameters": parameters})))
    return _opened(_configured(_replacing(recording.messages, water), config), opening)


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


def _replacing(messages: Iterable[WireMessage], water: Water) -> Iterator[WireMessage]:
    """Without the scan's own flagged water if a file gives one, whose timing may be another."""
    for each in messages:
        if not (
            water.acquisitions and isinstance(each, Acquisition) and role_of(each) is Role.WATER
        ):
            yield each


def _opened(
    messages: Iterable[WireMessage], opening: Sequence[WireMessage]
) -> Iterator[WireMessage]:
    """`messages` with `opening` ahead of their first acquisition."""
    for message in messages:
        if isinstance(message, Acquisition):
            yield from opening
            opening = ()
        yield message

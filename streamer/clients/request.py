"""Which chain a client asks for: by name, as YAML or XML text, and through JSON parameters."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from gadgets.parsing.safe_yaml import MAX_CHARACTERS
from gadgets.parsing.validation import Origin
from streamer.clients.gadgetron_xml import SOURCE, parse_config, plain_name
from streamer.processing.chain import DEFAULT_CHAIN, Chain, build_steps, chain_stem, parse_chain
from streamer.wire.limits import check_limit
from streamer.wire.messages import ConfigName, ConfigText, Text

OPENRECON = "openrecon"
"""OpenRecon always sends this name; the real one follows in the JSON parameters."""
SEND_SPECTRUM = "sendspectrum"
"""The parameter by which a client that takes no complex image asks for the picture alone."""
SEND_COLOUR = "sendcolour"
"""The parameter by which a client asks for the picture in colour."""
ADJUSTMENTS = "default_measurement_dependencies"
"""The configuration that Gadgetron's Siemens client asks for during adjustments."""
DEPENDENCY_LIST = "gtquery"
"""The configuration by which it asks which noise scans are stored."""
MAX_PARAMETERS = 200
"""Far more than a console's card holds; bounds the work of checking them."""
_WATER_FILE = "mrs-streamer water file:"
"""Leads the text in which `replay` passes on what it found of a separate water reference."""
_MAX_WATER_NOTICES = 8
"""`replay` sends three at most; the rest would only crowd the console."""


@dataclass(frozen=True)
class Site:
    """What the server's owner has set up."""

    default_chain: str | Path = DEFAULT_CHAIN
    settings: Mapping[str, Any] = field(default_factory=dict)
    """`gadget.key` values for every chain that has that gadget."""
    config_dir: Path | None = None
    """More chains, and the only files that a client's settings may name."""


def parameter_ids(chain: Chain) -> dict[str, str]:
    """Each setting by its OpenRecon id, which has letters and digits only.

    `lineshapemethod` stands for `lineshape.method`.
    """
    paths = (
        f"{step.name}.{key}" for step in chain.steps for key in type(step.settings).model_fields
    )
    return {plain_name(path): path for path in paths}


def about_water_file(notices: Iterable[Notice], unplaced: bool) -> Text:
    """Tell a session what is known of the water that follows. Other servers log it as any text.

    `unplaced` asks for it to be checked by the data, since no header gives the voxel's place.
    """
    lines = (f"{each.severity.name} {each.text}" for each in notices)
    return Text("\n".join([_WATER_FILE + " unplaced" * unplaced, *lines]))


def holds_parameters(text: str) -> bool:
    """Whether a client's text is JSON parameters, and not a log line."""
    return bool(re.search(r'"parameters"\s*:', text))


def _wish(name: str, value: object) -> bool:
    wish = str(value).strip().lower()
    if wish not in ("true", "false", "1", "0"):
        raise InputError(f"parameter {name} is true or false, not {wish[:40]!r}")
    return wish in ("true", "1")


class Request:
    """Collects a client's wishes. The chain is settled only by the message after the header."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.name = "default"
        self.from_parent = False
        self.wants_spectrum = True
        self.wants_colour = False
        self.noise_query: str | None = None
        self._origin = Origin(site.config_dir, from_client=True)
        self.written: Chain | None = None
        self.parameters: dict[str, Any] = {}
        self.water_notices: list[Notice] = []
        self.check_water = False

    @property
    def is_adjustment(self) -> bool:
        """The scan that follows is a scanner's adjustment, of which only the noise matters."""
        return self.name.startswith(ADJUSTMENTS)

    @property
    def wants_chain(self) -> bool:
        """False for an adjustment and for a question about stored scans."""
        return not self.is_adjustment and self.name != DEPENDENCY_LIST and self.noise_query is None

    def take(self, message: ConfigName | ConfigText | Text) -> None:
        """Note a configuration or JSON parameters. Other text is a log line, and is ignored."""
        match message:
            case ConfigName(name):
                self._take_name(name)
            case ConfigText(text):
                self._take_config(text)
            case Text(text) if holds_parameters(text):
                self._take_json(text.removeprefix("\ufeff"))
            case Text(text) if text.startswith(_WATER_FILE):
                self._take_water_file(text.splitlines())

    def _take_water_file(self, lines: list[str]) -> None:
        self.check_water = lines[0].endswith("unplaced")
        parts = (line.partition(" ") for line in lines[1:_MAX_WATER_NOTICES])
        self.water_notices = [
            Notice(text[:400], Severity.NOTE if level == "NOTE" else Severity.WARN)
            for level, _, text in parts
        ]

    def _take_name(self, name: str) -> None:
        self.name, self.written = chain_stem(name) or "default", None

    def _take_config(self, text: str) -> None:
        """Configuration text in any of its forms."""
        if text.lstrip().startswith("<"):
            config = parse_config(text)
            self.from_parent, self.noise_query = config.from_parent, config.noise_query
            if config.gadgets:
                self.written = Chain("custom", build_steps(config.gadgets, SOURCE, self._origin))
            self._take_parameters(config.properties)
        elif re.fullmatch(r"[\w.-]+", text.strip()):
            self._take_name(text)
        elif holds_parameters(text):
            self._take_json(text)
        else:
            self.written = parse_chain(text, "the configuration text", self._origin)

    def _take_json(self, text: str) -> None:
        check_limit(len(text), MAX_CHARACTERS, "characters of JSON parameters")
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the parameters are not valid JSON: {error}") from None
        parameters = document.get("parameters") if isinstance(document, dict) else None
        if not isinstance(parameters, dict):
            raise InputError("the JSON `parameters` must be an object")
        self._take_parameters(parameters)

    def _take_parameters(self, parameters: Mapping[str, Any]) -> None:
        given = {key.lower(): value for key, value in parameters.items() if value not in ("", None)}
        for key in ("chain", "config", "customconfig"):  # The last one given wins.
            if key in given:
                self._take_name(str(given.pop(key)))
        self.wants_spectrum = _wish(SEND_SPECTRUM, given.pop(SEND_SPECTRUM, self.wants_spectrum))
        self.wants_colour = _wish(SEND_COLOUR, given.pop(SEND_COLOUR, self.wants_colour))
        self.parameters |= given
        check_limit(len(self.parameters), MAX_PARAMETERS, "parameters")

    def applied_to(self, chain: Chain) -> tuple[Chain, list[Notice]]:
        """`chain` with the client's parameters, and a note on those that it has no setting for."""
        ids = parameter_ids(chain)
        # A scanner's card may hold fields for other programs, but a dotted key is meant for us.
        paths = {key: key if "." in key else ids.get(plain_name(key)) for key in self.parameters}
        settings = {path: self.parameters[key] for key, path in paths.items() if path}
        chain = chain.with_settings(settings, "parameter", self._origin)
        ignored = ", ".join(key[:40] for key, path in paths.items() if not path)
        note = f"The chain has no setting for these parameters, so they were ignored: {ignored}."
        return chain, [Notice(note, Severity.NOTE)] if ignored else []

"""Which chain processes a scan, and with which settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gadgets.core.editing import stated_editing
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from gadgets.core.registry import gadget_type
from gadgets.core.scan import ScanInfo
from streamer.clients.request import OPENRECON, Request, Site
from streamer.processing.chain import DEFAULT_CHAIN, Chain, Step, gadget_of, load_chain, named_chain
from streamer.session.sidecars import kept_chain

_CHAIN_OF_SCHEME = {
    "gaba": "mega-gaba",
    "gsh": "mega-gsh",
    "hermes": "hermes",
    "hercules": "hercules",
}


@dataclass(frozen=True)
class Recipe:
    """What the user of a replay decides, over and above what the recording asks for."""

    chain: Chain | None = None
    """None leaves the choice to each recording."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    lcmodel: bool = False
    water_settings: Mapping[str, Any] = field(default_factory=dict)
    """The timing of a separate water file, for a chain that has a use for it."""
    for_many: bool = False
    """The scans of a study differ in their chains, so each takes the settings that it can."""

    def replaying(self, stream: Path | None) -> "Recipe":
        """With the chain that ran when `stream` was recorded, unless the user has named one."""
        return replace(self, chain=self.chain or (kept_chain(stream) if stream else None))


def choose_chain(
    request: Request, scan: ScanInfo | None, recipe: Recipe
) -> tuple[Chain, list[Notice]]:
    """The chain for a scan, and a note on any of the client's parameters that it ignores.

    The recipe's chain goes before the client's, and that before the site's default. Settings apply
    in this order: the site's, the water file's, the client's, the recipe's. Under the recipe's
    chain, the client's count only if they are sound and were meant for that very chain.
    `scan` is the header, or None if a request is checked without one. Where nobody names a
    chain, the editing that it states picks one.
    """
    site, notices = request.site, list[Notice]()
    chain = recipe.chain and _with_applicable(recipe.chain, recipe.water_settings)
    try:
        if request.written:
            asked = request.written
        elif request.name in ("default", OPENRECON):
            asked = load_chain(site.default_chain, site.config_dir)
            if scan and site.default_chain == DEFAULT_CHAIN and chain is None:
                binding = {**request.parameters, **({} if recipe.for_many else recipe.settings)}
                asked = _for_editing(scan, site, binding) or asked
        else:
            asked = named_chain(request.name, site.config_dir)
        asked = _with_applicable(asked, {**site.settings, **recipe.water_settings})
        if chain is None or (request.parameters and chain == asked):
            chain, notices = request.applied_to(asked)
    except InputError:
        if chain is None:
            raise
    apply = _with_applicable if recipe.for_many else Chain.with_settings
    return apply(chain, recipe.settings), notices


def checked_chain(site: Site, recipe: Recipe) -> Chain:
    """The chain of a scan that asks for none. A wrong setting raises now, and not in mid-scan.

    Unless the recipe fixes the chain, a setting may be for a gadget that only other chains have.
    """
    chain, _ = choose_chain(Request(site), None, replace(recipe, settings={}))
    settings = {**site.settings, **recipe.settings}
    absent = {gadget_of(path) for path in settings} - {step.name for step in chain.steps}
    spare = [
        Step(name, found, found.settings_type.model_construct())
        for name in sorted(absent)
        if (recipe.chain is None or recipe.for_many) and (found := gadget_type(name))
    ]
    replace(chain, steps=(*chain.steps, *spare)).with_settings(settings)
    return _with_applicable(chain, recipe.settings)


def _with_applicable(chain: Chain, settings: Mapping[str, Any]) -> Chain:
    names = {step.name for step in chain.steps}
    return chain.with_settings({key: settings[key] for key in settings if gadget_of(key) in names})


def _for_editing(scan: ScanInfo, site: Site, settings: Mapping[str, Any]) -> Chain | None:
    """The chain for the header's editing, unless a setting is for a gadget that it lacks."""
    name = _CHAIN_OF_SCHEME.get(stated_editing(scan).scheme or "")
    if name is None or scan.expected_transients == 1 or scan.water_suppressed is False:
        return None
    chain = named_chain(name, site.config_dir)
    gadgets = {gadget_of(path) for path in settings if "." in path}
    return chain if gadgets <= {step.name for step in chain.steps} else None

"""Gadgetron's XML configurations: version 1, version 2, and the fragment for an external step."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from gadgets.core.errors import InputError
from gadgets.core.registry import BUILT_IN, gadget_names
from gadgets.parsing.safe_yaml import Located, load_yaml
from gadgets.parsing.text import unknown
from streamer.wire.safe_xml import parse_xml, text_at

SOURCE = "the XML configuration"
EXECUTE_MODULE = "streamer.gadgetron"
"""How a Gadgetron's `<external>` step names us."""


@dataclass(frozen=True)
class XmlConfig:
    """Gadgets with their raw settings, or properties that pick and adjust a chain of ours."""

    gadgets: list[tuple[str, Located]] = field(default_factory=list)
    properties: dict[str, str] = field(default_factory=dict)
    from_parent: bool = False
    """The sender is a Gadgetron that runs us as an external step."""
    noise_query: str | None = None
    """The id of the measurement whose noise the client asks about; there is no scan."""


def parse_config(text: str) -> XmlConfig:
    """Read a configuration. Readers and writers are ignored: we know every message."""
    root = parse_xml(text, SOURCE)
    if root.tag == "gadgetronStreamConfiguration":
        return _from_steps(root.findall("gadget"))
    if root.tag != "configuration":
        raise InputError(f"{SOURCE}: the root is {root.tag[:80]!r}, not a Gadgetron chain")
    if root.find("version") is None and root.find("stream") is None:
        # A parent passes on only the element that stands inside its <external>.
        return XmlConfig(properties=_properties(root), from_parent=True)
    return _from_steps(root.findall("stream/*"))


def plain_name(name: str) -> str:
    """Letters and digits alone, in lower case."""
    return re.sub("[^a-z0-9]", "", name.lower())


def _from_steps(steps: list[Element]) -> XmlConfig:
    if not steps:
        raise InputError(f"{SOURCE}: the chain has no gadgets")
    if text_at(steps[0], "classname") == "NoiseSummaryGadget":
        stored_as = _properties(steps[0]).get("noise_file", "")
        return XmlConfig(noise_query=stored_as.removeprefix("GadgetronNoiseCovarianceMatrix_"))
    if len(steps) == 1 and _is_ours(steps[0]):
        # The chain was meant for a Gadgetron in front of us. We run it here and dial nobody.
        inner = steps[0].find("configuration")
        return XmlConfig(properties={} if inner is None else _properties(inner))
    return XmlConfig(list(_gadgets(steps)))


def _is_ours(step: Element) -> bool:
    execute = step.find("execute")
    return step.tag == "external" and (execute is None or execute.get("name") == EXECUTE_MODULE)


def _gadgets(steps: list[Element]) -> Iterator[tuple[str, Located]]:
    by_label = {text_at(step, "name") or text_at(step, "classname"): step for step in steps}
    for number, step in enumerate(steps, 1):
        place = f"{SOURCE}, step {number}"
        name = _our_name(step, place)
        settings = {
            key.lower(): Located(load_yaml(_resolved(value, by_label), place).plain(), place)
            for key, value in _properties(step).items()
        }
        yield name, Located(settings, place)


def _our_name(step: Element, place: str) -> str:
    """`remove_water`, `RemoveWater` and `RemoveWaterGadget` all name the same gadget."""
    if step.tag != "gadget":
        execute = step.find("execute")
        module = "" if execute is None else f" ({execute.get('name', '')[:80]})"
        raise InputError(f"{place}: <{step.tag[:80]}>{module} needs Gadgetron itself")
    written = text_at(step, "classname") or text_at(step, "name")
    aliases = {plain_name(target.partition(":")[2]): name for name, target in BUILT_IN.items()}
    aliases |= {plain_name(name): name for name in gadget_names()}
    name = aliases.get(plain_name(written).removesuffix("gadget"))
    if text_at(step, "dll").lower().startswith("gadgetron"):
        raise InputError(f"{place}: {written[:80]!r} is a gadget of Gadgetron, not of mrs-streamer")
    if name is None:
        raise InputError(f"{place}: {unknown('gadget', written, gadget_names())}")
    return name


def _properties(element: Element) -> dict[str, str]:
    return {
        entry.get("name", text_at(entry, "name")): entry.get("value", text_at(entry, "value"))
        for entry in element.findall("property")
    }


def _resolved(value: str, steps: dict[str, Element]) -> str:
    """`property@gadget` stands for the value of that other property."""
    key, _, label = value.partition("@")
    return _properties(steps[label]).get(key, value) if label and label in steps else value

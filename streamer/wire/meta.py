"""The attributes that travel with an image or a dependency reply."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, tostring

from streamer.wire.safe_xml import add, parse_xml, text_at


def meta_xml(attributes: Mapping[str, object]) -> str:
    """`ismrmrdMeta` XML; a list or tuple gives several values."""
    root = Element("ismrmrdMeta")
    for name, value in attributes.items():
        entry = add(root, "meta", name=name, value=value)
        if entry.find("value") is None:  # The C++ library refuses an entry without a value.
            root.remove(entry)
    return tostring(root, encoding="unicode")


def parse_meta(xml: str) -> dict[str, list[str]]:
    """The values of each attribute."""
    entries = parse_xml(xml, "an image's attributes").findall("meta") if xml.strip() else []
    return {
        text_at(entry, "name"): [value.text or "" for value in entry.findall("value")]
        for entry in entries
    }

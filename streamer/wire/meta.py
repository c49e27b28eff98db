"""The attributes that travel with an image or a dependency reply."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, tostring

from streamer.wire.safe_xml import legal_text


def meta_xml(attributes: Mapping[str, object]) -> str:
    """`ismrmrdMeta` XML; a list or tuple gives several values."""
    root = Element("ismrmrdMeta")
    for name, value in attributes.items():
        values = value if isinstance(value, list | tuple) else [value]
        texts = [legal_text(each) for each in values if each is not None and each != ""]
        if texts:  # The C++ library refuses an entry without a value.
            entry = SubElement(root, "meta")
            SubElement(entry, "name").text = legal_text(name)
            for text in texts:
                SubElement(entry, "value").text = text
    return tostring(root, encoding="unicode")

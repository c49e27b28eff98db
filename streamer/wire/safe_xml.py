"""XML from a peer: no document type, no entities, bounded in size and depth."""

import re
from io import StringIO
from xml.etree.ElementTree import Element, ParseError, SubElement

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gadgets.core.errors import InputError
from streamer.wire.limits import MAX_XML_DEPTH, MAX_XML_ELEMENTS, check_limit

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def parse_xml(text: str, what: str) -> Element:
    """The root element, with namespaces taken off the tags. Errors never quote the text."""
    events = iterparse(StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True)
    depth = count = 0
    try:
        for event, element in events:
            if event == "end":
                depth -= 1
                continue
            depth, count = depth + 1, count + 1
            check_limit(depth, MAX_XML_DEPTH, f"levels of XML in {what}")
            check_limit(count, MAX_XML_ELEMENTS, f"XML elements in {what}")
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(f"{what} declares a DOCTYPE or an entity, which is not allowed") from None
    except ParseError as error:
        line, column = error.position
        raise InputError(f"{what} is not valid XML (line {line}, column {column})") from None
    return events.root  # type: ignore[attr-defined]


def text_at(element: Element, path: str) -> str:
    """The text of the first element at `path`; empty if there is none."""
    return (element.findtext(path) or "").strip()


def add(parent: Element, tag: str, **children: object) -> Element:
    """Append an element with one child for each keyword that has a value."""
    element = SubElement(parent, tag)
    for name, value in children.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            if each is not None and each != "":
                SubElement(element, name).text = _NOT_XML.sub("?", str(each))
    return element

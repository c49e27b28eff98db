"""XML from a peer: no document type, no entities, bounded in size and depth."""

import math
import re
from io import StringIO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gadgets.core.errors import InputError
from streamer.wire.limits import MAX_XML_DEPTH, MAX_XML_ELEMENTS, check_limit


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


def number_at(element: Element, path: str) -> float:
    """The number at `path`; NaN if there is none."""
    try:
        return float(text_at(element, path))
    except ValueError:
        return math.nan


def legal_text(value: object) -> str:
    """`value` as text, with a question mark for each character that XML 1.0 cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", str(value))

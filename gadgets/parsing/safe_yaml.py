"""YAML as plain values that remember their line, so that an error can point at it."""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from gadgets.core.errors import InputError

MAX_CHARACTERS = 65_536
"""Far more than any chain needs; it bounds the work that a client's text can cause."""
MAX_DEPTH = 16
"""Deeper than any setting nests, and far from Python's limit on recursion."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
"""Decimal numbers only. YAML 1.1 would read `010` as octal, and `1e3` as text."""
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
"""The words with a meaning. YAML 1.1 would also take `on`, `off` and `no` for booleans."""


@dataclass(frozen=True)
class Located:
    """A scalar, a list of `Located` or a dict of them, and where it was written."""

    value: Any
    place: str

    def plain(self) -> Any:
        """The value with every place left out."""
        if isinstance(self.value, dict):
            return {key: _plain(item) for key, item in self.value.items()}
        if isinstance(self.value, list):
            return [_plain(item) for item in self.value]
        return self.value


def _plain(value: Any) -> Any:
    return value.plain() if isinstance(value, Located) else value


def load_yaml(text: str, source: str) -> Located:
    """Parse one document. Tags, aliases and repeated keys are refused; keys are lower-cased."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{source}: longer than {MAX_CHARACTERS} characters")
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # As pasted from a web page.
    try:
        _refuse_tricks(text, source)
        node = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        hint = " (indent with spaces, not tabs)" if "\\t" in str(error.problem) else ""
        raise InputError(
            f"{_place(source, error.problem_mark)}: not valid YAML: {error.problem}{hint}"
        ) from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(
            f"{source}: not valid YAML: it holds characters that are not text"
        ) from None
    return Located(None, source) if node is None else _convert(node, source, node)


def typed_in(value: Any, place: str) -> Located:
    """A value from a command line or a program; text is read as YAML, as in `"[1.8, 4]"`."""
    return Located(load_yaml(value, place).plain() if isinstance(value, str) else value, place)


def _place(source: str, mark: Any) -> str:
    return f"{source}, line {mark.line + 1}" if mark else source


def _refuse_tricks(text: str, source: str) -> None:
    """Look at the events first: composing recurses, and aliases can expand without bound."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        place = _place(source, event.start_mark)
        if isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None):
            raise InputError(f"{place}: YAML aliases and tags are not allowed")
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: nested more than {MAX_DEPTH} deep")


def _convert(node: yaml.Node, source: str, anchor: yaml.Node) -> Located:
    place = _place(source, anchor.start_mark)
    if isinstance(node, yaml.ScalarNode):
        return Located(node.value if node.style else _scalar(node.value), place)
    if isinstance(node, yaml.SequenceNode):
        return Located([_convert(item, source, item) for item in node.value], place)
    mapping: dict[str, Located] = {}
    for key, item in node.value:
        entry = _convert(item, source, key)
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{entry.place}: a key must be a single word")
        name = key.value.strip().lower()
        if name in mapping:
            raise InputError(f"{entry.place}: {name!r} is given twice")
        mapping[name] = entry
    return Located(mapping, place)


def _scalar(text: str) -> Any:
    """As YAML 1.2 reads it: `1e-3` is a number, and `off` and `no` are words."""
    if _NUMBER.fullmatch(text) and len(text) < 40:
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return _WORDS.get(text.lower(), text)

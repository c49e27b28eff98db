"""`mrs-streamer settings`."""

import json
import math
import sys
from inspect import getdoc
from typing import Annotated, Any

from rich.console import Console
from rich.markdown import Markdown
from typer import Argument

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.core.registry import gadget_names, gadget_type
from gadgets.parsing.descriptions import description
from gadgets.parsing.text import unknown
from gadgets.parsing.units import unit_range
from streamer.processing.result import plain
from streamer.sources.virtual import Protocol

_INTRODUCTION = """\
# Settings

`mrs-streamer settings [NAME]` prints this page from the code. Set a gadget's key in a chain file
or with `--set gadget.key=value`; a chain may change the defaults below. The keys of `protocol`
belong to the virtual scanner (`demo` and `simulate`, with `--set key=value`).
"""
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def command(
    name: Annotated[str | None, Argument(help="A gadget, or `protocol`; else all.")] = None,
) -> None:
    """Describe the settings of every installed gadget, and of the virtual scanner."""
    sections = {"protocol": _section("protocol", Protocol, Protocol)}
    gadgets = {each: kind for each in gadget_names() if (kind := gadget_type(each))}
    sections = {n: _section(n, kind, kind.settings_type) for n, kind in gadgets.items()} | sections
    if name and name not in sections:
        raise InputError(unknown("gadget", name, sections))
    text = sections[name] if name else "\n".join([_INTRODUCTION, *sections.values()])
    if sys.stdout.isatty():
        Console().print(Markdown(text))
    else:
        sys.stdout.buffer.write(text.encode())


def _section(name: str, owner: type, settings: type[Settings]) -> str:
    lines = [f"## `{name}`", "", _one_line((getdoc(owner) or "").partition("\n\n")[0]), ""]
    schemas = settings.model_json_schema().get("properties", {})
    if schemas:
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for key, field in settings.model_fields.items():
        default = json.dumps(plain(field.get_default(call_default_factory=True))).replace('"', "")
        meaning = _one_line(description(settings, key)).replace("|", "\\|")
        allowed = _allowed(schemas[key], unit_range(settings, key))
        lines.append(f"| `{key}` | `{default}` | {allowed} | {meaning} |")
    return "\n".join(lines).rstrip() + "\n"


def _allowed(schema: dict[str, Any], unit: tuple[float, float] | None) -> str:
    """The choices or the bounds of a value; nothing where its type is all there is to say."""
    if "anyOf" in schema:
        parts = dict.fromkeys(_allowed(each, unit) for each in schema["anyOf"])
        return ", ".join(filter(None, parts))
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else []):
        return ", ".join(f"`{choice}`" for choice in choices)
    if schema.get("format") == "path":
        return "a file"
    if unit and schema.get("type") == "number":
        schema = _narrowed(schema, *unit)
    elif unit and schema.get("type") == "array" and "minimum" not in str(schema):
        schema = _narrowed({}, *unit)
    return ", ".join(f"{sign} {schema[key]:g}" for key, sign in _BOUNDS.items() if key in schema)


def _narrowed(schema: dict[str, Any], low: float, high: float) -> dict[str, Any]:
    """A field's own bounds, where its unit's are no tighter. A zero that it takes stays allowed."""
    own_low = schema.get("minimum", schema.get("exclusiveMinimum", -math.inf))
    if own_low < low and schema.get("minimum") != 0:
        schema = {key: schema[key] for key in schema if key != "exclusiveMinimum"} | {
            "minimum": low
        }
    return schema | {"maximum": min(schema.get("maximum", high), high)}


def _one_line(text: str) -> str:
    return " ".join(text.split())

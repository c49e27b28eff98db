"""Check what a user wrote against a settings class, and say where it is wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.parsing.safe_yaml import Located
from gadgets.parsing.text import nearest, unknown
from gadgets.parsing.units import unit_fault

S = TypeVar("S", bound=Settings)

_EXPECTED = {
    "tuple": "a list in brackets, such as [A, B]",
    "list": "a list in brackets, such as [A, B]",
    "dict": "a table in braces, such as {NAME: VALUE}",
    "model": "a table in braces, such as {NAME: VALUE}",
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "the name of a file",
}
"""In our words, by how Pydantic's name for the fault begins."""
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@dataclass(frozen=True)
class Origin:
    """Where the files that settings name are found."""

    folder: Path | None = None
    """None is the working directory or, for a client, nowhere."""
    from_client: bool = False
    """A client may only pick, by its bare name, a file that lies in `folder`."""

    def locate(self, name: str, place: str) -> Path:
        """The file that a setting names, or an error that begins with the setting's `place`."""
        if self.from_client:
            files = {path.name: path for path in self.folder.iterdir()} if self.folder else {}
            if name not in files:
                raise InputError(
                    f"{place}: a client can only name a file in the server's --config-dir"
                )
            return files[name].absolute()
        path = (self.folder or Path()) / Path(name).expanduser()
        if not path.exists():
            raise InputError(f"{place}: {path} does not exist")
        return path.resolve()


def validated(
    kind: type[S], owner: str, written: Located, origin: Origin, base: S | None = None
) -> S:
    """`written` as settings of this `kind`, on top of `base`."""
    entries = {} if written.value is None else written.value
    if not isinstance(entries, dict):
        raise InputError(f"{written.place}: the settings of {owner} must be `key: value` pairs")
    values = {key: getattr(base, key) for key in base.model_fields_set} if base else {}
    for key, entry in entries.items():
        table, _, row = str(key).partition(".")
        if row and table in kind.model_fields:
            raise InputError(
                f"{entry.place}: {table} is set as a whole; for a table, write "
                f"'{table}={{NAME: VALUE, ...}}'"
            )
        if key not in kind.model_fields:
            raise InputError(
                f"{entry.place}: {unknown(f'{owner} setting', key, kind.model_fields)}"
            )
        leaves = list(_leaves(kind.model_fields[key].annotation))
        values[key] = _prepared(entry.plain(), leaves, origin, entry.place)
    try:
        settings = kind.model_validate(values)
    except ValidationError as error:
        raise InputError(_explained(error, kind, owner, written)) from None
    for key, entry in entries.items():
        if fault := unit_fault(settings, key):
            shown = str(entry.plain())[:80]
            raise InputError(f"{entry.place}: {owner}.{key} cannot be {shown!r}: {fault}")
    return settings


def _leaves(annotation: Any) -> Iterator[Any]:
    """The plain types and literal values inside a type annotation."""
    if not get_args(annotation):
        yield annotation
    for argument in get_args(annotation):
        yield from _leaves(argument)


def _prepared(value: Any, leaves: list[Any], origin: Origin, place: str) -> Any:
    """Resolve file names, and take choices in any letter case."""
    if isinstance(value, list | tuple):
        return [_prepared(item, leaves, origin, place) for item in value]
    if isinstance(value, dict):
        return {key: _prepared(item, leaves, origin, place) for key, item in value.items()}
    choices = {leaf.lower(): leaf for leaf in leaves if isinstance(leaf, str)}
    if isinstance(value, str) and value.lower() in choices:
        return choices[value.lower()]
    if Path in leaves and isinstance(value, str | Path):
        return origin.locate(str(value), place)
    return value


def _reason(problem: Mapping[str, Any], whole: Any) -> str:
    kind, facts = problem["type"], problem.get("ctx", {})
    limits = [f"{words} {facts[key]:g}" for key, words in _BOUNDS.items() if key in facts]
    if limits or "expected" in facts:
        return f"it must be {limits[0] if limits else facts['expected']}"
    if kind == "too_long":
        return f"it takes at most {facts['max_length']} values"
    if kind in ("too_short", "missing"):
        return "a value is missing"
    if kind == "extra_forbidden":
        return f"{problem['loc'][-1]!r} is no part of it"
    if expected := _EXPECTED.get(kind.partition("_")[0]):
        part = not isinstance(problem["input"], list | dict) and problem["input"] != whole
        return f"{repr(problem['input'])[:40] if part else 'it'} must be {expected}"
    return str(facts.get("error", "it has the wrong form"))


def _explained(error: ValidationError, kind: type[Settings], owner: str, written: Located) -> str:
    # Of the forms that a setting may take, the one that was followed furthest was meant.
    problem = max(error.errors(), key=lambda each: len(each["loc"]))
    key = str(problem["loc"][0]) if problem["loc"] else ""
    entry = (written.value or {}).get(key)
    reason = _reason(problem, entry and entry.plain())
    if entry is None:
        return f"{written.place}: {'.'.join(filter(None, (owner, key)))}: {reason}"
    if problem["type"] == "literal_error":
        choices = [str(leaf) for leaf in _leaves(kind.model_fields[key].annotation)]
        reason += f"; did you mean {nearest(str(problem['input']), choices)!r}?"
    shown = str(entry.plain())[:80]
    return f"{entry.place}: {owner}.{key} cannot be {shown!r}: {reason[0].lower()}{reason[1:]}"

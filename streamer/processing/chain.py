"""From configuration to gadgets with validated settings."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gadgets.core.base import Gadget, Settings
from gadgets.core.errors import InputError
from gadgets.core.registry import BUILT_IN, gadget_names, gadget_type
from gadgets.parsing.safe_yaml import Located, load_yaml, typed_in
from gadgets.parsing.text import read_text, unknown
from gadgets.parsing.validation import Origin, validated

log = logging.getLogger(__name__)

DEFAULT_CHAIN = "svs"
"""Any single-voxel scan can be processed by it."""

_PACKAGE = Path(__file__).parents[1]
CONFIG_DIR = (
    _PACKAGE.parent / "config"
    if (_PACKAGE.parent / "config/svs.yaml").exists()
    else _PACKAGE / "config"
)
"""The chains and profiles that we ship: beside the package in a checkout, inside it in a wheel."""


@dataclass(frozen=True)
class Step:
    name: str
    gadget_type: type[Gadget[Any]]
    settings: Settings


@dataclass(frozen=True)
class Chain:
    """A recipe for one scan's gadgets. It holds no state, so scans can share it."""

    name: str
    steps: tuple[Step, ...]
    description: str = ""

    def with_settings(
        self, settings: Mapping[str, Any], source: str = "--set", origin: Origin | None = None
    ) -> "Chain":
        """A copy with `{"gadget.key": value}` applied. Text is read as YAML: `"[1.8, 4]"`."""
        steps = {step.name: step for step in self.steps}
        changes: dict[str, dict[str, Located]] = {}
        for path, value in settings.items():
            place = f"{source} {path[:80]}"
            name, _, key = path.strip().lower().partition(".")
            if name not in steps:
                raise InputError(f"{place}: {unknown(f'gadget of {self.name}', name, steps)}")
            if not key:
                raise InputError(f"{place}: expected gadget.key=value")
            changes.setdefault(name, {})[key] = typed_in(value, place)
        for name, entries in changes.items():
            old = steps[name].settings
            new = validated(type(old), name, Located(entries, source), origin or Origin(), old)
            steps[name] = replace(steps[name], settings=new)
        return replace(self, steps=tuple(steps.values()))


def gadget_of(path: str) -> str:
    """The gadget that a `gadget.key` setting is for."""
    return path.strip().lower().partition(".")[0]


def assignments(texts: Iterable[str]) -> dict[str, str]:
    """`gadget.key=value` texts as a mapping."""
    pairs = {}
    for text in texts:
        path, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set {text}: expected a name, `=` and a value")
        pairs[path] = value
    return pairs


def chain_files(config_dir: Path | None = None) -> dict[str, Path]:
    """The chains that can be asked for by name; those in `config_dir` replace ours."""
    folders = [CONFIG_DIR, *([config_dir] if config_dir else [])]
    files = (path for folder in folders for path in sorted(folder.iterdir()))
    return {path.stem.lower(): path for path in files if path.suffix.lower() in (".yaml", ".yml")}


def named_chain(name: str, config_dir: Path | None = None) -> Chain:
    """The chain of that name, with or without `.xml` or `.yaml`. The name is never a path."""
    files, stem = chain_files(config_dir), chain_stem(name)
    stem = DEFAULT_CHAIN if stem == "default" else stem
    if stem not in files:
        raise InputError(f"{unknown('chain', stem, files)} (there are {', '.join(files)})")
    return _chain_from_file(files[stem])


def chain_stem(name: str) -> str:
    """A chain's name as clients write it, without its ending."""
    return name.strip().lower().removesuffix(".xml").removesuffix(".yaml").removesuffix(".yml")


def load_chain(name_or_file: str | Path, config_dir: Path | None = None) -> Chain:
    """The chain in that file or, if there is no such file, of that name."""
    path = Path(name_or_file)
    if path.is_file() or len(path.parts) > 1:
        return _chain_from_file(path)
    return named_chain(str(name_or_file), config_dir)


def _chain_from_file(path: Path) -> Chain:
    return parse_chain(read_text(path), path.name, Origin(path.parent), name=path.stem)


def parse_chain(text: str, source: str, origin: Origin, name: str = "custom") -> Chain:
    """A chain from YAML text: a `gadgets` list, and optionally `name` and `description`."""
    document = load_yaml(text, source)
    if not isinstance(document.value, dict):
        raise InputError(f"{source}: not a chain: expected a `gadgets:` list")
    keys = ("name", "description", "gadgets")
    for key, entry in document.value.items():
        if key not in keys:
            raise InputError(f"{entry.place}: {unknown('key', key, keys)}")
    listed = document.value.get("gadgets", Located(None, source))
    if not isinstance(listed.value, list):
        raise InputError(f"{listed.place}: not a chain: expected a `gadgets:` list")
    words = {key: str(entry.plain()) for key, entry in document.value.items() if key != "gadgets"}
    steps = build_steps(map(_name_and_settings, listed.value), listed.place, origin)
    return Chain(words.get("name", name), steps, words.get("description", ""))


def _name_and_settings(entry: Located) -> tuple[str, Located]:
    if isinstance(entry.value, str):
        return entry.value, Located(None, entry.place)
    if isinstance(entry.value, dict) and len(entry.value) == 1:
        return next(iter(entry.value.items()))
    raise InputError(
        f"{entry.place}: expected one gadget's name, with its settings indented further below it"
    )


def build_steps(
    entries: Iterable[tuple[str, Located]], place: str, origin: Origin
) -> tuple[Step, ...]:
    """Steps from gadget names and their raw settings, whatever format they were written in."""
    steps: dict[str, Step] = {}
    for written, settings in entries:
        name = written.strip().lower()
        found = gadget_type(name)
        if found is None:
            raise InputError(f"{settings.place}: {unknown('gadget', written, gadget_names())}")
        if name in steps:
            raise InputError(f"{settings.place}: the {name} gadget is listed twice")
        for user, step in steps.items():
            if set(found.makes) & {*step.gadget_type.needs, *step.gadget_type.reads}:
                raise InputError(f"{settings.place}: {name} must come before {user}, which uses it")
        steps[name] = Step(name, found, validated(found.settings_type, name, settings, origin))
    if not steps:
        raise InputError(f"{place}: the chain has no gadgets")
    for gap in unmet_needs(list(steps.values())):
        log.warning("%s: %s", place, gap)
    return tuple(steps.values())


def unmet_needs(steps: Sequence[Step]) -> list[str]:
    """A sentence for each need that no earlier gadget makes, naming those of ours that do.

    Such a chain still runs, as its other steps are worth having. Nothing is known to be missing
    after a gadget that declares nothing.
    """
    made: set[str] = set()
    gaps = []
    for step in steps:
        kind = step.gadget_type
        if not (kind.needs or kind.reads or kind.makes):
            break
        for need in (each for each in kind.needs if each not in made):
            makers = [name for name in BUILT_IN if need in getattr(gadget_type(name), "makes", ())]
            advice = f": add {' or '.join(makers)}" if makers else ""
            gaps.append(f"No gadget before {step.name} makes the {need} that it needs{advice}.")
        made.update(kind.makes)
    return gaps

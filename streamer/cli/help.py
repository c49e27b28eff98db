"""The `--help` pages. Typer's own name each value by its Python type, as `<int range> [x>=0]`."""

import re
from collections import defaultdict
from inspect import signature
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from typer import echo
from typer.core import TyperCommand, TyperGroup

_VALUES = {int: "N", float: "NUMBER", Path: "PATH"}


class Command(TyperCommand):
    """A subcommand. One that takes a chain lists ours."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the page, as Typer's own does."""
        takes_chain = any(each.name == "chain" for each in self.params)
        _print_page(self, ctx, {"Chains": _chains()} if takes_chain else {})


class Program(TyperGroup):
    """The command itself."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the page, as Typer's own does."""
        commands = [(name, each.get_short_help_str(200)) for name, each in self.commands.items()]
        _print_page(self, ctx, {"Commands": commands, "Chains": _chains()})


def _chains() -> list[tuple[str, str]]:
    """Read as plain YAML, since loading a chain imports its gadgets."""
    from yaml import safe_load

    from streamer.processing.chain import chain_files

    files = chain_files().items()
    return [(name, safe_load(path.read_bytes())["description"]) for name, path in files]


def _print_page(command: Any, ctx: Any, more: dict[str, list[tuple[str, str]]]) -> None:
    page, sections = ctx.make_formatter(), defaultdict(list)
    command.format_usage(ctx, page)
    command.format_help_text(ctx, page)
    for each in command.get_params(ctx):
        if not getattr(each, "hidden", False):
            panel = getattr(each, "rich_help_panel", None)
            usual = f"{each.param_type_name.capitalize()}s"
            sections[panel if isinstance(panel, str) else usual].append(_row(command, each))
    for title, rows in (sections | more).items():
        with page.section(title):
            page.write_dl(rows)
    echo(re.sub(r"\{([A-Z]+)\}", r"\1", page.getvalue().rstrip()))


def _row(command: Any, parameter: Any) -> tuple[str, str]:
    words, default = getattr(parameter, "help", None) or "", parameter.default
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper(), words
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names, words + " On by default." * (default is True)
    if parameter.required:
        words += " Required."
    elif isinstance(default, tuple):
        words += f" Default: {' '.join(map(str, default))}."
    elif default not in (None, ""):
        words += f" Default: {format(default, 'g' if isinstance(default, float) else '')}."
    annotation = signature(command.callback).parameters[parameter.name].annotation
    return f"{names} {parameter.metavar or _value(annotation)}", words


def _value(annotation: Any) -> str:
    """What a value is called. Typer's classes for the types differ from version to version."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is tuple:
        return " ".join(map(_value, inner))
    if origin is Literal:
        return "|".join(map(str, inner))
    return _value(inner[0]) if inner else _VALUES.get(annotation, "TEXT")

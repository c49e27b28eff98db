"""`mrs-streamer inspect`"""

from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from gadgets.core.errors import InputError
from streamer.outputs.headline import printable
from streamer.processing.chain import assignments, load_chain
from streamer.recordings.inspection import (
    Facts,
    content_facts,
    header_facts,
    inspect_recording,
    recorded_chain,
    sorting_facts,
)
from streamer.sources.recording import open_recording


def command(
    file: Annotated[Path, Argument(help="A recording in any format that `replay` reads.")],
    chain: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE", help="A chain's name or file; else the recording's own, else svs."
        ),
    ] = None,
    assigned: Annotated[
        list[str] | None,
        Option("--set", metavar="GADGET.KEY=VALUE", help="Try a setting, as in sort.profile=..."),
    ] = None,
) -> None:
    """Show what a recording holds and how it would be sorted."""
    recording = open_recording(file)
    chosen, notices = (load_chain(chain), []) if chain else recorded_chain(recording)
    found = inspect_recording(recording, chosen.with_settings(assignments(assigned or ())))
    table = Table.grid(padding=(0, 2))
    if recording.scan:
        _add(table, str(recording.format), header_facts(recording.scan))
        _add(table, "Content", content_facts(found))
        _add(table, f"Sorted by {chosen.name}", sorting_facts(found))
    console = Console()
    console.print(table)
    for notice in (*notices, *found.notices):
        console.print(Text(f"- {printable(notice)}"), soft_wrap=True)
    if found.errors or not recording.scan:
        raise InputError(printable(" ".join(found.errors)) or f"{file}: holds no header")


def _add(table: Table, heading: str, facts: Facts) -> None:
    table.add_row(Text(printable(heading), "bold"), "")
    for name, value in facts.items():
        if value:
            table.add_row(f"  {name}", Text("\n".join(map(printable, value.split("\n")))))

"""The `mrs-streamer` command. Each subcommand is the `command` function of one module."""

import atexit
import gc
import os
import sys
from importlib import import_module

from gadgets.core.errors import InputError
from streamer import __version__
from streamer.children import ONE_THREAD

COMMANDS = (
    "demo",
    "serve",
    "replay",
    "simulate",
    "inspect",
    "settings",
    "anonymise",
    "basis",
    "optimize-te",
    "segment",
)
"""In the order of the help; each is a module that is imported only when it is called."""
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""At Python's 700, searching what the imports make for cycles takes a twentieth of a replay."""


def main() -> None:
    """Run the subcommand that was asked for; bad input ends in one line, not a traceback."""
    os.environ.update(ONE_THREAD | dict(os.environ))
    if sys.argv[1:2] == ["--version"]:
        print(f"mrs-streamer {__version__}")
        return
    if sys.argv[1:2] == ["replay"]:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # The last search, of a process that ends, takes as long again.
    import typer

    from streamer.cli.help import Command, Program

    app = typer.Typer(
        cls=Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )

    @app.callback()
    def program(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
        """Live processing of single-voxel MR spectroscopy. For research only."""

    # Importing one command alone keeps the others' libraries out of its start-up.
    for name in [name for name in COMMANDS if name in sys.argv[1:2]] or COMMANDS:
        app.command(name, cls=Command)(
            import_module(f"streamer.cli.{name.replace('-', '_')}").command
        )
    try:
        app(prog_name="mrs-streamer")
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")

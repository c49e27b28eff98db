"""The `mrs-streamer` command. Each subcommand is the `command` function of one module."""

import os
import sys
from importlib import import_module

from gadgets.core.errors import InputError
from streamer import __version__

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


def main() -> None:
    """Run the subcommand that was asked for; bad input ends in one line, not a traceback."""
    # Our matrices are small, so a BLAS thread pool only adds waiting. NumPy reads this on import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if sys.argv[1:] == ["--version"]:
        print(f"mrs-streamer {__version__}")
        return
    import typer

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback(help="Live processing of single-voxel MR spectroscopy. For research only.")(
        lambda: None
    )
    # Importing one command alone keeps the others' libraries out of its start-up.
    for name in [name for name in COMMANDS if name in sys.argv[1:2]] or COMMANDS:
        app.command(name)(import_module(f"streamer.cli.{name.replace('-', '_')}").command)
    try:
        app(prog_name="mrs-streamer")
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")

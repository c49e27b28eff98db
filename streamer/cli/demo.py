"""`mrs-streamer demo`."""

import json
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Option

from gadgets.core.errors import InputError
from streamer.cli.progress import counted, progress_bar
from streamer.cli.simulate import ProtocolChanges, Seed
from streamer.monitor.monitor import Monitor
from streamer.outputs.terminal import result_table
from streamer.processing.chain import assignments, named_chain
from streamer.recordings.client import is_error, send_scan
from streamer.server.listening import Server
from streamer.server.options import ServerOptions
from streamer.sources.recording import paced
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.wire.messages import Text


def command(
    output: Annotated[Path, Option("--output", "-o", help="Folder for the results.")] = Path(
        "demo-results"
    ),
    chain: Annotated[str, Option(metavar="NAME", help="The experiment to show.")] = "naag-7t",
    assigned: ProtocolChanges = None,
    seed: Seed = 0,
    realtime: Annotated[bool, Option("--realtime", help="Keep the pace of the scan.")] = False,
    monitor_port: Annotated[
        int | None, Option(min=0, max=65535, help="Show the live page on this port; 0 picks one.")
    ] = None,
) -> None:
    """Stream a virtual scan to a server on this machine, and compare the result with the truth."""
    description = named_chain(chain).description
    scan = VirtualScan(load_protocol(chain, assignments(assigned or ())), seed)
    print(f"{chain}: {description}")
    earlier = set(output.glob("*/result.json"))
    with Monitor(output, port=monitor_port) as monitor:
        monitor.warm_up()
        if monitor.url:
            print(f"Live page: {monitor.url}")
        with Server(ServerOptions(output, port=0), monitor.listener) as server:
            errors = _stream(scan, chain, server.port, realtime)
        written = set(output.glob("*/result.json")) - earlier
        if errors or not written:
            raise InputError(" ".join(errors) or f"no result could be written below {output}")
        _show(max(written).parent, scan)
        if monitor.url and sys.stdin.isatty() and sys.stdout.isatty():
            with suppress(KeyboardInterrupt):
                print(f"Live page:       {monitor.url} (Ctrl-C ends it)")
                signal.pause()


def _stream(scan: VirtualScan, chain: str, port: int, realtime: bool) -> list[str]:
    """Play the scanner's part; return the errors that the server reports."""
    protocol = scan.protocol
    print(
        f"Streaming {protocol.transients} transients and {protocol.water_scans} water scans from "
        f"{protocol.channels} coils at {protocol.spectrometer_mhz:g} MHz to 127.0.0.1:{port}",
        flush=True,
    )
    messages = paced(scan.messages(chain)) if realtime else scan.messages(chain)
    with progress_bar() as progress:
        sent = counted(messages, protocol.readouts, progress)
        errors, running = [], realtime
        for reply in send_scan(("127.0.0.1", port), sent):
            running &= isinstance(reply, Text)  # The table repeats what follows the images.
            if isinstance(reply, Text) and is_error(reply):
                errors.append(reply.text)
            elif isinstance(reply, Text) and running:
                print(reply.text, end="", flush=True)
        return errors


def _show(folder: Path, scan: VirtualScan) -> None:
    truth = scan.write_truth(folder / "truth.json")["metabolites"]
    ratios = {name: row["ratio_to_tcr"] for name, row in truth.items()}
    Console().print(result_table(json.loads((folder / "result.json").read_text()), ratios))
    print(f"\nConsole picture: {folder / 'console.png'}\nReport:          {folder / 'report.html'}")

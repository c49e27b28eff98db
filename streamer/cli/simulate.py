"""`mrs-streamer simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gadgets.core.errors import InputError
from streamer.cli.progress import counted, progress_bar
from streamer.processing.chain import assignments
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.wire.encoder import encode

ProtocolChanges = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change the protocol, as in snr=50."),
]
Seed = Annotated[int, Option(min=0, help="Fixes the field, coils, drift and noise.")]


def command(
    recording: Annotated[Path, Argument(metavar="FILE.mrd", help="The MRD stream file to write.")],
    chain: Annotated[
        str,
        Option(metavar="NAME", help="The chain that the scan is for; it also picks the protocol."),
    ] = "naag-7t",
    protocol: Annotated[Path | None, Option(help="A protocol file of your own.")] = None,
    assigned: ProtocolChanges = None,
    seed: Seed = 0,
) -> None:
    """Write a virtual scan, and its truth as FILE.truth.json."""
    if recording.suffix.lower() in (".h5", ".nii", ".gz"):
        raise InputError(f"{recording}: a virtual scan is an MRD stream; name it *.mrd")
    scan = VirtualScan(load_protocol(str(protocol or chain), assignments(assigned or ())), seed)
    recording.parent.mkdir(parents=True, exist_ok=True)
    with recording.open("wb") as file, progress_bar() as progress:
        for message in counted(scan.messages(chain), scan.protocol.readouts, progress):
            file.write(encode(message))
    truth = recording.with_suffix(".truth.json")
    scan.write_truth(truth)
    print(f"Wrote {recording} and {truth}")

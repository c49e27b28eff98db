"""`mrs-streamer basis`"""

import os
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.progress import track
from typer import BadParameter, Option, echo

from gadgets.basis.cache import cache_folder
from gadgets.basis.estimates import Bases
from gadgets.basis.files import write_basis
from gadgets.basis.provide import BasisSettings, source_for
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from gadgets.core.scan import ScanInfo
from streamer.processing.chain import assignments, chain_files, load_chain

_COMMON_MHZ = (123.2, 123.3, 127.7, 127.8, 297.1, 297.2)
"""Siemens 3 T, GE and Philips 3 T, and 7 T magnets, each on either side of a rounding."""
# Chain, the header's sequence name, echo times in ms.
_COMMON_PROTOCOLS = (
    ("svs", "press", (30, 35, 80, 135, 144)),
    ("svs", "steam", (20,)),
    ("svs", "slaser", (28, 30, 35)),
    ("naag-7t", "press", (98,)),
    ("mega-gaba", "mega_press", (68,)),
    ("mega-gsh", "mega_press", (131,)),
)

Assigned = Annotated[
    list[str] | None,
    Option("--set", metavar="basis.KEY=VALUE", help="Change a setting, such as a pulse."),
]


def command(
    mhz: Annotated[float | None, Option(help="The spectrometer's frequency.")] = None,
    sequence: Annotated[str | None, Option(help="press, steam, slaser or mega_press.")] = None,
    te: Annotated[
        list[float] | None, Option(help="Echo time in ms; repeat it for a TE-averaged basis.")
    ] = None,
    chain: Annotated[
        str, Option(metavar="NAME|FILE", help="Start from this chain's basis settings.")
    ] = "svs",
    assigned: Assigned = None,
    points: Annotated[int, Option(min=64, max=65_536, help="Points of each FID.")] = 4096,
    bandwidth: Annotated[float, Option(min=200, max=1e5, help="Spectral width in Hz.")] = 4000,
    output: Annotated[Path | None, Option("--output", "-o", help="An LCModel .BASIS.")] = None,
    plot: Annotated[Path | None, Option(help="A picture: .png, .svg or .pdf.")] = None,
    common: Annotated[
        bool, Option("--common", help="Only fill the cache for common 3 T and 7 T protocols.")
    ] = False,
) -> None:
    """Simulate a basis set (edited: on minus off), and keep it in the cache for later scans."""
    if common:
        return _warm_cache([mhz] if mhz else list(_COMMON_MHZ))
    if mhz is None:
        raise BadParameter("give the spectrometer's frequency, or --common", param_hint="--mhz")
    if plot:
        from streamer.outputs.simulation_plots import basis_figure, check_picture_name

        check_picture_name(plot)
    if not all(0.1 <= each <= 1000 for each in te or ()):
        raise BadParameter("an echo time lies between 0.1 and 1000 ms", param_hint="--te")
    changes = assignments(assigned or []) | ({"basis.sequence": sequence} if sequence else {})
    scan = ScanInfo(mhz, tuple(each / 1e3 for each in te or ()))
    with Console(stderr=True).status("Simulating"):
        bases, notices = _build(scan, basis_settings(chain, changes), points, 1 / bandwidth)
    for notice in notices:
        echo(f"{notice.severity.name.lower()}: {notice.text}", err=True)
    title = _title(bases)
    echo(f"{title}: {', '.join(bases.combined.names)}")
    for path in filter(None, (output, plot)):
        path.parent.mkdir(parents=True, exist_ok=True)
    if output:
        write_basis(bases.combined, output, bases.details.get("sequence", ""))
        echo(f"Wrote {output}")
    if plot:
        basis_figure(bases.combined, title).savefig(plot, dpi=110)
        echo(f"Wrote {plot}")


def basis_settings(chain: str, changes: dict[str, Any]) -> BasisSettings:
    """The settings of a chain's `basis` gadget, with `{"basis.key": value}` applied."""
    for step in load_chain(chain).with_settings(changes).steps:
        if isinstance(step.settings, BasisSettings):
            return step.settings
    raise InputError(f"the chain {chain} has no basis gadget")


def _build(
    scan: ScanInfo, settings: BasisSettings, points: int, dwell_s: float
) -> tuple[Bases, tuple[Notice, ...]]:
    source = source_for(settings, scan)
    source.prepare()
    sampled = source.sample(points, dwell_s)
    return sampled.whole(), sampled.notices


def _title(bases: Bases) -> str:
    basis = bases.combined
    name = bases.details.get("sequence") or bases.details["file"]
    words = [name, f"{basis.spectrometer_mhz:g} MHz"]
    if basis.echo_time_s:
        mean = "mean " if len(bases.details.get("echo_times_s", ())) > 1 else ""
        words.append(f"{mean}TE {basis.echo_time_s * 1e3:g} ms")
    if te1_s := bases.details.get("te1_s"):
        words.append(f"TE1 {te1_s * 1e3:.4g} ms")
    if isinstance(pulse := bases.details.get("refocusing"), dict):
        words.append(f"refocusing {pulse['bandwidth_hz']:.0f} Hz wide")
    return ", ".join(words)


def _warm_cache(frequencies_mhz: list[float]) -> None:
    scans = [
        (basis_settings(chain, {}), ScanInfo(mhz, (te_ms / 1e3,), sequence_name=sequence))
        for chain, sequence, echo_times_ms in _COMMON_PROTOCOLS
        if chain in chain_files()
        for te_ms in echo_times_ms
        for mhz in frequencies_mhz
    ]
    for settings, scan in track(scans, "Simulating", console=Console(stderr=True), transient=True):
        source_for(settings, scan).prepare()
    if not (cache_folder().is_dir() and os.access(cache_folder(), os.W_OK)):
        raise InputError(f"{cache_folder()}: the cache cannot be written; set MRS_STREAMER_CACHE")
    echo(f"{len(scans)} bases are ready in {cache_folder()}")

"""`mrs-streamer serve`."""

import logging
import signal
import threading
from dataclasses import replace
from functools import partial
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gadgets.core.errors import InputError
from streamer.cli.dicom_flags import with_dicom_flags
from streamer.dicom.options import DicomOptions
from streamer.monitor.pace import INTERIM_S
from streamer.server.listening import Server
from streamer.server.memory import tune_heap
from streamer.server.options import ServerOptions

if TYPE_CHECKING:
    from streamer.monitor.monitor import Monitor

log = logging.getLogger(__name__)

_live = partial(Option, rich_help_panel="During the scan")
_limit = partial(Option, rich_help_panel="Limits")
_REPORTS_S = 3.0
"""How long a stopping server waits for reports; `docker stop` kills after 10 s."""


@with_dicom_flags
def command(
    host: Annotated[str, Option(help="Address to listen on; 0.0.0.0 for all.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free port.")] = 9002,
    output: Annotated[
        Path, Option("--output", "-o", help="Each scan gets a folder below this one.")
    ] = Path("results"),
    chain: Annotated[
        str, Option(metavar="NAME|FILE", help="The chain for clients that ask for `default`.")
    ] = "svs",
    basis: Annotated[Path | None, Option(help="A basis file for every chain.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="GADGET.KEY=VALUE", help="A setting for every chain; repeatable."),
    ] = None,
    config_dir: Annotated[
        Path | None,
        Option(exists=True, file_okay=False, help="More chains, and files that clients may name."),
    ] = None,
    reports: Annotated[bool, Option(help="Write report.html after each scan.")] = True,
    verbose: Annotated[bool, Option("--verbose", help="Log the traceback of any fault.")] = False,
    feed: Annotated[str | None, _live(metavar="tcp://HOST:PORT", help="Publish by ZeroMQ.")] = None,
    monitor_port: Annotated[
        int | None, _live(min=0, max=65535, help="Serve the live page; 0 picks a port.")
    ] = None,
    monitor_host: Annotated[str, _live(help="The page's address; 0.0.0.0 for all.")] = "127.0.0.1",
    interim: Annotated[
        float, _live(min=0, help="Seconds of scan between fits; 0 for none.")
    ] = INTERIM_S,
    allow: Annotated[
        list[str] | None,
        _limit(metavar="ADDRESS[/BITS]", help="Admit only these clients; repeatable."),
    ] = None,
    max_connections: Annotated[
        int, _limit(min=1, help="Clients served at once.")
    ] = ServerOptions.max_connections,
    stall_timeout: Annotated[
        float, _limit(min=0.1, help="Seconds to wait for a readout.")
    ] = ServerOptions.stall_s,
    gadget_timeout: Annotated[
        float, _limit(min=0.1, help="Seconds to wait for the chain.")
    ] = ServerOptions.gadget_s,
    quota_gb: Annotated[
        float | None, _limit(min=0, max=1e6, help="Stop recording at this size.")
    ] = None,
    delete_oldest: Annotated[
        bool,
        _limit("--delete-oldest", help="At the quota, delete the oldest recordings; results stay."),
    ] = False,
    dicom: DicomOptions | None = None,
) -> None:
    """Take scans from a scanner or any MRD client, and send the results back."""
    options = ServerOptions(
        output,
        host,
        port,
        chain,
        config_dir=config_dir,
        allowed=_networks(allow or []),
        max_connections=max_connections,
        stall_s=stall_timeout,
        gadget_s=gadget_timeout,
        quota_bytes=None if quota_gb is None else round(quota_gb * 1e9),
        delete_oldest=delete_oldest,
        reports=reports,
        dicom=dicom,
    )
    server, stop = _listen(options, verbose)

    from streamer.monitor.monitor import Monitor
    from streamer.processing.chain import assignments

    chosen = assignments(settings or []) | ({"basis.file": basis} if basis else {})
    server.options = replace(options, settings=chosen)
    with Monitor(output, feed, monitor_port, monitor_host, interim) as monitor:
        _run(server, stop, monitor, has_feed=bool(feed))


def _listen(options: ServerOptions, verbose: bool) -> tuple[Server, threading.Event]:
    """Bind the port before any slow import, so that an early client waits and is not refused."""
    if options.delete_oldest and options.quota_bytes is None:
        raise InputError("--delete-oldest needs --quota-gb")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("streamer").setLevel(logging.DEBUG if verbose else logging.INFO)
    tune_heap()
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    server = Server(options)
    print(f"Listening on {options.host}:{server.port}; results go to {options.output}", flush=True)
    if not options.allowed and not options.host.startswith(("127.", "::1", "localhost")):
        log.warning("MRD has no authentication: use --allow to admit the scanner alone")
    return server, stop


def _run(server: Server, stop: threading.Event, monitor: "Monitor", has_feed: bool) -> None:
    from streamer.server.rehearsal import rehearse

    monitor.warm_up()
    if monitor.feed and has_feed:
        print(f"Feed: {monitor.feed.endpoint}", flush=True)
    if monitor.url:
        print(f"Live page: {monitor.url}", flush=True)
    server.listeners = monitor.listener
    server.start()
    rehearse()
    log.info("ready")
    while not stop.wait(0.2):  # The signal may reach another thread, which would not wake us.
        pass
    server.stop(_REPORTS_S)


def _networks(texts: list[str]) -> tuple[IPv4Network | IPv6Network, ...]:
    parts = [part.strip() for text in texts for part in text.split(",")]
    try:
        return tuple(ip_network(part, strict=False) for part in parts)
    except ValueError as error:
        raise InputError(f"--allow: {error}") from None

"""`mrs-streamer replay`"""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.progress import Progress
from typer import Argument, BadParameter, Exit, Option

from gadgets.core.errors import InputError
from gadgets.experiments.functional.events import read_events
from streamer.cli.dicom_flags import with_dicom_flags
from streamer.cli.progress import counted, progress_bar
from streamer.clients.request import Site
from streamer.dicom.options import DicomOptions
from streamer.dicom.outbox import State, is_ours, read_progress
from streamer.outputs.headline import printable
from streamer.outputs.terminal import result_table
from streamer.processing.chain import assignments, load_chain
from streamer.recordings.client import TIMEOUT_S, is_error, keep_image, parse_address, send_scan
from streamer.recordings.replay import client_messages, replay, spare_inputs
from streamer.session.choice import Recipe, checked_chain
from streamer.session.delivery import prepare_folder
from streamer.session.sidecars import kept_chain
from streamer.sources.recording import Recording, paced
from streamer.sources.water import Water, open_with_water
from streamer.wire.messages import Error, Image, Text

_client = partial(Option, rich_help_panel="As a client")
_folder = partial(Option, rich_help_panel="For a folder")


@with_dicom_flags
def command(
    source: Annotated[
        Path,
        Argument(
            metavar="INPUT",
            help="An MRD stream, ISMRMRD .h5, NIfTI-MRS or vendor file, or a folder of them.",
        ),
    ],
    output: Annotated[Path | None, Option("--output", "-o", help="Folder for the results.")] = None,
    water: Annotated[Path | None, Option(help="The water reference, in any format.")] = None,
    chain: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE", help="A chain's name or file; else the recording's own, else svs."
        ),
    ] = None,
    basis: Annotated[Path | None, Option(help="Fit this basis set, not a simulated one.")] = None,
    macromolecules: Annotated[
        Path | None, Option(help="A metabolite-nulled scan, in place of modelled macromolecules.")
    ] = None,
    events: Annotated[
        Path | None, Option(help="The design of a functional scan, as a BIDS events.tsv.")
    ] = None,
    assigned: Annotated[
        list[str] | None, Option("--set", metavar="GADGET.KEY=VALUE", help="Change a setting.")
    ] = None,
    lcmodel: Annotated[
        bool, Option("--lcmodel", help="Also write LCModel's input files, into lcmodel/.")
    ] = False,
    realtime: Annotated[bool, Option("--realtime", help="Keep the pace of the scan.")] = False,
    to: Annotated[
        str | None, _client(metavar="HOST:PORT", help="Send it to this MRD server.")
    ] = None,
    timeout: Annotated[
        float, _client(min=0.1, max=86_400, help="Seconds of silence to bear.")
    ] = TIMEOUT_S,
    table: Annotated[
        Path | None, _folder(help="A spreadsheet of each subject's images, fractions or chain.")
    ] = None,
    workers: Annotated[int | None, _folder(min=1, help="Scans at once; else one a core.")] = None,
    scheduler: Annotated[
        str | None, _folder(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    dicom: DicomOptions | None = None,
) -> None:
    """Process a recorded scan or a whole study, or send a scan to a server."""
    settings = assignments(assigned or ())
    settings |= _file_settings(basis, macromolecules, events, for_server=bool(to))
    chain = chain or (_functional_chain(source) if events else None)
    is_study = source.is_dir() and _is_study(source)
    if is_study:
        _refuse("with a folder of scans", water=water, to=to, realtime=realtime)
    else:
        _refuse("with a single scan", scheduler=scheduler, table=table)
    if to:
        _refuse("with --to, as the server does the processing", lcmodel=lcmodel, dicom=dicom)
        _send(*open_with_water(source, water), to, chain, settings, output, realtime, timeout)
        return
    if output is None:
        raise BadParameter("give a folder for the results", param_hint="-o")
    recipe = Recipe(load_chain(chain) if chain else None, settings, lcmodel)
    checked_chain(Site(), recipe)
    if dicom:
        dicom.check()
    if is_study:
        _study(source, output, recipe, table, workers, scheduler, dicom)
    else:
        spare_inputs([output], (source, water), recipe, bool(dicom))
        _process(*open_with_water(source, water), output, recipe, realtime, dicom)


def _is_study(folder: Path) -> bool:
    from streamer.study.discovery import is_one_series  # It loads the reader of every format.

    return not is_one_series(folder)


def _refuse(when: str, **options: object) -> None:
    for name, value in options.items():
        if value:
            raise InputError(f"--{name} cannot be used {when}")


def _file_settings(
    basis: Path | None, nulled: Path | None, events: Path | None, for_server: bool
) -> dict[str, str]:
    """Events go by value, so that they reach a server and stay with its recording."""
    settings = {}
    if events:
        settings["functional.events"] = json.dumps(read_events(events), ensure_ascii=False)
    for key, flag, what, path in (
        ("basis.file", "basis", "a basis", basis),
        ("basis.macromolecules", "macromolecules", "a nulled scan", nulled),
    ):
        if path and for_server and path.parent.parts:
            raise InputError(
                f"{what} cannot be sent to a server: copy it into the server's --config-dir, "
                f"and give its bare name (--{flag} {path.name})"
            )
        settings |= {key: json.dumps(str(path))} if path else {}
    return settings


def _functional_chain(source: Path) -> str | None:
    """`fmrs`, unless the scan was recorded under a functional chain, which then stays."""
    kept = kept_chain(source) if source.is_file() else None
    return None if kept and any(step.name == "functional" for step in kept.steps) else "fmrs"


def _watched(recording: Recording, progress: Progress, realtime: bool) -> Recording:
    messages = paced(recording.messages) if realtime else recording.messages
    expected = recording.scan.expected_transients if recording.scan else None
    return replace(recording, messages=counted(messages, expected, progress))


def _process(
    recording: Recording,
    water: Water,
    output: Path,
    recipe: Recipe,
    realtime: bool,
    dicom: DicomOptions | None,
) -> None:
    prepare_folder(output)
    with progress_bar() as progress:
        result = replay(_watched(recording, progress, realtime), output, recipe, water)
    if result.spectrum:
        Console().print(result_table(result))
        print(f"Results are in {output}")
    is_delivered = True
    if dicom:
        from streamer.dicom.export import export_replayed

        export_replayed(result, output, recording.path, dicom)
        is_delivered = _deliver({output: recording.path}, dicom, alone=True)
    if result.errors or result.spectrum is None:
        raise InputError(printable(" ".join(result.errors or result.warnings)))
    if not is_delivered:
        raise Exit(1)


def _deliver(scans: dict[Path, Path], dicom: DicomOptions, alone: bool = False) -> bool:
    """Say where the objects in each folder have got to; False if not as far as was asked."""
    from streamer.dicom.export import deliver
    from streamer.dicom.headers import stated_identity

    deliver({folder: stated_identity(scan) for folder, scan in scans.items()}, dicom, alone)
    reached = {folder: progress for folder in scans if (progress := read_progress(folder))}
    for folder, progress in reached.items():
        print(printable(f"{folder}: " * (not alone) + progress.sentence()))
    states = {progress.state for progress in reached.values() if progress.is_open}
    if State.WAITING in states:
        print("Run the same command again to send them.")
    return not states - (set() if dicom.identity or dicom.pacs else {State.UNIDENTIFIED})


def _send(
    recording: Recording,
    water: Water,
    to: str,
    chain: str | None,
    settings: dict[str, str],
    output: Path | None,
    realtime: bool,
    timeout_s: float,
) -> None:
    address = parse_address(to)
    if output:
        prepare_folder(output)
    failed, images = False, 0
    with progress_bar() as progress:
        messages = client_messages(_watched(recording, progress, realtime), chain, settings, water)
        for reply in send_scan(address, messages, timeout_s):
            if isinstance(reply, Text | Error):
                print(*map(printable, reply.text.splitlines()), sep="\n", flush=True)
                failed |= is_error(reply)
            elif isinstance(reply, Image):
                images += 1
                if output:
                    keep_image(reply, images, output)
    print(f"{images} images came back" + (f"; they are in {output}" if output and images else ""))
    if failed:
        raise InputError("the server reported an error")


def _study(
    folder: Path,
    output: Path,
    recipe: Recipe,
    table: Path | None,
    workers: int | None,
    scheduler: str | None,
    dicom: DicomOptions | None,
) -> None:
    from streamer.study.assignment import assign
    from streamer.study.discovery import find_scans
    from streamer.study.jobs import run_study
    from streamer.study.summary import SUMMARIES, write_summary

    entries, unpaired = find_scans(folder, output)
    entries = [each for each in entries if not is_ours(each.path)]
    assigned, remarks = assign(entries, folder, recipe, table) if entries else ([], [])
    used = {each.entry.water for each in assigned}
    for path in (path for path in unpaired if folder.resolve() / path not in used):
        remarks.append(f"{path}: taken for a water reference, but of no scan here")
    for remark in remarks:
        print(printable(remark))
    if not entries:
        raise InputError(f"{folder}: holds no spectroscopy scan that can be read")
    inputs = [
        path for each in entries for path in (each.path, each.water, *each.more, *each.more_water)
    ]
    inputs += [path for each in assigned for path in each.own.values() if isinstance(path, Path)]
    spare_inputs((output / each.entry.label for each in assigned), inputs, recipe, bool(dicom))
    if table and table.resolve() in [(output / name).resolve() for name in SUMMARIES]:
        raise InputError(f"{table}: the results would replace this table; give it another name")
    prepare_folder(output)
    outcomes = []
    with progress_bar() as progress:
        finished = run_study(assigned, output, workers, scheduler, dicom)
        for outcome in progress.track(finished, len(assigned), description="Scans"):
            print(*map(printable, outcome.lines()), sep="\n", flush=True)
            outcomes.append(outcome)
    written = write_summary(outcomes, folder, output)
    failed = sum(outcome.failed for outcome in outcomes)
    print(f"{len(outcomes) - failed} of {len(outcomes)} scans processed:", *written)
    scans = {outcome.folder: outcome.entry.path for outcome in outcomes}
    if (dicom and not _deliver(scans, dicom)) or failed:
        raise Exit(1)

"""Process each scan of a study, unless its results are there and up to date."""

import glob
import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gadgets.brain.estimates import ByTissue
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from streamer import __version__
from streamer.clients.request import Site
from streamer.dicom.options import DicomOptions
from streamer.dicom.outbox import discard, needs_recording
from streamer.outputs.files import RESULT, write_atomically, write_results
from streamer.processing.result import Result
from streamer.processing.wording import gravest_first
from streamer.recordings.replay import replay
from streamer.session.choice import checked_chain
from streamer.sources.bids import is_bids, sidecar
from streamer.sources.formats import stem
from streamer.sources.recording import Recording, open_recording
from streamer.sources.water import Water, water_for
from streamer.study.assignment import Assignment
from streamer.study.discovery import Entry
from streamer.study.found_files import fitting_files
from streamer.study.table import IMAGES, MACROMOLECULES
from streamer.study.workers import WorkerError, run_locally, run_on_cluster, usable_cores

DONE = "done.json"
"""Written after every other file of a scan: what it was made from, and the files that it used."""
_PASSED_OVER = Notice(
    "The mM rest on another water reference than the `wquant` beside it, and the two can differ "
    "widely. To use that one, move the other out of the study."
)


@dataclass(frozen=True)
class Job:
    """What a worker needs for one scan."""

    assigned: Assignment
    folder: Path
    working_directory: Path
    """Where the file names in the settings start."""
    fingerprint: str
    dicom: DicomOptions | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of one scan."""

    entry: Entry
    folder: Path
    result: dict[str, Any]
    """The content of `result.json`."""
    grave: Sequence[str]
    """Those of its warnings that bear on the verdict, gravest first."""
    water: Path | None = None
    files: Mapping[str, Path] = field(default_factory=dict)
    """The images and the macromolecule scan that it was given, by their settings' keys."""
    failed: bool = False
    kept: bool = False
    """True if an earlier run made it."""

    @property
    def verdict(self) -> str:
        """`pass`, `warn` or `fail`."""
        return self.result["quality"]["verdict"]

    @property
    def warnings(self) -> list[str]:
        """The grave ones, and then the notes."""
        return list(dict.fromkeys([*self.grave, *self.result["warnings"]]))

    @property
    def has_tissue(self) -> bool:
        """Its fractions were measured or given, and are not the default."""
        return self.tissue().get("tissue_source") in ("images", "settings")

    def tissue(self) -> dict[str, Any]:
        """`grey`, `white`, `csf` and `tissue_source`: those behind the mM, else the images'."""
        found = self.result.get("water_scaling", {}).get("tissue_fractions")
        if found := found or self.result.get("tissue"):
            source = found.get("source", "images")
            return {key: found[key] for key in ByTissue._fields} | {"tissue_source": source}
        return {}

    def lines(self) -> list[str]:
        """For the terminal: the verdict, and below it every warning that bears on it."""
        words = "FAILED" if self.failed else f"{self.result['status']}, quality {self.verdict}"
        head = f"{self.entry.label}{' (up to date)' * self.kept}: {words}"
        return [head, *(f"    {text}" for text in self.grave)]


def run_study(
    assigned: Sequence[Assignment],
    output: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    dicom: DicomOptions | None = None,
) -> Iterator[Outcome]:
    """The outcome of every scan: first those that are up to date, then the rest as they finish."""
    jobs = []
    for each in assigned:
        folder = output.absolute() / each.entry.label
        job = Job(each, folder, Path.cwd(), _fingerprint(each, dicom), dicom)
        if kept := _kept(job):
            yield kept
        else:
            jobs.append(job)
    if scheduler and jobs:
        finished = run_on_cluster(process, jobs, scheduler)
    else:
        finished = run_locally(process, jobs, workers or usable_cores())
    for job, outcome in finished:
        yield _failure(job, str(outcome)) if isinstance(outcome, WorkerError) else outcome


def process(job: Job) -> Outcome:
    """Replay one scan; this runs in a worker process."""
    os.chdir(job.working_directory)
    (job.folder / DONE).unlink(missing_ok=True)
    entry, recipe = job.assigned.entry, job.assigned.recipe
    recording = open_recording(entry.path, entry.more)
    water = _water(entry, recording)
    found, notices = fitting_files(job.assigned, recording.scan) if recording.scan else ({}, [])
    recipe = replace(recipe, settings={**recipe.settings, **found})
    within = () if is_bids(entry.path) else Path(entry.label).parent.parts
    result = replay(recording, job.folder, recipe, water, (*job.assigned.notices, *notices), within)
    if job.dicom:
        from streamer.dicom.export import export_replayed

        export_replayed(result, job.folder, entry.path, job.dicom)
    used = entry.water if water.acquisitions else None
    grave, files = _grave(result), _files(result)
    failed = bool(result.errors) or result.spectrum is None
    # A failure may be the machine's, so it is always tried again.
    if not (failed or needs_recording(job.folder)):
        done = {"fingerprint": job.fingerprint, "water_used": bool(used), "grave": grave}
        done["files"] = {key: _from(entry.path, path) for key, path in files.items()}
        write_atomically(job.folder / DONE, json.dumps(done).encode())
    return Outcome(entry, job.folder, result.as_dict(), grave, used, files, failed)


def _grave(result: Result) -> list[str]:
    """The warnings that bear on the verdict; without a spectrum, the notes too."""
    notices = [each for each in gravest_first(result.notices) if each.severity > Severity.NOTE]
    grave = list(dict.fromkeys([*result.errors, *(each.text for each in notices)]))
    return grave if grave or result.spectrum else result.warnings


def _files(result: Result) -> dict[str, Path]:
    gadgets = result.provenance.get("gadgets", {})
    keys = (setting.split(".") for setting in (*IMAGES, MACROMOLECULES))
    found = {key: gadgets.get(gadget, {}).get(key) for gadget, key in keys}
    return {key: path for key, path in found.items() if isinstance(path, Path)}


def _from(scan: Path, file: Path) -> str:
    """The way from a scan to a file, which leaves out the folders above the study."""
    return os.path.relpath(file, scan.parent)


def _water(entry: Entry, recording: Recording) -> Water:
    """An ambiguous or damaged water reference costs the concentrations, not the scan."""
    problem = entry.problem
    try:
        if entry.water:
            reference = open_recording(entry.water, entry.more_water)
            water = water_for(recording, reference, guessed=True)
            if entry.passed_over:
                water = replace(water, notices=(*water.notices, _PASSED_OVER))
            return water
    except InputError as error:
        problem = str(error).replace(f"{entry.water}", "its file")
    return Water(notices=(Notice(f"No water reference was paired: {problem}."),) if problem else ())


def _failure(job: Job, error: str) -> Outcome:
    entry, chain = job.assigned.entry, job.assigned.recipe.chain
    # The path may name a person, and results do not.
    cause = error.removeprefix(f"{entry.path}: ")
    result = Result(chain.name if chain else "", errors=(cause,))
    with suppress(OSError):  # The table still reports it.
        write_results(result, job.folder)
        discard(job.folder)
    return Outcome(entry, job.folder, result.as_dict(), [cause], failed=True)


def _kept(job: Job) -> Outcome | None:
    entry = job.assigned.entry
    with suppress(OSError, ValueError, KeyError):
        done = json.loads((job.folder / DONE).read_bytes())
        result = json.loads((job.folder / RESULT).read_bytes())
        if done["fingerprint"] == job.fingerprint and result["status"] != "failed":
            water = entry.water if done["water_used"] else None
            files = {key: entry.path.parent / way for key, way in done["files"].items()}
            return Outcome(entry, job.folder, result, done["grave"], water, files, kept=True)
    return None


def _fingerprint(assigned: Assignment, dicom: DicomOptions | None) -> str:
    """Of everything that a result depends on, the files that its settings name included."""
    entry, recipe = assigned.entry, assigned.recipe
    chain = checked_chain(Site(), recipe)
    steps = [(step.name, step.settings.model_dump()) for step in chain.steps]
    choices = recipe.chain is None, sorted(recipe.settings.items()), recipe.lcmodel
    inputs: list[Any] = [__version__, chain.name, steps, choices, entry.problem]
    inputs += [assigned.anatomy, assigned.nulled, assigned.notices, dicom and str(dicom.pacs)]
    for path in filter(None, (entry.path, entry.water, *entry.more, *entry.more_water)):
        # Files of the same stem belong to it: a SPAR, or what the server keeps beside raw.mrd.
        inputs += [path, *sorted(path.parent.glob(f"{glob.escape(stem(path))}.*"))]
        with suppress(InputError):
            inputs.append(sidecar(path))
    return hashlib.sha256(json.dumps(inputs, default=_stamp).encode()).hexdigest()


def _stamp(value: object) -> object:
    """A file's name, size and time of change; for a folder, those of its files."""
    if not isinstance(value, Path):
        return repr(value)
    with suppress(OSError):
        if value.is_dir():
            return sorted(value.iterdir())
        return value.name, value.stat().st_size, value.stat().st_mtime_ns
    return None

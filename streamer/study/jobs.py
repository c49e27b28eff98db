"""Process each scan of a study, unless its results are there and up to date."""

import glob
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from streamer import __version__
from streamer.clients.request import Site
from streamer.dicom.options import DicomOptions
from streamer.dicom.outbox import needs_recording
from streamer.outputs.files import RESULT, write_atomically, write_results
from streamer.processing.result import Result
from streamer.recordings.replay import replay
from streamer.session.choice import Recipe, checked_chain
from streamer.sources.bids import sidecar
from streamer.sources.formats import stem
from streamer.sources.recording import Recording, open_recording
from streamer.sources.water import Water, water_for
from streamer.study.discovery import Entry
from streamer.study.workers import WorkerError, run_locally, run_on_cluster, usable_cores

DONE = "done.json"
"""Written after every other file of a scan: what it was made from, and the water that it used."""
_PASSED_OVER = Notice(
    "The mM rest on another water reference than the `wquant` beside it, and the two can differ "
    "widely. To use that one, move the other out of the study."
)


@dataclass(frozen=True)
class Job:
    entry: Entry
    folder: Path
    recipe: Recipe
    working_directory: Path
    """Where the file names in the settings start."""
    fingerprint: str
    dicom: DicomOptions | None = None


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    folder: Path
    result: dict[str, Any]
    """The content of `result.json`."""
    water: Path | None = None
    failed: bool = False
    kept: bool = False
    """True if an earlier run made it."""

    def line(self) -> str:
        """One line for the terminal."""
        status, verdict = self.result["status"], self.result["quality"]["verdict"]
        words = "FAILED" if self.failed else f"{status}, quality {verdict}"
        if self.failed or verdict != "pass":
            words += f": {next(iter(self.result['warnings']), '')}"
        return f"{self.entry.label}{' (up to date)' * self.kept}: {words}"


def run_study(
    entries: Sequence[Entry],
    output: Path,
    recipe: Recipe,
    workers: int | None = None,
    scheduler: str | None = None,
    dicom: DicomOptions | None = None,
) -> Iterator[Outcome]:
    """The outcome of every scan: first those that are up to date, then the rest as they finish."""
    method = _method(recipe) + (f"DICOM {dicom.pacs}" if dicom else "")
    jobs = []
    for entry in entries:
        folder = output.absolute() / entry.label
        job = Job(entry, folder, recipe, Path.cwd(), _fingerprint(entry, method), dicom)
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
    recording = open_recording(job.entry.path)
    water = _water(job.entry, recording)
    result = replay(recording, job.folder, job.recipe, water)
    if job.dicom:
        from streamer.dicom.export import export_replayed

        export_replayed(result, job.folder, job.entry.path, job.dicom)
    used = job.entry.water if water.acquisitions else None
    failed = bool(result.errors) or result.spectrum is None
    # A failure may be the machine's, so it is always tried again.
    if not (failed or needs_recording(job.folder)):
        done = {"fingerprint": job.fingerprint, "water_used": bool(used)}
        write_atomically(job.folder / DONE, json.dumps(done).encode())
    return Outcome(job.entry, job.folder, result.as_dict(), used, failed)


def _water(entry: Entry, recording: Recording) -> Water:
    """An ambiguous or damaged water reference costs the concentrations, not the scan."""
    problem = entry.problem
    try:
        if entry.water:
            water = water_for(recording, open_recording(entry.water), guessed=True)
            if entry.passed_over:
                water = replace(water, notices=(*water.notices, _PASSED_OVER))
            return water
    except InputError as error:
        problem = str(error).replace(f"{entry.water}", "its file")
    return Water(notices=(Notice(f"No water reference was paired: {problem}."),) if problem else ())


def _failure(job: Job, error: str) -> Outcome:
    # The path may name a person, and results do not.
    cause = error.removeprefix(f"{job.entry.path}: ")
    result = Result(job.recipe.chain.name if job.recipe.chain else "", errors=(cause,))
    with suppress(OSError):  # The table still reports it.
        write_results(result, job.folder)
    return Outcome(job.entry, job.folder, result.as_dict(), failed=True)


def _kept(job: Job) -> Outcome | None:
    with suppress(OSError, ValueError, KeyError):
        done = json.loads((job.folder / DONE).read_bytes())
        result = json.loads((job.folder / RESULT).read_bytes())
        if done["fingerprint"] == job.fingerprint and result["status"] != "failed":
            water = job.entry.water if done["water_used"] else None
            return Outcome(job.entry, job.folder, result, water, kept=True)
    return None


def _method(recipe: Recipe) -> str:
    """Everything in a recipe that a result depends on, the files that it names included."""
    chain = checked_chain(Site(), recipe)
    steps = [(step.name, step.settings.model_dump()) for step in chain.steps]
    choices = recipe.chain is None, sorted(recipe.settings.items()), recipe.lcmodel
    return json.dumps([__version__, chain.name, steps, choices], default=_stamp)


def _fingerprint(entry: Entry, method: str) -> str:
    inputs: list[Any] = [method, entry.problem]
    for path in filter(None, (entry.path, entry.water)):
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

"""The three steps to a PACS: write a result's objects, move them into their exam, and send them.

Each step ends by noting its progress, and can be taken again if it was cut short.
"""

import io
import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from pydicom import Dataset, dcmread

from streamer.dicom.common import digest_of, join_exam
from streamer.dicom.headers import stated_identity
from streamer.dicom.identity import Identity, NoIdentityError, confirm_exam, find_exam, read_images
from streamer.dicom.options import DicomOptions, Pacs
from streamer.dicom.outbox import (
    FILES,
    FOLDER,
    Progress,
    State,
    discard,
    expect,
    locked,
    read_progress,
    write_progress,
)
from streamer.dicom.store import UnreachableError, store
from streamer.processing.result import Result
from streamer.session.sidecars import write_private


def write_objects(folder: Path, result: Result | Callable[[], Result], stated: Identity) -> None:
    """Make the objects that are due, as yet without a patient. Without a spectrum there are none.

    A `result` that costs time comes as a function. `stated` is what the scan says of itself.
    """
    with locked(folder):
        progress = read_progress(folder)
        if progress is None or progress.state not in (State.DUE, State.FAILED):
            return
        try:
            result = result() if callable(result) else result
            if result.spectrum is None:
                discard(folder)
                return
            digest, datasets = _objects(result, stated.frame_uid)
            (folder / FOLDER).mkdir(exist_ok=True)
            for name, dataset in zip(FILES, datasets, strict=True):
                _save(dataset, folder / FOLDER / name)
            progress = Progress(State.UNIDENTIFIED, pacs=progress.pacs, digest=digest)
        except Exception as error:
            progress = Progress(State.FAILED, _discreet_cause(error), progress.pacs)
        write_progress(folder, progress)


def export_replayed(result: Result, folder: Path, scan: Path, options: DicomOptions) -> None:
    """Make the objects of a result that came from the file `scan`."""
    expect(folder, options.pacs)
    write_objects(folder, result, stated_identity(scan))


def deliver(scans: Mapping[Path, Identity], options: DicomOptions, alone: bool = False) -> None:
    """Take the objects in these folders as far as they can go; each has its scan's own identity.

    `alone` says that the user gave the image for this one scan, and so vouches for it.
    """
    states = {folder: progress.state for folder in scans if (progress := read_progress(folder))}
    unidentified = [folder for folder, state in states.items() if state is State.UNIDENTIFIED]
    images = read_images(options.identity) if unidentified else []
    is_vouched_for = alone and options.identity is not None and options.identity.is_file()

    def exam_of(folder: Path) -> Identity:
        scan = scans[folder]
        return confirm_exam(scan, images[0]) if is_vouched_for else find_exam(scan, images)

    for folder in unidentified:
        _identify(folder, exam_of)
    if options.pacs:
        _send(states, options.pacs)


def _objects(result: Result, frame_uid: str) -> tuple[str, list[Dataset]]:
    """The digest of a result, and its objects in the order of `FILES`."""
    # highdicom is slow to import, and a retry has no need of it.
    from streamer.dicom.picture import picture_object
    from streamer.dicom.report import report_object
    from streamer.dicom.spectroscopy import spectroscopy_object

    assert result.spectrum is not None
    shown = [result.chain, result.warnings, result.verdict, result.as_dict()["metabolites"]]
    digest = digest_of([result.spectrum.fid.tobytes(), json.dumps(shown).encode()])
    evidence = [picture_object(result, digest), spectroscopy_object(result, digest, frame_uid)]
    return digest, [*evidence, report_object(result, digest, evidence)]


def _identify(folder: Path, exam_of: Callable[[Path], Identity]) -> None:
    with locked(folder):
        progress = read_progress(folder)
        if progress is None or progress.state is not State.UNIDENTIFIED:
            return
        try:
            exam = exam_of(folder)
            with warnings.catch_warnings(action="ignore"):  # They quote the values.
                for path in (folder / FOLDER / name for name in FILES):
                    join_exam(dataset := dcmread(path), progress.digest, exam)
                    _save(dataset, path)
        except Exception as error:
            write_progress(folder, replace(progress, reason=_discreet_cause(error)))
            return
        state = State.WAITING if progress.pacs else State.WRITTEN
        write_progress(folder, replace(progress, state=state, reason=""))


def _send(folders: Iterable[Path], pacs: Pacs) -> None:
    """Send what waits in these folders. What the PACS does not confirm waits on."""
    unreachable = ""
    for folder in folders:
        with locked(folder):
            progress = read_progress(folder)
            if progress is None or progress.state is not State.WAITING:
                continue
            if progress.pacs != str(pacs):  # The address has been corrected.
                progress = replace(progress, pacs=str(pacs), stored=())
            files = [folder / FOLDER / name for name in FILES if name not in progress.stored]
            reason = unreachable
            try:
                for file, refusal in store(pacs, files) if files and not unreachable else ():
                    reason = refusal or reason
                    if not refusal:
                        stored = (*progress.stored, file.name)
                        progress = write_progress(folder, replace(progress, stored=stored))
            except UnreachableError as error:
                reason = unreachable = str(error)
            except Exception as error:
                reason = _discreet_cause(error)
            state = State.WAITING if reason else State.SENT
            write_progress(folder, replace(progress, state=state, reason=reason))


def _discreet_cause(error: Exception) -> str:
    """A library's own message may quote a value or a path, so only the kind of error is told."""
    if isinstance(error, NoIdentityError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{Path(error.filename or 'a file').name}: {error.strerror}"
    return f"an unexpected {type(error).__name__}"


def _save(dataset: Dataset, path: Path) -> None:
    file = io.BytesIO()
    dataset.save_as(file, enforce_file_format=True)
    write_private(path, [file.getvalue()])

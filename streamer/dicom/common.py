"""What our three objects share: their UIDs, their marks of origin, and their place in an exam."""

import hashlib
import unicodedata
import uuid
import warnings
from collections.abc import Iterable
from datetime import datetime

from pydicom import Dataset
from pydicom.sr.coding import Code

from streamer import __version__
from streamer.dicom.identity import MANUFACTURER, PATIENT_AND_STUDY, Identity
from streamer.outputs.headline import RESEARCH_ONLY, printable, verdict_words
from streamer.processing.result import Result

SERIES_NUMBERS = {"picture": 9001, "spectrum": 9002, "report": 9003}
"""Each object is a series. High numbers put them after the scanner's own."""
_ASCII = str.maketrans(
    {"±": "+/-", "·": "|", "≤": "<=", "≥": ">=", "°": " deg", "\N{EN DASH}": "-"}
)
"""Signs in our messages that have no plain letter to fall back on."""


def uid_of(*names: str) -> str:
    """The same UID for the same names, from a name-based UUID (DICOM PS3.5, B.2)."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ' '.join((MANUFACTURER, *names))).int}"


def digest_of(parts: Iterable[bytes]) -> str:
    """What names a result in its UIDs: sent again it is the same object, and changed a new one."""
    return hashlib.sha256(b"".join([__version__.encode(), *parts])).hexdigest()


def own_study_uid(digest: str) -> str:
    """The study that a result has to itself until its exam is known."""
    return uid_of(digest, "study")


def object_uids(digest: str, name: str, study_uid: str) -> tuple[str, str]:
    """The UIDs of an object's series and of itself, which differ from one study to another."""
    return uid_of(digest, name, study_uid, "series"), uid_of(digest, name, study_uid, "instance")


def plain_text(words: str) -> str:
    """ASCII, which reads the same in whatever character set the patient's name needs."""
    letters = unicodedata.normalize("NFKD", printable(words).translate(_ASCII))
    unaccented = "".join(each for each in letters if not unicodedata.combining(each))
    return unaccented.encode("ascii", "replace").decode().replace("\\", "/")


def verdict_text(result: Result) -> str:
    """Such as `warn: Read the warnings`."""
    return plain_text(f"{result.verdict}: {verdict_words(result.as_dict())}")


def item(**attributes: object) -> Dataset:
    """A data set of these attributes, by their DICOM keywords."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def code_item(code: Code) -> Dataset:
    """A coded concept as an item of a sequence."""
    return item(
        CodeValue=code.value,
        CodingSchemeDesignator=code.scheme_designator,
        CodeMeaning=code.meaning,
    )


def mark(dataset: Dataset, name: str, result: Result) -> None:
    """Say who made an object and when, and in its series' description that it is for research."""
    now = datetime.now()
    chain = plain_text(result.chain)[:20]
    dataset.update(
        item(
            SeriesDescription=f"MRS {chain} {name} (derived, research only)",
            SeriesDate=f"{now:%Y%m%d}",
            SeriesTime=f"{now:%H%M%S}",
            ContentDate=f"{now:%Y%m%d}",
            ContentTime=f"{now:%H%M%S}",
            ContentQualification="RESEARCH",
            Manufacturer=MANUFACTURER,
            ManufacturerModelName=MANUFACTURER,
            DeviceSerialNumber="none",
            SoftwareVersions=__version__,
        )
    )
    if dataset.Modality != "SR":
        dataset.ImageComments = f"{RESEARCH_ONLY} Quality {verdict_text(result)}."


def join_exam(dataset: Dataset, digest: str, exam: Identity) -> None:
    """Move an object into an exam, with the UIDs that it and its fellows have there.

    Doing so twice changes nothing, so it does not matter at which file we were killed.
    """
    before = dataset.StudyInstanceUID
    renamed = {before: exam.study_uid}
    for name in SERIES_NUMBERS:
        old, new = (object_uids(digest, name, study) for study in (before, exam.study_uid))
        renamed.update(zip(old, new, strict=True))
    with warnings.catch_warnings(action="ignore"):  # The exam's values stand, legal or not.
        for element in dataset.iterall():
            if element.VR == "UI":
                element.value = renamed.get(element.value, element.value)
        # Older archives know Latin-1 alone.
        is_latin = all(ord(letter) < 256 for letter in "".join(exam.attributes.values()))
        dataset.SpecificCharacterSet = "ISO_IR 100" if is_latin else "ISO_IR 192"
        dataset.update(item(**{**dict.fromkeys(PATIENT_AND_STUDY, ""), **exam.attributes}))
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID

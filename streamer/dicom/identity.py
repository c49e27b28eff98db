"""Which exam a scan belongs to. No message here quotes an identifier."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gadgets.core.errors import InputError

MANUFACTURER = "mrs-streamer"
"""It marks our own objects, which are no evidence of an identity."""
PATIENT_AND_STUDY = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "StudyInstanceUID",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
)
"""What every object must have, if only empty (DICOM PS3.3, C.7.1.1 and C.7.2.1)."""
_OPTIONAL = ("IssuerOfPatientID", "StudyDescription")
"""A PACS may tell patients apart by the first, and overwrite the exam's own with the second."""
_UID = re.compile(r"(?=.{1,64}$)(2\.25\.\d+|[012](\.\d+){3,})")
"""A UUID or a number below an organisation's root (DICOM PS3.5, chapter 9 and B.2)."""


class NoIdentityError(Exception):
    """The exam is not known for certain. The message says why, and what would help."""


@dataclass(frozen=True)
class Identity:
    """What a scan or an image says of its patient and exam, which may be little or nothing."""

    attributes: Mapping[str, str] = field(default_factory=dict, repr=False)
    """By DICOM keyword. A `StudyInstanceUID` is there only if a PACS would know it."""
    frame_uid: str = field(default="", repr=False)
    """The frame of reference: the scanner makes a new one each time a patient is positioned."""

    @property
    def study_uid(self) -> str:
        """Empty unless this is enough to file an object in its exam."""
        return self.attributes.get("StudyInstanceUID", "")

    @property
    def patient_id(self) -> str:
        """Empty also where an export has crossed it out."""
        stated = self.attributes.get("PatientID", "").strip()
        return stated if stated.strip("xX") else ""


def valid_uid(text: str) -> str:
    """`text` if it has the form of a DICOM UID, and otherwise nothing."""
    return text if _UID.fullmatch(text) else ""


def read_dicom(path: Path) -> Identity:
    """The identity in a DICOM file of any kind."""
    from pydicom import config, dcmread

    keywords = (*PATIENT_AND_STUDY, *_OPTIONAL)
    wanted = [*keywords, "FrameOfReferenceUID", "Manufacturer"]
    try:
        # Its warnings and its log quote the values.
        with warnings.catch_warnings(action="ignore"), config.disable_value_validation():
            dataset = dcmread(path, stop_before_pixels=True, specific_tags=wanted)
            values = {keyword: str(dataset.get(keyword) or "") for keyword in wanted}
    except Exception as error:  # A damaged file can raise anything in there.
        cause = getattr(error, "strerror", None) or "it is not DICOM, or is damaged"
        raise InputError(f"{path}: cannot be read ({cause})") from None
    if values["Manufacturer"] == MANUFACTURER:
        return Identity()
    attributes = {keyword: values[keyword] for keyword in keywords if values[keyword]}
    return Identity(attributes, valid_uid(values["FrameOfReferenceUID"]))


def read_image(path: Path) -> Identity:
    """The exam of an image that the user has named."""
    image = read_dicom(path)
    if not image.study_uid:
        raise InputError(f"{path}: names no exam; --identity wants an image from the scanner")
    return image


def read_images(path: Path | None) -> list[Identity]:
    """The exams in a file, or in a folder at any depth. Other files are passed over."""
    images: list[Identity] = []
    for file in [] if path is None else sorted(path.rglob("*")) if path.is_dir() else [path]:
        with suppress(InputError):
            if file.is_file() and (image := read_image(file)) not in images:
                images.append(image)
    return images


def find_exam(scan: Identity, images: Iterable[Identity]) -> Identity:
    """The exam of the images in the scan's frame of reference, or else the one that it states."""
    images = list(images)
    matches = [image for image in images if scan.frame_uid and image.frame_uid == scan.frame_uid]
    if len({image.patient_id for image in matches}) > 1:
        raise NoIdentityError("images of several patients have the scan's frame of reference")
    matches = [image for image in matches if image.study_uid == scan.study_uid] or matches
    if len({image.study_uid for image in matches}) > 1:
        raise NoIdentityError(
            "images of several exams have the scan's frame of reference; keep only the right one"
        )
    if matches:
        return _of_same_patient(scan, matches[0])
    if scan.study_uid:
        return scan
    if not scan.frame_uid:
        raise NoIdentityError(
            "the scan names no exam and no frame of reference; replay it alone, with --identity "
            "and an image of its exam"
        )
    raise NoIdentityError(
        "the scan names no exam, and no image given by --identity has its frame of reference"
    )


def confirm_exam(scan: Identity, image: Identity) -> Identity:
    """The exam of an image that the user gave for this one scan, unless the scan contradicts it."""
    if scan.frame_uid and scan.frame_uid != image.frame_uid:
        raise NoIdentityError(
            "the image given by --identity is not in the scan's frame of reference"
        )
    if not scan.frame_uid and scan.study_uid not in ("", image.study_uid):
        raise NoIdentityError("the scan names another exam than the image given by --identity")
    return _of_same_patient(scan, image)


def _of_same_patient(scan: Identity, image: Identity) -> Identity:
    if scan.patient_id and scan.patient_id != image.patient_id:
        raise NoIdentityError("the scan and the image given by --identity differ in patient ID")
    return image

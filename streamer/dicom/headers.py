"""What a scan's own header says of its exam. Processing never reads these fields."""

import re
import struct
from contextlib import suppress
from pathlib import Path

from gadgets.core.errors import InputError
from streamer.dicom.identity import Identity, read_dicom, valid_uid
from streamer.sources.formats import Format, identify, series_files
from streamer.sources.recording import open_recording
from streamer.wire.header import header_root
from streamer.wire.messages import Header
from streamer.wire.safe_xml import text_at

_TEXT = r"[^\\\x00-\x1f]{1,64}"
"""A DICOM long string or name (PS3.5, table 6.2-1)."""
_MRD_FIELDS = {
    "PatientName": ("subjectInformation/patientName", _TEXT),
    "PatientID": ("subjectInformation/patientID", _TEXT),
    "PatientBirthDate": ("subjectInformation/patientBirthdate", r"(\d{4})-?(\d\d)-?(\d\d).*"),
    "PatientSex": ("subjectInformation/patientGender", "[MFO]"),
    "StudyDate": ("studyInformation/studyDate", r"(\d{4})-?(\d\d)-?(\d\d).*"),
    "StudyTime": ("studyInformation/studyTime", r"(\d\d):?(\d\d):?(\d\d).*"),
    "StudyID": ("studyInformation/studyID", r"[^\\\x00-\x1f]{1,16}"),
    "AccessionNumber": ("studyInformation/accessionNumber", r"[^\\\x00-\x1f]{1,16}"),
    "ReferringPhysicianName": ("studyInformation/referringPhysicianName", _TEXT),
    "StudyDescription": ("studyInformation/studyDescription", _TEXT),
}
"""Where ismrmrd.xsd has each attribute, and its form; the groups, joined, are DICOM's form."""
_TWIX_ENTRY_BYTES = 152
"""Of each measurement in the table that opens a twix file since software VD."""


def stated_identity(path: Path) -> Identity:
    """What a scan of any format says; nothing, if that cannot be read."""
    with suppress(InputError, OSError, ValueError, struct.error):
        kind = identify(path)
        files = series_files(path, kind) if path.is_dir() else [path]
        match kind:
            case Format.DICOM | Format.RDA:
                first, *rest = map(read_dicom if kind is Format.DICOM else _rda_identity, files)
                return first if all(each == first for each in rest) else Identity()
            case Format.STREAM | Format.HDF5:
                opening = open_recording(path).opening
                headers = (each for each in opening if isinstance(each, Header))
                return next((mrd_identity(each.xml) for each in headers), Identity())
            case Format.TWIX:
                return _twix_identity(path)
            case Format.NIFTI:
                return _nifti_identity(path)
    return Identity()


def mrd_identity(xml: str) -> Identity:
    """An MRD header names an exam if it has a patient ID and a true study UID.

    Siemens' stylesheets write the number of the study in the scanner's own database (the LOID)
    as the UID. No PACS knows it, even below a root; it also stands in the measurement's ID.
    """
    root = header_root(xml)
    attributes = {
        keyword: "".join(match.groups()) or match[0]
        for keyword, (place, form) in _MRD_FIELDS.items()
        if (match := re.fullmatch(form, text_at(root, place)))
    }
    study_uid = valid_uid(text_at(root, "studyInformation/studyInstanceUID"))
    study_loid = text_at(root, "measurementInformation/measurementID").split("_")[1:][-2:-1]
    if (
        study_uid
        and [study_uid.rpartition(".")[2]] != study_loid
        and Identity(attributes).patient_id
    ):
        attributes["StudyInstanceUID"] = study_uid
    frame_uid = valid_uid(text_at(root, "measurementInformation/frameOfReferenceUID"))
    return Identity(attributes, frame_uid)


def _rda_identity(path: Path) -> Identity:
    text = path.read_bytes().partition(b">>> End of header")[0].decode("latin-1")
    return _found_in(text, r"(?m)^{}: *(.*?)\s*$")


def _twix_identity(path: Path) -> Identity:
    """From the last measurement's header; adjustment scans come before it."""
    with path.open("rb") as file:
        first, count = struct.unpack("<II", file.read(8))
        start = 0
        if first == 0:
            file.seek(8 + _TWIX_ENTRY_BYTES * (count - 1) + 8)
            [start] = struct.unpack("<Q", file.read(8))
        file.seek(start)
        [size] = struct.unpack("<I", file.read(4))
        text = file.read(size).decode("latin-1")
    return _found_in(text, r'<ParamString\."t?{}">\s*\{{\s*"([^"]+)"')


def _found_in(text: str, field: str) -> Identity:
    """`field` is the pattern of a header line, with braces for its name."""
    patient, frame = (
        match[1] if (match := re.search(field.format(name), text)) else ""
        for name in ("PatientID", "FrameOfReference")
    )
    return Identity({"PatientID": patient}, valid_uid(frame))


def _nifti_identity(path: Path) -> Identity:
    from streamer.sources.nifti import read_extension

    return Identity({"PatientID": str(read_extension(path).get("PatientID") or "")})

"""Debian's Orthanc as a PACS, and images of an exam as a scanner would have stored them."""

import io
import json
import os
import shutil
import socket
import subprocess
from http.client import HTTPConnection

import pytest
from pydicom import Dataset, dcmread
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from tests.support.conversations import AVERAGE, header_with, scan, wait_until

STUDY, FRAME = "2.25.4711004711", "2.25.8150008150"
NAME, PATIENT_ID = "Ångström^Testperson", "ID-90210"


def program(name, package):
    if path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"):
        return path
    give_up = pytest.fail if os.environ.get("MRS_STREAMER_REQUIRE_DATA") else pytest.skip
    give_up(f"{name} is not on PATH; Debian has it in {package}")


def write_image(path, **changes):
    image = Dataset()
    image.update(
        {
            "SpecificCharacterSet": "ISO_IR 192",
            "SOPClassUID": MRImageStorage,
            "SOPInstanceUID": generate_uid(),
            "SeriesInstanceUID": generate_uid(),
            "StudyInstanceUID": STUDY,
            "FrameOfReferenceUID": FRAME,
            "PatientName": NAME,
            "PatientID": PATIENT_ID,
            "StudyID": "7",
            "StudyDate": "20260102",
            "StudyTime": "080000",
            "AccessionNumber": "A-555",
            "Modality": "MR",
        }
        | changes
    )
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save_as(path, enforce_file_format=True)
    return path


def exam_scan(named=False, seed=0):
    """A scan in the frame of `write_image`, whose header may also name patient and exam."""
    header, *rest = scan(seed)
    frame = f"<frameOfReferenceUID>{FRAME}</frameOfReferenceUID>"
    header = header_with(header, frame, before="</measurementInformation>")
    exam = (
        f"<subjectInformation><patientName>{NAME}</patientName>"
        f"<patientID>{PATIENT_ID}</patientID></subjectInformation>"
        f"<studyInformation><studyInstanceUID>{STUDY}</studyInstanceUID></studyInformation>"
    )
    return [AVERAGE, header_with(header, exam * named, before="<measurementInformation>"), *rest]


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


class Orthanc:
    """It runs inside `with`, and keeps what it has from one run to the next.

    It cannot be bound to one address, so it is told to admit loopback alone.
    """

    def __init__(self, folder, **settings):
        self._program = program("Orthanc", "orthanc")
        self._http_port, self.port = free_ports(2)
        self.address = f"ORTHANC@127.0.0.1:{self.port}"
        folder.mkdir()
        self._config, self._log = folder / "orthanc.json", folder / "orthanc.log"
        config = {
            "StorageDirectory": str(folder),
            "IndexDirectory": str(folder),
            "HttpPort": self._http_port,
            "RemoteAccessAllowed": False,
            "DicomPort": self.port,
            "DicomCheckCalledAet": True,
            "DicomAlwaysAllowEcho": False,
            "DicomAlwaysAllowStore": False,
            "DicomCheckModalityHost": True,
            "DicomModalities": {"us": ["MRS-STREAMER", "127.0.0.1", 1]},
        }
        self._config.write_text(json.dumps(config | settings))

    def __enter__(self):
        self._log.write_text("")
        command = [self._program, "--verbose", f"--logfile={self._log}", self._config]
        self._process = subprocess.Popen(command)
        wait_until(lambda: "Orthanc has started" in self._log.read_text() or self._process.poll())
        assert self._process.poll() is None, self._log.read_text()
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.wait()

    def ask(self, path, body=None):
        connection = HTTPConnection("127.0.0.1", self._http_port, timeout=30)
        try:
            connection.request("POST" if body else "GET", path, body)
            response = connection.getresponse()
            assert response.status == 200
            return response.read()
        finally:
            connection.close()

    def instances(self):
        ids = json.loads(self.ask("/instances"))
        return [dcmread(io.BytesIO(self.ask(f"/instances/{each}/file"))) for each in ids]

    def receipts(self):
        """How many objects it has been sent in this run, counting those that it had already."""
        log = self._log.read_text()
        return log.count("New instance stored") + log.count("Already stored")

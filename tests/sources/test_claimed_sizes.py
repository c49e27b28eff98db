"""A small file that claims a huge size is refused by name, in a process with little memory."""

import gzip
import io
import json
import re
import shutil
import struct
import subprocess
import sys
import zlib

import h5py
import nibabel
import numpy as np
import pydicom
import pytest

from tests.support.recordings import write_hdf5, write_nifti

CAPPED = """
import json, resource, sys
from pathlib import Path
import streamer.sources.hdf5, streamer.sources.nifti, streamer.sources.vendor, pydicom
from gadgets.brain.anatomy.images import read_image
from gadgets.core.scan import Voxel
from streamer.api import InputError, process_file

used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20,) * 2)
said = {}
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        read_image(path, Voxel((9, 9, 9))) if "t1" in path.name else process_file(path)
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""
ZEROS = gzip.compress(bytes(2**24))
"""Gzip members may follow each other, so 24 of these unpack to 400 MB."""


def claiming(content, *dims):
    """A NIfTI file of either version with other dimensions."""
    place, kind = (16, "<8q") if content[4:7] == b"n+2" else (40, "<8h")
    changed = bytearray(content)
    struct.pack_into(kind, changed, place, len(dims), *dims, *[1] * (7 - len(dims)))
    return bytes(changed)


def packed_files(scratch):
    scan = write_nifti(scratch / "scan.nii").read_bytes()
    t1 = nibabel.Nifti1Image(np.zeros((4, 4, 4), np.float32), np.eye(4)).to_bytes()
    start = 544 if scan[4:7] == b"n+2" else 352
    extension = scan[:start] + struct.pack("<i", 400_000_000) + scan[start + 4 :]
    cases = {
        "huge": (claiming(scan, 1, 1, 1, 30_000, 30_000, 30_000), "the limit is"),
        "hollow": (claiming(scan, 1, 1, 1, 4096, 64, 1000), "truncated"),
        "extension": (extension, "extension"),
        "t1": (claiming(t1, 700, 700, 700), "truncated"),
    }
    for name, (content, cause) in cases.items():
        yield f"{name}.nii", content, cause
        yield f"{name}.nii.gz", gzip.compress(content), cause
    bomb = gzip.compress(claiming(scan, 1, 1, 1, 1024, 1, 30_000)) + 24 * ZEROS
    yield "bomb.dcm", deflated_dicom(), "deflated"
    yield "bomb.nii.gz", bomb, "too many acquisitions"
    yield "extension-bomb.nii.gz", gzip.compress(extension) + 24 * ZEROS, "extension"


def deflated_dicom():
    dataset, buffer = pydicom.Dataset(), io.BytesIO()
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.MRSpectroscopyStorage, "1.2"
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    dataset.save_as(buffer, enforce_file_format=True)
    meta = buffer.getvalue()[: 144 + int.from_bytes(buffer.getvalue()[140:144], "little")]
    packer = zlib.compressobj(wbits=-15)
    return meta + 24 * (packer.compress(bytes(2**24)) + packer.flush(zlib.Z_FULL_FLUSH))


def hdf5_files(folder):
    def opened(name):
        return h5py.File(write_hdf5(folder / name), "r+")

    with opened("many.h5") as file:
        file["dataset/data"].resize((10**9,))
    with opened("wide.h5") as file:
        record = file["dataset/data"][0]
        record["head"]["active_channels"] = record["head"]["number_of_samples"] = 60_000
        file["dataset/data"][0] = record
    with opened("text.h5") as file:
        del file["dataset/xml"]
        file["dataset"].create_dataset("xml", (10**5,), "S10000", compression="gzip")
    with opened("waves.h5") as file:
        file["dataset"].create_dataset("waveforms", (10**10,), "i8", compression="gzip")
    return {"many.h5": "acquisitions", "wide.h5": "channels", "text.h5": "bytes of text",
            "waves.h5": "too many waveforms"}  # fmt: skip


def refusals(folder):
    if sys.platform != "linux":
        pytest.skip("the cap is Linux's RLIMIT_AS")
    run = subprocess.run([sys.executable, "-c", CAPPED, folder], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_real_vendor_files_with_a_false_size_are_refused(data, tmp_path):
    def claim(name, pattern):
        content = (data / "field-files" / name).read_bytes()
        changed, count = re.subn(pattern + rb"\d+", rb"\g<1>2000000000", content, count=1)
        assert count
        (tmp_path / name).write_bytes(changed)

    claim("rda-identifiers-deleted.rda", rb"(VectorSize: *)")
    claim("ref-philips.SPAR", rb"(\nsamples *: *)")
    shutil.copy(data / "field-files/ref-philips.SDAT", tmp_path)
    shutil.copy(data / "field-files/claims-2GB.nii.gz", tmp_path)
    said = refusals(tmp_path)
    assert len(said) == 4 and not re.search("malformed|memory", str(said))
    assert "16384 x 16384" in said["claims-2GB.nii.gz"]


def test_claims_are_refused_before_memory_is_taken(tmp_path):
    (folder := tmp_path / "files").mkdir()
    causes = hdf5_files(folder)
    for name, content, causes[name] in packed_files(tmp_path):
        (folder / name).write_bytes(content)
    said = refusals(folder)
    assert {name: said.get(name) for name in causes if causes[name] not in said.get(name, "")} == {}

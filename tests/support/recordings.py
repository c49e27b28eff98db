"""Small recordings in each format, written with other people's libraries where there is one."""

import json
import sys

import ismrmrd
import nibabel
import numpy as np
import pytest

from streamer.cli import main

MHZ, DWELL_S, POINTS = 123.2, 5e-4, 512
QUICK_CHAIN = "name: quick\ngadgets: [sort, combine, register, average]\n"
"""No basis and no fit, for tests of what goes in."""


def line(ppm, size=1.0):
    """In the sense of the wire: ppm = 4.65 + f / MHz."""
    return size * np.exp((2j * np.pi * (ppm - 4.65) * MHZ - 25) * np.arange(POINTS) * DWELL_S)


def brain(transients=6, channels=2, seed=0, water=False):
    """(transients, channels, points)"""
    fid = line(4.65, 1e4) if water else line(2.01, 3) + line(3.03, 2) + line(3.21, 1.5)
    noise = np.random.default_rng(seed).normal(0, 0.1, (transients, channels, POINTS, 2)) @ [1, 1j]
    return (fid * np.exp(1j * np.arange(channels))[:, None] + noise).astype(np.complex64)


def write_nifti(path, stored=None, *, affine=None, dwell=DWELL_S, units=("mm", "sec"), **fields):
    """`stored` is (points, ...) as in the file, or a whole array of 4 to 7 axes if a tuple."""
    stored = brain().T.conj() if stored is None else stored
    samples = stored[0] if isinstance(stored, tuple) else stored[None, None, None]
    image = nibabel.Nifti2Image(samples, np.diag([20, 20, 20, 1]) if affine is None else affine)
    image.header["pixdim"][4] = dwell
    image.header.set_xyzt_units(*units)
    header = {"SpectrometerFrequency": [MHZ], "ResonantNucleus": ["1H"], "EchoTime": 0.03} | fields
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(header).encode()))
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(image, path)
    return path


def write_water(path, **fields):
    return write_nifti(path, brain(2, water=True).T.conj(), **fields)


def mrd_header(mhz=MHZ, te_ms=30.0, tr_ms=2000.0, sequence="svs_se", points=POINTS):
    xsd = ismrmrd.xsd
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=points, y=1, z=1),
        fieldOfView_mm=xsd.fieldOfViewMm(x=20, y=20, z=20),
    )
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType.CARTESIAN,
    )
    return xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName="Surname^Given"),
        measurementInformation=xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType.HFS, sequenceName=sequence
        ),
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=round(mhz * 1e6)
        ),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(TR=[tr_ms], TE=[te_ms]),
    )


def mrd_acquisitions(fids=None, dwell_s=DWELL_S, flag=None):
    acquisitions = []
    for average, fid in enumerate(brain() if fids is None else fids):
        acquisition = ismrmrd.Acquisition.from_array(
            np.ascontiguousarray(fid, np.complex64), sample_time_us=dwell_s * 1e6
        )
        acquisition.idx.average = average
        if flag:
            acquisition.set_flag(flag)
        acquisitions.append(acquisition)
    return acquisitions


def serialize(file, header, acquisitions):
    with ismrmrd.ProtocolSerializer(file) as serializer:
        for item in (header, *acquisitions):
            serializer.serialize(item)


def write_stream(path, acquisitions=None, header=None, lead=b""):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(lead)
        serialize(file, header or mrd_header(), acquisitions or mrd_acquisitions())
    return path


def parse_meta(xml):
    """The values of each attribute, as `ismrmrd` reads them."""
    meta = ismrmrd.Meta.deserialize(xml)
    return {name: value if isinstance(value, list) else [value] for name, value in meta.items()}


def write_hdf5(path, acquisitions=None, group="dataset"):
    with ismrmrd.Dataset(str(path), group) as dataset:
        dataset.write_xml_header(mrd_header().toXML())
        for acquisition in acquisitions or mrd_acquisitions():
            dataset.append_acquisition(acquisition)
    return path


def run(*arguments):
    """Run `mrs-streamer` in this process; return 0, another exit status, or its last words."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ending:
        patch.setattr(sys, "argv", ["mrs-streamer", *map(str, arguments)])
        main()
    return ending.value.code


def quick_chain(folder):
    path = folder / "quick.yaml"
    path.write_text(QUICK_CHAIN)
    return path


def result_in(folder):
    return json.loads((folder / "result.json").read_text())

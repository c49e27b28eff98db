"""DICOM spectroscopy: the standard object, Siemens' CSA object and Philips' classic one."""

import io
import warnings
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.core.sequence_names import recognise
from gadgets.transients.sorting.profiles import choose_profile, impersonal
from streamer.sources.fields import (
    Say,
    check_one_voxel,
    check_protons,
    needed,
    number,
    numbers,
    positive,
    seconds,
    sequence_name,
    voxel_of,
)
from streamer.sources.nifti_axes import OUR_LAYOUT
from streamer.sources.series import Part, Place
from streamer.sources.vendors.philips import angulated
from streamer.sources.vendors.siemens import Protocol
from streamer.wire.limits import MAX_MESSAGE_BYTES, check_limit

_PHILIPS = {
    0x2005_1270: "SpectroscopyData",
    0x2005_1357: "SpectralWidth",
    0x2005_1310: "EchoTime",
    0x2005_1315: "Samples",
    0x2001_1083: "ImagingFrequency",
    0x2001_1087: "ImagedNucleus",
    0x2005_1304: "Mix",
    0x2005_1597: "Edited",
    0x2005_1598: "EditOn",
}
"""Private elements, under the standard's name for the same thing where it has one."""
_PHILIPS_VOXEL = (0x1059, 0x1057, 0x1058), (0x105C, 0x105A, 0x105B), (0x1056, 0x1054, 0x1055)
"""Size, centre and angulation in group 2005."""
_CSA_IMAGE, _CSA_SAMPLES, _SLOT = 0x0029_0010, 0x7FE1_0010, 0xFFFF_00FF
"""Siemens' private elements, under a mask that leaves out the block that they were given."""
_PHASE_ENCODING_STEPS = ("PhaseRows", "PhaseColumns", "OutOfPlanePhaseSteps")


class _Fields(defaultdict[str | int, list[Any]]):
    """All values under each keyword or private tag, at any depth: makers nest them differently."""

    def first(self, *names: str | int) -> Any:
        """The first value under the first name that has one."""
        return next((value for name in names for value in self[name]), None)

    def text(self, *names: str) -> str:
        """`first` as words."""
        value = self.first(*names) or ""
        value = value.decode("latin-1") if isinstance(value, bytes) else value
        return (" ".join(map(str, value)) if isinstance(value, list) else str(value)).strip("\0 ")

    def positive(self, *names: str) -> float | None:
        """The first number above zero. A field with a value for each spectral axis gives one."""
        values = (value for name in names for value in self[name])
        return positive(*(each[0] if isinstance(each, list) else each for each in values))


def read_dicom(content: bytes, say: Say) -> Part:
    """The scan in a DICOM file's bytes."""
    fields, protocol = _fields(content), Protocol.within(content)
    protocol.check_kind()
    check_one_voxel(fields.first("Rows"), fields.first("Columns"))
    check_one_voxel(
        *(fields.first(f"SpectroscopyAcquisition{steps}") for steps in _PHASE_ENCODING_STEPS)
    )
    if fields.text("SignalDomainColumns") == "FREQUENCY":
        raise InputError("holds a processed spectrum; export the scan in the time domain")
    hz = protocol.number("sTXSPEC.asNucleusInfo[0].lFrequency")
    stated_mhz = fields.positive("TransmitterFrequency", "ImagingFrequency")
    mhz = needed("frequency (TransmitterFrequency)", stated_mhz, hz / 1e6)
    nuclei = [*fields["ResonantNucleus"], *fields["ImagedNucleus"]]
    nuclei.append(protocol.text("sTXSPEC.asNucleusInfo[0].tNucleus"))
    check_protons(nuclei, mhz, fields.first("MagneticFieldStrength"))
    fids = _fids(fields)
    dwell_s = _dwell_s(fields, protocol, fids.shape[1])
    typed = sequence_name(fields.text("ProtocolName"), fields.text("SeriesDescription"))
    # Research sequences keep the technique of the product sequence that they are built on.
    names = ["PulseSequenceName", "SequenceName"]
    names += [] if recognise(typed) else ["VolumeLocalizationTechnique"]
    scan = ScanInfo(
        mhz,
        repetition_time_s=seconds(fields.positive("RepetitionTime")),
        mixing_time_s=seconds(fields.positive("MixingTime")),
        sequence_name=sequence_name(protocol.text("tSequenceFileName"), *map(fields.text, names)),
        protocol_name=impersonal(typed),
        vector_size=fids.shape[1],
        spectral_width_hz=1 / dwell_s,
        voxel=_voxel(fields),
        vendor=fields.text("Manufacturer") or _maker(fields),
        model=fields.text("ManufacturerModelName"),
        software=fields.text("SoftwareVersions"),
        parameters={"Averages": fields.positive("NumberOfAverages") or 1},
    )
    scan = protocol.completed(scan, fields.positive("EffectiveEchoTime", "EchoTime"), say)
    # A DICOM file has no loop counters, so only a profile that reads none of them can apply.
    if choose_profile("auto", scan)[1].condition is not None:
        scan = replace(scan, parameters={**scan.parameters, **OUR_LAYOUT})
    place = Place(
        fields.text("StudyInstanceUID"),
        fields.text("SeriesInstanceUID"),
        number(fields.first("SeriesNumber")),
        number(fields.first("InstanceNumber")),
        fields.text("SeriesDescription", "ProtocolName"),
    )
    return Part(*_frames(fields, scan, fids, dwell_s), place)


def _check_deflated(content: bytes) -> None:
    """pydicom unpacks a deflated file whole, whatever size that comes to."""
    start = 144 + int.from_bytes(content[140:144], "little")  # After the file's meta group.
    if b"1.2.840.10008.1.2.1.99" in content[:start]:
        with suppress(zlib.error):
            unpacked = zlib.decompressobj(-15).decompress(content[start:], MAX_MESSAGE_BYTES + 1)
            check_limit(len(unpacked), MAX_MESSAGE_BYTES, "bytes in a deflated DICOM file")


def _fields(content: bytes) -> _Fields:
    from pydicom import dcmread
    from pydicom.multival import MultiValue

    _check_deflated(content)
    fields = _Fields(list)
    try:
        with warnings.catch_warnings(action="ignore"):
            datasets = [dcmread(io.BytesIO(content))]
            for dataset in datasets:  # Breadth first, so that the top level goes first.
                for tag in list(dataset.keys()):
                    element = _readable(dataset, tag)
                    if element is None or element.is_empty:
                        continue
                    value = element.value
                    if element.VR == "SQ":
                        datasets += value
                    else:
                        key = element.keyword or _PHILIPS.get(int(tag), int(tag))
                        fields[key].append(list(value) if isinstance(value, MultiValue) else value)
    except Exception:  # pydicom raises whatever it stumbles on.
        raise InputError("the DICOM file is truncated or damaged") from None
    for header in [key for key in fields if isinstance(key, int) and key & _SLOT == _CSA_IMAGE]:
        for name, items in _csa(fields.first(header)).items():
            fields[name].append(items[0] if len(items) == 1 else items)
    return fields


def _readable(dataset: Any, tag: Any) -> Any:
    """An anonymiser may leave a value that does not fit its type; that costs only this element."""
    try:
        return dataset[tag]
    except Exception:
        return None


def _csa(content: Any) -> dict[str, list[Any]]:
    """The fields of Siemens' private image header; none if it cannot be read."""
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom import csareader

        try:
            tags = csareader.read(content)["tags"]
        except Exception:
            return {}
    found = {name: [each for each in tag["items"] if each != ""] for name, tag in tags.items()}
    return {name: items for name, items in found.items() if items}


def _siemens_samples(fields: _Fields) -> Any:
    tags = (tag for tag in list(fields) if isinstance(tag, int))
    return fields.first(*(tag for tag in tags if tag & _SLOT == _CSA_SAMPLES and tag & 0xFF00))


def _maker(fields: _Fields) -> str:
    return "Siemens" if _siemens_samples(fields) else "Philips" if fields["Mix"] else ""


def _fids(fields: _Fields) -> Complex:
    """(frames, points). Siemens' CSA object turns the other way than all others."""
    content = fields.first("SpectroscopyData") or _siemens_samples(fields)
    if isinstance(content, list):
        content = np.array(numbers(content, len(content)) or (), "<f4").tobytes()
    if not isinstance(content, bytes) or len(content) < 8:
        raise InputError("holds no samples: it is truncated, or an anonymiser has removed them")
    samples = np.frombuffer(content, "<c8", len(content) // 8)
    frames = max(int(fields.positive("NumberOfFrames") or 1), 1)
    stated = fields.positive("DataPointColumns", "Samples", "SpectroscopyAcquisitionDataColumns")
    points = max(int(stated or len(samples) // frames), 1)
    if len(samples) % points or len(samples) < points * frames:
        raise InputError(f"is truncated: {len(samples)} points for {frames} FID(s) of {points}")
    return (samples if fields["SpectroscopyData"] else samples.conj()).reshape(-1, points)


def _dwell_s(fields: _Fields, protocol: Protocol, points: int) -> float:
    width_hz, real_ns = fields.positive("SpectralWidth"), fields.positive("RealDwellTime")
    # The protocol gives that of the raw data, which are oversampled twofold.
    raw_ns, nominal = map(protocol.number, ("sRXSPEC.alDwellTime[0]", "sSpecPara.lVectorSize"))
    stated_s = width_hz and 1 / width_hz, real_ns and real_ns / 1e9
    return needed("spectral width", *stated_s, 2 * raw_ns * nominal / points / 1e9)


def _frames(
    fields: _Fields, scan: ScanInfo, fids: Complex, dwell_s: float
) -> tuple[ScanInfo, list[Readout]]:
    """With the water, edit state and echo time that each frame may be labelled with."""

    def each_frame(name: str) -> list[Any]:
        values = fields[name][-len(fids) :]
        return values if len(values) == len(fids) > 1 else [None] * len(fids)

    # Without a dictionary of private elements, a 16-bit number comes as two bytes.
    waters = [any(mix) if isinstance(mix, bytes) else bool(mix) for mix in each_frame("Mix")]
    waters = [False] * len(fids) if all(waters) else waters
    steps = [0] * len(fids)
    times_ms = [positive(each) for each in each_frame("EffectiveEchoTime")]
    series_ms = list(dict.fromkeys(ms for ms, wet in zip(times_ms, waters, strict=True) if not wet))
    if fields.text("Edited") == "Y":
        steps = [int(number(each) == 0) for each in each_frame("EditOn")]
        scan = replace(scan, parameters={**scan.parameters, "EditStates": 2})
    elif len(series_ms) > 1 and all(series_ms):
        steps = [series_ms.index(ms) if ms in series_ms else 0 for ms in times_ms]
        scan = replace(scan, echo_times_s=tuple(ms / 1e3 for ms in series_ms if ms))
    return scan, [
        Readout(fid[None], dwell_s, Role.WATER if water else None, {"contrast": step})
        for fid, water, step in zip(fids, waters, steps, strict=True)
    ]


def _voxel(fields: _Fields) -> Voxel | None:
    first, cosines = fields.first, fields.first("ImageOrientationPatient")
    if fields["VoiPosition"]:  # The position of a CSA image is that of its corner.
        size = [first(f"Voi{side}") for side in ("ReadoutFoV", "PhaseFoV", "Thickness")]
        return voxel_of(size, first("VoiPosition"), cosines)
    if _siemens_samples(fields):
        return None
    normals = [-each for slab in fields["SlabOrientation"][:2] for each in numbers(slab, 3) or ()]
    slabs = voxel_of(fields["SlabThickness"], first("MidSlabPosition"), normals)
    spacing = numbers(first("PixelSpacing"), 2) or ()
    size = [*spacing[::-1], first("SliceThickness", "SlabThickness")]
    plane = voxel_of(size, first("ImagePositionPatient", "MidSlabPosition"), cosines)
    private = angulated(*([first(0x2005_0000 + tag) for tag in tags] for tags in _PHILIPS_VOXEL))
    if "philips" in fields.text("Manufacturer").lower():
        return slabs or private or plane
    return plane or slabs

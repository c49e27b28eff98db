"""Siemens RDA: a text header, and one FID in double precision."""

import re

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.parsing.text import decode_text
from gadgets.transients.sorting.profiles import impersonal
from streamer.sources.fields import (
    Say,
    check_one_voxel,
    check_protons,
    echo_times_s,
    key_values,
    needed,
    number,
    positive,
    seconds,
    sequence_name,
    voxel_of,
)
from streamer.sources.nifti_axes import OUR_LAYOUT
from streamer.sources.series import Part, Place

_END = re.compile(rb">>> *End of header *<<<(\r\n|\n)")


def read_rda(content: bytes, say: Say) -> Part:
    """The scan in an RDA file's bytes."""
    if not (end := _END.search(content)):
        raise InputError("is truncated within its RDA header")
    fields = key_values(decode_text(content[: end.start()]))
    get = fields.get
    check_one_voxel(*(get(f"csimatrixsize[{axis}]") for axis in range(3)))
    mhz = needed("frequency (MRFrequency)", get("mrfrequency"))
    check_protons([get("nucleus")], mhz, get("magneticfieldstrength"))
    dwell_s = needed("dwell time (DwellTime)", get("dwelltime")) / 1e6
    points = (len(content) - end.end()) // 16
    stated = int(positive(get("vectorsize")) or points)
    if points < stated or not points:
        raise InputError(f"is truncated: {points} of {stated} points")
    if points >= 2 * stated > 0:
        raise InputError(f"holds {points} points, though its header gives {stated}")
    # Siemens' reconstruction turns the other way than its raw data.
    fid = np.frombuffer(content, "<c16", stated, end.end()).conj()
    scan = ScanInfo(
        mhz,
        echo_times_s({"TE": get("te")}, say),
        seconds(positive(get("tr"))),
        mixing_time_s=seconds(positive(get("tm"))),
        sequence_name=sequence_name(get("sequencename"), get("sequencedescription")),
        protocol_name=impersonal(get("protocolname") or get("seriesdescription") or ""),
        vector_size=stated,
        spectral_width_hz=1 / dwell_s,
        voxel=_voxel(fields),
        vendor="Siemens",
        model=get("modelname", ""),
        software=get("softwareversion[0]", ""),
        parameters={**OUR_LAYOUT, "Averages": positive(get("numberofaverages")) or 1},
    )
    exam = "".join(get(key, "") for key in ("patientid", "patientname", "studydate", "studytime"))
    series, instance = number(get("seriesnumber")), number(get("instancenumber"))
    place = Place(exam, "", series, instance, get("seriesdescription", ""))
    return Part(scan, [Readout(fid[None], dwell_s)], place)


def _voxel(fields: dict[str, str]) -> Voxel | None:
    get = fields.get
    size = [
        positive(get("pixelspacingcol"), get("voireadoutfov")),
        positive(get("pixelspacingrow"), get("voiphasefov")),
        positive(get("slicethickness"), get("voithickness")),
    ]
    cosines = [get(f"{kind}vector[{axis}]") for kind in ("row", "column") for axis in range(3)]
    centre = [get(f"voiposition{axis}") for axis in ("sag", "cor", "tra")]
    if not any(key.startswith("voi") for key in fields):  # With them, this is a corner.
        centre = [get(f"positionvector[{axis}]") for axis in range(3)]
    return voxel_of(size, centre, cosines)

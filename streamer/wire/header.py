"""The MRD header, to and from `ScanInfo`.

`ismrmrd` writes it. We read only the fields that we need, and by ourselves, since that library
refuses a header with an unknown element or without a required one.
"""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.transients.sorting.profiles import impersonal
from streamer.wire.limits import MAX_POINTS, check_limit
from streamer.wire.safe_xml import legal_text, parse_xml, text_at

MAX_ECHO_TIMES = 512
"""Several times the steps of a J-resolved scan; each needs a basis."""
PERSONAL = re.compile(r"patient|subject|birth|dob|name|physician|operator|accession", re.I)
"""User parameters whose name matches are never kept."""

_HZ_PER_TESLA = 42.577478e6
"""The proton's gyromagnetic ratio over 2 pi (CODATA)."""
_VOXEL_SIDES = ("SpecVoiReadoutFOV", "SpecVoiPhaseFOV", "SpecVoiThickness")
"""The user parameters that carry a Siemens voxel's size."""
_SPECTROSCOPY = re.compile(r"svs|press|steam|laser|mega|spec|mrs", re.I)
"""A protocol or sequence with such a name is never refused as imaging."""


def parse_header(xml: str) -> ScanInfo:
    """What processing needs of a header. Imaging scans and impossible values are refused."""
    root = header_root(xml)
    numbers, words = _user_parameters(root)
    _refuse_imaging(root, numbers)
    echo_times_ms = [_number(each.text, "TE") for each in root.findall("sequenceParameters/TE")]
    check_limit(len(echo_times_ms), MAX_ECHO_TIMES, "echo times in the header")
    repetition_time_ms = _number(root.findtext("sequenceParameters/TR"), "TR")
    vector_size = _within(numbers.pop("SpecVectorSize", 0), "SpecVectorSize", 1, MAX_POINTS)
    return ScanInfo(
        spectrometer_mhz=_frequency_hz(root) / 1e6,
        # Siemens pads the list with zeros.
        echo_times_s=tuple(filter(None, (_seconds(ms, "TE", 0.2, 2e3) for ms in echo_times_ms))),
        repetition_time_s=_seconds(repetition_time_ms, "TR", 50, 6e5),
        te1_s=_seconds(numbers.pop("TE1", 0), "TE1", 0.2, 2e3),
        te2_s=_seconds(numbers.pop("TE2", 0), "TE2", 0.2, 2e3),
        mixing_time_s=_seconds(numbers.pop("TM", 0), "TM", 0.2, 1e4),
        sequence_name=_sequence_name(root),
        protocol_name=impersonal(text_at(root, "measurementInformation/protocolName")[:200]),
        vector_size=int(vector_size) if vector_size else None,
        spectral_width_hz=_within(numbers.pop("SpectralWidth", 0), "SpectralWidth", 100, 1e6),
        expected_transients=_expected_transients(root),
        water_suppressed=_water_suppressed(words),
        voxel=_voxel(root, numbers),
        vendor=text_at(root, "acquisitionSystemInformation/systemVendor")[:80],
        model=text_at(root, "acquisitionSystemInformation/systemModel")[:80],
        software=words.get("SoftwareVersion", "")[:80],
        parameters=numbers,
    )


def header_root(xml: str) -> Element:
    """The header's root element."""
    root = parse_xml(xml, "the header")
    if root.tag != "ismrmrdHeader":
        raise InputError("the header is XML, but its root is not ismrmrdHeader")
    return root


def _user_parameters(root: Element) -> tuple[dict[str, float], dict[str, str]]:
    numbers, words = {}, {}
    for entry in root.findall("userParameters/*"):
        name, value = text_at(entry, "name")[:80], text_at(entry, "value")
        if PERSONAL.search(name):
            continue
        if entry.tag not in ("userParameterLong", "userParameterDouble"):
            words[name] = value
        elif math.isfinite(number := _float_or_nan(value)):
            numbers[name] = number
    return numbers, words


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _number(text: str | None, name: str) -> float:
    """The number in `text`, or 0 if there is no text."""
    number = _float_or_nan((text or "").strip() or "0")
    if not math.isfinite(number):
        raise InputError(f"the header's {name} is not a number")
    return number


def _within(value: float, name: str, low: float, high: float, unit: str = "") -> float | None:
    """`value` if it is possible; None for 0, which headers write for "not set"."""
    if value and not low <= value <= high:
        raise InputError(
            f"the header's {name} is {value:g}{unit}; expected {low:g} to {high:g}{unit}"
        )
    return value or None


def _seconds(milliseconds: float, name: str, low: float, high: float) -> float | None:
    return round(milliseconds / 1e3, 12) if _within(milliseconds, name, low, high, " ms") else None


def _frequency_hz(root: Element) -> float:
    name = "H1resonanceFrequency_Hz"
    written = _number(root.findtext(f"experimentalConditions/{name}"), name)
    frequency_hz = _within(written, f"resonance frequency ({name})", 1e6, 1.5e9, " Hz")
    if frequency_hz is None:
        raise InputError(f"the header gives no resonance frequency ({name})")
    return frequency_hz


def _sequence_name(root: Element) -> str:
    """It is the program's name and not typed in, but is not trusted if it names the subject."""
    name = text_at(root, "measurementInformation/sequenceName")[:80]
    fields = (f"subjectInformation/patient{each}" for each in ("Name", "ID", "Birthdate"))
    words = re.findall(r"[^\W_]{3,}", " ".join(text_at(root, each)[:200] for each in fields))
    return impersonal(name) if any(word.lower() in name.lower() for word in words) else name


def _steps(root: Element, counter: str) -> int:
    """How many values the header announces for a counter."""
    low, high = (
        text_at(root, f"encoding/encodingLimits/{counter}/{end}") for end in ("minimum", "maximum")
    )
    span = _float_or_nan(high) - _float_or_nan(low or "0")
    return int(span) + 1 if 0 <= span < 2**16 else 1


def _refuse_imaging(root: Element, numbers: dict[str, float]) -> None:
    """Refuse only the certain cases: converted single-voxel headers carry leftover matrix sizes.

    Other imaging scans give themselves away by their line counter.
    """
    names = " ".join(
        text_at(root, f"measurementInformation/{tag}") for tag in ("sequenceName", "protocolName")
    )
    slow = _float_or_nan(text_at(root, "sequenceParameters/TR")) >= 500
    if "SpecVectorSize" in numbers or _SPECTROSCOPY.search(names):
        return
    trajectory = text_at(root, "encoding/trajectory").lower()
    lines = _steps(root, "kspace_encoding_step_1") * _steps(root, "kspace_encoding_step_2")
    if trajectory in ("epi", "radial", "goldenangle", "spiral"):
        cause = f"its trajectory is {trajectory}"
    elif lines > 1 and not slow:
        cause = f"it has {lines} phase-encoding steps"
    else:
        return
    raise InputError(f"this is an imaging scan, not single-voxel spectroscopy: {cause}")


def _expected_transients(root: Element) -> int | None:
    averages = _steps(root, "average")
    return averages * _steps(root, "contrast") if averages > 1 else None


def _water_suppressed(words: dict[str, str]) -> bool | None:
    modes = [words[name] for name in ("WaterSaturation", "FatWaterContrast") if name in words]
    if any(mode.endswith("_OFF") for mode in modes):
        return False
    return True if any(mode.startswith("WATER_") for mode in modes) else None


def _voxel(root: Element, numbers: dict[str, float]) -> Voxel | None:
    """FIRE's voxel size or else the field of view, if that is one voxel of a plausible size."""
    x, y, z = (numbers.pop(name, 0.0) for name in _VOXEL_SIDES)
    if min(x, y, z) > 0:
        return Voxel((x, y, z))
    space = "encoding/reconSpace"
    x, y, z = (_float_or_nan(text_at(root, f"{space}/fieldOfView_mm/{axis}")) for axis in "xyz")
    single = all(text_at(root, f"{space}/matrixSize/{axis}") == "1" for axis in "yz")
    return Voxel((x, y, z)) if single and all(1 <= side <= 100 for side in (x, y, z)) else None


def build_header(scan: ScanInfo) -> str:
    """A header in the ISMRMRD schema, which `parse_header` reads back. No live scan needs one."""
    from ismrmrd import xsd

    frequency_hz = round(scan.spectrometer_mhz * 1e6)
    x, y, z = map(float, scan.voxel.size_mm if scan.voxel else (0, 0, 0))
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=int(scan.vector_size or 1)),
        fieldOfView_mm=xsd.fieldOfViewMm(x=x, y=y, z=z),
    )
    count = int(scan.expected_transients or 0)
    limits = xsd.encodingLimitsType(average=xsd.limitType(maximum=count - 1) if count else None)
    encoding = xsd.encodingType(
        encodedSpace=space, reconSpace=space, encodingLimits=limits, trajectory="cartesian"
    )
    header = xsd.ismrmrdHeader(
        measurementInformation=xsd.measurementInformationType(
            patientPosition="HFS",
            protocolName=legal_text(scan.protocol_name) or None,
            sequenceName=legal_text(scan.sequence_name) or None,
        ),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor=legal_text(scan.vendor) or None,
            systemModel=legal_text(scan.model) or None,
            systemFieldStrength_T=round(frequency_hz / _HZ_PER_TESLA, 3),
        ),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=frequency_hz),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(
            TR=_milliseconds(scan.repetition_time_s), TE=_milliseconds(*scan.echo_times_s)
        ),
        userParameters=xsd.userParametersType(),
    )
    for kind, name, value in _parameters_of(scan):
        entry = getattr(xsd, f"userParameter{kind}Type")(name=legal_text(name), value=value)
        getattr(header.userParameters, f"userParameter{kind}").append(entry)
    return xsd.ToXML(header, "UTF-8")


def _milliseconds(*times_s: float | None) -> list[float]:
    return [round(float(each) * 1e3, 9) for each in times_s if each is not None]


def _parameters_of(scan: ScanInfo) -> Iterator[tuple[str, str, object]]:
    """Type, name and value of what the schema has no element for."""
    times_s = {"TE1": scan.te1_s, "TE2": scan.te2_s, "TM": scan.mixing_time_s}
    doubles = {**scan.parameters, **{k: ms for k in times_s for ms in _milliseconds(times_s[k])}}
    if scan.spectral_width_hz:
        doubles["SpectralWidth"] = scan.spectral_width_hz
    if scan.voxel:
        doubles.update(zip(_VOXEL_SIDES, scan.voxel.size_mm, strict=True))
    yield from (("Double", name, float(value)) for name, value in doubles.items())
    if scan.vector_size:
        yield "Long", "SpecVectorSize", int(scan.vector_size)
    if scan.water_suppressed is not None:
        mode = "WATER_SATURATION" if scan.water_suppressed else "WATER_SUPPRESSION_RF_OFF"
        yield "String", "WaterSaturation", mode
    if scan.software:
        yield "String", "SoftwareVersion", legal_text(scan.software)

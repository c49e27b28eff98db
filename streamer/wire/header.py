"""The MRD header, to and from `ScanInfo`.

`ismrmrd` writes it. We read only the fields that we need, and by ourselves, since that library
refuses a header with an unknown element or without a required one.
"""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo
from gadgets.transients.sorting.profiles import impersonal
from streamer.wire.geometry import header_voxel, voxel_parameters
from streamer.wire.limits import MAX_POINTS, check_limit
from streamer.wire.nucleus import require_protons
from streamer.wire.safe_xml import legal_text, number_at, parse_xml, text_at

MAX_ECHO_TIMES = 512
"""Several times the steps of a J-resolved scan; each needs a basis."""
PERSONAL = re.compile(r"patient|subject|birth|dob|name|physician|operator|accession", re.I)
"""User parameters whose name matches are never kept."""

_HZ_PER_TESLA = 42.577478e6
"""The proton's gyromagnetic ratio over 2 pi (CODATA)."""
_SPECTROSCOPY = re.compile(r"svs|press|steam|laser|mega|spec|mrs", re.I)
"""A protocol or sequence with such a name is never refused as imaging."""


class ImagingError(InputError):
    """The scan is no single-voxel scan, so nothing of it is worth keeping."""

    @classmethod
    def because(cls, cause: str) -> "ImagingError":
        """With `cause` at the end of the sentence that every such refusal has."""
        return cls(f"this is an imaging scan, not single-voxel spectroscopy: {cause}")


def parse_header(xml: str) -> ScanInfo:
    """What processing needs of a header. Imaging scans and impossible values are refused."""
    root = header_root(xml)
    numbers, words = _user_parameters(root)
    _refuse_imaging(root, numbers)
    echo_times_ms = [_number(each, ".") for each in root.findall("sequenceParameters/TE")]
    check_limit(len(echo_times_ms), MAX_ECHO_TIMES, "echo times in the header")
    repetition_time_ms = _number(root, "sequenceParameters/TR")
    vector_size = _within(numbers.pop("SpecVectorSize", 0), "SpecVectorSize", 1, MAX_POINTS)
    mhz = _frequency_hz(root) / 1e6
    field_t = number_at(root, "acquisitionSystemInformation/systemFieldStrength_T")
    require_protons(mhz, field_t, words.get("Nucleus", ""))
    return ScanInfo(
        spectrometer_mhz=mhz,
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
        voxel=header_voxel(root, numbers),
        vendor=text_at(root, "acquisitionSystemInformation/systemVendor")[:80],
        model=text_at(root, "acquisitionSystemInformation/systemModel")[:80],
        software=(words.get("SoftwareVersions") or words.get("SoftwareVersion", ""))[:80],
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
        elif math.isfinite(number := number_at(entry, "value")):
            numbers[name] = number
    return numbers, words


def _number(element: Element, path: str) -> float:
    """The number at `path`, or 0 if there is no text."""
    number = number_at(element, path) if text_at(element, path) else 0.0
    if not math.isfinite(number):
        name = element.tag if path == "." else path.rpartition("/")[2]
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
    written = _number(root, f"experimentalConditions/{name}")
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
    limits = f"encoding/encodingLimits/{counter}"
    low = number_at(root, f"{limits}/minimum") if text_at(root, f"{limits}/minimum") else 0
    span = number_at(root, f"{limits}/maximum") - low
    return int(span) + 1 if 0 <= span < 2**16 else 1


def _refuse_imaging(root: Element, numbers: dict[str, float]) -> None:
    """Refuse only the certain cases: converted single-voxel headers carry leftover matrix sizes.

    Other imaging scans give themselves away by their line counter.
    """
    names = " ".join(
        text_at(root, f"measurementInformation/{tag}") for tag in ("sequenceName", "protocolName")
    )
    slow = number_at(root, "sequenceParameters/TR") >= 500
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
    raise ImagingError.because(cause)


def _expected_transients(root: Element) -> int | None:
    averages = _steps(root, "average")
    return averages * _steps(root, "contrast") if averages > 1 else None


def _water_suppressed(words: dict[str, str]) -> bool | None:
    modes = [words[name] for name in ("WaterSaturation", "FatWaterContrast") if name in words]
    if any(mode.endswith("_OFF") for mode in modes):
        return False
    return True if any(mode.startswith("WATER_") for mode in modes) else None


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
        doubles.update(voxel_parameters(scan.voxel))
    yield from (("Double", name, float(value)) for name, value in doubles.items())
    if scan.vector_size:
        yield "Long", "SpecVectorSize", int(scan.vector_size)
    if scan.water_suppressed is not None:
        mode = "WATER_SATURATION" if scan.water_suppressed else "WATER_SUPPRESSION_RF_OFF"
        yield "String", "WaterSaturation", mode
    if scan.software:
        yield "String", "SoftwareVersion", legal_text(scan.software)

"""The MRD header, to and from `ScanInfo`. Only the fields that we need are read."""

import math
import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.transients.sorting.profiles import impersonal
from streamer.wire.limits import MAX_POINTS, check_limit
from streamer.wire.safe_xml import add, parse_xml, text_at

NAMESPACE = "http://www.ismrm.org/ISMRMRD"
MAX_ECHO_TIMES = 512
PERSONAL = re.compile(r"patient|subject|birth|dob|name|physician|operator|accession", re.I)
"""User parameters whose name matches are never kept."""

_HZ_PER_TESLA = 42.577478e6
_VOXEL_SIDES = ("SpecVoiReadoutFOV", "SpecVoiPhaseFOV", "SpecVoiThickness")
_WATER_UNSUPPRESSED, _WATER_SUPPRESSED = "WATER_SUPPRESSION_RF_OFF", "WATER_SATURATION"
_SPECTROSCOPY = re.compile(r"svs|press|steam|laser|mega|spec|mrs", re.I)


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
    """A header that follows the ISMRMRD schema and that `parse_header` reads back."""
    root = Element("ismrmrdHeader", xmlns=NAMESPACE)
    frequency_hz = round(scan.spectrometer_mhz * 1e6)
    add(
        root,
        "measurementInformation",
        patientPosition="HFS",
        protocolName=scan.protocol_name,
        sequenceName=scan.sequence_name,
    )
    add(
        root,
        "acquisitionSystemInformation",
        systemVendor=scan.vendor,
        systemModel=scan.model,
        systemFieldStrength_T=round(frequency_hz / _HZ_PER_TESLA, 3),
    )
    add(root, "experimentalConditions", H1resonanceFrequency_Hz=frequency_hz)
    _add_encoding(root, scan)
    add(
        root,
        "sequenceParameters",
        TR=_milliseconds(scan.repetition_time_s),
        TE=[_milliseconds(each) for each in scan.echo_times_s],
    )
    _add_user_parameters(root, scan)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode")


def _milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else round(float(seconds) * 1e3, 9)


def _add_encoding(root: Element, scan: ScanInfo) -> None:
    encoding = add(root, "encoding")
    x, y, z = scan.voxel.size_mm if scan.voxel else (0, 0, 0)
    for name in ("encodedSpace", "reconSpace"):
        space = add(encoding, name)
        add(space, "matrixSize", x=scan.vector_size or 1, y=1, z=1)
        add(space, "fieldOfView_mm", x=x, y=y, z=z)
    limits = add(encoding, "encodingLimits")
    if scan.expected_transients:
        add(limits, "average", minimum=0, maximum=scan.expected_transients - 1, center=0)
    SubElement(encoding, "trajectory").text = "cartesian"


def _add_user_parameters(root: Element, scan: ScanInfo) -> None:
    doubles = {
        "TE1": _milliseconds(scan.te1_s),
        "TE2": _milliseconds(scan.te2_s),
        "TM": _milliseconds(scan.mixing_time_s),
        "SpectralWidth": scan.spectral_width_hz,
        **(dict(zip(_VOXEL_SIDES, scan.voxel.size_mm, strict=True)) if scan.voxel else {}),
    }
    suppression = {None: None, False: _WATER_UNSUPPRESSED, True: _WATER_SUPPRESSED}
    by_kind: dict[str, dict] = {
        "Long": {"SpecVectorSize": scan.vector_size},
        "Double": {**scan.parameters, **{k: v for k, v in doubles.items() if v is not None}},
        "String": {
            "WaterSaturation": suppression[scan.water_suppressed],
            "SoftwareVersion": scan.software or None,
        },
    }
    parameters = add(root, "userParameters")
    for kind, values in by_kind.items():
        for name, value in values.items():
            if value is not None:
                add(parameters, f"userParameter{kind}", name=name, value=value)

"""The JSON fields of a NIfTI-MRS header and of its sidecar, checked against each other."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from gadgets.core.axes import CENTRE_PPM
from gadgets.core.editing import ON_PPM
from gadgets.core.messages import Notice
from gadgets.core.sequence_names import recognise
from streamer.sources.fields import (
    Say,
    check_protons,
    echo_times_s,
    number,
    positive,
    sequence_name,
)
from streamer.sources.nifti_axes import EDIT, ISIS, Axis, conditions, on_and_off

LONGEST_S = {"EchoTime": 2.0, "MixingTime": 5.0, "RepetitionTime": 120.0}
"""Above these a time was written in milliseconds, which would spoil the relaxation correction."""
_UNSET = ("", "n/a", "na", "none", "null", "unknown")
_SEQUENCE_KEYS = ("PulseSequenceFile", "PulseSequenceDetails", "SequenceName", "PulseSequenceType")
"""The program's file goes first: sequences that are derived from the product's keep its name."""
_MAKERS = {"Siemens": r"\*?(\w+_)?svs_(se|st|ed|slaser|m?press)", "GE": r"probe-|oslaser"}
_EDITED_AT_PPM: dict[Any, float] = {**ON_PPM, "gaba+": ON_PPM["gaba"], "lac": 4.1}
"""Where the on pulse lies for each `EditTarget` of BIDS."""


def first(value: Any) -> Any:
    """Fields that describe a spectral axis are lists, of which the first is the FID's."""
    return next(iter(value), None) if isinstance(value, list) else value


def merged(own: Mapping[str, Any], sidecar: Mapping[str, Any], say: Say) -> dict[str, Any]:
    """The header's fields, with the sidecar's where it has none. Contradictions are reported."""
    own, sidecar = _stated(own), _stated(sidecar)
    both = sidecar | own
    if mhz := positive(first(both.get("SpectrometerFrequency")), both.get("ImagingFrequency")):
        nuclei = (first(each.get("ResonantNucleus")) for each in (own, sidecar))
        check_protons(nuclei, mhz, both.get("MagneticFieldStrength"))
    ours_s, theirs_s = (positive(first(each.get("EchoTime"))) for each in (own, sidecar))
    if ours_s and theirs_s:
        stated_ms = {"the NIfTI header": 1e3 * ours_s, "its sidecar": 1e3 * theirs_s}
        if ours_s > LONGEST_S["EchoTime"]:  # spec2nii adds up Siemens' unused echo times.
            stated_ms = dict(reversed(stated_ms.items()))
            own["EchoTime"] = theirs_s
        echo_times_s(stated_ms, say)
    ours, theirs = (recognise(stated_sequence(each)) for each in (own, sidecar))
    if ours and theirs and ours != theirs and "mega_press" not in (ours, theirs):
        say(Notice(f"The NIfTI header names {ours}, which is used, but its sidecar {theirs}."))
    if ours:
        sidecar = {key: value for key, value in sidecar.items() if key not in _SEQUENCE_KEYS}
    return sidecar | own


def _stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Without what is blank, and with each user-defined field as its bare value."""
    bare = {
        key: value.get("Value", value) if isinstance(value, dict) else value
        for key, value in fields.items()
    }
    return {
        key: value for key, value in bare.items() if str(first(value)).lower().strip() not in _UNSET
    }


def stated_sequence(header: Mapping[str, Any]) -> str:
    """The name that tells most of the sequence."""
    return sequence_name(*map(header.get, _SEQUENCE_KEYS))


def stated_maker(header: Mapping[str, Any]) -> str:
    """The manufacturer, whose pulses the basis expects. A sequence's name can also give it away."""
    sequence = stated_sequence(header)
    implied = (maker for maker, pattern in _MAKERS.items() if re.match(pattern, sequence, re.I))
    return str(header.get("Manufacturer") or next(implied, ""))


def parameters(header: Mapping[str, Any], axes: Sequence[Axis]) -> dict[str, float]:
    """The user parameters that say what the fields of `ScanInfo` cannot."""
    lone = all(axis.size == 1 for axis in axes)
    found = {
        "AcquisitionStartTime": 1e3 * (number(header.get("AcquisitionStartTime")) or 0),
        "Averages": lone and positive(*map(header.get, ("NumberOfTransients", "NumberOfAverages"))),
        "AddSubtract": any(axis.tag == ISIS and axis.size == 2 for axis in axes),
        **_editing(header, axes),
    }
    return {name: float(value) for name, value in found.items() if value}


def _editing(header: Mapping[str, Any], axes: Sequence[Axis]) -> dict[str, float]:
    found: dict[str, float] = {}
    targets = header.get("EditTarget") or []
    targets = targets if isinstance(targets, list) else [targets]
    if len(targets) == 1:
        found["EditOnPpm"] = _EDITED_AT_PPM.get(str(targets[0]).lower(), 0)
    elif targets:
        found["EditStates"] = 4
    for axis in axes:
        if "EchoTime" in axis.values or not (labels := conditions(axis)):
            continue
        found["EditOrderUnknown"] = not on_and_off(axis)
        if axis.tag == EDIT or "EditCondition" in axis.values:
            found["EditStates"] = max(labels) + 1
            found |= _pulses(
                header, dict(zip(labels, axis.values.get("EditCondition", ()), strict=False))
            )
    if found.get("EditStates") == 2 and not found["EditOrderUnknown"]:
        found["EditOnPpm"] = found.get("EditPulse_0_0") or found.get("EditOnPpm", 0)
    return found


def _pulses(header: Mapping[str, Any], names: Mapping[int, Any]) -> dict[str, float]:
    """`EditPulse_<state>_<lobe>` in ppm, and the pulses' duration in ms."""
    found: dict[str, float] = {}
    pulses = header.get("EditPulse")
    # spec2nii counts GE's offsets from water.
    origin_ppm = CENTRE_PPM if header.get("Manufacturer") == "GE" else 0.0
    for label, name in names.items():
        pulse = pulses.get(str(name)) if isinstance(pulses, dict) else None
        if not isinstance(pulse, dict):
            continue
        offsets = pulse.get("PulseOffset", pulse.get("FrequencyOffset"))
        for lobe, offset in enumerate(offsets[:4] if isinstance(offsets, list) else [offsets]):
            if (ppm := number(offset)) is not None:
                found[f"EditPulse_{label}_{lobe}"] = origin_ppm + ppm
        if duration := positive(pulse.get("PulseDuration")):  # BIDS has ms, NIfTI-MRS seconds.
            found["EditPulseDuration"] = duration if duration > 1 else 1e3 * duration
    return found

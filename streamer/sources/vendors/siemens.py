"""The protocol that Siemens writes into twix and DICOM files as plain text."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.core.sequence_names import named_sequence
from gadgets.transients.sorting.profiles import choose_profile
from streamer.sources.fields import Say, check_one_voxel, echo_times_s, number, positive, voxel_of
from streamer.wire.geometry import siemens_directions

_LINE = re.compile(r"^([\w.\[\]]{1,200})[ \t]*=[ \t]*([^#\r\n]{0,400})", re.MULTILINE)
_SEVERAL_SCANS = re.compile(r"hyper|isthmus", re.I)
_METABOLITE_CYCLED = re.compile(r"dkd_svs_m?slaser_(mssp|moco)nav", re.I)
_STALE_TE_MS = 135.0
"""What Siemens puts into a slot of `alTE` that a sequence does not use."""
_AXES = ("dsag", "dcor", "dtra")


@dataclass(frozen=True)
class Protocol:
    """The `name = value` lines between the ASCCONV marks. Siemens leaves out every zero."""

    entries: Mapping[str, str]
    """By their names in lower case, since `sWipMemBlock` is also spelt `sWiPMemBlock`."""

    @classmethod
    def within(cls, content: bytes) -> "Protocol":
        """The first protocol in a header; an empty one if there is none."""
        _, _, rest = content.partition(b"### ASCCONV BEGIN")
        text = rest.partition(b"### ASCCONV END")[0].decode("latin-1")
        return cls({key.lower(): value.strip().strip('"') for key, value in _LINE.findall(text)})

    def text(self, name: str) -> str:
        """The value of `name`, or nothing."""
        return self.entries.get(name.lower(), "")

    def number(self, name: str) -> float:
        """The value of `name`, or 0."""
        return number(self.text(name)) or 0.0

    def check_kind(self) -> None:
        """Refuse the experiments whose readouts must not be averaged as they come."""
        sides = ("Read", "Phase", "Slice")
        check_one_voxel(*(self.number(f"sSpecPara.lFinalMatrixSize{side}") for side in sides))
        if _METABOLITE_CYCLED.search(self.text("tSequenceFileName")):
            raise InputError("is metabolite-cycled, which is not supported")
        if _SEVERAL_SCANS.search(self.text("tSequenceFileName")):
            raise InputError(
                "holds several scans (HYPER or ISTHMUS); split it with spec2nii and replay each"
            )

    def voxel(self) -> Voxel | None:
        """The volume of interest, with the table's position added."""
        voi = "sSpecPara.sVoI"
        size = [self.number(f"{voi}.d{side}") for side in ("ReadoutFOV", "PhaseFOV", "Thickness")]
        centre = [
            self.number(f"{voi}.sPosition.{axis}") + self.number(f"lScanRegionPos{axis[1:]}")
            for axis in _AXES
        ]
        sag, cor, tra = (self.number(f"{voi}.sNormal.{axis}") for axis in _AXES)
        if not 0.9 < math.hypot(sag, cor, tra) < 1.1:
            return None
        read, phase, _ = siemens_directions((sag, cor, tra), self.number(f"{voi}.dInPlaneRot"))
        return voxel_of(size, centre, [*read, *phase])

    def completed(self, scan: ScanInfo, stated_te_ms: float | None, say: Say) -> ScanInfo:
        """`scan` with the timing, pulses and editing that only the protocol tells.

        Slots of `alTE` beyond those that a sequence uses keep the values of earlier protocols.
        """
        scan = replace(scan, parameters={**scan.parameters, **self._parameters()})
        slots_ms = [self.number(f"alTE[{slot}]") / 1e3 for slot in range(3)]
        custom = re.search(r"customerseq%\\+svs_slaser", self.text("tSequenceFileName"), re.I)
        parts = custom and all(0 < ms < _STALE_TE_MS for ms in slots_ms)
        if parts or choose_profile("auto", scan)[1].partial_echo_times:
            whole = stated_te_ms if stated_te_ms != slots_ms[0] else None
            stated = {"the protocol": sum(slots_ms), "the image header": whole}
            times_s = echo_times_s(stated, say) or echo_times_s({"": stated_te_ms}, say)
        else:
            # The files of an echo series each state their own.
            slots = range(int(min(max(self.number("lContrasts"), 1), 128)))
            used_ms = [self.number(f"alTE[{slot}]") / 1e3 for slot in slots]
            nearest_ms = min(used_ms, key=lambda ms: abs(ms - (stated_te_ms or used_ms[0])))
            stated = {"the image header": stated_te_ms, "the protocol": nearest_ms}
            times_s = echo_times_s(stated, say)
        mixing_s = self.number("alTD[0]") / 1e6 if named_sequence(scan) == "steam" else None
        return replace(
            scan,
            echo_times_s=times_s,
            repetition_time_s=positive(scan.repetition_time_s, self.number("alTR[0]") / 1e6),
            mixing_time_s=positive(scan.mixing_time_s, mixing_s),
            voxel=scan.voxel or self.voxel(),
        )

    def _parameters(self) -> dict[str, float]:
        found = {
            "ReferenceAmplitude": self.number("sTXSPEC.asNucleusInfo[0].flReferenceAmplitude"),
            "AutoRefScanMode": self.number("sSpecPara.lAutoRefScanMode"),
        }
        for key, name in self.entries.items():
            if name == "ss_rf_pi_sl" and key.endswith(".tname"):
                found["RefocusingAmplitude"] = self.number(key.replace(".tname", ".flAmplitude"))
        for kind, slots in (("alFree", 64), ("adFree", 16)):  # The sequence's own card.
            names = (f"sWipMemBlock.{kind}[{slot}]" for slot in range(slots))
            found |= {name: self.number(name) for name in names}
        return {name: value for name, value in found.items() if value}

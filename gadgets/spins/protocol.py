"""Which sequence and timing a scan had: from its header, else the settings, else assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import SequenceName, named_sequence
from gadgets.spins.editing import with_lobes
from gadgets.spins.family import Family, Unknown, unknown_bandwidth, unknown_te1
from gadgets.spins.pulses import Pulse, Shaped
from gadgets.spins.scanners import Expected, expected_pulses
from gadgets.spins.sequences import (
    IDEAL,
    Sequence,
    Slices,
    mega_press,
    press,
    slaser,
    steam,
    varied,
)
from gadgets.spins.settings import SequenceSettings

MAX_ECHO_TIMES = 256
"""Bounds the simulation that a header can ask for."""
_USUAL_TE_S = 0.030
"""The commonest short TE; assuming it always earns a warning."""
_USUAL_TM_S = 0.020
"""A guess within the usual mixing times; the result says so."""
_USUAL_SLASER_SHARES = (8 / 28, 11 / 28, 9 / 28)
"""A sequence of 8 + 11 + 9 ms, stretched to the scan's TE; the result says so."""
_SHORTEST_PRESS_S = 0.015
"""Two refocusing pulses hardly fit into less, so a shorter TE suggests STEAM."""
_SHORT_PRESS_S = 0.036
"""Above this TE an assumed TE1 earns a warning (see benchmarks/assumed_sequence.py)."""
_SHORT_TE_S = 0.045
"""The same for the timing of STEAM and semi-LASER, and for a note on ideal pulses."""
_POSITIONS = {"Shinnar-Le Roux": 18, "hyperbolic secant": 24, "GOIA-WURST": 24}
"""What each built-in shape needs along an axis to be right to 1 %."""
_TOLERANCE_S = 0.0005
"""Times that were rounded to whole milliseconds still agree."""


@dataclass(frozen=True)
class Protocol:
    """One sequence for each echo step or edit state, and how we came by them."""

    sequences: tuple[Sequence, ...]
    details: Mapping[str, Any]
    notices: tuple[Notice, ...]
    family: Family | None = None
    """What else the sequences may have been, if the spectrum is to tell."""


def protocol_of(scan: ScanInfo, settings: SequenceSettings) -> Protocol:
    """The sequences to simulate for this scan."""
    return _Inquiry(scan, settings).protocol()


def _seconds(ms: float | None) -> float | None:
    return ms / 1e3 if ms else None


def _ms(*times_s: float | None) -> str:
    return " + ".join(f"{time_s * 1e3:.4g}" for time_s in times_s if time_s) + " ms"


def _plausible(time_s: float | None, longest_s: float = 1.0) -> float | None:
    return time_s if time_s and 1e-4 <= time_s <= longest_s else None


def _described(pulse: Pulse, **more: str) -> str | dict[str, Any]:
    if not isinstance(pulse, Shaped):
        return "ideal"
    keys = ("name", "duration_s", "bandwidth_hz", "peak_hz")
    return {key: getattr(pulse, key) for key in keys} | more


@dataclass
class _Inquiry:
    """Settles one question after another, and notes every assumption and contradiction."""

    scan: ScanInfo
    settings: SequenceSettings
    notices: list[Notice] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def protocol(self) -> Protocol:
        name = self._named()
        if name and self.settings.sequence not in (None, name):
            # Timing that was meant for another sequence says nothing about this one.
            times = dict.fromkeys(("te1_ms", "te2_ms", "te3_ms"))
            self.settings = self.settings.model_copy(update=times)
        echo_times_s = self._echo_times_s()
        name = name or self._guessed(echo_times_s[0])
        slices = self.settings.slices(name)
        self.details = {"sequence": name, "echo_times_s": echo_times_s}
        self.details["excitation"] = _described(slices.excitation)
        if name != "steam":
            self.details["refocusing"] = _described(slices.refocusing, source="settings")
        build = {
            "press": self._press,
            "steam": self._steam,
            "slaser": self._slaser,
            "mega_press": self._mega_press,
        }
        sequences = tuple(build[name](echo_times_s, slices))
        family, expected = None, expected_pulses(self.scan, name)
        given = isinstance(slices.refocusing, Shaped)
        if not given and name != "steam" and self.settings.pulses != "ideal":
            sequences = self._with_expected_pulses(sequences, expected)
        elif not given and "press" in name and max(echo_times_s) > _SHORT_TE_S:
            text = (
                "The basis assumes ideal refocusing; at this TE real pulses can move coupled "
                "metabolites by 10 to 30 % (see basis.refocusing_bandwidth_hz)."
            )
            self.notices.append(Notice(text, Severity.NOTE))
        if name != "steam" and self.settings.pulses == "fitted":
            family = self._family(sequences, None if given else expected)
        details = {**self.details, "assumed": self.assumed}
        return Protocol(sequences, details, tuple(self.notices), family)

    def _with_expected_pulses(
        self, sequences: tuple[Sequence, ...], expected: Expected
    ) -> tuple[Sequence, ...]:
        pulse = expected.pulse(expected.bandwidth_hz)
        self.details["refocusing"] = _described(pulse, source=expected.source)
        if self.settings.pulses == "expected" and expected.source == "table":
            text = f"The basis assumes refocusing pulses {pulse.bandwidth_hz:.0f} Hz wide"
            self._assume("refocusing_bandwidth_hz", text, matters=False)
        if not isinstance(sequences[0].steps[0].pulse, Shaped):
            sequences = tuple(replace(each, positions=_POSITIONS[pulse.name]) for each in sequences)
        return tuple(varied(each, pulse) for each in sequences)

    def _family(self, sequences: tuple[Sequence, ...], expected: Expected | None) -> Family | None:
        """None if nothing is unknown. `expected` is None for pulses that the settings give."""
        name, te1 = self.details["sequence"], Unknown.known(0.0)
        if "te1_ms" in self.assumed:
            times_s = self.details["echo_times_s"]
            te1 = unknown_te1(self.details["te1_s"], times_s, edited=name != "press")
        if expected is None:
            pulse = sequences[0].steps[1].pulse
            return Family(sequences, (pulse,), Unknown.known(0.0), te1) if te1.nodes.any() else None
        inverse = unknown_bandwidth(expected, paired=name == "slaser")
        pulses = IDEAL.refocusing, *(expected.pulse(1 / each_s) for each_s in inverse.nodes[1:])
        return Family(sequences, pulses, inverse, te1)

    def _assume(self, key: str, text: str, matters: bool) -> None:
        self.assumed.append(key)
        severity = Severity.WARN if matters else Severity.NOTE
        self.notices.append(Notice(f"{text}; set basis.{key} if that is wrong.", severity))

    def _overrule(self, header: str, settings: str) -> None:
        text = (
            f"The header gives {header} but the settings {settings}; the basis follows the header."
        )
        self.notices.append(Notice(text))

    def _header_counts(self, setting: object) -> bool:
        return self.settings.trust_header or not setting

    def _named(self) -> SequenceName | None:
        chosen = self.settings.sequence
        seen = named_sequence(self.scan)
        if "mega_press" in (chosen, seen) and self._header_counts(chosen):
            name = self.scan.sequence_name or self.scan.protocol_name
            if seen == "steam" or "laser" in name.lower():
                text = "The header names another localisation, but the edited basis is MEGA-PRESS."
                self.notices.append(Notice(text))
            if chosen == "mega_press":
                return chosen
        if not seen or not self._header_counts(chosen):
            return chosen
        if chosen not in (None, seen):
            self._overrule(f"the sequence {seen}", str(chosen))
        return seen

    def _guessed(self, te_s: float) -> SequenceName:
        """The timing that is given tells the sequence; without any, it is a guess that matters."""
        scan, settings = self.scan, self.settings
        hints: dict[SequenceName, float | None] = {
            "slaser": settings.te3_ms,
            "press": scan.te1_s,
            "steam": scan.mixing_time_s or settings.tm_ms,
        }
        told = next((name for name, hint in hints.items() if hint), None)
        name = told or ("steam" if te_s < _SHORTEST_PRESS_S else "press")
        text = f"The header names no sequence that we know, so the basis assumes {name}"
        self._assume("sequence", text, matters=not told)
        return name

    def _echo_times_s(self) -> tuple[float, ...]:
        scan, settings = self.scan, self.settings
        if len(scan.echo_times_s) > MAX_ECHO_TIMES:
            raise InputError(
                f"the header lists {len(scan.echo_times_s)} echo times; a basis is simulated "
                f"for at most {MAX_ECHO_TIMES}"
            )
        parts_ms = settings.te1_ms, settings.te2_ms
        summed_ms = sum(filter(None, (*parts_ms, settings.te3_ms))) if all(parts_ms) else None
        chosen_s = _seconds(settings.te_ms or summed_ms)
        seen_s = scan.echo_times_s
        if not seen_s and scan.te1_s and scan.te2_s:
            seen_s = (scan.te1_s + scan.te2_s,)
        if seen_s and self._header_counts(chosen_s):
            if all(map(_plausible, seen_s)):
                if settings.te_ms and abs(settings.te_ms / 1e3 - seen_s[0]) > _TOLERANCE_S:
                    self._overrule(f"TE {_ms(seen_s[0])}", _ms(chosen_s))
                return tuple(seen_s)
            if len(seen_s) > 1:
                raise InputError("the header's echo times must all lie between 0.1 and 1000 ms")
            if seen_s[0]:
                self.notices.append(Notice(f"The header's TE of {_ms(*seen_s)} is not credible."))
        if not chosen_s:
            text = f"The echo time is unknown, so the basis assumes {_ms(_USUAL_TE_S)}"
            self._assume("te_ms", text, matters=True)
        return (chosen_s or _USUAL_TE_S,)

    def _te1_s(self, echo_times_s: tuple[float, ...], kept_short: bool) -> float:
        """TE1 of PRESS. Sequences that edit or step the echo keep it as short as they can."""
        te_s = echo_times_s[0]
        chosen = _seconds(self.settings.te1_ms), _seconds(self.settings.te2_ms)
        sources = {"header": (self.scan.te1_s, self.scan.te2_s), "settings": chosen}
        if not self._header_counts(any(chosen)):
            del sources["header"]
        for source, (first_s, second_s) in sources.items():
            if not (first_s or second_s):
                continue
            te1_s = first_s or te_s - (second_s or 0)
            adds_up = not second_s or abs(te1_s + second_s - te_s) <= _TOLERANCE_S
            if 0 < te1_s < min(echo_times_s) and adds_up:
                return te1_s
            self._mismatch(source, te_s, first_s, second_s)
        usual = expected_pulses(self.scan, "press")
        usual_ms = usual.te1_ms if self.details["sequence"] == "press" else usual.edited_te1_ms
        te1_s = min(usual_ms / 1e3, min(echo_times_s) / 2)
        if self.settings.pulses == "fitted":
            self.assumed.append("te1_ms")  # The fit says what it has found.
            return te1_s
        text = f"The first echo time of PRESS is unknown, so the basis assumes TE1 {_ms(te1_s)}"
        self._assume("te1_ms", text, matters=te_s > _SHORT_PRESS_S and not kept_short)
        return te1_s

    def _mismatch(self, source: str, te_s: float, *parts_s: float | None) -> None:
        text = (
            f"The partial echo times in the {source} ({_ms(*parts_s)}) do not suit the scan's "
            f"TE of {_ms(te_s)}, so the basis does not use them."
        )
        self.notices.append(Notice(text))

    def _press(self, echo_times_s: tuple[float, ...], slices: Slices) -> list[Sequence]:
        te1_s = self.details["te1_s"] = self._te1_s(echo_times_s, len(set(echo_times_s)) > 1)
        return [press(te1_s, te_s - te1_s, slices) for te_s in echo_times_s]

    def _mega_press(self, echo_times_s: tuple[float, ...], slices: Slices) -> list[Sequence]:
        if len(set(echo_times_s)) > 1:
            raise InputError("an edited scan needs one echo time, but the header lists several")
        if "te_ms" in self.assumed:
            raise InputError("the header gives no echo time for this edited scan; set basis.te_ms")
        te1_s = self.details["te1_s"] = self._te1_s(echo_times_s, kept_short=True)
        settings, pulse = self.settings, self.settings.editing()
        edit_ppm = settings.edit_states_ppm or (settings.edit_on_ppm, settings.edit_off_ppm)
        self.details |= {"editing": _described(pulse), "edit_ppm": edit_ppm}
        if not (settings.edit_states_ppm or "edit_on_ppm" in settings.model_fields_set):
            text = f"The basis assumes editing at {settings.edit_on_ppm:g} ppm"
            self._assume("edit_on_ppm", text, matters=True)
        if not (settings.editing_ms or settings.editing_bandwidth_hz):
            text = f"The basis assumes editing pulses {pulse.bandwidth_hz:.0f} Hz wide"
            self._assume("editing_bandwidth_hz", text, matters=False)
        pulses = (with_lobes(pulse, at, self.scan.spectrometer_mhz) for at in edit_ppm)
        te2_s = echo_times_s[0] - te1_s
        return [mega_press(te1_s, te2_s, each.carrier_ppm, each, slices) for each in pulses]

    def _steam(self, echo_times_s: tuple[float, ...], slices: Slices) -> list[Sequence]:
        chosen_s, seen_s = _seconds(self.settings.tm_ms), _plausible(self.scan.mixing_time_s, 5.0)
        if not self._header_counts(chosen_s):
            seen_s = None
        if seen_s and chosen_s and abs(seen_s - chosen_s) > _TOLERANCE_S:
            self._overrule(f"a mixing time of {_ms(seen_s)}", _ms(chosen_s))
        tm_s = self.details["mixing_time_s"] = seen_s or chosen_s or _USUAL_TM_S
        if not (seen_s or chosen_s):
            text = f"The mixing time is unknown, so the basis assumes {_ms(tm_s)}"
            self._assume("tm_ms", text, matters=max(echo_times_s) > _SHORT_TE_S)
        return [steam(te_s, tm_s, slices) for te_s in echo_times_s]

    def _slaser(self, echo_times_s: tuple[float, ...], slices: Slices) -> list[Sequence]:
        te_s, settings = echo_times_s[0], self.settings
        chosen = [_seconds(ms) for ms in (settings.te1_ms, settings.te2_ms, settings.te3_ms)]
        sources = {"header": [self.scan.te1_s, self.scan.te2_s, None], "settings": chosen}
        if not self._header_counts(any(chosen)):
            del sources["header"]
        for source, given_s in sources.items():
            if sum(map(bool, given_s)) < 2:
                continue
            rest_s = te_s - sum(filter(None, given_s))
            parts_s = [part_s or rest_s for part_s in given_s]
            if min(parts_s) > _TOLERANCE_S and abs(sum(parts_s) - te_s) <= _TOLERANCE_S:
                break
            self._mismatch(source, te_s, *given_s)
        else:
            parts_s = [share * te_s for share in _USUAL_SLASER_SHARES]
            text = f"The semi-LASER timing is unknown, so the basis assumes {_ms(*parts_s)}"
            self._assume("te1_ms, te2_ms and te3_ms", text, te_s > _SHORT_TE_S)
        self.details |= dict(zip(("te1_s", "te2_s", "te3_s"), parts_s, strict=True))
        te1_s, te2_s, _ = parts_s
        return [slaser(te1_s, te2_s, each_s - te1_s - te2_s, slices) for each_s in echo_times_s]

"""What a recording holds and how the `sort` gadget would sort it. Nothing here names a person."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Readout, Role, Transient
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.transients.estimates import Census
from streamer.clients.request import Request, Site
from streamer.processing.chain import Chain
from streamer.session.choice import Recipe, choose_chain
from streamer.session.opening import Opening
from streamer.sources.recording import Recording
from streamer.wire.messages import Acquisition, Close, ConfigName, ConfigText, Text
from streamer.wire.readouts import to_readout

Facts = dict[str, str]
_MOST_RUNS = 12
"""Keeps the summary of an irregular scan to one screen."""


@dataclass
class Inspection:
    """Counts and shapes; the samples are not kept."""

    messages: Counter[str] = field(default_factory=Counter)
    readouts: Counter[str] = field(default_factory=Counter)
    counters: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    flags: set[int] = field(default_factory=set)
    times_s: list[float] = field(default_factory=list)
    transients: dict[Role, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    order: list[Role] = field(default_factory=list)
    conditions: Counter[int] = field(default_factory=Counter)
    census: Census | None = None
    notices: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def note_readout(self, acquisition: Acquisition, readout: Readout) -> None:
        """Tally a readout as it was sent, before sorting."""
        self.readouts[_shape(readout.samples.shape, readout.dwell_s)] += 1
        self.flags.update(bit + 1 for bit in range(64) if acquisition.flags >> bit & 1)
        self.times_s.append(readout.time_s)
        for name, value in readout.counters.items():
            self.counters[name].add(value)

    def note_sorted(self, messages: Iterable[Message]) -> None:
        """Tally what sorting made of a readout."""
        for message in messages:
            if isinstance(message, Transient):
                self.transients[message.role][_shape(message.fid.shape, message.dwell_s)] += 1
                self.order.append(message.role)
                if message.role is Role.SUPPRESSED:
                    self.conditions[message.condition] += 1
            elif isinstance(message, Census):
                self.census = message
            elif isinstance(message, Notice):
                self.notices.append(message.text)


def recorded_chain(recording: Recording) -> tuple[Chain, list[str]]:
    """The chain that the recording asks for or, with a word on why not, the default one."""
    try:
        opening = Opening(Request(Site()), recipe := Recipe().replaying(recording.stream))
        for message in recording.opening:
            if isinstance(message, ConfigName | ConfigText | Text):
                opening.configure(message)
        return choose_chain(opening.request, recording.scan, recipe)[0], []
    except InputError as error:
        advice = f"Replay it with --chain, as its own is refused: {error}"
        return choose_chain(Request(Site()), recording.scan, Recipe())[0], [advice]


def inspect_recording(recording: Recording, chain: Chain) -> Inspection:
    """Read the whole recording through the chain's `sort`. A fault is noted, and hides nothing."""
    step = next((step for step in chain.steps if step.name == "sort"), None)
    if step is None:
        raise InputError(f"the chain {chain.name} has no sort gadget")
    found, scan = Inspection(), recording.scan
    sort = scan and step.gadget_type(step.settings, scan)
    try:
        for message in recording.messages:
            found.messages[type(message).__name__] += 1
            if isinstance(message, Close):
                break
            if scan and isinstance(message, Acquisition):
                readout = to_readout(message, scan)
                found.note_readout(message, readout)
                try:
                    found.note_sorted(sort.process(readout) if sort else ())
                except InputError as error:
                    found.errors.append(str(error))
                    sort = None
        else:
            found.notices.append("The recording ends without a close.")
    except InputError as error:
        found.errors.append(str(error))
    try:
        found.note_sorted(sort.finish() if sort else ())
    except InputError as error:
        found.notices.append(str(error))
    return found


def header_facts(scan: ScanInfo) -> Facts:
    """What processing takes from the header."""
    suppression = {True: "on", False: "off", None: ""}
    return {
        "Scanner": ", ".join(filter(None, (scan.vendor, scan.model, scan.software))),
        "Sequence": scan.sequence_name or "not stated",
        "Frequency": f"{scan.spectrometer_mhz:.6f} MHz",
        "TE": _milliseconds(scan.echo_times_s) or "not stated",
        "TE1, TE2": _milliseconds([scan.te1_s, scan.te2_s]),
        "TM": _milliseconds([scan.mixing_time_s]),
        "TR": _milliseconds([scan.repetition_time_s]) or "not stated",
        "Voxel": _voxel_words(scan.voxel) if scan.voxel else "not stated",
        "Water suppression": suppression[scan.water_suppressed],
        "Transients announced": str(scan.expected_transients or ""),
    }


def content_facts(found: Inspection) -> Facts:
    """The readouts as they are stored."""
    used = {name: values for name, values in found.counters.items() if values != {0}}
    span_s = max(found.times_s, default=0) - min(found.times_s, default=0)
    return {
        "Readouts": _tally(found.readouts) or "none",
        "Waveforms": str(found.messages["Waveform"] or ""),
        "Images": str(found.messages["Image"] or ""),
        "Duration": f"{span_s:.1f} s" if span_s else "",
        "Flags": ", ".join(map(str, sorted(found.flags))),
        **{f"Counter {name}": _values(values) for name, values in used.items()},
    }


def sorting_facts(found: Inspection) -> Facts:
    """The transients as the rest of the chain would get them."""
    facts = {role.capitalize(): _tally(shapes) for role, shapes in found.transients.items()}
    if len(found.conditions) > 1:
        sizes = _values(set(found.conditions.values()))
        facts["Edit states or echo steps"] = f"{len(found.conditions)}, of {sizes} transients each"
    runs = [f"{len(list(run))} {role}" for role, run in groupby(found.order)]
    if len(runs) > 1:
        facts["Order"] = ", ".join(runs[:_MOST_RUNS]) + ", ..." * (len(runs) > _MOST_RUNS)
    if census := found.census:
        unused = (name for name in ("dummy", "feedback", "dropped") if census.counts.get(name))
        facts = {
            "Profile": census.profile,
            **facts,
            "Left out": ", ".join(f"{census.counts[name]} {name}" for name in unused),
            "Told by size alone": str(census.told_by_size or ""),
            "Samples before the echo": str(census.samples_before_echo),
        }
    return facts


def _shape(shape: Sequence[int], dwell_s: float) -> str:
    channels = f"{shape[0]} channel{'s' * (shape[0] != 1)}"
    return f"{channels} x {shape[1]} points" + (f", {1 / dwell_s:.0f} Hz" if dwell_s else "")


def _voxel_words(voxel: Voxel) -> str:
    centre = "({:.1f}, {:.1f}, {:.1f}) mm".format(*voxel.position_mm)
    size = "{:.3g} x {:.3g} x {:.3g} mm".format(*voxel.size_mm)
    return f"{size} at {centre}" if voxel.placed else f"{size}, position not stated"


def _tally(shapes: Counter[str]) -> str:
    return "\n".join(f"{count} ({shape})" for shape, count in shapes.most_common(_MOST_RUNS))


def _values(values: set[int]) -> str:
    if len(values) <= 4:
        return ", ".join(map(str, sorted(values)))
    return f"{min(values)} to {max(values)} ({len(values)} values)"


def _milliseconds(times_s: Sequence[float | None]) -> str:
    known = [f"{1e3 * time_s:g}" for time_s in times_s if time_s]
    shown = known if len(known) <= 6 else [*known[:3], "...", known[-1]]
    return f"{', '.join(shown)} ms" if known else ""

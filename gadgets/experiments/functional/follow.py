"""The `functional` gadget: follow the metabolites through the scan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from gadgets.basis.estimates import Bases
from gadgets.core.axes import Complex
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Severity, Spectrum, Trace
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask
from gadgets.dsp.band_signal import phasors
from gadgets.experiments.functional.analysis import Courses, analyse, read_courses
from gadgets.experiments.functional.design import build_design
from gadgets.experiments.functional.estimates import Functional, Paradigm
from gadgets.experiments.functional.events import Event, read_events
from gadgets.experiments.functional.linearised import fitted_points, linearise
from gadgets.experiments.functional.timing import Timing, transient_times
from gadgets.experiments.functional.triggers import trigger_events
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Lineshape, Quality, Referencing
from gadgets.spectrum.quality import measure_quality
from gadgets.transients.estimates import Averaging, Census, Registration
from gadgets.transients.messages import KeptTransients

_FEWEST_TRANSIENTS = 4
"""Chosen: fewer make no time course."""
_MOST_TRIGGER_SAMPLES = 20_000_000
"""Two inputs at 400 Hz for seven hours; it bounds the memory that a client can take."""


class FunctionalSettings(Settings):
    events: tuple[Event, ...] = ()
    """The design, as a list of `[onset, duration, trial_type]` in seconds from the first suppressed
    transient. Without any, it comes from the triggers."""
    events_file: Path | None = None
    """A BIDS `events.tsv`. It is read into `events`, so the result and the recording keep them."""
    rest: tuple[str, ...] = ("rest", "baseline", "fixation", "off")
    """Trial types that count as rest, like the time between events."""
    triggers: bool = True
    """Without `events`, take each time that an external input is high for an event."""
    trigger_duration_s: float | None = Field(None, gt=0, le=86_400)
    """The length of the event that a trigger starts, in place of that of its pulse."""
    response: Literal["box", "bold"] = "box"
    """Whether the metabolites follow the events at once, or as the linewidth does."""
    delay_s: float = Field(0.0, ge=-600, le=600)
    """How much later than the events the metabolites respond."""
    narrowing: Literal["lorentzian", "voigt"] = "lorentzian"
    """`voigt` lets the Gaussian width change as well, which costs precision."""
    drift_order: int = Field(1, ge=0, le=8)
    """Degree of the polynomial drift of every amplitude and of the linewidth."""
    window_s: float | None = Field(None, gt=0, le=86_400)
    """The sliding window of the time courses; by default a twentieth of the scan."""
    spacing_s: float | None = Field(None, gt=0, le=3600)
    """The time from one transient to the next, in place of the time stamps and TR."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_file_read(cls, values: Any) -> Any:
        if not (isinstance(values, dict) and isinstance(values.get("events_file"), Path)):
            return values
        rest = {key: value for key, value in values.items() if key != "events_file"}
        return rest | {"events": read_events(values["events_file"])}

    @field_validator("events", mode="before")
    @classmethod
    def _with_numbers_as_names(cls, events: Any) -> Any:
        """A trial type may be a number, which YAML does not read as text."""
        match events:
            case [int() | float() as onset, duration, name]:
                return onset, duration, str(name)
            case {"trial_type": name}:
                return events | {"trial_type": str(name)}
            case [list() | tuple() | dict(), *_]:
                return list(map(cls._with_numbers_as_names, events))
        return events

    @field_validator("events")
    @classmethod
    def _of_no_negative_length(cls, events: tuple[Event, ...]) -> tuple[Event, ...]:
        if any(each.duration < 0 for each in events):
            raise ValueError("a duration is negative")
        return events


class FollowMetabolites(SpectrumGadget[FunctionalSettings]):
    """Fits amplitudes and linewidth of all transients to the design, and makes time courses."""

    needs = ("basis", "fit")

    def __init__(self, settings: FunctionalSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._traces: list[Trace] = []
        self._samples = 0

    def process(self, message: Message) -> Iterable[Message]:
        """Keep the traces of the external inputs, if the design is to come from them."""
        if isinstance(message, Trace) and self.settings.triggers and not self.settings.events:
            before, self._samples = self._samples, self._samples + max(len(message.samples), 100)
            if self._samples <= _MOST_TRIGGER_SAMPLES:
                self._traces.append(message)
            elif before <= _MOST_TRIGGER_SAMPLES:
                return (Notice("The trigger waveforms are too long; the rest is ignored."),)
        return super().process(message)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Add the changes and time courses, and let go of the single transients."""
        kept = spectrum.find(KeptTransients)
        if kept is None:
            raise InputError("The functional gadget needs average.keep_transients=true.")
        others = tuple(each for each in spectrum.estimates if each is not kept)
        *notices, spectrum = self._followed(replace(spectrum, estimates=others), kept)
        # While the scan runs, events that are still to come are no fault.
        return (spectrum,) if spectrum.interim else (*notices, spectrum)

    def _followed(self, spectrum: Spectrum, kept: KeptTransients) -> Iterator[Any]:
        settings, registration = self.settings, spectrum.find(Registration)
        assert registration is not None
        census = spectrum.find(Census)
        timing = transient_times(
            registration.time_s,
            census.lost if census else (),
            self.scan.repetition_time_s,
            settings.spacing_s,
        )
        paradigm = self._paradigm(timing)
        spectrum = spectrum.updated(paradigm, Functional({}))
        used = _quantified(spectrum) & ~registration.rejected
        if fault := _fault(spectrum, timing, used):
            yield from (Notice(f"There are no time courses: {fault}."), spectrum)
            return
        assert timing is not None
        design = build_design(
            paradigm.events,
            timing.time_s,
            used,
            settings.drift_order,
            settings.rest,
            settings.response == "bold",
            settings.delay_s,
        )
        yield from filter(None, (timing.notice, *design.notices))
        if not paradigm.events:
            unused = " The external inputs gave no usable events." if self._traces else ""
            text = f"There is no design (--events), so there are only time courses.{unused}"
            yield Notice(text, Severity.NOTE)
        courses = _courses(spectrum, kept, used, settings.narrowing == "voigt")
        functional, windows = analyse(courses, design, timing.time_s, used, settings.window_s)
        yield from _uncertain_scales(functional, spectrum.find(Fit))
        yield spectrum.updated(functional, windows)

    def _paradigm(self, timing: Timing | None) -> Paradigm:
        if self.settings.events:
            return Paradigm("settings", self.settings.events)
        if timing is None or timing.origin_s is None:
            return Paradigm("none", ())
        found = trigger_events(self._traces[:], timing.origin_s, self.settings.trigger_duration_s)
        events = tuple(each for each in found if -each.duration < each.onset <= timing.time_s[-1])
        return Paradigm("triggers" if events else "none", events)


def _uncertain_scales(functional: Functional, fit: Fit | None) -> Iterator[Notice]:
    """Name the changes that owe more error to the level at rest than their SDs hold."""
    assert fit is not None
    shares = {
        name: np.sqrt(max(amount.sd**2 - amount.crlb**2, 0)) / amount.amplitude
        for name, amount in fit.amounts.items()
        if amount.amplitude > 0
    }
    named = dict.fromkeys(
        f"{name} {100 * shares[name]:.0f} %"
        for row in functional.changes.values()
        for name, (percent, sd_percent) in row.items()
        if abs(percent) * min(shares.get(name, 0), 0.5) > sd_percent
    )
    if named:
        text = "Beyond its SD, a change in percent has the relative error of the level at rest"
        yield Notice(f"{text}: {', '.join(named)}.", Severity.NOTE)


def _quantified(spectrum: Spectrum) -> Mask:
    """Which transients make up the spectrum that was fitted."""
    registration, averaging = spectrum.find(Registration), spectrum.find(Averaging)
    assert registration and averaging
    return np.isin(registration.conditions, np.array(averaging.conditions)[spectrum.weights != 0])


def _fault(spectrum: Spectrum, timing: Timing | None, used: Mask) -> str:
    if np.count_nonzero(spectrum.weights) > 1:
        return "they need one edit state and one echo time (average.conditions=single)"
    if used.sum() < _FEWEST_TRANSIENTS:
        return f"they need the single transients, and the scan has {used.sum()} that can be used"
    if timing is None:
        return "the scan has neither time stamps nor a TR (set functional.spacing_s)"
    if not (spectrum.find(Fit) and spectrum.find(Referencing)):
        return "the mean spectrum was not referenced and fitted"
    return ""


def _courses(spectrum: Spectrum, kept: KeptTransients, used: Mask, gaussian: bool) -> Courses:
    fit, bases = spectrum.find(Fit), spectrum.find(Bases)
    assert fit and bases
    linewidth_hz = (spectrum.find(Quality) or measure_quality(spectrum)).linewidth_hz or np.nan
    fids = _as_fitted(spectrum, kept, used, fit)
    filters = linearise(fit, bases.combined, fids.mean(axis=0), gaussian)
    variance = spectrum.noise_variance * len(fids)
    return read_courses(fids, filters, fit.amounts, linewidth_hz, variance)


def _as_fitted(spectrum: Spectrum, kept: KeptTransients, used: Mask, fit: Fit) -> Complex:
    """The used transients, moved and turned as their mean was on its way to the fit."""
    registration, referencing = spectrum.find(Registration), spectrum.find(Referencing)
    assert registration and referencing
    points = fitted_points(fit)
    offset_hz = registration.frequency_hz - kept.undone.frequency_hz + referencing.offset_hz
    phase_rad = np.radians(registration.phase_deg + referencing.phase_deg) - kept.undone.phase_rad
    fids = np.array(
        [kept.fids[each][:points] for each in np.flatnonzero(used).tolist()], np.complex64
    )
    fids *= phasors(offset_hz[used], phase_rad[used], points, spectrum.dwell_s)
    if (lineshape := spectrum.find(Lineshape)) and fit.model_fid is not None:
        # `fit.domain` may have been the corrected data, whose model is the nearer one then.
        model, gain = fit.model_fid[:points], lineshape.gain[:points]
        plain = (spectrum.weights @ lineshape.uncorrected)[:points]
        if np.linalg.norm(plain * gain - model) < np.linalg.norm(plain - model):
            fids *= gain
    return fids

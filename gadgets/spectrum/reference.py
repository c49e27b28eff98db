"""Put the singlets at their chemical shifts, and upright."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import Field

from gadgets.basis.estimates import Bases
from gadgets.core.axes import CENTRE_PPM, shifted
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.dsp.landmarks import (
    NEAR_PPM,
    Match,
    match_landmark,
    match_marker,
    match_singlets,
    water_ppm,
)
from gadgets.dsp.measures import METABOLITE_BAND_PPM, water_peak
from gadgets.dsp.peaks import Peaks, narrow_peaks
from gadgets.spectrum.echo_top import find_first_sample_s, on_echo_top, singlets_out_of_phase
from gadgets.spectrum.estimates import Referencing
from gadgets.transients.conditions import is_echo_series

# Half of the way from creatine to choline, so that neither is taken for the other.
_RANGES_PPM = {"Cr": 0.09, "Cho": 0.09}


class ReferenceSettings(Settings):
    landmark: Literal["auto", "NAA", "Cr", "Cho", "marker", "water", "none"] = "auto"
    """What fixes the ppm axis. `auto` looks for the pattern of the NAA, creatine and choline
    singlets, then for a marker at 0 ppm. A name takes the tallest peak near that place on trust;
    `none` leaves the axis alone."""
    search_ppm: float = Field(3.0, ge=0, le=20)
    """How far from the carrier and from water `auto` looks for all three singlets. Within
    0.25 ppm of either, two singlets are enough."""
    temperature_c: float | None = Field(None, ge=0, le=100)
    """Temperature of a phantom. It moves the search by 0.01 ppm a degree below 37, and lets
    water fix the axis when no landmark is found."""
    offset_ppm: float | None = Field(None, ge=-20, le=20)
    """How much too high the axis reads; if given, nothing is searched for."""
    phase_deg: float | None = Field(None, ge=-360, le=360)
    """The zero-order phase to take out, in place of that of the landmarks."""
    first_sample_ms: float | None = Field(None, ge=-20, le=10)
    """How long after the echo top the first sample that `sort` keeps was taken; negative if
    before. Unless it is given here or in the header, the phases of the singlets tell it."""


class Reference(SpectrumGadget[ReferenceSettings]):
    """References the ppm axis to metabolite singlets and takes out the zero-order phase."""

    needs = ("spectrum",)
    makes = ("corrections",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Give all rows the one shift and phase that the unedited contrast calls for."""
        settings, mhz = self.settings, spectrum.spectrometer_mhz
        stated_ms = settings.first_sample_ms
        if stated_ms is None:
            stated_ms = self.scan.parameters.get("AcquisitionStartTime")
        spectrum = _retimed(spectrum, np.clip(stated_ms or 0, -20, 10) / 1e3)
        peaks = _peaks(spectrum)
        if stated_ms is None and (found_s := self._first_sample_s(spectrum, peaks)):
            yield Notice(
                f"The data show that the first sample lies {abs(found_s) * 1e3:.1f} ms "
                f"{'after' if found_s > 0 else 'before'} the echo, which was corrected.",
                Severity.NOTE,
            )
            spectrum = _retimed(spectrum, found_s)
            peaks = _peaks(spectrum)
        fid, variance = spectrum.unedited.fid, spectrum.unedited.noise_variance
        water_offset_ppm = self._water_offset_ppm(spectrum, peaks)
        match = None
        if settings.offset_ppm is not None:
            offset_ppm, landmark = settings.offset_ppm, "given"
        elif settings.landmark == "none":
            offset_ppm, landmark = 0.0, "none"
        elif match := self._search(peaks, water_offset_ppm):
            offset_ppm, landmark = match.offset_ppm, ", ".join(match.sizes)
            yield from _remarks(match, settings.landmark == "auto")
        else:
            offset_ppm, landmark = self._last_resort(water_offset_ppm)
            if landmark != settings.landmark:
                mirror = narrow_peaks(fid.conj(), spectrum.dwell_s, mhz, variance)
                yield self._not_found(mirror, landmark)
        if settings.phase_deg is not None:
            phase_rad = float(np.radians(settings.phase_deg))
        else:
            phase_rad = match.phase_rad if match else _phase_rad(peaks, offset_ppm)
        yield spectrum.updated(
            Referencing(offset_ppm * mhz, float(np.degrees(phase_rad)), landmark),
            fids=shifted(spectrum.fids, spectrum.dwell_s, -offset_ppm * mhz, -phase_rad),
        )

    def _first_sample_s(self, spectrum: Spectrum, peaks: Peaks) -> float:
        """The chains for echo series find the echo tops themselves."""
        bases = spectrum.find(Bases)
        if bases is None or is_echo_series(self.scan) or self.settings.landmark != "auto":
            return 0.0
        match = match_singlets(peaks)
        if match and not singlets_out_of_phase(peaks, match):
            return 0.0
        row = int(spectrum.unedited.weights.argmax())
        basis = bases.conditions[row] if bases.conditions else bases.combined
        return find_first_sample_s(peaks, basis, match.offset_ppm if match else None)

    @property
    def _water_ppm(self) -> float:
        temperature_c = self.settings.temperature_c
        return CENTRE_PPM if temperature_c is None else water_ppm(temperature_c)

    def _water_offset_ppm(self, spectrum: Spectrum, peaks: Peaks) -> float | None:
        """The offset according to the water reference, or, on request, to the residual water."""
        if spectrum.water is not None:
            peak = water_peak(spectrum.water, spectrum.dwell_s, spectrum.spectrometer_mhz)
        elif self.settings.landmark == "water":
            peak = peaks.tallest((CENTRE_PPM - NEAR_PPM, CENTRE_PPM + NEAR_PPM))
        else:
            return None
        return peak.ppm - self._water_ppm if peak else None

    def _search(self, peaks: Peaks, water_offset_ppm: float | None) -> Match | None:
        name, on_carrier_ppm = self.settings.landmark, CENTRE_PPM - self._water_ppm
        expected_ppm = on_carrier_ppm if water_offset_ppm is None else water_offset_ppm
        if name == "water":
            return None
        if name != "auto":
            return match_landmark(peaks, name, expected_ppm, _RANGES_PPM.get(name, NEAR_PPM))
        singlets = match_singlets(
            peaks, (expected_ppm, on_carrier_ppm), self.settings.search_ppm, water_offset_ppm
        )
        return singlets or match_marker(peaks, expected_ppm)

    def _last_resort(self, water_offset_ppm: float | None) -> tuple[float, str]:
        """Water, if it was asked for, if its shift is known, or if it is far off the carrier."""
        if water_offset_ppm is not None and (
            self.settings.landmark == "water"
            or self.settings.temperature_c is not None
            or abs(water_offset_ppm) > NEAR_PPM
        ):
            return water_offset_ppm, "water"
        return 0.0, "none"

    def _not_found(self, mirror: Peaks, fallback: str) -> Notice:
        if match_singlets(mirror, expected_ppm=(), search_ppm=NEAR_PPM):
            return Notice(
                "The spectrum is mirrored about water: its samples have the wrong sense of "
                "rotation and must be conjugated.",
                Severity.FAIL,
            )
        name = self.settings.landmark
        missing = "pattern of NAA, creatine and choline" if name == "auto" else f"{name} peak"
        if fallback == "water":
            return Notice(
                f"No {missing} was found; the ppm axis takes water as {self._water_ppm:.2f} ppm."
            )
        return Notice(
            f"No {missing} was found; the ppm axis is unreferenced (see reference.landmark, "
            "reference.temperature_c and reference.offset_ppm)."
        )


def _peaks(spectrum: Spectrum) -> Peaks:
    plain = spectrum.unedited
    return narrow_peaks(plain.fid, plain.dwell_s, plain.spectrometer_mhz, plain.noise_variance)


def _retimed(spectrum: Spectrum, first_sample_s: float) -> Spectrum:
    """The water comes from the same sequence, and so starts at the same time."""
    if not first_sample_s:
        return spectrum
    grid = spectrum.dwell_s, first_sample_s
    water = None if spectrum.water is None else on_echo_top(spectrum.water, *grid)
    return spectrum.updated(fids=on_echo_top(spectrum.fids, *grid), water=water)


def _remarks(match: Match, automatic: bool) -> Iterable[Notice]:
    if abs(match.offset_ppm) > NEAR_PPM:
        yield Notice(
            f"The spectrum lay {match.offset_ppm:+.2f} ppm from where a carrier on water puts it.",
            Severity.NOTE,
        )
    if len(match.sizes) == 1 and automatic and "marker" not in match.sizes:
        text = f"The ppm axis rests on the {', '.join(match.sizes)} singlet alone, which the water"
        yield Notice(f"{text} reference confirms.", Severity.NOTE)
    if "marker" in match.sizes:
        yield Notice("The ppm axis is referenced to the marker at 0 ppm.", Severity.NOTE)


def _phase_rad(peaks: Peaks, offset_ppm: float) -> float:
    """The phase of the singlets at this offset, or else of the tallest narrow line."""
    if match := match_singlets(peaks, (offset_ppm,), search_ppm=0):
        return match.phase_rad
    low, high = METABOLITE_BAND_PPM
    peak = peaks.tallest((low + offset_ppm, high + offset_ppm))
    return peak.phase_rad if peak else 0.0

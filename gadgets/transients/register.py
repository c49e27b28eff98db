"""Frequency and phase registration of each transient as it arrives."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from gadgets.core.axes import CENTRE_PPM, Complex
from gadgets.core.base import Gadget, PpmBand, Settings
from gadgets.core.messages import Message, Role, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Alignment, Shots, centred
from gadgets.dsp.band_signal import METABOLITE_BAND, Subband, phasors, subband_for
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.refinement import refine, to_first_eight
from gadgets.dsp.tracking import Offset, Tracker, noise_unit
from gadgets.transients.messages import Aligned, Combined, Refinement, layout

PAPER_BAND = (1.6, 3.5)
"""The band that `strongest_channel` compares: the singlets of NAA, creatine and choline."""
WATER_BAND = (CENTRE_PPM - 1.5, CENTRE_PPM + 1.5)
"""Water is aligned on its own line, with room for an offset of the carrier."""


class RegisterSettings(Settings):
    method: Literal["matched", "strongest_channel", "none"] = "matched"
    """`matched` filters the combined signal and withstands changing water and lipid.
    `strongest_channel` fits that channel to the mean of its first eight transients (An et al.,
    Magn Reson Med 2014;72:903). `none` averages the transients as they come, and rejects none."""
    band_ppm: PpmBand | None = None
    """The band that is compared: by default 1.7 to 4.1, or 1.6 to 3.5 for `strongest_channel`."""
    max_shift_hz: float = Field(80.0, ge=1, le=500)
    """The largest jump from the recent transients that is searched; drift may add up to more."""
    reject: bool = True
    """Whether transients corrupted by motion are left out."""
    smooth: bool = True
    """Draw the offsets towards their trend by the share of their scatter that is only noise. With
    false, the average does not depend on how much the scan drifted."""


class Register(Gadget[RegisterSettings]):
    """Aligns water and suppressed transients, and tells `average` how to refine the offsets."""

    needs = ("combined transients",)
    makes = ("registration",)

    def __init__(self, settings: RegisterSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        matched = settings.method == "matched"
        self._band = (settings.band_ppm if matched else None) or METABOLITE_BAND
        self._trackers: dict[Role, tuple[object, Tracker]] = {}
        self._strongest: _StrongestChannel | None = None

    def process(self, message: Message) -> Iterable[Message]:
        """Replace each combined transient by its aligned form; a suppressed one is also
        reported."""
        return self._align(message) if isinstance(message, Combined) else (message,)

    def finish(self) -> Iterable[Message]:
        """Hand `average` the function that refines the offsets once all transients are known."""
        yield self._refinement()

    def _refinement(self) -> Refinement:
        settings = self.settings
        matched = partial(
            refine,
            band=self._band,
            reach_hz=settings.max_shift_hz,
            reject=settings.reject,
            smooth=settings.smooth,
        )
        if settings.method == "none":
            return Refinement(settings.method, lambda shots: shots.online)
        if strongest := self._strongest:
            return Refinement(settings.method, lambda shots: strongest.align(shots, matched(shots)))
        return Refinement(settings.method, matched)

    def _align(self, combined: Combined) -> Iterator[Message]:
        transient, offset = combined.transient, Offset()
        water = transient.role is Role.WATER
        if self.settings.method != "none":
            offset = self._tracker(transient).track(
                combined.fid, 0 if water else transient.condition
            )
        undo = phasors(offset.frequency_hz, offset.phase_rad, len(combined.fid), transient.dwell_s)
        fid = combined.fid * undo
        yield Aligned(combined, offset, fid)
        if water:
            return
        if self.settings.method == "strongest_channel":
            self._strongest = self._strongest or _StrongestChannel(
                transient, self.settings, self.scan
            )
            self._strongest.add(transient.fid)
        if transient.index == 0:  # for the interim spectra of a scan with a phase cycle
            yield self._refinement()
        yield Tracked(
            transient.index,
            transient.condition,
            transient.time_s,
            offset.frequency_hz,
            float(np.degrees(offset.phase_rad)),
            offset.rejected,
            fid,
            transient.dwell_s,
        )

    def _tracker(self, transient: Transient) -> Tracker:
        """The tracker of this role. Water on another grid is another reference, and starts anew."""
        role, grid = transient.role, layout(transient)
        if role not in self._trackers or self._trackers[role][0] != grid:
            suppressed = role is Role.SUPPRESSED
            subband = subband_for(
                transient.fid.shape[1],
                transient.dwell_s,
                self.scan.spectrometer_mhz,
                self._band if suppressed else WATER_BAND,
                guarded=suppressed,
            )
            reject = suppressed and self.settings.reject
            tracker = Tracker(subband, transient.dwell_s, self.settings.max_shift_hz, reject)
            self._trackers[role] = grid, tracker
        return self._trackers[role][1]


class _StrongestChannel:
    """Keeps the band of the strongest channel of each transient, for the method of An et al."""

    def __init__(self, first: Transient, settings: RegisterSettings, scan: ScanInfo) -> None:
        band = settings.band_ppm or PAPER_BAND
        points = first.fid.shape[1]
        self._subband: Subband = subband_for(
            points, first.dwell_s, scan.spectrometer_mhz, band, False
        )
        self._reach_hz = settings.max_shift_hz
        # Neighbouring samples share signal but not noise, so a noisy channel does not win.
        start = first.fid[:, : points // 16].astype(complex)
        self._channel = np.abs(np.sum(start[:, 1:] * start[:, :-1].conj(), axis=1)).argmax()
        fid = first.fid[self._channel]
        self._unit = np.float32(noise_unit(noise_variance(fid[None]), fid))
        self._fids: list[Complex] = []

    def add(self, channels: Complex) -> None:
        spectrum = self._subband.spectra(channels[self._channel] / self._unit)
        self._fids.append(self._subband.fids(spectrum[self._subband.bins]))

    def align(self, shots: Shots, judged: Alignment) -> Alignment:
        """The paper's offsets, with the rejections of `judged`."""
        fids, dwell_s = np.array(self._fids), self._subband.dwell_s
        offsets = to_first_eight(fids, shots.rows, dwell_s, self._reach_hz)
        return centred(Alignment(*offsets, judged.rejected, settling=judged.settling), shots.rows)

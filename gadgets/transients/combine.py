"""Provisional coil combination, and the noise and water statistics for the final one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex
from gadgets.core.base import Gadget, Settings
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Role, Severity, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask
from gadgets.dsp.band_signal import METABOLITE_BAND, subband_for
from gadgets.dsp.noise import tail_bins
from gadgets.transients import faults, gls
from gadgets.transients.estimates import Alert
from gadgets.transients.gls import Gram, Weights
from gadgets.transients.messages import Coils, Combined, layout

_LEARN_ALL_UNTIL, _LEARN_UNTIL = 16, 64
"""Between them, only the transients that are listened to. More than these 32 would improve the
weights by under 0.1 % in SNR."""
_AMPLE_SAMPLES_PER_CHANNEL = 200
"""A covariance from n samples per channel costs 1 / 2n of the SNR."""
_WATER_DURATION_S = 0.02
"""Even under a poor shim, water keeps most of its signal for this long."""
_LISTEN_EVERY = 3
"""Testing every third transient for a deaf channel keeps the cost per transient low."""


class CombineSettings(Settings):
    noise: Literal["auto", "tails"] = "auto"
    """Source of the noise covariance: the noise scan if one fits, or always the FID tails."""
    sensitivities: Literal["auto", "data"] = "auto"
    """Source of the coil sensitivities: water if it fits, or always the metabolite signal."""


@dataclass(frozen=True)
class _Heard:
    """A Gram matrix, and the latest transient in it, which names its channels."""

    gram: Gram
    source: Transient


class Combine(Gadget[CombineSettings]):
    """Combines the channels by generalised least squares; the weights improve as it learns."""

    needs = ("transients",)
    makes = ("combined transients",)

    def __init__(self, settings: CombineSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._noise: _Heard | None = None
        self._water: _Heard | None = None
        self._water_weights: Complex = np.ones(1, complex)
        self._tails: _Heard | None = None
        self._signal: Gram | None = None
        self._weights: Complex | None = None
        self._noise_source = ""
        self._stale = True
        self._silent: set[int] = set()
        self._first_signals: Complex | None = None
        self._fading: set[int] = set()
        self._said: set[Notice] = set()

    def process(self, message: Message) -> Iterable[Message]:
        """Pass the message on; a water or suppressed transient is followed by its combination."""
        yield message
        if not isinstance(message, Transient):
            return
        if message.role is Role.NOISE:
            self._hear_noise(message)
        elif message.role is Role.WATER:
            self._hear_water(message)
            yield Combined(message, self._water_weights, self._water_weights @ message.fid)
        else:
            yield from self._combine(message)

    def finish(self) -> Iterable[Message]:
        """Send what is known of the array, from which `average` makes the final weights."""
        if self._tails:
            coils, notices = self._coils(self._tails)
            yield from notices
            yield coils

    def _hear_noise(self, transient: Transient) -> None:
        samples = transient.fid - transient.fid.mean(axis=1, keepdims=True)
        gram, before = Gram.of(samples), self._noise
        if before and _receiver(before.source) == _receiver(transient):
            gram = gram.plus(before.gram)
        self._noise = _Heard(gram, transient)
        self._stale = True

    def _hear_water(self, transient: Transient) -> None:
        gram = Gram.of(transient.fid[:, : max(16, round(_WATER_DURATION_S / transient.dwell_s))])
        if self._water and layout(self._water.source) == layout(transient):
            gram = gram.plus(self._water.gram)
        else:
            self._water_weights = own_weights(transient.fid, gram).weights.astype(np.complex64)
            self._stale = True
        self._water = _Heard(gram, transient)

    def _combine(self, transient: Transient) -> Iterator[Message]:
        count = transient.index + 1
        listening = count % _LISTEN_EVERY == 0
        learning = count <= (_LEARN_UNTIL if listening else _LEARN_ALL_UNTIL)
        if learning or not (self._tails and self._signal):
            earlier = self._tails.gram if self._tails else None
            self._tails = _Heard(Gram.of(tail_bins(transient.fid)).plus(earlier), transient)
            signal = metabolite_gram(transient.fid, transient.dwell_s, self.scan.spectrometer_mhz)
            self._signal = signal.plus(self._signal)
        self._stale |= count.bit_count() == 1 and count <= _LEARN_UNTIL
        silent = self._gone_deaf(transient.fid) if listening else set()
        if not transient.fid[:, 1].all():  # a channel may fall silent at any time
            silent |= set(np.flatnonzero(~transient.fid.any(axis=1)).tolist())
        self._stale |= not silent <= self._silent
        self._silent |= silent
        if self._stale or self._weights is None:
            coils, notices = self._coils(self._tails)
            yield from notices
            found = solve(coils, self._signal, self._weights)
            self._weights, self._stale = found.weights.astype(np.complex64), False
            self._noise_source = coils.noise_source
        yield Combined(transient, self._weights, self._weights @ transient.fid, self._noise_source)

    def _gone_deaf(self, channels: Complex) -> set[int]:
        """Channels that still have noise, but twice running lacked the signal they began with."""
        if len(channels) < 3 or self._weights is None:
            return set()
        start = self._weights @ channels[:, : channels.shape[1] // 16]
        signals, noise = faults.coil_signals(channels, start)
        if self._first_signals is None:
            self._first_signals = signals
        before = self._fading
        self._fading = faults.faded_channels(self._first_signals, signals, noise)
        return before & self._fading

    def _coils(self, tails: _Heard) -> tuple[Coils, list[Notice]]:
        """What is known of the array, and what has not been said about it yet."""
        live = ~gls.silent_channels(tails.gram)
        live[list(self._silent)] = False
        water, order = None, None
        if self._water and (order := channel_order(self._water.source, tails.source)) is not None:
            water = self._water.gram.picked(order)
            live &= ~gls.deaf_channels(water, tails.gram)
        if not live.any():
            raise InputError("Every coil channel has fallen silent at some time in the scan.")
        noise_scan = self._noise if self.settings.noise == "auto" else None
        noise, source, notices = _best_noise(noise_scan, tails, live)
        if not live.all():
            dead = ", ".join(map(str, np.flatnonzero(~live)))
            text = f"Dead coil channels are left out: {dead} (counted from 0)."
            notices.append(Alert(text, kind="coil"))
        notices = [notice for notice in notices if notice not in self._said]
        self._said.update(notices)
        use_water = self.settings.sensitivities == "auto"
        return Coils(noise, source, live, water, order, use_water), notices


def _best_noise(
    noise_scan: _Heard | None, tails: _Heard, live: Mask
) -> tuple[Gram, str, list[Notice]]:
    """The noise on the scale of the transients, its source, and any warning."""
    if noise_scan is None or live.sum() == 1:
        return tails.gram, "FID tails", []
    order = channel_order(noise_scan.source, tails.source)
    scan = None if order is None else noise_scan.gram.picked(order)
    if scan is None or not gls.noise_agrees(scan.picked(live), tails.gram.picked(live)):
        text = "The noise scan does not match the channels of this scan; FID tails are used."
        return tails.gram, "FID tails", [Notice(text, Severity.NOTE)]
    # The noise scan has a dwell time, and perhaps a gain, of its own.
    scale = np.mean(tails.gram.power[live] / scan.power[live])
    scan = Gram(scale * scan.total, scan.samples)
    if scan.samples < _AMPLE_SAMPLES_PER_CHANNEL * live.sum():
        return scan.plus(tails.gram), "noise scan and FID tails", []
    return scan, "noise scan", []


def _receiver(transient: Transient) -> tuple[object, ...]:
    return len(transient.fid), transient.dwell_s, transient.channel_ids


def metabolite_gram(channels: Complex, dwell_s: float, spectrometer_mhz: float) -> Gram:
    """Of the metabolites alone: residual water and lipid may come from outside the voxel."""
    subband = subband_for(channels.shape[1], dwell_s, spectrometer_mhz, METABOLITE_BAND)
    fids = subband.fids(subband.cleaned(subband.spectra(channels)))
    return Gram.of(fids[:, : max(4, round(0.1 / subband.dwell_s))])


def solve(coils: Coils, signal: Gram, previous: Complex | None) -> Weights:
    """The best weights for these coils, in the phase of the `previous` ones."""
    found = gls.gls_weights(
        coils.noise, coils.live, signal, coils.water if coils.use_water else None
    )
    return found if previous is None else gls.in_phase_with(found, previous)


def own_weights(water: Complex, gram: Gram) -> Weights:
    """Weights for a water FID (channels, points) from its own tail and its own signal."""
    noise = Gram.of(tail_bins(water))
    return gls.gls_weights(noise, ~gls.silent_channels(noise), gram)


def channel_order(other: Transient, own: Transient) -> NDArray[np.intp] | None:
    """Where each of our channels lies in `other`: by label if both have them. None if one lacks."""
    if not (other.channel_ids and own.channel_ids):
        return np.arange(len(own.fid)) if len(other.fid) == len(own.fid) else None
    if not set(own.channel_ids) <= set(other.channel_ids):
        return None
    return np.array([other.channel_ids.index(label) for label in own.channel_ids])

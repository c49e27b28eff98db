"""The mean water reference, on the grid and (if possible) the scale of the metabolites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gadgets.brain.estimates import WaterChecks
from gadgets.core.axes import Complex, Real
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask, centred
from gadgets.dsp.band_signal import phasors
from gadgets.dsp.clipping import clipped_parts, restored
from gadgets.dsp.noise import noise_variance
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Averaging
from gadgets.transients.gls import Weights
from gadgets.transients.messages import Aligned, Coils, Combined, ScalingWater, layout
from gadgets.transients.regrid import regridded
from gadgets.transients.stack import Stack
from gadgets.transients.water_shots import (
    TOLERANCE,
    differs,
    first_is_unsaturated,
    odd_sizes,
    relative_gain,
)

_PLAUSIBLE_RATIO = (1.5, 1e6)
"""Of the water signal to the suppressed one, if both are on one scale."""
_AGREEMENT = 0.9
"""The least `Weights.agreement` that leaves the mM within about a tenth."""
_MOST = 0.6
"""Editing pulses may weaken half of the shots."""
_MOST_LOST = 2
"""So few clipped samples do not move the water's amplitude, which rests on dozens."""
_SINGLE_SHOTS = 16
"""A scan with fewer readouts may have averaged several shots into each."""

MIRRORED_WATER = Notice(
    "The water reference fits the metabolites only with the other sense of rotation, so it was "
    "conjugated. Check how it was read."
)
"""The coils' phases tell this, and for a single channel the lineshape does."""


@dataclass(frozen=True)
class _Shot:
    """What was found in one water transient when it arrived."""

    condition: int
    clipped_samples: int
    ruined: bool
    """Clipped in so many channels at once that it cannot be restored."""


class WaterReference:
    """Collects the water transients of a scan: those of the latest grid and the shortest TE."""

    def __init__(self, scan: ScanInfo) -> None:
        self._echo_times_s = scan.echo_times_s if is_echo_series(scan) else (0.0,)
        self._scan = scan
        self._stack: Stack | None = None
        self._shots: list[_Shot] = []
        self._layout: object = None
        self._te_s = 0.0
        self._scaling_sizes: list[float] = []

    def add(self, aligned: Aligned) -> None:
        """Keep one water transient; of one that serves for scaling only, its size."""
        combined, transient = aligned.combined, aligned.combined.transient
        channels, fid, shot = _unclipped(aligned)
        if isinstance(transient, ScalingWater):
            self._scaling_sizes.append(np.nan if shot.ruined else _size(fid))
            return
        known = transient.condition < len(self._echo_times_s)
        te_s = self._echo_times_s[transient.condition if known else 0]
        if self._stack is None or layout(transient) != self._layout or te_s < self._te_s:
            self._stack, self._shots = Stack(transient.dwell_s), []
            self._layout, self._te_s = layout(transient), te_s
        if te_s == self._te_s:
            self._stack.add(channels, 0, combined.weights, aligned.offset, fid)
            self._shots.append(shot)

    def interim(self, spectrum: Spectrum, latest: Combined) -> Spectrum:
        """`spectrum` with the water so far."""
        stack = self._stack
        if stack is None:
            return spectrum
        fid = stack.running_means(centred(stack.online, stack.rows))[0]
        same_coils = len(stack.weights[0]) == len(latest.weights)
        return _with_water(spectrum, fid, stack.dwell_s, self._te_s, same_coils)

    def final(
        self, spectrum: Spectrum, coils: Coils, final: Weights
    ) -> tuple[Spectrum, list[Notice]]:
        """`spectrum` with the water, and what the operator should know of it."""
        stack = self._stack
        if stack is None:
            return spectrum, []
        weights = stack.weights[0].astype(complex)
        same_coils = coils.water_channels is not None and (final.from_water or not coils.use_water)
        mirrored = final.water_mirrored
        if same_coils:
            weights = np.zeros_like(weights)
            weights[coils.water_channels] = final.weights.conj() if mirrored else final.weights
        # The water shows its own sensitivities, up to the factor that `weights` decides.
        heard = stack.channel_sums[0] @ (stack.sums[0].conj() / _size(stack.sums[0]))
        own = Weights(weights, heard / (weights @ heard))
        fids = stack.recombined(own)[0]
        sizes = np.array([_size(fid) for fid in fids])
        rejected, notices = _left_out(sizes, self._shots, self._scan)
        alignment = centred(replace(stack.online, rejected=rejected), stack.rows)
        fid = stack.means(fids, own, alignment)[0]
        if mirrored:
            fid, notices = fid.conj(), [*notices, MIRRORED_WATER]
        if self._scaling_sizes and np.isfinite(size := np.median(self._scaling_sizes)):
            fid *= size / np.median([_size(each) for each in stack.fids])
        used = sizes[~rejected]
        checks = WaterChecks(
            transients=len(used),
            clipped_samples=sum(shot.clipped_samples for shot in self._shots),
            relative_sd=float(used.std() / used.mean() / np.sqrt(max(len(used) - 1, 1))),
        )
        ruined = all(shot.ruined for shot in self._shots) or np.isnan(self._scaling_sizes).any()
        if checks.clipped_samples or ruined:
            notices.append(_clipping_notice(bool(ruined)))
        if same_coils and not ruined:
            channels = int(np.count_nonzero(final.weights))
            divisor, checks, doubts = _gain(fids, stack.dwell_s, channels, spectrum, checks)
            fid, notices = fid / divisor, notices + doubts
        spectrum = _with_water(spectrum, fid, stack.dwell_s, self._te_s, same_coils)
        notices += _coil_notices(spectrum, coils, same_coils)
        spectrum = spectrum.updated(checks, water_on_scale=spectrum.water_on_scale and not ruined)
        if spectrum.water_on_scale:
            notices += _scale_warnings(used, final.agreement)
        return spectrum, notices


def _unclipped(aligned: Aligned) -> tuple[Complex, Complex, _Shot]:
    """The channels and the aligned FID of a water transient, restored where it was clipped."""
    transient, offset = aligned.combined.transient, aligned.offset
    clipped = clipped_parts(transient.fid)
    if not clipped.any():
        return transient.fid, aligned.fid, _Shot(transient.condition, 0, False)
    channels, lost = restored(transient.fid, clipped)
    shot = _Shot(transient.condition, int(clipped.any(axis=2).sum()), lost.sum() > _MOST_LOST)
    if shot.ruined:
        return transient.fid, aligned.fid, shot
    undo = phasors(offset.frequency_hz, offset.phase_rad, len(aligned.fid), transient.dwell_s)
    return channels, aligned.combined.weights @ channels * undo, shot


def _clipping_notice(ruined: bool) -> Notice:
    outcome = (
        " in all channels, so it cannot give mM"
        if ruined
        else "; the mM rest on the channels and transients that it spared"
    )
    return Notice(f"The receiver clipped the water reference{outcome}.")


def _left_out(sizes: Real, shots: list[_Shot], scan: ScanInfo) -> tuple[Mask, list[Notice]]:
    """Shots that are clipped beyond repair, not yet saturated, or of an odd size."""
    rejected, notices = np.array([shot.ruined for shot in shots]), []
    if rejected.all():
        rejected[:] = False
    elif not rejected.any() and first_is_unsaturated(sizes, [s.condition for s in shots], scan):
        rejected[0] = True
        text = "The first water transient is not yet saturated, and is left out."
        notices.append(Notice(text, Severity.NOTE))
    rejected[~rejected] = odd = odd_sizes(sizes[~rejected])
    if odd.mean() > _MOST:
        text = f"{odd.sum()} of {len(sizes)} water transients are smaller than the rest and"
        notices.append(Notice(f"{text} are left out. Did water suppression fail during the scan?"))
    elif odd.any():
        text = f"{odd.sum()} of {len(sizes)} water transients differ in size from the rest"
        notices.append(Notice(f"{text} and are left out.", Severity.NOTE))
    return rejected, notices


def _gain(
    shots: Complex, dwell_s: float, channels: int, spectrum: Spectrum, checks: WaterChecks
) -> tuple[float, WaterChecks, list[Notice]]:
    """What to divide the water by, if its noise shows another receiver gain.

    A readout that is a mean of shots has less noise too. Separate channels are stored shot by
    shot, so only they are corrected; for combined data, the doubt goes into the error bar.
    """
    averaging = spectrum.find(Averaging)
    if averaging is None or (count := sum(averaging.transients)) < 4:
        return 1.0, checks, []
    variance = spectrum.noise_variances[0] * averaging.transients[0] * spectrum.dwell_s / dwell_s
    if not (found := relative_gain(shots, variance)):
        return 1.0, checks, []
    gain, sd = found
    if not differs(gain, sd):
        return 1.0, replace(checks, gain=gain, single_shot=len(shots) == 1), []
    text = f"The water reference has {gain:.2g} times the noise of the other transients"
    if channels > 1 and len(shots) > 1:
        checks = replace(checks, gain=gain, relative_sd=float(np.hypot(checks.relative_sd, sd)))
        return gain, checks, [Notice(f"{text}. The mM allow for such a change of receiver gain.")]
    if count >= _SINGLE_SHOTS and (channels > 1 or len(shots) > 1 or gain > 1):
        checks = replace(checks, gain=gain, relative_sd=abs(float(np.log(gain))) / np.sqrt(2))
        text += f". If the receiver's gain changed, multiply the mM by {gain:.2g}."
        return 1.0, checks, [Notice(text)]
    return 1.0, checks, []


def _coil_notices(spectrum: Spectrum, coils: Coils, same_coils: bool) -> Iterator[Notice]:
    if coils.water_channels is None:
        text = "The water reference has other coil channels, so only its shape is used."
        yield Notice(text, Severity.NOTE)
    elif not same_coils:
        yield Notice(
            "The water reference reaches the coils otherwise than the metabolites do, so only "
            "its shape is used. Is it of another voxel?"
        )
    elif not spectrum.water_on_scale:
        yield Notice("The water reference is on another scale, so only its shape is used.")


def _scale_warnings(sizes: Real, agreement: float) -> Iterator[Notice]:
    if agreement < _AGREEMENT:
        yield Notice(
            f"Only {agreement:.0%} of the metabolite signal reaches the coils as the water does, "
            "so the mM may be too low. Has an element failed, or the subject moved, between them?"
        )
    # Saturation does not explain these two, and none can tell which of them is corrupted.
    if len(sizes) == 2 and min(sizes) < (1 - TOLERANCE) * max(sizes):
        yield Notice(
            f"One of the two water transients is {1 - min(sizes) / max(sizes):.0%} smaller than "
            "the other. The mM rest on their mean."
        )


def _with_water(
    spectrum: Spectrum, fid: Complex, dwell_s: float, te_s: float, same_coils: bool
) -> Spectrum:
    points = spectrum.fids.shape[1]
    if len(fid) != points or abs(dwell_s / spectrum.dwell_s - 1) > 1e-6:
        fid = regridded(fid, dwell_s, points, spectrum.dwell_s)
    ratio = np.abs(fid).max() / np.abs(spectrum.fids[0]).max()
    return spectrum.updated(
        water=fid,
        water_echo_time_s=te_s or None,
        water_noise_variance=noise_variance(fid[None]),
        water_on_scale=bool(same_coils and _PLAUSIBLE_RATIO[0] < ratio < _PLAUSIBLE_RATIO[1]),
    )


def _size(fid: Complex) -> float:
    return float(np.linalg.norm(fid.astype(complex)))

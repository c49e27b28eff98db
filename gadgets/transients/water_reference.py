"""The mean water reference, on the grid and (if possible) the scale of the metabolites."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask, centred
from gadgets.dsp.noise import noise_variance
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.gls import Weights
from gadgets.transients.messages import Aligned, Coils, Combined, ScalingWater, layout
from gadgets.transients.regrid import regridded
from gadgets.transients.stack import Stack

_PLAUSIBLE_RATIO = (1.5, 1e6)
"""Of the water signal to the suppressed one, if both are on one scale."""
_TOLERANCE = 0.2
"""A shot whose size differs from the reference's by more than this share is left out."""
_AGREEMENT = 0.9
"""The least `Weights.agreement` that leaves the mM within about a tenth."""
_MOST = 0.6
"""Editing pulses may weaken half of the shots."""


class WaterReference:
    """Collects the water transients of a scan: those of the latest grid and the shortest TE."""

    def __init__(self, scan: ScanInfo) -> None:
        self._echo_times_s = scan.echo_times_s if is_echo_series(scan) else (0.0,)
        self._stack: Stack | None = None
        self._layout: object = None
        self._te_s = 0.0
        self._scaling_sizes: list[float] = []

    def add(self, aligned: Aligned) -> None:
        """Keep one water transient; of one that serves for scaling only, its size."""
        combined, transient = aligned.combined, aligned.combined.transient
        if isinstance(transient, ScalingWater):
            self._scaling_sizes.append(_size(aligned.fid))
            return
        known = transient.condition < len(self._echo_times_s)
        te_s = self._echo_times_s[transient.condition if known else 0]
        if self._stack is None or layout(transient) != self._layout or te_s < self._te_s:
            self._stack = Stack(transient.dwell_s)
            self._layout, self._te_s = layout(transient), te_s
        if te_s == self._te_s:
            self._stack.add(transient.fid, 0, combined.weights, aligned.offset, aligned.fid)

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
        if same_coils:
            weights = np.zeros_like(weights)
            weights[coils.water_channels] = final.weights
        # The water shows its own sensitivities, up to the factor that `weights` decides.
        heard = stack.channel_sums[0] @ (stack.sums[0].conj() / _size(stack.sums[0]))
        own = Weights(weights, heard / (weights @ heard))
        fids = stack.recombined(own)[0]
        rejected = _odd_sizes(fids)
        alignment = centred(replace(stack.online, rejected=rejected), stack.rows)
        fid = stack.means(fids, own, alignment)[0]
        if self._scaling_sizes:
            fid *= np.median(self._scaling_sizes) / np.median([_size(each) for each in stack.fids])
        spectrum = _with_water(spectrum, fid, stack.dwell_s, self._te_s, same_coils)
        notices = list(_notices(spectrum, coils, same_coils, rejected))
        if spectrum.water_on_scale:
            notices += _scale_warnings([_size(fid) for fid in fids[~rejected]], final.agreement)
        return spectrum, notices


def _odd_sizes(fids: Complex) -> Mask:
    """Shots weakened by motion or editing, and transients whose water suppression has failed.

    They may be the majority, but all are smaller than a true reference. The very largest shot may
    only be less saturated, so the second sets the size, unless it is under half of the first.
    """
    sizes = np.array([_size(fid) for fid in fids])
    largest, second = sizes.max(), np.sort(sizes)[-2:][0]
    if second < largest / 2:
        return sizes < largest / 2
    return (np.abs(sizes / second - 1) > _TOLERANCE) & (len(sizes) >= 3)


def _notices(
    spectrum: Spectrum, coils: Coils, same_coils: bool, rejected: Mask
) -> Iterator[Notice]:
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
    if rejected.mean() > _MOST:
        yield Notice(
            f"{rejected.sum()} of {len(rejected)} water transients are smaller than the rest and "
            "are left out. Did water suppression fail during the scan?"
        )
    elif rejected.any():
        text = f"{rejected.sum()} of {len(rejected)} water transients differ in size from the rest"
        yield Notice(f"{text} and are left out.", Severity.NOTE)


def _scale_warnings(sizes: list[float], agreement: float) -> Iterator[Notice]:
    if agreement < _AGREEMENT:
        yield Notice(
            f"Only {agreement:.0%} of the metabolite signal reaches the coils as the water does, "
            "so the mM may be too low. Has an element failed, or the subject moved, between them?"
        )
    # Of two shots, the larger may be less saturated or the smaller corrupted; none can tell which.
    if len(sizes) == 2 and min(sizes) < (1 - _TOLERANCE) * max(sizes):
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

"""Checks on a single readout, and its trimming."""

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.messages import Readout, Transient
from gadgets.core.scan import ScanInfo

MIN_POINTS = 128
"""Shorter FIDs leave too few samples for the noise, which is read from their tails."""
MIN_DURATION_S = 0.02
"""A shorter FID resolves no better than 50 Hz, so its dwell time must be wrong."""
MIN_BANDWIDTH_PPM = 4.0
"""The metabolites span about this much."""
_LARGEST = 1e30
"""Sums of larger samples could overflow single precision."""


def damage(samples: Complex) -> str | None:
    """What makes these samples (channels, points) useless, as the end of a sentence."""
    if samples.size == 0:
        return "has no samples"
    energy = abs(np.vdot(samples, samples))  # the quickest pass over all samples
    if not np.isfinite(energy) and not (finite := np.isfinite(samples)).all():
        channel, point = np.argwhere(~finite)[0]
        return f"has NaN or infinite samples (the first in channel {channel}, at sample {point})"
    if not np.isfinite(energy) and np.abs(samples).max() > _LARGEST:
        return f"has samples beyond {_LARGEST:g}, which no receiver gives"
    return "holds only zeros" if energy == 0 and not samples.any() else None


def trimmed(readout: Readout, before_echo: int, scan: ScanInfo) -> Complex:
    """The samples from the echo top on, without the spare ones at the end.

    Oversampling is kept, with its dwell time: any filter that removes it rings at the start of
    the FID.
    """
    end = readout.samples.shape[1] - readout.counters.get("discard_post", 0)
    fid = readout.samples[:, before_echo : max(end, 0)]
    if scan.vector_size and scan.vector_size > 0:
        nominal = fid.shape[1] // scan.vector_size * scan.vector_size
        # A water reference from another scan need not have this scan's vector size.
        if nominal > 0.9 * fid.shape[1]:
            fid = fid[:, :nominal]
    fid = fid.astype(np.complex64, copy=False)
    return fid if fid.flags.aligned else fid.copy()


def unwrapped_points(fid: Complex) -> int:
    """The length of a FID (channels, points) without an end that rises again.

    Siemens removes oversampling by a Fourier transform, which wraps the ringing ahead of the first
    sample round to the last ones. It dies away within a sixteenth of the FID.
    """
    points = fid.shape[1]
    if points < 2 * MIN_POINTS:
        return points
    last, before = (
        np.abs(part).mean() for part in (fid[:, -2:], fid[:, -points // 8 : -points // 16])
    )
    return points - points // 16 if last > 5 * before > 0 else points


def grid_fault(fid: Complex, dwell_s: float, spectrometer_mhz: float) -> str | None:
    """Why no spectrum can be made on this time grid, as the end of a sentence."""
    channels, points = fid.shape
    if points < MIN_POINTS:
        return (
            f"is too short for a spectrum: {channels} channels x {points} points from the echo on, "
            f"where at least {MIN_POINTS} points are needed"
        )
    if not dwell_s > 0:
        return "has no dwell time"
    if (duration_s := points * dwell_s) < MIN_DURATION_S:
        effect = f"it lasts only {duration_s * 1e3:.3g} ms: too short for a FID"
    elif (width_ppm := 1 / (dwell_s * spectrometer_mhz)) < MIN_BANDWIDTH_PPM:
        effect = f"at {spectrometer_mhz:.5g} MHz it spans only {width_ppm:.2g} ppm"
    else:
        return None
    return f"has a dwell time of {dwell_s * 1e6:.4g} us, so {effect}"


def shape_words(transient: Transient) -> str:
    """Channels, points and dwell time, for a message that compares two transients."""
    channels, points = transient.fid.shape
    return f"{channels} channels x {points} points of {transient.dwell_s * 1e6:.5g} us"

"""Which transients of a water reference count, and whether they share the metabolites' gain."""

from collections.abc import Sequence

import numpy as np

from gadgets.brain.relaxation import nearest_table
from gadgets.core.axes import Complex, Real
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Mask
from gadgets.dsp.noise import acquired_points, tail_bins

TOLERANCE = 0.2
"""A shot whose size differs from the reference's by more than this share is left out."""
_STEADY = 0.02
"""Shots of a subject at rest differ by less."""
_LONGEST_T1 = 1.5
"""In units of grey matter's, which leaves room for CSF and lesions."""
_LEAST_GAIN = 1.15
"""Noise levels of one receiver setting agree better than this in every real scan at hand."""
_MOST_GAIN = 100.0
"""40 dB is the range of a receiver. Water with still less noise is simulated or filtered."""
_QUIET_TAIL = 300.0
"""In noise SDs. Water that ends larger, as a phantom's does, adds its own jitter to the noise."""


def first_is_unsaturated(sizes: Real, conditions: Sequence[int], scan: ScanInfo) -> bool:
    """Whether the first shot exceeds all others, by at most 1 / (1 - exp(-TR / T1)).

    Editing pulses may weaken water, so one of the others must be of the same condition.
    """
    if not scan.repetition_time_s or conditions[0] not in conditions[1:]:
        return False
    t1_s = _LONGEST_T1 * nearest_table(scan.spectrometer_mhz).water_t1_ms.grey / 1e3
    return bool(
        1 + _STEADY < sizes[0] / sizes[1:].max() < -1 / np.expm1(-scan.repetition_time_s / t1_s)
    )


def odd_sizes(sizes: Real) -> Mask:
    """Shots weakened by motion or editing, and transients whose water suppression has failed.

    They may be the majority, but all are smaller than a true reference. The very largest shot may
    only be less saturated, so the second sets the size, unless it is under half of the first.
    """
    largest, second = sizes.max(), np.sort(sizes)[-2:][0]
    if second < largest / 2:
        return sizes < largest / 2
    return (np.abs(sizes / second - 1) > TOLERANCE) & (len(sizes) >= 3)


def relative_gain(shots: Complex, variance: float) -> tuple[float, float] | None:
    """The noise SD of `shots` over sqrt(`variance`) and its relative SD, if it tells the gain.

    The noise arises before the amplifier, so it is scaled as the signal is.
    """
    bins = tail_bins(shots)
    gain = float(np.sqrt(np.mean(np.abs(bins) ** 2) / variance)) if bins.size else 0.0
    tail = np.abs(shots[:, acquired_points(shots) // 2 :]).max()
    if not 1 / _MOST_GAIN < gain < _MOST_GAIN or tail > _QUIET_TAIL * gain * np.sqrt(variance):
        return None
    # The window of the tails leaves about half of the bins independent.
    return gain, float(1 / np.sqrt(2 * bins.size))


def differs(gain: float, relative_sd: float) -> bool:
    """Whether a gain is beyond both chance and the usual disagreement."""
    return bool(abs(np.log(gain)) > max(np.log(_LEAST_GAIN), 5 * relative_sd))

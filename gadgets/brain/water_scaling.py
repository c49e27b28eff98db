"""From amplitudes to millimolar by the water reference (Gasparovic, Magn Reson Med 2006)."""

import math
from dataclasses import dataclass

import numpy as np

from gadgets.brain.estimates import ByTissue
from gadgets.core.axes import Complex
from gadgets.dsp.water_decay import SETTLING_POINTS

PURE_WATER_MM = 55510.0
"""1000 g a litre over 18.015 g a mole."""
WATER_PROTONS = 2
"""A basis counts molecules, while the water's amplitude counts both of its protons."""
WATER_CONTENT = (0.78, 0.65, 0.97)
"""Of grey matter, white matter and CSF (Ernst, J Magn Reson B 1993)."""


@dataclass(frozen=True)
class Timing:
    """What relaxation acts on. A time that is not known is None, and costs no signal."""

    echo_times_ms: tuple[float, ...] | None
    repetition_time_ms: float | None
    mixing_time_ms: float = 0.0
    shares: tuple[float, ...] = (1.0,)
    """The part that each echo time has in the signal; they add up to 1."""

    def attenuation(self, t1_ms: float, t2_ms: float) -> float:
        """exp(-TE / T2) exp(-TM / T1) (1 - exp(-TR / T1)), averaged over the echo times."""
        left = math.exp(-self.mixing_time_ms / t1_ms)
        if self.repetition_time_ms is not None:
            left *= 1 - math.exp(-self.repetition_time_ms / t1_ms)
        if self.echo_times_ms is not None:
            steps = zip(self.shares, self.echo_times_ms, strict=True)
            left *= sum(share * math.exp(-te_ms / t2_ms) for share, te_ms in steps)
        return left


def water_amplitude(water: Complex, dwell_s: float) -> float:
    """|water| at t = 0, which is the area of its line, whatever its width or shape.

    A parabola through log |water|, over the first fifth of the decay, is followed back to zero.
    """
    size = np.abs(water[SETTLING_POINTS : SETTLING_POINTS + max(12, round(0.03 / dwell_s))])
    # Weights of 1, 2, 1 cancel what is left of the ringing, which alternates in sign.
    size = np.convolve(size, [0.25, 0.5, 0.25], "valid")
    if not size[0] > 0:
        return 0.0
    count = max(8, int(np.sum(size > 0.8 * size[0])))
    size = np.maximum(size[:count], 1e-6 * size[0])
    position = SETTLING_POINTS + 1 + np.arange(len(size))
    return float(np.exp(np.polynomial.polynomial.polyfit(position, np.log(size), 2)[0]))


def mean_water_attenuation(amounts: ByTissue, attenuations: ByTissue) -> float:
    """The attenuation of the voxel's water: that of each tissue, by the water that it holds."""
    return sum(a * b for a, b in zip(amounts, attenuations, strict=True)) / sum(amounts)


def millimolar_per_amplitude(water: float, visible_water_mm: float, csf_fraction: float) -> float:
    """Moles per litre of tissue (in mM) for a fully relaxed amplitude of 1 per molecule."""
    return WATER_PROTONS * visible_water_mm / (water * (1 - csf_fraction))

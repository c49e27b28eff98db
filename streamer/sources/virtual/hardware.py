"""The virtual magnet and coil array."""

from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real
from gadgets.spins.simulate import Lines

EDDY_CURRENT_DECAY_S = 0.04
"""Within the first part of the FID, where it distorts the lineshape."""


def field_map_hz(rng: np.random.Generator, sd_hz: float, side: int = 20) -> Real:
    """A random field of linear and quadratic terms on side^3 points, with zero mean."""
    axis = np.linspace(-1, 1, side)
    x, y, z = np.meshgrid(axis, axis, axis, indexing="ij")
    terms = np.stack([x, y, z, x * x, y * y, z * z, x * y, x * z, y * z], axis=-1)
    field = terms @ rng.normal(size=terms.shape[-1])
    return (field - field.mean()) * sd_hz / field.std()


def dephasing(field_hz: Real, points: int, dwell_s: float) -> Complex:
    """The mean of exp(2 pi i f t) over the voxel: the lineshape that the field gives every peak."""
    offsets = field_hz.ravel()
    # At 1 MHz a ppm is a hertz.
    lines = Lines(CENTRE_PPM + offsets, np.full(offsets.size, 1 / offsets.size, dtype=complex))
    return lines.fid(points, dwell_s, 1.0)


def eddy_current(time_s: Real, start_hz: float) -> Complex:
    """The phase that a decaying field offset winds up."""
    cycles = start_hz * EDDY_CURRENT_DECAY_S * -np.expm1(-time_s / EDDY_CURRENT_DECAY_S)
    return np.exp(2j * np.pi * cycles)


def white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Complex noise with a variance of 1."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(0.5**0.5)


@dataclass(frozen=True)
class CoilArray:
    """Scaled so that the best combination with a gain of 1 has a noise variance of 1."""

    sensitivities: Complex  # (channels,)
    covariance: Complex  # (channels, channels), E[n n^H]

    @classmethod
    def random(cls, rng: np.random.Generator, channels: int) -> "CoilArray":
        """Unequal gains and phases; the noise of two elements correlates as 0.4^distance."""
        gains = rng.uniform(0.7, 1.4, channels) * np.exp(2j * np.pi * rng.random(channels))
        distance = np.abs(np.subtract.outer(np.arange(channels), np.arange(channels)))
        covariance = np.outer(gains, gains.conj()) * 0.4**distance
        coupling = rng.lognormal(0, 0.6, channels) * np.exp(2j * np.pi * rng.random(channels))
        sensitivities = gains * coupling
        power = np.vdot(sensitivities, np.linalg.solve(covariance, sensitivities)).real
        return cls(sensitivities / np.sqrt(power), covariance)

    def efficiency(self, weights: Complex) -> float:
        """The SNR of `weights @ channels` over the best that any weights can give."""
        variance = (weights @ self.covariance @ weights.conj()).real
        return float(abs(weights @ self.sensitivities) / np.sqrt(variance))

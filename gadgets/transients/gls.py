"""Coil combination by generalised least squares (An et al., J Magn Reson Imaging 2013;37:1445)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real
from gadgets.dsp.alignment import Mask


@dataclass(frozen=True)
class Gram:
    """The sum of x x^H over samples x of all channels. Frequency and phase drop out of it."""

    total: Complex  # (channels, channels)
    samples: float

    @classmethod
    def of(cls, samples: Complex) -> "Gram":
        """From (channels, samples)."""
        samples = samples.astype(complex, copy=False)
        return cls(samples @ samples.conj().T, samples.shape[1])

    def plus(self, other: "Gram | None") -> "Gram":
        """The Gram matrix of both sets of samples together; None adds nothing."""
        return Gram(self.total + other.total, self.samples + other.samples) if other else self

    def picked(self, channels: NDArray[np.intp] | Mask) -> "Gram":
        """As if only these channels had been received, in this order."""
        return Gram(self.total[channels][:, channels], self.samples)

    @property
    def mean(self) -> Complex:
        """E[x x^H]: the covariance, if the samples have no mean."""
        return self.total / self.samples

    @property
    def power(self) -> Real:
        """Mean square of each channel."""
        return self.total.diagonal().real / self.samples


@dataclass(frozen=True)
class Weights:
    """The combined FID is `weights @ channels`, and `weights @ sensitivities` is 1."""

    weights: Complex
    sensitivities: Complex
    """Of unit length, so that a single channel passes unchanged."""
    from_water: bool = False
    agreement: float = 1.0
    """At most this share of the metabolites' power comes through these sensitivities."""
    water_mirrored: bool = False
    """Whether the water has the other sense of rotation, and so the conjugate sensitivities."""


def silent_channels(noise: Gram) -> Mask:
    """Channels with next to no noise; GLS would give them an enormous weight."""
    power = noise.power
    return power < 1e-6 * np.median(power[power > 0]) if power.any() else np.zeros(len(power), bool)


def deaf_channels(water: Gram, noise: Gram) -> Mask:
    """Channels that hear no water above their noise although the others hear it loudly."""
    ratio = water.power / np.maximum(noise.power, np.finfo(float).tiny ** 0.5)
    return (ratio < 2) & (np.median(ratio) > 1000)


def noise_agrees(first: Gram, second: Gram) -> bool:
    """Whether two measurements show the same noise in each channel, up to a common factor."""
    if not (first.power.all() and second.power.all()):
        return False
    chance = 6 * np.sqrt(1 / first.samples + 1 / second.samples)
    sizes = np.log(first.power / second.power)
    correlations = [
        each.mean / np.sqrt(np.outer(each.power, each.power)) for each in (first, second)
    ]
    return bool(
        np.ptp(sizes) < 0.5 + 2 * chance
        and np.abs(correlations[0] - correlations[1]).max() < 0.2 + chance
    )


def covariance(noise: Gram) -> Complex:
    """E[n n^H], shrunk towards its diagonal as far as the samples are few; always invertible."""
    channels = len(noise.total)
    if not noise.power.all():
        return np.eye(channels, dtype=complex)
    shrinkage = np.clip((channels / noise.samples) ** 2, 1e-5, 1.0)
    return (1 - shrinkage) * noise.mean + shrinkage * np.diag(noise.power)


def gls_weights(noise: Gram, live: Mask, signal: Gram, water: Gram | None = None) -> Weights:
    """w = s^H C^-1 / (s^H C^-1 s), with s the principal direction of the whitened water.

    Without water, or if the metabolite `signal` plainly comes through other sensitivities, s is
    taken from that signal. Channels that are not `live` get no weight.
    """
    colouring = np.linalg.cholesky(covariance(noise.picked(live)))
    whitening = np.linalg.inv(colouring)
    heard = whitening @ signal.picked(live).mean @ whitening.conj().T
    powers, directions = np.linalg.eigh(heard)
    direction, from_water, agreement, mirrored = directions[:, -1], False, 1.0, False
    if water is not None:
        candidates = [
            np.linalg.eigh(whitening @ each @ whitening.conj().T)[1][:, -1]
            for each in (water.picked(live).mean, water.picked(live).mean.conj())
        ]
        plain, mirror = (np.vdot(each, heard @ each).real for each in candidates)
        chance = 4 * np.sqrt(2 * powers[-1] / signal.samples)
        mirrored = bool(mirror > max(1.05 * plain + chance, 0.95 * powers[-1] - chance))
        candidate = candidates[mirrored]
        # Noise alone reaches the Marchenko-Pastur edge, so only power above it is evidence.
        excess = powers[-1] - 1.5 * (1 + np.sqrt(live.sum() / signal.samples)) ** 2
        share = np.vdot(candidate, heard @ candidate).real / excess if excess >= 1 else 1.0
        if share > 0.4:
            direction, from_water, agreement = candidate, True, min(float(share), 1.0)
    weights, sensitivities = np.zeros((2, len(live)), complex)
    sensitivities[live] = colouring @ direction
    weights[live] = direction.conj() @ whitening
    scale = np.linalg.norm(sensitivities) * _unit(sensitivities[np.abs(sensitivities).argmax()])
    return Weights(
        weights * scale, sensitivities / scale, from_water, agreement, mirrored and from_water
    )


def in_phase_with(new: Weights, old: Complex) -> Weights:
    """`new`, turned so that the combined signal keeps the phase that the weights `old` gave it."""
    turn = _unit(complex(old @ new.sensitivities))
    return replace(new, weights=new.weights * turn, sensitivities=new.sensitivities / turn)


def _unit(value: complex) -> complex:
    return np.exp(1j * np.angle(value))

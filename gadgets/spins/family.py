"""The sequences that a scan may have had, when its refocusing bandwidth or TE1 is not known.

A spectrum changes smoothly with TE1 and with the inverse of the bandwidth, by which the slices of
coupled spins are displaced. So a few members are simulated, and any other is a weighted sum of
them. The members do not depend on what is expected, so that one cached set serves every scanner.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gadgets.core.axes import Indices, Real
from gadgets.core.messages import Estimate
from gadgets.spins.pulses import Pulse
from gadgets.spins.scanners import Expected
from gadgets.spins.sequences import IDEAL, Sequence, varied

_INVERSE_BANDWIDTHS_S = np.array([0.3e-3, 0.8e-3, 1.3e-3])
"""A parabola through these is right to 1 % at 3 T and 2 % at 7 T, for glutamate."""
_TE1_S = np.array([10, 12.5, 15, 17.5]) / 1e3
"""What product sequences keep TE1 to. A cubic through these is right to 2 %."""
_LONG_TE1_S = np.array([21, 26, 32]) / 1e3
"""Chosen on purpose: by An et al. for NAAG, and by Choi et al. for 2-hydroxyglutarate."""
_SERIES_TE1_S = np.array([11, 14, 17]) / 1e3
"""Fewer will do for many echo times, whose fast terms average out."""
_USUAL_TE_S = 0.030
"""A shorter TE shortens its first echo in proportion."""
_TE1_SD_S = 0.0025
"""By this much the published timings of one maker differ."""
_SURPRISE = 0.1
"""The chance that the expectation is quite wrong; as likely again, a scan was simulated with
ideal pulses."""
_SHAPE_SD = 0.08
"""Under a pulse of another shape, each molecule has an effective bandwidth of its own, within
about this share of the common one (benchmarks/pulses.py)."""
_QUANTILES = (0.16, 0.5, 0.84)
"""The median, and one SD to either side of a Gaussian."""


@dataclass(frozen=True)
class Unknown:
    """One quantity: where it is simulated, the values that it may have, and their chances."""

    nodes: Real
    values: Real
    weights: Real  # (values, nodes)
    prior: Real  # (values,)
    usual: int
    """Which of the values is expected."""

    @classmethod
    def known(cls, value: float) -> "Unknown":
        """One that has this value for certain."""
        return cls(np.array([value]), np.array([value]), np.ones((1, 1)), np.ones(1), 0)


def unknown_bandwidth(expected: Expected, paired: bool) -> Unknown:
    """The inverse of the refocusing bandwidth, in which 0 stands for ideal pulses.

    However wide a real pulse is, its slice has edges; so ideal pulses lie off the curve, and a
    straight line joins them to it. That line is enough for the wide pairs of semi-LASER.
    """
    usual_s, base_s = 1 / expected.bandwidth_hz, _INVERSE_BANDWIDTHS_S
    scale = np.clip(1, usual_s / base_s[-1] / 0.85, usual_s / base_s[0] / 1.3)
    nodes_s = np.array([usual_s]) if paired else scale * base_s
    steps = np.arange(-50, 50) / 20
    reach_s = nodes_s[[0, -1]] * ((0.1, 1.4) if paired else (1 / 3, 1.15))
    steps = steps[(usual_s * np.exp(steps) > reach_s[0]) & (usual_s * np.exp(steps) < reach_s[1])]
    values_s = np.append(0.0, usual_s * np.exp(steps))
    real = values_s / nodes_s[0] if paired else np.minimum(values_s / nodes_s[0], 1)
    curve = _lagrange(nodes_s, np.maximum(values_s, nodes_s[0]))
    weights = np.column_stack([1 - real, real[:, None] * curve])
    prior = np.append(_SURPRISE, (1 - _SURPRISE) * _open_minded(steps / expected.spread))
    return Unknown(np.append(0.0, nodes_s), values_s, weights, prior, 1 + np.abs(steps).argmin())


def unknown_te1(usual_s: float, echo_times_s: tuple[float, ...], edited: bool) -> Unknown:
    """The first echo time of PRESS."""
    te_s, series = min(echo_times_s), len(set(echo_times_s)) > 1
    nodes_s = (_SERIES_TE1_S if series else _TE1_S) * min(te_s / _USUAL_TE_S, 1)
    if not (series or edited):
        nodes_s = np.append(nodes_s, _LONG_TE1_S[te_s / 2 + 0.001 > _LONG_TE1_S])
    values_s = usual_s + np.arange(-60, 60) * 5e-4
    values_s = values_s[(values_s > 0.88 * nodes_s[0]) & (values_s < 1.04 * nodes_s[-1])]
    weights, prior = _lagrange(nodes_s, values_s), _open_minded((values_s - usual_s) / _TE1_SD_S)
    usual = int(np.abs(values_s - usual_s).argmin())
    if not (series or edited) and te_s / 2 > values_s[-1]:  # Both echoes may be equally long.
        nodes_s, values_s = np.append(nodes_s, te_s / 2), np.append(values_s, te_s / 2)
        weights, prior = np.pad(weights, (0, 1)), np.append(prior, _SURPRISE / 2)
        weights[-1, -1] = 1
    return Unknown(nodes_s, values_s, weights, prior / prior.sum(), usual)


def _open_minded(deviations: Real) -> Real:
    """Chances that are Gaussian in `deviations`, over an even floor."""
    bell = np.exp(-(deviations**2) / 2)
    return (1 - _SURPRISE) * bell / bell.sum() + _SURPRISE / len(bell)


def _lagrange(nodes: Real, values: Real) -> Real:
    """The weights of the polynomial through the (at most) four nodes around each value."""
    count = min(len(nodes), 4)
    firsts = np.clip(np.searchsorted(nodes, values) - 2, 0, len(nodes) - count)
    near = firsts[:, None] + np.arange(count)
    gaps = (nodes[near] - values[:, None]) / nodes[-1]
    powers = gaps[:, None, :] ** np.arange(count)[:, None]
    weights = np.zeros((len(values), len(nodes)))
    np.put_along_axis(weights, near, np.linalg.inv(powers)[..., 0], axis=1)
    return weights


@dataclass(frozen=True)
class Family:
    """The members are all pairs of the two unknowns' nodes, with TE1 running fastest."""

    sequences: tuple[Sequence, ...]
    """The expected one for each condition."""
    pulses: tuple[Pulse, ...]
    """The refocusing pulse at each node of `inverse_bandwidth`."""
    inverse_bandwidth: Unknown
    te1: Unknown

    def members(self, places: Indices) -> tuple[Sequence, ...]:
        """The sequences of all conditions, for one of these members after the other."""
        pairs = (divmod(place, len(self.te1.nodes)) for place in places.tolist())
        return tuple(
            varied(sequence, self.pulses[pulse], self.te1.nodes[te1] or None)
            for pulse, te1 in pairs
            for sequence in self.sequences
        )

    def stand_ins(self, coarse: bool) -> Indices:
        """Which member is simulated in the place of each one.

        A coarse family has one TE1 and one real pulse, or none for a series of echo times.
        """
        places = np.arange(len(self.usual)).reshape(len(self.pulses), -1)
        if coarse:
            real = len(self.pulses) // 2 if len(self.sequences) <= 4 else 0
            pulses = [0 if pulse == IDEAL.refocusing else real for pulse in self.pulses]
            places[:] = places[pulses, min(1, places.shape[1] - 1), None]
        return places.ravel()

    @cached_property
    def weights(self) -> Real:
        """(candidates, members), for all pairs of the two unknowns' values."""
        return np.kron(self.inverse_bandwidth.weights, self.te1.weights)

    @cached_property
    def usual(self) -> Real:
        """The weights of the expected sequence."""
        return np.kron(*(each.weights[each.usual] for each in (self.inverse_bandwidth, self.te1)))

    def expected(self) -> "Pulses":
        """The expected sequence, as if it were certain."""
        chances = np.zeros((len(self.inverse_bandwidth.values), len(self.te1.values)))
        chances[self.inverse_bandwidth.usual, self.te1.usual] = 1
        return Pulses(self, chances)

    def updated(self, chi_squared: Real) -> "Pulses":
        """By Bayes' rule, from the misfit of each candidate."""
        chances = np.outer(self.inverse_bandwidth.prior, self.te1.prior)
        chances *= np.exp((chi_squared.min() - chi_squared) / 2).reshape(chances.shape)
        return Pulses(self, chances / chances.sum())


@dataclass(frozen=True)
class Pulses(Estimate):
    """The refocusing bandwidth and TE1, as the spectrum shows them."""

    key = "pulses"
    family: Family
    chances: Real  # (bandwidths, TE1s)

    @cached_property
    def mean(self) -> Real:
        """The members' weights."""
        return self.chances.ravel() @ self.family.weights

    def tangents(self) -> Real:
        """For each unknown, the weights of the likeliest candidate less its neighbour's."""
        grid = self.family.weights.reshape(*self.chances.shape, -1)
        row, column = divmod(int(self.chances.argmax()), self.chances.shape[1])
        lines = (grid[:, column], row), (grid[row], column)
        return np.array([line[at] - line[abs(at - 1)] for line, at in lines if len(line) > 1])

    @property
    def beyond_range(self) -> bool:
        """Whether the spectrum asks for pulses narrower than any candidate."""
        return len(self.chances) > 1 and bool(self.chances[-2:].sum() > 0.5)

    def covariance(self) -> Real:
        """Of the members' weights, with what the unknown shape adds to the bandwidth's doubt."""
        values_s = self.family.inverse_bandwidth.values
        blur, logs = np.eye(len(values_s)), np.log(values_s[1:])
        blur[1:, 1:] = np.exp(-(((logs - logs[:, None]) / _SHAPE_SD) ** 2) / 2)
        chances = (blur / blur.sum(axis=0) @ self.chances).ravel()
        deviations = self.family.weights - self.mean
        return (deviations.T * chances) @ deviations

    def summary(self) -> Mapping[str, Any]:
        """Medians and 68 % ranges of what was unknown. Ideal pulses have no bandwidth."""
        found: dict[str, Any] = {}
        if len(values_s := self.family.inverse_bandwidth.values) > 1:
            high, middle, low = _quantiles(values_s, self.chances.sum(axis=1))
            found["ideal_probability"] = float(self.chances[0].sum())
            found["refocusing_bandwidth_hz"] = _hertz(middle)
            found["refocusing_bandwidth_range_hz"] = _hertz(low), _hertz(high)
        if len(values_s := self.family.te1.values) > 1:
            low, middle, high = np.round(_quantiles(values_s, self.chances.sum(axis=0)), 6)
            found |= {"te1_s": middle, "te1_range_s": (low, high)}
        return found

    def words(self) -> str:
        """Such as `refocusing 1150 Hz wide (1050 to 1300), TE1 13.5 ms (13 to 14)`."""
        found, parts = self.summary(), []
        if width_hz := found.get("refocusing_bandwidth_hz"):
            low_hz, high_hz = found["refocusing_bandwidth_range_hz"]
            between = _range_words(f"{low_hz:.0f}", f"{high_hz:.0f}" if high_hz else "ideal")
            parts.append(f"refocusing {width_hz:.0f} Hz wide{between}")
        elif "ideal_probability" in found:
            parts.append("ideal refocusing")
        if "te1_s" in found:
            low, middle, high = 1e3 * np.sort([found["te1_s"], *found["te1_range_s"]])
            parts.append(f"TE1 {middle:.3g} ms" + _range_words(f"{low:.3g}", f"{high:.3g}"))
        return ", ".join(parts)


def _range_words(low: str, high: str) -> str:
    return "" if low == high else f" ({low} to {high})"


def _quantiles(values: Real, chances: Real) -> list[float]:
    return values[np.searchsorted(np.cumsum(chances), _QUANTILES)].tolist()


def _hertz(inverse_s: float) -> float | None:
    return round(1 / inverse_s, -1) if inverse_s else None

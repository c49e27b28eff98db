"""How much CSF or oedema a voxel may hold, and what that does to water scaling.

Such water outlives the tissue's, so at a long TE a little of it dominates the reference (Ernst,
J Magn Reson B 1993). The field dephases water and metabolites alike, so the two together show how
fast the water itself relaxes. Bayes' rule weighs each amount of fluid by that rate.
"""

from dataclasses import dataclass

import numpy as np

from gadgets.brain.estimates import ByTissue
from gadgets.brain.water_scaling import Timing
from gadgets.core.axes import Real

_CSF = np.arange(0.005, 0.8, 0.01)
"""The shares of the voxel that are tried."""
_OEDEMA = np.arange(0.0, 0.85, 0.1)
"""The shares of the tissue's water that are tried."""
_OEDEMA_PRIOR = np.array([0.92, *[0.01] * 8])
"""Chosen: one voxel in twelve lies in a wet lesion."""
_OEDEMA_T1, _OEDEMA_T2 = 1.5, 3.0
"""Round multiples of grey matter's times."""
_SEGMENTATION_SD = 0.025
"""Of a CSF fraction from images; programs differ by about this much."""
_GREY_SD = {False: 0.25, True: 0.05}
"""Of the grey share of the tissue, if it is assumed and if it is known."""
_CONTENT_SD = 0.03
"""Relative; published water contents of one tissue differ by about this much."""
_SMOOTHER_PER_S_T = 0.4
"""Chosen: fluid lacks the tissue's microscopic fields, so it also dephases more slowly."""
_MATTERS, _SURE = 0.1, 0.9
"""Fluid is evident if the mM are too low by the first share with the second probability, or if
the water relaxes three SDs more slowly than it should."""


@dataclass(frozen=True)
class VoxelWater:
    """What water scaling takes the voxel's water to be."""

    fractions: ByTissue
    known: bool
    """Whether the fractions come from images or settings."""
    content: ByTissue
    t1_ms: ByTissue
    t2_ms: ByTissue
    timing: Timing


@dataclass(frozen=True)
class WaterRate:
    """The rate at which the water relaxes during its FID: `slope @ log(size at time_s)`."""

    per_s: float
    sd_per_s: float
    time_s: Real
    slope: Real
    tesla: float


@dataclass(frozen=True)
class Fluid:
    """What the voxel's unknown make-up means for the mM."""

    correction: float
    """The factor on the mM; 1 unless fluid is evident."""
    relative_sd: float
    """The RMS error that the make-up leaves in the mM after that correction."""
    csf: float
    """The likely share of the voxel."""
    evident: bool


def weigh_fluid(voxel: VoxelWater, rate: WaterRate | None, correct: bool = True) -> Fluid:
    """Average the error of water scaling over all amounts of CSF and oedema."""
    fractions = voxel.fractions
    grey = fractions.grey / (fractions.grey + fractions.white)
    csf, oedema = (each.ravel() for each in np.meshgrid(_CSF, _OEDEMA, indexing="ij"))
    signals = _signals(voxel, grey, csf, oedema)
    assumed = _scale(voxel, grey)
    errors = np.log(signals.sum(axis=0) / (1 - csf) / assumed)
    weights = np.outer(_csf_prior(voxel), _OEDEMA_PRIOR).ravel()
    if rate:
        weights *= _likelihood(rate.per_s, *_expected(voxel, signals, rate))
    weights /= weights.sum()
    evident = False
    if rate:
        expected, sd = _expected(voxel, _signals(voxel, grey, np.array([fractions.csf]), 0), rate)
        too_slow = rate.per_s < expected[0] - 3 * sd[0]
        evident = bool(too_slow or weights @ (errors > _MATTERS) > _SURE)
    shift = float(weights @ errors) if evident and correct else 0.0
    by_grey = np.log(_scale(voxel, 1.0) / _scale(voxel, 0.0)) * _GREY_SD[voxel.known]
    variance = weights @ (errors - shift) ** 2 + by_grey**2 + _CONTENT_SD**2
    return Fluid(float(np.exp(shift)), float(np.sqrt(variance)), float(weights @ csf), evident)


def _csf_prior(voxel: VoxelWater) -> Real:
    """Most voxels hold a few per cent of CSF, and one in six, in cortex or atrophy, much more."""
    if voxel.known:
        return np.exp(-0.5 * ((_CSF - min(voxel.fractions.csf, _CSF[-1])) / _SEGMENTATION_SD) ** 2)
    return 5 / 0.03 * np.exp(-_CSF / 0.03) + 1 / 0.15 * np.exp(-_CSF / 0.15)


def _times_ms(voxel: VoxelWater) -> tuple[Real, Real]:
    """T1 and T2 of grey matter, white matter, CSF and oedema."""
    t1_ms, t2_ms = voxel.t1_ms, voxel.t2_ms
    return np.array([*t1_ms, _OEDEMA_T1 * t1_ms.grey]), np.array([*t2_ms, _OEDEMA_T2 * t2_ms.grey])


def _signals(voxel: VoxelWater, grey: float, csf: Real, oedema: Real | float) -> Real:
    """(4, amounts): the water of those four at the echo, in units of relaxed pure water."""
    content = voxel.content
    tissues = np.outer((grey * content.grey, (1 - grey) * content.white), 1 - csf)
    waters = np.array([*(tissues * (1 - oedema)), content.csf * csf, tissues.sum(axis=0) * oedema])
    return waters * np.array(list(map(voxel.timing.attenuation, *_times_ms(voxel))))[:, None]


def _scale(voxel: VoxelWater, grey: float) -> float:
    """The water signal for each litre of tissue, with the voxel's own CSF and no oedema."""
    csf = voxel.fractions.csf
    return float(_signals(voxel, grey, np.array([csf]), 0).sum() / (1 - csf))


def _expected(voxel: VoxelWater, signals: Real, rate: WaterRate) -> tuple[Real, Real]:
    """The rate that each set of `signals` would show, and its SD."""
    rates = 1e3 / _times_ms(voxel)[1]
    rates[2] -= _SMOOTHER_PER_S_T * rate.tesla
    decays = np.exp(-np.outer(rate.time_s, rates))
    expected = rate.slope @ np.log(decays @ signals)
    # Fluid lies in folds with a field of their own, so its effect is known only to a third.
    effect = rate.slope @ np.log(decays[:, :2] @ signals[:2]) - expected
    return expected, np.hypot(rate.sd_per_s, effect / 3)


def _likelihood(per_s: float, expected: Real, sd: Real) -> Real:
    """Chosen: drift, or water of another shim, makes the rate wild in one scan of fifty."""
    usual, wild = (np.exp(-0.5 * ((per_s - expected) / s) ** 2) / s for s in (sd, 4 * sd))
    return 0.98 * usual + 0.02 * wild + 1e-300

"""Choose from the data how much freedom a fit gets: in lipid, baseline and lineshape."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Real
from gadgets.fitting.baseline import STIFFNESSES, Baseline
from gadgets.fitting.deviations import LIPID_DEVIATION
from gadgets.fitting.evidence import Evidence, Linearised
from gadgets.fitting.parameters import FREEDOMS, RIGID, Parameters

_STRONG_EVIDENCE = 6.0
"""Odds of 20 to 1. With less, noise alone would often free the lineshape."""
_LIPID_EVIDENCE = 14.0
"""Odds of 1000 to 1, since macromolecules that stray can pass for a little lipid."""
_LIPID_STRENGTHS = 10.0 ** np.arange(-0.5, 8, 0.75)
"""Variances of the strongest lipid curve over that of the noise: from unseen to overwhelming."""
_STRAYING = (1.0, 2.0, 4.0, 8.0)
"""Factors on the usual deviation of the macromolecules, for a patient whose own are unusual."""
_BEND_COST = 0.5
"""For each effective parameter of the spline, so that it yields to what is modelled."""
_TEMPERING = 4.0
"""Real baselines are no random splines, so the evidence tells their stiffness this many times
less sharply than it claims to."""
_PLAUSIBLE = 0.01
"""A stiffness with less weight than this adds nothing to the spread."""


@dataclass(frozen=True)
class Choice:
    """A baseline, with what the data say of its other stiffnesses."""

    baseline: Baseline
    evidence: Evidence
    stiffnesses: tuple[float, ...]
    costs: Real

    def spread(self, sd: Real) -> Real:
        """Rows of changes in the amplitudes, whose squares add up to their variance over the
        stiffnesses that the data allow."""
        weights = np.exp((self.costs.min() - self.costs) / (2 * _TEMPERING))
        weights /= weights.sum()
        likely = weights > _PLAUSIBLE
        found = self.evidence.amplitudes(np.array(self.stiffnesses)[likely].tolist(), sd)
        return (found - found[self.costs[likely].argmin()]) * np.sqrt(weights[likely, None])


def best_baseline(
    fit: Linearised,
    spline: Baseline,
    beneath: Baseline | None,
    lipid_shapes: Real | None,
    sd: Real,
) -> Choice:
    """The spline at its likeliest stiffness, over lipid of any shape if the data show that.

    `beneath` is the deviation of the macromolecules, which is widened if the data ask for it.
    A spline of no stiffness is free and stays so.
    """
    stiffnesses = STIFFNESSES if spline.stiffness else (0.0,)

    def best_over(lower: Baseline | None) -> Choice:
        baseline = spline.over(lower)
        evidence = Evidence(fit, baseline)
        bends = np.array([baseline.stiffened(each).shares.sum() for each in stiffnesses])
        costs = evidence.costs(stiffnesses, sd) + _BEND_COST * bends
        return Choice(baseline.stiffened(stiffnesses[costs.argmin()]), evidence, stiffnesses, costs)

    plain = best_over(beneath)
    if beneath is not None:
        sizes = [beneath.stiffness / factor**2 for factor in _STRAYING]
        wider = beneath.stiffened(sizes[Evidence(fit, beneath).costs(sizes, sd).argmin()])
        if wider.stiffness < beneath.stiffness:
            trial = best_over(wider)
            if trial.costs.min() < plain.costs.min() - _STRONG_EVIDENCE:
                plain, beneath = trial, wider
    if lipid_shapes is None or not len(lipid_shapes):
        return plain
    # A spline that may bend would hide the lipid, so its size is found beside the stiffest.
    lipid = Baseline.of(
        LIPID_DEVIATION, lipid_shapes, 1.0, beneath if spline.stiffness else plain.baseline
    )
    sizes = (1 / (_LIPID_STRENGTHS * lipid.roughness.min())).tolist()
    costs = Evidence(fit, lipid).costs(sizes, sd)
    if costs.min() > costs[0] - _LIPID_EVIDENCE:
        return plain
    fatty = best_over(Baseline.of(LIPID_DEVIATION, lipid_shapes, sizes[costs.argmin()], beneath))
    return fatty if fatty.costs.min() < plain.costs.min() - _LIPID_EVIDENCE else plain


def best_factors(
    choice: Choice, layout: Parameters, factors: Mapping[str, float], flexible_lineshape: bool
) -> Mapping[str, float]:
    """For each family of parameters in turn, the factor on its prior of the greatest evidence."""
    for family, offered in FREEDOMS.items():
        if flexible_lineshape or RIGID not in offered:
            choices = [{**factors, family: factor} for factor in offered]
            sds = np.array([layout.sd_for(each) for each in choices])
            costs = choice.evidence.costs([choice.baseline.stiffness], sds)
            factors = choices[np.argmin(costs - _STRONG_EVIDENCE * np.equal(offered, RIGID))]
    return factors

"""Alternate between solving a fit and choosing how much freedom it gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gadgets.core.axes import Real
from gadgets.fitting.baseline import STIFFNESSES, Baseline
from gadgets.fitting.evidence import Evidence
from gadgets.fitting.model import SpectralModel
from gadgets.fitting.options import FitOptions
from gadgets.fitting.parameters import FREEDOMS, GAUSSIAN, RIGID
from gadgets.fitting.priors import ratio_constraints
from gadgets.fitting.solver import Mask, Model, Priors, Slopes, Solution, project, solve
from gadgets.fitting.uncertainty import amplitude_covariance

_TOLERANCES = (3.0, 0.5, *[0.02] * 5)
"""In chi-squared, for each round: only the last needs to be exact."""
_STRONG_EVIDENCE = 6.0
"""Odds of 20 to 1. With less, noise alone would often free the lineshape."""
_SIGNIFICANT_SDS = 3.0
"""Noise alone passes this once in 700 fits."""
_LEAST_VARIANCE = 1e-12
"""For noise-free data, whose tallest point is 1."""


@dataclass(frozen=True)
class Estimation:
    """A fit as it stands."""

    model: SpectralModel
    data: Real
    baseline: Baseline
    freedom: Mapping[str, float]
    priors: Priors
    solution: Solution
    converged: bool = False

    @property
    def variance(self) -> float:
        """Of one real data point, from the residual, so that a poor fit widens the error bars."""
        used = self.baseline.freedom / 2 + 2 * np.count_nonzero(self.solution.amplitudes)
        freedom = max(len(self.data) - used, len(self.data) / 2)
        return max(
            float(self.solution.residual @ self.solution.residual) / freedom, _LEAST_VARIANCE
        )

    def covariance(self, noise_products: Callable[[Real], Real] | None = None) -> Real:
        """Of the amplitudes, with every other parameter counted as unknown."""
        return amplitude_covariance(self.solution, self.priors, self.variance, noise_products)


def refine(
    model: SpectralModel,
    data: Real,
    start: Real,
    baseline: Baseline,
    optional: Sequence[Sequence[str]],
    options: FitOptions,
) -> Estimation:
    """Fit from `start`. Each group in `optional` stays only if its sum is significant.

    The first round weighs the priors against the large residual of the start, which holds the
    weak components still while the common shift, phase and width settle.
    """
    freedom = {family: RIGID for family, factors in FREEDOMS.items() if RIGID in factors}
    priors = _priors(model, np.zeros(len(model.names)), freedom, options)
    first = project(_without(baseline, model), baseline.removed(data), start, priors, 0.0)
    state = Estimation(model, data, baseline, freedom, priors, first)
    state = _solved(state, _needed(state, ()), _TOLERANCES[0], options)
    for tolerance in _TOLERANCES[1:]:
        assumed, needed = state.variance, _needed(state, optional)
        state = _solved(_with_best_freedom(state, options), needed, tolerance, options)
        # Go on while the priors are weighed against misfit instead of noise.
        if tolerance == _TOLERANCES[-1] and state.variance > 0.8 * assumed:
            break
    return state


def _without(baseline: Baseline, model: Model) -> Model:
    """The model as seen once the best baseline is taken out."""

    def projected(values: Real) -> tuple[Real, Slopes]:
        columns, slopes = model(values)
        return baseline.removed(columns), lambda amplitudes: baseline.removed(slopes(amplitudes))

    return projected


def _priors(
    model: SpectralModel, amplitudes: Real, freedom: Mapping[str, float], options: FitOptions
) -> Priors:
    layout = model.parameters
    ratios = ratio_constraints(model.names, amplitudes, options)
    return Priors(layout.sd_for(freedom), layout.lower, layout.upper, ratios)


def _solved(state: Estimation, keep: Mask, tolerance: float, options: FitOptions) -> Estimation:
    model, values = state.model.only(keep), state.solution.parameters
    priors = _priors(model, state.solution.amplitudes[keep], state.freedom, options)
    if state.freedom["lineshape"] > RIGID:
        # The departures can mimic the Gaussian, and the solver would crawl between the two.
        priors = priors.holding(GAUSSIAN, values)
    problem = _without(state.baseline, model), state.baseline.removed(state.data)
    solution, converged = solve(*problem, values, priors, state.variance, tolerance)
    return replace(state, model=model, priors=priors, solution=solution, converged=converged)


def _needed(state: Estimation, optional: Sequence[Sequence[str]]) -> Mask:
    """Which components to keep."""
    keep = np.ones(len(state.model.names), bool)
    groups = [np.array([name in group for name in state.model.names]) for group in optional]
    groups = [members for members in groups if members.any()]
    covariance = state.covariance() if groups else np.empty(0)
    for members in groups:
        sd = np.sqrt(abs(covariance[members][:, members].sum()))
        if state.solution.amplitudes[members].sum() < _SIGNIFICANT_SDS * sd:
            keep &= ~members
    return keep


def _with_best_freedom(state: Estimation, options: FitOptions) -> Estimation:
    """Take the baseline, and then each family's freedom, of the greatest evidence."""
    baseline, freedom, sd_for = state.baseline, state.freedom, state.model.parameters.sd_for
    evidence = Evidence.near(
        state.solution, state.model, state.data, baseline, state.priors, state.variance
    )
    if options.baseline_control_points is None:
        baselines = [replace(baseline, stiffness=stiffness) for stiffness in STIFFNESSES]
        costs = evidence.costs(np.array([each.shares for each in baselines]), sd_for(freedom))
        baseline = baselines[np.argmin(costs)]
    for family, factors in FREEDOMS.items():
        if options.flexible_lineshape or RIGID not in factors:
            choices = [{**freedom, family: factor} for factor in factors]
            costs = evidence.costs(baseline.shares, np.array([*map(sd_for, choices)]))
            freedom = choices[np.argmin(costs - _STRONG_EVIDENCE * np.equal(factors, RIGID))]
    return replace(state, baseline=baseline, freedom=freedom)

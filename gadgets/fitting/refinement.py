"""Alternate between solving a fit and choosing how much freedom it gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gadgets.brain.macromolecules import LIPIDS
from gadgets.core.axes import Complex, Real, shifted
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.deviations import LIPID_DEVIATION, Deviations
from gadgets.fitting.evidence import Linearised, best_baseline, best_factors
from gadgets.fitting.model import SpectralModel, Window, as_complex, as_rows
from gadgets.fitting.options import FitOptions
from gadgets.fitting.parameters import FREEDOMS, GAUSSIAN, PHASE, RIGID, SHIFT
from gadgets.fitting.priors import ratio_constraints
from gadgets.fitting.pulses import PulseSearch
from gadgets.fitting.solver import Model, Priors, Slopes, Solution, project, solve
from gadgets.fitting.uncertainty import amplitude_covariance

_TOLERANCES = (3.0, 0.5, *[0.002] * 5)
"""In chi-squared, for each round: only the last needs to be exact, which is to 0.045 SD."""
_SIGNIFICANT_SDS = 3.0
"""Noise alone passes this once in 700 fits."""
_WORSE = 1.5
"""Chosen: a stiffer baseline alone raises the residual's variance by far less than this."""
_NEW_NOISE = 0.045
"""Of the noise's energy, which is also the share of new transients. With more, a fresh fit would
differ by over a tenth of an error bar."""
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
    stiffness_spread: Real | None = None
    """See `Choice.spread`."""
    absent: Mapping[str, float] = field(default_factory=dict)
    """The optional components that were not significant, with their SDs."""

    @cached_property
    def variance(self) -> float:
        """Of one real data point, from the residual, so that a poor fit widens the error bars."""
        used = self.baseline.freedom + np.count_nonzero(self.solution.amplitudes)
        freedom = max(len(self.data) - used, len(self.data) / 4)
        residual = self.baseline.left_over(self.solution.residual)
        return max(float(residual @ residual) / freedom, _LEAST_VARIANCE)


def refine(
    model: SpectralModel,
    data: Real,
    start: Real,
    spline: Baseline,
    deviations: Deviations,
    optional: Sequence[Sequence[str]],
    options: FitOptions,
    search: PulseSearch | None = None,
) -> Estimation:
    """Fit from `start`. Each group in `optional` stays only if its sum is significant.

    The first round weighs the priors against the large residual of the start, which holds the
    weak components still while the common shift, phase and width settle.
    """
    freedom = {family: RIGID for family, factors in FREEDOMS.items() if RIGID in factors}
    priors = _priors(model, np.zeros(len(model.names)), freedom, options)
    baseline = spline.over(deviations.of_plain_lipid(data))
    first = project(_without(baseline, model), baseline.removed(data), start, priors, 0.0)
    state = Estimation(model, data, baseline, freedom, priors, first)
    state = _solved(state, baseline, freedom, {}, _TOLERANCES[0], options)
    may_be_fatty = deviations.lipids
    for tolerance in _TOLERANCES[1:]:
        model, solution, assumed = state.model, state.solution, state.variance
        if search:
            model = search.adapted(model, state.baseline, solution, state.priors, assumed)
            state = replace(state, model=model)
        choice = best_baseline(
            Linearised.near(solution, model, data, state.priors, assumed),
            spline,
            deviations.of_macromolecules(model.names, solution.amplitudes, assumed),
            deviations.lipid_shapes if may_be_fatty else None,
            model.parameters.sd_for(state.freedom),
        )
        factors = best_factors(choice, model.parameters, state.freedom, options.flexible_lineshape)
        # Beside their deviation the lipid lines are not significant, though they carry most of it.
        fatty = may_be_fatty = LIPID_DEVIATION in choice.baseline.names + state.baseline.names
        absent = _insignificant(
            state, [each for each in optional if not (fatty and LIPIDS.keys() & each)]
        )
        trial = _solved(state, choice.baseline, factors, absent, tolerance, options)
        # The evidence lets amplitudes turn negative, so lipid can promise more than it gives.
        newly_fatty = fatty and LIPID_DEVIATION not in state.baseline.names
        if newly_fatty and trial.variance > _WORSE * assumed:
            may_be_fatty = False
            continue
        state = trial
        # Go on while the priors are weighed against misfit instead of noise.
        steady = state.variance > 0.8 * assumed and (not search or search.finding.settled)
        if tolerance == _TOLERANCES[-1] and steady:
            break
    kept = np.isin(model.names, state.model.names)
    return replace(state, stiffness_spread=choice.spread()[:, kept])


def updated(found: Estimation, data: Real, factor: Complex | None) -> Estimation | None:
    """The fit of slightly other data, with the freedom that `found` chose; None if they differ
    too much for that. Each component's FID is multiplied by `factor`."""
    model, window = found.model, found.model.window
    if factor is not None:
        model = replace(model, fids=model.fids * factor[: window.points])
    problem = _without(found.baseline, model), found.baseline.removed(data)
    start = found.solution
    phase_rad, shift_hz = _turn(window, found.data, data)
    values = start.parameters.copy()
    values[[PHASE, SHIFT]] += phase_rad, shift_hz
    solution, _ = solve(
        *problem, values, found.priors, found.variance, _TOLERANCES[-1], max_steps=1
    )
    turned = shifted(window.fids(as_complex(start.residual)), window.dwell_s, shift_hz, phase_rad)
    change = solution.residual - as_rows(window.spectra(turned))
    if not change @ change < _NEW_NOISE * found.variance * len(data):
        return None
    return replace(found, model=model, data=data, solution=solution)


def _turn(window: Window, old: Real, new: Real) -> tuple[float, float]:
    """The phase in rad and the shift in Hz from one spectrum to another that is much the same."""
    before, after = window.fids(as_complex(np.array([old, new])))
    products = (after * before.conj())[: window.points // 2]  # Later, the start wraps round.
    mean, time_s = np.angle(products.sum()), window.time_s[: len(products)]
    angles = np.angle(products * np.exp(-1j * mean))
    slope, offset = np.polyfit(time_s, angles, 1, w=np.sqrt(np.abs(products)))
    return float(mean + offset), float(slope / (2 * np.pi))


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
    ratios = ratio_constraints(model.names, amplitudes, options, model.echo_time_s)
    return Priors(layout.sd_for(freedom), layout.lower, layout.upper, ratios)


def _solved(
    state: Estimation,
    baseline: Baseline,
    freedom: Mapping[str, float],
    absent: Mapping[str, float],
    tolerance: float,
    options: FitOptions,
) -> Estimation:
    keep = np.array([name not in absent for name in state.model.names])
    model, values = state.model.only(keep), state.solution.parameters
    priors = _priors(model, state.solution.amplitudes[keep], freedom, options)
    if freedom["lineshape"] > RIGID:
        # The departures can mimic the Gaussian, and the solver would crawl between the two.
        priors = priors.holding(GAUSSIAN, values)
    problem = _without(baseline, model), baseline.removed(state.data)
    solution, converged = solve(*problem, values, priors, state.variance, tolerance)
    return Estimation(
        model,
        state.data,
        baseline,
        freedom,
        priors,
        solution,
        converged,
        absent={**state.absent, **absent},
    )


def _insignificant(state: Estimation, optional: Sequence[Sequence[str]]) -> dict[str, float]:
    """The members of the groups that the data do not show, with their SDs."""
    names = state.model.names
    absent: dict[str, float] = {}
    groups = [
        np.flatnonzero(np.isin(names, group)) for group in optional if set(group) & set(names)
    ]
    if groups:
        covariance = amplitude_covariance(state.solution, state.priors, state.variance)
    for members in groups:
        sd = np.sqrt(abs(covariance[members][:, members].sum()))
        if state.solution.amplitudes[members].sum() < _SIGNIFICANT_SDS * sd:
            absent |= {names[each]: abs(covariance[each, each]) ** 0.5 for each in members}
    return absent

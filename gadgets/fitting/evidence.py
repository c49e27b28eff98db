"""Choose from the data how much freedom a fit gets: in baseline, lipid and lineshape.

Near a solution the model is linear and its priors are Gaussian, so the marginal likelihood of a
choice has a closed form (restricted maximum likelihood; Wood, J R Stat Soc B 2011).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Indices, Real
from gadgets.fitting.baseline import STIFFNESSES, Baseline
from gadgets.fitting.deviations import LIPID_DEVIATION
from gadgets.fitting.parameters import FREEDOMS, RIGID, Parameters
from gadgets.fitting.solver import Mask, Model, Priors, Solution, scaled_solve

_STRONG_EVIDENCE = 6.0
"""Odds of 20 to 1. With less, noise alone would often free the lineshape."""
_LIPID_EVIDENCE = 14.0
"""Odds of 1000 to 1, since macromolecules that stray can pass for a little lipid."""
_LIPID_STRENGTHS = 10.0 ** np.arange(-0.5, 8, 0.05)
"""Variances of the strongest lipid curve over that of the noise: from unseen to overwhelming."""
_STRAYING = np.geomspace(1, 6, 50)
"""Factors on the usual deviation of the macromolecules, for a patient whose own are unusual.
With more, it takes up errors of the lineshape, and the fit has several optima."""
_BEND_COST = 0.5
"""For each effective parameter of the spline, so that it yields to what is modelled."""
_TEMPERING = 4.0
"""Real baselines are no random splines, so the evidence tells their stiffness this many times
less sharply than it claims to."""
_ROUNDING = 1e-11
"""Relative; it keeps degenerate columns and noise-free data from a logarithm of zero."""


@dataclass(frozen=True)
class Linearised:
    """A fit near its solution, in the positive amplitudes and the parameters not at a bound."""

    rows: Real
    """The unknowns' columns and, last, the data; all with their baseline still in them."""
    present: Mask
    moving: Indices
    """Indices of the parameters among the unknowns."""
    ratios: Real
    variance: float

    @classmethod
    def near(
        cls, solution: Solution, model: Model, data: Real, priors: Priors, variance: float
    ) -> "Linearised":
        """Linearise `model`, which like `data` still has its baseline."""
        values, present = solution.parameters, solution.amplitudes > 0
        moving = np.flatnonzero((values > priors.lower) & (values < priors.upper))
        columns, slopes_at = model(values)
        slopes = slopes_at(solution.amplitudes)[moving]
        rows = np.vstack([columns[present], slopes, data + values[moving] @ slopes])
        return cls(rows, present, moving, priors.ratios[:, present], variance)


@dataclass(frozen=True)
class StiffnessCurve:
    """The fit as a function of its baseline's stiffness, with the other unknowns eliminated.

    What the baseline's curves can still do is diagonal in `strengths`, so each stiffness costs
    a sum and no solve.
    """

    strengths: Real
    pulls: Real
    """Of the residual, on each of those directions."""
    residual: float
    """Its sum of squares without any baseline."""
    occam: float
    points: int
    amplitudes: Real
    """Without any baseline."""
    moves: Real  # (directions, components)

    def costs(self, stiffnesses: Real) -> Real:
        """Minus twice the log evidence of each, up to a constant of the fit."""
        totals = self.strengths + stiffnesses[:, None]
        residuals = self.residual - np.sum(self.pulls**2 / totals, axis=1)
        occam = np.log(totals / np.where(stiffnesses, stiffnesses, 1)[:, None]).sum(axis=1)
        return (
            self.points * np.log(np.maximum(residuals, _ROUNDING * self.residual))
            + occam
            + self.occam
        )

    def amplitudes_at(self, stiffnesses: Real) -> Real:
        """To first order; (stiffnesses, components)."""
        sizes = self.pulls / (self.strengths + stiffnesses[:, None])
        return np.maximum(self.amplitudes - sizes @ self.moves, 0)


class Evidence:
    """Compares stiffnesses of one baseline, and prior SDs of the parameters."""

    def __init__(self, fit: Linearised, baseline: Baseline) -> None:
        rows, count = baseline.seen(fit.rows), fit.ratios.shape[1]
        self._fit, self._baseline = fit, baseline
        self._products, self._smooth = rows @ rows.T, rows @ baseline.curves.T
        self._products[:count, :count] += fit.variance * fit.ratios.T @ fit.ratios
        diagonal = np.einsum("ii->i", self._products)
        diagonal += _ROUNDING * diagonal + np.finfo(float).tiny

    def over_stiffness(self, sd: Real) -> StiffnessCurve:
        """Under these prior SDs."""
        fit, beneath, sd = self._fit, self._baseline.beneath, sd[self._fit.moving]
        normal, count = self._products[:-1, :-1].copy(), fit.present.sum()
        np.einsum("ii->i", normal)[count:] += fit.variance / sd**2
        sizes = self._baseline.roughness**-0.5
        shapes, data = self._smooth * sizes, self._products[-1]
        solved = scaled_solve(normal, np.column_stack([shapes[:-1], data[:-1]]))
        mimicked, plain = solved[:, :-1], solved[:, -1]
        strengths, directions = np.linalg.eigh(np.diag(sizes**2) - shapes[:-1].T @ mimicked)
        spread = np.eye(len(fit.present))[fit.present]
        return StiffnessCurve(
            np.maximum(strengths, _ROUNDING * sizes.min() ** 2),
            (shapes[-1] - plain @ shapes[:-1]) @ directions,
            max(float(data[-1] - plain @ data[:-1]), _ROUNDING * data[-1]),
            np.linalg.slogdet(normal)[1] + (beneath.log_determinant if beneath else 0.0),
            fit.rows.shape[1],
            plain[:count] @ spread,
            (mimicked[:count] @ directions).T @ spread,
        )

    def over_priors(self, stiffness: float) -> Callable[[Real], Real]:
        """From rows of prior SDs to minus twice the log evidence of each, up to a constant."""
        fit, shares = self._fit, self._baseline.stiffened(stiffness).shares
        matrix, count = self._products - (self._smooth * shares) @ self._smooth.T, fit.present.sum()
        cross = matrix[:count, count:]
        rest = matrix[count:, count:].copy()
        if count:
            rest -= cross.T @ scaled_solve(matrix[:count, :count], cross)
        np.einsum("ii->i", rest)[:] += _ROUNDING * self._products.diagonal()[count:]

        def costs(sds: Real) -> Real:
            sds = sds[:, fit.moving]
            matrices = np.repeat(rest[None], len(sds), axis=0)
            np.einsum("kii->ki", matrices)[:, :-1] += fit.variance / sds**2
            # The last pivot of the Cholesky factor is the root of the least penalised residual.
            pivots = 2 * np.log(np.einsum("kii->ki", np.linalg.cholesky(matrices)))
            occam = pivots[:, :-1].sum(axis=1) + 2 * np.log(np.where(np.isfinite(sds), sds, 1)).sum(
                axis=1
            )
            return fit.rows.shape[1] * pivots[:, -1] + occam

        return costs


@dataclass(frozen=True)
class Choice:
    """A baseline, with what the data say of its other stiffnesses."""

    baseline: Baseline
    evidence: Evidence
    curve: StiffnessCurve
    stiffnesses: Real
    costs: Real

    def spread(self) -> Real:
        """Rows of changes in the amplitudes, whose squares add up to their variance over the
        stiffnesses that the data allow."""
        weights = np.exp((self.costs.min() - self.costs) / (2 * _TEMPERING))
        found = self.curve.amplitudes_at(self.stiffnesses)
        chosen = self.curve.amplitudes_at(np.array([self.baseline.stiffness]))
        return (found - chosen) * np.sqrt(weights / weights.sum())[:, None]


def best_baseline(
    fit: Linearised,
    spline: Baseline,
    beneath: Baseline | None,
    lipid_shapes: Real | None,
    sd: Real,
) -> Choice:
    """The spline as stiff as the data allow, over lipid of any shape if they show that.

    `beneath` is the deviation of the macromolecules, which is widened if the data ask for it.
    A spline of no stiffness is free and stays so.
    """
    stiffnesses = STIFFNESSES if spline.stiffness else np.zeros(1)

    def best_over(lower: Baseline | None) -> Choice:
        baseline = spline.over(lower)
        evidence = Evidence(fit, baseline)
        curve = evidence.over_stiffness(sd)
        bends = np.sum(1 / (1 + stiffnesses[:, None] * baseline.roughness), axis=1)
        costs = curve.costs(stiffnesses) + _BEND_COST * bends
        # The mean by the evidence, since its minimum is flat and one transient could move it far.
        mean = np.average(bends, weights=np.exp((costs.min() - costs) / 2))
        best = baseline.stiffened(float(np.interp(mean, bends, stiffnesses)))
        return Choice(best, evidence, curve, stiffnesses, costs)

    def sized(signal: Baseline, sizes: Real, margin: float) -> float | None:
        """The best of `sizes` with no spline above, which would hide the signal, if it beats the
        first by the margin."""
        costs = Evidence(fit, signal).over_stiffness(sd).costs(sizes)
        return float(sizes[costs.argmin()]) if costs.min() < costs[0] - margin else None

    best = best_over(beneath)
    if beneath and (size := sized(beneath, beneath.stiffness / _STRAYING**2, _STRONG_EVIDENCE)):
        trial = best_over(wider := beneath.stiffened(size))
        if trial.costs.min() < best.costs.min() - _STRONG_EVIDENCE:
            best, beneath = trial, wider
    if lipid_shapes is not None and len(lipid_shapes):
        lower = beneath if spline.stiffness else best.baseline
        lipid = Baseline.of(LIPID_DEVIATION, lipid_shapes, 1.0, lower)
        if size := sized(lipid, 1 / (_LIPID_STRENGTHS * lipid.roughness.min()), _LIPID_EVIDENCE):
            lipid = (
                lipid if lower is beneath else Baseline.of(lipid.name, lipid_shapes, 1.0, beneath)
            )
            trial = best_over(lipid.stiffened(size))
            if trial.costs.min() < best.costs.min() - _LIPID_EVIDENCE:
                best = trial
    return best


def best_factors(
    choice: Choice, layout: Parameters, factors: Mapping[str, float], flexible_lineshape: bool
) -> Mapping[str, float]:
    """For each family of parameters in turn, the factor on its prior that the evidence asks for.

    A family that may be rigid is so without strong evidence. Otherwise the factors are averaged
    by their evidence, so that one more transient cannot tip the choice.
    """
    costs_of = choice.evidence.over_priors(choice.baseline.stiffness)
    for family, offered in FREEDOMS.items():
        if flexible_lineshape or RIGID not in offered:
            costs = costs_of(
                np.array([layout.sd_for({**factors, family: each}) for each in offered])
            )
            rigid, factor = np.equal(offered, RIGID), RIGID
            if not rigid[np.argmin(costs - _STRONG_EVIDENCE * rigid)]:
                weights = np.exp((costs.min() - costs) / 2) * ~rigid
                factor = float(np.exp(np.average(np.log(offered), weights=weights)))
            factors = {**factors, family: factor}
    return factors

"""Separable least squares with non-negative amplitudes, by variable projection.

The model is `amplitudes @ columns(parameters)`. The amplitudes are solved exactly at every step,
and Levenberg-Marquardt moves the other parameters along Kaufman's projected Jacobian (Golub and
Pereyra, Inverse Problems 2003). Nothing here knows about spectra.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Real

Mask = NDArray[np.bool_]
Slopes = Callable[[Real], Real]
"""From amplitudes to the model's derivatives, (parameters, points)."""
Model = Callable[[Real], tuple[Real, Slopes]]
"""From parameters to the columns, (components, points), and the way to their derivatives."""

_RIDGE = 1e-11
"""Added to a unit diagonal, so that identical columns share their amplitude."""


@dataclass(frozen=True)
class Priors:
    """What is believed before the data are seen."""

    sd: Real  # (parameters,)
    """Of each parameter about zero; infinite for a free one."""
    lower: Real
    upper: Real
    ratios: Real  # (constraints, components)
    """Each entry of `ratios @ amplitudes` is believed to be 0 with a standard deviation of 1."""

    def holding(self, place: int, values: Real) -> "Priors":
        """The same, with one parameter kept where it is in `values`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[place] = upper[place] = values[place]
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True)
class Solution:
    """The best amplitudes for one set of parameters."""

    parameters: Real
    amplitudes: Real
    columns: Real
    slopes: Slopes
    gram: Real
    """Normal matrix of the amplitudes, with their priors."""
    residual: Real
    cost: float
    """Squared residual plus the priors' penalties, in the data's units."""

    @cached_property
    def jacobian(self) -> Real:
        """The model's derivatives by the parameters, at these amplitudes."""
        return self.slopes(self.amplitudes)


def scaled_solve(matrix: Real, right: Real) -> Real:
    """Solve normal equations whose unknowns have any units and may be degenerate."""
    unit, scale = _equilibrated(matrix)
    return (np.linalg.solve(unit, (right.T * scale).T).T * scale).T


def _equilibrated(matrix: Real) -> tuple[Real, Real]:
    """The matrix scaled to a unit diagonal, and the scale of each unknown."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    unit = matrix * scale * scale[:, None]
    np.fill_diagonal(unit, 1 + _RIDGE)
    return unit, scale


def nonnegative_solve(gram: Real, right: Real, free: Mask) -> Real:
    """Minimise x'Gx/2 - b'x over x >= 0, starting from a guess of which entries are positive.

    Block principal pivoting with Murty's safeguard (Kim and Park, SIAM J Sci Comput 2011). With
    a good guess it costs one small solve.
    """
    gram, scale = _equilibrated(gram)
    right = right * scale
    tolerance = 1e-10 * np.abs(right).max()
    free, fewest, patience = free.copy(), len(right) + 1, 3
    for _ in range(20 * len(right)):
        x = np.zeros(len(right))
        x[free] = np.linalg.solve(gram[free][:, free], right[free])
        wrong = np.flatnonzero(np.where(free, x, gram @ x - right) < -tolerance)
        if not wrong.size:
            break
        fewest, patience = (wrong.size, 3) if wrong.size < fewest else (fewest, patience - 1)
        free[wrong if patience > 0 else wrong[-1]] ^= True
    return np.maximum(x, 0) * scale


def project(
    model: Model,
    data: Real,
    parameters: Real,
    priors: Priors,
    variance: float,
    guess: Real | None = None,
) -> Solution:
    """Solve for the amplitudes alone. `guess` holds those of a nearby solution."""
    columns, slopes = model(parameters)
    gram = columns @ columns.T + variance * priors.ratios.T @ priors.ratios
    free = np.ones(len(gram), bool) if guess is None else guess > 0
    amplitudes = nonnegative_solve(gram, columns @ data, free)
    residual = data - amplitudes @ columns
    penalty = np.sum((parameters / priors.sd) ** 2) + np.sum((priors.ratios @ amplitudes) ** 2)
    cost = float(residual @ residual + variance * penalty)
    return Solution(parameters, amplitudes, columns, slopes, gram, residual, cost)


def solve(
    model: Model,
    data: Real,
    start: Real,
    priors: Priors,
    variance: float,
    tolerance: float = 0.02,
    max_steps: int = 40,
) -> tuple[Solution, bool]:
    """The most probable parameters and amplitudes, and whether the search converged.

    `variance` is that of one data point. The search ends when a further step promises to lower
    chi-squared by less than `tolerance`.
    """
    best = project(model, data, np.clip(start, priors.lower, priors.upper), priors, variance)
    damping = 1e-4
    for _ in range(max_steps):
        curvature, descent = _normal_equations(best, priors, variance)
        while True:
            step = _bounded_step(curvature, descent, damping, best.parameters, priors)
            promised = step @ (2 * descent - curvature @ step)
            if promised < tolerance * variance:
                return best, True
            trial = project(model, data, best.parameters + step, priors, variance, best.amplitudes)
            if trial.cost < best.cost:
                break
            damping = max(10 * damping, 1e-2)
        kept = (best.cost - trial.cost) / promised
        damping = damping / 10 if kept > 0.6 else max(3 * damping, 1e-2) if kept < 0.3 else damping
        best = trial
    return best, False


def _normal_equations(at: Solution, priors: Priors, variance: float) -> tuple[Real, Real]:
    """Gauss-Newton curvature and downhill gradient, with the positive amplitudes eliminated."""
    slopes, free = at.jacobian, at.amplitudes > 0
    cross = at.columns[free] @ slopes.T
    weights = variance / priors.sd**2
    curvature = slopes @ slopes.T - cross.T @ scaled_solve(at.gram[free][:, free], cross)
    return curvature + np.diag(weights), slopes @ at.residual - weights * at.parameters


def _bounded_step(curvature: Real, descent: Real, damping: float, at: Real, priors: Priors) -> Real:
    """A damped step; parameters that would cross a bound stop there and the others adapt."""
    damped = curvature + damping * np.diag(curvature.diagonal())
    low, high = priors.lower - at, priors.upper - at
    free = ~(((low >= 0) & (descent < 0)) | ((high <= 0) & (descent > 0)))
    step = np.zeros(len(at))
    while True:
        right = descent[free] - damped[free][:, ~free] @ step[~free]
        step[free] = scaled_solve(damped[free][:, free], right)
        outside = (step < low) | (step > high)
        if not outside.any():
            return step
        step = np.clip(step, low, high)
        free &= ~outside

"""Choose the baseline's stiffness and the lineshape's freedom from the data.

Near a solution the model is linear and its priors are Gaussian, so the marginal likelihood of a
choice has a closed form (restricted maximum likelihood; Wood, J R Stat Soc B 2011).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Indices, Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.solver import Mask, Model, Priors, Solution, scaled_solve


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


class Evidence:
    """Compares stiffnesses of one baseline, and prior SDs of the parameters."""

    def __init__(self, fit: Linearised, baseline: Baseline) -> None:
        rows, count = baseline.seen(fit.rows), fit.ratios.shape[1]
        self._fit, self._baseline = fit, baseline
        self._products, self._smooth = rows @ rows.T, rows @ baseline.curves.T
        self._products[:count, :count] += fit.variance * fit.ratios.T @ fit.ratios

    def costs(self, stiffnesses: Sequence[float], sds: Real) -> Real:
        """Minus twice the log evidence of each choice, up to a constant of the fit.

        A choice is a stiffness with a row of prior SDs; a single one of either serves for all.
        """
        sds = np.atleast_2d(sds)[:, self._fit.moving]
        # The last pivot of the Cholesky factor is the root of the least penalised residual.
        factors = np.linalg.cholesky(self._normal_matrices(stiffnesses, sds))
        pivots = 2 * np.log(np.einsum("kii->ki", factors))
        occam = (
            pivots[:, :-1].sum(axis=1)
            + 2 * np.log(np.where(np.isfinite(sds), sds, 1)).sum(axis=1)
            + [self._baseline.stiffened(each).log_determinant for each in stiffnesses]
        )
        return self._fit.rows.shape[1] * pivots[:, -1] + occam

    def amplitudes(self, stiffnesses: Sequence[float], sd: Real) -> Real:
        """Those that each stiffness would give, to first order; (stiffnesses, components)."""
        fit = self._fit
        found = np.zeros((len(stiffnesses), len(fit.present)))
        matrices = self._normal_matrices(stiffnesses, sd[None, fit.moving])
        for row, matrix in zip(found, matrices, strict=True):
            unknowns = scaled_solve(matrix[:-1, :-1], matrix[-1, :-1])
            row[fit.present] = np.maximum(unknowns[: fit.present.sum()], 0)
        return found

    def _normal_matrices(self, stiffnesses: Sequence[float], sds: Real) -> Real:
        shares = np.array([self._baseline.stiffened(each).shares for each in stiffnesses])
        matrices = self._products - (self._smooth * shares[:, None]) @ self._smooth.T
        matrices = np.repeat(matrices, len(sds) if len(shares) == 1 else 1, axis=0)
        diagonals = np.einsum("kii->ki", matrices)
        diagonals += 1e-11 * self._products.diagonal() + np.finfo(float).tiny
        diagonals[:, -sds.shape[1] - 1 : -1] += self._fit.variance / sds**2
        return matrices

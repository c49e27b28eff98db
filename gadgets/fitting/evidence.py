"""Choose the baseline's stiffness and the lineshape's freedom from the data.

Near a solution the model is linear and its priors are Gaussian, so the marginal likelihood of a
choice has a closed form (restricted maximum likelihood; Wood, J R Stat Soc B 2011).
"""

from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Indices, Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.solver import Model, Priors, Solution


@dataclass(frozen=True)
class Evidence:
    """The linearised fit. Its unknowns are the positive amplitudes and the unbound parameters."""

    products: Real
    """Inner products of the unknowns' columns and, last, the data; with the ratio priors."""
    smooth: Real
    """The same rows in the baseline's curves."""
    moving: Indices
    """Indices of the parameters among the unknowns."""
    variance: float
    points: int

    @classmethod
    def near(
        cls,
        solution: Solution,
        model: Model,
        data: Real,
        baseline: Baseline,
        priors: Priors,
        variance: float,
    ) -> "Evidence":
        """Linearise `model`, which like `data` still has its baseline."""
        values, present = solution.parameters, solution.amplitudes > 0
        moving = np.flatnonzero((values > priors.lower) & (values < priors.upper))
        columns, slopes_at = model(values)
        slopes = slopes_at(solution.amplitudes)[moving]
        rows = np.vstack([columns[present], slopes, data + values[moving] @ slopes])
        products, ratios = rows @ rows.T, priors.ratios[:, present]
        products[: present.sum(), : present.sum()] += variance * ratios.T @ ratios
        return cls(products, baseline.coefficients(rows), moving, variance, len(data))

    def costs(self, shares: Real, sds: Real) -> Real:
        """Minus twice the log evidence of each choice, up to a constant.

        A choice is a row of `Baseline.shares` with a row of prior SDs; a single row of either
        serves for all.
        """
        shares, sds = np.atleast_2d(shares), np.atleast_2d(sds)[:, self.moving]
        absorbed = (self.smooth * np.tile(shares, 2)[:, None]) @ self.smooth.T
        matrices = np.repeat(self.products - absorbed, len(sds) if len(shares) == 1 else 1, axis=0)
        diagonals = np.einsum("kii->ki", matrices)
        diagonals += 1e-11 * self.products.diagonal() + np.finfo(float).tiny
        diagonals[:, -sds.shape[1] - 1 : -1] += self.variance / sds**2
        # The last pivot of the Cholesky factor is the root of the least penalised residual.
        pivots = 2 * np.log(np.einsum("kii->ki", np.linalg.cholesky(matrices)))
        occam = (
            pivots[:, :-1].sum(axis=1)
            + 2 * np.log(np.where(np.isfinite(sds), sds, 1)).sum(axis=1)
            - 2 * np.log(np.where(shares < 1, 1 - shares, 1)).sum(axis=1)
        )
        return self.points * pivots[:, -1] + occam

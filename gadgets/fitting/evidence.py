"""Choose the baseline's stiffness and the lineshape's freedom from the data.

Near a solution the model is linear and its priors are Gaussian, so the marginal likelihood of a
choice has a closed form (restricted maximum likelihood; Wood, J R Stat Soc B 2011).
"""

from dataclasses import dataclass

import numpy as np

from gadgets.dsp.axes import Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.solver import Model, Priors, Solution


@dataclass(frozen=True)
class Evidence:
    """The linearised fit. Its unknowns are the positive amplitudes and the unbound parameters."""

    products: Real
    """Inner products of the unknowns' columns and, last, the data; with the ratio priors."""
    smooth: Real
    """The same rows in the baseline's curves."""
    moving: Real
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

    def cost(self, baseline: Baseline, sd: Real, parsimony: float = 1.0) -> float:
        """Minus twice the log evidence for this baseline and these priors, up to a constant.

        `parsimony` weighs the Occam factor; above 1 it favours the simpler model.
        """
        sd = sd[self.moving]
        matrix = self.products - (self.smooth * np.tile(baseline.shares, 2)) @ self.smooth.T
        places = np.arange(-len(sd) - 1, -1)
        matrix[places, places] += self.variance / sd**2
        matrix += np.diag(1e-11 * self.products.diagonal() + np.finfo(float).tiny)
        # The last pivot of the Cholesky factor is the root of the least penalised residual.
        pivots = 2 * np.log(np.linalg.cholesky(matrix).diagonal())
        left = 1 - baseline.shares[baseline.shares < 1]
        occam = pivots[:-1].sum() + 2 * np.log(sd[np.isfinite(sd)]).sum() - 2 * np.log(left).sum()
        return float(self.points * pivots[-1] + parsimony * occam)

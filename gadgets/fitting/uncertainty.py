"""Error bars that count every nuisance parameter, and the sums of overlapping metabolites."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gadgets.core.axes import Real
from gadgets.fitting.estimates import Amount
from gadgets.fitting.solver import Mask, Priors, Solution, scaled_solve

SUMS: Mapping[str, tuple[str, ...]] = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCh", "Cho"),
    "Glx": ("Glu", "Gln"),
}
"""Metabolites that overlap so much that their sum is known far better than its parts."""


def amplitude_covariance(
    solution: Solution,
    priors: Priors,
    variance: float,
    noise_products: Callable[[Real], Real] | None = None,
) -> Real:
    """The amplitudes' block of the inverse of Fisher information plus prior precision.

    This is the Cramer-Rao bound with prior knowledge (Cavassila et al., NMR Biomed 2001).
    Amplitudes at zero count as free, so they too get a finite bound. Coloured noise needs
    `noise_products`, from rows J to J C J' for the noise covariance C; the result is then the
    sandwich H^-1 (J C J' + prior precision) H^-1.
    """
    count = len(solution.amplitudes)
    rows, prior = _rows_and_precision(solution, priors)
    inverse = scaled_solve(rows @ rows.T / variance + prior, np.eye(len(rows), count))
    if noise_products is None:
        return inverse[:count]
    return inverse.T @ (noise_products(rows) / variance**2 + prior) @ inverse


def joint_covariance(solution: Solution, priors: Priors, variance: float) -> Real:
    """The same bound under white noise, for the amplitudes and then the parameters."""
    rows, prior = _rows_and_precision(solution, priors)
    return scaled_solve(rows @ rows.T / variance + prior, np.eye(len(rows)))


def amplitude_response(solution: Solution, priors: Priors, variance: float, changes: Real) -> Real:
    """How the amplitudes would move, to first order, if a row of `changes` joined the data."""
    rows, prior = _rows_and_precision(solution, priors)
    moves = scaled_solve(rows @ rows.T + variance * prior, rows @ changes.T)
    return moves[: len(solution.amplitudes)].T


def _rows_and_precision(solution: Solution, priors: Priors) -> tuple[Real, Real]:
    count = len(solution.amplitudes)
    rows = np.vstack([solution.columns, solution.slopes(solution.amplitudes)])
    prior = np.diag(np.concatenate([np.zeros(count), priors.sd**-2.0]))
    prior[:count, :count] = priors.ratios.T @ priors.ratios
    return rows, prior


def amounts(
    names: Sequence[str],
    amplitudes: Real,
    covariance: Real,
    sums: Mapping[str, Sequence[str]] = SUMS,
) -> dict[str, Amount]:
    """Each component, and each sum of which a part was fitted, with its standard deviation."""
    groups = {name: (name,) for name in names} | dict(sums)
    members = {key: np.array([name in parts for name in names]) for key, parts in groups.items()}

    def sd(weights: Real | Mask) -> float:
        return float(np.sqrt(abs(weights @ covariance @ weights)))

    def ratio_sd(own: Mask, reference: str) -> float | None:
        """To first order in the errors."""
        total = amplitudes[members[reference]].sum() if reference in members else 0.0
        return sd(own - own @ amplitudes / total * members[reference]) / total if total else None

    return {
        key: Amount(float(own @ amplitudes), sd(own), ratio_sd(own, "tCr"), ratio_sd(own, "NAA"))
        for key, own in members.items()
        if own.any()
    }

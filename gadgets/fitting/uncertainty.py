"""Error bars that count every nuisance parameter, and the sums of overlapping metabolites."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gadgets.core.axes import Real
from gadgets.fitting.estimates import NOISE, RATIOS, Amount
from gadgets.fitting.solver import Priors, Solution, scaled_solve

SUMS: Mapping[str, tuple[str, ...]] = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCh", "Cho"),
    "Glx": ("Glu", "Gln"),
}
"""Metabolites that overlap so much that their sum is known far better than its parts."""


def amplitude_covariance(solution: Solution, priors: Priors, variance: float) -> Real:
    """The amplitudes' block of the inverse of Fisher information plus prior precision.

    This is the Cramer-Rao bound with prior knowledge (Cavassila et al., NMR Biomed 2001).
    Amplitudes at zero count as free, so they too get a finite bound.
    """
    count = len(solution.amplitudes)
    rows, prior = _rows_and_precision(solution, priors)
    return scaled_solve(rows @ rows.T / variance + prior, np.eye(len(rows), count))[:count]


def joint_covariance(solution: Solution, priors: Priors, variance: float) -> Real:
    """The same bound for the amplitudes and then the parameters."""
    rows, prior = _rows_and_precision(solution, priors)
    return scaled_solve(rows @ rows.T / variance + prior, np.eye(len(rows)))


def amplitude_gains(solution: Solution, priors: Priors, variance: float) -> tuple[Real, Real]:
    """The first-order map from a change in the data to that in the amplitudes, H^-1 J / variance,
    and the priors' part of the amplitudes' covariance, H^-1 P H^-1."""
    rows, prior = _rows_and_precision(solution, priors)
    unit = np.eye(len(rows), len(solution.amplitudes))
    inverse = scaled_solve(rows @ rows.T / variance + prior, unit)
    return inverse.T @ rows / variance, inverse.T @ prior @ inverse


def unexplained_products(solution: Solution, priors: Priors, variance: float, more: Real) -> Real:
    """Inner products of what the fit, within its priors, could not mimic of the rows `more`."""
    rows, prior = _rows_and_precision(solution, priors)
    cross = rows @ more.T
    return more @ more.T - cross.T @ scaled_solve(rows @ rows.T + variance * prior, cross)


def _rows_and_precision(solution: Solution, priors: Priors) -> tuple[Real, Real]:
    count = len(solution.amplitudes)
    rows = np.vstack([solution.columns, solution.jacobian])
    prior = np.diag(np.concatenate([np.zeros(count), priors.sd**-2.0]))
    prior[:count, :count] = priors.ratios.T @ priors.ratios
    return rows, prior


def amounts(
    names: Sequence[str],
    amplitudes: Real,
    covariance: Real | Mapping[str, Real],
    sums: Mapping[str, Sequence[str]] = SUMS,
) -> dict[str, Amount]:
    """Each component, and each sum of which a part was fitted, with its error budget.

    `covariance` is that of the noise, or one for each cause.
    """
    causes = covariance if isinstance(covariance, Mapping) else {NOISE: covariance}
    groups = {name: (name,) for name in names} | dict(sums)
    groups = {key: parts for key, parts in groups.items() if any(name in names for name in parts)}
    places, members = (
        {name: place for place, name in enumerate(names)},
        np.zeros((len(groups), len(names))),
    )
    for row, parts in zip(members, groups.values(), strict=True):
        row[[places[name] for name in parts if name in places]] = 1
    totals = (members @ amplitudes).tolist()
    table = {key: Amount(total, 0.0) for key, total in zip(groups, totals, strict=True)}
    return _with_causes(table, {cause: members @ c @ members.T for cause, c in causes.items()})


def with_part(
    table: Mapping[str, Amount], cause: str, changes: Iterable[Mapping[str, float]]
) -> dict[str, Amount]:
    """The table with one more part in its error budget, or with more in a part that it has.

    Each of `changes` says how the amplitudes of the rows, sums too, move for one SD of something
    independent. What a row shares with the reference cancels in its ratio.
    """
    moves = np.reshape(
        [[each.get(name, 0.0) for name in table] for each in changes], (-1, len(table))
    )
    return _with_causes(table, {cause: moves.T @ moves})


def over_references(amount: Amount, references: Mapping[str, Amount]) -> Amount:
    """`amount` with the budget of its ratios to those rows of another, independent fit."""
    budget = amount.budget
    for quantity, name in RATIOS.items():
        if name in references and (size := references[name].amplitude):
            own, other, ratio = amount.sd_parts, references[name].sd_parts, amount.amplitude / size
            budget[quantity] = {
                cause: math.hypot(own.get(cause, 0.0), ratio * other.get(cause, 0.0)) / size
                for cause in own | other
            }
    return amount.with_budget(budget)


def _with_causes(table: Mapping[str, Amount], causes: Mapping[str, Real]) -> dict[str, Amount]:
    """Add covariances between the rows; a ratio's error is taken to first order."""
    names, values = list(table), np.array([each.amplitude for each in table.values()])
    gradients = {"amplitude": np.eye(len(names))}
    for quantity, reference in RATIOS.items():
        if reference in table and (size := table[reference].amplitude):
            own = np.array(names) == reference
            gradients[quantity] = (np.eye(len(names)) - np.outer(values / size, own)) / size
    budgets = [each.budget for each in table.values()]
    for quantity, gradient in gradients.items():
        sds = np.sqrt(np.abs(np.sum(gradient @ np.array([*causes.values()]) * gradient, axis=-1)))
        for budget, row in zip(budgets, sds.T.tolist(), strict=True):
            parts = budget.setdefault(quantity, {})
            for cause, sd in zip(causes, row, strict=True):
                parts[cause] = math.hypot(parts[cause], sd) if cause in parts else sd
    return {
        name: table[name].with_budget(budget) for name, budget in zip(names, budgets, strict=True)
    }

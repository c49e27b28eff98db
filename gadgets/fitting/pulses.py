"""Let the residual of a fit tell the refocusing bandwidth and TE1.

The basis is linear in the weights of a family's members, and near a solution so is the model. So
the misfit of every candidate, with all else fitted anew, is one quadratic form in those weights.
A fit asks for it between its rounds, and goes on with the basis of the posterior mean.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gadgets.basis.variants import Variants
from gadgets.core.axes import Complex, Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.model import SpectralModel, as_rows
from gadgets.fitting.parameters import DELAY
from gadgets.fitting.solver import Priors, Solution, scaled_solve
from gadgets.spins.family import Family, Pulses

_SETTLED = 9.0
"""A step that lowers chi-squared by less is short enough for the linear model to be right."""
_OWN_ERROR = 0.05
"""Two shapes of one bandwidth give a molecule signals that differ by about this share of what
real pulses do to it at all (Mao against Shinnar-Le Roux)."""
_TELLING_MOLECULES = 5
"""The others are too faint for their own errors to matter."""
_TRUSTED_NOISE = 1.0
"""The noise variance counts as so many more directions in the estimate of the misfit."""


@dataclass(frozen=True)
class Finding:
    """What one look at the residual has shown."""

    pulses: Pulses
    moves: dict[str, Real]
    """The derivative of each component's amplitude by the members' weights."""
    settled: bool
    """Whether the basis was already near the one that the residual asks for."""

    def covariance(self, names: Sequence[str]) -> Real:
        """What these components' amplitudes owe to the doubt about the pulses."""
        none = np.zeros(len(self.pulses.mean))
        moves = np.array([self.moves.get(name, none) for name in names])
        return moves @ self.pulses.covariance() @ moves.T


@dataclass(frozen=True)
class Look:
    """A fit as it stands, of one dimension or two."""

    names: Sequence[str]
    factors: Complex
    """What each component's FID is multiplied by in the model, its amplitude included."""
    rows: Callable[[Complex], Real]
    """From such products to the solver's rows."""
    solution: Solution
    priors: Priors
    variance: float


class PulseSearch:
    """Carries the basis of one fit from the expected pulses to those that were played."""

    def __init__(self, variants: Variants, decay: Complex | Real | None = None) -> None:
        self.variants, self._decay = variants, np.ones(1) if decay is None else decay
        self.finding = Finding(variants.settled or variants.family.expected(), {}, False)

    def adapted(
        self,
        model: SpectralModel,
        baseline: Baseline,
        solution: Solution,
        priors: Priors,
        variance: float,
    ) -> SpectralModel:
        """A one-dimensional model under the pulses that the residual asks for."""
        values, window, decay = (
            solution.parameters,
            model.window,
            self._decay[: model.window.points],
        )
        common = (decay * model.parameters.lineshape(values)).astype(np.complex64)
        ramp = np.exp(values[DELAY] * model.delay_slope(window.frequency_hz))
        look = Look(
            model.names,
            replace(model, fids=solution.amplitudes[:, None] + 0j).placed(values) * common,
            lambda fids: baseline.removed(as_rows(window.spectra(fids) * ramp)),
            solution,
            priors,
            variance,
        )
        more = self.variants.added(model.names, np.zeros_like(model.fids), self.step(look))
        return replace(model, fids=model.fids + more * decay)

    def applied(self, fids: Mapping[str, Complex]) -> Mapping[str, Complex]:
        """FIDs of the expected pulses, under those that have been found."""
        rows, weights = np.array(list(fids.values())), self.finding.pulses.mean
        return dict(zip(fids, self.variants.added(list(fids), rows, weights), strict=True))

    def step(self, look: Look) -> Real:
        """Renew `finding`, and return by how much the members' weights change."""
        family, before = self.variants.family, self.finding.pulses
        changes, own, sizes = self._changes(look)
        count = len(changes)
        curvature, pull, moves = _linearised(np.vstack([changes, own]), look)
        moves = {name: each[:count] for name, each in moves.items()}
        if self.variants.settled:
            self.finding = Finding(before, moves, True)
            return np.zeros(count)
        # Each molecule may err on its own, in just the ways that would pass for other pulses.
        prior = curvature.diagonal()[count:] * look.variance / (_OWN_ERROR * sizes) ** 2
        taken = scaled_solve(curvature[count:, count:] + np.diag(prior), curvature[count:, :count])
        pull = pull[:count] - pull[count:] @ taken
        curvature = curvature[:count, :count] - curvature[:count, count:] @ taken

        steps = family.weights - before.mean
        costs = np.sum((steps @ curvature - 2 * pull) * steps, axis=1)
        excess = _overdispersion(family, curvature, pull, -costs.min())
        pulses = family.updated(costs / excess)
        step = pulses.mean - before.mean
        self.finding = Finding(
            pulses, moves, bool(bool(step @ curvature @ step < _SETTLED * excess))
        )
        return step

    def _changes(self, look: Look) -> tuple[Real, Real, Real]:
        """What each member adds to the model; the slopes of single molecules by each unknown; and
        for each slope, the size of what the first member does to that molecule."""
        tangents, changes = (
            self.finding.pulses.tangents().astype(np.complex64),
            self.variants.changes,
        )
        points, count = look.factors.shape[-1], tangents.shape[1]
        parts = [
            changes[name][..., :points] * factor
            for name, factor in zip(look.names, look.factors.astype(np.complex64), strict=True)
            if name in changes and factor.any()
        ]
        parts.sort(key=lambda part: -np.vdot(part[0], part[0]).real)
        telling = parts[:_TELLING_MOLECULES]
        total = sum(parts, np.zeros((count, *look.factors.shape[1:]), np.complex64))
        slopes = [np.tensordot(tangents, part, 1) for part in telling]
        rows = look.rows(np.concatenate([total, *slopes, *(part[:1] for part in telling)]))
        members, own, firsts = np.split(rows.astype(float), [count, len(rows) - len(telling)])
        sizes = np.linalg.norm(firsts, axis=1) + np.sqrt(look.variance) / 1000
        return members, own, np.repeat(sizes, len(tangents))


def _linearised(changes: Real, look: Look) -> tuple[Real, Real, dict[str, Real]]:
    """If x @ changes joins the model and all else is fitted anew, chi-squared rises by
    x C x - 2 p x. Returns C, p, and the derivative of each amplitude by x."""
    solution, priors, variance = look.solution, look.priors, look.variance
    present, values = solution.amplitudes > 0, solution.parameters
    moving = (values > priors.lower) & (values < priors.upper)
    rows = np.vstack([solution.columns[present], solution.jacobian[moving]])
    count, ratios = present.sum(), priors.ratios[:, present]
    prior = variance * np.diag(np.append(np.zeros(count), priors.sd[moving] ** -2.0))
    prior[:count, :count] = variance * ratios.T @ ratios
    now, cross = np.append(solution.amplitudes[present], values[moving]), rows @ changes.T
    absorbed = scaled_solve(rows @ rows.T + prior, cross)
    descent = rows @ solution.residual - prior @ now
    return (
        (changes @ changes.T - cross.T @ absorbed) / variance,
        (changes @ solution.residual - descent @ absorbed) / variance,
        dict(zip(np.array(look.names)[present].tolist(), -absorbed[:count], strict=True)),
    )


def _overdispersion(family: Family, curvature: Real, pull: Real, gain: float) -> float:
    """By how much misfit exceeds the noise, in signals that resemble those of the pulses.

    Free weights could explain more of the residual than the best candidate does. That rest shows
    how far macromolecules or an error in the spin systems can mimic a change of the pulses, and
    chi-squared is divided by it (quasi-likelihood; Wedderburn, Biometrika 1974).
    """
    sizes, directions = np.linalg.eigh(curvature)
    shares = np.maximum(sizes, 0) / (np.maximum(sizes, 0) + 1)  # Weights of the order of 1.
    rest = np.sum((pull @ directions) ** 2 / (np.maximum(sizes, 0) + 1)) - gain
    unknowns = sum(len(each.nodes) > 1 for each in (family.inverse_bandwidth, family.te1))
    freedom = max(shares.sum() - unknowns, 0.0)
    return max((rest + _TRUSTED_NOISE) / (freedom + _TRUSTED_NOISE), 1.0)

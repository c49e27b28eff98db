"""A general linear model whose noise is white plus a part that is correlated in time.

Two transients that are n repetitions apart have the covariance s^2 (delta_n + r c^n). A few hundred
transients do not determine r and c, and the likeliest pair would give too small error bars.
So the estimates under each pair are averaged by its restricted likelihood.
"""

from typing import NamedTuple

import numpy as np

from gadgets.core.axes import Real

_NOISE_MODELS = np.array(
    [
        (0.0, 0.0, 0.45),
        *((r, c, 0.3 / 16) for r in (0.1, 0.4, 1.6, 10.0) for c in (0.37, 0.72, 0.9, 0.965)),
        *((10.0, c, 0.25 / 3) for c in (-0.15, -0.3, -0.5)),
    ]
)
"""r, c and a chosen prior weight: thermal noise alone; a part that is remembered for 1, 3, 9 or 27
repetitions, as a head settles; and one that alternates, as breathing does when sampled at TR."""


class Regression(NamedTuple):
    """Coefficients and their standard deviations, as (regressors, series)."""

    coefficients: Real
    sd: Real


def regress(series: Real, regressors: Real, time_s: Real) -> Regression:
    """Fit each column of `series` (transients, series), sampled at any ascending times."""
    count, width = regressors.shape
    strength, memory, prior = _NOISE_MODELS.T
    steps = np.diff(time_s, prepend=time_s[0]) / np.median(np.diff(time_s))
    white, log_volume = _whitened(np.hstack([regressors, series]), steps, strength, memory)
    x, y = white[..., :width], white[..., width:]
    inverse = np.linalg.pinv(x.mT @ x, hermitian=True)
    coefficients = inverse @ (x.mT @ y)
    squares = np.maximum(np.sum((y - x @ coefficients) ** 2, axis=1), np.finfo(float).tiny)
    log_volume -= np.linalg.slogdet(inverse)[1]
    evidence = (np.log(prior) - log_volume / 2)[:, None] - (count - width) / 2 * np.log(squares)
    weights = np.exp(evidence - evidence.max(axis=0))[:, None]
    weights /= weights.sum(axis=0)
    mean = np.sum(weights * coefficients, axis=0)
    variances = np.einsum("mii,mk->mik", inverse, squares) / (count - width - 2)
    return Regression(mean, np.sqrt(np.sum(weights * (variances + (coefficients - mean) ** 2), 0)))


def _whitened(columns: Real, steps: Real, strength: Real, memory: Real) -> tuple[Real, Real]:
    """The columns as white noise under each model, and the log determinant of its covariance.

    They are the innovations of a Kalman filter, which takes gaps and is linear in the transients.
    """
    signs = np.where(memory < 0, np.cos(np.pi * steps)[:, None], 1.0)
    kept = (signs * np.abs(memory) ** steps[:, None])[..., None]
    renewed = strength[:, None] * (1 - kept**2)
    doubt, state = strength[:, None], np.zeros((len(strength), columns.shape[1]))
    innovations, variances = np.empty((len(columns), *state.shape)), np.empty_like(kept)
    for row, keep, renew, innovation, variance in zip(
        columns, kept, renewed, innovations, variances, strict=True
    ):
        state *= keep
        doubt = doubt * keep * keep + renew
        np.subtract(row, state, out=innovation)
        doubt = doubt / np.add(doubt, 1, out=variance)  # In units of the white part, also the gain.
        state += doubt * innovation
    innovations /= np.sqrt(variances)
    return innovations.swapaxes(0, 1), np.log(variances).sum(axis=0)[:, 0]

"""A general linear model whose noise is white plus a part that wanders.

The covariance of two transients is s^2 (delta + r exp(-|t1 - t2| / tau)). A few hundred transients
do not determine r and tau, and taking the likeliest pair would give error bars that are too small.
So the estimates under each pair are averaged by its restricted likelihood (Harville, Biometrika
1974;61:383).
"""

from typing import NamedTuple

import numpy as np

from gadgets.core.axes import Real

_MEMORIES = (1.0, 3.0, 9.0, 27.0)
"""Values of tau, in repetition times: from breathing to the slow settling of a head."""
_STRENGTHS = (0.1, 0.4, 1.6, 10.0)
"""Values of r: from barely noticeable to all but pure autoregression."""
_WHITE_PRIOR = 0.6
"""Chosen: thermal noise rules most transients."""
_EDGE_MARGIN = 1.5
"""Chosen: how far above the largest variance that noise alone gives a shape must vary."""
_TRANSIENTS_PER_COVARIATE = 8
"""Chosen, so that covariates cost at most 7 % in precision."""


class Regression(NamedTuple):
    """Coefficients and their standard deviations, as (regressors, series)."""

    coefficients: Real
    sd: Real


def regress(series: Real, regressors: Real, time_s: Real) -> Regression:
    """Fit each column of `series` (transients, series), sampled at any ascending times."""
    count, width = regressors.shape
    strength, memory = (np.append(1.0, each) for each in np.meshgrid(_STRENGTHS, _MEMORIES))
    strength[0] = 0.0
    prior = np.where(strength, (1 - _WHITE_PRIOR) / (len(strength) - 1), _WHITE_PRIOR)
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
    kept = np.exp(-steps[:, None] / memory)[..., None]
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


def unsteady_parts(background: Real, regressors: Real, noise_variance: float) -> Real:
    """Those mixtures of the `background` scores that vary by more than noise, as covariates.

    Lipid and water that come and go are then not read as metabolites, while a steady baseline costs
    no precision. Noise alone gives variances up to the Marchenko-Pastur edge.
    """
    freedom = len(regressors) - regressors.shape[1]
    most = freedom // _TRANSIENTS_PER_COVARIATE - 1
    if most < 1:
        return background[:, :0]
    residuals = background - regressors @ np.linalg.lstsq(regressors, background)[0]
    variances, mixtures = np.linalg.eigh(residuals.T @ residuals / freedom)
    edge = noise_variance * (1 + np.sqrt(background.shape[1] / freedom)) ** 2
    chosen = np.flatnonzero(variances > _EDGE_MARGIN * edge)[-most:]
    return (background - background.mean(axis=0)) @ (mixtures[:, chosen] / variances[chosen] ** 0.5)

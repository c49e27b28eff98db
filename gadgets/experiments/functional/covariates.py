"""Regressors for what else varies in a scan, found in the broad shapes of its spectra.

Those shapes hold no metabolite signal, and their thermal noise is independent of the amplitudes'.
Choosing covariates by them therefore neither hides an effect nor flatters an error bar, and a scan
that holds still gets none.
"""

import numpy as np

from gadgets.core.axes import Real

_TRANSIENTS_PER_COVARIATE = 8
"""Chosen, so that each of the two kinds costs at most 7 % in precision."""
_MOST_COVARIATES = 16
"""Chosen, of each kind; it keeps the time linear in the transients."""
_EDGE_MARGIN = 1.5
"""Chosen: how far above the largest variance that noise alone gives a shape must vary."""
_RHYTHM_SDS = 4.0
"""Chosen: how far a rhythm stands above the usual power, in SDs of that of white noise."""
_SLOWEST_RHYTHM = 20
"""A period in transients; the longest usual phase cycle has 16, and slower signal is drift."""
_MOST_SHARED = 0.5
"""Chosen: a rhythm that the design explains by more cannot be told from it."""


def covariates(background: Real, regressors: Real, time_s: Real) -> Real:
    """Columns of mean 0, for `background` scores (transients, shapes) in SDs of the noise."""
    spare = len(regressors) - regressors.shape[1]
    most = min(spare // _TRANSIENTS_PER_COVARIATE, _MOST_COVARIATES)
    if most < 2 or not background.any():
        return background[:, :0]
    waves = rhythms(background, regressors, time_s, most // 2)
    found = np.hstack([waves, unsteady_parts(background, np.hstack([regressors, waves]), most)])
    return found - found.mean(axis=0)


def rhythms(background: Real, regressors: Real, time_s: Real, most: int) -> Real:
    """A cosine and a sine at each frequency that stands out: phase cycles and aliased breathing.

    Left in, they would count as noise although they average out, and widen every error bar.
    """
    steps = np.round(np.diff(time_s) / np.median(np.diff(time_s))).clip(1, _SLOWEST_RHYTHM)
    places = np.cumsum([0, *steps.astype(int)])
    residuals = _residuals(background, regressors)
    filled = np.zeros((places[-1] + 1, background.shape[1]))
    filled[places] = residuals / residuals.std(axis=0)
    power = np.mean(np.abs(np.fft.rfft(filled, axis=0)) ** 2, axis=1)
    cycles = np.fft.rfftfreq(len(filled))
    limit = np.median(power) * (1 + _RHYTHM_SDS / np.sqrt(background.shape[1]))
    chosen = np.flatnonzero((power > limit) & (cycles > 1 / _SLOWEST_RHYTHM))
    chosen = chosen[np.argsort(power[chosen])[-most:]]
    angles = 2 * np.pi * places[:, None] * cycles[chosen]
    waves = np.hstack([np.cos(angles), np.sin(angles[:, cycles[chosen] < 0.5])])
    return waves[:, _residuals(waves, regressors).var(axis=0) > (1 - _MOST_SHARED) * waves.var(0)]


def unsteady_parts(background: Real, regressors: Real, most: int) -> Real:
    """Those mixtures of the shapes that vary by more than noise, such as lipid that comes and goes.

    Noise alone gives variances up to the Marchenko-Pastur edge.
    """
    freedom = len(regressors) - regressors.shape[1]
    residuals = _residuals(background, regressors)
    variances, mixtures = np.linalg.eigh(residuals.T @ residuals / freedom)
    edge = (1 + np.sqrt(background.shape[1] / freedom)) ** 2
    chosen = np.flatnonzero(variances > _EDGE_MARGIN * edge)[-most:]
    return background @ (mixtures[:, chosen] / np.sqrt(variances[chosen]))


def _residuals(values: Real, regressors: Real) -> Real:
    return values - regressors @ (np.linalg.pinv(regressors) @ values)

"""The JPRESS and CovJ transforms of Iqbal et al., NMR Biomed 2017;30:e3732."""

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real, frequency_axis_hz, transform
from gadgets.dsp.band_signal import phasors
from gadgets.experiments.echo_series.echoes import Echoes

Bins = NDArray[np.integer]


def mixed_spectra(echoes: Echoes, top_share: float) -> Complex:
    """A(t1, F2), as if each step moved the echo top by this share of its echo time.

    A share of 0 refocuses the chemical shift (Eq. 5). The covariance needs it to evolve, as it does
    with a share of 1/2: otherwise all singlets correlate.
    """
    points = echoes.fids.shape[1]
    late_s = (top_share - echoes.top_share) * echoes.added_s
    spectra = transform(echoes.fids)
    if not late_s.any():
        return spectra
    frequency_hz = frequency_axis_hz(points, echoes.dwell_s)
    first_rad = 2 * np.pi * frequency_hz[0] * late_s % (2 * np.pi)
    return spectra * phasors(late_s, first_rad, points, frequency_hz[1] - frequency_hz[0])


def along_f1(refocused: Complex, added_s: Real, f1_hz: Real) -> Complex:
    """The Fourier sum over the echo times, (F2, F1). A doublet lies at plus and minus J / 2."""
    return refocused.T @ np.exp(-2j * np.pi * np.outer(added_s, f1_hz))


def covariance_factor(spectra: Complex) -> Real:
    """L with L L' = S_R + S_I (Eqs. 6-8), for `spectra` (t1, F2); it has 2 N1 columns.

    The root of A A' is U W U' for the thin SVD A = U W V', so that it is never formed whole.
    """
    centred = (spectra - spectra.mean(axis=0)).T
    factors = []
    for part in (centred.real, centred.imag):
        left, sizes, _ = np.linalg.svd(part, full_matrices=False)
        factors.append(left * np.sqrt(sizes))
    return np.hstack(factors)


def tilted(factor: Real, bins: Bins, reach: int) -> Real:
    """S_cov at these ascending F2 `bins`, for `reach` points of F1 on either side of zero.

    The phase of Eq. 9 moves row i of S' by exactly i points, so S_cov[i, j] = S'[i, i + j].
    """
    near = np.arange(bins[0] - reach, bins[-1] + reach + 1)
    block = factor[bins] @ factor.take(near, axis=0, mode="wrap").T
    return np.take_along_axis(block, (bins - bins[0])[:, None] + np.arange(2 * reach + 1), axis=1)

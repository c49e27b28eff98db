"""What the amplitudes of a two-dimensional fit owe to macromolecules that differ from its table."""

import numpy as np

from gadgets.brain import macromolecules as brain
from gadgets.core.axes import CENTRE_PPM, Complex, Real, within
from gadgets.experiments.jpress.plane_model import OWN_RATE, PlaneModel
from gadgets.fitting.solver import Solution

MACROMOLECULE_T2_S = 0.03
"""Within the 20 to 40 ms that are reported for the brain's macromolecules."""
_RATE_SD = 0.25
"""Of one line's 1 / T2, as a share of that of all; it spans the same range."""
_STEP_HZ = 10.0
"""Between the random lines; under half their width, so that they can add up to any curve."""


def macromolecule_covariance(model: PlaneModel, solution: Solution, gains: Real) -> Real:
    """G C G', with G the `gains` from data to amplitudes and C the covariance of the differences.

    They are the broad deviation and the sharp tips of a one-dimensional fit, which fade with the
    echo time as the modelled lines do, and a T2 of its own for each line.
    """
    grid, values = model.grid, solution.parameters
    lines = np.isin(model.names, list(brain.MACROMOLECULES))
    since_first_s = grid.added_s[:, None] + grid.from_top_s
    rate = 1 / MACROMOLECULE_T2_S + (model.layout.weights(OWN_RATE) @ values)[lines].mean()
    fading = solution.amplitudes[lines].mean() * np.exp(-rate * since_first_s)
    fading = (fading * model.common(values)).astype(np.complex64)
    broad, tips = (each * fading for each in _differences(model))
    own = model.only(lines).shaped(values) * solution.amplitudes[lines, None, None]
    in_phase = np.concatenate([tips, own * (_RATE_SD * rate * since_first_s)], dtype=np.complex64)
    # The gains are blind to the baseline already, so it need not be taken out of the differences.
    weights = gains.view(complex).reshape(-1, *grid.data.shape).conj() / grid.noise_sd[:, None]
    weights = (weights * model.ramp(values)).astype(np.complex64)
    turned, moves = (
        np.tensordot(weights, grid.spectra(each), ((1, 2), (1, 2))) for each in (broad, in_phase)
    )
    moves = np.hstack([turned.real, turned.imag, moves.real]).astype(float)
    return moves @ moves.T


def _differences(model: PlaneModel) -> tuple[Complex, Complex]:
    """The echoes, without relaxation, of one SD of each random line and of each tip."""
    grid = model.grid
    mhz, te_s = grid.window.spectrometer_mhz, grid.echoes.first_echo_s
    time_s, band = np.abs(grid.from_top_s).ravel(), grid.window.extent
    ppm = np.arange(*brain.REACH_PPM, _STEP_HZ / mhz)
    profile, inside = brain.deviation_profile(ppm), within(ppm, band)
    sizes = brain.deviation_size(te_s) * np.sqrt(profile[inside] / profile.sum() / 2)
    # Its time constant includes the T2, which the caller applies.
    decay = np.exp(time_s / MACROMOLECULE_T2_S - time_s / brain.DEVIATION_S).astype(np.float32)
    angles = np.outer(2 * np.pi * (ppm[inside] - CENTRE_PPM) * mhz, time_s).astype(np.float32)
    broad = (np.cos(angles) + 1j * np.sin(angles)) * decay * sizes[:, None].astype(np.float32)
    tips = brain.likely_tips(time_s, mhz, te_s, band)
    return grid.mirrored(broad), grid.mirrored(tips)

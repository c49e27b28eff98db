"""The error budget of a one-dimensional fit: what its amplitudes owe to each cause."""

import numpy as np

from gadgets.brain import macromolecules as brain
from gadgets.core.axes import Complex, Real
from gadgets.fitting.deviations import MACROMOLECULE_DEVIATION
from gadgets.fitting.estimates import BASELINE, MACROMOLECULES, NOISE
from gadgets.fitting.model import as_complex, as_rows
from gadgets.fitting.refinement import Estimation
from gadgets.fitting.uncertainty import amplitude_gains


def covariances(
    found: Estimation, decay: Complex | Real | None, colour: Complex | None
) -> dict[str, Real]:
    """Of the amplitudes, by cause. With gains G from data to amplitudes, a signal of covariance C
    adds G C G'. The noise's part also holds what the priors leave open, as a Cramer-Rao bound with
    prior knowledge does. `decay` is the measured lineshape, and `colour` a filter that the
    noise has been through.
    """
    gains, from_priors = amplitude_gains(found.solution, found.priors, found.variance)
    parts = {
        NOISE: from_priors + found.variance * _squared(_noise_moves(found, gains, colour)),
        BASELINE: np.zeros_like(from_priors),
    }
    for name, moves in found.baseline.responses(gains):
        cause = MACROMOLECULES if name == MACROMOLECULE_DEVIATION else BASELINE
        parts[cause] = parts.get(cause, 0) + found.variance * _squared(moves)
    if found.stiffness_spread is not None:
        parts[BASELINE] += _squared(found.stiffness_spread.T)
    if MACROMOLECULES in parts and brain.MODELLED in found.model.names:
        parts[MACROMOLECULES] += _squared(gains @ _tips(found, decay).T)
    if "Lac" in (names := found.model.names):
        error = brain.lactate_error(
            dict(zip(names, found.solution.amplitudes, strict=True)),
            found.model.window.spectrometer_mhz,
        )
        parts[BASELINE][names.index("Lac"), names.index("Lac")] += error**2
    return parts


def _tips(found: Estimation, decay: Complex | Real | None) -> Real:
    model, window = found.model, found.model.window
    size = found.solution.amplitudes[model.names.index(brain.MODELLED)]
    tips = size * brain.likely_tips(window.time_s, window.spectrometer_mhz, model.echo_time_s)
    return found.baseline.removed(model.rows_of(tips, found.solution.parameters, decay))


def _noise_moves(found: Estimation, gains: Real, colour: Complex | None) -> Real:
    moves, window = found.baseline.left_over(gains), found.model.window
    if colour is None:
        return moves
    weights = np.abs(colour[: window.points])
    weights = weights * np.sqrt(window.points / np.mean(weights**2))
    return as_rows(window.fids(as_complex(moves)) * weights)


def _squared(moves: Real) -> Real:
    return moves @ moves.T

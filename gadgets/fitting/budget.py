"""The error budget of a one-dimensional fit: what its amplitudes owe to each cause."""

from dataclasses import replace

import numpy as np

from gadgets.brain import macromolecules as brain
from gadgets.core.axes import Complex, Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.deviations import LIPID_DEVIATION, MACROMOLECULE_DEVIATION
from gadgets.fitting.estimates import BASELINE, MACROMOLECULES, NOISE
from gadgets.fitting.model import as_complex, as_rows
from gadgets.fitting.refinement import Estimation
from gadgets.fitting.uncertainty import SUMS, amplitude_gains


def covariances(
    found: Estimation, decay: Complex | Real | None, colour: Complex | None, nulled: bool
) -> dict[str, Real]:
    """Of the amplitudes, by cause.

    The noise's part is the Cramer-Rao bound of a fit that knows the shapes of macromolecules and
    lipid, with its priors. Each deviation's part is by how much the covariance grows without that
    knowledge. `decay` is the measured lineshape, and `colour` a filter that the noise has passed.
    `nulled` says that the component `MM` comes from a metabolite-nulled scan.
    """
    layers = found.baseline.names
    known = found.baseline.without(MACROMOLECULE_DEVIATION, LIPID_DEVIATION)
    gains, noise, broad = _errors(found, known, colour)
    parts, total = {NOISE: noise, BASELINE: broad}, noise + broad
    for name, cause, baseline in (
        (LIPID_DEVIATION, BASELINE, found.baseline.without(MACROMOLECULE_DEVIATION)),
        (MACROMOLECULE_DEVIATION, MACROMOLECULES, found.baseline),
    ):
        if name in layers:
            gains, noise, broad = _errors(found, baseline, colour)
            parts[cause], total = parts.get(cause, 0) + noise + broad - total, noise + broad
    if found.stiffness_spread is not None:
        parts[BASELINE] += _squared(found.stiffness_spread.T)
    if (fids := _unfitted_macromolecules(found, nulled)) is not None:
        rows = found.baseline.removed(found.model.rows_of(fids, found.solution.parameters, decay))
        parts[MACROMOLECULES] = parts.get(MACROMOLECULES, 0) + _squared(gains @ rows.T)
    if "Lac" in (names := found.model.names):
        error = brain.lactate_error(
            dict(zip(names, found.solution.amplitudes, strict=True)),
            found.model.window.spectrometer_mhz,
        )
        parts[BASELINE][names.index("Lac"), names.index("Lac")] += error**2
    return parts


def _unfitted_macromolecules(found: Estimation, nulled: bool) -> Complex | None:
    """FIDs of one SD of each macromolecule signal that the fit has no freedom for."""
    model, window, echo_time_s = found.model, found.model.window, found.model.echo_time_s
    sizes = dict(zip(model.names, found.solution.amplitudes, strict=True))
    time_s, mhz = window.time_s, window.spectrometer_mhz
    if brain.MODELLED in sizes:
        return sizes[brain.MODELLED] * brain.likely_tips(time_s, mhz, echo_time_s)
    if nulled and "MM" in sizes:
        return sizes["MM"] * brain.cleaning_errors(time_s, mhz, echo_time_s)
    creatine = sum(sizes.get(name, 0.0) for name in SUMS["tCr"])
    sought = any(name.lower().startswith("mm") for name in (*sizes, *found.absent))
    # To leave them out at a short echo time is to say that there are none, as in a phantom.
    if creatine and not sought and echo_time_s and echo_time_s >= brain.SHORT_ECHO_S:
        return creatine * brain.remnant(time_s, mhz, echo_time_s)[None]
    return None


def _errors(
    found: Estimation, baseline: Baseline, colour: Complex | None
) -> tuple[Real, Real, Real]:
    """Under this baseline: the gains G from data to amplitudes, and the covariances from noise and
    from the broad signals. A signal of covariance C adds G C G'."""
    solution, window = found.solution, found.model.window
    if baseline is not found.baseline:
        columns, slopes = found.model(solution.parameters)
        removed = baseline.removed
        solution = replace(solution, columns=removed(columns), slopes=lambda a: removed(slopes(a)))
    gains, from_priors = amplitude_gains(solution, found.priors, found.variance)
    moves = baseline.left_over(gains)
    if colour is not None:
        weights = np.abs(colour[: window.points])
        weights = weights * np.sqrt(window.points / np.mean(weights**2))
        moves = as_rows(window.fids(as_complex(moves)) * weights)
    broad = found.variance * _squared(baseline.responses(gains))
    return gains, from_priors + found.variance * _squared(moves), broad


def _squared(moves: Real) -> Real:
    return moves @ moves.T

"""Look in the residual of a fit for a compound that its basis lacks.

The fit has already bent to hide much of such a signal. So each candidate is judged by what it
would add if everything else were fitted anew: a score test, in a forward selection.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, Real
from gadgets.fitting.model import as_complex, as_rows, exponentials
from gadgets.fitting.parameters import DELAY
from gadgets.fitting.refinement import Estimation
from gadgets.fitting.uncertainty import amplitude_covariance, unexplained_products

_SIGNIFICANT = 5.0**2
"""In chi-squared. Noise alone would pass far less, but no model of a real scan is exact."""
_UNNAMED_HANDICAP = 0.7
"""An unknown singlet may lie anywhere, so only this share of what it explains counts."""
_IN_BAND = 0.7
"""A compound is looked for only if the band holds a peak of this share of its tallest."""
_LEAST_HEIGHTS = (0.04, 0.08)
"""Of the tallest metabolite peak, for a known compound and for an unknown singlet. Real pulses
and spin systems leave signals below these in a scan of high SNR."""
_LEAST_SHARE = 0.4
"""Of the metabolites' signal at its place; a smaller unknown peak is a misfit of theirs."""
_ROUNDS = 3
"""Each takes in all that it finds, so even an abscess needs no more."""
_CONFIRMED_SDS = 3.5
"""What a compound must keep in the fit with it."""
_CROWDED_PPM, _LEAST_SHARE_IN_CROWD = (3.6, 4.0), 0.75
"""Among the alpha protons, where macromolecules are least well known, a compound must also reach
this share of the metabolites beneath it. A misfit in a healthy volunteer reaches a half."""
_SINGLETS = 3
"""The highest peaks of the residual are tried as unknown singlets."""


@dataclass(frozen=True)
class Suspects:
    """What the residual holds."""

    compounds: tuple[str, ...] = ()
    singlets_ppm: tuple[float, ...] = ()
    """The peaks that no compound explains."""


def with_compounds(
    estimate: Callable[[BasisSet], tuple[Estimation, Mapping[str, Complex]]],
    basis: BasisSet,
    decay: Complex | Real | None,
) -> tuple[Estimation, Suspects]:
    """The fit of the basis and of those compounds of its library that the data show.

    `estimate` fits a basis, and also returns its library under the pulses that it found.
    """
    found, library = estimate(basis)
    added: tuple[str, ...] = ()
    for _ in range(_ROUNDS):
        left = suspects(found, library, decay)
        if not left.compounds:
            break
        added += left.compounds
        found, library = estimate(basis.with_compounds(added))
    if added and (confirmed := _confirmed(found, added)) != added:
        added = confirmed
        found, _ = estimate(basis.with_compounds(added))
    return found, Suspects(added, left.singlets_ppm)


def _confirmed(found: Estimation, added: Sequence[str]) -> tuple[str, ...]:
    """Without those that had stood in for another compound, or for a misfit of the usual ones."""
    variances = amplitude_covariance(found.solution, found.priors, found.variance).diagonal()
    clear = np.array(found.model.names)[
        found.solution.amplitudes**2 > _CONFIRMED_SDS**2 * variances
    ]
    return tuple(name for name in added if name in clear and not _lost_in_crowd(found, name))


def _lost_in_crowd(found: Estimation, name: str) -> bool:
    model, window = found.model, found.model.window
    parts = found.solution.amplitudes[:, None] * model.shaped(found.solution.parameters)
    others = [is_metabolite(each) and each != name for each in model.names]
    own, beneath = np.abs(
        window.spectra(np.array([parts[model.names.index(name)], others @ parts]))
    )
    top, (low, high) = own.argmax(), _CROWDED_PPM
    return bool(low < window.ppm[top] < high and own[top] < _LEAST_SHARE_IN_CROWD * beneath[top])


def suspects(
    found: Estimation, library: Mapping[str, Complex], decay: Complex | Real | None
) -> Suspects:
    """The compounds of `library` that the data show, and the singlets that it does not know."""
    model, values, window = found.model, found.solution.parameters, found.model.window
    line = model.parameters.lineshape(values) * (1 if decay is None else decay[: window.points])
    ramp = np.exp(values[DELAY] * model.delay_slope(window.frequency_hz))
    places_hz = _peaks_hz(found, line, ramp)
    fids = [fid[: window.points] for fid in library.values()]
    fids += list(exponentials(2j * np.pi * places_hz, window.points, window.dwell_s))
    if not fids:
        return Suspects()
    shaped = np.array(fids) * line
    spectra = window.spectra(shaped)
    rows = found.baseline.removed(as_rows(spectra * ramp))

    metabolites = found.solution.amplitudes * [is_metabolite(name) for name in model.names]
    known = np.abs(window.spectra(metabolites @ model.shaped(values)))
    tops = np.abs(spectra).max(axis=1) + np.finfo(float).tiny
    unnamed = np.arange(len(rows)) >= len(library)
    heights = np.take(_LEAST_HEIGHTS, unnamed.astype(int)) * known.max()
    beneath = _LEAST_SHARE * np.interp(places_hz, window.frequency_hz, known)
    heights[unnamed] = np.maximum(heights[unnamed], beneath)
    least = heights / tops
    least[tops < _IN_BAND * np.abs(np.fft.fft(shaped)).max(axis=1)] = np.inf
    chosen = _forward_selection(found, rows, least, np.where(unnamed, _UNNAMED_HANDICAP, 1.0))

    names, ppm = list(library), np.interp(places_hz, window.frequency_hz, window.ppm)
    return Suspects(
        tuple(names[place] for place in chosen if not unnamed[place]),
        tuple(float(ppm[place - len(names)]) for place in chosen if unnamed[place]),
    )


def _peaks_hz(found: Estimation, line: Complex, ramp: Complex) -> Real:
    """Where an upright singlet of this lineshape matches the residual best."""
    window = found.model.window
    residual = as_complex(found.baseline.left_over(found.solution.residual)) * ramp.conj()
    fine = 4 * window.points
    match = np.fft.fft(window.fids(residual) * line.conj(), fine).real
    tops = np.flatnonzero((match > np.roll(match, 1)) & (match >= np.roll(match, -1)))
    places_hz = np.fft.fftfreq(fine, window.dwell_s)[tops[np.argsort(-match[tops])]]
    inside = (places_hz > window.frequency_hz[0]) & (places_hz < window.frequency_hz[-1])
    return places_hz[inside][:_SINGLETS]


def _forward_selection(found: Estimation, rows: Real, least: Real, odds: Real) -> list[int]:
    """The rows that are significant one after the other, with an amplitude above `least`."""
    products = unexplained_products(found.solution, found.priors, found.variance, rows)
    pulls, floor = rows @ found.solution.residual, 1e-9 * np.sum(rows**2, axis=1)
    variance, chosen = found.variance, []
    for _ in rows:
        sizes = pulls / np.maximum(products.diagonal(), floor + np.finfo(float).tiny)
        gains = np.where(sizes > least, sizes * pulls, 0.0)
        best = int(np.argmax(gains * odds))
        if gains[best] * odds[best] <= _SIGNIFICANT * variance:
            break
        chosen.append(best)
        # Several strong compounds swell the residual that each is judged against.
        variance = max(variance - gains[best] / len(found.data), variance / 4)
        shared = products[best] / products[best, best]
        pulls, products = pulls - shared * pulls[best], products - np.outer(shared, products[best])
    return chosen

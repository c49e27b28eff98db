"""The signals that a difference of edit states may hold, each with its prior.

Every molecule has one amplitude in all states. Its own phase, shift and width, the miss of the
pulses on it, and each state's phase, frequency and gain are small, so they enter to first order.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real, voigt_decay
from gadgets.experiments.editing.bands import Difference, artefacts, patterns
from gadgets.experiments.editing.difference import CO_EDITED_MM, SUMS
from gadgets.fitting.estimates import MACROMOLECULES, NOISE, PULSES, Amount

MISS_SD_HZ = 3.0
"""Vendors take water for 4.65 to 4.70 ppm, so a pulse may lie this far off at the start."""
_FLANK_SD = 0.3
"""By this share the editing of a molecule on a pulse's flank depends on the pulse's shape."""
_OWN_SD = (0.1, 0.7, 1.2)
"""Of a molecule's own phase in radians, and its shift and width in hertz, about creatine's."""
_GAUSSIAN_SD_HZ2 = 100.0
"""Of the squared width of the co-edited macromolecule, for widths of 10 to 17 Hz."""
_STATE_SD = (0.1, 1.0, 0.003)
"""Of a state's phase in radians, its frequency in hertz and its gain, after registration."""
_SHARES = {"GABA+": (0.5, 0.2, MACROMOLECULES), "Glx": (0.8, 0.15, NOISE)}
"""The usual share of the first part in each sum, its SD, and the cause that this counts as."""
_BROAD_PPM = (1.22, 1.30, 1.41)
"""Unsteady lipid, between the two macromolecules that are edited along with lactate."""
_BROAD_WIDTH_PPM = 0.15
"""Usual for all three."""


@dataclass(frozen=True)
class Term:
    """A signal in each row, times a coefficient with a Gaussian prior."""

    fids: Complex  # (rows, points)
    sd: float = np.inf
    mean: float = 0.0
    owner: str = ""
    """The molecule that it is, or that it is a departure of."""
    relative: bool = False
    """Whether `sd` goes with the owner's amplitude."""
    cause: str = NOISE
    departure: str = ""
    """Which of its owner's phase, shift and width it changes, if any."""


def molecule(name: str, fids: Complex, seen: Amount | None) -> Term:
    """With a loose prior from what the off states have shown of it, if anything."""
    if seen is None:
        return Term(fids, owner=name)
    sd = float(np.hypot(_FLANK_SD * seen.amplitude, 2 * seen.sd))
    return Term(fids, sd or np.inf, seen.amplitude, name)


def departures(term: Term, time_s: Real) -> list[Term]:
    """The molecule's own phase, shift and width; for the macromolecule, its Gaussian width too."""
    shapes = *artefacts(term.fids, time_s), -np.pi * time_s * term.fids
    found = [
        Term(each, sd, 0.0, term.owner, True, departure=kind)
        for each, sd, kind in zip(shapes, _OWN_SD, ("phase", "shift", "width"), strict=True)
    ]
    if term.owner == CO_EDITED_MM:
        wider = -((np.pi * time_s) ** 2) / (4 * np.log(2)) * term.fids
        found.append(Term(wider, _GAUSSIAN_SD_HZ2, 0.0, term.owner, True, MACROMOLECULES))
    return found


def broad_lines(band: Difference) -> Iterator[Term]:
    """Lines of any size and phase, in a band that holds lactate."""
    window = band.window
    mhz, time_s = window.spectrometer_mhz, window.time_s
    for ppm in (each for each in _BROAD_PPM if window.band[0] < each < window.band[1]):
        line = np.exp(2j * np.pi * (ppm - CENTRE_PPM) * mhz * time_s)
        line *= voigt_decay(time_s, gaussian_hz=_BROAD_WIDTH_PPM * mhz)
        yield from (Term(np.outer(band.weights, unit * line)) for unit in (1, 1j))


def offsets(rows: Complex, time_s: Real) -> list[Term]:
    """Phase, frequency and gain, each for all `patterns` of the rows."""
    # A row's own noise would pass for its gain, so that goes by the mean of the rows.
    shapes = *artefacts(rows, time_s), rows.mean(axis=0)
    return [
        Term(pattern[:, None] * shape, sd)
        for shape, sd in zip(shapes, _STATE_SD, strict=True)
        for pattern in patterns(len(rows))
    ]


def precisions(
    terms: Sequence[Term], amplitudes: Mapping[str, float], unseen: Collection[str]
) -> dict[str, Real]:
    """The priors' precision matrices by cause, for molecules of these amplitudes.

    A sum whose first part is `unseen` has parts that only their shapes tell apart, so it also gets
    a prior on their shares.
    """
    least = 1e-3 * max(map(abs, amplitudes.values()))  # A molecule at zero keeps a little freedom.
    sds = np.array(
        [t.sd * (max(abs(amplitudes[t.owner]), least) if t.relative else 1) for t in terms]
    )
    found = {
        cause: np.diag([term.cause == cause for term in terms] / sds**2)
        for cause in (NOISE, PULSES, MACROMOLECULES)
    }
    for total, (share, sd, cause) in _SHARES.items():
        first, second = SUMS[total]
        if first in unseen and {first, second} <= amplitudes.keys():
            factors = {first: 1 - share, second: -share}
            row = np.array([0.0 if t.relative else factors.get(t.owner, 0.0) for t in terms])
            size = max(abs(amplitudes[first] + amplitudes[second]), least)
            found[cause] += np.outer(row, row) / (sd * size) ** 2
    return found

"""Soft constraints on the ratios of amplitudes.

The centres are mid-range values for the adult brain (Govindaraju et al., NMR Biomed 2000; de
Graaf, In Vivo NMR Spectroscopy), and for the lipids those of LCModel. NAA, NAAG,
total creatine, total choline, Glu, mI and Lac have none. The tails are heavy: a constraint that
the data contradict, as in disease or in a phantom, gives way.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gadgets.brain.macromolecules import MACROMOLECULES, MODELLED, SHORT_ECHO_S, usual_amplitude
from gadgets.core.axes import Real
from gadgets.fitting.options import FitOptions

_CREATINE = ("Cr", "PCr")
"""The reference of the metabolites."""
_LIPID = ("Lip13a", "Lip13b")
"""The reference of the lipids."""

Ratio = tuple[str, tuple[str, ...], float, float]
"""A component, those whose sum it is compared with, and the ratio's mean and SD."""

_PAIRS: tuple[Ratio, ...] = (("PCr", _CREATINE, 0.5, 0.15), ("PCh", ("GPC", "PCh"), 0.35, 0.25))
"""Splits that few spectra can tell."""
_METABOLITE_RATIOS: tuple[Ratio, ...] = (
    ("Ala", _CREATINE, 0.06, 0.10),
    ("Asc", _CREATINE, 0.12, 0.08),
    ("Asp", _CREATINE, 0.22, 0.12),
    ("GABA", _CREATINE, 0.16, 0.10),
    ("Glc", _CREATINE, 0.13, 0.10),
    ("Gln", _CREATINE, 0.40, 0.20),
    ("Gly", _CREATINE, 0.08, 0.08),
    ("GSH", _CREATINE, 0.20, 0.10),
    ("PE", _CREATINE, 0.17, 0.10),
    ("sIns", _CREATINE, 0.04, 0.04),
    ("Tau", _CREATINE, 0.17, 0.10),
)
"""The SDs span the published ranges."""
_LIPID_RATIOS: tuple[Ratio, ...] = (("Lip09", _LIPID, 0.267, 0.13), ("Lip20", _LIPID, 0.15, 0.07))
"""LCModel's defaults."""
_MACROMOLECULE_SD = 0.2
"""Of each modelled component that is fitted on its own, as a share of their mean."""
_USUAL_MACROMOLECULE_SD = 0.4
"""Of their usual size. It matters where lipid or a narrow band hides the line at 0.9 ppm."""
_TAIL_START = 2.0
"""Beyond this many SDs a constraint is widened to keep pace with the estimate."""


def ratio_constraints(
    names: Sequence[str],
    amplitudes: Real,
    options: FitOptions,
    echo_time_s: float | None = None,
) -> Real:
    """Rows for `Priors.ratios`, sized by the amplitudes found so far.

    The modelled macromolecules and lipids are always tied; the metabolites only on request.
    """
    rows, places = [], {name: place for place, name in enumerate(names)}
    floor = 0.02 * amplitudes.max()
    for name, reference, mean, sd in _ratios(names, options, echo_time_s):
        members = [places[each] for each in reference if each in places]
        if name in places and members and floor > 0:
            row = np.zeros(len(names))
            row[members] = -mean
            row[places[name]] += 1
            spread = sd * max(amplitudes[members].sum(), floor)
            rows.append(row / max(spread, abs(row @ amplitudes) / _TAIL_START))
    return np.reshape(rows, (-1, len(names)))


def _ratios(
    names: Sequence[str], options: FitOptions, echo_time_s: float | None
) -> Iterator[Ratio]:
    modelled = tuple(name for name in names if name in MACROMOLECULES)
    for name in modelled:
        yield name, modelled, 1 / len(modelled), _MACROMOLECULE_SD / len(modelled)
    yield from _LIPID_RATIOS
    if options.pair_priors:
        yield from _PAIRS
    if options.ratio_priors:
        yield from _METABOLITE_RATIOS
        if echo_time_s and echo_time_s < SHORT_ECHO_S:
            usual = usual_amplitude(echo_time_s)
            yield MODELLED, _CREATINE, usual, _USUAL_MACROMOLECULE_SD * usual

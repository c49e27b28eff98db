"""Test spectra from simple simulators, in which NAA and choline are one line each.

Whole molecules do not fit those: the missing multiplets pull NAA down or turn it into NAAG, and
other metabolites are invented to cancel them.
"""

from dataclasses import replace

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.core.axes import CENTRE_PPM, shifted, time_axis_s, voigt_decay, within
from gadgets.dsp.landmarks import SINGLETS_PPM
from gadgets.fitting.estimates import Fit

_SINGLETS = {"NAA": (SINGLETS_PPM["NAA"], 3), "NAAG": (2.042, 3)}
_SINGLETS |= dict.fromkeys(("GPC", "PCh", "Cho"), (SINGLETS_PPM["Cho"], 9))
"""Chemical shift and protons."""
_ASPARTYL_PPM = (2.4, 2.8)
_CLEARLY = 1.15


def lacks_multiplets(fit: Fit) -> bool:
    """Whether a smooth curve describes the place of NAA's multiplet better than the fit does."""
    inside = within(fit.ppm, _ASPARTYL_PPM)
    if inside.sum() < 16:
        return False
    ppm, data = fit.ppm[inside] - np.mean(_ASPARTYL_PPM), fit.data[inside]
    structure = data - np.polyval(np.polyfit(ppm, data, 3), ppm)
    return bool(np.linalg.norm(data - fit.model[inside]) > _CLEARLY * np.linalg.norm(structure))


def with_bare_singlets(basis: BasisSet) -> BasisSet:
    """The basis without the multiplets of NAA, NAAG and the cholines."""
    fids = basis.fids.astype(complex)
    decay = voigt_decay(time_axis_s(fids.shape[-1], basis.dwell_s), basis.linewidth_hz) + 0j
    for name, (ppm, protons) in _SINGLETS.items():
        if name in basis.names:
            offset_hz = (ppm - CENTRE_PPM) * basis.spectrometer_mhz
            fids[basis.names.index(name)] = protons * shifted(decay, basis.dwell_s, offset_hz)
    return replace(basis, fids=fids)


def is_clearly_better(fit: Fit, other: Fit) -> bool:
    """Whether `fit` leaves less of the same data than `other`, by more than chance allows."""
    return bool(_CLEARLY * fit.details["residual_to_noise"] < other.details["residual_to_noise"])

"""The zero-order phase of a brain spectrum, from its three singlets."""

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.core.axes import CENTRE_PPM, Complex, time_axis_s
from gadgets.dsp.landmarks import SINGLETS_PPM
from gadgets.fitting.estimates import Fit
from gadgets.fitting.linear_combination import fit_spectrum
from gadgets.fitting.options import FitOptions

_NAMES = ("NAA", "Cr", "Cho")
"""The three largest singlets of a brain spectrum."""
_DETECTED_SDS = 5.0
"""A Cramér-Rao bound of 20 %, the usual limit for a reliable amplitude."""
_OPTIONS = FitOptions(
    band_ppm=(1.85, 3.35),
    search_ppm=0.05,
    width_sd_ppm=0.02,
    first_order_phase=False,
    flexible_lineshape=False,
    baseline_control_points=7,
    macromolecules="never",
    lipids="never",
    creatine_correction="never",
)
"""The fit serves for phase and frequency only, so its model is kept small."""


def fit_singlets(fid: Complex, dwell_s: float, mhz: float) -> Fit | None:
    """Voigt lines of one phase for NAA, creatine and choline in a referenced FID.

    Step 1 of An et al.'s adaptive registration. None unless two of the lines are there.
    """
    offsets_hz = [(SINGLETS_PPM[name] - CENTRE_PPM) * mhz for name in _NAMES]
    lines = np.exp(2j * np.pi * np.outer(offsets_hz, time_axis_s(len(fid), dwell_s)))
    fit = fit_spectrum(fid, BasisSet(_NAMES, lines, dwell_s, mhz), _OPTIONS, sums={})
    found = sum(each.amplitude > _DETECTED_SDS * each.crlb for each in fit.amounts.values())
    return fit if found >= 2 else None

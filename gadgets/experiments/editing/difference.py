"""What the difference of two edit states holds, and whether a scan looks like that."""

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.core.axes import Band, Complex, shifted, time_axis_s, voigt_decay
from gadgets.fitting.baseline import Baseline, spline_curves
from gadgets.fitting.estimates import Fit
from gadgets.fitting.model import Window, as_rows
from gadgets.fitting.solver import nonnegative_solve

CO_EDITED_MM = "MM3co"
"""The macromolecule line at 3.0 ppm that is edited with GABA, as Osprey names it."""
SUMS = {"GABA+": ("GABA", CO_EDITED_MM), "Glx": ("Glu", "Gln")}
"""Their parts overlap, so the sums are better determined than the parts."""

_EDITED_PPM = 3.0
"""GABA and GSH are both observed here."""
_CO_EDITED_WIDTH_HZ = 14.0
"""The Gaussian width that Osprey gives this line."""
_CO_EDITED_SHIFT_PPM = -0.01
"""From GABA's multiplet at 3.01 ppm."""
EDITED_PEAK_PPM: Band = (2.7, 3.3)
"""The edited multiplets of GABA and GSH, with their wings."""
_TELLING_PPM: Band = (1.85, 4.0)
"""From NAA to the water's edge: every edited signal, and little lipid."""
_REACHED = {"GABA": ("GABA", "Glu", "Gln", "NAA"), "GSH": ("GSH", "NAA", "NAAG")}
"""What each editing pulse reaches, directly or through a coupling."""


def creatine_lineshape(off: Fit, dwell_s: float) -> Complex:
    """Phase, shift and decay of the off spectrum's line at 3 ppm."""
    assert off.envelope is not None
    details = off.details
    own_hz, wider_hz = (
        (own or {}).get("Cr", 0.0) for own in (details.own_shifts_hz, details.own_widths_hz)
    )
    slope = details.first_order_phase_deg_per_ppm or 0.0
    ramp_deg = slope * (_EDITED_PPM - np.mean(details.band_ppm))
    decay = voigt_decay(time_axis_s(len(off.envelope), dwell_s), wider_hz)
    return shifted(off.envelope * decay, dwell_s, own_hz, np.radians(ramp_deg))


def explained(
    fid: Complex, basis: BasisSet, target: str, lineshape: Complex, variance: float
) -> tuple[float, float, float]:
    """The energy that editing explains of the difference, that of its negative, and all there is.

    They are in noise variances, above a smooth baseline, and the last is without that of the noise.
    """
    points = int(np.flatnonzero(np.abs(lineshape) > 0.05 * np.abs(lineshape).max())[-1]) + 1
    points = min(len(fid), max(points, round(0.25 / basis.dwell_s)))
    window = Window(points, basis.dwell_s, basis.spectrometer_mhz, _TELLING_PPM)
    baseline = Baseline(*spline_curves(len(window.bins), 6, window.extent), 0.0)
    edited = np.isin(basis.names, _REACHED[target])
    columns = baseline.removed(as_rows(window.spectra(basis.fids[edited] * lineshape)))
    data = baseline.removed(as_rows(window.spectra(fid))) / np.sqrt(points * variance / 2)
    gram, free = columns @ columns.T, np.ones(len(columns), bool)
    upright, inverted = (
        float(right @ nonnegative_solve(gram, right, free))
        for right in (columns @ data, -columns @ data)
    )
    return upright, inverted, float(data @ data - len(data))


def co_edited(gaba: Complex, basis: BasisSet) -> Complex:
    """GABA's signal made broad: lysine's triplet at 3.0 ppm is coupled as GABA's is."""
    decay = voigt_decay(time_axis_s(gaba.shape[-1], basis.dwell_s), 0.0, _CO_EDITED_WIDTH_HZ)
    return shifted(gaba * decay, basis.dwell_s, _CO_EDITED_SHIFT_PPM * basis.spectrometer_mhz)

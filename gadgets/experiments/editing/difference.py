"""The fit of a difference spectrum, under the lineshape that the off spectrum has shown.

An edited peak is too weak to find its own phase, shift and width, and its neighbours near the
editing pulse depend too much on that pulse's shape. So only a band around it is fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.variants import Variants
from gadgets.core.axes import CENTRE_PPM, Band, Complex, shifted, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.fitting.baseline import Baseline, spline_curves
from gadgets.fitting.estimates import Fit
from gadgets.fitting.linear_combination import Shaping, fit_spectrum
from gadgets.fitting.model import Window, as_rows
from gadgets.fitting.options import FitOptions
from gadgets.fitting.solver import nonnegative_solve

CO_EDITED_MM = "MM3co"
"""The macromolecule line at 3.0 ppm that is edited with GABA, as Osprey names it."""
SUMS = {"GABA+": ("GABA", CO_EDITED_MM), "Glx": ("Glu", "Gln")}
"""Their parts overlap, so the sums are better determined than the parts."""

_EDITED_PPM = 3.0
"""GABA and GSH are both observed here."""
_CO_EDITED_WIDTH_HZ = 18.0
"""It stands for the outer lines of lysine's triplet, which are broad and 15 Hz apart."""
_GABA_PEAK_PPM: Band = (2.7, 3.3)
"""The edited multiplet at 3.01 ppm, with its wings."""
_NAA_PPM: Band = (1.9, 2.1)
"""The acetyl singlet at 2.01 ppm, which GABA editing inverts in the difference."""
_EXTRA_WIDTH_HZ = 0.5
"""GABA and GSH relax faster than creatine. This is where the prior of their width is centred."""
_TELLING_PPM: Band = (1.85, 4.0)
"""From NAA to the water's edge: every edited signal, and little lipid."""


@dataclass(frozen=True)
class Target:
    """What an editing scheme shows."""

    row: str
    """The row of the table that it is acquired for."""
    band_ppm: Band
    edited: tuple[str, ...]
    """The metabolites that are fitted in that band."""


TARGETS: Mapping[str, Target] = {
    "GABA": Target("GABA+", (2.78, 4.0), ("GABA", "Glu", "Gln")),
    "GSH": Target("GSH", (1.85, 3.4), ("GSH", "NAA", "NAAG")),
}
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


def fit_difference(
    fid: Complex,
    basis: BasisSet,
    target: str,
    band: Band,
    baseline_control_points: int,
    shaping: Shaping,
    off: Fit,
    variants: Variants | None = None,
) -> Fit:
    """Fit on minus off with the difference `basis`, given the fit of `off`.

    One degree of phase between on and off would move the edited peak by a sixth. So what a small
    phase or shift leaves of the off spectrum, i off(t) and i t off(t), is fitted too, and the
    error bars count it.
    """
    options = FitOptions(
        band_ppm=band,
        baseline_control_points=baseline_control_points,
        width_sd_ppm=0.01,
        first_order_phase=False,
        flexible_lineshape=False,
        macromolecules="never",
        lipids="never",
        creatine_correction="never",
        ratio_priors=False,
    )
    assert off.envelope is not None and off.model_fid is not None
    time_s = time_axis_s(len(fid), basis.dwell_s)
    lineshape = creatine_lineshape(off, basis.dwell_s)
    # The flank of a wide editing pulse takes a little of creatine, right under the edited peak.
    for name, change in zip(basis.names, basis.fids, strict=True):
        if name in ("Cr", "PCr") and name in off.amounts:
            fid = fid - off.amounts[name].amplitude * change * lineshape
    if "NAA" not in TARGETS[target].edited and "NAA" in basis.names:
        fid = fid - _saturated_naa(fid, basis, off.envelope)
    decay = lineshape * voigt_decay(time_s, _EXTRA_WIDTH_HZ)
    artefacts = 1j * time_s ** np.arange(2)[:, None] * off.model_fid
    shaping = replace(shaping, decay=decay, settled=True, artefacts=artefacts)
    if variants and target == "GABA":
        co_edited = _co_edited(variants.changes["GABA"], basis)
        variants = replace(variants, changes={**variants.changes, CO_EDITED_MM: co_edited})
    return fit_spectrum(fid, _components(basis, target, off), options, shaping, SUMS, variants)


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
    edited = np.isin(basis.names, (*TARGETS[target].edited, "NAA"))
    columns = baseline.removed(as_rows(window.spectra(basis.fids[edited] * lineshape)))
    data = baseline.removed(as_rows(window.spectra(fid))) / np.sqrt(points * variance / 2)
    gram, free = columns @ columns.T, np.ones(len(columns), bool)
    upright, inverted = (
        float(right @ nonnegative_solve(gram, right, free))
        for right in (columns @ data, -columns @ data)
    )
    return upright, inverted, float(data @ data - len(data))


def _saturated_naa(fid: Complex, basis: BasisSet, envelope: Complex) -> Complex:
    """NAA in the difference, sized by its singlet. That lies outside the band, but its tail bends
    the baseline there."""
    naa = basis.fids[basis.names.index("NAA")] * envelope
    window = Window(len(fid), basis.dwell_s, basis.spectrometer_mhz, _NAA_PPM)
    shape, data = window.spectra(np.array([naa, fid]))
    return naa * np.vdot(shape, data).real / (np.vdot(shape, shape).real + 1e-30)


def _components(basis: BasisSet, target: str, off: Fit) -> BasisSet:
    every = dict(zip(basis.names, basis.fids, strict=True))
    if target not in every:
        raise InputError(f"basis.metabolites lacks {target}, which this chain is to quantify.")
    fids = {name: every[name] for name in TARGETS[target].edited if name in every}
    if target == "GABA":
        fids[CO_EDITED_MM] = _co_edited(every["GABA"], basis)
        # The glutamate in GSH is edited along with Glx, and as strongly, whatever the pulse.
        gsh, glx = off.amounts.get("GSH"), off.amounts.get("Glx")
        if gsh and glx and glx.amplitude > gsh.amplitude:
            for name in fids.keys() & SUMS["Glx"]:
                fids[name] = fids[name] + gsh.amplitude / glx.amplitude * every["GSH"]
    return replace(basis, names=tuple(fids), fids=np.array(list(fids.values())))


def _co_edited(gaba: Complex, basis: BasisSet) -> Complex:
    """A Gaussian at 3 ppm with the area that GABA has there, so that the two can be added."""
    window = Window(gaba.shape[-1], basis.dwell_s, basis.spectrometer_mhz, _GABA_PEAK_PPM)
    decay = voigt_decay(window.time_s, gaussian_hz=_CO_EDITED_WIDTH_HZ)
    offset_hz = (_EDITED_PPM - CENTRE_PPM) * basis.spectrometer_mhz
    line = shifted(decay.astype(complex), basis.dwell_s, offset_hz)
    wanted, own = (window.spectra(each).real.sum(axis=-1) for each in (gaba * decay, line))
    return np.multiply.outer(wanted / own, line)

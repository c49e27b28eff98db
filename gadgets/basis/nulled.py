"""The macromolecule spectrum in a metabolite-nulled scan.

No inversion time nulls every metabolite: NAA stays a little negative, and creatine's CH2 positive
(Cudalbu et al., NMR Biomed 2021). They outlast the macromolecules, so they are fitted with weights
that spare the start of the FID, where the macromolecules differ from any table.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.brain.macromolecules import MACROMOLECULES, modelled_fids
from gadgets.core.axes import (
    CENTRE_PPM,
    Complex,
    Real,
    ppm_axis,
    shifted,
    time_axis_s,
    transform,
    voigt_decay,
    within,
)

_BAND_PPM = (0.0, 4.4)
"""Where the macromolecules lie, below water."""
_COMPARED_PPM = (0.5, 3.6)
"""Between a marker at 0 ppm and the foot of water."""
_SINGLETS = {"NAA": (2.008, 3), "Cr": (3.027, 3), "Cr CH2": (3.92, 2), "Cho": (3.208, 9)}
"""The shift in ppm and the protons of each. Their T1s differ, so each has its own amplitude."""
_MULTIPLETS = ("Glu", "mI")
"""The only others that are strong enough to leave a trace."""
_WIDTHS_PPM = (0.025, 0.035, 0.05, 0.07, 0.1)
"""Linewidths that are tried for them, from the best shim to the poorest that is accepted."""
_USUAL_WIDTH_PPM = 0.04
"""The metabolites' linewidth, which the fit puts back; it lets the spectrum differ by the rest."""
_SEARCH_PPM = 0.35
"""More than a carrier on water is ever off."""
_STEPS_PPM = np.linspace(-0.04, 0.04, 33)
"""How far the residual singlets may lie from where the broad peaks put them."""
_LEAST_NOISE = 2e-3
"""Chosen, of the first sample: no table is better, even if a file has been freed of noise."""
_LEAST_SHIM = 0.05
"""Chosen: undoing the shim amplifies twentyfold at most."""
_DEVIATION, _DEVIATION_S = 0.15, 0.027
"""How far measured FIDs start from the table's, as a share of it, and its T2."""
_USUAL_RESIDUE = 0.15
"""Chosen: the prior SD of what is left of a multiplet, in amplitudes of the table."""
_LATE_S = (0.15, 0.3)
"""After five T2s of the macromolecules, a FID holds only noise and metabolites."""


@dataclass(frozen=True)
class Cleaned:
    """A referenced and phased FID, without metabolites, noise or shim, and what was found."""

    fid: Complex
    offset_ppm: float
    phase_deg: float
    residues: Mapping[str, float]
    """What was taken out, over the amplitude of the table; NAA has 0.6 to 1.2 without nulling."""
    likeness: float
    """The correlation of the rest with the table, from 0 to 1."""
    snr: float
    """The height of the spectrum at 0.9 ppm over the SD of the noise before cleaning."""


class _Start(NamedTuple):
    """The start of a FID, and the part of its spectrum that is compared with the table."""

    points: int
    dwell_s: float
    mhz: float

    @property
    def time_s(self) -> Real:
        """From the echo top."""
        return time_axis_s(self.points, self.dwell_s)

    def spectrum(self, fid: Complex) -> Complex:
        """Well away from what water and its removal have left."""
        return transform(fid)[within(ppm_axis(*self), _COMPARED_PPM)]

    def size(self, fid: Complex) -> float:
        """The norm of `spectrum`."""
        return float(np.linalg.norm(self.spectrum(fid)))

    def peaks(self, fid: Complex) -> Complex:
        """Without the first milliseconds, in which all broad humps are alike."""
        return fid * -np.expm1(-2 * self.mhz * self.time_s)


def clean(fid: Complex, basis: BasisSet, noise_variance: float) -> Cleaned:
    """Clean a FID that is free of water and has the dwell time of `basis`."""
    dwell_s, mhz, points = basis.dwell_s, basis.spectrometer_mhz, len(fid)
    start = _Start(min(points, round(_LATE_S[1] / dwell_s)), dwell_s, mhz)
    time_s, fid = start.time_s, fid[: start.points]
    lines = np.array(list(modelled_fids(MACROMOLECULES, _BAND_PPM, time_s, mhz).values()))
    table, share_of_band = lines.sum(axis=0), np.ptp(_BAND_PPM) * mhz * dwell_s
    offset_hz = _offset_hz(fid, table, start)
    fid = shifted(fid, dwell_s, -offset_hz)
    match = np.vdot(start.spectrum(table), start.spectrum(fid))
    size = start.size(fid) / start.size(table)
    fid = fid * np.exp(-1j * np.angle(match)) / size
    floor = max(noise_variance / size**2, (_LEAST_NOISE * abs(table[0])) ** 2)
    shim = _line(_USUAL_WIDTH_PPM * mhz, time_s)
    deviation = _DEVIATION * abs(table[0]) * shim * np.exp(-time_s / _DEVIATION_S)
    weights = np.sqrt(2 / (floor + deviation**2 / share_of_band))
    residues, fid = _without_metabolites(fid, table, _metabolites(basis, time_s), weights, start)
    # Wiener's filter, for the power that the lines have at each frequency of their band.
    rest = start.size(fid) / start.size(table)
    signal = rest**2 * np.sum(np.abs(lines) ** 2, axis=0) / share_of_band
    late = np.mean(np.abs(fid[min(round(_LATE_S[0] / dwell_s), 3 * len(fid) // 4) :]) ** 2)
    smooth = fid * signal / (signal + max(late, floor))
    height = shifted(smooth, dwell_s, (CENTRE_PPM - 0.9) * mhz).sum().real
    ours, theirs = (start.spectrum(start.peaks(each)) for each in (smooth, table))
    return Cleaned(
        np.pad(smooth / np.maximum(shim, _LEAST_SHIM) / rest, (0, points - len(smooth))),
        offset_hz / mhz,
        float(np.angle(match, deg=True)),
        {name: each / rest for name, each in residues.items()},
        float(np.vdot(theirs, ours).real / (np.linalg.norm(theirs) * np.linalg.norm(ours))),
        float(height / np.sqrt(points * floor / 2)),
    )


def _offset_hz(fid: Complex, table: Complex, start: _Start) -> float:
    """The shift at which the peaks of the table match best, at any phase."""
    shifts_hz = start.mhz * np.arange(-_SEARCH_PPM, _SEARCH_PPM, 0.0025)
    both = start.peaks(fid) * start.peaks(table).conj()
    matches = np.exp(-2j * np.pi * np.outer(shifts_hz, start.time_s)) @ both
    return float(shifts_hz[np.abs(matches).argmax()])


def _without_metabolites(
    fid: Complex, table: Complex, sharp: Mapping[str, Complex], weights: Real, start: _Start
) -> tuple[dict[str, float], Complex]:
    """Their amplitudes, of either sign, at the shift and width that fit best; and the rest."""
    # The table may be of any size, phase, shift and width.
    broad = [part * table * start.time_s**power for part in (1, 1j) for power in (0, 1)]
    priors = np.diag([*(name in _MULTIPLETS for name in sharp), 0, 0, 0, 0]) / _USUAL_RESIDUE**2
    data, trials = (fid * weights).view(float), []
    for step_ppm, width_ppm in product(_STEPS_PPM, _WIDTHS_PPM):
        metabolites = np.array(list(sharp.values())) * _line(width_ppm * start.mhz, start.time_s)
        metabolites = shifted(metabolites, start.dwell_s, step_ppm * start.mhz)
        columns = (np.vstack([metabolites, broad]) * weights).view(float)
        sizes = np.linalg.solve(columns @ columns.T + priors, columns @ data)
        own = sizes[: len(sharp)]
        trials.append((sizes @ (columns @ data), own, fid - own @ metabolites))
    _, own, rest = max(trials, key=lambda trial: trial[0])
    return dict(zip(sharp, own.tolist(), strict=True)), rest


def _line(width_hz: float, time_s: Real) -> Real:
    """A Voigt line of this width, with equal Lorentzian and Gaussian parts."""
    return voigt_decay(time_s, 0.61 * width_hz, 0.61 * width_hz)


def _metabolites(basis: BasisSet, time_s: Real) -> dict[str, Complex]:
    turns = 2j * np.pi * basis.spectrometer_mhz * time_s
    singlets = {
        name: n * np.exp((ppm - CENTRE_PPM) * turns) for name, (ppm, n) in _SINGLETS.items()
    }
    rows = zip(basis.names, basis.fids[:, : len(time_s)], strict=True)
    return singlets | {name: fid for name, fid in rows if name in _MULTIPLETS and basis.on_scale}

"""Bring another program's basis to our conventions, judging by the signals themselves.

Writers differ in sense of rotation, centre, scale, zero-filling and the weight of the first
sample, and their headers tell none of it.
"""

from dataclasses import replace

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.resampling import samples_before
from gadgets.basis.singlet import Singlet, fit_singlet
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import (
    CENTRE_PPM,
    Complex,
    ppm_axis,
    shifted,
    time_axis_s,
    transform,
    voigt_decay,
    within,
)
from gadgets.core.messages import Notice, Severity

SINGLETS = {
    "NAA": (2.008, 3),
    "Cr": (3.027, 3),
    "PCr": (3.029, 3),
    "Ace": (1.904, 3),
    "sIns": (3.340, 6),
    "Gly": (3.548, 2),
    "Cho": (3.185, 9),
    "PCh": (3.208, 9),
    "GPC": (3.212, 9),
}
"""Shift in ppm and protons (Govindaraju, NMR Biomed 2000), the most dependable first."""

_MOST_PROTONS = 30
"""No metabolite starts higher. A singlet far too weak beside the rest has been edited away."""


def calibrated(basis: BasisSet) -> BasisSet:
    """`basis` in the conventions of `BasisSet`, with notices of what was mended."""
    fids = np.array([_with_whole_first_sample(fid) for fid in _without_zero_fill(basis.fids)])
    basis = _oriented(replace(basis, fids=fids))
    basis = _without_marker(_scaled(basis))
    if _naag_is_acetyl_only(basis):
        basis = _noted(
            basis,
            "The basis's NAAG has no signal near 2.18 ppm, so it is the acetyl singlet alone; "
            "NAAG and Glu will be biased.",
            Severity.WARN,
        )
    return basis


def _noted(basis: BasisSet, text: str, severity: Severity = Severity.NOTE) -> BasisSet:
    return replace(basis, notices=(*basis.notices, Notice(text, severity)))


def _without_zero_fill(fids: Complex) -> Complex:
    envelope = np.abs(fids).max(axis=0)
    return fids[:, : max(64, np.flatnonzero(envelope > 1e-4 * envelope.max())[-1] + 1)]


def _with_whole_first_sample(fid: Complex) -> Complex:
    """Some writers halve the first sample to flatten the baseline; `transform` does that itself."""
    expected = samples_before(fid[1:], 1)[0]
    halved = abs(2 * fid[0] - expected) < 0.3 * abs(expected)
    return np.concatenate([2 * fid[:1], fid[1:]]) if halved else fid


def _landmarks(basis: BasisSet) -> dict[str, Complex]:
    """The FIDs of up to three components with a singlet."""
    present = [name for name in SINGLETS if name in basis.names][:3]
    return {name: basis.fids[basis.names.index(name)] for name in present}


def _oriented(basis: BasisSet) -> BasisSet:
    """The sense of rotation and the centre that put the singlets in their places."""
    options = [basis, replace(basis, fids=basis.fids.conj())]
    offsets_ppm, scores = zip(*map(_best_offset, options), strict=True)
    mirrored = scores[1] > scores[0]
    offset_ppm, chosen = offsets_ppm[mirrored], options[mirrored]
    moved = shifted(chosen.fids, basis.dwell_s, -offset_ppm * basis.spectrometer_mhz)
    if singlets := _singlets(replace(basis, fids=moved)):
        name, line = next(iter(singlets.items()))
        offset_ppm += line.ppm - SINGLETS[name][0]
    else:
        mirrored, offset_ppm = _upfield_power(options[1]) > _upfield_power(options[0]), 0.0
        chosen = options[mirrored]
    if mirrored:
        chosen = _noted(chosen, "The basis was stored mirrored (conjugated) and has been turned.")
    if abs(offset_ppm) > 0.01:
        centre_ppm = CENTRE_PPM - offset_ppm
        chosen = _noted(
            chosen, f"By its singlets the basis is centred on {centre_ppm:.2f} ppm; it was moved."
        )
    offset_hz = offset_ppm * basis.spectrometer_mhz
    return replace(chosen, fids=shifted(chosen.fids, basis.dwell_s, -offset_hz))


def _best_offset(basis: BasisSet) -> tuple[float, float]:
    """How far the singlets lie above their shifts, and how much signal agrees with that."""
    points = 2 * basis.fids.shape[1]
    ppm = ppm_axis(points, basis.dwell_s, basis.spectrometer_mhz)
    smoothing = voigt_decay(time_axis_s(points // 2, basis.dwell_s), gaussian_hz=6.0)
    heights = np.abs(transform(basis.fids * smoothing, points))
    if len(heights) > 2:
        heights -= np.median(heights, axis=0)  # a marker, which they all share, must not count
    offsets = ppm - CENTRE_PPM
    scores = np.zeros(points)
    for name in _landmarks(basis):
        shift, protons = SINGLETS[name]
        scores += np.interp(shift + offsets, ppm, heights[basis.names.index(name)], 0, 0) / protons
    # One singlet fits anywhere, so it takes a second to prove an unusual centre.
    scores[np.abs(offsets) > 0.3] *= 0.7 if {"NAA", "Cr"} <= set(basis.names) else 0.0
    return float(offsets[np.argmax(scores)]), float(scores.max())


def _upfield_power(basis: BasisSet) -> float:
    ppm = ppm_axis(basis.fids.shape[1], basis.dwell_s, basis.spectrometer_mhz)
    return float(np.sum(np.abs(transform(basis.fids)[:, within(ppm, (0.5, 4.3))]) ** 2))


def _singlets(basis: BasisSet) -> dict[str, Singlet]:
    """The landmarks that are clean, full-sized lines, with their amplitudes per proton."""
    rows = [is_metabolite(name) for name in basis.names]
    least = np.abs(basis.fids[rows]).max(initial=0.0) / _MOST_PROTONS
    found = {}
    for name, fid in _landmarks(basis).items():
        shift, protons = SINGLETS[name]
        line = fit_singlet(fid, basis.dwell_s, basis.spectrometer_mhz, shift)
        if line and line.misfit < 0.3 and abs(line.amplitude) / protons > least:
            found[name] = replace(line, amplitude=line.amplitude / protons)
    largest = max((abs(line.amplitude) for line in found.values()), default=0.0)
    return {name: line for name, line in found.items() if abs(line.amplitude) > 0.2 * largest}


def _scaled(basis: BasisSet) -> BasisSet:
    """One factor for all components, so that a singlet of n protons starts at n."""
    singlets = _singlets(basis)
    if not singlets:
        return _noted(
            replace(basis, fids=basis.fids / np.abs(basis.fids).max(), on_scale=False),
            "The basis has no singlet to check its scale and centre by, so it gives ratios only.",
            Severity.WARN,
        )
    amplitudes = np.array([line.amplitude for line in singlets.values()])
    sizes = np.abs(amplitudes)
    unit = np.median(sizes)
    if np.ptp(sizes) > 0.2 * unit:
        listed = ", ".join(
            f"{n} {size / unit:.2f}" for n, size in zip(singlets, sizes, strict=True)
        )
        text = f"The basis's singlets differ in signal per proton ({listed}); check its scaling."
        basis = _noted(basis, text, Severity.WARN)
    # NAA alone may be upside down by right, in a difference basis.
    turn = np.mean(amplitudes / sizes)
    if len(singlets) > 1 and abs(turn) > 0.98:
        unit = unit * turn / abs(turn)
    width_hz = float(np.median([line.width_hz for line in singlets.values()]))
    return replace(basis, fids=basis.fids / unit, linewidth_hz=width_hz)


def _without_marker(basis: BasisSet) -> BasisSet:
    """Take out the reference line at 0 ppm that LCModel's MakeBasis wants in every component."""
    fids, marked = basis.fids.copy(), False
    ppm = ppm_axis(fids.shape[1], basis.dwell_s, basis.spectrometer_mhz)
    around, at = within(ppm, (-0.2, 0.2)), within(ppm, (-0.05, 0.05))
    for fid, height in zip(fids, transform(fids), strict=True):
        bumps = np.abs(np.diff(height, 2, prepend=0, append=0))
        if not at.any() or bumps[at].max() < 10 * np.median(bumps[around]):
            continue
        line = fit_singlet(fid, basis.dwell_s, basis.spectrometer_mhz, 0.0)
        if line and line.misfit < 0.3 and abs(line.amplitude) > 1e-3:
            fid -= line.fid
            marked = True
    if not marked:
        return basis
    return _noted(replace(basis, fids=fids), "The basis's marker at 0 ppm was taken out.")


def _naag_is_acetyl_only(basis: BasisSet) -> bool:
    if "NAAG" not in basis.names:
        return False
    fid = basis.fids[basis.names.index("NAAG")]
    line = fit_singlet(fid, basis.dwell_s, basis.spectrometer_mhz, 2.042)
    if line is None or line.misfit > 0.02:
        return False
    near = within(ppm_axis(len(fid), basis.dwell_s, basis.spectrometer_mhz), (2.12, 2.26))
    rest = np.abs(np.diff(transform(fid - line.fid)[near])).max(initial=0.0)
    return bool(rest < 0.003 * np.abs(transform(line.fid)).max())

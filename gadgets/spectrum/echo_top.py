"""Find the time of a FID's first sample, and move that sample onto the echo top."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gadgets.basis.basis_set import BasisSet
from gadgets.core.axes import Complex, Real, time_axis_s, voigt_decay
from gadgets.dsp.landmarks import NEAR_PPM, SINGLETS_PPM, Match, match_singlets
from gadgets.dsp.peaks import Peaks, narrow_peaks

_TRIED_S = np.arange(-8e-3, 3.5e-3, 5e-5)
"""Sequences open the receiver up to some ms before the echo, and seldom long after it."""
_LEAST_S = 3.5e-4
"""Less is left to the first-order phase of the fit."""
_LEAST_WITHOUT_NAA_S = 2e-3
"""Twice the error that the simulated tumours of the ISMRM fitting challenge give."""
_BAND_PPM = np.arange(1.85, 4.05, 0.01)
_METHYL_LIMIT_PPM = 3.35
"""Between choline and the crowd of sugars, alcohols and alpha protons."""
_AGREEMENT_TURNS_PER_PPM = 30 / 360
"""About the most that macromolecules turn creatine against NAA, which lies 1 ppm away."""
_PROMINENT = ("NAA", "NAAG", "Cr", "PCr", "GPC", "PCh", "Cho", "mI", "Ins", "Glu")
_WIDTH_PPM = 0.04
"""Of the trial spectrum's lines. Another width changes the misfit, but not the best time."""
_PREDICTED_FROM_S = 0.015
"""The stretch that a missing sample is predicted from; it resolves water from lipid at 1.5 T."""
_LEARNT_FROM_S = 0.15
_GUARD = 12
"""Further predicted samples, over which the FID is faded in so that interpolation does not ring."""


def singlets_out_of_phase(peaks: Peaks, match: Match) -> bool:
    """Whether a search is worth its time. In real scans that start on the echo, NAA lies within
    15 degrees of creatine's CH2, and within 35 of its CH3, on which macromolecules pull."""
    ppm = np.array([SINGLETS_PPM[name] for name in ("NAA", "Cr", "Cr CH2")])
    naa, *creatine = peaks.at(ppm + match.offset_ppm)
    return bool(np.any(np.abs(np.angle(naa * np.conj(creatine), deg=True)) > (45, 25)))


def find_first_sample_s(peaks: Peaks, basis: BasisSet, offset_ppm: float | None) -> float:
    """The time from the echo top to the first sample, or 0 unless the data clearly show one.

    Starting at t turns a line at frequency f by 2 pi f t. For each t and each offset of the axis,
    the narrow lines are fitted by the basis with positive amplitudes and one phase.
    """
    rows = [row for row, name in enumerate(basis.names) if name in _PROMINENT]
    if len(rows) < 3:
        return 0.0
    dwell_s, mhz = basis.dwell_s, basis.spectrometer_mhz
    width_hz = max(_WIDTH_PPM * mhz - basis.linewidth_hz, 0)
    decay = voigt_decay(time_axis_s(basis.fids.shape[1], dwell_s), width_hz)
    model = np.array(
        [narrow_peaks(basis.fids[row] * decay, dwell_s, mhz).at(_BAND_PPM) for row in rows]
    )
    reach_ppm = NEAR_PPM if offset_ppm is None else 0.02
    offsets_ppm = (offset_ppm or 0) + np.arange(-reach_ppm, reach_ppm + 1e-6, 0.005)
    data = peaks.at(offsets_ppm[:, None] + _BAND_PPM)
    explained = _explained(data, model, mhz)
    by_time, total = explained.max(axis=0), np.vecdot(data, data).real.max()
    best, on_time = by_time.argmax(), by_time[np.abs(_TRIED_S).argmin()]
    gain = by_time[best] - on_time
    # The window makes about eight neighbouring points share their noise; this asks for five SDs.
    clear = gain > 8 * 25 / 2 * peaks.noise**2 and gain > 0.3 * (total - by_time[best])
    # NAA is the far end of the lever; in a tumour, lipid takes its place and has another phase.
    size = np.abs(data[explained[:, best].argmax()])
    least_s = _LEAST_S if size[_BAND_PPM < 2.1].max() > 0.7 * size.max() else _LEAST_WITHOUT_NAA_S
    found = clear and by_time[best] > 0.7 * total and abs(_TRIED_S[best]) >= least_s
    if not found:
        return 0.0
    # A peak that the basis lacks, such as mannitol's at 3.8 ppm, can be turned until it looks like
    # a metabolite. So the methyl singlets must tell the same time by themselves.
    methyl = _BAND_PPM < _METHYL_LIMIT_PPM
    second = _explained(data * methyl, model * methyl, mhz).max(axis=0).argmax()
    if abs(_TRIED_S[second] - _TRIED_S[best]) * mhz > _AGREEMENT_TURNS_PER_PPM:
        return 0.0
    turn = np.exp(-2j * np.pi * mhz * _TRIED_S[best] * peaks.axis_ppm)
    pattern = match_singlets(peaks._replace(spectrum=peaks.spectrum * turn))
    return round(float(_TRIED_S[best]), 6) if pattern else 0.0


def _explained(data: Complex, model: Complex, mhz: float) -> Real:
    """The energy of `data` (offsets, ppm) that `model` (rows, ppm) explains: (offsets, times)."""
    ramps = np.exp(-2j * np.pi * mhz * np.outer(_BAND_PPM, _TRIED_S))
    overlaps = ((data[:, None] * model.conj()) @ ramps).swapaxes(1, 2)  # (offsets, times, rows)
    gram = (model.conj() @ model.T).real
    # The ridge keeps look-alikes, such as Cr and PCr, from opposite amplitudes.
    inverse = np.linalg.pinv(gram + 0.02 * np.diag(np.diag(gram)))
    solved = overlaps @ inverse
    turn = np.exp(-0.5j * np.angle(np.sum(solved * overlaps, axis=-1, keepdims=True)))
    explained = np.zeros(overlaps.shape[:2])
    for sign in (1, -1):
        amplitudes = (sign * solved * turn).real.clip(0)
        overlap = np.sum(amplitudes * (sign * overlaps * turn).real, axis=-1).clip(0)
        energy = np.sum(amplitudes @ gram * amplitudes, axis=-1)
        explained = np.maximum(explained, overlap**2 / energy.clip(1e-300))
    return explained


def on_echo_top(fids: Complex, dwell_s: float, first_sample_s: float) -> Complex:
    """FIDs (..., points) as if sampled from the echo top on, at their old length.

    Samples that were missed are predicted backwards from the first that were not (Marion and Bax,
    J Magn Reson 1989;83:205). What is wrong in them lands in the baseline. A fraction of a sample
    is a phase ramp on the spectrum.
    """
    points, late = fids.shape[-1], first_sample_s / dwell_s
    whole = round(late)
    missing = max(whole, 0) + _GUARD
    rows = np.array([_extended(fid, missing, dwell_s) for fid in fids.reshape(-1, points)])
    rows[:, :_GUARD] *= np.sin(np.pi / 2 * (np.arange(_GUARD) + 0.5) / _GUARD) ** 2
    size = 2 * rows.shape[1]
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(size) * (late - whole))
    moved = np.fft.ifft(np.fft.fft(rows, size) * ramp)
    return moved[:, missing - whole :][:, :points].reshape(fids.shape)


def _extended(fid: Complex, count: int, dwell_s: float) -> Complex:
    start = fid[: round(_LEARNT_FROM_S / dwell_s)].astype(complex)
    order = max(min(round(_PREDICTED_FROM_S / dwell_s), len(start) // 4, 96), 1)
    windows = sliding_window_view(start, order + 1)
    weights = np.linalg.lstsq(windows[:, 1:], windows[:, 0], rcond=1e-6)[0]
    extended = np.concatenate([np.zeros(count, complex), fid])
    for place in reversed(range(count)):
        extended[place] = extended[place + 1 : place + 1 + order] @ weights
    return extended

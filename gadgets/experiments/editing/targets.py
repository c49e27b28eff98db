"""Registration of an edited scan against targets made of its most alike transients.

Steps 2 and 3 of An et al., "Adaptive spectral registration method for glutathione measurement
using J-difference editing". Complex points are compared in place of the real part, so these steps
do not have to wait for the zero-order phase.
"""

from dataclasses import replace

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, time_axis_s
from gadgets.dsp.alignment import Alignment, Mask, Rows, Shots, row_change, row_sums
from gadgets.dsp.band_signal import Subband, phasors, subband_for
from gadgets.dsp.landmarks import SINGLETS_PPM
from gadgets.dsp.matching import corrupted, match, median, robust_sd, symptoms, wiener_gain
from gadgets.dsp.tracking import noise_unit

_REACH_HZ = 40.0
"""More than the field drifts within a scan."""
_SINGLET_BAND: Band = (2.6, 3.6)
"""Creatine and choline, which both edit states have."""
_SINGLET_WIDTH_PPM = 0.05
"""A usual linewidth in the brain."""
_FEWEST_JUDGED = 8
"""Among fewer, too many are part of the target that they would be judged by."""


def paired_target(fids: Complex, dwell_s: float) -> tuple[Complex, int]:
    """The target of short FIDs in noise units, and how many of them it is the mean of.

    Neighbours are paired, aligned and averaged, and the worse half of the pairs is discarded,
    until one is left. An odd one out is passed over, and the better half is rounded up.
    """
    gain, count = wiener_gain(fids.mean(axis=0), 1 / len(fids)), 1
    while len(fids) > 1:
        fixed, moving = fids[:-1:2], fids[1::2]
        offsets = match(moving, gain * fixed, dwell_s, _REACH_HZ)
        moving = moving * phasors(*offsets, len(gain), dwell_s)
        errors = np.vecdot(gain * (moving - fixed), moving - fixed).real
        better = np.sort(np.argsort(errors)[: (len(errors) + 1) // 2])
        fids, count = (fixed[better] + moving[better]) / 2, 2 * count
    return fids[0], count


def to_targets(shots: Shots, band: Band) -> tuple[Alignment, Real]:
    """Each transient's offset from the target of its row, and the misfit that is left.

    A straight baseline is free in every comparison. Those that stand out are rejected.
    """
    subband = _with_free_line(shots, band)
    spectra = subband.spectra(shots.fids)
    spectra *= np.float32(1 / noise_unit(shots.noise_variance, shots.fids[:8]))
    fids, lipid = subband.fids(subband.cleaned(spectra)), subband.lipid(spectra)
    step_hz, step_rad, misfit = np.zeros((3, len(fids)))
    rejected = np.zeros(len(fids), bool)
    for row in range(shots.rows.max() + 1):
        own = shots.rows == row
        target, count = paired_target(fids[own], subband.dwell_s)
        gain = wiener_gain(target, 1 / count)
        step_hz[own], step_rad[own] = match(fids[own], gain * target, subband.dwell_s, _REACH_HZ)
        aligned = fids[own] * phasors(step_hz[own], step_rad[own], len(gain), subband.dwell_s)
        signs = symptoms(aligned, target, gain, lipid[own])
        misfit[own], rejected[own] = signs[:, 1], _standing_out(signs)
    online = shots.online
    return Alignment(online.frequency_hz + step_hz, online.phase_rad + step_rad, rejected), misfit


def anchored(shots: Shots) -> Shots:
    """The starts of the FIDs, with each row moved to put creatine and choline in their places.

    A band then holds the same lines in both rows, wherever the scan began and drifted to.
    """
    mhz, online = shots.spectrometer_mhz, shots.online
    subband = subband_for(shots.fids.shape[1], shots.dwell_s, mhz, _SINGLET_BAND)
    shots = replace(shots, fids=shots.fids[:, : subband.points])
    sums = row_sums(shots.fids, shots.rows, ~online.rejected)
    sums /= np.sqrt(np.bincount(shots.rows))[:, None] * noise_unit(shots.noise_variance, sums)
    offsets_ppm = np.array([[SINGLETS_PPM["Cr"]], [SINGLETS_PPM["Cho"]]]) - CENTRE_PPM
    rates = np.pi * mhz * (2j * offsets_ppm - _SINGLET_WIDTH_PPM)
    lines = np.exp(rates * time_axis_s(subband.points, shots.dwell_s)).sum(axis=0)
    short = subband.fids(subband.cleaned(subband.spectra(np.vstack([sums, lines]))))
    shift_hz = match(short[:-1], short[-1], subband.dwell_s, _REACH_HZ)[0]
    return shots.moved(replace(online, frequency_hz=online.frequency_hz + shift_hz[shots.rows]))


def worst(misfit: Real, rows: Rows, count: int) -> Mask:
    """The `count` transients of each row that fit least, but never more than a quarter of it."""
    chosen = np.zeros(len(rows), bool)
    for row in range(rows.max() + 1):
        own = np.flatnonzero(rows == row)
        chosen[own[np.argsort(-misfit[own])[: min(count, len(own) // 4)]]] = True
    return chosen


def realigned(shots: Shots, alignment: Alignment) -> Shots:
    """The transients with these offsets undone; each row as a whole keeps its frequency."""
    common_hz = row_change(shots.online, alignment, shots.rows)[0]
    frequency_hz = alignment.frequency_hz - common_hz[shots.rows]
    return shots.moved(replace(alignment, frequency_hz=frequency_hz))


def _with_free_line(shots: Shots, band: Band) -> Subband:
    subband = subband_for(shots.fids.shape[1], shots.dwell_s, shots.spectrometer_mhz, band, False)
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, len(subband.bins)), 2))[0]
    return replace(subband, intruders=line.T.astype(np.complex64))


def _standing_out(signs: Real) -> Mask:
    if len(signs) < _FEWEST_JUDGED:
        return np.zeros(len(signs), bool)
    usual = median(signs)
    verdict = corrupted(signs - usual, robust_sd(signs - usual), usual)
    return verdict & ~verdict.all()

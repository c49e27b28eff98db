"""Frequency and phase between the echo times of a series, from its singlets.

Eddy currents move each echo time by its own frequency and phase (Zhang et al., Magn Reson Med
2011;66:307), and drift adds to that. Coupled spins change from one echo time to the next and would
pull a plain registration along, so each part of the spectrum counts by how still it holds.
"""

import numpy as np

from gadgets.core.axes import Band, Complex, Real, time_axis_s
from gadgets.dsp.band_signal import Subband, phasors, subband_for
from gadgets.dsp.matching import match, power, wiener_gain
from gadgets.dsp.refinement import MIN_ENERGY, noise_share, phase_variance
from gadgets.dsp.tracking import noise_unit

_REACH_HZ = 30.0
"""More than a field drifts in a scan, and short of the way from Cr to NAA."""
_ROUNDS = 4
"""The mean that rows are matched to sharpens as they align, so matching repeats."""
_TREND_DEGREE = 2
"""Low, so that the trend follows slow changes with TE and not single rows."""


def echo_offsets(
    fids: Complex, dwell_s: float, mhz: float, noise_variances: Real, band: Band, undone_hz: Real
) -> tuple[Real, Real]:
    """Each row's frequency in Hz and phase in radians, about the mean of the rows.

    `undone_hz` has been taken out of the rows already; what was noise in it is put back.
    """
    subband = subband_for(fids.shape[1], dwell_s, mhz, band)
    units = np.array([noise_unit(*each) for each in zip(noise_variances, fids, strict=True)])
    starts = (fids[:, : subband.points] / units[:, None]).astype(np.complex64)
    frequency_hz: Real = _trend(undone_hz) - undone_hz
    phase_rad: Real = np.zeros(len(fids))
    for turn in range(_ROUNDS):
        undo = phasors(frequency_hz, phase_rad, subband.points, dwell_s)
        bands = subband.cleaned(subband.spectra(starts * undo))
        # Until the rows agree roughly, the singlets move as much as anything else.
        filters = _filters(bands, subband, steady_only=turn >= _ROUNDS // 2)
        step_hz, step_rad = match(subband.fids(bands), filters, subband.dwell_s, _REACH_HZ)
        share = 1 - 1 / len(fids)  # All move at once; two would swap places.
        frequency_hz, phase_rad = frequency_hz + share * step_hz, phase_rad + share * step_rad
    frequency_hz, phase_rad = _denoised(
        frequency_hz + undone_hz, phase_rad, filters, subband.fids(bands), subband.dwell_s
    )
    frequency_hz -= undone_hz
    mean_rad = np.angle(np.exp(1j * phase_rad).sum())
    return frequency_hz - frequency_hz.mean(), np.angle(np.exp(1j * (phase_rad - mean_rad)))


def _filters(bands: Complex, subband: Subband, steady_only: bool) -> Complex:
    """For each row, the matched filter of the others; its own noise would hide its offset."""
    count, mean = len(bands), bands.mean(axis=0)
    others = (count * mean - bands) / (count - 1)
    gain = wiener_gain(subband.fids(mean), 1 / count)
    if not steady_only:
        return gain * subband.fids(others)
    sizes = (bands @ mean.conj()).real / (power(mean).sum() + 1e-30)
    variance = power(bands - sizes[:, None] * mean).mean(axis=0)
    box = np.full(min(5, len(mean)), 0.2)
    still, moving = (np.convolve(each, box, "same") for each in (power(mean), variance))
    weights = still / (still + 10 * np.maximum(moving - 1, 0) + 1e-30)
    return gain * subband.fids(others * weights**2)


def _denoised(
    frequency_hz: Real, phase_rad: Real, filters: Complex, shorts: Complex, dwell_s: float
) -> tuple[Real, Real]:
    """Keep of the offsets only what noise does not explain, so that a still scan stays as it is.

    At the centre of the signal's energy, the error of the phase does not depend on the frequency's.
    """
    time_s = time_axis_s(shorts.shape[1], dwell_s)
    profile = power(filters).mean(axis=0) + 1e-30
    energy = np.vecdot(filters, shorts).real ** 2 / profile.sum()
    if energy.mean() < MIN_ENERGY:
        return _trend(frequency_hz), np.zeros(len(shorts))
    centre_s = np.average(time_s, weights=profile)
    spread_s2 = np.average((time_s - centre_s) ** 2, weights=profile)
    variance_rad2 = phase_variance(np.maximum(_trend(energy), 1.0))
    steady_hz = _shrunk(frequency_hz, variance_rad2 / (4 * np.pi**2 * spread_s2))
    phase_rad = phase_rad + 2 * np.pi * centre_s * (frequency_hz - steady_hz)
    turns = np.exp(1j * phase_rad)
    return steady_hz, _shrunk(np.angle(turns * turns.sum().conj()), variance_rad2)


def _shrunk(values: Real, variances: Real) -> Real:
    """Draw values towards their trend by the share of their scatter that is only noise."""
    return values - noise_share(values - _trend(values, variances**-0.5), variances)


def _trend(values: Real, weights: Real | None = None) -> Real:
    steps = np.arange(len(values))
    degree = min(_TREND_DEGREE, len(values) // 4)
    return np.polyval(np.polyfit(steps, values, degree, w=weights), steps)

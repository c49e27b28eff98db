"""The phase cycle of a scan, found from what repeats among its transients.

No header states it. It shows in two ways: the receiver's phase was left in the data, so that the
signal itself turns; or signal from outside the voxel turns, and cancels only over whole cycles.
"""

from functools import lru_cache

import numpy as np

from gadgets.core.axes import Band, Complex, Real, time_axis_s
from gadgets.dsp.alignment import Cycle, Rows, Shots, places, row_sums
from gadgets.dsp.band_signal import METABOLITE_BAND, Subband, phasors, start_points, subband_for
from gadgets.dsp.matching import match, power
from gadgets.dsp.tracking import noise_unit
from gadgets.dsp.trends import trend

_FITTED_BAND: Band = (0.5, 4.2)
"""What turns outside this band, such as residual water, does not reach the result."""
_LENGTHS = (*range(2, 17), 24, 32, 64)
"""Cycles have 2, 4, 8 or 16 steps, and cogwheel cycles any small number."""
_CHANCE_SD = 5.0
"""Chance exceeds this once in three million tries, and a scan makes a few thousand."""
_EARLY_S = 0.06
"""The voxel's signal is largest at the start of a FID, and a spurious echo refocuses later."""
_REACH_HZ = 20.0
"""An offset that follows an echo at 50 ms errs by up to this much."""


def find_cycle(shots: Shots) -> Cycle | None:
    """The cycle, if it has to be honoured. It must have been run through at least twice."""
    rows, place = shots.rows, places(shots.rows)
    if np.bincount(rows).max() < 4:
        return None
    grid = shots.fids.shape[1], shots.dwell_s, shots.spectrometer_mhz
    wide, narrow = subband_for(*grid, _FITTED_BAND, False), subband_for(*grid, METABOLITE_BAND)
    online, unit = shots.online, np.float32(noise_unit(shots.noise_variance, shots.fids[:8]))
    trend_hz = trend(_early_offsets_hz(shots, unit))
    back_hz = trend_hz - online.frequency_hz
    fids = phasors(back_hz, -online.phase_rad, wide.points, shots.dwell_s)
    fids *= shots.fids[:, : wide.points]
    spectra = wide.spectra(fids) * (1 / unit)
    length = cycle_length(spectra.take(wide.bins, axis=1), rows)
    if length == 1:
        return None
    whole = np.bincount(rows)[rows] >= length
    steps = place % length
    means = _step_means(
        spectra[whole], np.unique(rows[whole], return_inverse=True)[1], steps[whole]
    )
    phase_rad = _receiver_phases(means, narrow, whole.sum())
    spurious = _has_echo(means * np.exp(-1j * phase_rad)[:, None], wide, whole.sum() / len(means))
    return (
        Cycle(length, phase_rad[steps], spurious, trend_hz) if spurious or phase_rad.any() else None
    )


def _early_offsets_hz(shots: Shots, unit: np.float32) -> Real:
    """Offsets from the starts of the FIDs alone; the online ones may have followed an echo."""
    points = min(shots.fids.shape[1], start_points(shots.dwell_s) // 2)
    band = subband_for(points, shots.dwell_s, shots.spectrometer_mhz, METABOLITE_BAND)
    fids = band.fids(band.cleaned(band.spectra(shots.fids) * (1 / unit)))
    everything = np.ones(len(fids), bool)
    means = row_sums(fids, shots.rows, everything) * _early(fids.shape[1], band.dwell_s)
    return shots.online.frequency_hz + match(fids, means[shots.rows], band.dwell_s, _REACH_HZ)[0]


def _early(points: int, dwell_s: float) -> Real:
    return (1 - (time_axis_s(points, dwell_s) / _EARLY_S) ** 4).clip(0).astype(np.float32) ** 2


def cycle_length(spectra: Complex, rows: Rows) -> int:
    """The period within each row of `spectra` (transients, bins) in noise units; 1 if none.

    In each bin, an F test compares the variance between the steps of a trial cycle with that
    within them. The best length is then tried against its multiples, which may hold a weaker echo.
    """
    counts = np.bincount(rows)
    table = np.zeros((len(counts), counts.max(), spectra.shape[1]), np.complex64)
    table[rows, places(rows)] = spectra
    table[rows, places(rows)] -= (table.sum(axis=1) / counts[:, None].astype(np.float32))[rows]
    lengths, starts, members = _trial_cycles(int(counts.max()))
    sizes = (np.arange(counts.max()) < counts[:, None]).astype(np.float32) @ members.T
    sums = (members @ table.view(np.float32)).view(np.complex64)
    explained = np.add.reduceat((power(sums) / np.maximum(sizes, 1)[..., None]).sum(axis=0), starts)
    left = np.maximum(power(table).sum(axis=(0, 1)) - explained, 1e-3)
    left = left[:, :-2] + left[:, 1:-1] + left[:, 2:]
    freedom = len(rows) - np.add.reduceat((sizes > 0).sum(axis=0), starts)[:, None]
    # Three pooled bins are six real numbers if noise fills them, but one if jitter does, which
    # moves a whole line alike (Satterthwaite, Biometrics Bull 1946).
    jitter = (1 - 3 * freedom / left).clip(0)
    numbers = 6 / (1 + 5 * jitter**2)
    best = 0
    while True:
        trials = np.flatnonzero((lengths % lengths[best] == 0) & (lengths > lengths[best]))
        gained = freedom[best] - freedom[trials]
        ratio = (left[best] / left[trials] - 1).clip(0) * freedom[trials] / gained
        above, below = gained * numbers[trials], freedom[trials] * numbers[trials]
        scores = _normal_deviate(ratio, above, below).max(axis=1, initial=0)
        if not (scores > _CHANCE_SD).any():
            return int(lengths[best])
        best = trials[scores.argmax()]


@lru_cache(maxsize=8)
def _trial_cycles(count: int) -> tuple[Rows, Rows, Real]:
    """The lengths that fit twice, where the steps of each start, and who belongs to each step."""
    lengths = np.array([1, *(each for each in _LENGTHS if 2 * each <= count)])
    members = np.vstack([np.arange(count) % each == np.arange(each)[:, None] for each in lengths])
    return lengths, np.cumsum(lengths) - lengths, members.astype(np.float32)


def _normal_deviate(ratio: Real, above: Real, below: Real) -> Real:
    """An F ratio with these degrees of freedom, as SDs of a normal variable of the same tail.

    It is the root of the deviance of Wilks's statistic, which holds far out in the tail.
    """
    mean_square = np.maximum((below / above + 0.5 - 1 / above) * np.log1p(ratio * above / below), 1)
    return np.sqrt(above * (mean_square - 1 - np.log(mean_square)))


def _step_means(spectra: Complex, rows: Rows, steps: Rows) -> Complex:
    """The mean spectrum of each step of each row, shape (rows, steps, bins)."""
    groups = rows * (steps.max() + 1) + steps
    members = (groups == np.arange(groups.max() + 1)[:, None]).astype(np.float32)
    means = (members / members.sum(axis=1, keepdims=True)) @ spectra
    return means.reshape(rows.max() + 1, steps.max() + 1, -1)


def _has_echo(means: Complex, subband: Subband, transients: float) -> bool:
    """Whether the steps differ by more than a shift of the field, and by enough to matter.

    Of n transients, one too few leaves 1 / n of its spurious signal beside noise of 1 / sqrt(n).
    """
    mean = means.mean(axis=1, keepdims=True)
    turning = (means - mean)[..., subband.bins]
    ramps = np.linspace(0, 1, means.shape[-1]) ** np.arange(3)[:, None]
    shifts = np.linalg.qr(np.fft.fft(np.fft.ifft(mean) * ramps)[..., subband.bins].mT)[0]
    rest = power(turning - turning @ shifts.conj() @ shifts.mT).max()
    chance = 12 * means.shape[1] / transients
    return bool(rest > max(transients / 2 + chance, 0.1 * power(turning).max()))


def _receiver_phases(means: Complex, subband: Subband, transients: int) -> Real:
    """The phase of the voxel's signal in each step; zeros if the scanner has taken it out.

    Bins are levelled, so that many metabolites outvote one tall echo. A cycle that was left in the
    data cancels the signal, so the phases are believed only if they double what the sum holds.
    """
    fids = subband.fids(subband.cleaned(means))
    window = _early(fids.shape[-1], subband.dwell_s)
    early = np.fft.fft(fids * window / np.linalg.norm(window))
    noise = means.shape[0] * means.shape[1] / transients
    early /= np.sqrt(power(early).mean(axis=1, keepdims=True) + 4 * noise)
    gram = np.einsum("rjb,rkb->jk", early, early.conj())
    turns = np.exp(1j * np.angle(np.linalg.eigh(gram)[1][:, -1]))
    believed = (turns.conj() @ gram @ turns).real > 2 * gram.sum().real
    return np.angle(turns / turns[0]) * believed

"""Registration once the whole scan is known: each transient against the mean of all others."""

from dataclasses import replace

import numpy as np

from gadgets.core.axes import Band, Complex, Real, time_axis_s
from gadgets.dsp.alignment import (
    Alignment,
    Mask,
    Rows,
    Shots,
    centred,
    places,
    row_change,
    row_counts,
    row_sums,
)
from gadgets.dsp.band_signal import METABOLITE_BAND, Subband, phasors, subband_for
from gadgets.dsp.matching import (
    autocorrelation,
    corrupted,
    match,
    median,
    power,
    power_shift_hz,
    robust_sd,
    symptoms,
    wiener_gain,
)
from gadgets.dsp.tracking import noise_unit

MIN_ENERGY = 10.0
"""Signal energy of a transient, in noise variances, below which only noise would be aligned."""
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
"""The transients whose median is the trend at each one, which is itself left out."""
_MOST_SETTLING = 8
"""Even at a flip angle of 45 degrees and a TR of T1 / 3, the excess has gone after so many."""


def refine(
    shots: Shots,
    band: Band = METABOLITE_BAND,
    reach_hz: float = 80.0,
    reject: bool = True,
    smooth: bool = True,
) -> Alignment:
    """Register within each row, reject corrupted transients, and give the rows one reference."""
    rows, cycle = shots.rows, shots.cycle
    subband = subband_for(shots.fids.shape[1], shots.dwell_s, shots.spectrometer_mhz, band)
    if cycle:
        # Until the jitter is out, only what repeats with the cycle can be blamed on an echo.
        shots = replace(shots, fids=shots.fids[:, : subband.points])
        shots = shots.moved(Alignment(cycle.trend_hz, cycle.phase_rad, np.zeros(len(rows), bool)))
        shots = shots.moved(_registered(shots, subband, reach_hz, reject, cycle.length)[0])
    measured, fids, clean = _registered(shots, subband, reach_hz, reject)
    rejected, receiver_rad = measured.rejected, cycle.phase_rad if cycle else np.zeros(len(rows))
    counts = row_counts(rows, ~rejected)
    means = row_sums(fids, rows, ~rejected) / counts[:, None]
    signal = wiener_gain(means, 1 / counts) * (power(means) - 1 / counts[:, None])
    steady = centred(replace(measured, phase_rad=measured.phase_rad - receiver_rad), rows)
    if signal.sum(axis=1).max() < MIN_ENERGY:
        still = np.zeros(len(rows))
        steady = Alignment(still, still, rejected, len(rows) > len(counts), measured.settling)
        if not receiver_rad.any():
            return steady
    elif smooth:
        steady = _shrunk(steady, rows, signal, subband.dwell_s)
    steady = replace(steady, phase_rad=steady.phase_rad + receiver_rad)
    if len(counts) == 1:
        return steady
    sums = row_sums(clean, rows, ~rejected) / np.sqrt(counts, dtype=np.float32)[:, None]
    sums *= phasors(*row_change(measured, steady, rows), sums.shape[1], subband.dwell_s)
    return _on_one_reference(steady, rows, sums, subband.dwell_s, reach_hz)


def _registered(
    shots: Shots, subband: Subband, reach_hz: float, reject: bool, period: int = 0
) -> tuple[Alignment, Complex, Complex]:
    """The offsets as measured, and the two kinds of `_short_fids` with them undone."""
    rows, (fids, clean, lipid) = shots.rows, _short_fids(shots, subband, period)
    found = replace(shots.online, rejected=shots.online.rejected & reject)
    for _ in range(2):
        step_hz, step_rad = _step(fids, rows, ~found.rejected, subband.dwell_s, reach_hz)
        undo = phasors(step_hz, step_rad, fids.shape[1], subband.dwell_s)
        fids, clean = fids * undo, clean * undo
        rejected, settling = found.rejected, 0
        if reject:
            rejected, settling = _judged(clean, lipid, rows, rejected)
        offsets = found.frequency_hz + step_hz, found.phase_rad + step_rad
        found = Alignment(*offsets, rejected, settling=settling)
    return found, fids, clean


def _short_fids(shots: Shots, subband: Subband, period: int) -> tuple[Complex, Complex, Real]:
    """In noise units: the FIDs to register, the same without any intruders, and the lipid.

    With a `period`, bins are weighted by how their means differ between its steps.
    """
    spectra = subband.spectra(shots.fids)
    spectra *= np.float32(1 / noise_unit(shots.noise_variance, shots.fids[:8]))
    cleaned = subband.cleaned(spectra)
    rows, judged = shots.rows, cleaned
    if period:
        steps = np.unique(rows * period + places(rows) % period, return_inverse=True)[1]
        counts = np.bincount(steps).astype(np.float32)
        judged = (row_sums(cleaned, steps, steps >= 0) / counts[:, None])[steps]
    whitening = _whitening(judged, subband, rows, ~shots.online.rejected)
    fids = subband.fids(_steadied(spectra, subband, shots.rows) * whitening)
    return fids, subband.fids(cleaned * whitening), subband.lipid(spectra)


def _step(
    fids: Complex, rows: Rows, used: Mask, dwell_s: float, reach_hz: float
) -> tuple[Real, Real]:
    """The offsets from the others of the row; a FID in its own template hides its offset."""
    templates, gain = _others(fids, rows, used)
    frequency_hz, phase_rad = match(fids, gain * templates, dwell_s, reach_hz)
    # All move at once, so of n in a row each goes (n - 1) / n of the way; two would swap places.
    share = 1 - 1 / (row_counts(rows, used)[rows] + ~used)
    return share * frequency_hz, share * phase_rad


def _whitening(band: Complex, subband: Subband, rows: Rows, used: Mask) -> Real:
    """A weight for each bin: 1 where transients differ by noise alone, 0 where nothing is steady.

    A spurious echo follows the phase cycle and not the field, and can outweigh the metabolites.
    It is alike in all its bins, so that weighting them by 1 / SD would not be enough.
    """
    counts = row_counts(rows, used)
    freedom = counts.sum() - len(counts)
    if freedom < 2:
        return subband.trusted.astype(np.float32)
    means = row_sums(band, rows, used) / counts[:, None].astype(np.float32)
    variance = power(band - means[rows])[used].sum(axis=0) / freedom
    box = np.full(min(5, len(variance)), 0.2)
    excess = np.maximum(np.convolve(variance, box, "same") - 1.2 - 1.5 / np.sqrt(freedom), 0)
    steady = np.convolve(power(means).mean(axis=0), box, "same") + 1e-3
    return (steady / (steady + 10 * excess) / np.sqrt(1 + excess)).astype(np.float32)


def _steadied(spectra: Complex, subband: Subband, rows: Rows) -> Complex:
    """The band, without those mixtures of intruders that are seen to vary between transients.

    Broad signal that holds still tells much about the phase, so it stays. Noise alone gives
    variances up to the Marchenko-Pastur edge, and the errors of the online offsets somewhat more.
    """
    band, shapes = spectra[:, subband.bins], subband.intruders
    everything = np.ones(len(rows), bool)
    counts = row_counts(rows, everything)
    freedom = len(rows) - len(counts)
    if freedom < 4:
        return subband.cleaned(spectra)
    amounts = (band @ shapes.conj().T).astype(complex)
    changes = amounts - (row_sums(amounts, rows, everything) / counts[:, None])[rows]
    variances, directions = np.linalg.eigh(changes.conj().T @ changes / freedom)
    varies = variances > 2.5 * (1 + np.sqrt(len(shapes) / freedom)) ** 2
    unsteady = directions[:, varies]
    return band - (amounts @ unsteady @ unsteady.conj().T).astype(np.complex64) @ shapes


def _others(fids: Complex, rows: Rows, used: Mask) -> tuple[Complex, Real]:
    """For each FID, the mean of the other used ones of its row, and the gain that denoises it."""
    sums, counts = row_sums(fids, rows, used), row_counts(rows, used)
    others = np.maximum(counts[rows] - used, 1).astype(np.float32)
    gain = wiener_gain(sums / counts[:, None].astype(np.float32), 1 / counts)
    templates = sums[rows]
    np.subtract(templates, fids, out=templates, where=used[:, None])
    templates *= (1 / others)[:, None]
    return templates, gain[rows]


def _judged(fids: Complex, lipid: Real, rows: Rows, rejected: Mask) -> tuple[Mask, int]:
    """Which transients stand out from their row, and how many of those are only still settling.

    Among fewer than three, none can. Without dummy scans the first are too large, which would
    raise every amount; as that is expected, 3 SD and 5 % are enough to leave them out.
    """
    signs = symptoms(fids, *_others(fids, rows, ~rejected), lipid)
    judged = np.bincount(rows)[rows] >= 3
    if not judged.any():
        return judged, 0
    usual = np.array([median(signs[rows == row]) for row in range(rows.max() + 1)])[rows]
    # Rows differ in signal, and the noise in each symptom goes with the usual misfit.
    scale = (usual[:, 1:2] + 1e-12) ** np.array([0.5, 1.0, 0.5])
    spread = robust_sd(((signs - usual) / scale)[judged]) * scale
    verdict = corrupted(signs - usual, spread, usual) & judged
    large = judged & (signs[:, 0] - usual[:, 0] > np.maximum(3 * spread[:, 0], 0.05))
    settling = int(np.argmin(large[: _MOST_SETTLING + 1]))
    verdict[:settling] = True
    verdict &= (row_counts(rows, ~verdict) > 0)[rows]
    return verdict, int(verdict[:settling].sum())


def _shrunk(alignment: Alignment, rows: Rows, signal: Real, dwell_s: float) -> Alignment:
    """Draw the offsets towards their trend by the share of their scatter that is only noise.

    Otherwise registration would add its own error to a scan that held still. The noise is the
    Cramer-Rao bound 1 / (8 pi^2 sum |s|^2 (t - t0)^2), with t0 the centre of the signal's energy;
    at t0 the error of the phase does not depend on that of the frequency.
    """
    used, series = ~alignment.rejected, len(signal) > 2
    # The rows of an echo series are short, so they share their neighbours and their scatter.
    groups = [used] if series else [used & (rows == row) for row in range(len(signal))]
    if min(map(np.count_nonzero, groups)) <= len(_NEIGHBOURS):
        return alignment
    energy, time_s = np.maximum(signal, 1e-12), time_axis_s(signal.shape[1], dwell_s)
    total = energy.sum(axis=1)
    centre_s = energy @ time_s / total
    spread_s2 = np.sum(energy * (time_s - centre_s[:, None]) ** 2, axis=1) / total
    variance_rad2 = phase_variance(total) if series else 1 / (2 * total)
    variance_hz2 = variance_rad2 / (4 * np.pi**2 * spread_s2)
    frequency_hz, phase_rad = alignment.frequency_hz.copy(), alignment.phase_rad.copy()
    for chosen in groups:
        error_hz = _noise_part(frequency_hz[chosen], variance_hz2[rows[chosen]])
        frequency_hz[chosen] -= error_hz
        phase_rad[chosen] += 2 * np.pi * centre_s[rows[chosen]] * error_hz
        phase_rad[chosen] -= _noise_part(phase_rad[chosen], variance_rad2[rows[chosen]])
    return replace(alignment, frequency_hz=frequency_hz, phase_rad=phase_rad)


def phase_variance(energy: Real) -> Real:
    """Of a match with a noisy template; the bound 1 / (2 E) holds only for a strong signal.

    In a weaker one noise meets the template's noise, and at last a peak of noise may win.
    """
    weakness = 2 * MIN_ENERGY / energy
    return (1 + weakness + weakness**4) / (2 * energy)


def noise_share(scatter: Real, variances: Real) -> Real:
    """The expected error of values that lie `scatter` from their trend, given their noise."""
    real = max(np.average(scatter**2 - variances, weights=variances**-2.0), 0.0)
    return scatter * variances / (real + variances)


def _noise_part(values: Real, variances: Real) -> Real:
    """The expected error of each value, from how far it lies from the median of its neighbours."""
    last = len(values) - 1
    mirrored = last - np.abs(last - np.abs(np.arange(last + 1) + _NEIGHBOURS[:, None]))
    return noise_share(values - median(values[mirrored]), variances)


def _on_one_reference(
    alignment: Alignment, rows: Rows, means: Complex, dwell_s: float, reach_hz: float
) -> Alignment:
    """Take out what drift and phase cycling have left between the rows, whose `means` are given.

    Two interleaved states have seen the same drift. Other rows are compared by their power
    spectra, since coupling changes the phases of their lines.
    """
    used = ~alignment.rejected
    counts = row_counts(rows, used)
    shift_hz, turn_rad = np.zeros((2, len(counts)))
    if len(counts) > 2 or np.count_nonzero(np.diff(rows)) < len(rows) // 4:
        lags = autocorrelation(means * wiener_gain(np.sqrt(power(means).mean(axis=0)), 1.0))
        for _ in range(3):
            moved = lags * phasors(shift_hz, 0.0, lags.shape[1], dwell_s)
            step_hz = power_shift_hz(moved, moved.sum(axis=0) - moved, dwell_s, reach_hz)
            shift_hz += (1 - 1 / len(counts)) * step_hz
        shift_hz -= shift_hz.mean()
    agreement = np.abs(np.mean(np.exp(1j * alignment.phase_rad[used])))
    if agreement < 0.7:  # the scanner's phase is no reference
        means = means * phasors(shift_hz, 0.0, means.shape[1], dwell_s)
        turn_rad[1:] = np.cumsum(np.angle(np.sum(means[1:] * means[:-1].conj(), axis=1)))
    return replace(
        alignment,
        frequency_hz=alignment.frequency_hz + shift_hz[rows],
        phase_rad=alignment.phase_rad + turn_rad[rows],
    )


def to_first_eight(fids: Complex, rows: Rows, dwell_s: float, reach_hz: float) -> tuple[Real, Real]:
    """Frequency and phase by plain least squares against the mean of each row's first eight.

    An et al., Magn Reson Med 2014;72:903. `fids` are the short FIDs of one channel, as acquired.
    """
    templates = np.array([fids[rows == row][:8].mean(axis=0) for row in range(rows.max() + 1)])
    return match(fids, templates[rows], dwell_s, reach_hz)

"""Add the last few transients of a scan to the refined registration of all the others."""

import numpy as np

from gadgets.dsp.alignment import Alignment, Rows, Shots, centred
from gadgets.dsp.band_signal import METABOLITE_BAND, subband_for
from gadgets.dsp.matching import corrupted, median, robust_sd, symptoms, wiener_gain
from gadgets.dsp.tracking import noise_unit

_COMPARED = 24
"""So many sound transients before the new ones show how much a sound one may differ."""
_MARGIN = 2.0
"""A new transient must still be sound if its symptoms were so many times as large."""


def extended(shots: Shots, earlier: Alignment) -> Alignment | None:
    """`earlier`, with the online offsets of the transients since; None if one may be corrupted.

    The scan has one row. An online offset is a fifth less precise than a refined one, which
    does not show in the mean if few transients keep it.
    """
    online, known = shots.online, len(earlier.rejected)
    recent = np.flatnonzero(~earlier.rejected)[-_COMPARED:]
    new = np.arange(known, len(shots.rows))
    if earlier.too_weak or online.rejected[new].any() or _any_doubtful(shots, recent, new):
        return None
    step_hz = np.mean(earlier.frequency_hz[recent] - online.frequency_hz[recent])
    step_rad = np.angle(np.exp(1j * (earlier.phase_rad[recent] - online.phase_rad[recent])).sum())
    joined = Alignment(
        np.concatenate([earlier.frequency_hz, online.frequency_hz[new] + step_hz]),
        np.concatenate([earlier.phase_rad, online.phase_rad[new] + step_rad]),
        np.concatenate([earlier.rejected, online.rejected[new]]),
        settling=earlier.settling,
    )
    return centred(joined, shots.rows)


def _any_doubtful(shots: Shots, recent: Rows, new: Rows) -> bool:
    grid = shots.fids.shape[1], shots.dwell_s, shots.spectrometer_mhz
    subband, count = subband_for(*grid, METABOLITE_BAND), len(recent)
    spectra = subband.spectra(shots.fids[np.concatenate([recent, new])])
    spectra *= np.float32(1 / noise_unit(shots.noise_variance, shots.fids[:8]))
    fids = subband.fids(subband.cleaned(spectra))
    mean = fids.mean(axis=0)
    signs = symptoms(fids, mean, wiener_gain(mean, 1 / len(fids)), subband.lipid(spectra))
    usual = median(signs[:count])
    spread = robust_sd(signs[:count] - usual)
    return bool(corrupted(_MARGIN * (signs[count:] - usual), spread, usual).any())

"""The singlets by which a spectrum is recognised, referenced and phased."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gadgets.dsp.axes import CENTRE_PPM, Complex, Real, within
from gadgets.dsp.peaks import Peak, Peaks

SINGLETS_PPM = {"NAA": 2.008, "Cr": 3.027, "Cho": 3.208, "Cr CH2": 3.915}
LANDMARKS_PPM = {**SINGLETS_PPM, "marker": 0.0}

NEAR_PPM = 0.35
"""How far from where it is expected a spectrum may lie and still be known by two singlets."""

_POSITIONS_PPM = np.array(list(SINGLETS_PPM.values()))
# Free choline lies 0.02 ppm below its esters, and creatine's CH2 as far below phosphocreatine's.
_TOLERANCES_PPM = np.array([0.025, 0.025, 0.035, 0.035])
_SINGLET_BAND_PPM = (1.85, 4.1)
_CANDIDATES = 40


@dataclass(frozen=True)
class Match:
    """Landmarks that were found, by name, at their places on the unreferenced axis."""

    peaks: Mapping[str, Peak]

    @property
    def offset_ppm(self) -> float:
        """How much too high the axis reads. The shifts of NAA and creatine vary least."""
        names = [name for name in ("NAA", "Cr") if name in self.peaks] or list(self.peaks)
        offsets = [self.peaks[name].ppm - LANDMARKS_PPM[name] for name in names]
        return float(np.average(offsets, weights=[abs(self.peaks[n].value) ** 2 for n in names]))

    @property
    def phase_rad(self) -> float:
        return float(np.angle(sum(peak.value for peak in self.peaks.values())))


def unedited(fids: Complex, weights: Real, noise_variances: Real) -> tuple[Complex, float]:
    """A mean of the rows that has every singlet, and its noise variance.

    Of on minus off that is the off row, since editing may saturate NAA.
    """
    shares = np.clip(-weights, 0, None) if (weights < 0).any() else weights
    shares = shares / shares.sum()
    return shares @ fids, float(shares**2 @ noise_variances)


def water_ppm(temperature_c: float) -> float:
    """The chemical shift of water, which falls by 0.01 ppm a degree."""
    return CENTRE_PPM - 0.01 * (temperature_c - 37)


def match_singlets(
    peaks: Peaks, expected_ppm: Sequence[float] = (0.0,), search_ppm: float = 3.0
) -> Match | None:
    """The offset at which the peaks best show the singlets of NAA, creatine and choline.

    Two singlets will do near one of the expected offsets; elsewhere all three are needed. They
    must also stand out among the peaks of their band, or any crowded spectrum would match.
    """
    order = np.argsort(-np.abs(peaks.values))[:_CANDIDATES]
    ppm, values = peaks.ppm[order], peaks.values[order]
    if not len(ppm):
        return None
    size = np.abs(values)
    offsets = (ppm[:, None] - _POSITIONS_PPM[:3]).ravel()
    referenced = ppm - offsets[:, None]  # (offsets, peaks)
    hits = np.abs(referenced[:, None] - _POSITIONS_PPM[:, None]) <= _TOLERANCES_PPM[:, None]
    heights = (hits * size).max(axis=2)  # (offsets, singlets)
    strangers = ~hits.any(axis=1) & within(referenced, _SINGLET_BAND_PPM)
    rival = (strangers * size).max(axis=1)
    # A sliver beside a giant is a ripple or a chance, as when water poses as a singlet.
    heights[heights < np.maximum(0.3 * rival, 0.04 * heights.max(axis=1))[:, None]] = 0
    found = heights > 0
    near = np.abs(offsets[:, None] - np.asarray(expected_ppm)).min(axis=1) <= NEAR_PPM
    pair = near & (found.sum(axis=1) >= 2) & (heights.max(axis=1) >= rival)
    trio = (np.abs(offsets) <= search_ppm) & (heights[:, :3].min(axis=1) > 0.7 * rival)
    valid = (pair | trio) & _in_phase(values[hits.argmax(axis=2)] * found)
    if not valid.any():
        return None
    best = np.argmax(valid * np.sqrt(heights).sum(axis=1) * np.where(near, 1, 0.5))
    chosen = zip(SINGLETS_PPM, hits[best].argmax(axis=1), found[best], strict=True)
    return Match({n: Peak(float(ppm[i]), complex(values[i])) for n, i, seen in chosen if seen})


def match_landmark(peaks: Peaks, name: str, expected_ppm: float, range_ppm: float) -> Match | None:
    """The tallest clear peak within `range_ppm` of where that landmark is expected."""
    centre = LANDMARKS_PPM[name] + expected_ppm
    peak = peaks.inside((centre - range_ppm, centre + range_ppm)).tallest()
    return Match({name: peak}) if peak and abs(peak.value) > 4 * peaks.noise else None


def match_marker(peaks: Peaks, expected_ppm: float) -> Match | None:
    """DSS or TSP at 0 ppm: a peak that stands alone there, and is not dwarfed by the rest."""
    match = match_landmark(peaks, "marker", expected_ppm, NEAR_PPM)
    if match is None:
        return None
    marker = match.peaks["marker"]
    size, distance = np.abs(peaks.values) / abs(marker.value), peaks.ppm - marker.ppm
    alone = np.count_nonzero(size[np.abs(distance) < 0.5] > 0.3) == 1
    return match if alone and size[within(distance, (0, 4.1))].max() < 20 else None


def _in_phase(values: Complex) -> NDArray[np.bool_]:
    """Whether the lines of each row point roughly one way, as singlets do and multiplets do not."""
    return np.abs(values.sum(axis=1)) > 0.5 * np.abs(values).sum(axis=1)

"""The singlets by which a spectrum is recognised, referenced and phased."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.dsp.axes import CENTRE_PPM, Complex, Real, within
from gadgets.dsp.peaks import Peak, Peaks

SINGLETS_PPM = {"NAA": 2.008, "Cr": 3.027, "Cho": 3.208, "Cr CH2": 3.915}
LANDMARKS_PPM = {**SINGLETS_PPM, "marker": 0.0}

NEAR_PPM = 0.25
"""How far from where it is expected a spectrum may lie and still be known by two singlets."""

_POSITIONS_PPM = np.array(list(SINGLETS_PPM.values()))
# Free choline lies 0.02 ppm below its esters, and creatine's CH2 as far below phosphocreatine's.
_TOLERANCES_PPM = np.array([0.03, 0.03, 0.04, 0.04])
_PLACES_PPM = _POSITIONS_PPM[:, None] + _TOLERANCES_PPM[:, None] * np.linspace(-1, 1, 11)
_SINGLET_BAND_PPM = (1.85, 4.05)
_LIPID_LIMIT_PPM = 2.6
_TRUST = {"Cho": 0.3, "Cr CH2": 0.1}


@dataclass(frozen=True)
class Match:
    """Landmarks that were found, by name, at their places on the unreferenced axis."""

    peaks: Mapping[str, Peak]

    @property
    def offset_ppm(self) -> float:
        """How much too high the axis reads. The shifts of NAA and creatine vary least."""
        offsets = [peak.ppm - LANDMARKS_PPM[name] for name, peak in self.peaks.items()]
        weights = [_TRUST.get(name, 1) * peak.size**2 for name, peak in self.peaks.items()]
        return float(np.average(offsets, weights=weights))

    @property
    def phase_rad(self) -> float:
        return float(np.angle(sum(p.size * np.exp(1j * p.phase_rad) for p in self.peaks.values())))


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
    # Each trial takes one peak for NAA, creatine or choline, and phases the spectrum by it.
    offsets = (peaks.ppm[:, None] - _POSITIONS_PPM[:3]).ravel()
    near = (np.abs(offsets[:, None] - np.asarray(expected_ppm)) <= NEAR_PPM).any(axis=1)
    tried = near | (np.abs(offsets) <= search_ppm)
    if not tried.any():
        return None
    offsets, near, anchors = offsets[tried], near[tried], np.repeat(peaks.at(peaks.ppm), 3)[tried]
    heights, places = _singlets(peaks, offsets, np.angle(anchors))
    rival = _rivals(peaks, offsets)
    # A sliver beside a giant is a ripple or a chance, as when water poses as a singlet.
    found = heights > np.maximum(0.3 * rival, 0.08 * np.abs(anchors))[:, None]
    heights *= found
    _, cr, _, ch2 = heights.T
    third, second, first = np.sort(heights[:, :3]).T
    creatine = np.where((ch2 < 1.2 * cr) & (ch2 > 0.25 * cr) & (cr >= first), ch2, 0)
    pair = (first > np.maximum(1.3 * rival, 3.5 * peaks.noise)) & (
        np.maximum(second, creatine) > np.maximum(0.7 * rival, 2.5 * peaks.noise)
    )
    trio = pair & (second > rival) & (third > np.maximum(0.6 * rival, 2.5 * peaks.noise))
    trio &= third > 0.15 * first
    scores = (trio | (pair & near)) * np.sqrt(heights).sum(axis=1) * np.where(near, 1, 0.5)
    best = np.argmax(scores)
    if scores[best] == 0:
        return None
    seen = zip(SINGLETS_PPM, places[best], found[best], strict=True)
    return Match({name: _peak_at(peaks, ppm) for name, ppm, there in seen if there})


def match_landmark(peaks: Peaks, name: str, expected_ppm: float, range_ppm: float) -> Match | None:
    """The tallest clear peak within `range_ppm` of where that landmark is expected."""
    centre = LANDMARKS_PPM[name] + expected_ppm
    peak = peaks.tallest((centre - range_ppm, centre + range_ppm))
    return Match({name: peak}) if peak and peak.size > 4 * peaks.noise else None


def match_marker(peaks: Peaks, expected_ppm: float) -> Match | None:
    """DSS or TSP at 0 ppm: a peak that stands alone there, and is not dwarfed by the rest."""
    match = match_landmark(peaks, "marker", expected_ppm, NEAR_PPM)
    if match is None:
        return None
    marker = match.peaks["marker"]
    size, distance = np.abs(peaks.at(peaks.ppm)) / marker.size, peaks.ppm - marker.ppm
    alone = np.count_nonzero(size[np.abs(distance) < 0.5] > 0.3) == 1
    return match if alone and size[within(distance, (0, 4.1))].max() < 10 else None


def _singlets(peaks: Peaks, offsets_ppm: Real, phases_rad: Real) -> tuple[Real, Real]:
    """Height and place of each singlet's upright maximum in each trial; 0 where there is none."""
    places = offsets_ppm[:, None, None] + _PLACES_PPM
    upright = (peaks.at(places) * np.exp(-1j * phases_rad)[:, None, None]).real
    top, heights = upright.argmax(axis=2), upright.max(axis=2)
    there = (heights > np.maximum(upright[..., 0], upright[..., -1])) & (heights > 2 * peaks.noise)
    return heights * there, np.take_along_axis(places, top[..., None], axis=2)[..., 0]


def _rivals(peaks: Peaks, offsets_ppm: Real) -> Real:
    """The tallest peak that is no singlet, in each trial. It counts less where lipids lie."""
    referenced = peaks.ppm - offsets_ppm[:, None]
    distance = np.abs(referenced[:, None] - _POSITIONS_PPM[:, None])  # (trials, singlets, peaks)
    strangers = (distance > 1.5 * _TOLERANCES_PPM[:, None]).all(axis=1)
    sizes = np.abs(peaks.at(peaks.ppm)) * (strangers & within(referenced, _SINGLET_BAND_PPM))
    return (sizes * np.where(referenced < _LIPID_LIMIT_PPM, 0.5, 1)).max(axis=1)


def _peak_at(peaks: Peaks, ppm: float) -> Peak:
    """The magnitude's maximum there, which no trial phase has moved; a shoulder has none."""
    reach = _TOLERANCES_PPM[0]
    return peaks.tallest((ppm - reach, ppm + reach)) or peaks.peak(ppm)

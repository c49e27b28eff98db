"""The singlets by which a spectrum is recognised, referenced and phased."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Real, within
from gadgets.dsp.peaks import Peak, Peaks

SINGLETS_PPM = {"NAA": 2.008, "Cr": 3.027, "Cho": 3.208, "Cr CH2": 3.915}
"""The tall singlets of the brain: three methyl groups, and the CH2 of creatine."""
LANDMARKS_PPM = {**SINGLETS_PPM, "marker": 0.0}
"""With the marker of phantoms, DSS or TSP, which defines 0 ppm."""

NEAR_PPM = 0.25
"""How far from where it is expected a spectrum may lie and still be known by two singlets."""

_POSITIONS_PPM = np.array(list(SINGLETS_PPM.values()))
"""The singlets as an array, in the order that every array here follows."""
_TOLERANCES_PPM = np.array([0.03, 0.03, 0.04, 0.04])
"""Free choline lies 0.02 ppm below its esters, and creatine's CH2 as far below
phosphocreatine's."""
_PLACES_PPM = _POSITIONS_PPM[:, None] + _TOLERANCES_PPM[:, None] * np.linspace(-1, 1, 9)
"""Where each singlet's maximum is looked for: nine places across its tolerance."""
_SINGLET_BAND_PPM = (1.85, 4.05)
"""Just holds the four singlets; other peaks in it count against a match."""
_LIPID_LIMIT_PPM = 2.6
"""Below this a strange peak may be lipid, if there is lipid at 1.3 ppm."""
_FLANKS_PPM = _POSITIONS_PPM[:, None] + 0.07 * np.array([[-1, 1], [-1, -1], [1, 1], [-1, 1]])
"""Where a singlet has fallen off; creatine and choline only on the sides away from each other."""
_BESIDE_WATER_PPM = 0.06
"""In the body, water gives the axis this closely: a fever moves it by 0.03 ppm."""
_REFINEMENTS_PPM = np.linspace(-0.05, 0.05, 201)
"""Trial offsets that cover the tolerances, in steps far below any linewidth."""


@dataclass(frozen=True)
class Match:
    """Landmarks that were found."""

    offset_ppm: float
    """How much too high the axis reads."""
    phase_rad: float
    sizes: Mapping[str, float]

    def peak(self, name: str) -> Peak:
        """That landmark, on the unreferenced axis."""
        return Peak(LANDMARKS_PPM[name] + self.offset_ppm, self.sizes[name], self.phase_rad)


def water_ppm(temperature_c: float) -> float:
    """The chemical shift of water, which falls by 0.01 ppm a degree."""
    return CENTRE_PPM - 0.01 * (temperature_c - 37)


def match_singlets(
    peaks: Peaks,
    expected_ppm: Sequence[float] = (0.0,),
    search_ppm: float = 3.0,
    water_offset_ppm: float | None = None,
) -> Match | None:
    """The offset at which the peaks best show the singlets of NAA, creatine and choline.

    One singlet will do just where a water reference puts it, as in a tumour with choline alone.
    Two will do near one of the expected offsets; elsewhere all three are needed. They must also
    stand out among the peaks of their band, or any crowded spectrum would match.
    """
    # Each trial takes one peak for NAA, creatine or choline, and phases the spectrum by it.
    offsets = (peaks.ppm[:, None] - _POSITIONS_PPM[:3]).ravel()
    near = (np.abs(offsets[:, None] - np.asarray(expected_ppm)) <= NEAR_PPM).any(axis=1)
    tried = near | (np.abs(offsets) <= search_ppm)
    if not tried.any():
        return None
    offsets, near, anchors = offsets[tried], near[tried], np.repeat(peaks.at(peaks.ppm), 3)[tried]
    heights = _heights(peaks, offsets, np.angle(anchors))
    rival = _rivals(peaks, offsets)
    # A sliver beside a giant is a ripple or a chance, as when water poses as a singlet.
    found = heights > np.maximum(0.3 * rival, 0.08 * np.abs(anchors))[:, None]
    heights *= found
    _, cr, _, ch2 = heights.T
    third, second, first = np.sort(heights[:, :3]).T
    creatine = np.where((ch2 < 1.2 * cr) & (ch2 > 0.25 * cr) & (cr >= first), ch2, 0)
    clear = first > np.maximum(1.3 * rival, 3.5 * peaks.noise)
    pair = clear & (np.maximum(second, creatine) > np.maximum(0.7 * rival, 2.5 * peaks.noise))
    # Glutamate and inositol lie as far apart as NAA and choline, so creatine must be there.
    pair &= cr > 0
    trio = pair & (second > rival) & (third > np.maximum(0.6 * rival, 2.5 * peaks.noise))
    trio &= third > 0.15 * first
    beside = np.abs(offsets - (np.inf if water_offset_ppm is None else water_offset_ppm))
    # Creatine never comes without its CH2; a lone peak there may be choline in a cold phantom.
    lone = clear & (beside < _BESIDE_WATER_PPM) & (cr < first)
    scores = (trio | (pair & near) | lone) * np.sqrt(heights).sum(axis=1) * np.where(near, 1, 0.5)
    # Cold lowers the offset, but nothing raises it; a higher one takes choline for creatine.
    scores *= np.where(offsets - (water_offset_ppm or 0.0) > 2 * _BESIDE_WATER_PPM, 0.6, 1)
    best = np.argmax(scores)
    if not scores[best]:
        return None
    match = _refined(peaks, offsets[best], heights[best])
    return match if len(match.sizes) >= (1 if lone[best] else 2 if near[best] else 3) else None


def match_landmark(peaks: Peaks, name: str, expected_ppm: float, range_ppm: float) -> Match | None:
    """The tallest clear peak within `range_ppm` of where that landmark is expected."""
    centre = LANDMARKS_PPM[name] + expected_ppm
    peak = peaks.tallest((centre - range_ppm, centre + range_ppm))
    if peak is None or peak.size < 4 * peaks.noise:
        return None
    return Match(peak.ppm - LANDMARKS_PPM[name], peak.phase_rad, {name: peak.size})


def match_marker(peaks: Peaks, expected_ppm: float) -> Match | None:
    """DSS or TSP at 0 ppm: a peak that stands alone there, and is not dwarfed by the rest."""
    match = match_landmark(peaks, "marker", expected_ppm, NEAR_PPM)
    if match is None:
        return None
    marker = match.peak("marker")
    size, distance = np.abs(peaks.at(peaks.ppm)) / marker.size, peaks.ppm - marker.ppm
    alone = np.count_nonzero(size[np.abs(distance) < 0.5] > 0.3) == 1
    return match if alone and size[within(distance, (0, 4.1))].max() < 10 else None


def _heights(peaks: Peaks, offsets_ppm: Real, phases_rad: Real) -> Real:
    """Each singlet's upright maximum in each trial; 0 where it has none."""
    values = peaks.at(offsets_ppm[:, None, None] + _PLACES_PPM)
    upright = (values * np.exp(-1j * phases_rad)[:, None, None]).real
    heights = upright.max(axis=2)
    inside = heights > np.maximum(upright[..., 0], upright[..., -1])
    # On the skirt of water the real part has maxima too, but the magnitude has none.
    flanks = np.abs(peaks.at(offsets_ppm[:, None, None] + _FLANKS_PPM)).max(axis=2)
    inside &= np.abs(values).max(axis=2) > flanks
    return heights * (inside & (heights > 2 * peaks.noise))


def _rivals(peaks: Peaks, offsets_ppm: Real) -> Real:
    """The tallest peak that is no singlet, in each trial. It counts less where lipids lie."""
    referenced = peaks.ppm - offsets_ppm[:, None]
    distance = np.abs(referenced[:, None] - _POSITIONS_PPM[:, None])  # (trials, singlets, peaks)
    strangers = (distance > 1.5 * _TOLERANCES_PPM[:, None]).all(axis=1)
    sizes = np.abs(peaks.at(peaks.ppm)) * (strangers & within(referenced, _SINGLET_BAND_PPM))
    # Lipid's peaks at 2.0 to 2.3 ppm reach a fifth of that at 1.3 ppm.
    lipid = np.abs(peaks.at(offsets_ppm + 1.3))[:, None] * (referenced < _LIPID_LIMIT_PPM)
    return np.maximum(sizes - 0.2 * lipid, sizes / 2).max(axis=1)


def _refined(peaks: Peaks, offset_ppm: float, heights: Real) -> Match:
    """Offset and phase by a matched filter, in which the pulls of neighbouring singlets cancel."""
    values = peaks.at(offset_ppm + _POSITIONS_PPM[:, None] + _REFINEMENTS_PPM).T
    for _ in range(2):
        best = np.argmax(np.abs(values @ heights))
        phase_rad = float(np.angle(values[best] @ heights))
        heights = (values[best] * np.exp(-1j * phase_rad)).real.clip(0) * (heights > 0)
    sizes = {name: size for name, size in zip(SINGLETS_PPM, heights.tolist(), strict=True) if size}
    return Match(float(offset_ppm + _REFINEMENTS_PPM[best]), phase_rad, sizes)

"""Tell edit states apart by what their pulses saturate.

A pulse at 1.9 ppm (GABA) saturates NAA, and one at 4.56 ppm (glutathione) the residual water.
Neither changes creatine and choline. Osprey and Gannet rank labelled states by the same two signs
(Oeltzschner et al., J Neurosci Methods 2020;343:108827). All sizes here are magnitudes, so that
sign and phase do not count.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Real, within
from gadgets.core.messages import Transient
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.peaks import narrow_peaks

Mask = NDArray[np.bool_]

NAA, SINGLETS, WATER, NOISE = range(4)
"""The columns of a transient's marks."""
_BANDS_PPM = ((1.78, 2.26), (2.8, 3.45), (4.3, 5.0))
"""Wide enough for an unreferenced spectrum, and for a phantom at room temperature."""
_NOISE_PEAK_POWER = 2.6
"""The largest of the seven or so independent noise powers in a band, over their mean."""
_CLEAR_SDS = 7.0
"""Groups this far apart need no pattern. Halving one normal distribution gives 2.7."""
_SIGNIFICANT_SDS = 6.0
"""For the difference between the groups' means, of which some thousand patterns are tried."""
_PATTERN_WEIGHT = 16.0
"""A transient leaves the place that the pattern gives it only on evidence of four SDs."""


class Meter:
    """Measures the marks of one scan's transients, all under the coil weights of the first."""

    def __init__(self, spectrometer_mhz: float) -> None:
        self._mhz = spectrometer_mhz
        self._weights: Complex | None = None

    def combined(self, transient: Transient) -> Complex:
        """One FID, good enough to see singlets in."""
        if self._weights is None:
            start = transient.fid[:, : max(16, round(0.05 / transient.dwell_s))].astype(complex)
            self._weights = np.linalg.eigh(start @ start.conj().T)[1][:, -1].conj()
        return (self._weights.astype(np.complex64) @ transient.fid).astype(complex)

    def marks(self, transient: Transient) -> Real:
        """The tallest narrow line near NAA, near creatine and choline, near water; the noise."""
        fid = self.combined(transient)
        peaks = narrow_peaks(fid, transient.dwell_s, self._mhz, noise_variance(fid[None]))
        size = np.abs(peaks.spectrum)
        heights = [size[within(peaks.axis_ppm, band)].max(initial=0) for band in _BANDS_PPM]
        return np.array([*heights, max(peaks.noise, 1e-4 * max(heights))])


def level(marks: Real, column: int) -> float:
    """The size of one mark in a group of transients, less what noise adds to it."""
    power = np.mean(marks[:, column] ** 2 - _NOISE_PEAK_POWER * marks[:, NOISE] ** 2)
    return float(np.sqrt(max(power, 0)))


def saturated(on: Real, off: Real, column: int, share: float = 0.6) -> bool:
    """Whether a mark falls below `share` in `on`, while creatine and choline stay as they are."""
    singlets = level(on, SINGLETS), level(off, SINGLETS)
    if not min(singlets) > 0.6 * max(singlets) or level(on, column) >= share * level(off, column):
        return False
    if column == NAA and level(on, NAA) > 0.8 * singlets[0]:
        return False  # NAA is still there, so it is the other group that has gained lipid.
    error = off[:, NOISE].mean() * np.sqrt(1 / len(on) + 1 / len(off))
    return bool(off[:, column].mean() - on[:, column].mean() > 3 * error)


@dataclass(frozen=True)
class Split:
    """How one mark divides a scan into transients in which it is saturated, and the rest."""

    column: int
    low: float
    high: float
    sd: float
    block: int
    """The length of a run of one state; 0 if they follow no pattern."""
    shift: int
    """Places by which the pattern is ahead of one that starts with a whole saturated run."""
    cycles: float
    """How often the pattern has been seen to repeat."""

    def is_on(self, marks: Real, places: NDArray[np.integer]) -> Mask:
        """For transients with these marks, at these places in the scan."""
        values = _values(marks, self.column)
        evidence = ((values - self.high) ** 2 - (values - self.low) ** 2) / self.sd**2
        if self.block:
            evidence += _PATTERN_WEIGHT * np.where(_runs(places, self.block, self.shift), 1, -1)
        return evidence > 0


def _values(marks: Real, column: int) -> Real:
    """Residual water varies by a share of its size, so it is compared as a logarithm."""
    return np.log(marks[:, WATER] + marks[:, NOISE]) if column == WATER else marks[:, column]


def _runs(places: NDArray[np.integer], block: int, shift: int) -> Mask:
    return (places + shift) // block % 2 == 0


def find_split(marks: Real, places: NDArray[np.integer], column: int, hinted: bool) -> Split | None:
    """The two groups that this mark shows, in any order; None if editing does not explain them.

    Groups that stand clear of each other are taken as they are. In noisier data, the pattern of
    runs with the largest difference is. Unless a name has `hinted` at editing, a change that does
    not recur must be deep and sudden, since a moving head can also lose NAA.
    """
    values, count = _values(marks, column), len(marks)
    if count < 2 or not np.isfinite(values).all():
        return None
    least_sd = 0.15 if column == WATER else max(0.7 * marks[:, NOISE].mean(), 0.02 * values.max())
    span = int(places[-1]) + 1
    shapes = [(block, 0) for block in range(1, span // 2 + 1)] + [(2, 1)]
    shapes += [(span, span - int(place)) for place in places[1:]]  # One change, at any place.
    patterns = np.array([_runs(places, *shape) for shape in shapes])
    best = int(_explained(values, patterns).argmax())
    (block, shift), pattern = shapes[best], patterns[best]
    if pattern.all() or not pattern.any():
        return None
    if values[pattern].mean() > values[~pattern].mean():
        pattern, shift = ~pattern, shift + block
    below = values[None] <= values[:, None]
    free = below[_explained(values, below).argmax()]
    clear = not free.all() and _separation(values, free, least_sd) > _CLEAR_SDS
    on = free if clear else pattern
    fewer, fits = min(on.sum(), (~on).sum()), np.mean(on == pattern) >= 0.75
    cycles = span / (2 * block) if fits else 0
    significant = _separation(values, on, least_sd) * np.sqrt(fewer / 2) > _SIGNIFICANT_SDS
    trusted = hinted or cycles >= 2
    if not (clear or (significant and trusted)):
        return None
    if fewer < count / 4 and not (fewer >= 4 and np.array_equal(on, pattern)):
        return None
    if not saturated(marks[on], marks[~on], column, 0.6 if trusted and column == NAA else 0.4):
        return None
    low, high = float(np.median(values[on])), float(np.median(values[~on]))
    return Split(column, low, high, _sd(values, on, least_sd), block * fits, shift, cycles)


def _explained(values: Real, groups: Mask) -> Real:
    """The sum of squares between the two groups of each row of `groups`."""
    sizes, centred = groups.sum(axis=1), values - values.mean()
    return (groups @ centred) ** 2 * len(values) / np.maximum(sizes * (len(values) - sizes), 1)


def _sd(values: Real, group: Mask, least: float) -> float:
    """Within the groups, from the mean deviation, on which a few spoilt transients weigh little."""
    centres = np.where(group, np.median(values[group]), np.median(values[~group]))
    return max(float(np.sqrt(np.pi / 2) * np.abs(values - centres).mean()), least)


def _separation(values: Real, group: Mask, least_sd: float) -> float:
    return float(values[~group].mean() - values[group].mean()) / _sd(values, group, least_sd)


def find_splits(
    marks: Real, places: NDArray[np.integer], states: int, hinted: bool, hadamard: bool
) -> tuple[Split, ...]:
    """One split for two edit states, two that cross for four, and none for an unedited scan.

    `states` is their number if it is known, and `hadamard` whether four are possible. A phase cycle
    also changes the residual water, so water alone counts only in a scan that is known as edited.
    """
    naa = find_split(marks, places, NAA, hinted)
    if not (naa or hinted):
        return ()
    if naa and (states == 2 or not (hadamard or states == 4)):
        return (naa,)
    water = find_split(marks, places, WATER, hinted)
    if naa and water:
        sizes = np.bincount(2 * naa.is_on(marks, places) + water.is_on(marks, places), minlength=4)
        return (naa, water) if sizes.min() >= len(marks) / 8 else (naa,)
    return tuple(filter(None, (naa, water)))

"""Tell edit states apart by what their pulses saturate.

A pulse at 1.9 ppm (GABA) saturates NAA, and one at 4.56 ppm (glutathione) the residual water.
Neither changes creatine and choline. Osprey and Gannet rank labelled states by the same two signs
(Oeltzschner et al., J Neurosci Methods 2020;343:108827). NAA is measured in the
phase of creatine and choline, so that a transient's own sign and phase do not count. What the
editing pulse excites outside the voxel follows the phase cycle instead, and averages out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import Complex, Indices, Real, within
from gadgets.core.messages import Transient
from gadgets.dsp.landmarks import NEAR_PPM, SINGLETS_PPM
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.peaks import narrow_peaks

Mask = NDArray[np.bool_]

NAA, NAA_IMAGINARY, SINGLETS, WATER, NOISE = range(5)
"""The columns of a transient's marks."""
_OFFSETS_PPM = np.linspace(-NEAR_PPM, NEAR_PPM, 51)
_JITTER_PPM = np.linspace(-0.03, 0.03, 7)
"""Where a singlet is looked for, about the place that recent transients give it."""
_MEMORY = 0.8
"""The weight of the transients before the latest, in finding that place; five average out noise."""
_WATER_BAND_PPM = (4.3, 5.0)
_NOISE_PEAK_POWER = 1.7
"""The largest noise power within that jitter, over the mean."""
_CLEAR_SDS = 3.3
"""Groups this far apart need no pattern. Halving one normal distribution gives at most 2.7."""
_FEWEST_TO_CLUSTER = 16
"""Fewer transients can fall into two groups by chance, and must stand twice as far apart."""
_SIGNIFICANT_SDS = 6.0
"""For the difference between the groups' means, of which some thousand patterns are tried."""
_PATTERN_WEIGHT = 16.0
"""A transient leaves the place that the pattern gives it only on evidence of four SDs."""


class Meter:
    """Measures the marks of one scan's transients, all under the coil weights of the first."""

    def __init__(self, spectrometer_mhz: float) -> None:
        self._mhz = spectrometer_mhz
        self._weights: Complex | None = None
        self._power: Real = np.zeros(len(_OFFSETS_PPM))

    def combined(self, transient: Transient) -> Complex:
        """One FID, good enough to see singlets in."""
        if self._weights is None:
            start = transient.fid[:, : max(16, round(0.05 / transient.dwell_s))].astype(complex)
            self._weights = np.linalg.eigh(start @ start.conj().T)[1][:, -1].conj()
        return (self._weights.astype(np.complex64) @ transient.fid).astype(complex)

    def marks(self, transient: Transient) -> Real:
        """NAA in two parts, the height of creatine and choline, that of water, and the noise."""
        fid = self.combined(transient)
        peaks = narrow_peaks(fid, transient.dwell_s, self._mhz, noise_variance(fid[None]))
        places_ppm = np.array([[SINGLETS_PPM[name]] for name in ("NAA", "Cr", "Cho")])
        power = np.sum(np.abs(peaks.at(places_ppm[1:] + _OFFSETS_PPM)) ** 2, axis=0)
        self._power = _MEMORY * self._power + power
        offset_ppm = _OFFSETS_PPM[self._power.argmax()]
        naa, *others = peaks.at(places_ppm + offset_ppm + _JITTER_PPM)
        both = np.mean(others, axis=0)
        best = np.abs(both).argmax()
        turned = naa[best] * np.exp(-1j * np.angle(both[best]))
        water = np.abs(peaks.spectrum[within(peaks.axis_ppm, _WATER_BAND_PPM)]).max(initial=0)
        heights = [turned.real, turned.imag, abs(both[best]), water]
        return np.array([*heights, max(peaks.noise, 1e-4 * max(heights))])


def level(marks: Real, column: int) -> float:
    """The size of one mark in a group of transients, less what noise adds to it."""
    if column == NAA:
        return float(abs(_values(marks, NAA).mean()))
    power = float(np.mean(marks[:, column] ** 2 - _NOISE_PEAK_POWER * marks[:, NOISE] ** 2))
    return float(np.sqrt(max(power, 0)))


def saturated(on: Real, off: Real, column: int, share: float = 0.6) -> bool:
    """Whether a mark falls below `share` in `on`, while creatine and choline stay as they are."""
    singlets = level(on, SINGLETS), level(off, SINGLETS)
    if not min(singlets) > 0.6 * max(singlets) or level(on, column) >= share * level(off, column):
        return False
    if column == NAA and level(on, NAA) > 0.8 * singlets[0]:
        return False  # NAA is still there, so it is the other group that has gained lipid.
    error = off[:, NOISE].mean() * np.sqrt(1 / len(on) + 1 / len(off))
    return bool(level(off, column) - level(on, column) > 3 * error)


class Group(NamedTuple):
    """The centre of some transients' values, and their SD about it in each dimension."""

    centre: complex
    sd: float

    @classmethod
    def of(cls, values: Complex, least_sd: float) -> "Group":
        """From medians and the mean deviation, on which a few spoilt transients weigh little."""
        centre = complex(np.median(values.real), np.median(values.imag))
        distance = np.abs(values - centre).mean()
        factor = np.sqrt(2 / np.pi) if values.imag.any() else np.sqrt(np.pi / 2)
        return cls(centre, max(float(factor * distance), least_sd))

    def misfit(self, values: Complex) -> Real:
        """-2 ln of the likelihood that each value is of this group, but for a constant."""
        dimensions = 2 if values.imag.any() else 1
        return np.abs(values - self.centre) ** 2 / self.sd**2 + 2 * dimensions * np.log(self.sd)


@dataclass(frozen=True)
class Split:
    """How one mark divides a scan into transients in which it is saturated, and the rest."""

    column: int
    on: Group
    off: Group
    block: int
    """The length of a run of one state; 0 if they follow no pattern."""
    shift: int
    """Places by which the pattern is ahead of one that starts with a whole saturated run."""
    cycles: float
    """How often the pattern has been seen to repeat."""
    bias: float
    """Without a pattern, the evidence for on that a transient must exceed."""

    @property
    def uncertain(self) -> bool:
        """With no pattern to go by, groups under seven SDs apart exchange some transients."""
        return not self.block and abs(self.on.centre - self.off.centre) < 3.5 * (
            self.on.sd + self.off.sd
        )

    def is_on(self, marks: Real, places: Indices) -> Mask:
        """For transients with these marks, at these places in the scan."""
        values = _values(marks, self.column)
        evidence = self.off.misfit(values) - self.on.misfit(values)
        if not self.block:
            return evidence > self.bias
        expected = _runs(places, self.block, self.shift)
        nearer = np.abs(values - self.on.centre) < np.abs(values - self.off.centre)
        overruled = (np.abs(evidence) > _PATTERN_WEIGHT) & (nearer == (evidence > 0))
        return np.where(overruled, nearer, expected)


def _values(marks: Real, column: int) -> Complex:
    """Residual water varies by a share of its size, so it is compared as a logarithm."""
    if column == WATER:
        return np.log(marks[:, WATER] + marks[:, NOISE]) + 0j
    return marks[:, NAA] + 1j * marks[:, NAA_IMAGINARY]


def _runs(places: Indices, block: int, shift: int) -> Mask:
    return (places + shift) // block % 2 == 0


def find_split(marks: Real, places: Indices, column: int, hinted: bool) -> Split | None:
    """The two groups that this mark shows, in any order; None if editing does not explain them.

    Groups that stand clear of each other are taken as they are. In noisier data, the pattern of
    runs with the largest difference is. Unless a name has `hinted` at editing, a change that does
    not recur must be deep and sudden, since a moving head can also lose NAA.
    """
    values, count = _values(marks, column), len(marks)
    if count < 2 or not np.isfinite(values).all():
        return None
    sizes = values.real if column == WATER else (values * np.exp(-1j * np.angle(values.sum()))).real
    least_sd = 0.15 if column == WATER else max(0.7 * marks[:, NOISE].mean(), 0.02 * sizes.max())
    block, shift = _best_pattern(sizes, places)
    pattern, free = _runs(places, block, shift), _clusters(values, sizes, least_sd)
    least = _CLEAR_SDS * (1 if count >= _FEWEST_TO_CLUSTER else 2)
    by_pattern, by_size = (_separation(values, each, least_sd) > least for each in (pattern, free))
    strays = np.count_nonzero(free != pattern)
    fits = not by_size or strays <= max(count / 20, 2 * (count >= _FEWEST_TO_CLUSTER))
    clear = by_pattern or by_size
    on = pattern if fits else free
    fewer, cycles = min(on.sum(), (~on).sum()), fits * (int(places[-1]) + 1) / (2 * block)
    significant = _separation(values, on, least_sd) * np.sqrt(fewer / 2) > _SIGNIFICANT_SDS
    trusted = hinted or cycles >= 2
    if not (clear or (significant and trusted)) or (
        fewer < count / 4 and not (fits and fewer >= 4)
    ):
        return None
    if not saturated(marks[on], marks[~on], column, 0.6 if trusted and column == NAA else 0.4):
        return None
    groups = Group.of(values[on], least_sd), Group.of(values[~on], least_sd)
    bias = 0.0
    if not fits and 0 < count / 2 - fewer <= count / 20:  # Sequences give each state as many.
        bias = float(np.median(groups[1].misfit(values) - groups[0].misfit(values)))
    even = count % 2 == 0 and abs(bias) < _PATTERN_WEIGHT
    return Split(column, *groups, block if fits else 0, shift, cycles, bias * even)


def _best_pattern(sizes: Real, places: Indices) -> tuple[int, int]:
    """Block and shift: equal runs of any length, Siemens' order for HERMES, or one change."""
    span = int(places[-1]) + 1
    shapes = [(block, 0) for block in range(1, span // 2 + 1)] + [(2, 1)]
    shapes += [(span, span - int(place)) for place in places[1:]]
    patterns = np.array([_runs(places, *shape) for shape in shapes])
    block, shift = shapes[best := int(_explained(sizes, patterns).argmax())]
    return block, shift + block * bool(patterns[best] @ (sizes - sizes.mean()) > 0)


def _clusters(values: Complex, sizes: Real, least_sd: float) -> Mask:
    """The lower of two groups: by the best threshold, and then by their own likelihoods."""
    below = sizes[None] <= sizes[:, None]
    low = below[_explained(sizes, below).argmax()]
    for _ in range(4):
        if low.all() or not low.any():
            break
        groups = Group.of(values[low], least_sd), Group.of(values[~low], least_sd)
        low = groups[0].misfit(values) < groups[1].misfit(values)
    return low


def _explained(sizes: Real, groups: Mask) -> Real:
    """The sum of squares between the two groups of each row of `groups`, but for a factor."""
    counts, centred = groups.sum(axis=1), sizes - sizes.mean()
    return (groups @ centred) ** 2 / np.maximum(counts * (len(sizes) - counts), 1)


def _separation(values: Complex, low: Mask, least_sd: float) -> float:
    """The distance between two groups, in their mean SD."""
    if low.all() or not low.any():
        return 0.0
    one, other = Group.of(values[low], least_sd), Group.of(values[~low], least_sd)
    return 2 * abs(one.centre - other.centre) / (one.sd + other.sd)


def find_splits(
    marks: Real, places: Indices, states: int, hinted: bool, hadamard: bool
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

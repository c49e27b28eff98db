"""Tell unsuppressed water from suppressed transients by the size of the signal, on any scale."""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from statistics import median

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Indices, Real, time_axis_s

STEP = 8.0
"""Water is at least this many times the size of a suppressed transient."""
SUPPRESSED_BELOW = 30.0
"""A water peak under this many times the other peaks has been suppressed."""
WATER_ABOVE = 400.0
"""One over this many times has not. Between the two, only a comparison can tell."""


@dataclass(frozen=True)
class Size:
    """Peak heights of one readout."""

    water: float
    others: float
    """The tallest peak of metabolites or noise."""
    noise: float

    @property
    def height(self) -> float:
        """The tallest peak of any kind, by which readouts are compared with each other."""
        return max(self.water, self.others)

    @property
    def dominance(self) -> float:
        """Water over the other peaks, which does not depend on the receiver's gain."""
        return self.water / self.others if self.others else np.inf

    @property
    def blank(self) -> bool:
        """True if no peak stands clear of the noise."""
        return self.height < 5 * self.noise


def start_size(fid: Complex) -> float:
    """The size of the first samples of all channels; far cheaper than `measure`."""
    start = fid[:, : fid.shape[1] // 64].sum(axis=1).astype(complex)
    return float(np.sqrt(np.vdot(start, start).real))


def measure(fid: Complex, dwell_s: float, spectrometer_mhz: float) -> Size:
    """Peak heights of a FID (channels, points), combined in the phases of its first samples."""
    window, water, others = _design(fid.shape[1], dwell_s, spectrometer_mhz)
    start = fid[:, : max(4, len(window) // 32)].sum(axis=1).astype(complex)
    weights = start.conj() / (np.linalg.norm(start) or 1.0)
    combined = weights.astype(np.complex64) @ fid[:, : len(window)]
    heights = np.abs(np.fft.fft(combined * window))
    floor = np.partition(heights, len(heights) // 2)[len(heights) // 2]
    peak = water[heights[water].argmax()]
    # Vibration gives water sidebands; unlike metabolites, they lie alike on both sides of it.
    # Either side may hold the metabolites, since the samples may turn the wrong way.
    one_sided = np.abs(heights[others] - heights[(2 * peak - others) % len(heights)])
    return Size(float(heights[peak]), float(one_sided.max(initial=3 * floor)), float(floor))


@lru_cache(maxsize=8)
def _design(points: int, dwell_s: float, spectrometer_mhz: float) -> tuple[Real, Indices, Indices]:
    """A window that starts and ends softly, so that water has no wings; and the two bands."""
    points = min(points, 128 * int(np.ceil(0.2 / dwell_s / 128)))
    time_s = time_axis_s(points, dwell_s)
    onset = 1 - np.exp(-((time_s * spectrometer_mhz) ** 2))
    window = onset * np.cos(np.pi / 2 * np.arange(points) / points) ** 2 * dwell_s
    ppm = CENTRE_PPM + np.fft.fftfreq(points, dwell_s) / spectrometer_mhz
    water = np.flatnonzero(np.abs(ppm - CENTRE_PPM) < 0.7)
    return window, water, np.flatnonzero((ppm > 1.8) & (ppm < 3.4))


class Levels:
    """The sizes of the water and of the suppressed transients that a scan has shown so far."""

    def __init__(self) -> None:
        self.water: dict[int, float] = {}
        self._suppressed: dict[int, deque[Size]] = {}
        self._latest: deque[Size] = deque()

    def note(self, size: Size, condition: int, water: bool) -> None:
        """Remember the latest water of each condition, and its last nine suppressed transients."""
        if water:
            self.water[condition] = size.water
        else:
            self._latest = self._suppressed.setdefault(condition, deque(maxlen=9))
            self._latest.append(size)

    def is_water(self, size: Size, condition: int) -> bool | None:
        """None as long as there is nothing to compare with."""
        known = self.water.get(condition)
        recent = self._suppressed.get(condition, self._latest)
        if size.dominance < SUPPRESSED_BELOW and not recent:
            return False
        if not recent:
            return False if known and size.water < known / 2 else None
        step = size.water / median(each.height for each in recent)
        if known and size.water < 2 * known:
            # Suppression that fails in mid-scan still leaves less than the reference has.
            return size.water > known / 2 and step > STEP / 2
        above_others = size.water / median(each.others for each in recent)
        # Residual water can reach 100 times the metabolites, so there it takes a far larger step.
        return (step > STEP and above_others > 150) or (step > 4 * STEP and above_others > 60)

"""Narrow peaks of a spectrum, found and measured whatever its phase."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gadgets.core.axes import (
    CENTRE_PPM,
    Band,
    Complex,
    Real,
    ppm_axis,
    shifted,
    time_axis_s,
    transform,
    within,
)

_BACKGROUND_PPM = 0.15
"""A line wider than this is background: lipid, macromolecule or the skirt of water."""
_SMOOTHING_PPM = 0.03
"""About the width of a singlet in a well-shimmed brain, so a matched filter for one."""
_FLANK_PPM = (0.15, 0.35)
"""The baseline of a line is read at this distance on both sides, beyond its own width."""
_MOST_PEAKS = 20
"""Bounds the search for singlets, which tries each peak against all the others."""


class Peak(NamedTuple):
    ppm: float
    size: float
    """Only for comparing one line with another, or with `Peaks.noise`."""
    phase_rad: float


class Peaks(NamedTuple):
    """A spectrum in which narrow lines are favoured, and the maxima of its magnitude."""

    axis_ppm: Real
    spectrum: Complex
    noise: float
    """RMS of the noise in `spectrum`."""
    ppm: Real
    """The maxima, tallest first."""

    def at(self, ppm: Real) -> Complex:
        """`spectrum` at these places; 0 beyond its ends."""
        return np.interp(ppm, self.axis_ppm, self.spectrum, left=0, right=0)

    def tallest(self, band: Band = (-np.inf, np.inf)) -> Peak | None:
        """The highest maximum within `band`, with its phase; None if the band has none."""
        inside = self.ppm[within(self.ppm, band)]
        if not len(inside):
            return None
        value = self.at(inside[:1])[0]
        return Peak(float(inside[0]), float(abs(value)), float(np.angle(value)))


class Line(NamedTuple):
    """An absorption line: its height in the real part of `transform`, and its full width."""

    height: float
    width_hz: float


def narrow_peaks(
    fid: Complex, dwell_s: float, mhz: float, noise_variance: float = 0.0, sigmas: float = 2.5
) -> Peaks:
    """The maxima that stand `sigmas` times the RMS noise high in a pseudo-echo spectrum.

    A window that starts flat from zero drops the broad signals and the dispersive skirts of the
    rest, so the magnitude has one clean maximum a line, even beside far taller water.
    """
    window, axis = _pseudo_echo(len(fid), dwell_s, mhz)
    spectrum = transform(fid * window, len(axis))
    size, step_ppm = np.abs(spectrum), axis[1] - axis[0]
    noise = float(np.sqrt(noise_variance * (window @ window)))
    middle = size[1:-1]
    tops = 1 + np.flatnonzero((middle > size[:-2]) & (middle >= size[2:]))
    # Noise makes maxima on a skirt too, but the skirt goes on rising beside them.
    beside = round(2 * _SMOOTHING_PPM / step_ppm) * np.array([[-1], [1]])
    flanks = size.take(tops + beside, mode="wrap").max(axis=0)
    tops = tops[(size[tops] >= flanks) & (size[tops] > sigmas * noise)]
    tops = tops[np.argsort(-size[tops])[:_MOST_PEAKS]]
    left, middle, right = size[tops - 1], size[tops], size[tops + 1]
    vertex = 0.5 * (left - right) / ((left - middle) + (right - middle))
    return Peaks(axis, spectrum, noise, axis[tops] + vertex * step_ppm)


def on_centre(fid: Complex, dwell_s: float, mhz: float, peak: Peak) -> Complex:
    """The FID with that peak at zero frequency and upright."""
    return shifted(fid, dwell_s, (CENTRE_PPM - peak.ppm) * mhz, -peak.phase_rad)


def read_line(centred: Complex, dwell_s: float, mhz: float) -> Line | None:
    """Height above its flanks and full width at half height of the line at zero frequency.

    None if the line does not fall to half on both sides.
    """
    points = _grid_points(2 * len(centred), dwell_s, 0.004 * mhz)
    reach = min(int(_FLANK_PPM[1] * mhz * points * dwell_s), points // 2 - 1)
    bins = np.arange(-reach, reach + 1)
    hz = bins / (points * dwell_s)
    curve = (np.fft.fft(centred, points)[bins] - centred[0] / 2).real
    flank = np.count_nonzero(hz > _FLANK_PPM[0] * mhz)
    if flank == 0:
        return None
    levels = [np.sort(side)[flank // 2] for side in (curve[:flank], curve[-flank:])]
    middle_hz = hz[-flank:].mean()
    curve -= np.interp(hz, (-middle_hz, middle_hz), levels)
    top = int(np.argmax(np.where(np.abs(hz) <= _SMOOTHING_PPM * mhz, curve, -np.inf)))
    width = half_height_width(curve, top)
    return Line(float(curve[top]), width / (points * dwell_s)) if width else None


def read_noisy_line(centred: Complex, dwell_s: float, mhz: float) -> Line | None:
    """`read_line` of a FID that is faded out after the line has died.

    That leaves the line's shape, and keeps most of the noise off the readings.
    """
    time_s = time_axis_s(len(centred), dwell_s)
    smoothing_hz = _SMOOTHING_PPM * mhz
    rough = read_line(centred * np.exp(-np.pi * smoothing_hz * time_s), dwell_s, mhz)
    if rough is None:
        return None
    width_hz = max(rough.width_hz - smoothing_hz, 0.1 * smoothing_hz)
    return read_line(centred * _fade(time_s, 3 / width_hz), dwell_s, mhz)


def half_height_width(curve: Real, top: int) -> float | None:
    """Full width of `curve` at half of `curve[top]`, in points, between the nearest crossings."""
    half = curve[top] / 2
    low = np.flatnonzero(curve < half)
    after = int(np.searchsorted(low, top))
    if not half > 0 or after in (0, len(low)):
        return None
    left, right = low[after - 1], low[after]
    start = left + (half - curve[left]) / (curve[left + 1] - curve[left])
    end = right - (half - curve[right]) / (curve[right - 1] - curve[right])
    return float(end - start)


@lru_cache(maxsize=8)
def _pseudo_echo(points: int, dwell_s: float, mhz: float) -> tuple[Real, Real]:
    """A window that starts as t^6, and the axis of its zero-filled spectrum."""
    time_s = time_axis_s(points, dwell_s)
    rise = -np.expm1(-((np.pi * _BACKGROUND_PPM * mhz * time_s) ** 2))
    fall = np.exp(-np.pi * _SMOOTHING_PPM * mhz * time_s) * _fade(time_s, points * dwell_s)
    filled = _grid_points(max(points, 4), dwell_s, _SMOOTHING_PPM * mhz / 6)
    return rise**3 * fall, ppm_axis(filled, dwell_s, mhz)


def _fade(time_s: Real, end_s: float) -> Real:
    """1 for the first half of `end_s`, then smoothly down to 0."""
    late = np.clip(2 * time_s / end_s - 1, 0, 1)
    return 1 - late * late * (3 - 2 * late)


def _grid_points(least: int, dwell_s: float, step_hz: float) -> int:
    """A power of two that zero-fills to about `step_hz` a point, but at most 16-fold."""
    wanted = min(max(1 / (dwell_s * step_hz), least), 16 * least)
    return 1 << int(np.ceil(np.log2(wanted)))

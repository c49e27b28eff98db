"""Narrow peaks of a spectrum, found and measured whatever its phase."""

from typing import NamedTuple

import numpy as np

from gadgets.dsp.axes import (
    CENTRE_PPM,
    Band,
    Complex,
    Real,
    frequency_axis_hz,
    shifted,
    time_axis_s,
    transform,
    within,
)

# A line this much wider than a singlet in vivo is background: lipid, macromolecule or water skirt.
_BACKGROUND_PPM = 0.2
_SMOOTHING_PPM = 0.03
_FLANK_PPM = (0.15, 0.35)


class Peaks(NamedTuple):
    """Maxima of a spectrum in which narrow lines are favoured."""

    ppm: Real
    values: Complex
    """The angle is the line's phase; the sizes are only for comparing one line with another."""
    noise: float
    """RMS of the noise in `values`."""

    def inside(self, band: Band) -> "Peaks":
        chosen = within(self.ppm, band)
        return Peaks(self.ppm[chosen], self.values[chosen], self.noise)

    def tallest(self) -> "Peak | None":
        if not len(self.ppm):
            return None
        top = np.argmax(np.abs(self.values))
        return Peak(float(self.ppm[top]), complex(self.values[top]))


class Peak(NamedTuple):
    ppm: float
    value: complex


class Line(NamedTuple):
    """An absorption line: its height in the real part of `transform`, and its full width."""

    ppm: float
    height: float
    width_hz: float


def narrow_peaks(
    fid: Complex, dwell_s: float, mhz: float, noise_variance: float = 0.0, sigmas: float = 2.5
) -> Peaks:
    """The maxima that stand `sigmas` times the RMS noise high in a pseudo-echo magnitude spectrum.

    A window that starts from zero drops the broad signals and the dispersive skirts of the rest,
    so that the magnitude has one clean maximum a line, even beside water a thousand times taller.
    """
    time_s = time_axis_s(len(fid), dwell_s)
    window = -np.expm1(-((np.pi * _BACKGROUND_PPM * mhz * time_s) ** 2))
    window *= np.exp(-np.pi * _SMOOTHING_PPM * mhz * time_s) * _fade(time_s, len(fid) * dwell_s)
    points = _grid_points(len(fid), dwell_s, _SMOOTHING_PPM * mhz / 6)
    spectrum = transform(fid * window, points)
    size = np.abs(spectrum)
    noise = float(np.sqrt(noise_variance * (window @ window)))
    left, middle, right = size[:-2], size[1:-1], size[2:]
    tops = np.flatnonzero((middle > left) & (middle >= right) & (middle > sigmas * noise))
    left, middle, right = left[tops], middle[tops], right[tops]
    step = 0.5 * (left - right) / (left - 2 * middle + right)
    turn = 0.5 * np.angle(spectrum[tops + 2] * spectrum[tops].conj())
    hz = (tops + 1 + step - points // 2) / (points * dwell_s)
    return Peaks(CENTRE_PPM + hz / mhz, spectrum[tops + 1] * np.exp(1j * turn * step), noise)


def measure_line(fid: Complex, dwell_s: float, mhz: float, peak: Peak) -> Line | None:
    """Height above the flanks and full width at half height of the phased, unapodised line.

    The FID is faded out only after the line has died, which leaves its shape and keeps most of
    the noise off the readings. None if the line does not fall to half on both sides.
    """
    centred = shifted(fid, dwell_s, (CENTRE_PPM - peak.ppm) * mhz, -float(np.angle(peak.value)))
    time_s = time_axis_s(len(fid), dwell_s)
    smoothing_hz = _SMOOTHING_PPM * mhz
    rough = _read_line(centred * np.exp(-np.pi * smoothing_hz * time_s), dwell_s, mhz)
    if rough is None:
        return None
    width_hz = max(rough[1] - smoothing_hz, 0.1 * smoothing_hz)
    line = _read_line(centred * _fade(time_s, 3 / width_hz), dwell_s, mhz)
    return Line(peak.ppm, *line) if line else None


def half_height_width(axis: Real, curve: Real, top: int) -> float | None:
    """Full width of `curve` at half of `curve[top]`, between the nearest crossings."""
    half = curve[top] / 2
    low = np.flatnonzero(curve < half)
    after = int(np.searchsorted(low, top))
    if half <= 0 or after in (0, len(low)):
        return None
    left, right = low[after - 1], low[after]
    start = np.interp(half, curve[[left, left + 1]], axis[[left, left + 1]])
    end = np.interp(half, curve[[right, right - 1]], axis[[right, right - 1]])
    return float(end - start)


def _read_line(centred: Complex, dwell_s: float, mhz: float) -> tuple[float, float] | None:
    points = _grid_points(2 * len(centred), dwell_s, 0.004 * mhz)
    hz = frequency_axis_hz(points, dwell_s)
    near = np.abs(hz) <= _FLANK_PPM[1] * mhz
    hz, curve = hz[near], transform(centred, points).real[near]
    flanks = curve[hz < -_FLANK_PPM[0] * mhz], curve[hz > _FLANK_PPM[0] * mhz]
    if not all(map(len, flanks)):
        return None
    curve = curve - (np.median(flanks[0]) + np.median(flanks[1])) / 2
    top = int(np.argmax(np.where(np.abs(hz) <= _SMOOTHING_PPM * mhz, curve, -np.inf)))
    width_hz = half_height_width(hz, curve, top)
    return (float(curve[top]), width_hz) if width_hz else None


def _fade(time_s: Real, end_s: float) -> Real:
    """1 for the first half of `end_s`, then smoothly down to 0."""
    late = np.clip(2 * time_s / end_s - 1, 0, 1)
    return 1 - late * late * (3 - 2 * late)


def _grid_points(least: int, dwell_s: float, step_hz: float) -> int:
    """A power of two that zero-fills to about `step_hz` a point, but at most 16-fold."""
    wanted = np.clip(1 / (dwell_s * step_hz), least, 16 * least)
    return 1 << int(np.ceil(np.log2(wanted)))

"""Signal-to-noise ratio and linewidths of a FID, which need not be referenced or phased."""

from dataclasses import dataclass

import numpy as np

from gadgets.dsp.axes import Complex
from gadgets.dsp.landmarks import match_singlets
from gadgets.dsp.peaks import Peak, measure_line, narrow_peaks

METABOLITE_BAND_PPM = (-0.3, 4.2)


@dataclass(frozen=True)
class Singlet:
    """The line by which a spectrum is judged."""

    name: str
    """`NAA`, `Cr` or `Cho`; in a spectrum without their pattern, the place of the line."""
    peak: Peak
    height: float
    """Above its flanks, in the real, unapodised spectrum."""
    linewidth_hz: float
    snr: float | None
    """`height` over the SD of the noise in that spectrum; None for data without noise."""


def measure_singlet(
    fid: Complex, dwell_s: float, mhz: float, noise_variance: float
) -> Singlet | None:
    """NAA; or the tallest singlet, where NAA is under half of it. None if no line stands out."""
    peaks = narrow_peaks(fid, dwell_s, mhz, noise_variance)
    if match := match_singlets(peaks):
        sizes = {
            name: abs(p.value) * (2 if name == "NAA" else 1) for name, p in match.peaks.items()
        }
        name = max(sizes, key=sizes.__getitem__)
        peak = match.peaks[name]
    else:
        tallest = peaks.inside(METABOLITE_BAND_PPM).tallest()
        if tallest is None or abs(tallest.value) < 4 * peaks.noise:
            return None
        name, peak = f"{tallest.ppm:.2f} ppm", tallest
    line = measure_line(fid, dwell_s, mhz, peak)
    if line is None:
        return None
    noise_sd = float(np.sqrt(len(fid) * noise_variance / 2))
    snr = line.height / noise_sd if noise_sd > 0 else None
    return Singlet(name, peak, line.height, line.width_hz, snr)


def water_peak(water: Complex, dwell_s: float, mhz: float) -> Peak | None:
    """Place and phase of the tallest line, unless it could be noise."""
    # The difference of neighbouring samples holds twice the noise variance and hardly any water.
    noise_variance = float(np.mean(np.abs(np.diff(water[len(water) // 2 :])) ** 2)) / 2
    return narrow_peaks(water, dwell_s, mhz, noise_variance, sigmas=5).tallest()


def water_linewidth_hz(water: Complex, dwell_s: float, mhz: float) -> float | None:
    """Full width at half height of the phased water line."""
    peak = water_peak(water, dwell_s, mhz)
    line = measure_line(water, dwell_s, mhz, peak) if peak else None
    return line.width_hz if line else None

"""Signal-to-noise ratio and linewidths of a FID, which need not be referenced or phased."""

from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Complex
from gadgets.dsp.landmarks import match_singlets
from gadgets.dsp.peaks import Peak, Peaks, narrow_peaks, on_centre, read_line, read_noisy_line

METABOLITE_BAND_PPM = (-0.3, 4.2)
"""From a phantom's marker at 0 ppm up to the skirt of water."""

_PLAINLY_NARROW_PPM = 0.1
"""A line within the customary limit of the shim is no lipid, so the search ends."""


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
    """NAA, or the tallest singlet where NAA is weak or is really lipid. None if there is none."""
    noise_sd = float(np.sqrt(len(fid) * noise_variance / 2))
    singlets = []
    for name, peak in _candidates(narrow_peaks(fid, dwell_s, mhz, noise_variance)):
        if line := read_noisy_line(on_centre(fid, dwell_s, mhz, peak), dwell_s, mhz):
            snr = line.height / noise_sd if noise_sd > 0 else None
            singlets.append(Singlet(name, peak, line.height, line.width_hz, snr))
            if line.width_hz < _PLAINLY_NARROW_PPM * mhz:
                break
    narrowest_hz = min((singlet.linewidth_hz for singlet in singlets), default=0)
    return next((each for each in singlets if each.linewidth_hz < 2 * narrowest_hz), None)


def water_peak(water: Complex, dwell_s: float, mhz: float) -> Peak | None:
    """Place and phase of the tallest line, unless it could be noise."""
    # The difference of neighbouring samples holds twice the noise variance and hardly any water.
    noise_variance = float(np.mean(np.abs(np.diff(water[len(water) // 2 :])) ** 2)) / 2
    return narrow_peaks(water, dwell_s, mhz, noise_variance, sigmas=5).tallest()


def water_linewidth_hz(water: Complex, dwell_s: float, mhz: float) -> float | None:
    """Full width at half height of the phased water line."""
    peak = water_peak(water, dwell_s, mhz)
    line = read_line(on_centre(water, dwell_s, mhz, peak), dwell_s, mhz) if peak else None
    return line.width_hz if line else None


def water_limit_ppm(limit_ppm: float, mhz: float) -> float:
    """A limit on the linewidth, as it applies to water. It is customary at 3 T and above.

    The T2 of tissue water alone makes its line 4 Hz wide, which does not shrink with the field.
    """
    return limit_ppm + max(4 / mhz - 4 / 120, 0.0)


def _candidates(peaks: Peaks) -> list[tuple[str, Peak]]:
    """The singlets in order of preference; without their pattern, the tallest clear line."""
    if match := match_singlets(peaks):
        singlets = {name: match.peak(name) for name in match.sizes if name != "Cr CH2"}
        if naa := singlets.get("NAA"):
            # NAA stands alone, so its own phase holds, whatever the first-order phase.
            singlets["NAA"] = peaks.tallest((naa.ppm - 0.02, naa.ppm + 0.02)) or naa
        return sorted(singlets.items(), key=lambda s: -s[1].size * (2 if s[0] == "NAA" else 1))
    peak = peaks.tallest(METABOLITE_BAND_PPM)
    return [(f"{peak.ppm:.2f} ppm", peak)] if peak and peak.size > 4 * peaks.noise else []

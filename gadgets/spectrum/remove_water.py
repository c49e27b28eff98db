"""Subtract what suppression left of the water."""

from collections.abc import Iterable
from dataclasses import replace

from pydantic import Field

from gadgets.core.axes import CENTRE_PPM
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.spectrum.estimates import WaterRemoval
from gadgets.spectrum.hsvd import band_signal
from gadgets.spectrum.sidebands import (
    downfield_lines,
    explains,
    reference_has,
    twin_ppm,
    vibration_rad,
)

_MARGIN_PPM = 0.8
"""Lines just outside the band are modelled too, so that they are not taken for water."""


class RemoveWaterSettings(Settings):
    band_ppm: PpmBand = (4.45, 5.1)
    """Lines in this range are removed, with their feet. The default holds water from 5 to 45
    degrees Celsius, and spares the multiplet of NAA at 4.38 ppm."""
    max_components: int = Field(16, ge=0, le=16)
    """The most exponentials that model the band and its surroundings; 0 leaves the water in."""


class RemoveWater(SpectrumGadget[RemoveWaterSettings]):
    """Models the residual water by HSVD on a decimated band and subtracts it from every row."""

    needs = ("spectrum",)
    makes = ("corrections",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Subtract the components inside the band, and keep those outside it."""
        mhz = spectrum.spectrometer_mhz
        low, high = ((ppm - CENTRE_PPM) * mhz for ppm in self.settings.band_ppm)
        nyquist_hz = 0.5 / spectrum.dwell_s
        band_hz = max(low, -nyquist_hz), min(high, nyquist_hz)
        if not self.settings.max_components or band_hz[0] >= band_hz[1]:
            return (spectrum,)
        water, components = band_signal(
            spectrum.fids,
            spectrum.dwell_s,
            band_hz,
            _MARGIN_PPM * mhz,
            float(spectrum.noise_variances.mean()),
            self.settings.max_components,
        )
        removal, notices = WaterRemoval(water, components), list[Notice]()
        if components:
            removal, notices = _with_sidebands(spectrum, removal)
        return *notices, spectrum.updated(removal, fids=spectrum.fids - removal.removed)


def _with_sidebands(spectrum: Spectrum, removal: WaterRemoval) -> tuple[WaterRemoval, list[Notice]]:
    """Add the sidebands that the reference predicts, if the data have them; warn of any others."""
    grid, unedited = (spectrum.dwell_s, spectrum.spectrometer_mhz), spectrum.unedited
    water, variance = unedited.weights @ removal.removed, unedited.noise_variance
    rest, notices = unedited.fid - water, []
    lines = downfield_lines(rest, *grid, variance)
    if lines and spectrum.water is not None and reference_has(lines, water, spectrum.water, *grid):
        phase_rad = vibration_rad(spectrum.water, *grid, spectrum.water_noise_variance)
        if explains(sidebands := 1j * phase_rad * water, rest, *grid, variance):
            removed = removal.removed * (1 + 1j * phase_rad)
            removal = replace(removal, removed=removed, sidebands=True)
            text = "Gradient vibration gives the residual water sidebands, which were subtracted."
            notices.append(Notice(text, Severity.NOTE))
            lines = downfield_lines(rest - sidebands, *grid, variance)
    if lines and (ppm := twin_ppm(lines, water, *grid)) is not None:
        text = f"A sideband of the residual water lies at {ppm:.2f} ppm and may bias the fit there."
        notices.append(Notice(f"{text} Suppress the water better."))
    return removal, notices

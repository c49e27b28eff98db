"""Subtract what suppression left of the water."""

from collections.abc import Iterable

from pydantic import Field

from gadgets.core.axes import CENTRE_PPM
from gadgets.core.base import PpmBand, Settings, SpectrumGadget
from gadgets.core.messages import Message, Spectrum
from gadgets.spectrum.estimates import WaterRemoval
from gadgets.spectrum.hsvd import band_signal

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
        return (spectrum.updated(WaterRemoval(water, components), fids=spectrum.fids - water),)

"""Undo the lineshape that the field and eddy currents give every line, as water shows it."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gadgets.base import Settings, SpectrumGadget
from gadgets.dsp import deconvolution
from gadgets.dsp.axes import CENTRE_PPM, Complex, voigt_decay
from gadgets.dsp.landmarks import SINGLETS_PPM, unedited
from gadgets.dsp.measures import Singlet, measure_singlet
from gadgets.dsp.peaks import Peak, measure_line
from gadgets.dsp.water_decay import centred, water_decay
from gadgets.estimates.correction import Lineshape, TissueWater
from gadgets.fitting.water_scaling import water_amplitude
from gadgets.messages import Message, Notice, Severity, Spectrum

# MHz at 1.5, 3, 7 and 9.4 T, and T2 in ms there. The 7 T values are those of An 2014; the others
# are round values for white matter. The result hardly depends on them.
_FIELDS_MHZ = (64.0, 128.0, 290.0, 305.0, 400.0)
_WATER_T2_MS = (80.0, 75.0, 47.0, 47.0, 40.0)
_NAA_T2_MS = (360.0, 290.0, 130.0, 130.0, 100.0)

Method = Literal["wiener", "wiener-original", "quality", "ecc", "tikhonov", "none"]


class LineshapeSettings(Settings):
    method: Method = "wiener"
    """`wiener`: the filter of An et al., Magn Reson Med 2014;72:903, Eqs. 2 and 4.
    `wiener-original`: the same with the FID's own power as the signal (Eq. 3). `quality`: plain
    division by the water's lineshape. `ecc`: its phase alone, which corrects eddy currents.
    `tikhonov`: division by its size plus lambda (Zhang et al., Magn Reson Med 2011;66:307)."""
    water_t2_ms: float | None = Field(None, ge=5, le=10_000)
    """T2 of water; by default 47 ms at 7 T and 75 ms at 3 T. A longer one is used if the water
    outlives it, as in a phantom."""
    naa_t2_ms: float | None = Field(None, ge=5, le=10_000)
    """T2 of NAA in Eq. 4; by default 130 ms at 7 T and 290 ms at 3 T."""
    gaussian_hz: float | None = Field(None, ge=0, le=100)
    """Gaussian apodisation. By default half of the water's linewidth, and none for `ecc` and
    `none`."""
    lorentzian_hz: float = Field(0.0, ge=0, le=100)
    """Exponential apodisation."""
    tikhonov_lambda: float | None = Field(None, ge=1e-6, le=10)
    """Lambda of `tikhonov`, for water that starts at 1; by default the corner of the L-curve."""


class CorrectLineshape(SpectrumGadget[LineshapeSettings]):
    """Deconvolves every row with the lineshape of the water reference."""

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        settings = self.settings
        if settings.method == "none":
            apodised = settings.gaussian_hz or settings.lorentzian_hz
            flat = np.ones(spectrum.fids.shape[-1], complex)
            return (self._filtered(spectrum, flat, flat, {}) if apodised else spectrum,)
        if spectrum.water is None and spectrum.find(TissueWater) is None:
            text = "There is no water reference, so the lineshape was not corrected."
            return Notice(text, Severity.NOTE), spectrum
        found = self._decay(spectrum)
        if found is None:
            text = "The water reference holds no usable line, so the lineshape was not corrected."
            return Notice(text), spectrum
        decay, constants = found
        fid, variance = unedited(spectrum.fids, spectrum.weights, spectrum.noise_variances)
        singlet = measure_singlet(fid, spectrum.dwell_s, spectrum.spectrometer_mhz, variance)
        return (self._corrected(spectrum, decay, singlet, constants),)

    def _t2_ms(self, given: float | None, table: tuple[float, ...]) -> float:
        return given or round(float(np.interp(self.scan.spectrometer_mhz, _FIELDS_MHZ, table)))

    def _decay(self, spectrum: Spectrum) -> tuple[Complex, dict[str, Any]] | None:
        """W(t) and what it rests on."""
        dwell_s, mhz = spectrum.dwell_s, spectrum.spectrometer_mhz
        naa_t2_ms = self._t2_ms(self.settings.naa_t2_ms, _NAA_T2_MS)
        water_t2_ms = self._t2_ms(self.settings.water_t2_ms, _WATER_T2_MS)
        constants: dict[str, Any] = {"naa_t2_ms": naa_t2_ms, "water_t2_ms": water_t2_ms}
        if tissue := spectrum.find(TissueWater):
            decay, constants["reference"] = tissue.decay, "synthetic tissue water"
        elif spectrum.water is not None and (
            water := water_decay(
                spectrum.water,
                dwell_s,
                mhz,
                water_amplitude(spectrum.water, dwell_s),
                water_t2_ms / 1e3,
            )
        ):
            decay, constants["reference"] = water.decay, "measured water"
            constants |= {"water_t2_ms": 1e3 * water.t2_s, "trusted_ms": 1e3 * water.trusted_s}
        else:
            return None
        return centred(decay, dwell_s, mhz, naa_t2_ms / 1e3), constants

    def _corrected(
        self, spectrum: Spectrum, decay: Complex, singlet: Singlet | None, constants: dict[str, Any]
    ) -> Spectrum:
        settings, dwell_s, mhz = self.settings, spectrum.dwell_s, spectrum.spectrometer_mhz
        if settings.method == "ecc":
            phase = np.exp(1j * np.angle(decay))
            return self._filtered(spectrum, phase, phase.conj(), constants)
        ideal_water = np.exp(-1e3 * spectrum.time_s / constants["water_t2_ms"])
        line = measure_line(decay * ideal_water, dwell_s, mhz, Peak(CENTRE_PPM, 1, 0))
        gaussian_hz = line.width_hz / 2 if line else 0.05 * mhz
        curve = None
        if settings.method == "quality":
            gain = deconvolution.quality_gain(decay)
        elif settings.method == "tikhonov":
            curve = deconvolution.l_curve(decay, ideal_water)
            regularisation = settings.tikhonov_lambda or float(curve.lambdas[curve.corner])
            constants = {**constants, "tikhonov_lambda": regularisation}
            gain = deconvolution.tikhonov_gain(decay, regularisation)
        else:
            fid, variance = unedited(spectrum.fids, spectrum.weights, spectrum.noise_variances)
            power = np.abs(fid) ** 2
            if settings.method == "wiener":
                ppm = singlet.peak.ppm if singlet else SINGLETS_PPM["NAA"]
                amplitude = deconvolution.line_amplitude(fid, dwell_s, mhz, ppm)
                power = (amplitude * np.exp(-1e3 * spectrum.time_s / constants["naa_t2_ms"])) ** 2
            gain = deconvolution.wiener_gain(decay, power, variance)
        return self._filtered(spectrum, decay, gain, constants, gaussian_hz, curve)

    def _filtered(
        self,
        spectrum: Spectrum,
        decay: Complex,
        gain: Complex,
        constants: dict[str, Any],
        gaussian_hz: float = 0.0,
        curve: deconvolution.LCurve | None = None,
    ) -> Spectrum:
        settings = self.settings
        if settings.gaussian_hz is not None:
            gaussian_hz = settings.gaussian_hz
        gain = gain * voigt_decay(spectrum.time_s, settings.lorentzian_hz, gaussian_hz)
        distortion = (gain * decay).real
        psf = deconvolution.point_spread(distortion, spectrum.dwell_s, spectrum.spectrometer_mhz)
        widths = {"gaussian_hz": gaussian_hz, "lorentzian_hz": settings.lorentzian_hz}
        lineshape = Lineshape(
            settings.method, gain, distortion, spectrum.fids, *psf, decay, constants | widths, curve
        )
        return spectrum.updated(lineshape, fids=spectrum.fids * gain)

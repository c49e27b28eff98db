"""Undo the lineshape that the field and eddy currents give every line, as water shows it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gadgets.brain.water_scaling import water_amplitude
from gadgets.core.axes import Complex, Real, voigt_decay
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.foresight import checked, unchanged
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.dsp import deconvolution
from gadgets.dsp.landmarks import SINGLETS_PPM
from gadgets.dsp.measures import Singlet, measure_singlet
from gadgets.dsp.peaks import narrow_peaks, read_line
from gadgets.dsp.water_decay import WaterDecay, centred, water_decay
from gadgets.spectrum.estimates import Lineshape, TissueWater
from gadgets.transients.water_reference import MIRRORED_WATER

# MHz at 1.5, 3, 7 and 9.4 T, and T2 in ms there. The 7 T values are those of An 2014; the others
# are round values for white matter. The result hardly depends on them.
_FIELDS_MHZ = (64.0, 123.0, 128.0, 290.0, 305.0, 400.0)
_WATER_T2_MS = (80.0, 75.0, 75.0, 47.0, 47.0, 40.0)
"""At each of `_FIELDS_MHZ`; see above."""
_NAA_T2_MS = (360.0, 290.0, 290.0, 130.0, 130.0, 100.0)
"""At each of `_FIELDS_MHZ`; see above."""

_TELLING_SNR = 15.0
"""Chosen: a weaker singlet's width is too uncertain to contradict the water's."""
_MIRROR_GAIN, _MIRROR_CHI2 = 0.009, 40.0
"""NAA and creatine must grow by this share, and by this many noise variances in power.
Of 45 scans, real and simulated, none exceeds 10 by chance."""
_ROUNDING = 1e-6
"""Ten times the precision of single floats; a smaller change of the FIDs is none."""
_MOST_GROWTH = 1.2
"""Chosen: a division that raises the norm by more has amplified what the filter had removed."""
_LEAST_GAIN = 0.05
"""Chosen, as a share of the filter's first point: a change is amplified at most tenfold."""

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
    """Gaussian apodisation. By default half of the water's linewidth, which `wiener` widens by up
    to a half if its PSF rings; none for `ecc` and `none`."""
    lorentzian_hz: float = Field(0.0, ge=0, le=100)
    """Exponential apodisation."""
    tikhonov_lambda: float | None = Field(None, ge=1e-6, le=10)
    """Lambda of `tikhonov`, for water that starts at 1; by default the corner of the L-curve."""
    check_water: bool = True
    """Make no correction, and warn, if the water's lineshape is plainly not the metabolites'.
    Conjugate water that has the other sense of rotation."""


@dataclass(frozen=True)
class _Shape:
    """W(t), and the decays without it."""

    decay: Complex
    ideal_water: Real
    ideal_singlet: Real
    water_width_hz: float
    constants: dict[str, Any]


class CorrectLineshape(SpectrumGadget[LineshapeSettings]):
    """Deconvolves every row with the lineshape of the water reference."""

    needs = ("spectrum",)
    reads = ("tissue",)
    makes = ("corrections",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Filter the rows, and attach the filter so that a fit can allow for it."""
        if self.settings.method == "none":
            return (self._apodised(spectrum),)
        if spectrum.water is None and spectrum.find(TissueWater) is None:
            return _skipped(spectrum, "There is no water reference", Severity.NOTE)
        measure, water = partial(self._shape, spectrum), spectrum.water
        shape = measure() if water is None else unchanged("water's shape", water, measure)
        if shape is None:
            return _skipped(spectrum, "The water reference holds no usable line")
        fid, variance = spectrum.unedited.fid, spectrum.unedited.noise_variance
        singlet = measure_singlet(fid, spectrum.dwell_s, spectrum.spectrometer_mhz, variance)
        notices = []
        turns = partial(_turns_the_other_way, spectrum, shape)
        if self.settings.check_water and checked("water's sense", turns):
            assert spectrum.water is not None
            spectrum = spectrum.updated(water=spectrum.water.conj())
            shape = replace(shape, decay=shape.decay.conj())
            notices.append(MIRRORED_WATER)
        if self.settings.check_water and (fault := _mismatch(spectrum, fid, singlet, shape)):
            return _skipped(spectrum, f"The water does not match the metabolites ({fault})")
        return *notices, self._corrected(spectrum, shape, fid, variance, singlet)

    def _shape(self, spectrum: Spectrum) -> _Shape | None:
        dwell_s, mhz, settings = spectrum.dwell_s, spectrum.spectrometer_mhz, self.settings
        naa_t2_ms = settings.naa_t2_ms or round(np.interp(mhz, _FIELDS_MHZ, _NAA_T2_MS))
        water_t2_ms = settings.water_t2_ms or round(np.interp(mhz, _FIELDS_MHZ, _WATER_T2_MS))
        constants: dict[str, Any] = {"reference": "synthetic tissue water"}
        if tissue := spectrum.find(TissueWater):
            decay = tissue.decay
        elif water := _measured(spectrum, water_t2_ms / 1e3):
            decay, water_t2_ms = water.decay, 1e3 * water.t2_s
            constants = {"reference": "measured water", "trusted_ms": 1e3 * water.trusted_s}
        else:
            return None
        constants |= {"water_t2_ms": water_t2_ms, "naa_t2_ms": naa_t2_ms}
        ideal_water, ideal_singlet = np.exp(-1e3 * spectrum.time_s / [[water_t2_ms], [naa_t2_ms]])
        decay = centred(decay, ideal_singlet, dwell_s, mhz)
        line = read_line(decay * ideal_water, dwell_s, mhz)
        return _Shape(decay, ideal_water, ideal_singlet, line.width_hz, constants) if line else None

    def _corrected(
        self,
        spectrum: Spectrum,
        shape: _Shape,
        fid: Complex,
        noise_variance: float,
        singlet: Singlet | None,
    ) -> Spectrum:
        decay, constants, curve = shape.decay, shape.constants, None
        gaussian_hz = shape.water_width_hz / 2
        match self.settings.method:
            case "wiener":
                ppm = singlet.peak.ppm if singlet else SINGLETS_PPM["NAA"]
                grid = spectrum.dwell_s, spectrum.spectrometer_mhz
                signal = deconvolution.line_amplitude(fid, *grid, ppm) * shape.ideal_singlet
                gain = deconvolution.wiener_gain(decay, signal**2, noise_variance)
                gaussian_hz = deconvolution.quiet_gaussian_hz(
                    (gain * decay).real, *grid, gaussian_hz
                )
            case "wiener-original":
                gain = deconvolution.wiener_gain(decay, np.abs(fid) ** 2, noise_variance)
            case "quality":
                gain = deconvolution.quality_gain(decay)
            case "tikhonov":
                curve = deconvolution.l_curve(decay, shape.ideal_water)
                regularisation = self.settings.tikhonov_lambda or curve.lambdas[curve.corner]
                constants = constants | {"tikhonov_lambda": regularisation}
                gain = deconvolution.tikhonov_gain(decay, regularisation)
            case _:
                # The fit still gets all of W: Voigt lines alone overstate areas by up to a fifth.
                gain, gaussian_hz = np.exp(-1j * np.angle(decay)), 0.0
        if self.settings.gaussian_hz is not None:
            gaussian_hz = self.settings.gaussian_hz
        lineshape = self._estimate(spectrum, decay, gain, gaussian_hz)
        constants = {**constants, **lineshape.constants}
        lineshape = replace(lineshape, constants=constants, l_curve=curve, singlet=singlet)
        return _filtered(spectrum, lineshape)

    def _apodised(self, spectrum: Spectrum) -> Spectrum:
        """The spectrum as it is, or only apodised."""
        if not (self.settings.gaussian_hz or self.settings.lorentzian_hz):
            return spectrum
        flat = np.ones(spectrum.fids.shape[-1], complex)
        gaussian_hz = self.settings.gaussian_hz or 0.0
        return _filtered(spectrum, self._estimate(spectrum, flat, flat, gaussian_hz))

    def _estimate(
        self, spectrum: Spectrum, decay: Complex, gain: Complex, gaussian_hz: float
    ) -> Lineshape:
        lorentzian_hz = self.settings.lorentzian_hz
        gain = gain * voigt_decay(spectrum.time_s, lorentzian_hz, gaussian_hz)
        distortion = (gain * decay).real
        psf = deconvolution.point_spread(distortion, spectrum.dwell_s, spectrum.spectrometer_mhz)
        widths = {"gaussian_hz": gaussian_hz, "lorentzian_hz": lorentzian_hz}
        return Lineshape(self.settings.method, gain, distortion, spectrum.fids, *psf, decay, widths)


def uncorrected(spectrum: Spectrum) -> Spectrum:
    """The spectrum with its lineshape filter undone, and with every change made since the filter.

    A change that multiplies the FIDs (a gain, phase, shift or window) divides back exactly. One
    that adds signal where the filter has left none cannot, so Tikhonov's inverse carries it back.
    """
    if (lineshape := spectrum.find(Lineshape)) is None:
        return spectrum
    rows, gain, norm = lineshape.uncorrected, lineshape.gain, np.linalg.norm
    if spectrum.fids.shape != rows.shape:
        raise InputError("A gadget that changes the size of the FIDs must come before lineshape.")
    filtered = rows * gain
    change = spectrum.fids - filtered
    if norm(change) > _ROUNDING * norm(filtered):
        scale = norm(spectrum.fids) / norm(filtered)
        with np.errstate(all="ignore"):
            exact = np.where(abs(gain) > 1e-300, spectrum.fids / gain, scale * rows)
            stable = norm(exact) <= _MOST_GROWTH * scale * norm(rows)
        damped = gain.conj() / (abs(gain) ** 2 + (_LEAST_GAIN * abs(gain[0])) ** 2)
        rows = exact if stable else rows + change * damped
    return spectrum.updated(fids=rows)


def _skipped(spectrum: Spectrum, reason: str, severity: Severity = Severity.WARN) -> list[Message]:
    return [Notice(f"{reason}, so the lineshape was not corrected.", severity), spectrum]


def _filtered(spectrum: Spectrum, lineshape: Lineshape) -> Spectrum:
    return spectrum.updated(lineshape, fids=spectrum.fids * lineshape.gain)


def _measured(spectrum: Spectrum, t2_s: float) -> WaterDecay | None:
    if spectrum.water is None:
        return None
    # Water scaling reads the same amplitude, so an error in it cancels in the concentrations.
    amplitude = water_amplitude(spectrum.water, spectrum.dwell_s)
    return water_decay(spectrum.water, spectrum.dwell_s, spectrum.spectrometer_mhz, amplitude, t2_s)


def _mismatch(spectrum: Spectrum, fid: Complex, singlet: Singlet | None, shape: _Shape) -> str:
    """Why the singlet cannot have the water's lineshape; empty if it can, or is too weak to say."""
    if not singlet or singlet.name not in SINGLETS_PPM or (singlet.snr or np.inf) < _TELLING_SNR:
        return ""
    dwell_s, mhz = spectrum.dwell_s, spectrum.spectrometer_mhz
    # Water is the broader by its shorter T2, and a singlet by its unresolved neighbours.
    water_hz, singlet_hz = shape.water_width_hz, singlet.linewidth_hz
    relaxation_hz = 1e3 / (np.pi * shape.constants["water_t2_ms"])
    if water_hz > 1.5 * singlet_hz + relaxation_hz or singlet_hz > 2.5 * water_hz + 0.03 * mhz:
        return f"it is {water_hz:.1f} Hz wide and the {singlet.name} line {singlet_hz:.1f} Hz"
    turned = narrow_peaks(fid * np.exp(-1j * np.angle(shape.decay)), dwell_s, mhz)
    peak = turned.tallest((singlet.peak.ppm - 0.05, singlet.peak.ppm + 0.05))
    if peak is None or peak.size < 0.8 * singlet.peak.size:
        return f"its phase spreads the {singlet.name} line out"
    return ""


def _turns_the_other_way(spectrum: Spectrum, shape: _Shape) -> bool:
    """Whether NAA and creatine grow if the water's phase is added to theirs, not taken from it."""
    if spectrum.find(TissueWater):
        return False
    data, turn, powers = spectrum.unedited, np.exp(1j * np.angle(shape.decay)), []
    for fid in (data.fid / turn, data.fid * turn):
        peaks = narrow_peaks(fid, data.dwell_s, data.spectrometer_mhz, data.noise_variance)
        near = (abs(peaks.axis_ppm - SINGLETS_PPM[name]) < 0.05 for name in ("NAA", "Cr", "Cho"))
        powers.append([np.abs(peaks.spectrum[each]).max(initial=0) ** 2 for each in near])
    (naa, creatine, choline), gains = powers[0], np.diff(powers, axis=0)[0, :2]
    # Its neighbours move choline the other way, and lipid moves NAA, so a tumour cannot tell.
    telling = naa > 2 * choline and creatine > (_TELLING_SNR * peaks.noise) ** 2
    least = max(2 * _MIRROR_GAIN * (naa + creatine), _MIRROR_CHI2 * peaks.noise**2)
    return bool(telling and gains.min() > 0 and gains.sum() > least)

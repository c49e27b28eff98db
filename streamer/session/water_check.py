"""Whether a water reference from another scan fits this one, judged by the data.

Siemens' stock headers do not say where a voxel lies, so nothing else keeps the water of one voxel
from scaling the metabolites of another.
"""

from gadgets.brain.estimates import WaterChecks
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.dsp.measures import water_peak
from gadgets.spectrum.estimates import Quality, Referencing
from streamer.processing.result import Result

_METHYL_GROUPS = {"tNAA": 1, "tCr": 1, "tCho": 3}
"""The three singlets. Their sum changes less with region, age and disease than any one of them."""
_METHYL_MM = (14.0, 48.0)
"""An adult brain has about 26 mM (11 + 8.5 + 3 x 2); a voxel of twice or half the volume is out."""
_WATER_PPM = (4.45, 5.0)
"""Water lies at 4.65 ppm in a brain and 4.83 in a phantom; the rest allows for drift."""
_GAIN_RATIO = 1.5
"""Above what the noise of a few shots can feign, and below a receiver's step of 6 dB."""
_WIDTH_RATIO, _WIDTH_SLACK_PPM = 1.7, 0.02
"""Under one shim the two widths differ by T2 and by drift: by a quarter in our real scans."""


def water_misfit(result: Result) -> str | None:
    """What shows that the water in `result` is not this scan's, if anything does.

    In a voxel that the headers have matched, low concentrations are a finding and no misfit.
    """
    spectrum = result.spectrum
    if spectrum is None or spectrum.water is None:
        return None
    if is_placed(result):
        return _other_size(result, least_mm=0)
    return (
        _other_receiver(spectrum)
        or _other_frequency(spectrum)
        or _other_width(spectrum)
        or _other_size(result, least_mm=_METHYL_MM[0])
    )


def is_placed(result: Result) -> bool:
    """Whether the scan says where its voxel lies."""
    return bool(result.scan and result.scan.voxel and result.scan.voxel.placed)


def unplaced_notice(result: Result, vouched: bool, channels: int) -> Notice:
    """What has been checked of a water that fits; `vouched` if a user named it.

    A coil array tells places apart, and a stated size rules out what else would change the mM.
    """
    text = "The scans do not say where their voxel lies, but their data agree with one voxel"
    sized = bool(result.scan and result.scan.voxel)
    if vouched or (sized and channels > 1) or not _methyl_mm(result):
        return Notice(f"{text}.", Severity.NOTE)
    return Notice(
        f"{text}. Check that the water is of this one: a voxel of up to twice or half the volume "
        "would pass, and so scale the mM. The parameter map in config/siemens avoids this."
    )


def _methyl_mm(result: Result) -> float | None:
    rows = result.metabolites
    found = {name: rows.get(name, {}).get("concentration_mm") for name in _METHYL_GROUPS}
    if found["tCr"] is None:
        return None
    return sum(_METHYL_GROUPS[name] * (mm or 0.0) for name, mm in found.items())


def _other_size(result: Result, least_mm: float) -> str | None:
    methyl_mm, (low_mm, high_mm) = _methyl_mm(result), _METHYL_MM
    if methyl_mm is None or least_mm <= methyl_mm <= high_mm:
        return None
    return (
        f"it is too {'small' if methyl_mm > high_mm else 'large'} for these metabolites (tNAA + "
        f"tCr + 3 tCho come to {methyl_mm:.0f} mM; a brain has {low_mm:g} to {high_mm:g})"
    )


def _other_receiver(spectrum: Spectrum) -> str | None:
    if not spectrum.water_on_scale:
        return "it reaches the coils otherwise than the metabolites do, or on another scale"
    checks = spectrum.find(WaterChecks)
    if checks and checks.gain and not 1 / _GAIN_RATIO < checks.gain < _GAIN_RATIO:
        return f"its receiver gain is {checks.gain:.2g} times this scan's, as for another voxel"
    return None


def _other_frequency(spectrum: Spectrum) -> str | None:
    referencing, mhz = spectrum.find(Referencing), spectrum.spectrometer_mhz
    assert spectrum.water is not None
    if referencing is None or referencing.landmark in ("none", "given"):
        return None
    peak = water_peak(spectrum.water, spectrum.dwell_s, mhz)
    ppm = peak and peak.ppm - referencing.offset_hz / mhz
    if ppm and not _WATER_PPM[0] <= ppm <= _WATER_PPM[1]:
        return f"it lies at {ppm:.2f} ppm on the axis of the metabolites"
    return None


def _other_width(spectrum: Spectrum) -> str | None:
    quality = spectrum.find(Quality)
    if not (quality and quality.linewidth_hz and quality.water_linewidth_hz):
        return None
    ours_hz, its_hz = quality.linewidth_hz, quality.water_linewidth_hz
    narrow_hz, wide_hz = sorted((ours_hz, its_hz))
    if wide_hz > max(
        _WIDTH_RATIO * narrow_hz, narrow_hz + _WIDTH_SLACK_PPM * spectrum.spectrometer_mhz
    ):
        return f"it is {its_hz:.1f} Hz wide, and the {quality.peak} line {ours_hz:.1f} Hz"
    return None

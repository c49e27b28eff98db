"""Say when a fit has failed or does not describe the data.

At a high SNR every real spectrum leaves a residual above the noise. So each fault is measured
against the metabolite signal, which it would bias, and has to stand out from the noise as well.
The verdict judges the measurement: no ratio is unusual enough for a warning.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gadgets.brain.names import CLINICAL, is_metabolite
from gadgets.core.axes import Complex, Real, ppm_axis, transform, within
from gadgets.core.messages import Alert, Notice, Severity
from gadgets.fitting.components import has_modelled_macromolecules
from gadgets.fitting.estimates import Amount, Fit
from gadgets.fitting.model import Window

_SEGMENT = 16
"""Points: enough for a variance, and few enough for a parabola to follow any baseline."""
_DETECTED_SDS = 4.5
"""The search tries many shifts and phases, so noise alone often reaches three SDs."""
_DIVISOR_SDS = 3.0
"""Below this, the error of a ratio is far from the first-order one that is reported."""
_MISFIT_WARN, _MISFIT_FAIL = 0.2, 0.5
"""Residual beyond the noise, over the metabolite signal that it could bias by as much."""
_ROUGH, _MISFIT_ROUGH = 2.5, 0.08
"""A residual of this many times the noise is a fault at a smaller share: real scans that look
well fitted stay under 2."""
_CANCELLING = 3.0
"""In tallest points of the data. Lipid and its deviation can cancel in part, but not this much."""
_PEAK_WIDTH_PPM = 0.04
"""A usual linewidth in the brain."""
_STRAY_PEAK = 0.15
"""Of the tallest metabolite peak: about the height of glutamate."""
_STRAY_PEAK_MEDIANS = 4.0
"""Rayleigh noise exceeds four times its median at one point in 65000."""
_LIPID = 0.6
"""Of the tallest metabolite peak; the foot of more lipid reaches NAA."""
_BULGES = (0.2, 0.5, 10.0)
"""Heights of the baseline, in metabolite peaks, that earn a note, a warning and a failure."""
_FLANK_PPM, _STEEP = 0.25, 0.7
"""How far to either side of a singlet the background is judged, and by how many metabolite peaks
it may change there. Under sound scans it reaches about half of that."""
_SINGLETS_PPM = {"NAA": 2.01, "creatine": 3.03, "choline": 3.21}
"""The peaks that a warning names when a broad signal reaches them."""
_NAAG_TO_NAA = 0.6
"""About twice the ratio in white matter, where it is highest."""


def noise_floor(fid: Complex, window: Window) -> float:
    """Noise variance of a real point of the spectrum, from where there is no signal.

    Unlike the FID's tail, this also holds for data that were filtered or zero-filled.
    """
    count = window.points // _SEGMENT * _SEGMENT
    segments = transform(fid[: window.points])[:count].reshape(-1, _SEGMENT)
    ppm = ppm_axis(window.points, window.dwell_s, window.spectrometer_mhz)[_SEGMENT // 2 : count]
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, _SEGMENT), 3))[0]
    variances = np.sum(np.abs(segments - segments @ trends @ trends.T) ** 2, axis=1)
    ppm = ppm[::_SEGMENT]
    # The receiver's filter lowers the noise towards the edges of a wide spectrum.
    quiet = within(ppm, (-2.0, 0.0)) | within(ppm, (5.5, 11.0))
    typical = np.median(variances[quiet]) if quiet.any() else variances.min()
    return max(float(typical) / (2 * (_SEGMENT - 3)), 1e-30)


def judge(fit: Fit) -> Iterator[Notice]:
    """What the operator should know before trusting the table."""
    if not any(_detected(each) for name, each in fit.amounts.items() if is_metabolite(name)):
        yield Notice(
            "The fit found no metabolite above the noise; its numbers mean nothing.", Severity.FAIL
        )
        return
    if not fit.details.converged:
        yield Notice("The fit did not converge, so its numbers may be off.")
    height = np.abs(_curve(fit, is_metabolite).real)[fit.ppm >= min(1.8, fit.ppm[-1])].max()
    yield from _misfit(fit)
    yield from _cancelling(fit)
    yield from _added_compounds(fit)
    yield from list(_stray_peak(fit, height)) or _unknown_peaks(fit)
    yield from _background(fit, height)
    yield from _uncertain_creatine(fit)
    yield from _swapped_acetyls(fit)
    yield from _modelled_macromolecules(fit)
    yield from _missing_taurine(fit)
    if replaced := fit.details.replaced_macromolecules:
        yield Notice(
            f"The basis's {', '.join(replaced)} leave out the macromolecules above 3.3 ppm, so "
            "ours were used instead; fit.macromolecules=never keeps them.",
            Severity.NOTE,
        )
    if outside := fit.details.outside_band:
        yield Notice(
            f"Not fitted, for lack of signal in the band: {', '.join(outside)}.", Severity.NOTE
        )


def _detected(amount: Amount) -> bool:
    return amount.amplitude > _DETECTED_SDS * amount.crlb


def _curve(fit: Fit, chosen: Callable[[str], bool]) -> Complex:
    curves = (curve for name, curve in fit.components.items() if chosen(name))
    return sum(curves, np.zeros_like(fit.data))


def _cancelling(fit: Fit) -> Iterator[Notice]:
    tallest = max(np.abs(curve).max() for curve in fit.components.values())
    if tallest > _CANCELLING * np.abs(fit.data).max():
        yield Notice("The fit's components are far taller than the data, and cancel each other.")


def _misfit(fit: Fit) -> Iterator[Notice]:
    # Both variances are estimates, so an excess of a third is not yet a fault.
    excess = 1 - 4 / 3 / (fit.details.residual_to_noise or 1) ** 2
    share = np.sqrt(max(excess, 0)) * (fit.details.residual_to_signal or 0)
    rough = (fit.details.residual_to_noise or 0) > _ROUGH
    if share > (_MISFIT_ROUGH if rough else _MISFIT_WARN):
        yield Notice(
            f"The fit does not describe the data: beyond the noise, its residual is {share:.0%} of "
            f"the metabolite signal, and largest at {fit.ppm[_residual(fit).argmax()]:.2f} ppm. "
            "Check the basis, and look for artefacts.",
            Severity.FAIL if share > _MISFIT_FAIL else Severity.WARN,
        )


def _residual(fit: Fit) -> Real:
    """Its magnitude, smoothed over the width of a peak."""
    points = max(round(_PEAK_WIDTH_PPM / (fit.ppm[1] - fit.ppm[0])), 1)
    kernel = np.hanning(points + 2)
    return np.abs(np.convolve(fit.data - fit.model, kernel / kernel.sum(), "same"))


def _stray_peak(fit: Fit, height: float) -> Iterator[Notice]:
    residual = _residual(fit)
    if residual.max() > max(_STRAY_PEAK * height, _STRAY_PEAK_MEDIANS * np.median(residual)):
        yield Notice(
            f"The fit leaves a signal at {fit.ppm[residual.argmax()]:.2f} ppm unexplained "
            f"({residual.max() / height:.0%} of the tallest metabolite peak): an artefact, or a "
            "compound that the basis lacks."
        )


def _unknown_peaks(fit: Fit) -> Iterator[Notice]:
    if places := fit.details.unknown_peaks_ppm:
        yield Notice(
            f"A peak at {' and '.join(f'{ppm:.2f}' for ppm in places)} ppm belongs to no compound "
            "that we know; the metabolites beside it may be off."
        )


def _added_compounds(fit: Fit) -> Iterator[Notice]:
    if added := fit.details.added_compounds:
        named = ", ".join(f"{CLINICAL.get(name, name)} ({name})" for name in added)
        yield Notice(f"The spectrum also fits {named}, so the table includes it.", Severity.NOTE)


def _background(fit: Fit, height: float) -> Iterator[Notice]:
    lipid = np.abs(_curve(fit, lambda name: name.startswith("Lip"))).max() / height
    if lipid > _LIPID:
        yield Alert(
            f"Lipid reaches {lipid:.0%} of the tallest metabolite peak; "
            "Lac, Ala and NAA may be off.",
            kind="lipid",
        )
    else:
        yield from _steep_ground(fit, height)
    line = np.polyval(np.polyfit(fit.ppm, fit.baseline, 1), fit.ppm)
    bulge = np.abs(fit.baseline - line) / height
    if bulge.max() > _BULGES[0]:
        low, high = fit.ppm[bulge > _BULGES[0]][[0, -1]]
        named = [name for name, ppm in _SINGLETS_PPM.items() if low <= ppm <= high]
        among = f", {', '.join(named)} among them," if named else ""
        yield Notice(
            f"A broad signal near {fit.ppm[bulge.argmax()]:.1f} ppm, {bulge.max():.1f} times the "
            f"tallest metabolite peak, was taken as baseline; signals from {low:.1f} to "
            f"{high:.1f} ppm{among} may be off.",
            Severity(np.searchsorted(_BULGES[1:], bulge.max())),
        )


def _steep_ground(fit: Fit, height: float) -> Iterator[Notice]:
    """A singlet on the flank of a broad signal, which the deviations can take for their own."""
    broad = fit.baseline + _curve(fit, lambda name: name.endswith("deviation"))
    for name, ppm in _SINGLETS_PPM.items():
        near = broad[np.abs(fit.ppm - ppm) < _FLANK_PPM]
        if near.size and (rise := np.abs(near - near[0]).max() / height) > _STEEP:
            yield Notice(
                f"{name[0].upper()}{name[1:]} lies on the flank of a broad signal, {rise:.1f} "
                "times as tall as the tallest metabolite peak, so it may be off."
            )


def _modelled_macromolecules(fit: Fit) -> Iterator[Notice]:
    if not (has_modelled_macromolecules(fit.amounts) and fit.details.macromolecule_sd_percent):
        return
    hidden = ", ".join(name for name, each in fit.amounts.items() if not each.measurable)
    yield Notice(
        "Macromolecules were modelled, not measured; the error bars include that."
        + (f" This scan cannot tell {hidden} from them." if hidden else ""),
        Severity.NOTE,
    )


def _uncertain_creatine(fit: Fit) -> Iterator[Notice]:
    creatine = fit.amounts.get("tCr")
    if creatine and 0 < creatine.amplitude < _DIVISOR_SDS * creatine.crlb:
        yield Notice("Creatine is not clearly detected, so the ratios to tCr may be far off.")


def _missing_taurine(fit: Fit) -> Iterator[Notice]:
    choline = fit.amounts.get("tCho")
    if choline and _detected(choline) and "Tau" not in fit.amounts:
        yield Notice(
            "The basis lacks taurine, which lies beside choline; in a brain, tCho and mI may be "
            "off by more than their error bars.",
            Severity.NOTE,
        )


def _swapped_acetyls(fit: Fit) -> Iterator[Notice]:
    naa, naag = fit.amounts.get("NAA"), fit.amounts.get("NAAG")
    if (
        naa
        and naag
        and naag.measurable
        and _detected(naag)
        and naag.amplitude > _NAAG_TO_NAA * naa.amplitude
    ):
        yield Notice(
            "NAAG is too high against NAA for a brain, so the lineshape may have mixed them up; "
            "rely on tNAA."
        )

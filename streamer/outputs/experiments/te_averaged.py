"""TE-averaged scans: the two-Voigt fit, the L-curve and the CRLB curve."""

from dataclasses import replace

import numpy as np

from gadgets.brain.estimates import Relaxation
from gadgets.core.axes import Band, Complex, Real, voigt_decay
from gadgets.core.messages import Spectrum
from gadgets.experiments.te_averaged.estimates import AcetylFit, FitChoice
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Lineshape
from streamer.outputs.drawing.canvas import BLUE, CORAL, FAINT, GREEN, INK, Anchor
from streamer.outputs.drawing.plot import Label, Plot, Series, span
from streamer.outputs.experiments.extras import Extras, Figure, Panel
from streamer.outputs.headline import figure
from streamer.outputs.spectrum_plots import PPM, fit_plot, spectra_plot
from streamer.processing.result import Result

_METHODS = {"basis": "basis", "voigt": "two Voigt lines"}
"""The reader's words for the two estimates of NAAG/NAA."""
_T2_NAMES = {"NAA": "NAA", "NAAG": "NAAG", "Cr": "tCr", "GPC": "tCho", "Glu": "Glu", "mI": "mI"}
"""The components whose T2 is shown; Cr and GPC stand for the sums that they are part of."""
_ECHO_BAND: Band = (1.6, 3.4)
"""The singlets, and the glutamate at 2.35 ppm that averaging over TE frees."""
_RATIOS_PPM = 2.13
"""The ratios are written up to here, just left of NAA's peak."""
_SPLIT = 0.58
"""The part of the panel's height for the spectrum; the small plots share the rest."""
_GUTTER = 0.035
"""The gap between the small plots, as a part of the panel's width."""


def _panels(result: Result) -> list[Panel]:
    """The fit of the whole spectrum, over a row of small plots."""
    acetyl, spectrum = result.find(AcetylFit), result.spectrum
    assert acetyl is not None and spectrum is not None
    small = [
        _acetyl_plot(acetyl.fit, "Two Voigt lines"),
        _l_curve_plot(spectrum),
        _crlb_plot(acetyl),
    ]
    plots = [_without_legend(plot) for plot in small if plot]
    width = (1 + _GUTTER) / len(plots)
    row = [
        Panel(plot, (place * width, _SPLIT + 0.01, (place + 1) * width - _GUTTER, 1))
        for place, plot in enumerate(plots)
    ]
    main = fit_plot(result.find(Fit) or acetyl.fit, f"Mean of {len(spectrum.fids)} echo times")
    _, top = main.y_range or (0, 0)
    ratios = [
        Label(_RATIOS_PPM, top, words, INK, "end", rise=-14 - 17 * line)
        for line, words in enumerate(_ratio_lines(result))
    ]
    return [Panel(replace(main, labels=[*ratios, *main.labels]), (0, 0, 1, _SPLIT)), *row]


def _figures(result: Result) -> list[Figure]:
    acetyl, spectrum = result.find(AcetylFit), result.spectrum
    assert acetyl is not None and spectrum is not None
    plots = {
        f"The acetyl lines of NAA and NAAG. {'; '.join(_ratio_lines(result))}": _acetyl_plot(
            acetyl.fit, "Two-Voigt fit"
        ),
        "Averaging keeps the singlets, and cancels most of the multiplets and macromolecules. "
        f"Both are without lineshape correction.{_t2_words(result)}": _echoes_plot(spectrum),
        "The noise that deconvolution adds, against the change that regularisation makes in the "
        "deconvolved water. The dot is the λ in use.": _l_curve_plot(spectrum),
        "The precision of the two-Voigt fit, for noise coloured by deconvolution and exponential "
        "broadening. The dot is the broadening in use.": _crlb_plot(acetyl),
    }
    return [Figure(plot, caption) for caption, plot in plots.items() if plot]


TE_AVERAGED = Extras(_panels, _figures)
"""This experiment adds plots, but no files."""


def _ratio_lines(result: Result) -> list[str]:
    """NAAG/NAA by each fit, the one in the table first."""
    if (choice := result.find(FitChoice)) is None:
        return []
    lines = []
    for method in sorted(choice.amounts, key=lambda method: method != choice.reported):
        ratio, sd = (figure(value, "{:.3f}") for value in choice.ratio(method))
        lines.append(f"{_METHODS[method]} {ratio} ± {sd}")
    return [f"NAAG/NAA: {lines[0]}", *lines[1:]]


def _t2_words(result: Result) -> str:
    found = result.find(Relaxation)
    times = [
        f"{label} {1e3 * found.t2_s[name]:.0f} ± {1e3 * found.t2_sd_s[name]:.0f}"
        for name, label in _T2_NAMES.items()
        if found and name in found.t2_s
    ]
    return f" T2 in ms: {', '.join(times)}." if times else ""


def _acetyl_plot(fit: Fit, title: str) -> Plot:
    lines = {name: (curve + fit.baseline).real for name, curve in fit.components.items()}
    series = [
        Series(fit.ppm, lines["NAA"], FAINT, "NAA"),
        Series(fit.ppm, lines["NAAG"], GREEN, "NAAG", width=1.5),
        Series(fit.ppm, fit.model.real, CORAL, "fit", width=3.0),
        Series(fit.ppm, fit.data.real, INK, "data", width=1.0),
    ]
    return Plot(series, title, PPM, x_range=span([fit.ppm])[::-1])


def _l_curve_plot(spectrum: Spectrum) -> Plot | None:
    lineshape = spectrum.find(Lineshape)
    if lineshape is None or (curve := lineshape.l_curve) is None:
        return None
    used = lineshape.constants["tikhonov_lambda"]
    x, y = (np.interp(used, curve.lambdas, axis) for axis in (curve.residual, curve.noise))
    plot = _marked(curve.residual, curve.noise, x, y, f"λ = {used:.2g}", "start")
    return replace(plot, title="L-curve", x_label="Residual", y_label="Noise gain")


def _crlb_plot(acetyl: AcetylFit) -> Plot | None:
    sds, used_hz = acetyl.ratio_sds, acetyl.broadening_hz
    if not np.isfinite(sds).all():
        return None
    least, at_used = sds.min(), float(np.interp(used_hz, acetyl.tried_hz, sds))
    top = 1.1 * max(min(sds.max(), 3 * least), 1.3 * at_used)
    shown = np.where(sds <= top, sds, np.nan)
    plot = _marked(acetyl.tried_hz, shown, used_hz, at_used, f"{used_hz:.1f} Hz", "start")
    return replace(
        plot, title="CRLB curve", x_label="Broadening (Hz)", y_label="NAAG/NAA", y_range=(0, top)
    )


def _marked(x: Real, y: Real, at_x: float, at_y: float, words: str, anchor: Anchor) -> Plot:
    dot = Series(np.array([at_x]), np.array([at_y]), CORAL, width=4, style="dots")
    label = Label(at_x, at_y, f"  {words}  ", INK, anchor, rise=9)
    return Plot([Series(x, y, BLUE, width=1.6), dot], labels=[label])


def _echoes_plot(spectrum: Spectrum) -> Plot:
    lineshape = spectrum.find(Lineshape)
    rows: Complex = lineshape.uncorrected if lineshape else spectrum.fids
    # One echo time is far noisier than the mean.
    rows = rows * voigt_decay(spectrum.time_s, gaussian_hz=3.0)
    curves = [("first echo time", rows[0], CORAL), ("mean", spectrum.weights @ rows, BLUE)]
    return spectra_plot(spectrum, curves, "TE averaging", _ECHO_BAND)


def _without_legend(plot: Plot) -> Plot:
    return replace(plot, series=[replace(each, label="") for each in plot.series])

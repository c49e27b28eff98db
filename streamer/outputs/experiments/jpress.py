"""Contour plots of a J-resolved scan, and the file that holds its 2D spectra."""

import io
from dataclasses import replace

import numpy as np
from contourpy import LineType, contour_generator

from gadgets.core.axes import Band, Real, time_axis_s, within
from gadgets.experiments.jpress.covariance import along_f1, mixed_spectra
from gadgets.experiments.jpress.estimates import CovarianceFit, JResolved, Plane, PlaneFit
from gadgets.experiments.jpress.resolve_j import REGIONS
from gadgets.fitting.estimates import Fit
from streamer.outputs.drawing.canvas import BLUE, CORAL, INK, PALE_BLUE, Colour
from streamer.outputs.drawing.plot import Label, Plot, Series, span
from streamer.outputs.experiments.extras import Extras, Figure, Panel
from streamer.outputs.spectrum_plots import PPM, fit_plot, spectra_plot
from streamer.processing.result import Result

_F1_REACH_HZ = 22.0
"""Three couplings of 7 Hz to either side, which holds the multiplets."""
_CONSOLE_BAND = (1.0, 4.1)
"""From below the doublet of lactate at 1.3 ppm to its quartet at 4.1 ppm."""
_LEVELS = 0.7 / 1.9 ** np.arange(7)
"""Shares of the tallest peak."""
_NOISE_SDS = 3.5
"""No contour is drawn lower, where noise alone would fill the plot."""
_SIGNAL_S = 0.3
"""The plot's window closes this long after the last echo top; later samples add noise."""
_AXIS_SHARE = 42 / 630
"""Of the console's room, taken by a vertical axis."""


def _panels(result: Result) -> list[Panel]:
    resolved = _resolved(result)
    jpress = _jpress_plot(resolved, _CONSOLE_BAND)
    covariance = (_covj_plot if resolved.tilt else _untilted_plot)(resolved, _CONSOLE_BAND)
    assert result.spectrum is not None
    if fit := result.find(Fit):
        trace = fit_plot(fit, "F1 = 0 and the 2D fit")
        low, high = trace.y_range or (0, 1)
        trace = replace(trace, y_range=(low, high + 0.12 * (high - low)))  # room for the names
    else:
        trace = spectra_plot(
            result.spectrum, [("", result.spectrum.fid, INK)], "F1 = 0, not fitted"
        )
    # The plots share the ppm axis, so only the last one needs room for its name.
    return [
        Panel(replace(jpress, x_label=""), (0, 0, 1, 0.355)),
        Panel(replace(covariance, x_label=""), (0, 0.325, 1, 0.68)),
        Panel(replace(trace, x_range=jpress.x_range), (_AXIS_SHARE, 0.65, 1, 1)),
    ]


def _figures(result: Result) -> list[Figure]:
    resolved = _resolved(result)
    band = span([resolved.jpress.f2_ppm])
    jpress, covj = _jpress_plot(resolved, band), _covj_plot(resolved, band)
    untilted = _untilted_plot(resolved, (1.8, 4.1))
    figures = [
        Figure(
            jpress,
            f"Magnitude, {resolved.jpress.f1_step:.2g} Hz a point; tapered and interpolated "
            "for this plot. Contours are a factor of 1.9 apart. The fit above shows F1 = 0.",
            wide=True,
        ),
        Figure(covj, f"Magnitude, {resolved.covj.f1_step:.2g} Hz a point.", wide=True),
        Figure(untilted, "The covariance spectrum as it is shown for CT-PRESS.", height=420),
        _integrals_figure(resolved),
    ]
    if plane_fit := result.find(PlaneFit):
        figures.append(_residual_figure(plane_fit))
    if (sehar := result.find(CovarianceFit)) and result.metabolites:
        figures.append(_sehar_figure(sehar, result))
    return figures


def _spectra_file(result: Result) -> bytes:
    resolved, file = _resolved(result), io.BytesIO()
    np.savez(
        file,
        f2_ppm=resolved.jpress.f2_ppm,
        jpress=resolved.jpress.values.astype(np.complex64),
        jpress_f1_hz=resolved.jpress.f1,
        covj=resolved.covj.values.astype(np.float32),
        covj_f1_hz=resolved.covj.f1,
        covj_untilted=resolved.untilted.values.astype(np.float32),
    )
    return file.getvalue()


JPRESS = Extras(_panels, _figures, {"spectra_2d.npz": _spectra_file})
"""The planes are also written as arrays, which a spectrum's file cannot hold."""


def _resolved(result: Result) -> JResolved:
    resolved = result.find(JResolved)
    assert resolved is not None
    return resolved


def _jpress_plot(resolved: JResolved, band: Band) -> Plot:
    """Tapered along both times: the last echo would ring along F1, and late samples are noise."""
    echoes = resolved.echoes
    time_s = time_axis_s(echoes.fids.shape[1], echoes.dwell_s)
    along_t2 = np.exp(-((time_s / (echoes.tops_s[-1] + _SIGNAL_S)) ** 4))
    along_t1 = np.sin(np.pi * (echoes.added_s + 0.03) / (echoes.added_s[-1] + 0.035))
    tapered = replace(echoes, fids=echoes.fids * np.outer(along_t1, along_t2))
    shown, reach_hz = within(echoes.ppm, band), min(_F1_REACH_HZ, 0.5 / echoes.step_s)
    f1_hz = np.linspace(-reach_hz, reach_hz, 45)
    values = along_f1(mixed_spectra(tapered, 0.0)[:, shown], echoes.added_s, f1_hz)
    noise_sd = np.sqrt(along_t1**2 @ echoes.noise_variances * np.sum(along_t2**2))
    plane = Plane(echoes.ppm[shown], f1_hz, values)
    return _contour_plot(plane, "JPRESS, F1 in Hz", band, (-reach_hz, reach_hz), 0.8 * noise_sd)


def _covj_plot(resolved: JResolved, band: Band) -> Plot:
    f1_range = (-_F1_REACH_HZ, _F1_REACH_HZ)
    return _contour_plot(resolved.covj, "CovJ, F1 in Hz", band, f1_range, _covariance_sd(resolved))


def _untilted_plot(resolved: JResolved, band: Band) -> Plot:
    title, noise_sd = "Untilted covariance, ppm", _covariance_sd(resolved)
    return _contour_plot(resolved.untilted, title, band, band[::-1], 1.3 * noise_sd)


def _covariance_sd(resolved: JResolved) -> float:
    """Most of a covariance spectrum is noise, but it is stronger in line with a peak."""
    return 1.7 * float(np.median(np.abs(resolved.covj.values)))


def _contour_plot(plane: Plane, title: str, band: Band, f1_range: Band, noise_sd: float) -> Plot:
    """Contours of the magnitude, down to the noise."""
    across = within(plane.f2_ppm, band)
    up = within(plane.f1, (min(f1_range), max(f1_range)))
    shown = Plane(plane.f2_ppm[across], plane.f1[up], np.abs(plane.values[across][:, up]))
    levels = _LEVELS * shown.values.max()
    series = [
        _contours(shown, some[some > _NOISE_SDS * noise_sd], colour)
        for some, colour in ((levels[5:], PALE_BLUE), (levels[2:5], BLUE), (levels[:2], INK))
    ]
    return Plot(series, title, PPM, "", x_range=band[::-1], y_range=f1_range)


def _contours(plane: Plane, levels: Real, colour: Colour, label: str = "") -> Series:
    lines = contour_generator(
        plane.f2_ppm, plane.f1, plane.values.T, line_type=LineType.ChunkCombinedNan
    )
    gap = np.full((1, 2), np.nan)
    found = [lines.lines(level)[0][0] for level in levels]
    points = np.vstack([gap, *(part for each in found if each is not None for part in (each, gap))])
    return Series(points[:, 0], points[:, 1], colour, label, width=1.0)


def _integrals_figure(resolved: JResolved) -> Figure:
    ratios = resolved.summary()["ratios_to_cr30"]
    x, y = (np.array([ratios[kind][name] for name in REGIONS]) for kind in ("jpress", "covj"))
    top = 1.15 * max(x.max(), y.max())
    plot = Plot(
        [
            Series(np.array([0, top]), np.array([0, top]), PALE_BLUE),
            Series(x, y, BLUE, width=3.5, style="dots"),
        ],
        "Peak integrals over Cr3.0",
        "JPRESS",
        "CovJ",
        (0, top),
        (0, top),
        [
            Label(a + top / 50, b, name, anchor="start", rise=-4)
            for a, b, name in zip(x, y, REGIONS, strict=True)
        ],
    )
    caption = "Volumes of the magnitude in the regions of Iqbal et al.; they are not per molecule."
    return Figure(plot, caption, height=420)


def _residual_figure(fit: PlaneFit) -> Figure:
    dots = Series(1e3 * fit.echo_times_s, fit.residual_to_noise, BLUE, width=3, style="dots")
    y_range = (0, max(2.0, 1.1 * fit.residual_to_noise.max()))
    return Figure(
        Plot([dots], "Residual of the 2D fit", "Echo time (ms)", "Over the noise", y_range=y_range),
        "Near 1 where the model describes the data. Each point is a group of echo steps.",
        height=420,
    )


def _sehar_figure(sehar: CovarianceFit, result: Result) -> Figure:
    levels = np.abs(sehar.data.values).max() * np.array([-0.6, -0.3, 0.3, 0.6])
    band = span([sehar.data.f2_ppm])[::-1]
    series = [
        _contours(sehar.model, levels, CORAL, "fit"),
        _contours(sehar.data, levels, INK, "data"),
    ]
    ratios = "; ".join(
        f"{name}/tCr {ratio:.2f} (2D fit: {result.metabolites[name]['ratio_to_tcr']:.2f})"
        for name, ratio in sehar.ratios_to_tcr.items()
        if name in result.metabolites
    )
    return Figure(
        Plot(series, "Cov-SEHAR, ppm", PPM, "", band, band),
        f"{ratios}. Cov-SEHAR has no error bar and is far less accurate than the 2D fit.",
        height=420,
    )

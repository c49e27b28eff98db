"""Plots of spectra and of their fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gadgets.dsp.axes import Band, Complex, Real, ppm_axis, transform, within
from gadgets.estimates.fit import Fit
from gadgets.fitting.names import is_metabolite
from gadgets.messages import Spectrum
from streamer.outputs.drawing.canvas import BLUE, FAINT, INK, MUTED, RED, Colour
from streamer.outputs.drawing.plot import Label, Plot, Series, span

PPM = "Chemical shift (ppm)"
METABOLITE_BAND = (0.5, 4.2)
_LANDMARKS = (
    ("NAA", 2.01),
    ("tCr", 3.03),
    ("tCho", 3.21),
    ("Glu", 2.35),
    ("mI", 3.56),
    ("tCr", 3.92),
    ("GSH", 2.95),
    ("GABA", 3.01),
    ("GABA+", 3.01),
    ("Glx", 3.76),
    ("NAAG", 2.045),
    ("NAA", 2.60),
    ("Gln", 2.45),
    ("Lac", 1.31),
)
_PEAK_HALF_WIDTH_PPM = 0.025


def fit_plot(fit: Fit, title: str = "Spectrum and fit") -> Plot:
    """Data, fit and baseline, with the residual beneath them on the same scale."""
    data, model, baseline = fit.data.real, fit.model.real, fit.baseline.real
    low, high = span([data, model, baseline])
    gap = 0.04 * (high - low)
    lowest, highest = span([data - model])
    level = low - gap - highest
    return Plot(
        [
            Series(fit.ppm, data, INK, "data"),
            Series(fit.ppm, model, RED, "fit", width=1.5),
            Series(fit.ppm, baseline, FAINT, "baseline"),
            Series(fit.ppm, data - model + level, BLUE, "residual"),
        ],
        title,
        PPM,
        x_range=span([fit.ppm])[::-1],
        y_range=(level + lowest - gap, high + 1.5 * gap),
        labels=_peak_labels(fit),
    )


def _peak_labels(fit: Fit) -> list[Label]:
    """Name a landmark only where the fit found that metabolite."""
    labels, top = [], np.maximum(fit.data.real, fit.model.real)
    for name, ppm in _LANDMARKS:
        amount = fit.amounts.get(name)
        near = np.abs(fit.ppm - ppm) < _PEAK_HALF_WIDTH_PPM
        if amount and amount.amplitude > 5 * amount.crlb and near.any() and _shows(fit, name, near):
            labels.append(Label(ppm, top[near].max(), name))
    return labels


def _shows(fit: Fit, name: str, near: Real) -> bool:
    """Whether the component makes up much of the signal there; a sum is taken to."""
    if name not in fit.components:
        return True
    signal = (fit.model - fit.baseline).real[near].max()
    return bool(fit.components[name].real[near].max() > 0.4 * signal)


def spectra_plot(
    spectrum: Spectrum,
    fids: Sequence[tuple[str, Complex, Colour]],
    title: str,
    band: Band = METABOLITE_BAND,
) -> Plot:
    """The real spectra of labelled FIDs on the time grid of `spectrum`, one over the other."""
    points = 2 * spectrum.fids.shape[-1]
    ppm = ppm_axis(points, spectrum.dwell_s, spectrum.spectrometer_mhz)
    shown = within(ppm, band)
    series = [
        Series(ppm[shown], transform(fid, points).real[shown], colour, label)
        for label, fid, colour in fids
    ]
    return Plot(series, title, PPM, x_range=band[::-1])


def stacked(plot: Plot, gap: float = 0.03) -> Plot:
    """`plot` with each curve set below the one before, and named beside it, on one scale."""
    extents = [span([each.y]) if each.y.any() else (0.0, 0.0) for each in plot.series]
    pitch = gap * sum(high - low for low, high in extents)
    series, labels, floor = [], [], 0.0
    left = plot.x_range[0] if plot.x_range else 0.0
    for each, (low, high) in zip(plot.series, extents, strict=True):
        level = floor - pitch - high
        series.append(replace(each, y=each.y + level, label=""))
        edge = np.argsort(np.abs(each.x - left))[: len(each.x) // 16 + 1]
        height = span([each.y[edge]])[1] if np.ptp(each.y[edge]) else each.y[edge[0]]
        labels.append(Label(left, level + height, each.label, MUTED, "start"))
        floor = level + low
    return replace(plot, series=series, labels=labels, y_range=(floor - pitch, pitch))


def components_plot(fit: Fit) -> Plot:
    """Every metabolite that the fit found, then macromolecules and lipids together."""
    curves = {name: curve.real for name, curve in fit.components.items() if curve.any()}
    names = sorted(filter(is_metabolite, curves), key=lambda name: -np.abs(curves[name]).max())
    series = [Series(fit.ppm, curves[name], BLUE, name) for name in names]
    if background := [curve for name, curve in curves.items() if not is_metabolite(name)]:
        series.append(Series(fit.ppm, np.sum(background, axis=0), MUTED, "MM and lipids"))
    plot = Plot(series, "Fitted components", PPM, x_range=span([fit.ppm])[::-1])
    return stacked(plot, gap=0.06) if series else plot

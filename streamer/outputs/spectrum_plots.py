"""Plots of spectra and of their fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Band, Complex, ppm_axis, transform, within
from gadgets.core.messages import Spectrum
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS
from gadgets.spectrum.estimates import Lineshape
from streamer.outputs.drawing.canvas import BLUE, CORAL, FAINT, INK, MUTED, Anchor, Colour
from streamer.outputs.drawing.plot import Label, Plot, Series, span

PPM = "Chemical shift (ppm)"
"""The axis label that all spectra share."""
METABOLITE_BAND = (0.5, 4.2)
"""From below the lipids at 0.9 ppm up to the skirt of water."""
_LANDMARKS = (
    ("NAA", 2.01),
    ("tCr", 3.03),
    ("tCho", 3.21),
    ("Glu", 2.35),
    ("mI", 3.56),
    ("tCr", 3.92),
    ("GSH", 2.95),
    ("GABA+", 3.01),
    ("GABA", 3.01),
    ("Glx", 3.76),
    ("NAAG", 2.045),
    ("Lac", 1.31),
)
"""The peaks that get a name, and their ppm, if the fit clearly finds them."""
_PEAK_HALF_WIDTH_PPM = 0.015
"""A peak's top is looked for this near to its place, which is rounded to 0.01."""
_MULTIPLETS_PPM = {"GABA+": 0.08, "Glx": 0.07}
"""The same for edited multiplets, which dip in their middle."""
_NAME_MARGIN = 0.13
"""The share of its width that a stack of curves gains on the left, for their names."""


def fit_title(spectrum: Spectrum) -> str:
    """The curves of a fit show the filtered data, and the title must say so."""
    what = "Difference" if spectrum.weights.min() < 0 else "Spectrum"
    return f"{what} and fit" + (", lineshape corrected" if spectrum.find(Lineshape) else "")


def fit_plot(fit: Fit, title: str = "Spectrum and fit") -> Plot:
    """Data, fit and baseline, with the residual beneath them on the same scale."""
    data, model, baseline = fit.data.real, fit.model.real, fit.baseline.real
    low, high = span([data, model, baseline])
    gap = 0.04 * (high - low)
    lowest, highest = span([data - model])
    level = low - gap - highest
    return Plot(
        [
            Series(fit.ppm, baseline, FAINT, "baseline"),
            # A good fit would hide the data, so it lies beneath them, and broader.
            Series(fit.ppm, model, CORAL, "fit", width=3.0),
            Series(fit.ppm, data, INK, "data", width=1.0),
            Series(fit.ppm, data - model + level, BLUE, "residual"),
        ],
        title,
        PPM,
        x_range=span([fit.ppm])[::-1],
        y_range=(level + lowest - gap, high + 1.5 * gap),
        labels=[*_added_labels(fit), *_peak_labels(fit)],
    )


def _peak_labels(fit: Fit) -> list[Label]:
    """Name a landmark only where the fit found that metabolite."""
    labels, top = [], np.maximum(fit.data.real, fit.model.real)
    for name, ppm in _LANDMARKS:
        amount = fit.amounts.get(name)
        near = np.abs(fit.ppm - ppm) < _MULTIPLETS_PPM.get(name, _PEAK_HALF_WIDTH_PPM)
        if amount is None or not amount.measurable or (name == "GABA" and "GABA+" in fit.amounts):
            continue
        # The reader of an edited scan looks for GABA+, however uncertain it is.
        if (
            amount.amplitude > (0 if name == "GABA+" else 5) * amount.crlb
            and near.any()
            and _shows(fit, name, near)
        ):
            # NAAG is a shoulder of NAA, so its name must keep clear of that peak.
            anchor: Anchor = "end" if name == "NAAG" else "middle"
            labels.append(Label(ppm, top[near].max(), name, anchor=anchor))
    return labels


def _shows(fit: Fit, name: str, near: NDArray[np.bool_]) -> bool:
    """Whether the component stands above the residual there, and is much of the signal.

    The table of an edited scan also has rows from the off spectrum, which these curves lack.
    """
    parts = [part for part in SUMS.get(name, (name.rstrip("+"),)) if part in fit.components]
    if not parts or name.endswith("+"):
        return bool(parts)
    height = np.sum([fit.components[part].real[near] for part in parts], axis=0).max()
    signal, share = (fit.model - fit.baseline).real[near].max(), 0.2 if name in SUMS else 0.4
    return bool(height > max(share * signal, 2 * (fit.data - fit.model).real.std()))


def _added_labels(fit: Fit) -> list[Label]:
    """Name each compound that the library added, at its tallest peak."""
    top = np.maximum(fit.data.real, fit.model.real)
    added = [name for name in fit.details.added_compounds or () if name in fit.components]
    peaks = {name: np.abs(fit.components[name].real).argmax() for name in added}
    return [Label(fit.ppm[at], top[at], name, BLUE) for name, at in peaks.items()]


def spectra_plot(
    spectrum: Spectrum,
    fids: Sequence[tuple[str, Complex, Colour]],
    title: str,
    band: Band = METABOLITE_BAND,
    filling: int = 2,
) -> Plot:
    """The real spectra of labelled FIDs on the time grid of `spectrum`, one over the other."""
    points = filling * spectrum.fids.shape[-1]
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
    left, right = plot.x_range or span([each.x for each in plot.series])
    left -= _NAME_MARGIN * (right - left)
    for each, (low, high) in zip(plot.series, extents, strict=True):
        level = floor - pitch - high
        series.append(replace(each, y=each.y + level, label=""))
        middle = level + float(np.median(each.y))
        labels.append(Label(left, middle, each.label, MUTED, "start", rise=-4))
        floor = level + low
    return replace(
        plot, series=series, labels=labels, x_range=(left, right), y_range=(floor - pitch, 0)
    )


def components_plot(fit: Fit) -> Plot:
    """Every metabolite that the fit found, then macromolecules and lipids together."""
    curves = {name: curve.real for name, curve in fit.components.items() if curve.any()}
    names = sorted(filter(is_metabolite, curves), key=lambda name: -np.abs(curves[name]).max())
    series = [Series(fit.ppm, curves[name], BLUE, name) for name in names]
    if background := [curve for name, curve in curves.items() if not is_metabolite(name)]:
        series.append(Series(fit.ppm, np.sum(background, axis=0), MUTED, "MM, Lip"))
    plot = Plot(series, "Fitted components", PPM, x_range=span([fit.ppm])[::-1])
    return stacked(plot, gap=0.06) if series else plot

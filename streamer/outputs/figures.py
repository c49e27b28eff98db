"""The report's figures of the fit and of each processing step."""

import numpy as np

from gadgets.core.axes import Band, Complex, Real, shifted
from gadgets.core.messages import Spectrum
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Lineshape, Referencing, WaterRemoval
from gadgets.transients.estimates import Combination, Registration
from streamer.outputs.drawing.canvas import BLUE, CORAL, INK, RED
from streamer.outputs.drawing.plot import Label, Plot, Series, span
from streamer.outputs.experiments.extras import Figure
from streamer.outputs.experiments.registry import extras_of
from streamer.outputs.spectrum_plots import components_plot, fit_plot, fit_title, spectra_plot
from streamer.processing.result import Result

_SINGLET_BAND: Band = (1.8, 3.4)
"""NAA, creatine and choline, whose narrow lines show best what a step has done."""
_WATER_BAND: Band = (4.15, 5.15)
"""Several widths of a poorly shimmed line to either side."""


def spectrum_figures(result: Result) -> list[Figure]:
    """The fit, or the bare spectrum, and then what the experiment adds."""
    if (spectrum := result.spectrum) is None:
        return []
    if fit := result.find(Fit):
        caption = "The real spectrum over the fitted band. The residual is on the same scale."
        first = Figure(fit_plot(fit, fit_title(spectrum)), caption, wide=True, height=460)
    else:
        plot = spectra_plot(spectrum, [("", spectrum.fid, INK)], "Spectrum, not fitted")
        first = Figure(plot, "The real part of the averaged spectrum.", wide=True, height=400)
    makers = [extras.figures for extras in extras_of(result) if extras.figures]
    return [first, *(figure for make in makers for figure in make(result))]


def components_figure(result: Result) -> Figure | None:
    """One trace for each fitted component, in a figure that grows with their number."""
    fit = result.find(Fit)
    if fit is None or not (plot := components_plot(fit)).series:
        return None
    caption = "Each component's share of the fit, all on one scale."
    return Figure(plot, caption, height=max(260 + 26 * len(plot.series), 420))


def processing_figures(result: Result) -> list[Figure]:
    """The water, and what registration, lineshape correction and coil combination did."""
    if (spectrum := result.spectrum) is None:
        return []
    figures = [] if spectrum.water is None else _water_figures(spectrum, spectrum.water)
    registration, coils = result.find(Registration), result.find(Combination)
    if registration and len(registration.rejected) > 1:
        figures += _drift_figures(registration)
        figures.append(_registration_figure(spectrum, registration))
    if coils and len(coils.weights) > 1:
        figures.append(_coil_figure(coils))
    if lineshape := result.find(Lineshape):
        figures += [_lineshape_figure(spectrum, lineshape), _psf_figure(lineshape)]
    return figures


def _water_figures(spectrum: Spectrum, water: Complex) -> list[Figure]:
    size = np.abs(water).max() or 1.0
    in_phase = water * np.exp(-1j * np.angle(water[0])) / size
    plot = spectra_plot(spectrum, [("", in_phase, BLUE)], "Water reference", _WATER_BAND, filling=8)
    decay = Series(1e3 * spectrum.time_s, np.abs(in_phase), BLUE)
    return [
        Figure(
            plot,
            "The real spectrum, in the phase of its start. A good shim gives one narrow line.",
        ),
        Figure(
            Plot([decay], "Water decay", "Time (ms)", "Relative magnitude", y_range=(0, 1.05)),
            "It should fall smoothly. A flat start is clipping, and a bump is a spurious echo.",
        ),
    ]


def _drift_figures(registration: Registration) -> list[Figure]:
    rejected = registration.rejected
    numbers = np.arange(float(len(rejected)))
    radius = 2.4 if len(rejected) <= 160 else 1.3

    def plot(offsets: Real, title: str, unit: str) -> Plot:
        series = [Series(numbers[~rejected], offsets[~rejected], BLUE, "", radius, "dots")]
        if rejected.any():
            series.append(Series(numbers[rejected], offsets[rejected], RED, "rejected", 3, "dots"))
        return Plot(series, title, "Transient (from 0)", unit, whole_x=True)

    return [
        Figure(
            plot(registration.frequency_hz, "Frequency drift", "Hz"),
            "The offset of each transient, positive towards higher ppm. "
            f"{rejected.sum() or 'None'} of {len(rejected)} rejected.",
        ),
        Figure(
            plot(registration.phase_deg, "Phase drift", "Degrees"),
            f"The phase of each transient. Method: {registration.method}.",
        ),
    ]


def _registration_figure(spectrum: Spectrum, registration: Registration) -> Figure:
    before: Complex = spectrum.weights @ registration.unregistered
    if referencing := spectrum.find(Referencing):
        phase_rad = np.deg2rad(referencing.phase_deg)
        before = shifted(before, spectrum.dwell_s, -referencing.offset_hz, -phase_rad)
    if removal := spectrum.find(WaterRemoval):
        before = before - spectrum.weights @ removal.removed
    lineshape = spectrum.find(Lineshape)
    after = spectrum.weights @ (lineshape.uncorrected if lineshape else spectrum.fids)
    curves = [("before", before, CORAL), ("after", after, BLUE)]
    return Figure(
        spectra_plot(spectrum, curves, "Registration", _SINGLET_BAND),
        "The plain mean of all transients, and the mean after alignment and rejection. Both have "
        "the same referencing and water removal, and no lineshape correction.",
    )


def _coil_figure(coils: Combination) -> Figure:
    sizes = np.abs(coils.weights) / (np.abs(coils.weights).max() or 1)
    channels, dead = np.arange(float(len(sizes))), np.array(coils.dead_channels, int)
    series = [Series(channels, sizes, BLUE, style="bars")]
    if dead.size:
        series.append(Series(channels[dead], np.full(dead.size, 0.03), RED, "dropped", 3, "dots"))
    limits = (-0.6, len(sizes) - 0.4), (0, 1.05)
    return Figure(
        Plot(
            series, "Coil weights", "Channel (from 0)", "Relative magnitude", *limits, whole_x=True
        ),
        f"Sensitivities: {coils.sensitivity_source}. Noise covariance: {coils.noise_source}.",
    )


def _lineshape_figure(spectrum: Spectrum, lineshape: Lineshape) -> Figure:
    before = spectrum.weights @ lineshape.uncorrected
    curves = [("before", before, CORAL), ("after", spectrum.fid, BLUE)]
    return Figure(
        spectra_plot(spectrum, curves, "Lineshape correction", _SINGLET_BAND),
        f"The spectrum before and after the correction. Method: {lineshape.method}.",
    )


def _psf_figure(lineshape: Lineshape) -> Figure:
    width_hz = lineshape.psf_width_hz
    reach_hz = min(span([lineshape.psf_hz])[1], max(25.0, 8 * width_hz))
    psf = lineshape.psf / (np.abs(lineshape.psf).max() or 1)
    label = Label(0.08 * reach_hz + width_hz / 2, 0.45, f"FWHM {width_hz:.1f} Hz", anchor="start")
    return Figure(
        Plot(
            [Series(lineshape.psf_hz, psf, BLUE, width=1.5)],
            "Point spread function",
            "Frequency (Hz)",
            "Relative height",
            x_range=(-reach_hz, reach_hz),
            labels=[label],
        ),
        "What the correction leaves of an infinitely narrow line. "
        f"Leakage ratio: {lineshape.leakage_ratio:.3f}.",
    )

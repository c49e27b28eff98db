"""Pictures of a basis set and of a search for echo times."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from gadgets.basis.basis_set import BasisSet
from gadgets.core.axes import ppm_axis, time_axis_s, transform, voigt_decay, within
from gadgets.core.errors import InputError
from gadgets.spins.optimise import Goal, Map, band_spectra
from streamer.outputs.drawing.canvas import BLUE, INK, RED
from streamer.outputs.spectrum_plots import METABOLITE_BAND, PPM

_SHOWN_LINEWIDTH_PPM = 0.02
"""A basis is drawn at least this broad, as a very good shim would show it."""


def check_picture_name(path: Path) -> None:
    """Refuse an ending that names no picture format, before any long work."""
    if path.suffix.lower()[1:] not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")


def basis_figure(basis: BasisSet, title: str) -> Figure:
    """The real spectra, one below the other, each scaled to its own height."""
    points, mhz = basis.fids.shape[1], basis.spectrometer_mhz
    width_hz = max(_SHOWN_LINEWIDTH_PPM * mhz, basis.linewidth_hz)
    decay = voigt_decay(time_axis_s(points, basis.dwell_s), width_hz - basis.linewidth_hz)
    ppm = ppm_axis(4 * points, basis.dwell_s, mhz)
    shown = within(ppm, METABOLITE_BAND)
    spectra = transform(basis.fids * decay, 4 * points).real[:, shown]
    # A signal that editing cancels must look flat, not be blown up.
    heights = np.maximum(
        np.abs(spectra).max(axis=1, initial=0), 0.02 * np.abs(spectra).max(initial=1)
    )
    figure = Figure(figsize=(9, 1.4 + 0.42 * len(spectra)), layout="constrained")
    axes = figure.subplots()
    for row, curve in enumerate(spectra / heights[:, None]):
        axes.plot(ppm[shown], 0.85 * curve - row, color=BLUE, linewidth=0.9)
    axes.set(xlim=METABOLITE_BAND[::-1], ylim=(-len(spectra), 1), xlabel=PPM)
    axes.set_yticks(-np.arange(len(spectra)), basis.names)
    axes.set_title(f"{title}\nLines {width_hz:.1f} Hz wide; each row on its own scale", loc="left")
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "top", "right"]].set_visible(False)
    return figure


def search_figure(goal: Goal, coarse: Map, fine: Map) -> Figure:
    """Both heat maps, and the spectra at the best timing."""
    figure = Figure(figsize=(15, 4.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    _heat_map(left, coarse, "Coarse")
    _heat_map(middle, fine, "Fine")
    ppm, spectra = band_spectra(goal, [fine.best_s])
    for name, (spectrum,) in spectra.items():
        right.plot(ppm, spectrum, label=name, color=INK if name == goal.target else None)
    te1_ms, te2_ms = 1e3 * np.array(fine.best_s)
    right.set(xlim=goal.band[::-1], xlabel=PPM, ylabel="Protons per ppm")
    right.set_title(f"At TE1 {te1_ms:g} ms, TE2 {te2_ms:g} ms")
    right.legend(frameon=False)
    figure.suptitle(
        f"Area of {goal.target} over the absolute area of {' + '.join(goal.interferers)}, "
        f"{goal.band[0]:g} to {goal.band[1]:g} ppm, {goal.spectrometer_mhz:g} MHz"
    )
    return figure


def _heat_map(axes: Axes, found: Map, name: str) -> None:
    mesh = axes.pcolormesh(1e3 * found.te2_s, 1e3 * found.te1_s, found.ratio, shading="nearest")
    axes.figure.colorbar(mesh, ax=axes)
    te1_ms, te2_ms = 1e3 * np.array(found.best_s)
    axes.plot(te2_ms, te1_ms, "+", color=RED, markersize=14, markeredgewidth=2)
    axes.set(xlabel="TE2 (ms)", ylabel="TE1 (ms)")
    axes.set_title(f"{name}: {found.ratio.max():.2f} at ({te1_ms:g}, {te2_ms:g}) ms")

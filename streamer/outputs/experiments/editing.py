"""What an edited scan adds to the picture, the report and the folder."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gadgets.core.axes import Band
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.experiments.editing.estimates import Editing
from gadgets.fitting.estimates import Fit
from streamer.outputs.drawing.canvas import BLUE, CORAL, INK
from streamer.outputs.drawing.plot import Plot
from streamer.outputs.experiments.extras import Extras, Figure, Panel
from streamer.outputs.nifti import nifti_mrs_bytes, provenance_fields
from streamer.outputs.spectrum_plots import fit_plot, spectra_plot
from streamer.processing.result import Result

_SHOWN: Band = (1.6, 4.2)
"""From below NAA to above the co-edited Glx at 3.75 ppm."""


def _panels(result: Result) -> Sequence[Panel]:
    spectrum, fit = result.spectrum, result.find(Fit)
    assert spectrum is not None
    top = 0.58 if fit else 0.0
    panels = [
        Panel(replace(_states_plot(spectrum), x_label=""), (0, top, 0.49, 1)),
        Panel(replace(_difference_plot(spectrum), x_label=""), (0.51, top, 1, 1)),
    ]
    if fit:
        panels.append(Panel(fit_plot(fit, "Difference and fit"), (0, 0, 1, top - 0.01)))
    return panels


def _figures(result: Result) -> Sequence[Figure]:
    spectrum = result.spectrum
    assert spectrum is not None
    figures = [
        Figure(_states_plot(spectrum), "The mean of each edit state, after registration."),
        Figure(
            _difference_plot(spectrum),
            "The whole difference. Choline is not edited, so a swing at 3.2 ppm is an artefact.",
        ),
    ]
    if editing := result.find(Editing):
        caption = f"The source of every row of the table but {', '.join(editing.from_difference)}."
        plot = fit_plot(editing.off, "Off spectrum and fit")
        figures.append(Figure(plot, caption, wide=True, height=400))
    return figures


def _states_plot(spectrum: Spectrum) -> Plot:
    on, off = spectrum.fids
    return spectra_plot(spectrum, [("off", off, BLUE), ("on", on, CORAL)], "Edit states", _SHOWN)


def _difference_plot(spectrum: Spectrum) -> Plot:
    return spectra_plot(spectrum, [("", spectrum.fid, INK)], "On minus off", _SHOWN)


def _state_nifti(row: int, result: Result) -> bytes:
    spectrum = result.spectrum
    assert spectrum is not None
    scan = result.scan or ScanInfo(spectrum.spectrometer_mhz)
    return nifti_mrs_bytes(spectrum.fids[row], spectrum.dwell_s, scan, provenance_fields(result))


EDITED = Extras(
    _panels,
    _figures,
    {"edit_on.nii.gz": partial(_state_nifti, 0), "edit_off.nii.gz": partial(_state_nifti, 1)},
)
"""Each edit state is also written alone, for programs that subtract them themselves."""

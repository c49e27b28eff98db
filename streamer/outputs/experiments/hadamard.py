"""What a scan in four edit states adds to the picture, the report and the folder."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gadgets.core.scan import ScanInfo
from gadgets.experiments.editing.estimates import Editing
from gadgets.experiments.hadamard.estimates import ContrastFits
from gadgets.fitting.estimates import Fit
from streamer.outputs.drawing.canvas import BLUE, INK
from streamer.outputs.drawing.plot import Plot
from streamer.outputs.experiments.extras import Extras, Figure, Panel
from streamer.outputs.nifti import nifti_mrs_bytes, provenance_fields
from streamer.outputs.spectrum_plots import fit_plot, spectra_plot, stacked
from streamer.processing.result import Result

_SHOWN = (1.0, 4.2)
"""From below lactate to above the co-edited Glx at 3.75 ppm."""
_TITLES = {
    "sum": "Sum of the states",
    "gaba": "GABA contrast",
    "gsh": "GSH contrast",
    "third": "Third contrast",
}
"""The contrasts that are shown, in this order."""
_LABELLED = {"gaba": ("GABA+", "Glx"), "gsh": ("GSH",), "third": ()}
"""The peaks that get a name in each contrast."""


def _whole(result: Result, name: str) -> Plot:
    spectrum = result.spectrum
    assert spectrum is not None
    fid = spectrum.contrasts[name] @ spectrum.fids
    return spectra_plot(spectrum, [("", fid, INK)], _TITLES[name], _SHOWN)


def _fitted(fit: Fit, name: str) -> Plot:
    """The other rows of the table are not what the peaks of a difference are."""
    plot = fit_plot(fit, _TITLES[name])
    return replace(plot, labels=[each for each in plot.labels if each.words in _LABELLED[name]])


def _plots(result: Result) -> dict[str, Plot]:
    """Each contrast with its fit; the third on the scale of GSH's, beside which it is small."""
    assert result.spectrum is not None
    fits = found.fits if (found := result.find(ContrastFits)) else {}
    plots = {
        name: _fitted(fits[name], name) if name in fits else _whole(result, name)
        for name in _TITLES
        if name in result.spectrum.contrasts
    }
    if "third" in fits:
        own, other = plots["third"], plots["gsh"].y_range
        assert own.y_range and other
        span = min(own.y_range[0], other[0]), max(own.y_range[1], other[1])
        plots["third"] = replace(own, y_range=span)
    return plots


def _panels(result: Result) -> Sequence[Panel]:
    plots = _plots(result)
    places = {
        "gaba": (0, 0, 0.49, 0.59),
        "gsh": (0.51, 0, 1, 0.59),
        "sum": (0, 0.6, 0.49 if "third" in plots else 1, 1),
        "third": (0.51, 0.6, 1, 1),
    }
    panels = []
    for name, plot in plots.items():  # Half the width has no room for a legend.
        series = [replace(each, label="") for each in plot.series]
        x_label = plot.x_label if places[name][1] else ""
        panels.append(Panel(replace(plot, series=series, x_label=x_label), places[name]))
    return panels


def _figures(result: Result) -> Sequence[Figure]:
    spectrum = result.spectrum
    assert spectrum is not None
    rows = sorted(
        zip((row.edit or "" for row in spectrum.conditions), spectrum.fids, strict=True),
        key=lambda row: row[0],
    )
    states = spectra_plot(spectrum, [(*row, BLUE) for row in rows], "Edit states", _SHOWN)
    plots = _plots(result)
    figures = [
        Figure(stacked(states), "The mean of each state. A and B edit GABA, A and C edit GSH."),
        Figure(
            _whole(result, "gsh"), "Choline is not edited, so a swing at 3.2 ppm is an artefact."
        ),
        Figure(plots["gsh"], "The states that edit GSH, minus the others."),
    ]
    if "third" in plots:
        figures.append(
            Figure(plots["third"], "No molecule is edited here, so this should be all but empty.")
        )
    if editing := result.find(Editing):
        caption = f"The source of every row of the table but {', '.join(editing.from_difference)}."
        figures.append(
            Figure(fit_plot(editing.off, "States C and D, and their fit"), caption, True, 400)
        )
    return figures


def _contrast_nifti(name: str, result: Result) -> bytes:
    spectrum = result.spectrum
    assert spectrum is not None
    scan, fid = (
        result.scan or ScanInfo(spectrum.spectrometer_mhz),
        spectrum.contrasts[name] @ spectrum.fids,
    )
    return nifti_mrs_bytes(fid, spectrum.dwell_s, scan, provenance_fields(result))


HADAMARD = Extras(
    _panels,
    _figures,
    {f"edit_{name}.nii.gz": partial(_contrast_nifti, name) for name in ("sum", "off", "gsh")},
)
"""The contrast of GABA is the result's own spectrum; the others are written beside it."""

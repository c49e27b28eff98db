"""The gadgets that a chain may name: ours, and those of installed packages."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from gadgets.core.base import Gadget

ENTRY_POINT_GROUP = "mrs_streamer.gadgets"
"""Other packages name their gadgets under it, so it cannot change."""

BUILT_IN = {
    "sort": "gadgets.transients.sort:Sort",
    "combine": "gadgets.transients.combine:Combine",
    "register": "gadgets.transients.register:Register",
    "register_edited": "gadgets.experiments.editing.register_edited:RegisterEdited",
    "average": "gadgets.transients.average:Average",
    "alerts": "gadgets.transients.alerts:RaiseAlerts",
    "align_echoes": "gadgets.experiments.echo_series.align_echoes:AlignEchoes",
    "basis": "gadgets.basis.provide:ProvideBasis",
    "reference": "gadgets.spectrum.reference:Reference",
    "remove_water": "gadgets.spectrum.remove_water:RemoveWater",
    "lineshape": "gadgets.spectrum.lineshape:CorrectLineshape",
    "fit": "gadgets.spectrum.fit:FitSpectrum",
    "fit_acetyl": "gadgets.experiments.te_averaged.fit_acetyl:FitAcetyl",
    "find_echoes": "gadgets.experiments.echo_series.find_echoes:FindEchoes",
    "resolve_j": "gadgets.experiments.jpress.resolve_j:ResolveJ",
    "fit_2d": "gadgets.experiments.jpress.fit_2d:Fit2D",
    "cov_sehar": "gadgets.experiments.jpress.cov_sehar:CovSehar",
    "measure_t2": "gadgets.experiments.te_averaged.measure_t2:MeasureT2",
    "choose_fit": "gadgets.experiments.te_averaged.choose_fit:ChooseFit",
    "subtract": "gadgets.experiments.editing.subtract:Subtract",
    "fit_edited": "gadgets.experiments.editing.fit_edited:FitEdited",
    "align_states": "gadgets.experiments.hadamard.align_states:AlignStates",
    "name_states": "gadgets.experiments.hadamard.name_states:NameStates",
    "fit_hadamard": "gadgets.experiments.hadamard.fit_hadamard:FitHadamard",
    "functional": "gadgets.experiments.functional.follow:FollowMetabolites",
    "forecast": "gadgets.spectrum.forecast:ForecastPrecision",
    "tissue": "gadgets.spectrum.tissue:Segment",
    "quantify": "gadgets.spectrum.quantify:Quantify",
    "quality": "gadgets.spectrum.quality:AssessQuality",
}
"""Paths and not classes, so that a chain imports only the gadgets that it names."""


@cache
def _plug_ins() -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}


def gadget_names() -> list[str]:
    """Every name that `gadget_type` knows."""
    return list(BUILT_IN | _plug_ins())


def gadget_type(name: str) -> type[Gadget[Any]] | None:
    """Import the gadget of that name. Only these two tables decide what is imported."""
    target = BUILT_IN.get(name) or _plug_ins().get(name)
    return EntryPoint(name, target, ENTRY_POINT_GROUP).load() if target else None

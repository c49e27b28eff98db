"""The gadgets that a chain may name: ours, and those of installed packages."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from gadgets.base import Gadget

ENTRY_POINT_GROUP = "mrs_streamer.gadgets"

BUILT_IN = {
    "sort": "gadgets.sort:Sort",
    "combine": "gadgets.combine:Combine",
    "register": "gadgets.register:Register",
    "register_edited": "gadgets.register_edited:RegisterEdited",
    "average": "gadgets.average:Average",
    "alerts": "gadgets.alerts:RaiseAlerts",
    "align_echoes": "gadgets.align_echoes:AlignEchoes",
    "basis": "gadgets.basis:ProvideBasis",
    "reference": "gadgets.reference:Reference",
    "remove_water": "gadgets.remove_water:RemoveWater",
    "lineshape": "gadgets.lineshape:CorrectLineshape",
    "fit": "gadgets.fit:FitSpectrum",
    "fit_acetyl": "gadgets.fit_acetyl:FitAcetyl",
    "find_echoes": "gadgets.find_echoes:FindEchoes",
    "resolve_j": "gadgets.resolve_j:ResolveJ",
    "fit_2d": "gadgets.fit_2d:Fit2D",
    "cov_sehar": "gadgets.cov_sehar:CovSehar",
    "measure_t2": "gadgets.measure_t2:MeasureT2",
    "choose_fit": "gadgets.choose_fit:ChooseFit",
    "subtract": "gadgets.subtract:Subtract",
    "fit_edited": "gadgets.fit_edited:FitEdited",
    "forecast": "gadgets.forecast:ForecastPrecision",
    "tissue": "gadgets.tissue:Segment",
    "quantify": "gadgets.quantify:Quantify",
    "quality": "gadgets.quality:AssessQuality",
}

_FITS = ("fit", "fit_acetyl", "fit_2d", "fit_edited")
READ_BY = {
    "tissue": ("lineshape", "quantify"),
    **dict.fromkeys(("basis", "reference", "remove_water", "lineshape", "subtract"), _FITS),
    **dict.fromkeys((*_FITS, "choose_fit"), ("forecast", "quantify")),
}
"""The gadgets that use a gadget's work. After them, it would silently have no effect."""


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

"""The outcome of one scan, and its form as `result.json`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any, Literal

import numpy as np

from gadgets.brain.estimates import Concentrations
from gadgets.core.messages import E, Incomplete, Notice, Role, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Quality
from gadgets.transients.estimates import Registration
from streamer.processing.wording import gravest_first

SCHEMA = 1
"""Rises only when a field of `result.json` changes its meaning."""


@dataclass(frozen=True, repr=False)
class Result:
    """Everything that a chain made of a scan. Without a spectrum, the notices say why."""

    chain: str
    scan: ScanInfo | None = None
    spectrum: Spectrum | None = None
    notices: tuple[Notice, ...] = ()
    errors: tuple[str, ...] = ()
    """What stopped the scan or one of its gadgets."""
    provenance: Mapping[str, Any] = field(default_factory=dict)
    kept_as: Role | None = None
    """Set if the scan was only noise or water, and a server keeps it for the scans that follow."""
    name: str = ""
    """What the picture and the report call the scan."""

    def __repr__(self) -> str:
        named = f" of {self.name}" if self.name else ""
        counts = f"{len(self.metabolites)} metabolites, {len(self.warnings)} warnings"
        return f"<Result{named}: chain {self.chain}, {self.status}, {self.verdict}, {counts}>"

    def find(self, kind: type[E]) -> E | None:
        """The estimate of this kind, if the chain made one."""
        return self.spectrum.find(kind) if self.spectrum else None

    @property
    def status(self) -> Literal["complete", "partial", "failed"]:
        """Whether the scan was processed whole, in part or not at all."""
        if self.spectrum is None:
            return "failed"
        cut_short = any(isinstance(notice, Incomplete) for notice in self.notices)
        return "partial" if cut_short or self.errors else "complete"

    @property
    def verdict(self) -> str:
        """`pass`, `warn` or `fail`: the gravest notice decides, and any error fails."""
        if self.spectrum is None or self.errors:
            return "fail"
        worst = max((notice.severity for notice in self.notices), default=Severity.NOTE)
        return ("pass", "warn", "fail")[worst]

    @property
    def warnings(self) -> list[str]:
        """Errors and notices, gravest first."""
        notices = gravest_first(self.notices)
        return list(dict.fromkeys([*self.errors, *(notice.text for notice in notices)]))

    @property
    def metabolites(self) -> dict[str, dict[str, float | None]]:
        """The table of `result.json`: one row for each component and sum."""
        fit, scaled = self.find(Fit), self.find(Concentrations)
        amounts = fit.amounts if fit else {}
        mm = self._millimolar_sds
        tcr, naa = (amounts[name].amplitude if name in amounts else 0 for name in ("tCr", "NAA"))
        return {
            name: {
                "amplitude": amount.amplitude,
                "crlb": amount.crlb,
                "crlb_percent": _ratio(100 * amount.crlb, amount.amplitude),
                "amplitude_sd": amount.sd,
                "ratio_to_tcr": _ratio(amount.amplitude, tcr),
                "ratio_to_naa": _ratio(amount.amplitude, naa),
                "ratio_to_tcr_sd": amount.ratio_to_tcr_sd,
                "ratio_to_naa_sd": amount.ratio_to_naa_sd,
                "concentration_mm": scaled.millimolar.get(name) if scaled else None,
                "concentration_mm_sd": math.hypot(*mm[name].values()) if name in mm else None,
                "measurable": int(amount.measurable),
            }
            for name, amount in amounts.items()
        }

    @property
    def uncertainty(self) -> dict[str, dict[str, dict[str, float]]]:
        """For each row and each of its quantities, the standard deviation from each cause."""
        fit = self.find(Fit)
        budgets = {name: each.budget for name, each in fit.amounts.items()} if fit else {}
        for name, parts in self._millimolar_sds.items():
            budgets[name]["concentration_mm"] = parts
        return budgets

    @property
    def _millimolar_sds(self) -> dict[str, dict[str, float]]:
        fit, scaled = self.find(Fit), self.find(Concentrations)
        if not (fit and scaled):
            return {}
        names = (name for name in fit.amounts if name in scaled.millimolar_per_amplitude)
        return {name: scaled.sd_parts(name, fit.amounts[name].sd_parts) for name in names}

    def as_dict(self) -> dict[str, Any]:
        """The content of `result.json`, in types that strict JSON can hold."""
        return dict(self._content)

    @cached_property
    def _content(self) -> dict[str, Any]:
        """Made once: the picture, the file and the console's text all need it at once."""
        estimates = self.spectrum.estimates if self.spectrum else ()
        summaries = {estimate.key: estimate.summary() for estimate in estimates}
        quality = summaries.pop(Quality.key, Quality(None, None, None).summary())
        return plain(
            {
                "schema": SCHEMA,
                "status": self.status,
                "kept_as": self.kept_as and self.kept_as.value,
                "chain": self.chain,
                "warnings": self.warnings,
                "metabolites": self.metabolites,
                "uncertainty": self.uncertainty,
                "quality": {"verdict": self.verdict, **quality},
                **summaries,
                "transients": _transients(self.find(Registration)),
                "provenance": self.provenance,
            }
        )


def _ratio(value: float, reference: float) -> float | None:
    return value / reference if reference > 0 else None


def _transients(registration: Registration | None) -> list[dict[str, Any]]:
    if registration is None:
        return []
    rows = zip(
        registration.frequency_hz.tolist(),
        registration.phase_deg.tolist(),
        registration.rejected.tolist(),
        strict=True,
    )
    return [{"frequency_hz": hz, "phase_deg": deg, "rejected": bad} for hz, deg, bad in rows]


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for NaN and infinity."""
    kind = type(value)  # Thousands of values are plain already, and `isinstance` is slow.
    if kind in (str, int, bool) or value is None:
        return value
    if kind is float or kind is np.float64:
        return float(value) if math.isfinite(value) else None
    if kind is dict or isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fiub" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, float):
        return plain(float(value))
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    # A folder may be named after a person, so only the file's own name is kept.
    return value.name if isinstance(value, PurePath) else value

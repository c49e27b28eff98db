"""The basis sets that describe a scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gadgets.basis.basis_set import BasisSet
from gadgets.core.messages import Estimate
from gadgets.spins.lines import Lines


@dataclass(frozen=True)
class Bases(Estimate):
    """Basis sets on the time grid of the spectrum."""

    key = "basis"
    combined: BasisSet
    """The basis of `Spectrum.fid`: the conditions' bases under the spectrum's weights."""
    conditions: tuple[BasisSet, ...] = ()
    """One for each row of `Spectrum.fids`; empty for an imported basis."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Where it came from: `source`, `sequence`, the timing, and what had to be assumed."""
    lines: tuple[Lines, ...] = ()
    """Of each simulated component, with amplitudes for every condition that the header lists."""

    def summary(self) -> Mapping[str, Any]:
        """How the basis was made, and the names of its components."""
        return {**self.details, "components": self.combined.names}

"""The basis sets that describe a scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.edit_states import EditStates
from gadgets.basis.variants import Members, Variants
from gadgets.core.axes import Complex, Real
from gadgets.core.messages import Estimate
from gadgets.spins.family import Pulses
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
    variants: Variants | None = None
    """How `combined` changes with the pulses and the timing, if these are to be fitted."""
    condition_variants: tuple[Variants, ...] = ()
    """The same for each of `conditions`, unless they are a series of echo times."""
    members: tuple[Members, ...] = ()
    """What `lines` are under each member of the family of `variants`."""
    edit_states: EditStates | None = None
    """Of every edit state that was simulated, whichever of them the rows are."""

    def variants_of(self, row: int) -> Variants | None:
        """The variants of one of `conditions`, if it has any."""
        return self.condition_variants[row] if self.condition_variants else None

    def weighted(self, weights: Real) -> "Bases":
        """With `combined` and its variants for another sum of the conditions."""
        used = [(float(weight), row) for row, weight in enumerate(weights) if weight]
        fids = sum(weight * self.conditions[row].fids for weight, row in used)
        changes: dict[str, Complex] = {}
        for weight, row in used if self.condition_variants else ():
            for name, each in self.condition_variants[row].changes.items():
                changes[name] = changes.get(name, 0) + weight * each
        variants = self.variants and replace(self.variants, changes=changes)
        return replace(
            self, combined=replace(self.combined, fids=np.asarray(fids)), variants=variants
        )

    def under(self, pulses: Pulses) -> "Bases":
        """With the FIDs of the pulses that a fit has found, and nothing left to vary."""
        assert self.variants is not None
        combined = self.variants.applied(self.combined, pulses.mean)
        made, conditions = {id(self.variants): combined}, list(self.conditions)
        for row, variants in enumerate(self.condition_variants):
            if id(variants) not in made:
                made[id(variants)] = variants.applied(conditions[row], pulses.mean)
            conditions[row] = made[id(variants)]
        fixed = replace(self, variants=None, condition_variants=(), members=())
        return replace(fixed, combined=combined, conditions=tuple(conditions))

    def summary(self) -> Mapping[str, Any]:
        """How the basis was made, and the names of its components."""
        return {**self.details, "components": self.combined.names}

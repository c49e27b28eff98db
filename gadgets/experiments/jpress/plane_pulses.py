"""Let the residual of the two-dimensional fit tell the refocusing bandwidth and TE1."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gadgets.basis.variants import Members, Variants
from gadgets.core.axes import Complex
from gadgets.experiments.jpress.echo_grid import EchoGrid
from gadgets.experiments.jpress.plane_model import PlaneModel
from gadgets.fitting.pulses import Look, PulseSearch
from gadgets.fitting.solver import Priors, Solution
from gadgets.spins.family import Family

_FAINT_PROTONS = 2e-3
"""These changes are sampled while the operator waits, so more of the faint ones are left out."""


class PlanePulseSearch(PulseSearch):
    """The search for the echoes of a `PlaneModel`."""

    def __init__(self, family: Family, members: Mapping[str, Members]) -> None:
        super().__init__(Variants(family, {}))
        self._members = members

    def prepare(self, grid: EchoGrid, relaxed: Mapping[str, Complex]) -> None:
        """Sample what each member adds to the components, under their expected relaxation."""
        family, changes = self.variants.family, {}
        shares = np.zeros((len(grid.shares), len(family.sequences)))
        shares[:, grid.echoes.steps] = grid.shares
        for name in self._members.keys() & relaxed.keys():
            members = self._members[name]
            if len((lines := members.changes(family.usual, shares, _FAINT_PROTONS)).ppm):
                changes[name] = (grid.of_rows(lines) * relaxed[name])[members.places]
        self.variants = Variants(family, changes)

    def adapted_plane(
        self, model: PlaneModel, solution: Solution, priors: Priors, variance: float
    ) -> PlaneModel:
        """The model under the pulses that the residual asks for."""
        values = solution.parameters
        sizes = np.broadcast_to(solution.amplitudes[:, None, None], model.fids.shape)
        look = Look(
            model.names,
            replace(model, fids=sizes.astype(np.complex64)).shaped(values),
            lambda fids: model.rows(model.grid.spectra(fids) * model.ramp(values)),
            solution,
            priors,
            variance,
        )
        return replace(model, fids=self.variants.added(model.names, model.fids, self.step(look)))

"""Which row is which edit state, by the data and by the header."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real, shifted
from gadgets.experiments.editing.bands import Difference, artefacts, signal_points
from gadgets.fitting.model import Window
from gadgets.fitting.solver import nonnegative_solve
from gadgets.spins.editing import edits

Order = tuple[int, ...]
"""The state of each row, from 0 for A to 3 for D."""
Lobes = Sequence[float]

_TELLING_PPM = (1.85, 4.05)
"""NAA's singlet tells where GABA is edited; its multiplet and GSH tell of the other lobe."""
_CONTROL_POINTS = 6
"""A baseline that takes the feet of water and lipid, but no multiplet."""
_LEAST_EDITED = 0.1
"""A molecule that changes less between the states could only fit noise."""
_METHYLENE_PPM, _METHYLENE_BAND_PPM = 3.92, (3.82, 4.1)
"""The CH2 singlet of creatine and phosphocreatine, in a band that leaves out the edited Glx."""
_CLEAR_SDS = 15.0
"""The ratio of two lines this strong is known to a tenth."""
_SAME_PPM = 0.12
"""Vendors put a lobe within 0.05 ppm of its usual place; the schemes' lobes lie 0.38 ppm apart."""
_SIEMENS_STATES = {1: ((8,), (11,), (9,), (8, 9)), 3: ((8, 9), (11, 9), (8,), (11,))}
"""By sWipMemBlock.alFree[7] of the universal sequence, for HERMES and HERCULES: which entries of
adFree hold the lobes of each state, as spec2nii reads them."""


def misfits(
    fids: Complex, variance: float, states: Complex, dwell_s: float, mhz: float, envelope: Complex
) -> dict[Order, float]:
    """Chi-squared of each order above that of the best, in units of the best's own misfit.

    What the rows differ by is fitted with the differences of the states' bases. No molecule may
    be negative, so an order that turns a contrast upside down explains none of it.
    """
    points = signal_points(envelope, dwell_s)
    window = Window(points, dwell_s, mhz, _TELLING_PPM)
    band = Difference(np.ones(1), window, _CONTROL_POINTS, variance)
    change, whole = (
        np.linalg.norm(each[..., :points], axis=(0, 2))
        for each in (states - states.mean(axis=0), states)
    )
    shaped = states[:, change > _LEAST_EDITED * whole, :points] * envelope[:points]
    free = np.linalg.qr(band.rows(artefacts(fids[:, :points].mean(axis=0), window.time_s)).T)[0]
    data, columns = (each - each @ free @ free.T for each in map(band.rows, (fids, shaped)))
    data = data - data.mean(axis=0)
    # Taking out the mean of the rows leaves this of the product of any two.
    centring = np.eye(len(fids)) - 1 / len(fids)
    flat = columns.reshape(-1, columns.shape[-1])
    products = (flat @ flat.T).reshape(*columns.shape[:2], *columns.shape[:2])
    matches, costs = columns @ data.T, {}
    for order in permutations(range(len(states)), len(fids)):
        picks = list(order)
        gram = np.einsum("rs,rmsn->mn", centring, products[picks][:, :, picks])
        right = matches[picks, :, range(len(picks))].sum(axis=0)
        explained = right @ nonnegative_solve(gram, right, np.ones(len(right), bool))
        costs[order] = float(np.sum(data**2) - explained)
    least = min(costs.values())
    roughness = max(least / (data.size - data.shape[1]), 1.0)
    return {order: (cost - least) / roughness for order, cost in costs.items()}


def creatine_left(
    fids: Complex, variance: float, dwell_s: float, mhz: float, envelope: Complex
) -> float | None:
    """The smallest line at 3.91 ppm among the rows, over the largest; None if noise hides them.

    This tells the schemes apart: the lobe of HERCULES at 4.18 ppm saturates much of it.
    """
    window = Window(signal_points(envelope, dwell_s), dwell_s, mhz, _METHYLENE_BAND_PPM)
    band = Difference(np.ones(1), window, 2, variance)
    line = band.rows(shifted(envelope, dwell_s, (_METHYLENE_PPM - CENTRE_PPM) * mhz))
    sizes = band.rows(fids) @ line / np.linalg.norm(line)
    return float(sizes.min() / sizes.max()) if sizes.max() > _CLEAR_SDS else None


def water_contrast(order: Order, waters: Real) -> float:
    """The most residual water where this order edits GSH, over the least where it does not."""
    on = np.array(order) % 2 == 0
    return float(waters[on].max() / (waters[~on].min() or np.nan))


def declared_lobes(parameters: Mapping[str, float], labels: Sequence[int]) -> list[Lobes] | None:
    """The pulse of each of these states as the header gives it, if it gives them all."""
    keys = [[f"EditPulse_{label}_{lobe}" for lobe in range(4)] for label in labels]
    flat = {
        key.replace("[", "_").replace(".", "_").rstrip("]"): value
        for key, value in parameters.items()
    }
    siemens = _SIEMENS_STATES.get(round(flat.get("sWipMemBlock_alFree_7", 0)))
    if siemens and keys[0][0] not in flat and max(labels) < len(siemens):
        keys = [[f"sWipMemBlock_adFree_{place}" for place in siemens[label]] for label in labels]
    lobes: list[Lobes] = [[flat[key] for key in own if key in flat] for own in keys]
    return lobes if all(lobes) else None


def declared_order(declared: Sequence[Lobes], simulated: Sequence[Lobes]) -> Order | None:
    """The simulated state that each declared pulse is; None unless each is another one."""

    def same(one: Lobes, other: Lobes) -> bool:
        first, second = (sorted(filter(edits, each)) for each in (one, other))
        return len(first) == len(second) and np.allclose(first, second, rtol=0, atol=_SAME_PPM)

    order = tuple(
        place for own in declared for place, each in enumerate(simulated) if same(own, each)
    )
    return order if len(set(order)) == len(order) == len(declared) else None

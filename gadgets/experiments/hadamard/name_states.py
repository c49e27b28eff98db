"""Give each row of a scan in four edit states its name, and its basis."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from gadgets.basis.estimates import Bases
from gadgets.core.axes import Complex, voigt_decay
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.conditions import FOUR_STATES
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.editing.states import listed
from gadgets.experiments.editing.three_singlets import fit_singlets
from gadgets.experiments.hadamard.estimates import StateOrder
from gadgets.experiments.hadamard.order import (
    Lobes,
    Order,
    creatine_left,
    declared_lobes,
    declared_order,
    misfits,
    water_contrast,
)
from gadgets.experiments.hadamard.schemes import contrasts_of
from gadgets.spectrum.estimates import WaterRemoval
from gadgets.transients.estimates import Averaging

_SURE = 16.0
"""Four standard deviations, as a chi-squared."""
_SATURATED = 0.5
"""A pulse at 4.56 ppm leaves far less of the residual water than this; chance does not."""
_OTHER_PULSES = 0.4
"""At 3 T, HERMES leaves all of creatine's line at 3.9 ppm and HERCULES a third."""
_NO_NOISE = 1e-12
"""The variance of a simulated basis, for a function that needs one."""
_USUAL_WIDTH_PPM = 0.05
"""A usual linewidth in the brain, for when the singlets cannot be fitted."""


class NameStatesSettings(Settings):
    order: str | None = Field(None, pattern="^[A-D]{3,4}$")
    """The states in the order of their labels, such as CBAD, in place of what the header says. A
    edits GABA and GSH, B only GABA, C only GSH. Data that clearly show another order prevail."""


class NameStates(SpectrumGadget[NameStatesSettings]):
    """Finds which edit state each row is from the data, and checks the header against that."""

    needs = ("basis", "aligned states")
    makes = ("named states",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Label the rows A to D, name their contrasts, and quantify that of GABA."""
        bases = spectrum.find(Bases)
        states = bases.edit_states if bases else None
        if not (bases and states and len(states.fids) == 4 and len(spectrum.fids) in (3, 4)):
            raise InputError(
                "Four edit states need `average.conditions: hadamard` and a basis that is "
                "simulated with basis.edit_states_ppm."
            )
        dwell_s, mhz = spectrum.dwell_s, spectrum.spectrometer_mhz
        singlets = fit_singlets(spectrum.fids.mean(axis=0), dwell_s, mhz)
        envelope = singlets.envelope if singlets else None
        if envelope is None:
            envelope = voigt_decay(spectrum.time_s, _USUAL_WIDTH_PPM * mhz) + 0j
        variance = float(spectrum.noise_variances.mean())
        costs = misfits(spectrum.fids, variance, states.fids, dwell_s, mhz, envelope)
        declared, notices = self._declared(spectrum, bases.details["edit_ppm"])
        order, source = _chosen(costs, declared, spectrum.find(WaterRemoval))
        yield from notices or _other_scheme(spectrum, bases, states.fids, envelope)
        yield from _remarks(order, source, declared)

        contrasts, first = contrasts_of(order), bases.combined
        rows = tuple(replace(first, fids=states.fids[state]) for state in order)
        variants = tuple(states.variants[state] for state in order if states.variants)
        bases = replace(bases, conditions=rows, condition_variants=variants)
        yield spectrum.updated(
            StateOrder(_letters(order), source, float(np.sqrt(sorted(costs.values())[1]))),
            bases.weighted(contrasts["gaba"]),
            conditions=tuple(FOUR_STATES[state] for state in order),
            contrasts=contrasts,
            weights=contrasts["gaba"],
        )

    def _declared(
        self, spectrum: Spectrum, simulated: Sequence[Lobes]
    ) -> tuple[Order | None, list[Notice]]:
        if letters := self.settings.order:
            if len(set(letters)) == len(letters) == len(spectrum.fids):
                return tuple(map("ABCD".index, letters)), []
            text = f"name_states.order does not name each of the {len(spectrum.fids)} states once"
            return None, [Notice(f"{text}, and was ignored.")]
        averaging = spectrum.find(Averaging)
        lobes = declared_lobes(self.scan.parameters, averaging.conditions) if averaging else None
        if lobes is None or (order := declared_order(lobes, simulated)):
            return order if lobes else None, []
        text = (
            f"The header puts the editing pulses at {listed(lobes)} ppm, but this chain assumes "
            f"{listed(simulated)} ppm. Check the chain and basis.edit_states_ppm."
        )
        return None, [Notice(text)]


def _other_scheme(
    spectrum: Spectrum, bases: Bases, states: Complex, envelope: Complex
) -> Iterable[Notice]:
    grid = spectrum.dwell_s, spectrum.spectrometer_mhz, envelope
    creatine = states[:, np.isin(bases.combined.names, ("Cr", "PCr"))].sum(axis=1) * envelope
    found = creatine_left(spectrum.fids, float(spectrum.noise_variances.max()), *grid)
    expected = creatine_left(creatine, _NO_NOISE, *grid)
    if found is not None and expected is not None and abs(found - expected) > _OTHER_PULSES:
        yield Notice(
            f"The editing pulses leave {found:.0%} of creatine at 3.9 ppm, where this chain's "
            f"leave {expected:.0%}. The scan may be {'HERCULES' if found < expected else 'HERMES'}."
        )


def _letters(order: Order) -> str:
    return "".join("ABCD"[state] for state in order)


def _chosen(
    costs: Mapping[Order, float], declared: Order | None, water: WaterRemoval | None
) -> tuple[Order, str]:
    """The metabolites decide. Among orders that they leave open, the header does, or the water."""
    likely = sorted((order for order in costs if costs[order] < _SURE), key=costs.__getitem__)
    if declared in likely:
        return declared, "header and data" if len(likely) == 1 else "header"
    if len(likely) == 1:
        return likely[0], "data"
    sizes = np.linalg.norm(water.removed, axis=1) if water else np.ones(len(likely[0]))
    saturated = [order for order in likely if water_contrast(order, sizes) < _SATURATED]
    return (saturated or likely)[0], "residual water" if len(saturated) == 1 else "guess"


def _remarks(order: Order, source: str, declared: Order | None) -> Iterable[Notice]:
    if source == "guess":
        yield Notice(
            f"The data do not show which edit state is which; the best guess is {_letters(order)}. "
            "Do not rely on the edited metabolites unless you set name_states.order.",
            Severity.FAIL,
        )
    elif declared not in (None, order):
        yield Notice(
            f"The edit states are declared in the order {_letters(declared or ())}, but the data "
            f"show {_letters(order)}, which is used."
        )
    if missing := set(range(4)) - set(order):
        yield Notice(
            f"The scan has only three edit states: {_letters(tuple(missing))} is missing. Each "
            "difference is taken from two of them, and is the noisier for it."
        )

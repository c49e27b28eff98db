"""The two ways to a scan's bases: simulation, and a user's file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.cache import cached_lines
from gadgets.basis.edit_states import Detuning, EditStates
from gadgets.basis.estimates import Bases
from gadgets.basis.files import read_basis
from gadgets.basis.match import matched, other_sequence
from gadgets.basis.variants import Members, VariantSampler, simulated_members
from gadgets.core.axes import Complex, Real
from gadgets.core.conditions import FOUR_STATES, ON_OFF, Condition, usual_contrasts
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import named_sequence
from gadgets.spins.lines import Lines
from gadgets.spins.protocol import protocol_of
from gadgets.spins.settings import SequenceSettings
from gadgets.spins.simulate import operations

MAX_OPERATIONS = 2e12
"""About two minutes of one core."""
MAX_SAMPLES = 2**24
"""Conditions x metabolites x points: 256 MB."""
FREQUENCY_RANGE_MHZ = (1.0, 1500.0)
"""From portable magnets to beyond the strongest NMR magnet."""


@dataclass(frozen=True)
class Sampled:
    """The bases of all the conditions that a scan may reach, on its time grid."""

    first: BasisSet
    fids: Complex  # (conditions, components, points)
    echo_times_s: tuple[float, ...]
    """One for each condition; empty for an imported basis."""
    details: Mapping[str, Any]
    notices: tuple[Notice, ...]
    lines: tuple[Lines, ...] = ()
    varying: VariantSampler | None = None
    edit_states: EditStates | None = None
    _latest: dict[object, Bases] = field(default_factory=dict, init=False)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """What each of `fids` was simulated for."""
        if self.details.get("sequence") == "mega_press":
            return ON_OFF if len(self.fids) == 2 else FOUR_STATES
        return tuple(Condition(echo_step=step) for step in range(len(self.fids)))

    def notices_for(self, rows: tuple[Condition, ...]) -> tuple[Notice, ...]:
        """What the operator should know when these bases serve a spectrum with these rows."""
        states = {row.edit for row in rows}
        if self.conditions != ON_OFF or states == {"on", "off"}:
            return self.notices
        text = f"The sequence edits, but the scan has {len(states)} edit state(s)"
        return (*self.notices, Notice(f"{text}; the basis is edit-off."))

    def whole(self) -> Bases:
        """The bases of a scan that has every condition: of its difference, or else its mean."""
        contrasts = usual_contrasts(self.conditions)
        return self.weighted(self.conditions, contrasts.get("difference", contrasts["mean"]))

    def weighted(self, rows: tuple[Condition, ...], weights: Real) -> Bases:
        """The bases of a spectrum with these rows, and of their sum under `weights`."""
        if not self.echo_times_s:
            return Bases(self.first, (), self.details)
        picks = tuple(map(self._place, rows))
        if min(weights) < 0 and len(set(picks)) == 1:
            raise InputError("a difference spectrum needs basis.sequence: mega_press")
        key = picks, tuple(weights)
        if (bases := self._latest.get(key)) is None:
            if len(self._latest) > 2:
                self._latest.clear()
            bases = self._latest[key] = self._summed(picks, weights)
        return bases

    def _summed(self, picks: tuple[int, ...], weights: Real) -> Bases:
        times_s = [self.echo_times_s[pick] for pick in picks]
        conditions = tuple(
            replace(self.first, fids=self.fids[pick], echo_time_s=te_s)
            for pick, te_s in zip(picks, times_s, strict=True)
        )
        shares = np.trim_zeros(np.bincount(picks, weights), "b")
        fids = np.tensordot(shares, self.fids[: len(shares)].view(float), 1).view(complex)
        te_s = float(np.average(times_s, weights=abs(weights)))
        combined = replace(self.first, fids=fids, echo_time_s=te_s)
        bases = Bases(combined, conditions, self.details, self.lines, edit_states=self.edit_states)
        if self.varying is None:
            return bases
        each = tuple(self.varying.of_condition(pick) for pick in picks if len(set(times_s)) == 1)
        variants, members = self.varying.of_sum(shares.astype(float)), self.varying.members
        return replace(bases, variants=variants, condition_variants=each, members=members)

    def _place(self, row: Condition) -> int:
        """Which of `fids` describes this row. Its time window makes no difference."""
        if self.details.get("sequence") == "mega_press":
            states = [each.edit for each in self.conditions]
            return states.index(row.edit) if row.edit in states else len(states) - 1
        if 1 < (known := len(self.fids)) <= row.echo_step:
            raise InputError(
                f"the scan has {row.echo_step + 1} conditions, but its basis only {known}"
            )
        return row.echo_step if known > 1 else 0


class SimulatedSource:
    """Bases for the sequence that the header and the settings describe."""

    def __init__(
        self,
        scan: ScanInfo,
        settings: SequenceSettings,
        names: tuple[str, ...],
        lines_only: bool = False,
    ) -> None:
        """Quick: refuses what is impossible or too large, and simulates nothing yet."""
        self.names, self.spectrometer_mhz = names, scan.spectrometer_mhz
        low, high = FREQUENCY_RANGE_MHZ
        if not low <= scan.spectrometer_mhz <= high:
            raise InputError(
                f"a basis is simulated for {low:g} to {high:g} MHz, not {scan.spectrometer_mhz:g}"
            )
        self.protocol = protocol_of(scan, settings)
        excess = operations(names, self.protocol.sequences, scan.spectrometer_mhz) / MAX_OPERATIONS
        if excess > 1:
            raise InputError(
                f"this basis takes {excess:.1f} times the work that is allowed; ask for fewer "
                "positions, metabolites or echo times, or for shorter pulses"
            )
        self._lines: list[Lines] = []
        self._members: list[Members] = []
        self._sampled = slice(1 if lines_only else None)
        editing = self.protocol.details.get("editing")
        self._detuning = editing and Detuning(
            self.protocol.sequences, editing["bandwidth_hz"], scan.spectrometer_mhz
        )

    def prepare(self, wanted: Callable[[], bool] = lambda: True) -> None:
        """Simulate or look up each molecule, for as long as someone wants the result."""
        if self._detuning:
            self._detuning.prepare(self.names, wanted)
        if family := self.protocol.family:
            self._members = simulated_members(self.names, family, self.spectrometer_mhz, wanted)
            self._lines = [each.under(family.usual) for each in self._members]
            return
        for lines in cached_lines(self.names, self.protocol.sequences, self.spectrometer_mhz):
            self._lines.append(lines)
            if not wanted():
                return

    def sample(self, points: int, dwell_s: float) -> Sampled:
        """The FIDs, after `prepare`."""
        sequences = self.protocol.sequences[self._sampled]
        shape = len(sequences), len(self.names), points
        if np.prod(shape) > MAX_SAMPLES:
            raise InputError(
                "a basis of {} conditions, {} metabolites and {} points is beyond the limit of "
                "{} samples".format(*shape, MAX_SAMPLES)
            )
        fids = np.empty(shape, complex)
        for column, lines in zip(fids.swapaxes(0, 1), self._lines, strict=True):
            chosen = replace(lines, amplitude=lines.amplitude[self._sampled])
            column[:] = chosen.fid(points, dwell_s, self.spectrometer_mhz)
        echo_times_s = tuple(sequence.echo_time_s for sequence in sequences)
        first = BasisSet(self.names, fids[0], dwell_s, self.spectrometer_mhz, echo_times_s[0])
        details = {"source": "simulated", **self.protocol.details}
        notices, family = self.protocol.notices, self.protocol.family
        varying = VariantSampler(family, tuple(self._members), first) if family else None
        sampled = Sampled(first, fids, echo_times_s, details, notices, tuple(self._lines), varying)
        if self._detuning:
            each = tuple(map(varying.of_condition, range(len(fids)))) if varying else ()
            sampled = replace(sampled, edit_states=self._detuning.sample(fids, dwell_s, each))
        sampled.whole()  # Summing many echo steps takes milliseconds, so it is done ahead.
        return sampled


class ImportedSource:
    """The basis in a file, which describes the quantified FID as a whole."""

    def __init__(
        self, scan: ScanInfo, path: Path, names: tuple[str, ...] | None, te_s: float | None
    ) -> None:
        basis = read_basis(path)
        self.basis = _selected(basis, names, path) if names else basis
        self.path, self.spectrometer_mhz, self.te_s = path, scan.spectrometer_mhz, te_s
        self._mismatch = other_sequence(basis, named_sequence(scan))

    def prepare(self, wanted: Callable[[], bool] = lambda: True) -> None:
        """A file needs nothing before the time grid is known."""

    def sample(self, points: int, dwell_s: float) -> Sampled:
        """The basis on this time grid."""
        basis, notices = matched(self.basis, self.spectrometer_mhz, points, dwell_s, self.te_s)
        details: dict[str, Any] = {
            "source": "file",
            "file": self.path.name,
            "echo_time_s": basis.echo_time_s,
        }
        details |= {"echo_times_s": (self.te_s,)} if self.te_s else {}
        return Sampled(basis, basis.fids[None], (), details, (*self._mismatch, *notices))


def _selected(basis: BasisSet, names: tuple[str, ...], path: Path) -> BasisSet:
    found = tuple(name for name in names if name in basis.names)
    if not found:
        raise InputError(
            f"{path}: holds none of basis.metabolites; it has {', '.join(basis.names)}"
        )
    notices = basis.notices
    if missing := [name for name in names if name not in found]:
        notices += (Notice(f"The basis file lacks {', '.join(missing)}; fitted without."),)
    rows = [basis.names.index(name) for name in found]
    return replace(basis, names=found, fids=basis.fids[rows], notices=notices)

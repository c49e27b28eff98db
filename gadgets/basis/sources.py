"""The two ways to a scan's bases: simulation, and a user's file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.cache import cached_lines
from gadgets.basis.estimates import Bases
from gadgets.basis.files import read_basis
from gadgets.basis.match import matched, other_sequence
from gadgets.core.axes import Complex, Real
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
    _latest: dict[bytes, Bases] = field(default_factory=dict, init=False)

    @property
    def edited(self) -> bool:
        return self.details.get("sequence") == "mega_press"

    def notices_for(self, rows: int) -> tuple[Notice, ...]:
        """What the operator should know when these bases serve a spectrum with so many rows."""
        if self.edited and rows != 2:
            text = (
                f"The sequence edits, but the scan has {rows} edit state(s); the basis is edit-off."
            )
            return (*self.notices, Notice(text))
        return self.notices

    def weighted(self, weights: Real) -> Bases:
        """The bases of a spectrum with these weights. A scan cut short has the first rows."""
        key = np.asarray(weights, float).tobytes()
        if (bases := self._latest.get(key)) is None:
            bases = self._weighted(weights)
            if len(self._latest) > 2:
                self._latest.clear()
            self._latest[key] = bases
        return bases

    def _weighted(self, weights: Real) -> Bases:
        if not self.echo_times_s:
            return Bases(self.first, (), self.details)
        picks = self._conditions_of(weights)
        distinct = {
            pick: replace(self.first, fids=self.fids[pick], echo_time_s=self.echo_times_s[pick])
            for pick in picks
        }
        conditions = tuple(distinct[pick] for pick in picks)
        shares = np.trim_zeros(np.bincount(picks, weights), "b")
        fids = np.tensordot(shares, self.fids[: len(shares)].view(float), 1).view(complex)
        te_s = float(np.average([each.echo_time_s for each in conditions], weights=abs(weights)))
        combined = replace(self.first, fids=fids, echo_time_s=te_s)
        return Bases(combined, conditions, self.details, self.lines)

    def _conditions_of(self, weights: Real) -> list[int]:
        """Which of the simulated conditions each row of the spectrum is."""
        rows, known = len(weights), len(self.echo_times_s)
        if self.edited:
            return [0, 1] if rows == 2 else [1] * rows
        if weights.min() < 0 and len(set(self.echo_times_s)) == 1:
            raise InputError("a difference spectrum needs basis.sequence: mega_press")
        if 1 < known < rows:
            raise InputError(f"the scan has {rows} conditions, but its basis only {known}")
        return [row % known for row in range(rows)]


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
        self._sampled = slice(1 if lines_only else None)

    def prepare(self, wanted: Callable[[], bool] = lambda: True) -> None:
        """Simulate or look up each molecule, for as long as someone wants the result."""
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
        notices = self.protocol.notices
        sampled = Sampled(first, fids, echo_times_s, details, notices, tuple(self._lines))
        # Summing many echo steps takes milliseconds, so the usual mean is made ahead.
        sampled.weighted(np.full(len(sequences), 1 / len(sequences)))
        return sampled


class ImportedSource:
    """The basis in a file, which describes the quantified FID as a whole."""

    def __init__(
        self, scan: ScanInfo, path: Path, names: tuple[str, ...] | None, te_s: float | None
    ) -> None:
        basis = read_basis(path)
        self.basis = _selected(basis, names, path) if names else basis
        self.path, self.spectrometer_mhz, self.te_s = path, scan.spectrometer_mhz, te_s
        self._doubts = other_sequence(basis, named_sequence(scan))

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
        return Sampled(basis, basis.fids[None], (), details, (*self._doubts, *notices))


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

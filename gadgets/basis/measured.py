"""A metabolite-nulled scan as the `MM` of a basis, if it suits the scan."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.estimates import Bases
from gadgets.basis.nulled import clean
from gadgets.basis.resampling import resampled
from gadgets.core.axes import Complex
from gadgets.core.base import OtherScan
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import other_localisation

_NEAR_FIELD = 0.05
"""Wide enough for the vendors' ideas of 3 T, which run from 123 to 128 MHz."""
_SAME_ECHO_S, _NEAR_ECHO_S = 0.002, 0.01
"""With T2s of 15 to 40 ms, the lines change against each other by 8 % and by a half in these."""
_WELL_NULLED, _NULLED = 0.25, 0.45
"""Limits of NAA and creatine in `residues`; two real nulled scans have at most 0.13."""
_LEAST_LIKENESS = 0.7
"""Measured spectra from 3 to 9.4 T reach 0.9, and those ruled by lipid 0.4."""
_LEAST_SNR = 5.0
"""Chosen: below it, the noise is as large as the differences between people."""


@dataclass(frozen=True)
class Measured:
    """What a nulled scan adds to the bases; without a `fid`, the notices say why nothing."""

    notices: tuple[Notice, ...]
    fid: Complex | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def added_to(self, bases: Bases) -> Bases:
        """In place of any macromolecules that the quantified basis has."""
        if self.fid is None:
            return bases
        basis = bases.combined
        kept = [row for row, name in enumerate(basis.names) if not name.lower().startswith("mm")]
        names, fids = [basis.names[row] for row in kept], np.vstack([basis.fids[kept], self.fid])
        combined = replace(basis, names=(*names, "MM"), fids=fids, nulled=True)
        details = {**bases.details, "macromolecules": self.details}
        return replace(bases, combined=combined, details=details)


def unused(reason: str) -> Measured:
    """The scan is quantified all the same, as if no nulled scan had been given."""
    return Measured((Notice(f"The measured macromolecules were not used: {reason}."),))


def measured(nulled: OtherScan, name: str, scan: ScanInfo, basis: BasisSet) -> Measured:
    """The macromolecules of the file `name` on the grid of `basis`. Raises if they cannot serve."""
    spectrum, theirs = nulled.spectrum, nulled.scan
    notices = list(_mismatches(theirs, name, scan, basis.echo_time_s))
    step = basis.dwell_s * basis.spectrometer_mhz / (spectrum.dwell_s * spectrum.spectrometer_mhz)
    points = min(basis.fids.shape[1], int((len(spectrum.fid) - 1) / step) + 1)
    fid = resampled(spectrum.fid[None], step, points)[0]
    found = clean(fid, basis, spectrum.noise_variance / max(step, 1))
    left = max(abs(found.residues["NAA"]), abs(found.residues["Cr"]))
    if left > _NULLED:
        raise InputError(
            f"{name} is not metabolite-nulled, as it shows NAA or creatine in strength"
        )
    if not found.likeness > _LEAST_LIKENESS:
        raise InputError(f"{name} does not show the macromolecule peaks of a brain")
    if left > _WELL_NULLED:
        text = f"{name} is poorly nulled; its singlets were taken out, but other signals may stay."
        notices.append(Notice(text))
    if found.snr < _LEAST_SNR:
        notices.append(
            Notice(f"{name} is noisy (SNR {found.snr:.1f}), and so is its part of the fit.")
        )
    note = Notice(f"The macromolecules are those measured in {name}.", Severity.NOTE)
    details = {key: value for key, value in vars(found).items() if key != "fid"}
    fid = np.pad(found.fid, (0, basis.fids.shape[1] - points))
    return Measured((*notices, note), fid, {"file": name, **details})


def _mismatches(
    theirs: ScanInfo, name: str, scan: ScanInfo, echo_time_s: float | None
) -> Iterator[Notice]:
    if abs(theirs.spectrometer_mhz / scan.spectrometer_mhz - 1) > _NEAR_FIELD:
        raise InputError(
            f"{name} was acquired at {theirs.spectrometer_mhz:.1f} MHz, and the scan at "
            f"{scan.spectrometer_mhz:.1f} MHz"
        )
    ours_s = scan.echo_times_s[0] if scan.echo_times_s else echo_time_s
    if not (theirs.echo_times_s and ours_s):
        yield Notice(f"The echo time of {name} could not be checked.", Severity.NOTE)
    elif (apart_s := round(abs(theirs.echo_times_s[0] - ours_s), 5)) > _SAME_ECHO_S:
        text = (
            f"{name} has TE {1e3 * theirs.echo_times_s[0]:g} ms, and the scan {1e3 * ours_s:g} ms"
        )
        if apart_s > _NEAR_ECHO_S:
            raise InputError(text)
        yield Notice(f"The measured macromolecules may not suit: {text}.")
    if difference := other_localisation(scan, theirs):
        yield Notice(f"The macromolecules of {name} may not suit: {difference}.")

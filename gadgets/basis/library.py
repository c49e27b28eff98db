"""The compounds that a fit may add to its basis."""

from dataclasses import replace

from gadgets.basis.sources import Sampled, SimulatedSource
from gadgets.core.scan import ScanInfo
from gadgets.spins.settings import SequenceSettings


def with_library(
    sampled: Sampled, names: tuple[str, ...], scan: ScanInfo, settings: SequenceSettings
) -> Sampled:
    """A simulated basis of one condition, with those of `names` that it lacks as its library."""
    basis = sampled.first
    names = tuple(name for name in names if name not in basis.names)
    if not (names and sampled.lines and len(sampled.lines[0].amplitude) == 1):
        return sampled
    source = SimulatedSource(scan, settings, names)
    source.prepare()
    more = source.sample(basis.fids.shape[-1], basis.dwell_s)
    varying = sampled.varying
    if varying and more.varying:
        varying = varying.with_library(dict(zip(names, more.varying.members, strict=True)))
    basis = replace(basis, library=dict(zip(names, more.first.fids, strict=True)))
    sampled = replace(sampled, first=basis, varying=varying)
    sampled.whole()  # Ahead of the end of the scan.
    return sampled

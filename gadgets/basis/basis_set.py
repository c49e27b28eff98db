"""A basis set: the signal of one molecule of each metabolite."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.messages import Notice


@dataclass(frozen=True)
class BasisSet:
    """FIDs in the inside sense of rotation, centred on 4.65 ppm.

    A singlet of n protons starts at n. Simulated FIDs do not decay. A measured macromolecule
    spectrum is named `MM` and has any scale.
    """

    names: tuple[str, ...]
    fids: Complex  # (components, points)
    dwell_s: float
    spectrometer_mhz: float
    echo_time_s: float | None = None
    linewidth_hz: float = 0.0
    """The width that the singlets of an imported basis already have."""
    on_scale: bool = True
    """False for an imported basis with no singlet to count protons by: it gives ratios only."""
    notices: tuple[Notice, ...] = ()
    """What was found and mended when an imported basis was read; `matched` hands them on."""
    sequence: str = ""
    """What an imported basis says that it is for: the first five letters, in lower case."""
    library: Mapping[str, Complex] = field(default_factory=dict)
    """FIDs of compounds that a fit takes in only if its residual shows them."""
    nulled: bool = False
    """Whether `MM` was cleaned from a nulled scan, and so has the scale of the modelled table."""

    def with_compounds(self, names: Sequence[str]) -> "BasisSet":
        """This basis with these compounds of its library among its components."""
        fids = np.vstack([self.fids, *(self.library[name] for name in names)])
        rest = {name: fid for name, fid in self.library.items() if name not in names}
        return replace(self, names=(*self.names, *names), fids=fids, library=rest)

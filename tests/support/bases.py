"""A basis straight from the simulator, without the cache or a gadget."""

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.spins.simulate import simulate


def simulate_basis(names, sequence, spectrometer_mhz, points, dwell_s):
    """The FIDs of these molecules, without decay."""
    names = tuple(names)
    fids = [
        simulate(name, sequence, spectrometer_mhz).fid(points, dwell_s, spectrometer_mhz)
        for name in names
    ]
    return BasisSet(names, np.array(fids), dwell_s, spectrometer_mhz, sequence.echo_time_s)

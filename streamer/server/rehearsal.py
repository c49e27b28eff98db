"""A made-up scan that takes a new server once through the code that a real one needs."""

import gc
import logging
from collections.abc import Iterator

import numpy as np

from gadgets.core.axes import CENTRE_PPM, time_axis_s, voigt_decay
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo
from streamer.outputs.console import warm_up
from streamer.processing.chain import named_chain
from streamer.session.session import Session
from streamer.wire.readouts import scan_messages

log = logging.getLogger(__name__)

_SCAN = ScanInfo(297.2, (0.098,), 2.5, sequence_name="press")
_DWELL_S = 2.5e-4
_SINGLETS_PPM = {"NAA": 2.01, "Cr": 3.03, "PCh": 3.21}


def rehearse() -> None:
    """Nothing is written, and nothing depends on the outcome."""
    warm_up()
    chain = named_chain("svs").with_settings({"basis.metabolites": list(_SINGLETS_PPM)})
    session = Session(None, chain=chain, send=lambda message: None)
    for error in session.run(scan_messages(_SCAN, _readouts())).errors:
        log.debug("the rehearsal failed: %s", error)
    # A full collection over all that is imported takes as long as a scan's whole completion.
    gc.collect()
    gc.freeze()


def _readouts() -> Iterator[Readout]:
    rng = np.random.default_rng(0)
    time_s = time_axis_s(1024, _DWELL_S)
    offsets_hz = (np.array(list(_SINGLETS_PPM.values())) - CENTRE_PPM) * _SCAN.spectrometer_mhz
    decay = voigt_decay(time_s, 4.0, 8.0)
    singlets = np.exp(2j * np.pi * np.outer(offsets_hz, time_s)).sum(axis=0)
    signals = {Role.NOISE: 0 * decay, Role.WATER: 3e3 * decay, None: (singlets + 3) * decay}
    for role in (Role.NOISE, Role.WATER, Role.WATER, *[None] * 12):
        noise = rng.normal(0, 0.2, (2, 2 * len(time_s))).view(complex)
        yield Readout(signals[role] + noise, _DWELL_S, role)

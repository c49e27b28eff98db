"""A made-up scan that takes a new server once through the code that a real one needs."""

import gc
import logging
from collections.abc import Iterator

import numpy as np

from gadgets.core.axes import CENTRE_PPM, time_axis_s, voigt_decay
from gadgets.core.messages import Readout, Role
from streamer.outputs.console import warm_up
from streamer.processing.chain import named_chain
from streamer.session.choice import Recipe
from streamer.session.session import Session
from streamer.wire.messages import Close, Header
from streamer.wire.readouts import from_readout

log = logging.getLogger(__name__)

_MHZ, _DWELL_S = 297.2, 2.5e-4
"""7 T and 4 kHz; any real values would do."""
_HEADER = f"""<ismrmrdHeader>
<measurementInformation><sequenceName>press</sequenceName></measurementInformation>
<experimentalConditions><H1resonanceFrequency_Hz>{_MHZ}e6</H1resonanceFrequency_Hz>
</experimentalConditions><sequenceParameters><TR>2500</TR><TE>98</TE></sequenceParameters>
</ismrmrdHeader>"""
"""Written out, since `build_header` would import `ismrmrd` while the server starts."""
_SINGLETS_PPM = {"NAA": 2.01, "Cr": 3.03, "PCh": 3.21}
"""The three largest peaks of a brain spectrum: enough for referencing and a fit."""


def rehearse() -> None:
    """Spare the first real scan every import and cold cache. Nothing depends on the outcome."""
    warm_up()
    chain = named_chain("svs").with_settings({"basis.metabolites": list(_SINGLETS_PPM)})
    session = Session(None, recipe=Recipe(chain), send=lambda message: None)
    for error in session.run([Header(_HEADER), *map(from_readout, _readouts()), Close()]).errors:
        log.debug("the rehearsal failed: %s", error)
    # A full collection over all that is imported takes as long as a scan's whole completion.
    gc.collect()
    gc.freeze()


def _readouts() -> Iterator[Readout]:
    rng = np.random.default_rng(0)
    time_s = time_axis_s(1024, _DWELL_S)
    offsets_hz = (np.array(list(_SINGLETS_PPM.values())) - CENTRE_PPM) * _MHZ
    decay = voigt_decay(time_s, 4.0, 8.0)
    singlets = np.exp(2j * np.pi * np.outer(offsets_hz, time_s)).sum(axis=0)
    signals = {Role.NOISE: 0 * decay, Role.WATER: 3e3 * decay, None: (singlets + 3) * decay}
    for role in (Role.NOISE, Role.WATER, Role.WATER, *[None] * 12):
        noise = rng.normal(0, 0.2, (2, 2 * len(time_s))).view(complex)
        yield Readout(signals[role] + noise, _DWELL_S, role)

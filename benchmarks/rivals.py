"""The peers that install from PyPI, each used as its documentation shows."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gadgets.core.axes import CENTRE_PPM, shifted
from gadgets.core.messages import Readout, Role
from streamer.sources.virtual import VirtualScan


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median wall time of `work` in seconds, and what it last returned."""
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        times_s.append(time.perf_counter() - start)
    return float(np.median(times_s)), value


def suspect_rats(scan: VirtualScan, readouts: list[Readout]) -> tuple[float, np.ndarray]:
    """Seconds for whitening, SVD combination and RATS to the mean; and the frequencies found."""
    from suspect import MRSData
    from suspect.processing import channel_combination as coils
    from suspect.processing.frequency_correction import rats

    mhz = scan.protocol.spectrometer_mhz

    def stacked(role: Role | None) -> MRSData:
        samples = np.array([each.samples for each in readouts if each.role is role])
        return MRSData(samples.conj(), scan.protocol.dwell_s, mhz)

    transients, water = stacked(None), stacked(Role.WATER)
    noise = np.hstack(list(np.asarray(stacked(Role.NOISE))))
    band_hz = (CENTRE_PPM - 4.2) * mhz, (CENTRE_PPM - 0.2) * mhz

    def work() -> np.ndarray:
        weights = coils.svd_weighting(coils.whiten(water, noise).mean(axis=0))
        fids = coils.combine_channels(coils.whiten(transients, noise), weights)
        target = fids.mean(axis=0)
        offsets = [rats(fid, target, frequency_range=band_hz) for fid in fids]
        moved = zip(fids, offsets, strict=True)
        np.mean([fid.adjust_frequency(-hz).adjust_phase(-rad) for fid, (hz, rad) in moved], axis=0)
        return -np.array(offsets)[:, 0]  # Its sense of rotation is the opposite of ours.

    return timed(work, 1)


def mrsandbox_glutamate(
    mhz: float, points: int, dwell_s: float
) -> tuple[Callable[[], np.ndarray], list[np.ndarray]]:
    """A function for the FID of PRESS 14 + 16 ms, in our frame; and its 90 and 180 degree shapes.

    It runs mrsandbox's compiled graph, with 32 positions an axis and lines 4 Hz wide.
    """
    os.environ.setdefault("KERAS_BACKEND", "jax")
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    from mrsandbox import Engine, SpinSystem
    from mrsandbox.sequences import LocalizedPress, ShapedPulse

    (system,) = SpinSystem.from_database("Glu", source="govindaraju")
    engine = Engine(mhz / system.gamma_mhz_t)
    LocalizedPress.REPHASE = 0.5  # As ours does; its own 0.52 moves glutamate by 3 %.
    sequence = LocalizedPress(0.014, 0.016, mhz, refocusing_s=0.0052)
    shapes = [np.asarray(e.envelope) for e in sequence.events if isinstance(e, ShapedPulse)]

    def fid() -> np.ndarray:
        lines = engine.compiled(sequence, system, 32)(1e6, 1e6, 1.0, 0.0)  # No relaxation.
        _, signal = engine.render_fid(*lines, npoints=points, dwell_s=dwell_s, lw_hz=4.0)
        return shifted(np.asarray(signal), dwell_s, -CENTRE_PPM * mhz)

    return fid, shapes[:2]

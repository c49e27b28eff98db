"""The lines of each group of protons under a scan's pulses, summed over the slabs."""

import os
from functools import cache
from hashlib import sha256

import numpy as np

from benchmarks.scans.design import DATA, Design
from gadgets.basis.cache import cache_folder
from gadgets.spins import sequences, shapes
from gadgets.spins.lines import Lines
from gadgets.spins.pulses import shaped, time_bandwidth
from gadgets.spins.simulate import simulate_series
from gadgets.spins.systems import Group, groups_of

GUESTS = {
    "Suc": (Group((2.394,), copies=4),),
    "Ace": (Group((1.904,), copies=3),),
    "Acetone": (Group((2.22,), copies=6),),
    "EtOH": (Group((1.18,) * 3 + (3.65,) * 2, ((0, 0, 7.1, 7.1), (0, 7.1, 7.1), (7.1, 7.1))),),
    "Unknown": (Group((2.85,), copies=3),),
}
"""What a healthy brain lacks. `Unknown` is a singlet that no library holds."""

_EXCITATION_S = 2.4e-3
_SHAPES = {
    "mao": lambda: shapes.read_shape(DATA / "rf-pulses/sampleRefocPulse.pta"),
    "goia": lambda: shapes.read_shape(DATA / "rf-pulses/standardized_goia.txt"),
    "slr": shapes.slr_refocusing,
    "sinc": shapes.sinc,
    "hs": shapes.hyperbolic_secant,
}


def group_lines(name: str, design: Design) -> list[Lines]:
    """The lines of each group of a molecule; a singlet of n protons has the amplitude n."""
    timing = {
        "press": (design.te1_ms, design.te_ms - design.te1_ms),
        "steam": (design.te_ms, design.tm_ms),
        "slaser": tuple(design.te_ms * share / 28 for share in (8, 11, 9)),
    }[design.sequence]
    width_hz = 0.0 if design.pulse == "ideal" else float(design.refocusing_hz)
    protocol = design.sequence, tuple(map(float, timing)), design.pulse, width_hz
    return [_lines(group, protocol, design.mhz) for group in GUESTS.get(name) or groups_of(name)]


@cache
def _lines(group: Group, protocol: tuple, mhz: float) -> Lines:
    key = sha256(f"{group} {protocol} {mhz}".encode()).hexdigest()[:32]
    path = cache_folder() / "test-scans" / f"{key}.npy"
    if not path.exists():
        lines = simulate_series((group,), [_sequence(*protocol)], mhz)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), [lines.ppm, lines.amplitude[0]])
        draft.replace(path)
    ppm, amplitude = np.load(path)
    return Lines(ppm.real, amplitude)


@cache
def _sequence(name: str, timing_ms: tuple, pulse: str, width_hz: float) -> sequences.Sequence:
    slices = sequences.IDEAL
    if pulse != "ideal":
        sinc, shape = shapes.read_shape(DATA / "rf-pulses/sampleExcPulse.pta"), _SHAPES[pulse]()
        refocusing = shaped(shape, 180, time_bandwidth(shape, 180) / width_hz)
        slices = sequences.Slices(shaped(sinc, 90, _EXCITATION_S), refocusing)
    return getattr(sequences, name)(*(ms / 1e3 for ms in timing_ms), slices)

"""Random designs: sound scans, and each kind of hard scan at other sizes and fields.

Protocols come from short lists, since each costs seconds to simulate the first time.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from zlib import crc32

import numpy as np
from numpy.random import Generator

from benchmarks.scans.design import DISEASES, HEALTHY_MM, Design
from benchmarks.scans.macromolecules import HIGH_FIELD_SHAPES, LOW_FIELD_SHAPES

_SIEMENS, _PHILIPS, _GE = "SIEMENS", "Philips", "GE MEDICAL SYSTEMS"


def _protocol(vendor, tesla, sequence, te_ms, te1_ms, pulse, refocusing_hz, tr_ms) -> Design:
    timing = {"te_ms": te_ms, "te1_ms": te1_ms, "tr_ms": tr_ms}
    pulses = {"pulse": pulse, "refocusing_hz": refocusing_hz}
    return Design(vendor=vendor, tesla=tesla, sequence=sequence, **timing, **pulses)


CLINICAL = (
    _protocol(_SIEMENS, 1.494, "press", 30, 12.6, "mao", 1150, 1500),
    _protocol(_GE, 1.5, "press", 35, 14.7, "mao", 1300, 1500),
    _protocol(_PHILIPS, 1.5, "press", 144, 15.0, "slr", 1400, 2000),
    _protocol(_SIEMENS, 2.895, "press", 30, 12.6, "mao", 1100, 2000),
    _protocol(_PHILIPS, 3.0, "press", 35, 16.3, "slr", 1350, 2000),
    _protocol(_GE, 3.0, "press", 35, 14.7, "mao", 1110, 2000),
    _protocol(_SIEMENS, 2.895, "press", 80, 14.0, "mao", 1000, 2000),
    _protocol(_SIEMENS, 2.895, "press", 135, 12.6, "mao", 1100, 2000),
    _protocol(_PHILIPS, 3.0, "press", 144, 16.3, "slr", 1350, 2000),
    _protocol(_SIEMENS, 2.895, "steam", 20, 0, "mao", 1150, 2000),
    _protocol(_SIEMENS, 2.895, "slaser", 30, 0, "goia", 10_000, 3000),
    _protocol(_SIEMENS, 6.98, "steam", 20, 0, "mao", 1150, 4000),
    _protocol(_PHILIPS, 7.0, "slaser", 34, 0, "goia", 10_000, 5000),
    _protocol(_SIEMENS, 6.98, "press", 98, 26.0, "mao", 2000, 2500),
)
"""Protocols with the pulses and timings that scanners use."""

_SHORT_TE = (
    Design(),
    Design(tesla=3.0, te_ms=35, te1_ms=14),
    Design(tesla=1.5, tr_ms=1500),
    Design(tesla=6.98, sequence="steam", te_ms=20, tr_ms=3000),
)
_LONG_TE = (Design(te_ms=144), Design(tesla=3.0, te_ms=135), Design(tesla=1.5, te_ms=144))
_AN_2014 = Design(tesla=6.98, te_ms=98, te1_ms=26, tr_ms=2500, snr=200)
_NARROW_PULSES = (("mao", 1000), ("mao", 1150), ("slr", 1350))
_AN_2014_PULSES = (("mao", 1500), ("mao", 2000), ("slr", 2400), ("mao", 3000))


def sound_design(seed: int) -> Design:
    """A clinical protocol at an SNR of 20 to 250; one subject in three is a patient.

    One scan in five has ideal pulses, as other people's simulations do.
    """
    rng = np.random.default_rng([seed, 3])
    millimolar = HEALTHY_MM
    if rng.random() < 1 / 3:
        millimolar = DISEASES[_pick(rng, sorted(DISEASES.keys() - {"necrosis"}))]
    protocol = _pick(rng, CLINICAL)
    if rng.random() < 1 / 5:
        protocol = replace(protocol, pulse="ideal", vendor="")
    return replace(
        _individual(protocol, rng, millimolar),
        snr=_log_uniform(rng, 20, 250),
        transients=_pick(rng, (16, 32, 64)),
        water_transients=_pick(rng, (2, 4, 8)),
        tells_te1=rng.random() < 0.5,
        tells_count=True,
        time_stamps=True,
        grey=rng.uniform(0.15, 0.85),
        csf=rng.uniform(0, 0.06),
        creatine_ch2_t2=rng.uniform(0.8, 1),
    )


def hard_design(kind: str, seed: int) -> Design:
    """A new scan of the kind that the hard scan of this name is an example of."""
    return KINDS[kind](np.random.default_rng([seed, crc32(kind.encode())]))


def _pick(rng: Generator, choices):
    return choices[rng.integers(len(choices))]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _individual(protocol: Design, rng: Generator, millimolar: Mapping[str, float]) -> Design:
    """The protocol with a subject, a shim and coils of its own."""
    return replace(
        protocol,
        seed=int(rng.integers(2**31)),
        millimolar={
            name: mm * float(np.exp(rng.normal(0, 0.1))) for name, mm in millimolar.items()
        },
        macromolecules=_pick(rng, HIGH_FIELD_SHAPES if protocol.tesla > 4 else LOW_FIELD_SHAPES),
        macromolecule_size=rng.uniform(0.8, 1.2),
        snr=protocol.snr * _log_uniform(rng, 0.6, 1.6),
        linewidth_hz=(1.2 + 1.4 * protocol.tesla) * rng.uniform(0.8, 1.3),
        channels=_pick(rng, (1, 2, 4)),
        time_stamps=rng.random() < 0.5,
        eddy_rad=rng.uniform(0, 0.8),
        offset_hz=rng.normal(0, 0.7 * protocol.tesla),
        drift_hz=rng.normal(0, 0.7 * protocol.tesla),
        residual_water=_log_uniform(rng, 2e-4, 4e-3),
    )


def _kind(protocols, millimolar=HEALTHY_MM, pulses=(), mm=None, **fields) -> Callable:
    """A maker of designs. A field, or a concentration in `mm`, may be a range to draw from."""

    def draw(rng: Generator) -> Design:
        def value(given):
            if callable(given):
                return given(rng)
            return rng.uniform(*given) if isinstance(given, tuple) else given

        design = _individual(_pick(rng, protocols), rng, millimolar)
        if pulses:
            pulse, refocusing_hz = _pick(rng, pulses)
            design = replace(design, pulse=pulse, refocusing_hz=refocusing_hz)
        added = {name: value(given) for name, given in (mm or {}).items()}
        changes = {name: value(given) for name, given in fields.items()}
        return replace(design, millimolar={**design.millimolar, **added}, **changes)

    return draw


def _vibrations(rng: Generator) -> tuple[tuple[float, float], ...]:
    return tuple(
        (rng.uniform(130, 450), rng.uniform(0.01, 0.04)) for _ in range(rng.integers(1, 4))
    )


KINDS: dict[str, Callable[[Generator], Design]] = {
    "naag-7t-real-pulses": _kind([_AN_2014], pulses=_AN_2014_PULSES),
    "naa-taken-as-macromolecule": _kind([_AN_2014], pulses=_AN_2014_PULSES),
    "lactate-real-pulses": _kind(_LONG_TE[:2], pulses=_NARROW_PULSES, mm={"Lac": (3, 10)}),
    "csf-in-voxel": _kind([_AN_2014], csf=(0.05, 0.3)),
    "water-clipped": _kind(_SHORT_TE, water_clip=(0.3, 0.85)),
    "water-unsaturated": _kind(
        _SHORT_TE,
        tr_ms=(1200, 2000),
        water_dummy_scans=False,
        water_transients=lambda rng: _pick(rng, (1, 1, 2, 4)),
    ),
    "creeping-voxel": _kind(_SHORT_TE, transients=64, creep=(0.4, 1)),
    "water-sidebands": _kind(_SHORT_TE, residual_water=(0.01, 0.04), sidebands=_vibrations),
    "succinate": _kind(_SHORT_TE, mm={"Suc": (1, 5)}),
    "naag-7t-lipid": _kind([_AN_2014], lipid=(0.4, 2)),
    "scalp-lipid": _kind(
        _SHORT_TE,
        lipid=(0.3, 1.5),
        scalp_lipid=(0.7, 2.5),
        scalp_shift_ppm=(-0.1, 0.35),
        scalp_phase_deg=(60, 300),
    ),
    "necrotic-tumour": _kind(_SHORT_TE, DISEASES["necrosis"], lipid=(3, 9)),
    "cycled-echo": _kind(_SHORT_TE, spurious_echo=(1, 6), spurious_ppm=(1.5, 4)),
    "weak-phase-cycle": _kind(_SHORT_TE, transients=128, snr=(14, 28), alternating_sign=True),
    "no-dummy-scans": _kind(_SHORT_TE, tr_ms=(1200, 2000), dummy_scans=False),
    "glioma": _kind(_LONG_TE, DISEASES["glioma"]),
}
"""By the names of the hard scans. Chain, checked rows and expectation are the example's."""

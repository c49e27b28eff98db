"""The virtual subject: frontal white matter, and the signals that it gives in a perfect magnet.

Concentrations of NAA, NAAG, Glu, Gln, GSH, GABA, creatine and choline, and the T2 values at
7 T, are those of the simulations in An et al., Magn Reson Med 2014;72:903. The rest are round,
typical values, kept apart from the tables that quantification uses.
"""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, Real, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.parsing.text import unknown
from gadgets.spins import sequences, shapes
from gadgets.spins.bloch import rotation
from gadgets.spins.editing import detuned, with_lobes
from gadgets.spins.lines import Lines
from gadgets.spins.pulses import Hard, Pulse, Shaped, shaped, time_bandwidth
from gadgets.spins.simulate import simulate_series
from gadgets.spins.systems import Group, groups_of, spin_systems
from streamer.sources.virtual.protocol import Protocol

WATER_MM = 38_000.0
"""Between the visible water of white and of grey matter."""

# name: (mM, T2 at 3 T in s, T2 at 7 T in s)
_METABOLITES = {
    "NAA": (13.0, 0.28, 0.13),
    "NAAG": (2.6, 0.28, 0.13),
    "Glu": (10.0, 0.18, 0.09),
    "Gln": (2.0, 0.18, 0.09),
    "GSH": (1.5, 0.12, 0.09),
    "GABA": (1.0, 0.12, 0.09),
    "Asp": (2.0, 0.15, 0.09),
    "Cr": (5.0, 0.16, 0.09),
    "PCr": (5.0, 0.16, 0.09),
    "GPC": (2.0, 0.22, 0.15),
    "PCh": (1.0, 0.22, 0.15),
    "mI": (6.0, 0.19, 0.10),
}
_OTHER = (0.0, 0.18, 0.10)
"""The row of a metabolite that the table lacks: absent, with a middling T2."""
_WATER = (WATER_MM, 0.075, 0.047)
_METABOLITE_T1_S, _WATER_T1_S = 1.5, 1.3

# (ppm, width in ppm, mM of protons)
_MACROMOLECULES = (
    (0.92, 0.13, 30),
    (1.22, 0.13, 10),
    (1.41, 0.15, 22),
    (1.69, 0.17, 14),
    (2.05, 0.16, 34),
    (2.27, 0.18, 14),
    (3.00, 0.15, 9),
    (3.21, 0.12, 4),
)
_MACROMOLECULE_T2_S = 0.035
"""A few tens of ms, so that they have all but decayed at long echo times."""
_LYSINE_PPM = 1.71
"""The spins through which the macromolecule at 3.0 ppm is edited."""
_LEAST_FLIPPED = 0.05
"""A pulse that flips less of them is aimed at something else."""

_Series = tuple[tuple[float, ...], tuple[float, ...] | None, float]
"""Echo times, the lobes of any editing pulse, and the drift in ppm."""


# All echo steps are simulated at once, and the subjects of a study share their lines.
@lru_cache(maxsize=1024)
def _simulated(
    groups: tuple[Group, ...], series: tuple[sequences.Sequence, ...], mhz: float
) -> Lines:
    return simulate_series(groups, series, mhz).single()


class Subject:
    """FIDs in units of mM of protons, on the protocol's sampling grid."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._time_s = time_axis_s(protocol.samples, protocol.dwell_s)
        self._sequences: dict[object, tuple[sequences.Sequence, ...]] = {}
        self._lines: dict[object, Lines] = {}
        # Settings arrive with their keys in lower case.
        spelling = {name.lower(): name for name in spin_systems()}
        self.concentrations_mm = {name: row[0] for name, row in _METABOLITES.items()}
        for name, millimolar in protocol.concentrations_mm.items():
            if name.lower() not in spelling:
                raise InputError(
                    f"concentrations_mm: {unknown('metabolite', name, spelling.values())}"
                )
            self.concentrations_mm[spelling[name.lower()]] = millimolar

    def t2_s(self, name: str) -> float:
        """The 7 T value above 200 MHz, and otherwise that of 3 T."""
        row = _WATER if name == "water" else _METABOLITES.get(name, _OTHER)
        return row[2] if self._protocol.spectrometer_mhz > 200 else row[1]

    def constants(self) -> dict[str, object]:
        """The settings of `quantify` that are true of this subject; an echo series measures T2."""
        constants: dict[str, object] = {
            "water_mm": WATER_MM,
            "water_t1_ms": 1e3 * _WATER_T1_S,
            "water_t2_ms": 1e3 * self.t2_s("water"),
            "metabolite_t1_ms": 1e3 * _METABOLITE_T1_S,
        }
        if self._protocol.echo_steps == 1:
            constants["metabolite_t2_ms"] = {name: 1e3 * self.t2_s(name) for name in _METABOLITES}
        return constants

    def amplitude(self, name: str, echo_time_s: float, millimolar: float | None = None) -> float:
        """The concentration that relaxation leaves: c (1 - exp(-TR / T1)) exp(-TE / T2)."""
        water = name == "water"
        if millimolar is None:
            millimolar = WATER_MM if water else self.concentrations_mm[name]
        t1_s = _WATER_T1_S if water else _METABOLITE_T1_S
        recovered = -np.expm1(-self._protocol.tr_ms / 1e3 / t1_s)
        return float(millimolar * recovered * np.exp(-echo_time_s / self.t2_s(name)))

    def metabolites(
        self,
        echo_time_s: float,
        edit_ppm: tuple[float, ...] | None = None,
        top_s: float = 0.0,
        drift_ppm: float = 0.0,
    ) -> Complex:
        """All metabolites, and any macromolecules; the echo top is `top_s` after sample 0.

        `edit_ppm` are the lobes of the editing pulses, before the field has drifted.
        """
        protocol = self._protocol
        times_s = protocol.echo_times_s if echo_time_s in protocol.echo_times_s else (echo_time_s,)
        series = times_s, edit_ppm, drift_ppm
        fid = sum(
            self.amplitude(name, echo_time_s - top_s)
            * self._decay(name)
            * self._molecule(name, series, times_s.index(echo_time_s), top_s)
            for name in self.concentrations_mm
        )
        if protocol.co_edited_mm:
            # Lysine's spins are coupled much as GABA's are, but its lines are broad.
            broad = self._line(CENTRE_PPM - 0.01, 0.09, top_s) * self._decay("GABA")
            size = self.amplitude("GABA", echo_time_s - top_s, protocol.co_edited_mm)
            gaba = self._molecule("GABA", series, times_s.index(echo_time_s), top_s)
            if drift_ppm:
                gaba = self._drifted_lysine(series)
            fid = fid + size * broad * gaba
        if protocol.macromolecules:
            lines = sum(mm * self._line(ppm, width, top_s) for ppm, width, mm in _MACROMOLECULES)
            fid = fid + lines * np.exp(-echo_time_s / _MACROMOLECULE_T2_S)
        return np.asarray(fid)

    def water(self, echo_time_s: float) -> Real:
        """The FID of its two protons, on resonance."""
        return 2 * self.amplitude("water", echo_time_s) * self._decay("water")

    def lipid(self, top_s: float = 0.0) -> Complex:
        """Fat from the scalp, at any scale."""
        return self._line(1.30, 0.15, top_s) + 0.25 * self._line(0.90, 0.15, top_s)

    def _drifted_lysine(self, series: _Series) -> Complex:
        """GABA's signal, its edited part following the inversion of a spin on the pulse's flank."""
        (times_s, edit_ppm, drift_ppm), mhz = series, self._protocol.spectrometer_mhz
        pulse = _sequence(self._protocol, times_s[0], edit_ppm).steps[-1].pulse
        assert isinstance(pulse, Shaped)
        offsets_hz = (_LYSINE_PPM + np.array([[0.0, drift_ppm]]) - pulse.carrier_ppm) * mhz
        flips = rotation(pulse.rf_hz[:, None], offsets_hz, pulse.duration_s / pulse.rf_hz.size)[1]
        before, after = np.abs(flips) ** 2
        own = self._molecule("GABA", (times_s, edit_ppm, 0.0), 0, 0.0)
        if before < _LEAST_FLIPPED:
            return own
        unedited = self._molecule("GABA", (times_s, None, 0.0), 0, 0.0)
        return own + (after / before - 1) * (own - unedited)

    def _molecule(self, name: str, series: _Series, step: int, top_s: float) -> Complex:
        protocol, mhz = self._protocol, self._protocol.spectrometer_mhz
        times_s, edit_ppm, drift_ppm = series
        if series not in self._sequences:
            self._sequences[series] = tuple(
                detuned(_sequence(protocol, s, edit_ppm), drift_ppm) for s in times_s
            )
        if (name, series) not in self._lines:  # Even comparing 100 sequences takes milliseconds.
            self._lines[name, series] = _simulated(groups_of(name), self._sequences[series], mhz)
        lines = self._lines[name, series]
        earlier = np.exp(-2j * np.pi * (lines.ppm - CENTRE_PPM) * mhz * top_s)
        lines = Lines(lines.ppm, lines.amplitude[step] * earlier)
        return lines.fid(protocol.samples, protocol.dwell_s, mhz)

    def _decay(self, name: str) -> Real:
        return np.exp(-self._time_s / self.t2_s(name))

    def _line(self, ppm: float, width_ppm: float, top_s: float) -> Complex:
        mhz, time_s = self._protocol.spectrometer_mhz, self._time_s - top_s
        decay = voigt_decay(time_s, gaussian_hz=width_ppm * mhz)
        return np.asarray(decay * np.exp(2j * np.pi * (ppm - CENTRE_PPM) * mhz * time_s), complex)


def _sequence(
    protocol: Protocol, te_s: float, edit_ppm: tuple[float, ...] | None
) -> sequences.Sequence:
    if protocol.sequence == "steam":
        return sequences.steam(te_s, protocol.tm_ms / 1e3)
    paired = protocol.sequence == "slaser"
    ideal = replace(_spin_echo(protocol, te_s, edit_ppm), positions=24)
    return sequences.varied(
        ideal, _refocusing(protocol.refocusing_bandwidth_hz, protocol.refocusing_pulse, paired)
    )


@lru_cache(maxsize=8)
def _refocusing(bandwidth_hz: float, path: Path | None, paired: bool) -> Pulse:
    """As on a scanner, it is not quite the pulse that a basis assumes."""
    if not bandwidth_hz:
        return Hard(180)
    if paired:
        return shaped(shapes.goia_wurst(), 180, 0.004)
    shape = shapes.read_shape(path) if path else shapes.slr_refocusing(time_bandwidth=7.0)
    return shaped(shape, 180, time_bandwidth(shape, 180) / bandwidth_hz)


def _spin_echo(
    protocol: Protocol, te_s: float, edit_ppm: tuple[float, ...] | None
) -> sequences.Sequence:
    if protocol.sequence == "slaser":
        return sequences.slaser(0.28 * te_s, 0.40 * te_s, 0.32 * te_s)
    te1_s = protocol.te1_ms / 1e3
    if te1_s >= te_s:
        raise InputError(f"te1_ms ({protocol.te1_ms:g}) must be below te_ms ({protocol.te_ms:g})")
    if edit_ppm is None:
        return sequences.press(te1_s, te_s - te1_s)
    duration_s = time_bandwidth(shapes.gaussian(), 180) / protocol.edit_bandwidth_hz
    pulse = with_lobes(
        shaped(shapes.gaussian(), 180, duration_s), edit_ppm, protocol.spectrometer_mhz
    )
    return sequences.mega_press(te1_s, te_s - te1_s, pulse.carrier_ppm, pulse)

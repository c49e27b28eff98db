"""The signals of a subject in a perfect magnet, in mM of protons.

Relaxation times are round values from the middle of the published ranges, kept apart from the
product's tables and scattered anew for each subject.
"""

from collections.abc import Mapping
from zlib import crc32

import numpy as np

from benchmarks.scans import macromolecules
from benchmarks.scans.design import Design
from benchmarks.scans.molecules import group_lines
from gadgets.core.axes import CENTRE_PPM, Complex, Real, time_axis_s, voigt_decay
from gadgets.spins.lines import Lines

_TESLA = (1.5, 3.0, 7.0)
# name: (T1 in ms, T2 in ms), each at the fields above
_TIMES = {
    "NAA": ((1300, 1400, 1750), (370, 280, 150)),
    "Cr": ((1300, 1350, 1750), (210, 160, 105)),
    "Cho": ((1150, 1200, 1450), (330, 230, 145)),
    "mI": ((1100, 1100, 1300), (260, 195, 115)),
    "Glu": ((1200, 1250, 1650), (260, 160, 105)),
    "other": ((1200, 1250, 1450), (260, 160, 105)),
    "Lac": ((1400, 1500, 1700), (350, 240, 130)),
    "grey": ((1200, 1400, 2050), (92, 95, 52)),
    "white": ((680, 880, 1250), (75, 76, 50)),
    "fluid": ((4200, 4200, 4400), (2000, 1800, 1000)),
    "macromolecules": ((220, 280, 420), (42, 35, 25)),
}
_RELAXES_AS = {"NAAG": "NAA", "PCr": "Cr", "GPC": "Cho", "PCh": "Cho", "Gln": "Glu"}
_WATER_CONTENT = {"grey": 0.78, "white": 0.66, "fluid": 0.98}
_PURE_WATER_MM = 55_510
PHANTOM_TIMES_MS = {"water": (2800.0, 1500.0), "metabolites": (1400.0, 700.0)}
"""T1 and T2 in a phantom, without scatter."""

_MACROMOLECULE_PROTONS_MM = 260.0
"""Between 0.4 and 4.5 ppm. At 3 T and TE 30 ms the peak at 0.9 ppm is then three protons of tCr."""

# (ppm, width in ppm, area) in a triglyceride
_LIPID = ((1.30, 0.17, 1.0), (0.90, 0.15, 0.25), (2.04, 0.16, 0.13), (2.25, 0.16, 0.09))


class Subject:
    """One person or phantom under one protocol."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.time_s = time_axis_s(design.samples, design.dwell_s)

    def amplitude(self, name: str) -> float:
        """The part of a metabolite's signal that relaxation leaves in the steady state."""
        return self._left(*self._times_s(name), rested=False)

    def decay(self, name: str) -> Real:
        """exp(-t / T2) of a metabolite."""
        return np.exp(-self.time_s / self._times_s(name)[1])

    def metabolites(self, millimolar: Mapping[str, float], rested: bool = False) -> Complex:
        """The sum of these metabolites; `rested` is the first shot, before any saturation."""
        design, fid = self.design, np.zeros(self.design.samples, complex)
        for name, concentration in millimolar.items():
            t1_s, t2_s = self._times_s(name)
            for number, lines in enumerate(group_lines(name, design)):
                ch2 = name in ("Cr", "PCr") and lines.ppm.min() > 3.5
                own_t2_s = t2_s * (design.creatine_ch2_t2 if ch2 else 1)
                ppm = lines.ppm + design.shift_error_ppm * self._normal(f"{name} shift {number}")
                size = concentration * self._left(t1_s, own_t2_s, rested)
                fid += size * self._play(ppm, lines.amplitude) * np.exp(-self.time_s / own_t2_s)
        return fid

    def macromolecules(self) -> Complex:
        """A measured spectrum, each part of which decays with TE at its own rate."""
        design, ppm = self.design, macromolecules.PPM
        if not design.macromolecules:
            return np.zeros(design.samples, complex)
        t1_s, t2_s = self._times_s("macromolecules")
        knots = np.linspace(ppm[0], ppm[-1], 9)
        rates = np.interp(ppm, knots, [1 + 0.15 * self._normal(f"MM {at}") for at in range(9)])
        # The measured shapes hold the uneven decay of the first 30 ms already.
        uneven = np.exp(-max(design.te_ms - 30, 0) / 1e3 / t2_s * (rates - 1))
        size = design.macromolecule_size * _MACROMOLECULE_PROTONS_MM * self._left(t1_s, t2_s, False)
        shape = size * uneven * macromolecules.absorption(design.macromolecules)
        return self._play(ppm, shape + 0j) * (self.time_s < 0.5 / (ppm[1] - ppm[0]) / design.mhz)

    def tissue_water(self, rested: bool = False) -> Real:
        """Per litre of tissue, or of a phantom's solution."""
        design = self.design
        if design.phantom:
            return self._water(1.0, *np.divide(PHANTOM_TIMES_MS["water"], 1e3), rested)
        fid = np.zeros(design.samples)
        for name, share in (("grey", design.grey), ("white", 1 - design.grey)):
            t1_s, t2_s = self._times_s(name)
            content = share * _WATER_CONTENT[name] * (1 + 0.02 * self._normal("content"))
            fid += self._water(content * (1 - design.oedema), t1_s, t2_s, rested)
            fid += self._water(content * design.oedema, 1.4 * t1_s, 4 * t2_s, rested)
        return fid

    def fluid_water(self, rested: bool = False) -> Real:
        """Per litre of CSF."""
        return self._water(_WATER_CONTENT["fluid"], *self._times_s("fluid"), rested)

    def lipid(self, shift_ppm: float = 0.0) -> Complex:
        """Fat at any scale, with lines that are half Lorentzian."""
        fid = np.zeros(self.design.samples, complex)
        for ppm, width_ppm, area in _LIPID:
            width_hz = width_ppm * self.design.mhz * np.exp(0.15 * self._normal("lipid width"))
            at = ppm + shift_ppm + 0.01 * self._normal(f"lipid {ppm}")
            line = self._play(np.array([at]), np.array([area + 0j]))
            fid += line * voigt_decay(self.time_s, 0.4 * width_hz, 0.7 * width_hz)
        return fid

    def spurious_echo(self) -> Complex:
        """Signal from outside the voxel that refocuses late, at any scale."""
        top_s = 0.12 + 0.02 * self._normal("echo top")
        hertz = (self.design.spurious_ppm - CENTRE_PPM) * self.design.mhz
        return np.exp(-(((self.time_s - top_s) / 0.025) ** 2) + 2j * np.pi * hertz * self.time_s)

    def _play(self, ppm: Real, amplitude: Complex) -> Complex:
        return Lines(ppm, amplitude).fid(self.design.samples, self.design.dwell_s, self.design.mhz)

    def _water(self, content: float, t1_s: float, t2_s: float, rested: bool) -> Real:
        size = 2 * _PURE_WATER_MM * content * self._left(t1_s, t2_s, rested)
        return size * np.exp(-self.time_s / t2_s)

    def _left(self, t1_s: float, t2_s: float, rested: bool) -> float:
        design = self.design
        stored_s = design.tm_ms / 1e3 if design.sequence == "steam" else 0.0
        recovered = 1.0 if rested else -np.expm1(-design.tr_ms / 1e3 / t1_s)
        return float(recovered * np.exp(-design.te_ms / 1e3 / t2_s - stored_s / t1_s))

    def _times_s(self, name: str) -> tuple[float, float]:
        if self.design.phantom:
            t1_ms, t2_ms = PHANTOM_TIMES_MS["metabolites"]
            return t1_ms / 1e3, t2_ms / 1e3
        family = _RELAXES_AS.get(name, name)
        # The two tissues' waters rise and fall together, as do the parts of a sum.
        own = "water" if name in ("grey", "white") else "Gln" if name == "Gln" else family
        times_s = []
        for kind, row in zip(("T1", "T2"), _TIMES.get(family, _TIMES["other"]), strict=True):
            typical = np.interp(np.log(self.design.tesla), np.log(_TESLA), np.log(row))
            common = 0.0 if name in _WATER_CONTENT else 0.5 * self._normal(kind)
            scatter = self.design.relaxation_scatter * (self._normal(f"{own} {kind}") + common)
            times_s.append(float(np.exp(typical + scatter)) / 1e3)
        return times_s[0], times_s[1]

    def _normal(self, what: str) -> float:
        """A draw that depends only on the seed and on what it is for."""
        return float(np.random.default_rng([self.design.seed, crc32(what.encode())]).normal())

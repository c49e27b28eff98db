"""How often automatic referencing is right, declines with a warning, or is wrong.

The spectra are meant to be hard: 1.5 to 7 T, TE 20 to 288 ms, lines of 0.015 to 0.1 ppm, any
phase, an SNR down to 8, residual water up to 800 and lipid up to 40 times the area of a normal
NAA singlet, and no water reference unless the row says so.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex, shifted, time_axis_s, transform, voigt_decay
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.spectrum.estimates import Referencing
from gadgets.spectrum.reference import Reference, ReferenceSettings
from gadgets.spins.sequences import press
from streamer.sources.virtual.hardware import white_noise
from tests.support.bases import simulate_basis

POINTS, DRAWS, TOLERANCE_PPM, NAA_AREA = 2048, 30, 0.06, 36
PROTOCOLS = ((64, 0.03), (64, 0.144), (123.2, 0.03), (123.2, 0.288), (297.2, 0.02), (297.2, 0.098))


@dataclass(frozen=True)
class Sample:
    millimolar: dict[str, float]
    in_vivo: bool = False
    largest_offset_ppm: float = 0.2
    widths_ppm: tuple[float, float] = (0.015, 0.1)
    water: bool = False


BRAIN = {"NAA": 12, "NAAG": 2, "Cr": 4, "PCr": 4, "GPC": 1.8, "Glu": 10, "Gln": 3, "mI": 6}
TUMOUR = {"NAA": 1, "Cr": 3, "GPC": 5, "Gln": 5, "mI": 5, "Lac": 8}
NECROSIS = {"GPC": 2.5, "Gln": 1, "mI": 2, "Lac": 8}
PHANTOM = {"NAA": 12.5, "Cr": 10, "GPC": 3, "Glu": 12.5, "mI": 7.5, "Lac": 5}
MULTIPLETS = dict.fromkeys(("Glu", "Gln", "mI", "Lac", "GABA", "Tau"), 10)
SHARP = (0.003, 0.012)
SAMPLES = {
    "brain": Sample(BRAIN, in_vivo=True),
    "brain, carrier off water": Sample(BRAIN, in_vivo=True, largest_offset_ppm=2.5),
    "tumour": Sample(TUMOUR, in_vivo=True),
    "tumour, with water": Sample(TUMOUR, in_vivo=True, water=True),
    "no NAA or creatine": Sample(NECROSIS, in_vivo=True),
    "the same, with water": Sample(NECROSIS, in_vivo=True, water=True),
    "no creatine, with water": Sample(BRAIN | {"Cr": 0, "PCr": 0}, in_vivo=True, water=True),
    "brain phantom": Sample(PHANTOM),
    "creatine phantom": Sample({"Cr": 10}),
    "GABA phantom": Sample({"GABA": 20}),
    "phantom of multiplets": Sample(MULTIPLETS),
    "brain phantom, 1 Hz": Sample(PHANTOM, widths_ppm=SHARP),
    "GABA phantom, 1 Hz": Sample({"GABA": 20}, widths_ppm=SHARP),
    "glutamate phantom, 1 Hz": Sample({"Glu": 20}, widths_ppm=SHARP),
    "multiplets, 1 Hz": Sample(MULTIPLETS, widths_ppm=SHARP),
    "water alone": Sample({"NAA": 0}),
}


def outcome(
    rng: np.random.Generator, sample: Sample, fid: Complex, dwell_s: float, mhz: float
) -> str:
    """Give the ideal FID random flaws, and say how referencing fares."""
    time_s = time_axis_s(POINTS, dwell_s)

    def line(ppm: float, width_ppm: float = 0.0) -> Complex:
        decay = NAA_AREA * voigt_decay(time_s, gaussian_hz=width_ppm * mhz) + 0j
        return shifted(decay, dwell_s, (ppm - CENTRE_PPM) * mhz)

    width_hz, lorentzian = rng.uniform(*sample.widths_ppm) * mhz, rng.random()
    decay = voigt_decay(time_s, width_hz * lorentzian, width_hz * np.sqrt(1 - lorentzian))
    lipid = line(1.3, 0.15) + 0.3 * line(0.9, 0.15) + 0.2 * line(2.05, 0.2) + 0.1 * line(2.25, 0.2)
    water = line(rng.uniform(4.62, 4.83)) * np.exp(2j * np.pi * rng.random())
    fid = fid + sample.in_vivo * rng.choice([0, 3, 40]) * lipid + rng.choice([0, 3, 800]) * water
    offset_ppm = sample.largest_offset_ppm * rng.uniform(-1, 1)
    fid = shifted(fid * decay, dwell_s, offset_ppm * mhz, rng.uniform(-np.pi, np.pi))
    variance = 2 * (transform(line(2) * decay).real.max() / rng.choice([8, 30, 300])) ** 2 / POINTS
    fid += np.sqrt(variance) * white_noise(rng, (POINTS,))
    reference = 1e3 * line(CENTRE_PPM + offset_ppm + rng.normal(0, 0.015)) * decay
    spectrum = Spectrum(
        fid[None],
        np.ones(1),
        np.array([variance]),
        dwell_s,
        mhz,
        reference if sample.water else None,
    )
    *_, spectrum = Reference(ReferenceSettings(), ScanInfo(mhz)).apply(spectrum)
    found = spectrum.find(Referencing)
    if found.landmark == "none":
        return "declined"
    return "right" if abs(found.offset_hz / mhz - offset_ppm) < TOLERANCE_PPM else "wrong"


def main() -> None:
    rng, columns = (
        np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 1),
        ("right", "declined", "wrong"),
    )
    print(f"{'':26}", *(f"{column:>9}" for column in columns))
    for name, sample in SAMPLES.items():
        counts: Counter[str] = Counter()
        for mhz, te_s in PROTOCOLS:
            dwell_s, sequence = 1 / (2000 if mhz < 200 else 4000), press(te_s / 3, 2 * te_s / 3)
            basis = simulate_basis(tuple(sample.millimolar), sequence, mhz, POINTS, dwell_s)
            fid = np.array(list(sample.millimolar.values())) @ basis.fids
            counts.update(outcome(rng, sample, fid, dwell_s, mhz) for _ in range(DRAWS))
        print(f"{name:26}", *(f"{counts[column]:9}" for column in columns))


if __name__ == "__main__":
    main()

"""From a design to a header, readouts and the truth."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scans.design import DISEASES, HEALTHY_MM, Design
from benchmarks.scans.magnet import lineshapes
from benchmarks.scans.subject import Subject
from gadgets.core.axes import Complex, shifted, transform
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo, Voxel
from streamer.api import Result, process_file
from streamer.wire.encoder import encode
from streamer.wire.readouts import scan_messages

CHECKED = ("tNAA", "tCr", "tCho", "Glu", "mI", "Lac")
_SUMS = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCh"),
    "Glx": ("Glu", "Gln"),
}
_RECEIVER_SCALE = 3e-8
_SEQUENCE_NAMES = {
    "siemens": {"press": "svs_se", "steam": "svs_st", "slaser": "svs_slaser"},
    "philips": {"press": "PRESS", "steam": "STEAM", "slaser": "sLASER"},
    "ge": {"press": "probe-p", "steam": "steam", "slaser": "slaser"},
}


@dataclass(frozen=True)
class Scan:
    """A made scan. `truth` has the form of an entry of the hard scans' `truth.json`."""

    design: Design
    info: ScanInfo
    readouts: tuple[Readout, ...]
    truth: dict[str, Any]

    def write(self, path: Path) -> Path:
        """Save it as an MRD stream."""
        path.write_bytes(b"".join(map(encode, scan_messages(self.info, self.readouts))))
        return path

    def process(
        self,
        chain: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        output: Path | None = None,
    ) -> Result:
        """Replay it as a user would, with the truth's chain unless another is named."""
        with tempfile.TemporaryDirectory() as folder:
            path, chain = self.write(Path(folder, "scan.mrd")), chain or self.truth["chain"]
            return process_file(path, chain=chain, settings=settings, output=output)


def make_scan(
    design: Design, chain: str = "svs", expect: str = "pass", check: tuple[str, ...] = CHECKED
) -> Scan:
    """One noise readout, the flagged water and the transients. The rest goes into the truth."""
    subject = Subject(design)
    truth = {"chain": chain, "expect": expect, "check": list(check), **_truth(subject)}
    return Scan(design, _header(design), tuple(_readouts(subject)), truth)


def _truth(subject: Subject) -> dict[str, Any]:
    millimolar = dict(subject.design.millimolar)
    amplitudes = {name: mm * subject.amplitude(name) for name, mm in millimolar.items()}
    for table in (millimolar, amplitudes):
        table |= {total: sum(table.get(n, 0.0) for n in parts) for total, parts in _SUMS.items()}
    tcr, naa = amplitudes["tCr"], amplitudes.get("NAA")
    return {
        "naag_to_naa": amplitudes.get("NAAG", 0.0) / naa if naa else None,
        "ratio_to_tcr": {name: size / tcr for name, size in amplitudes.items()} if tcr else {},
        "mm": millimolar,
    }


def _header(design: Design) -> ScanInfo:
    maker = (design.vendor.lower().split() or ["siemens"])[0]
    return ScanInfo(
        design.mhz,
        (design.te_ms / 1e3,),
        design.tr_ms / 1e3,
        te1_s=design.te1_ms / 1e3 if design.tells_te1 and design.sequence == "press" else None,
        mixing_time_s=design.tm_ms / 1e3 if design.sequence == "steam" else None,
        sequence_name=_SEQUENCE_NAMES.get(maker, _SEQUENCE_NAMES["philips"])[design.sequence],
        expected_transients=design.transients if design.tells_count else None,
        voxel=Voxel((20.0, 20.0, 20.0)),
        vendor=design.vendor,
        parameters=design.parameters,
    )


class _Signals:
    """The noiseless FID of each shot, before its own frequency and phase."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.design = subject, subject.design
        design, naa = self.design, subject.metabolites({"NAA": HEALTHY_MM["NAA"]})
        tissue, fluid = lineshapes(design, subject.decay("NAA"))
        self.tissue, self.fluid = (1 - design.csf) * tissue, design.csf * fluid
        self.naa_height = _height(naa * self.tissue)
        self.macromolecules = subject.macromolecules()
        self.steady = self._brain(design.millimolar)
        self.lesion = self._brain(DISEASES["glioma"]) if design.creep else self.steady
        self.waters = subject.tissue_water() * self.tissue, subject.fluid_water() * self.fluid
        scalp = self._as_tall_as_naa(subject.lipid(design.scalp_shift_ppm))
        self.scalp = design.scalp_lipid * scalp * np.exp(1j * np.radians(design.scalp_phase_deg))
        self.lipid = design.lipid * self._as_tall_as_naa(subject.lipid() * self.tissue)
        self.echo = design.spurious_echo * self._as_tall_as_naa(subject.spurious_echo())

    def water(self, index: int) -> Complex:
        rested = index == 0 and not self.design.water_dummy_scans
        water = self.subject.tissue_water(rested) * self.tissue
        return water + self.subject.fluid_water(rested) * self.fluid + self.steady + self.lipid

    def suppressed(self, index: int, residuals: Complex) -> Complex:
        design = self.design
        slid = design.creep * index / max(design.transients - 1, 1)
        fid = (1 - slid) * self.steady + slid * self.lesion
        if index == 0 and not design.dummy_scans:
            fid = self._brain(design.millimolar, rested=True)
        fid = fid + residuals @ self.waters + self.lipid + self.scalp + self.echo * 1j**index
        return -fid if design.alternating_sign and index % 2 else fid

    def _brain(self, millimolar: Mapping[str, float], rested: bool = False) -> Complex:
        return (self.subject.metabolites(millimolar, rested) + self.macromolecules) * self.tissue

    def _as_tall_as_naa(self, fid: Complex) -> Complex:
        return fid * self.naa_height / _height(fid)


def _height(fid: Complex) -> float:
    return float(np.abs(transform(fid, 4 * fid.size)).max())


def _readouts(subject: Subject) -> Iterator[Readout]:
    design, signals = subject.design, _Signals(subject)
    rng = np.random.default_rng([design.seed, 2])
    channels, shots = design.channels, design.water_transients + design.transients

    def normal(*shape: int) -> Complex:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    coils = rng.uniform(0.4, 1, channels) * np.exp(2j * np.pi * rng.random(channels))
    mixing = np.eye(channels) + 0.25 * normal(channels, channels) / np.sqrt(channels)
    best_gain = np.linalg.norm(np.linalg.solve(mixing, coils))
    # The real part of the spectrum of white noise has a variance of N sigma^2 / 2.
    spread = np.sqrt(design.samples / 2 / design.transients)
    mixing *= best_gain * signals.naa_height / design.snr / spread
    hertz = design.offset_hz + np.linspace(0, design.drift_hz, shots)
    hertz += rng.normal(0, design.jitter_hz, shots)
    radians = np.radians(rng.normal(0, design.jitter_deg, shots))
    # Suppression is tuned to the tissue's T1, and leaves another part of the fluid.
    residuals = (
        design.residual_water * np.exp(0.5j * rng.normal()) * np.array([1, 2 * normal(1)[0]])
    )

    def received(fid: Complex, shot: int) -> Complex:
        signal = coils[:, None] * shifted(fid, design.dwell_s, hertz[shot], radians[shot])
        return _RECEIVER_SCALE * (signal + mixing @ normal(channels, design.samples))

    def readout(samples: Complex, role: Role | None, index: int, shot: int) -> Readout:
        time_s = (1 + shot) * design.tr_ms / 1e3 if design.time_stamps else 0.0
        return Readout(samples.astype("c8"), design.dwell_s, role, {"average": index}, time_s)

    yield readout(received(np.zeros(design.samples, complex), 0), Role.NOISE, 0, -1)
    waters = np.array([received(signals.water(i), i) for i in range(design.water_transients)])
    for index, samples in enumerate(_through_receiver(waters, design)):
        yield readout(samples, Role.WATER, index, index)
    for index, shot in enumerate(range(design.water_transients, shots)):
        fid = signals.suppressed(index, residuals * (1 + 0.1 * normal(1)))
        yield readout(received(fid, shot), None, index, shot)


def _through_receiver(waters: Complex, design: Design) -> Complex:
    if not waters.size:
        return waters
    parts = (design.water_gain * waters).view(float)
    limit = design.water_clip * np.abs(parts).max()
    clipped = np.clip(parts, -limit, limit).view(complex)
    return clipped.conj() if design.water_mirrored else clipped

"""How wrong are modelled macromolecules for measured ones, and do the error bars cover that?

Each measured macromolecule spectrum is added to the virtual subject's metabolites and sent through
`svs`. The model's lines were fitted to the two STEAM spectra, and not to those at 9.4 T. For each
ratio to tCr, prints the median error in percent and the RMS of error / reported SD.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks import fitting_challenge as challenge
from benchmarks.error_bars import true_amplitudes
from gadgets.core.axes import (
    Complex,
    Real,
    ppm_axis,
    shifted,
    time_axis_s,
    transform,
    voigt_decay,
    within,
)
from streamer.api import process_arrays
from streamer.sources.nifti import read_nifti
from streamer.sources.virtual import Protocol
from streamer.sources.virtual.subject import Subject

CORTEX_MM = {
    "NAAG": 1.5,
    "Gln": 3,
    "GPC": 1.2,
    "PCh": 0.5,
    "Tau": 1.5,
    "PE": 1.5,
    "Asc": 1,
    "Glc": 1,
}
HEIGHT_OVER_CREATINE = 0.25
"""Of the line at 0.9 ppm."""


@dataclass(frozen=True)
class Measured:
    file: str
    column: int
    sequence: str
    te_ms: float
    offset_ppm: float
    """What brings its peaks to their usual places."""
    holds_creatine: bool = False


SPECTRA = {
    "3 T, TE 8": Measured("steam-short-te-and-mm/mm_3t", 0, "steam", 8, 0.01),
    "7 T, TE 6": Measured("steam-short-te-and-mm/mm_7t", 0, "steam", 6, 0.02),
    **{
        f"9.4 T, TE {te_ms}": Measured("mm-9t4-te-series/mm", column, "slaser", te_ms, 0.05, True)
        for column, te_ms in enumerate((24, 32, 40))
    },
}


def loaded(measured: Measured) -> tuple[Complex, Protocol]:
    """Its FID without the noise of its tail, and a protocol on the same grid."""
    scan, readouts = read_nifti(challenge.FOLDER.parent / f"{measured.file}.nii.gz")
    readout = list(readouts)[measured.column]
    fid = readout.samples[0].astype(complex)
    points, dwell_s, mhz = len(fid), readout.dwell_s, scan.spectrometer_mhz
    fid *= np.exp(-((time_axis_s(points, dwell_s) * mhz / 12) ** 4))
    fid = shifted(fid, dwell_s, measured.offset_ppm * mhz)
    if measured.holds_creatine:
        fid = without_creatine(fid, dwell_s, mhz)
    return fid, Protocol(
        sequence=measured.sequence,
        spectrometer_mhz=mhz,
        te_ms=measured.te_ms,
        te1_ms=measured.te_ms / 2,
        bandwidth_hz=1 / dwell_s,
        points=points,
        concentrations_mm=CORTEX_MM,
    )


def without_creatine(fid: Complex, dwell_s: float, mhz: float) -> Complex:
    """Less the CH2 line that the nulling left, fitted over a sloping background."""
    ppm = ppm_axis(len(fid), dwell_s, mhz)
    near = within(ppm, (3.865, 3.985))
    line = shifted(voigt_decay(time_axis_s(len(fid), dwell_s), 16), dwell_s, -0.725 * mhz)
    shapes = np.column_stack([transform(line), np.ones(len(ppm)), ppm])[near]
    return fid - np.linalg.lstsq(shapes, transform(fid)[near])[0][0] * line


def errors(measured: Measured, snrs: Sequence[float]) -> Real:
    """(SNRs, percent and SDs, `challenge.NAMES`)."""
    background, protocol = loaded(measured)
    points, dwell_s, mhz = protocol.points, protocol.dwell_s, protocol.spectrometer_mhz
    subject, te_s = Subject(protocol), measured.te_ms / 1e3
    metabolites = subject.metabolites(te_s) * voigt_decay(
        time_axis_s(points, dwell_s), 0, 0.03 * mhz
    )

    def height(fid: Complex, ppm: float) -> float:
        near = within(ppm_axis(4 * points, dwell_s, mhz), (ppm - 0.08, ppm + 0.08))
        return transform(fid, 4 * points).real[near].max()

    background *= HEIGHT_OVER_CREATINE * height(metabolites, 3.03) / height(background, 0.9)
    ratios = true_amplitudes(protocol, challenge.NAMES) / true_amplitudes(protocol, ["tCr"])
    truth = dict(zip(challenge.NAMES, ratios, strict=True))
    rng, rows = np.random.default_rng(0), []
    for snr in snrs:
        noise = rng.normal(size=(points, 2)) @ [1, 1j] * height(metabolites, 2.01) / snr
        result = process_arrays(
            metabolites + background + noise / np.sqrt(points),
            dwell_s=dwell_s,
            spectrometer_mhz=mhz,
            echo_time_s=te_s,
            sequence=measured.sequence,
            settings={"basis.tm_ms": protocol.tm_ms} if measured.sequence == "steam" else {},
        )
        rows.append(
            [challenge.errors_percent(result, truth), challenge.errors_in_sds(result, truth)]
        )
    return np.array(rows)


def main() -> None:
    print(f"{'':14}" + "".join(f"{name:>11}" for name in challenge.NAMES))
    for title, measured in SPECTRA.items():
        percents, sds = errors(measured, (40, 80, 160) * 3).swapaxes(0, 1)
        figures = zip(np.median(percents, axis=0), np.sqrt(np.mean(sds**2, axis=0)), strict=True)
        print(f"{title:14}" + "".join(f"{a:+7.1f}{b:4.1f}" for a, b in figures))


if __name__ == "__main__":
    main()

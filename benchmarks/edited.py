"""How well do `mega-gsh` and `mega-gaba` register and quantify, and how long is the wait?

python -m benchmarks.edited [accuracy] [registration] [real] [basis] [wait] [--draws N]
"""

import argparse
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from benchmarks.simulator_agreement import fid_a_mega
from gadgets.core.axes import ppm_axis, time_axis_s, transform, voigt_decay, within
from gadgets.spins.sequences import mega_press
from gadgets.transients.estimates import Registration
from streamer.api import Result, process_arrays
from streamer.outputs.console import console_images, warm_up
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.sources.virtual import VirtualScan, load_protocol
from tests.support.bases import simulate_basis

DATA = Path(__file__).resolve().parents[2] / "shared/data"
ROWS = {"mega-gsh": "GSH", "mega-gaba": "GABA+"}
METHODS = {
    "none": {"register.method": "none"},
    "paper": {"register_edited.polish": False, "register_edited.drop_worst": 5},
    "default": {},
}
SHIFTED_LATER = {"fit_edited.follow_drift": False}
"""Offsets that are added to a recording never moved the spins from under the editing pulses."""
SUBJECTS = {
    "shipped": {},
    "SNR 80": {"snr": 80},
    "no water": {"water_scans": 0},
    "pulses 50 Hz": {"edit_bandwidth_hz": 50},
    "pulses 100 Hz": {"edit_bandwidth_hz": 100},
}


def virtual(chain: str, seed: int, **changes: Any) -> VirtualScan:
    """The chain's own virtual scan, through one coil for speed."""
    return VirtualScan(load_protocol(chain, {"channels": 1, **changes}), seed)


def processed(chain: str, scan: VirtualScan, settings: Mapping[str, Any] | None = None) -> Result:
    return run_chain(load_chain(chain).with_settings(settings or {}), scan.info, scan.readouts())


def ratio_error(result: Result, scan: VirtualScan, row: str) -> tuple[float, float]:
    """The error of the row's ratio to tCr and its reported SD, as shares of the truth."""
    found, true = result.metabolites[row], scan.truth()["metabolites"][row]["ratio_to_tcr"]
    return found["ratio_to_tcr"] / true - 1, found["ratio_to_tcr_sd"] / true


def creatine_residue(result: Result, scan: VirtualScan) -> float:
    """The tallest point that the errors of the offsets leave of creatine, over its own height.

    It is worked out from the true offsets, since noise and the edited peak would hide it.
    """
    found, dwell_s = result.find(Registration), scan.protocol.dwell_s
    time_s = time_axis_s(scan.protocol.samples, dwell_s)
    error_hz, error_deg = scan.frequency_hz - found.frequency_hz, scan.phase_deg - found.phase_deg
    left = np.exp(1j * (2 * np.pi * np.outer(error_hz, time_s) + np.radians(error_deg)[:, None]))
    line = scan.lineshape * np.exp(-time_s / scan.subject.t2_s("Cr"))
    on, off = (left[~found.rejected & (found.conditions == state)].mean(axis=0) for state in (0, 1))
    residue, whole = np.abs(transform(np.array([on - off, off]) * line, 4 * len(line))).max(axis=1)
    return float(residue / whole)


def frequency_error_hz(result: Result, true_hz: np.ndarray) -> float:
    found = result.find(Registration)
    return float(np.std((found.frequency_hz - true_hz)[~found.rejected]))


def real_scan(data: Path, added_hz: Any = 0.0, added_deg: Any = 0.0, **settings: Any) -> Result:
    """`mega-gaba-3t-te68`, on and off in turn, with these offsets added to its 256 transients."""
    images = [nibabel.load(data / f"mega-gaba-3t-te68/{n}.nii.gz") for n in ("metab", "wref")]
    fids, water = (np.moveaxis(np.asarray(each.dataobj)[0, 0, 0], 0, -1) for each in images)
    fids, water = (each.conj().reshape(-1, 2048) for each in (fids, water))
    turns = np.multiply.outer(added_hz, time_axis_s(2048, 5e-4)).T + np.divide(added_deg, 360)
    return process_arrays(
        fids * np.exp(2j * np.pi * turns.T),
        dwell_s=5e-4,
        spectrometer_mhz=json.loads(images[0].header.extensions[0].get_content())[
            "SpectrometerFrequency"
        ][0],
        echo_time_s=0.068,
        repetition_time_s=2.0,
        water=water,
        conditions=[0, 1] * 128,
        chain="mega-gaba",
        settings=settings,
    )


def known_shifts(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """10 Hz of drift, a jump of 4 Hz, 2 Hz and 20 degrees of jitter, and off apart from on."""
    rng, count = np.random.default_rng(seed), np.arange(256)
    hz = 10 * count / 256 + 4 * (count > 100) + rng.normal(0, 2, 256) + 1.5 * (count % 2)
    return hz - hz.mean(), rng.normal(0, 20, 256) + 10 * (count % 2)


def accuracy(draws: int) -> None:
    """Each departure from the shipped protocol gets a quarter of the draws."""
    print(f"{'ratio to tCr, %':26}{'bias':>14}{'SD':>7}{'reported':>10}{'Glx bias':>10}  warned")
    for chain, row in ROWS.items():
        for name, changes in SUBJECTS.items():
            count = max(draws // 4, 3) if changes else draws
            scans = [virtual(chain, seed, **changes) for seed in range(count)]
            results = [processed(chain, scan) for scan in scans]
            pairs = list(zip(results, scans, strict=True))
            error, reported = 100 * np.array([ratio_error(*pair, row) for pair in pairs]).T
            glx = 100 * np.mean([ratio_error(*pair, "Glx")[0] for pair in pairs])
            sd, warned = error.std(ddof=1), sum(each.verdict != "pass" for each in results)
            print(
                f"{row:8}{name:18}{error.mean():+8.1f} +-{sd / count**0.5:4.1f}{sd:6.1f}"
                f"{reported.mean():10.1f}{glx:+10.1f}  {warned} of {count}"
            )


def registration(draws: int) -> None:
    """`apart` sets off 1 Hz and 5 degrees from on, as the editing pulses' own effects can."""
    print(f"{'':28}{'error, Hz':>10}{'Cr residue, %':>15}{'gain':>7}{'good ones lost':>16}")
    for chain in ROWS:
        for apart in (False, True):
            scans = [virtual(chain, seed) for seed in range(draws)]
            for scan in scans if apart else ():
                scan.frequency_hz[1::2] += 1
                scan.phase_deg[1::2] += 5
            residues = {}
            for name, settings in METHODS.items():
                pairs = [(processed(chain, scan, settings), scan) for scan in scans]
                error_hz = np.mean([frequency_error_hz(r, scan.frequency_hz) for r, scan in pairs])
                residues[name] = 100 * np.mean([creatine_residue(*pair) for pair in pairs])
                spoilt = scans[0].protocol.motion_at
                lost = np.mean([np.delete(r.find(Registration).rejected, spoilt) for r, _ in pairs])
                print(
                    f"{chain:11}{'apart' * apart:7}{name:10}{error_hz:10.2f}{residues[name]:15.2f}"
                    f"{residues['none'] / residues[name]:7.1f}{256 * lost:16.1f}"
                )


def real(draws: int) -> None:
    plain = real_scan(DATA)
    before, gaba = plain.find(Registration), plain.metabolites["GABA+"]
    print(
        f"real scan: {plain.verdict}; GABA+/tCr {gaba['ratio_to_tcr']:.3f} +- "
        f"{gaba['ratio_to_tcr_sd']:.3f}, {gaba['concentration_mm']:.2f} mM"
    )
    print(f"{'seed':6}{'error, Hz':>10}{'degrees':>9}{'GABA+ moves':>13}{'its ratio':>11}")
    for seed in range(draws):
        added_hz, added_deg = known_shifts(seed)
        moved = real_scan(DATA, added_hz, added_deg, **SHIFTED_LATER)
        error_hz = frequency_error_hz(moved, before.frequency_hz + added_hz)
        error_deg = moved.find(Registration).phase_deg - before.phase_deg - added_deg
        amplitude, ratio = (
            moved.metabolites["GABA+"][key] / gaba[key] - 1 for key in ("amplitude", "ratio_to_tcr")
        )
        error_deg = np.std((error_deg + 180) % 360)
        print(f"{seed:<6}{error_hz:10.2f}{error_deg:9.1f}{amplitude:+13.1%}{ratio:+11.1%}")


def edited_peaks(data: Path) -> dict[str, tuple[float, float]]:
    """The chain's difference basis against FID-A's: correlation, and the ratio of the sizes.

    Each is scaled by its own creatine in the off state, and both have lines of 6 Hz.
    """
    (on, _), (off, _) = fid_a_mega(data)
    settings = next(step.settings for step in load_chain("mega-gaba").steps if step.name == "basis")
    peaks = {"GABA": (2.8, 3.2), "Glu": (3.6, 3.9), "Gln": (3.6, 3.9), "NAA": (1.9, 2.1)}
    names, grid = (*peaks, "Cr"), (on.spectrometer_mhz, 2048, on.dwell_s)
    ppm, time_s = ppm_axis(2048, on.dwell_s, on.spectrometer_mhz), time_axis_s(2048, on.dwell_s)

    def differences(states: list[np.ndarray], broadening_hz: float) -> np.ndarray:
        spectra = transform(np.array(states) * voigt_decay(time_s, broadening_hz))
        creatine = spectra[1, -1, within(ppm, (2.8, 3.25))].sum()
        return ((spectra[0] - spectra[1]) / creatine).real

    sequences = [
        mega_press(0.013, 0.055, at, settings.editing())
        for at in (settings.edit_on_ppm, settings.edit_off_ppm)
    ]
    ours = differences([simulate_basis(names, each, *grid).fids for each in sequences], 6)
    theirs = differences([b.fids[[b.names.index(name) for name in names]] for b in (on, off)], 4)
    pairs = {
        name: (a[within(ppm, band)], b[within(ppm, band)])
        for (name, band), a, b in zip(peaks.items(), ours, theirs, strict=False)
    }
    return {name: (np.corrcoef(a, b)[0, 1], a.sum() / b.sum()) for name, (a, b) in pairs.items()}


def basis(_: int) -> None:
    for name, (correlation, size) in edited_peaks(DATA).items():
        print(f"{name:5} against FID-A: correlation {correlation:.3f}, area ours/theirs {size:.2f}")


def wait(draws: int) -> None:
    warm_up()
    for chain in ROWS:
        scan, times_ms = VirtualScan(load_protocol(chain)), []
        readouts = list(scan.readouts())
        processed(chain, scan)  # Fills the cache of the basis, as the scan's minutes would.
        for _ in range(min(draws, 5)):
            pipeline = Pipeline(load_chain(chain), scan.info)
            for readout in readouts:
                pipeline.push(readout)
            start = time.thread_time()
            console_images(pipeline.finish())
            times_ms.append(1e3 * (time.thread_time() - start))
        print(
            f"{chain}: {np.median(times_ms):.0f} ms of CPU from the last transient to the picture"
        )


def main() -> None:
    parts = {each.__name__: each for each in (accuracy, registration, real, basis, wait)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--draws", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()

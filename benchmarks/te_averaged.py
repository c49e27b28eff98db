"""TE-averaged PRESS (Zhang et al., Magn Reson Med 2011;66:307): accuracy, Fig. 1 and the wait.

python -m benchmarks.te_averaged [paper] [subjects] [glutamate] [wait] [--scans N]
"""

import argparse
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from gadgets.core.axes import Real, ppm_axis, shifted, time_axis_s, transform, voigt_decay, within
from gadgets.core.messages import Readout
from gadgets.experiments.te_averaged.estimates import FitChoice
from gadgets.spins.sequences import press
from streamer.outputs.console import console_images, warm_up
from streamer.processing.chain import named_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.processing.result import Result
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.sources.virtual.subject import Subject
from tests.support.bases import simulate_basis

NAA_MM = 13.0
METHODS = ("basis", "voigt")
SUMS = ("tNAA", "tCho", "Glu", "mI")


def virtual_scan(ratio: float = 0.18, seed: int = 0, **changes: Any) -> VirtualScan:
    """The paper's protocol, on a subject with this NAAG/NAA."""
    millimolar = {"NAAG": ratio * NAA_MM, **changes.pop("concentrations_mm", {})}
    changes["concentrations_mm"] = millimolar
    return VirtualScan(load_protocol("te-averaged", changes), seed)


def with_eddy_offsets(scan: VirtualScan, frequency_hz: Real, phase_deg: Real) -> Iterator[Readout]:
    """The readouts, with each echo step moved by its own frequency and phase."""
    for readout in scan.readouts():
        if (step := readout.counters.get("contrast")) is None:
            yield readout
            continue
        offset = frequency_hz[step], np.radians(phase_deg[step])
        yield replace(readout, samples=shifted(readout.samples, readout.dwell_s, *offset))


def analysed(scan: VirtualScan) -> Result:
    rng, steps = np.random.default_rng(scan.seed), scan.protocol.echo_steps
    readouts = with_eddy_offsets(scan, rng.normal(0, 1, steps), rng.normal(0, 10, steps))
    return run_chain(named_chain("te-averaged"), scan.info, readouts)


def varied_subject(seed: int) -> VirtualScan:
    """Other concentrations, T2, shim, SNR, coils and grid; every fourth has no water."""
    rng = np.random.default_rng([seed, 7])
    factors = dict(zip(("NAA", "NAAG", "Cr", "Glu"), rng.lognormal(0, 0.2, 4), strict=True))
    factors["NAAG"] = factors["NAA"] * rng.lognormal(0, 0.15)
    factors |= {"PCr": factors["Cr"], "water": rng.lognormal(0, 0.15)}
    usual = Subject.t2_s
    with patch.object(Subject, "t2_s", lambda own, name: usual(own, name) * factors.get(name, 1)):
        scan = virtual_scan(
            rng.uniform(0.05, 0.25),
            seed,
            concentrations_mm={"Glu": rng.uniform(6, 13), "Gln": rng.uniform(1, 4)},
            inhomogeneity_hz=rng.uniform(1.2, 3.0),
            snr=rng.uniform(100, 300),
            channels=int(rng.choice([1, 4])),
            water_scans=0 if seed % 4 == 3 else 16,
            bandwidth_hz=2500,
            points=2048,
        )
        truth = scan.truth()
    scan.truth = lambda: truth  # type: ignore[method-assign]
    return scan


def errors(scan: VirtualScan) -> dict[str, float]:
    """Of NAAG/NAA by each fit, with its CRLB; and of ratios to tCr, in percent."""
    result, truth = analysed(scan), scan.truth()["metabolites"]
    choice, found = result.find(FitChoice), {"warned": float(result.verdict != "pass")}
    assert choice is not None, result.warnings
    for method in METHODS:
        ratio, found[f"{method} sd"] = choice.ratio(method)
        found[method] = ratio - truth["NAAG"]["ratio_to_naa"]
    for name in SUMS:
        share = result.metabolites[name]["ratio_to_tcr"] / truth[name]["ratio_to_tcr"]
        found[name] = 100 * (share - 1)
    return found


def report(title: str, rows: list[Mapping[str, float]]) -> None:
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    print(f"{title}: {len(rows)} scans, {column['warned'].sum():.0f} with a warning")
    for method in METHODS:
        error = column[method]
        print(
            f"  NAAG/NAA, {method:5}  bias {error.mean():+.4f}  SD {error.std(ddof=1):.4f}  "
            f"RMS {np.sqrt(np.mean(error**2)):.4f}  CRLB {np.median(column[f'{method} sd']):.4f}"
        )
    cells = (f"{name} {column[name].mean():+.1f} ({column[name].std():.1f})" for name in SUMS)
    print("  /tCr, bias (SD) in %:", ", ".join(cells), flush=True)


def glutamate_over_naag(echo_times_s: Real) -> float:
    """Glutamate's tallest point under the acetyl line of NAAG, over that line's height.

    As in Fig. 1: ideal pulses, no T2 decay between echo times, Glu/NAA 0.70 and NAAG/NAA 0.18.
    """
    mhz, points, dwell_s = 127.73, 2048, 4e-4
    sequences = (press(0.017, te_s - 0.017) for te_s in echo_times_s)
    bases = (simulate_basis(("Glu", "NAAG"), each, mhz, points, dwell_s) for each in sequences)
    fids = np.mean([each.fids for each in bases], axis=0)
    spectra = transform(fids * voigt_decay(time_axis_s(points, dwell_s), 3.0), 4 * points).real
    near = within(ppm_axis(4 * points, dwell_s, mhz), (2.02, 2.06))
    glutamate, naag = np.abs(spectra[:, near]).max(axis=1)
    return float(0.70 * glutamate / (0.18 * naag))


def wait_ms(channels: int) -> float:
    """Processor time from the last readout to the console's images: the least of five scans."""
    scan, times_s = virtual_scan(channels=channels), []
    warm_up()
    for _ in range(5):
        pipeline = Pipeline(named_chain("te-averaged"), scan.info)
        for readout in scan.readouts():
            pipeline.push(readout)
        time.sleep(0.5)  # A real scan leaves minutes for the basis.
        start_s = time.process_time()
        console_images(pipeline.finish())
        times_s.append(time.process_time() - start_s)
    return 1e3 * min(times_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["paper", "subjects", "glutamate", "wait"])
    parser.add_argument("--scans", type=int, default=24)
    arguments = parser.parse_args()
    seeds = range(arguments.scans)
    if "paper" in arguments.parts:
        for ratio, first in ((0.11, 0), (0.18, 1000)):
            rows = [errors(virtual_scan(ratio, first + seed)) for seed in seeds]
            report(f"The paper's protocol, NAAG/NAA {ratio}", rows)
    if "subjects" in arguments.parts:
        rows = [errors(varied_subject(seed)) for seed in seeds]
        report("Varied subjects with water", [rows[seed] for seed in seeds if seed % 4 != 3])
        report("Varied subjects without water", rows[3::4])
    if "glutamate" in arguments.parts:
        short = glutamate_over_naag(np.array([0.030]))
        mean = glutamate_over_naag(0.035 + 0.006 * np.arange(32))
        print(f"Glu over NAAG at 2.04 ppm: {short:.2f} at TE 30 ms, {mean:.3f} TE-averaged")
    if "wait" in arguments.parts:
        print("Wait:", ", ".join(f"{wait_ms(count):.0f} ms ({count} coils)" for count in (1, 32)))


if __name__ == "__main__":
    main()

"""How accurate and how quick are sorting, combination, registration and averaging?

python -m benchmarks.registration [--seeds N] [accuracy] [speed]

Errors are RMS over the transients with the mean removed, over the Cramer-Rao bound for a known
template. SNR is NAA's over what the true weights and offsets would give.
"""

import argparse
import time
from itertools import cycle, islice

import numpy as np
from threadpoolctl import threadpool_limits

from gadgets.core.axes import shifted, time_axis_s, transform
from gadgets.core.messages import Readout, Spectrum, Tracked
from gadgets.parsing.validation import Origin
from gadgets.transients.estimates import Combination, Registration
from streamer.processing.chain import parse_chain
from streamer.processing.pipeline import Pipeline
from streamer.sources.virtual import Protocol, VirtualScan

CHAIN = parse_chain("gadgets: [sort, combine, register, average]", "benchmark", Origin())
LOW_SNR = 5 * np.sqrt(128)
ALONE = {"noise_scans": 0, "water_scans": 0}
UNSTEADY = {"residual_water": 50, "water_variation": 0.5, "lipid": 3}
CASES: dict[str, tuple[dict, dict]] = {
    "SNR 21": ({}, {}),
    "SNR 5": ({"snr": LOW_SNR}, {}),
    "SNR 21, no noise scan or water": (ALONE, {}),
    "SNR 5, no noise scan or water": ({"snr": LOW_SNR, **ALONE}, {}),
    "SNR 21, unsteady water and lipid": (UNSTEADY, {}),
    "SNR 5, unsteady water and lipid": ({"snr": LOW_SNR, **UNSTEADY}, {}),
    "SNR 5, drift 40 Hz, jump 50 Hz": ({"snr": LOW_SNR, "drift_hz": 40, "jumps_hz": {50: -50}}, {}),
    "SNR 21, method of An 2014": ({}, {"register.method": "strongest_channel"}),
    "SNR 5, method of An 2014": ({"snr": LOW_SNR}, {"register.method": "strongest_channel"}),
}


def bound_hz(scan: VirtualScan) -> float:
    """The Cramer-Rao bound on one transient's frequency, with its phase unknown."""
    energy = np.abs(scan.clean_fid() / scan.noise_sd) ** 2
    time_s = time_axis_s(len(energy), scan.protocol.dwell_s)
    centre_s = energy @ time_s / energy.sum()
    return float((8 * np.pi**2 * energy @ (time_s - centre_s) ** 2) ** -0.5)


def snr_kept(scan: VirtualScan, readouts: list[Readout], spectrum: Spectrum) -> float:
    """The product of what the weights, the offsets and the running sums keep of NAA's SNR."""
    found, weights = spectrum.find(Registration), spectrum.find(Combination).weights
    dwell_s, used = spectrum.dwell_s, np.flatnonzero(~found.rejected)
    error_hz = scan.frequency_hz - found.frequency_hz
    error_rad = np.radians(scan.phase_deg - found.phase_deg)
    clean = scan.clean_fid()
    blurred = [shifted(clean, dwell_s, error_hz[i] - error_hz.mean(), error_rad[i]) for i in used]
    heights = [np.abs(transform(fid, 16384)).max() for fid in (np.mean(blurred, axis=0), clean)]
    fids = [weights @ each.samples for each in readouts if each.role is None]
    undone = [
        shifted(fids[i], dwell_s, -found.frequency_hz[i], -np.radians(found.phase_deg[i]))
        for i in used
    ]
    sums = np.mean(undone, axis=0)[1024:].std() / spectrum.fid[1024:].std()
    offsets = heights[0] / heights[1] * np.sqrt(len(used) / len(fids))
    return scan.coils.efficiency(weights) * offsets * sums


def measure(scan: VirtualScan, settings: dict) -> list[float]:
    readouts = list(scan.readouts())
    pipeline = Pipeline(CHAIN.with_settings(settings), scan.info)
    live = [m.frequency_hz for r in readouts for m in pipeline.push(r) if isinstance(m, Tracked)]
    spectrum = pipeline.finish().spectrum
    found = spectrum.find(Registration)
    error_hz = found.frequency_hz - scan.frequency_hz
    return [
        error_hz.std(),
        error_hz.std() / bound_hz(scan),
        np.std(live - scan.frequency_hz) / bound_hz(scan),
        np.std(found.phase_deg - scan.phase_deg),
        snr_kept(scan, readouts, spectrum),
        found.rejected.sum(),
    ]


def accuracy(seeds: int) -> None:
    print(f"{'32 coils, 128 transients':34}      Hz  /bound    live     deg     SNR  rejected")
    for name, (changes, settings) in CASES.items():
        runs = [measure(VirtualScan(Protocol(**changes), seed), settings) for seed in range(seeds)]
        print(f"{name:34}" + "".join(f"{value:8.3f}" for value in np.mean(runs, axis=0)))


def speed() -> None:
    scan = VirtualScan(Protocol())
    readouts = list(scan.readouts())
    suppressed = [each for each in readouts if each.role is None]
    print("CPU ms, 32 x 2048   first 32   median   last 64   snapshot   completion")
    for count in (128, 128, 1280):
        pipeline, times = Pipeline(CHAIN, scan.info), []
        for readout in readouts + list(islice(cycle(suppressed), count - 128)):
            times.append(_cpu_ms(pipeline.push, readout))
        medians = (np.median(part) for part in (times[:32], times, times[-64:]))
        figures = (*medians, _cpu_ms(pipeline.snapshot), _cpu_ms(pipeline.finish))
        print(f"{count:4} transients  " + "".join(f"{value:11.2f}" for value in figures))


def _cpu_ms(work, *arguments) -> float:
    start = time.process_time()
    work(*arguments)
    return 1e3 * (time.process_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "speed"])
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if "accuracy" in arguments.parts:
            accuracy(arguments.seeds)
        if "speed" in arguments.parts:
            speed()


if __name__ == "__main__":
    main()

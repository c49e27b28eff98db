"""Is NAAG/NAA right on average, through the whole `naag-7t` chain on the protocol of An 2014?

Each seed is a new virtual scan (32 coils, 128 transients, SNR 242) with its own field, coils,
drift and noise. The exit status is 1 if the mean is more than 2 % from the truth.
"""

import argparse

import numpy as np

from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import VirtualScan, load_protocol

CHAIN = "naag-7t"
RATIOS = {
    "NAAG/NAA": ("NAAG", "ratio_to_naa"),
    "tNAA/tCr": ("tNAA", "ratio_to_tcr"),
    "tCho/tCr": ("tCho", "ratio_to_tcr"),
    "Glu/tCr": ("Glu", "ratio_to_tcr"),
}
LARGEST_ERROR_PERCENT = 2.0


def errors_percent(seed: int) -> list[tuple[float, float]]:
    """The error of each ratio, and its reported SD."""
    scan = VirtualScan(load_protocol(CHAIN), seed)
    found = run_chain(load_chain(CHAIN), scan.info, scan.readouts()).metabolites
    truth = scan.truth()["metabolites"]
    return [
        (
            100 * (found[name][key] / truth[name][key] - 1),
            100 * found[name][f"{key}_sd"] / truth[name][key],
        )
        for name, key in RATIOS.values()
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--seed", type=int, default=1000, help="the first one")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.seeds)
    errors, reported = np.transpose([errors_percent(seed) for seed in seeds])
    print(
        f"{f'{len(seeds)} scans, error in %':24}{'mean':>13}{'SD':>7}{'worst':>7}{'reported':>10}"
    )
    for ratio, error, bounds in zip(RATIOS, errors, reported, strict=True):
        sd = error.std(ddof=1)
        print(
            f"{ratio:24}{error.mean():+6.2f} +-{sd / len(seeds) ** 0.5:4.2f}{sd:7.2f}"
            f"{max(error, key=abs):+7.2f}{bounds.mean():10.2f}"
        )
    return int(abs(errors[0].mean()) > LARGEST_ERROR_PERCENT)


if __name__ == "__main__":
    raise SystemExit(main())

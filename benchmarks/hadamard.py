"""Do `hermes` and `hercules` find the order and the amounts, under drift too, and how quickly?

python -m benchmarks.hadamard [orders] [hercules] [drift] [latency] [--draws N]
"""

import argparse
import time

import numpy as np

from benchmarks.edited import processed, ratio_error, virtual
from gadgets.experiments.editing.estimates import Editing
from gadgets.experiments.hadamard.estimates import StateOrder
from gadgets.transients.estimates import Registration
from streamer.api import Result
from streamer.outputs.console import console_images, warm_up
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline

PULSES_PPM = {
    "hermes": {"A": [1.9, 4.56], "B": 1.9, "C": 4.56, "D": 7.5},
    "hercules": {"A": [1.9, 4.58], "B": [1.9, 4.18], "C": 4.58, "D": 4.18},
}
ORDERS = {"Philips": "CBAD", "Siemens": "BDCA", "GE": "ABCD"}
"""Of HERMES in time, by Gannet's SpecifyOnOffOrder.m."""


def ordered(chain: str, order: str) -> list[object]:
    """The `edit_ppm` of a virtual scan that plays these states in turn."""
    return [PULSES_PPM[chain][letter] for letter in order]


def summary(errors: list[tuple[float, float]]) -> str:
    """Bias with its standard error, scatter and the mean reported SD, in per cent."""
    error, reported = 100 * np.array(errors).T
    sd = error.std(ddof=1)
    return f"{error.mean():+7.1f} +-{sd / len(error) ** 0.5:4.1f}{sd:6.1f}{reported.mean():6.1f}"


def orders(draws: int) -> None:
    """Every scan has a seed of its own."""
    print(f"{'bias, SD, reported in %':24}{'found':>7}{'GABA+':>20}{'GSH':>26}   pass")
    every: dict[str, list[tuple[float, float]]] = {"GABA+": [], "GSH": []}
    for vendor, order in ORDERS.items():
        for labels in ("counter", "none"):
            first, found, passed = 1000 + len(every["GSH"]), 0, 0
            for seed in range(first, first + draws):
                scan = virtual(
                    "hermes", seed, edit_ppm=ordered("hermes", order), edit_labels=labels
                )
                result = processed("hermes", scan)
                found += true_order(result, order)
                passed += result.verdict == "pass"
                for row, errors in every.items():
                    errors.append(ratio_error(result, scan, row))
            rows = "".join(summary(errors[-draws:]) for errors in every.values())
            print(f"{vendor:9}{labels:15}{found:4}/{draws}{rows}{passed:4}/{draws}", flush=True)
    print(f"{'all':30}{''.join(map(summary, every.values()))}")


def true_order(result: Result, order: str) -> bool:
    """Whether the states were named as played; sorting may misplace one transient in fifty."""
    found, registration = result.find(StateOrder), result.find(Registration)
    rows = np.unique(registration.conditions, return_inverse=True)[1]
    right = np.array(list(found.order))[rows] == np.resize(list(order), len(rows))
    return bool(found.source != "guess" and right.mean() > 0.98)


def hercules(draws: int) -> None:
    scans = [virtual("hercules", seed) for seed in range(2000, 2000 + 2 * draws)]
    pairs = [(processed("hercules", scan), scan) for scan in scans]
    print(
        "hercules: order found in", sum(true_order(r, "CDAB") for r, _ in pairs), "of", len(pairs)
    )
    for row in ("GABA+", "GSH", "Asc", "Asp", "Lac", "NAAG"):
        print(f"{row:8}{summary([ratio_error(*pair, row) for pair in pairs])}")


def drift(_: int) -> None:
    """Scans of little noise, so that one shows the bias; in brackets, the efficiency found."""
    quiet = {"snr": 3000, "transients": 64, "motion_at": [], "jumps_hz": {}}
    for chain, rows in {
        "mega-gaba": ["GABA+"],
        "mega-gsh": ["GSH"],
        "hermes": ["GABA+", "GSH"],
    }.items():
        for drift_hz in (0, -25, 25):
            scan = virtual(chain, 0, drift_hz=drift_hz, **quiet)
            result = processed(chain, scan)
            shares = result.find(Editing).efficiency
            errors = (
                f"{row} {ratio_error(result, scan, row)[0]:+.1%} ({shares[row.rstrip('+')]:.2f})"
                for row in rows
            )
            print(f"{chain:10}{drift_hz:+4} Hz ", *errors, flush=True)


def latency(draws: int) -> None:
    warm_up()
    scans = {chain: virtual(chain, 0) for chain in ("mega-gaba", "hermes", "hercules")}
    scans["hermes, 640"] = virtual("hermes", 0, transients=640)
    times_ms: dict[str, list[float]] = {name: [] for name in scans}
    for _ in range(min(draws, 5)):
        for name, scan in scans.items():
            pipeline = Pipeline(load_chain(name.partition(",")[0]), scan.info)
            for readout in scan.readouts():
                pipeline.push(readout)
            pipeline.snapshot()()  # Waits for the basis, as the scan's minutes would.
            start = time.thread_time()
            console_images(pipeline.finish())
            times_ms[name].append(1e3 * (time.thread_time() - start))
    for name, each in times_ms.items():
        ratio = np.median(each) / np.median(times_ms["mega-gaba"])
        print(f"{name:12}{np.median(each):5.0f} ms of CPU to the picture, {ratio:.2f} of mega-gaba")


def main() -> None:
    parts = {each.__name__: each for each in (orders, hercules, drift, latency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--draws", type=int, default=8)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()

"""How wrong are modelled macromolecules for measured ones, and do the error bars cover that?

Each measured shape is added to simulated metabolites (3 T PRESS, TE 30 ms, SNR 40 to 180) and sent
through `svs`, with a table of lines that the shape had no part in. For each ratio to tCr, prints
the median error in percent and the RMS of error over total SD; last, the score of the challenge.
"""

import csv
from collections.abc import Sequence
from unittest.mock import patch

import numpy as np

from benchmarks import fitting_challenge as challenge
from benchmarks.scans import HEALTHY_MM, SHAPES, Design, judge, make_scan
from benchmarks.scans.design import DATA
from gadgets.brain.macromolecules import MACROMOLECULES, Lines
from gadgets.core.axes import Real

SNRS = (40, 60, 90, 130, 180)
TABLES_WITHOUT = {
    "person1": ("recommended_without_person1",),
    "person2": ("recommended_without_person2",),
    "steam-3t": ("person1", "person2"),
}
"""For a shape that our table was made of, those of `mm_lines.csv` whose mean replaces it."""


def table_without(shape: str) -> dict[str, Lines]:
    tables, lines = TABLES_WITHOUT.get(shape, ()), {}
    with (DATA / "press-3t-measured-mm/mm_lines.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            if row["table"] in tables:
                ppm, width, protons = (
                    float(row[k]) for k in ("ppm", "gaussian_fwhm_ppm", "protons")
                )
                line = ppm, width, protons / len(tables)
                lines[row["component"]] = (*lines.get(row["component"], ()), line)
    return lines


def errors(shape: str, snrs: Sequence[float] = SNRS) -> Real:
    """(SNRs, percent and SDs, `challenge.NAMES`)."""
    rows = []
    for snr in snrs:
        rng = np.random.default_rng([SHAPES.index(shape), int(snr)])
        design = Design(
            seed=int(rng.integers(2**31)),
            macromolecules=shape,
            snr=snr,
            transients=4,
            channels=1,
            millimolar={name: mm * np.exp(rng.normal(0, 0.15)) for name, mm in HEALTHY_MM.items()},
        )
        scan = make_scan(design, check=challenge.NAMES)
        with patch.dict(MACROMOLECULES, table_without(shape)):
            outcome = judge(scan.process(), scan.truth)
        numbers = [outcome.number(name, "/tCr") for name in challenge.NAMES]
        rows.append([[100 * each.error for each in numbers], [each.z for each in numbers]])
    return np.array(rows)


def main() -> None:
    print(f"{'':14}" + "".join(f"{name:>11}" for name in challenge.NAMES))
    found = {shape: errors(shape) for shape in SHAPES}
    for shape, rows in found.items():
        figures = zip(np.median(rows[:, 0], 0), np.sqrt(np.mean(rows[:, 1] ** 2, 0)), strict=True)
        print(f"{shape:14}" + "".join(f"{a:+7.1f}{b:4.1f}" for a, b in figures))
    percents, sds = np.concatenate(list(found.values())).swapaxes(0, 1)
    medians = np.median(np.abs(percents), axis=0)
    print(f"{'median size':14}" + "".join(f"{each:7.1f}    " for each in medians))
    print(f"mean of the medians: {medians.mean():.1f} %")
    print(f"RMS of error / SD: {np.sqrt(np.mean(sds**2)):.2f}")


if __name__ == "__main__":
    main()

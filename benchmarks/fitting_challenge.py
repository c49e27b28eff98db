"""How close do the `svs` defaults come to the truth of the ISMRM 2016 fitting challenge?

Prints the error of each ratio to tCr for the sets with a published truth, the median size of
each, and the mean of those medians: with the challenge's basis, which holds its macromolecule
spectrum, and with our simulated basis and modelled macromolecules. The last lines say whether
the error bars cover those errors.
"""

import csv
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.brain.names import our_names
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS
from gadgets.spectrum.fit import FitSettings, FitSpectrum
from streamer.api import Result, process_file

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/fitting-challenge"
NAMES = ("tNAA", "tCho", "mI", "Glu", "Glx")
OWN_BASIS = {"basis.file": FOLDER / "press3T_30ms.BASIS"}
SIMULATED = {"basis.sequence": "press", "basis.te1_ms": 11}


def true_ratios() -> dict[str, dict[str, float]]:
    """For each set, the ratios to tCr."""
    ratios = {}
    with (FOLDER / "truth.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            dataset = row.pop("dataset")
            mm = dict(zip(our_names(row), map(float, row.values()), strict=True))
            mm |= {total: sum(mm.get(name, 0) for name in parts) for total, parts in SUMS.items()}
            ratios[dataset] = {name: mm[name] / mm["tCr"] for name in NAMES}
    return ratios


def processed(dataset: str, settings: Mapping[str, Any]) -> Result:
    water = FOLDER / f"{dataset}_wref.nii.gz"
    return process_file(FOLDER / f"{dataset}_metab.nii.gz", water=water, settings=settings)


def errors_percent(result: Result, ratios: Mapping[str, float]) -> list[float]:
    table = result.metabolites
    return [100 * (table[name]["ratio_to_tcr"] / ratio - 1) for name, ratio in ratios.items()]


def errors_in_sds(result: Result, ratios: Mapping[str, float]) -> list[float]:
    rows = ((result.metabolites[name], ratio) for name, ratio in ratios.items())
    return [(row["ratio_to_tcr"] - ratio) / row["ratio_to_tcr_sd"] for row, ratio in rows]


def fit_cpu_ms(result: Result) -> float:
    """The fit alone, again; it keeps nothing from one spectrum to the next."""
    start = time.process_time()
    *_, spectrum = FitSpectrum(FitSettings(), result.scan).apply(result.spectrum)
    assert spectrum.find(Fit)
    return 1e3 * (time.process_time() - start)


def main() -> None:
    cases = {"challenge's basis": OWN_BASIS, "its timing told": SIMULATED, "no settings": {}}
    for title, settings in cases.items():
        print(f"{title:18}" + "".join(f"{name:>7}" for name in (*NAMES, "fit ms")), " verdict")
        rows, sds = [], []
        for dataset, ratios in true_ratios().items():
            result = processed(dataset, settings)
            rows.append([*errors_percent(result, ratios), fit_cpu_ms(result)])
            sds.append(errors_in_sds(result, ratios))
            print(f"{dataset:18}" + "".join(f"{x:7.1f}" for x in rows[-1]), "", result.verdict)
        medians = np.median(np.abs(rows), axis=0)
        print(f"{'median size':18}" + "".join(f"{x:7.1f}" for x in medians))
        print(f"mean of the medians: {medians[:-1].mean():.2f} %")
        honesty = np.sqrt(np.mean(np.square(sds), axis=0))
        print(f"{'RMS of error / SD':18}" + "".join(f"{x:7.1f}" for x in honesty))
        print(f"over all: {np.sqrt(np.mean(honesty**2)):.2f}\n")


if __name__ == "__main__":
    main()

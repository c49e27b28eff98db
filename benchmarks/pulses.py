"""Are the numbers right, with default settings, when the scan's pulses are not known?

    python -m benchmarks.pulses [CASE ...] [--pulses fitted|expected|ideal] [--scans N]

The scans are made with the Mao pulse of the public data, which is not the basis's shape, and
their headers tell neither bandwidth nor maker. Every other scan hides TE1 as well. For each ratio
to tCr (NAAG: to NAA) it prints the largest mean error at any one bandwidth, the RMS error, the
mean total SD, and the RMS of error over SD. The case `real` lists what real scans show.
"""

import argparse
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.scans import HEALTHY_MM, Design, Number, make_scan
from benchmarks.scans.design import DATA
from gadgets.spins.family import Pulses
from streamer.api import Result, process_file
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import VirtualScan, load_protocol

Settings = Mapping[str, Any]
Truth = Mapping[str, float]
PRODUCT_HZ = (1000, 1200, 1400)


def press(chain: str, design: Design, hz: float, seed: int, settings: Settings) -> tuple:
    """A scan with real excitation and measured macromolecules; 0 Hz means ideal pulses."""
    pulse = "mao" if hz else "ideal"
    design = replace(design, seed=seed, pulse=pulse, refocusing_hz=hz, tells_te1=seed % 2 == 0)
    scan = make_scan(design, chain)
    truth = scan.truth["ratio_to_tcr"] | {"NAAG": scan.truth["naag_to_naa"]}
    return scan.process(settings=settings), truth


def virtual(chain: str, hz: float, seed: int, settings: Settings) -> tuple:
    """A scan of the virtual scanner, whose excitation is ideal."""
    shape = DATA / "rf-pulses/sampleRefocPulse.pta"
    changes = {"channels": 1, "refocusing_bandwidth_hz": hz, "refocusing_pulse": shape}
    scan = VirtualScan(load_protocol(chain).model_copy(update=changes), seed)
    info = replace(scan.info, te1_s=None, te2_s=None) if seed % 2 else scan.info
    result = run_chain(load_chain(chain).with_settings(settings), info, scan.readouts())
    return result, {name: row[column(name)] for name, row in scan.truth()["metabolites"].items()}


def column(name: str) -> str:
    return "ratio_to_naa" if name == "NAAG" else "ratio_to_tcr"


@dataclass(frozen=True)
class Case:
    scan: Callable[[float, int, Settings], tuple[Result, Truth]]
    bandwidths_hz: tuple[float, ...]
    names: tuple[str, ...]


AN_2014 = Design(tesla=6.98, te_ms=98, te1_ms=26, tr_ms=2500, snr=240)
LACTATE = Design(te_ms=144, millimolar=HEALTHY_MM | {"Lac": 5.0})
AN_HZ, AN_NAMES = (1500, 2000, 3000, 0), ("Glu", "NAAG", "tNAA")
CASES = {
    "an2014": Case(partial(press, "naag-7t", AN_2014), AN_HZ, AN_NAMES),
    "an2014-svs": Case(partial(press, "svs", AN_2014), AN_HZ, AN_NAMES),
    "te30": Case(partial(press, "svs", Design()), (*PRODUCT_HZ, 0), ("Glu", "mI", "tNAA")),
    "te80": Case(partial(press, "svs", Design(te_ms=80)), (*PRODUCT_HZ, 0), ("Glu", "tNAA")),
    "te144": Case(partial(press, "svs", LACTATE), (*PRODUCT_HZ, 0), ("Lac", "tNAA")),
    "gsh": Case(partial(virtual, "mega-gsh"), PRODUCT_HZ, ("GSH",)),
    "gaba": Case(partial(virtual, "mega-gaba"), PRODUCT_HZ, ("GABA+", "Glx")),
    "te-averaged": Case(partial(virtual, "te-averaged"), PRODUCT_HZ, ("Glu", "NAAG")),
    "jpress": Case(partial(virtual, "jpress"), PRODUCT_HZ, ("Glu", "tNAA")),
}
REAL = {
    "press-3t-measured-mm/person1_": "svs",
    "press-3t-measured-mm/person2_": "svs",
    "press-3t-philips/": "svs",
    "press-7t-transients/": "svs",
    "slaser-7t-spinal-cord/": "svs",
    "mega-gaba-3t-te68/": "mega-gaba",
}


def number(result: Result, name: str, truth: Truth) -> Number:
    row = result.metabolites[name]
    return Number(name, "", row[column(name)], row[f"{column(name)}_sd"], truth[name])


def lines(case: Case, scans: int, settings: Settings) -> Iterator[str]:
    numbers, found, passed = [], [], 0
    for place, hz in enumerate(case.bandwidths_hz):
        runs = [case.scan(hz, place * 100 + seed, settings) for seed in range(scans)]
        numbers.append([[number(r, name, truth) for name in case.names] for r, truth in runs])
        passed += sum(result.verdict == "pass" for result, _ in runs)
        summaries = [each.summary() for result, _ in runs if (each := result.find(Pulses))]
        widths_hz = [each["refocusing_bandwidth_hz"] or np.inf for each in summaries]
        found += [f"{hz or np.inf:.0f}: {np.median(widths_hz):.0f}"] if summaries else []
    errors, sds, zs = (
        np.array([[[measure(each) for each in run] for run in runs] for runs in numbers])
        for measure in (lambda n: 100 * n.error, lambda n: 100 * n.sd / n.true, lambda n: n.z)
    )
    for place, name in enumerate(case.names):
        bias = max(errors[..., place].mean(axis=1), key=abs)
        rms, honesty = (np.sqrt(np.mean(each[..., place] ** 2)) for each in (errors, zs))
        yield f"  {name:10}{bias:+9.1f}{rms:9.1f}{sds[..., place].mean():9.1f}{honesty:10.2f}"
    yield (
        f"  all: error / SD {np.sqrt(np.mean(zs**2)):.2f}; {passed} of {errors[..., 0].size} pass; "
        f"Hz played: found  {'  '.join(found)}"
    )


def real_scans(settings: Settings) -> Iterator[str]:
    for stem, chain in REAL.items():
        water = DATA / f"{stem}wref.nii.gz"
        path, water = DATA / f"{stem}metab.nii.gz", water if water.exists() else None
        result = process_file(path, chain=chain, water=water, settings=settings)
        pulses, rows = result.find(Pulses), result.metabolites
        ratios = " ".join(f"{name} {rows[name]['ratio_to_tcr']:.2f}" for name in ("tNAA", "Glx"))
        residual = result.as_dict()["fit"]["residual_to_noise"]
        yield f"  {stem:30} {ratios} residual {residual:.2f} {pulses.words() if pulses else ''}"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=[*CASES, "real"])
    parser.add_argument("--pulses", default="fitted")
    parser.add_argument("--scans", type=int, default=4, help="for each bandwidth")
    arguments = parser.parse_args()
    settings = {"basis.pulses": arguments.pulses}
    print(f"{'':12}{'bias, %':>9}{'RMS, %':>9}{'SD, %':>9}{'error/SD':>10}")
    for name in arguments.cases:
        rows = (
            real_scans(settings)
            if name == "real"
            else lines(CASES[name], arguments.scans, settings)
        )
        print(name, *rows, sep="\n", flush=True)


if __name__ == "__main__":
    main()

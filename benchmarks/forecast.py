"""Is the forecast made at 32 transients within 20 % of the count that the scan really needs?

The count really needed is the first at which a scan that ended there, processed in full, reports
the target CRLB. It is found by bisection, since the bound falls with the count. The last column
asks instead whether a scan that ends at the forecast has a bound within 20 % of the target.
"""

import argparse
from bisect import bisect_left

import numpy as np

from gadgets.spectrum.estimates import Forecast
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline
from streamer.sources.virtual import VirtualScan, load_protocol

ASKED_AT = 32
LONGEST = 256
CASES = (
    # Chain, metabolite, target CRLB in %, and the SNR that 128 transients give.
    ("naag-7t", "NAAG", 5.0, 70),
    ("naag-7t", "NAAG", 1.2, 242),
    ("svs", "Glu", 3.5, 120),
)


def pushed(chain, scan, readouts, transients):
    pipeline, sent = Pipeline(chain, scan), 0
    for readout in readouts:
        pipeline.push(readout)
        sent += readout.role is None
        if sent == transients:
            break
    return pipeline


def trial(name, metabolite, target, snr, seed):
    """The forecast, the count really needed, and the bound at the forecast over the target."""
    settings = {"forecast.metabolite": metabolite, "forecast.crlb_percent": target}
    chain = load_chain(name).with_settings(settings)
    changes = {"channels": 2, "transients": LONGEST, "snr": snr * (LONGEST / 128) ** 0.5}
    scan = VirtualScan(load_protocol(name, changes | {"water_scans": 16}), seed)
    readouts = list(scan.readouts())
    forecast = pushed(chain, scan.info, readouts, ASKED_AT).snapshot()().find(Forecast)

    def bound(count):
        result = pushed(chain, scan.info, readouts, count).finish()
        return (result.metabolites[metabolite]["crlb_percent"] or np.inf) / target

    counts, needed = range(ASKED_AT, LONGEST + 2, 2), max(forecast.needed or LONGEST, ASKED_AT)
    truth = counts[bisect_left(counts[:-1], True, key=lambda count: bound(count) <= 1)]
    return needed, truth, bound(min(needed, LONGEST))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("chains", nargs="*", default=["naag-7t", "svs"])
    arguments = parser.parse_args()
    seeds = arguments.seeds
    print("chain    target       SNR  needed  error: mean     SD   worst  count, bound within 20 %")
    for name, metabolite, target, snr in (case for case in CASES if case[0] in arguments.chains):
        pairs = [trial(name, metabolite, target, snr, seed) for seed in range(seeds)]
        forecast, truth, bounds = np.array(pairs, float).T
        error = forecast / truth - 1
        print(
            f"{name:8} {metabolite:4} {target:3g} %  {snr:4} {np.median(truth):7.0f}"
            f" {error.mean():+12.1%} {error.std():6.1%} {error[np.abs(error).argmax()]:+7.1%}"
            f"  {np.sum(np.abs(error) <= 0.2)}, {np.sum(np.abs(bounds - 1) <= 0.2)} of {seeds}",
            flush=True,
        )


if __name__ == "__main__":
    main()

"""Do the error bars of `svs` cover its real errors on short-TE scans?

The virtual subject's macromolecules are not those of the fit's model, and its metabolites differ
in T2. For amplitudes over the water's and for ratios to tCr, prints the mean error in percent and
the root mean square of error / reported SD, which should be near 1.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

from gadgets.brain.water_scaling import WATER_PROTONS, water_amplitude
from gadgets.core.axes import Real
from gadgets.fitting.estimates import Fit
from gadgets.fitting.uncertainty import SUMS
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import Protocol, VirtualScan, load_protocol
from streamer.sources.virtual.subject import Subject

NAMES = ("tCr", "tNAA", "tCho", "Glu", "mI")
SEVEN_TESLA = {"spectrometer_mhz": 297.2, "bandwidth_hz": 4000, "inhomogeneity_hz": 3.5}
SCANS: dict[str, dict[str, Any]] = {
    "3 T, SNR 20": {"snr": 20},
    "3 T, SNR 50": {"snr": 50},
    "3 T, SNR 120": {},
    "7 T, TE 20 ms": {**SEVEN_TESLA, "te_ms": 20, "te1_ms": 8},
    "3 T, no MM": {"macromolecules": False},
}


def true_amplitudes(protocol: Protocol, names: Sequence[str] = NAMES) -> Real:
    """Over the amplitude of the water."""
    subject, te_s = Subject(protocol), protocol.te_ms / 1e3
    each = {name: subject.amplitude(name, te_s) for name in subject.concentrations_mm}
    totals = [sum(each.get(part, 0) for part in SUMS.get(name, (name,))) for name in names]
    return np.array(totals) / (WATER_PROTONS * subject.amplitude("water", te_s))


def errors(protocol: Protocol, seed: int, method: str) -> Real:
    """Errors in percent and in reported SDs: of the amplitudes, then of the ratios to tCr."""
    scan = VirtualScan(protocol, seed)
    chain = load_chain("svs").with_settings({"lineshape.method": method})
    result = run_chain(chain, scan.info, scan.readouts())
    water = water_amplitude(result.spectrum.water, result.spectrum.dwell_s)
    amounts = [result.find(Fit).amounts[name] for name in NAMES]
    found, sds = np.transpose([(each.amplitude, each.crlb) for each in amounts]) / water
    sds = np.append(sds, [each.ratio_to_tcr_sd for each in amounts[1:]])
    found, truth = (np.append(x, x[1:] / x[0]) for x in (found, true_amplitudes(protocol)))
    return np.array([100 * (found / truth - 1), (found - truth) / sds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    columns = *NAMES, *(f"{name}/tCr" for name in NAMES[1:])
    print(f"{'':15}{'lineshape':9}" + "".join(f"{column:>11}" for column in columns))
    for title, changes in SCANS.items():
        protocol = load_protocol("svs", {"channels": 1, "transients": 8, **changes})
        for method in ("wiener", "none"):
            percents, sds = np.stack([errors(protocol, seed, method) for seed in seeds], axis=1)
            figures = zip(percents.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0)), strict=True)
            print(f"{title:15}{method:9}" + "".join(f"{a:+7.1f}{b:4.1f}" for a, b in figures))


if __name__ == "__main__":
    main()

"""How long referencing, water removal, lineshape correction and quality take, in ms of CPU."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.an2014 import MHZ, field_decay, noisy_spectra
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo
from streamer.processing.chain import load_chain

NAMES = ("reference", "remove_water", "lineshape", "quality")
STEPS = [step for step in load_chain("naag-7t").steps if step.name in NAMES]
REPEATS = 50


def times_ms(spectrum: Spectrum) -> list[float]:
    """One pass through the four gadgets."""
    times = []
    for step in STEPS:
        gadget, start = step.gadget_type(step.settings, ScanInfo(MHZ)), time.process_time()
        *_, spectrum = gadget.process(spectrum)
        times.append(1e3 * (time.process_time() - start))
    return times


def main() -> None:
    one = next(noisy_spectra(field_decay(0, 11.2), draws=1, seed=0))
    print(f"{'rows x 2048':12}", *(f"{name:>13}" for name in (*NAMES, "together")))
    for rows in (1, 2, 100):
        spectrum = replace(
            one,
            fids=one.fids + 0.01 * np.linspace(1, 2, rows)[:, None] * one.water,
            weights=np.full(rows, 1 / rows),
            noise_variances=np.repeat(one.noise_variances, rows),
        )
        medians = np.median([times_ms(spectrum) for _ in range(REPEATS)], axis=0)
        print(f"{rows:<12}", *(f"{each:13.1f}" for each in (*medians, medians.sum())))


if __name__ == "__main__":
    main()

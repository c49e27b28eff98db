"""Phase cycles, the approach to steady state, a changing spectrum and drift, before any fit.

python -m benchmarks.acquisition [--draws N] [--seed N] [faults] [changes] [real]

A scan with a fault is compared with its twin without fault or noise, from 1.7 to 4.1 ppm. `size`
is the ratio of the two signals, and `misfit` what is left between them over the noise.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.scans import hard_design, make_scan, sound_design
from benchmarks.scans.design import DATA
from gadgets.core.axes import shifted, transform, within
from gadgets.core.messages import Severity
from gadgets.parsing.validation import Origin
from gadgets.transients.estimates import Registration
from streamer.processing.chain import parse_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.nifti import read_nifti

CHAIN = parse_chain("gadgets: [sort, combine, register, alerts, average]", "benchmark", Origin())
FAULTLESS = {"spurious_echo": 0, "alternating_sign": False, "dummy_scans": True, "creep": 0}
RECEIVER_QUARTERS = (
    (0, 2),
    (0, 1, 2, 3),
    (0, 0, 2, 2),
    (0, 2, 2, 0, 1, 3, 3, 1),
    (0, 4 / 3, 8 / 3),
)
REAL = ("steam-7t-multicoil", "press-7t-transients", "mega-gaba-3t-te68")


def changed(scan, change):
    """The readouts, with the samples of suppressed transient n replaced by `change(n, samples)`."""
    return [
        each if each.role else replace(each, samples=change(each.counters["average"], each.samples))
        for each in scan.readouts
    ]


def as_drawn(kind):
    def make(seed):
        scan = make_scan(hard_design(kind, seed))
        return scan, scan.readouts

    return make


def weak_without_cycle(seed):
    scan = make_scan(replace(hard_design("weak-phase-cycle", seed), **FAULTLESS))
    return scan, scan.readouts


def other_receiver_cycles(seed):
    scan, quarters = weak_without_cycle(seed)[0], RECEIVER_QUARTERS[seed % len(RECEIVER_QUARTERS)]
    return scan, changed(scan, lambda n, fid: fid * 1j ** quarters[n % len(quarters)])


def other_echo_cycles(seed):
    """An echo under 2 to 16 steps, one transient lost to motion, and the last cycle unfinished."""
    design = replace(hard_design("cycled-echo", seed), transients=67)
    scan, steps = make_scan(replace(design, **FAULTLESS)), (2, 3, 4, 8, 16)[seed % 5]
    echoed = [each.samples for each in make_scan(design).readouts if not each.role]

    def change(n, fid):
        echo = (echoed[n] - fid) * 1j ** (4 * n / steps - n)
        return (fid + echo) * (0.3 if n == 21 else 1)

    return scan, changed(scan, change)


FAULTS = {
    "no fault": lambda seed: (scan := make_scan(sound_design(seed)), scan.readouts),
    "cycled-echo": as_drawn("cycled-echo"),
    "echo, 2 to 16 steps, motion": other_echo_cycles,
    "weak, no cycle": weak_without_cycle,
    "weak-phase-cycle": as_drawn("weak-phase-cycle"),
    "weak, 2 to 8 steps": other_receiver_cycles,
    "no-dummy-scans": as_drawn("no-dummy-scans"),
    "necrotic-tumour": as_drawn("necrotic-tumour"),
    "glioma": as_drawn("glioma"),
}


def against_twin(scan, result):
    """Size and misfit, at the best common frequency and phase."""
    twin = make_scan(replace(scan.design, snr=1e5, **FAULTLESS))
    true, found = run_chain(CHAIN, twin.info, twin.readouts).spectrum, result.spectrum
    window, band = np.exp(-found.time_s / 0.15), within(found.ppm, (1.7, 4.1))
    # Each scan's coil weights have a scale of their own, which its water shows.
    scale = np.abs(found.water[:20]).sum() / np.abs(true.water[:20]).sum()
    trials = [shifted(true.fid, true.dwell_s, hz) for hz in np.linspace(-4, 4, 161)]
    models = transform(scale * window * np.array(trials))[:, band]
    data = transform(found.fid * window)[band]
    # Residual water differs between the two, and its wing is nearly a parabola.
    smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, band.sum()), 4))[0]
    models, data = models - models @ smooth @ smooth.T, data - data @ smooth @ smooth.T
    model = models[(np.abs(models.conj() @ data) / np.linalg.norm(models, axis=1)).argmax()]
    size = np.vdot(model, data) / np.vdot(model, model)
    noise = found.noise_variance * window @ window
    return abs(size), np.sqrt(np.mean(np.abs(data - size * model) ** 2) / noise)


def said(result, words):
    return any(words in each.text and each.severity > Severity.NOTE for each in result.notices)


def faults(seeds):
    print(f"{'':28} size: mean    SD  misfit: median  worst  left out  motion alerts")
    for name, make in FAULTS.items():
        rows = []
        for scan, readouts in map(make, seeds):
            result = run_chain(CHAIN, scan.info, readouts)
            left_out = result.spectrum.find(Registration).rejected.sum()
            rows.append((*against_twin(scan, result), left_out, said(result, "otion")))
        size, misfit, left_out, alerts = np.array(rows).T
        print(
            f"{name:28} {size.mean():10.3f} {size.std():5.3f} {np.median(misfit):15.2f}"
            f" {misfit.max():6.2f} {left_out.mean():9.1f} {alerts.sum():14.0f}",
            flush=True,
        )


def activated(seed):
    """The second half has lines 1 Hz narrower, 5 % more glutamate and 30 % more lactate."""
    design = replace(sound_design(seed), transients=64, snr=250)
    mm = design.millimolar
    active = {**mm, "Glu": 1.05 * mm["Glu"], "Lac": 1.3 * mm["Lac"]}
    narrowing = np.exp(np.pi * np.minimum(np.arange(design.samples) * design.dwell_s, 0.3))
    scan, other = make_scan(design), make_scan(replace(design, millimolar=active))
    later = [each.samples * narrowing for each in other.readouts if not each.role]
    return scan, changed(scan, lambda n, fid: later[n] if n >= 32 else fid)


def creeping(creep):
    def make(seed):
        scan = make_scan(replace(hard_design("creeping-voxel", seed), creep=creep))
        return scan, scan.readouts

    return make


def changes(seeds):
    cases = {"no fault": FAULTS["no fault"], "activation": activated}
    cases |= {f"{creep:.0%} into a glioma": creeping(creep) for creep in (0.1, 0.2, 0.4, 1)}
    for name, make in cases.items():
        results = (run_chain(CHAIN, scan.info, readouts) for scan, readouts in map(make, seeds))
        count = sum(said(result, "changed during") for result in results)
        print(f"{name:28} called changed: {count} of {len(seeds)}", flush=True)


def real(_):
    for name in REAL:
        result = run_chain(CHAIN, *read_nifti(DATA / name / "metab.nii.gz"))
        found = result.spectrum.find(Registration)
        kept_hz, drift_hz = found.frequency_hz[~found.rejected], found.summary()["drift_hz"]
        print(f"{name}: drift {drift_hz:.2f} Hz, range {np.ptp(kept_hz):.2f} Hz", result.warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["faults", "changes", "real"])
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    for part in options.parts:
        globals()[part](range(options.seed, options.seed + options.draws))


if __name__ == "__main__":
    main()

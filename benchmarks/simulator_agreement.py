"""How well does the simulator agree with GAMMA, spant, the fitting challenge and FID-A?

Every figure is a relative RMS difference of complex signals. Needs ../shared/data.
"""

import csv
import json
from collections import defaultdict
from pathlib import Path

import nibabel
import numpy as np
from scipy.optimize import minimize

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.files import read_basis
from gadgets.brain.names import our_names
from gadgets.core.axes import ppm_axis, shifted, time_axis_s, transform, voigt_decay, within
from gadgets.spins.lines import Lines
from gadgets.spins.pulses import shaped
from gadgets.spins.sequences import mega_press, press, slaser
from gadgets.spins.shapes import read_shape
from gadgets.spins.simulate import simulate, simulate_series
from gadgets.spins.systems import Group, spin_systems

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
GAMMA_MHZ = {"one_pulse_64MHz": 64.0, "spin_echo_123p9MHz": 123.9, "press_123p9MHz": 123.9}


def difference(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def gamma_cases(data, experiment):
    """(metabolite, our lines, GAMMA's lines) for each timing, from the same spin system."""
    folder = data / "sim-gamma-lines"
    systems = json.loads((folder / "spin_systems.json").read_text())
    tables = defaultdict(lambda: defaultdict(list))
    for row in csv.DictReader((folder / f"{experiment}.csv").read_text().splitlines()):
        # A 180 degree pulse straight after the excitation turns PRESS into a spin echo.
        timing_ms = float(row.get("te1_ms", 0)), float(row.get("te2_ms", row.get("te_ms", 0)))
        line = [float(row[key]) for key in ("ppm", "area", "phase_deg")]
        tables[row["metabolite"]][timing_ms].append(line)
    for name, table in tables.items():
        ppm, upper = systems[name]["shifts_ppm"], iter(systems[name]["j_hz_upper_triangle"])
        rows = tuple(tuple(next(upper) for _ in ppm[i:]) for i in range(1, len(ppm)))
        sequences = [press(te1_ms / 1e3, te2_ms / 1e3) for te1_ms, te2_ms in table]
        ours = simulate_series((Group(tuple(ppm), rows),), sequences, GAMMA_MHZ[experiment])
        for amplitude, theirs in zip(ours.amplitude, table.values(), strict=True):
            yield name, Lines(ours.ppm, amplitude), _from_table(np.array(theirs))


def _from_table(table):
    return Lines(table[:, 0], table[:, 1] * np.exp(-1j * np.radians(table[:, 2])))


def binned(lines, experiment):
    """Our lines, merged as the published lists seem to have been.

    A line joins a bin within 0.0015 ppm and 50 degrees, and areas add as magnitudes. Except in
    the PRESS list it joins every such bin, and so may count twice. The rule is inferred from the
    lists, whose total area exceeds that of the unmerged lines at some echo times.
    """
    bins = np.zeros((0, 3))
    for ppm, amplitude in zip(lines.ppm, lines.amplitude, strict=True):
        area, phase_deg = abs(amplitude), -np.degrees(np.angle(amplitude))
        if area < 1e-3 / 16:  # The smallest area in the lists.
            continue
        near = (abs(bins[:, 0] - ppm) <= 0.0015) & (abs(bins[:, 2] - phase_deg) <= 50)
        if experiment.startswith("press"):
            near &= np.cumsum(near) == 1
        if near.any():
            share = area / (area + bins[near, 1:2])
            bins[near, ::2] += share * ([ppm, phase_deg] - bins[near, ::2])
            bins[near, 1] += area
        else:
            bins = np.vstack([bins, [ppm, area, phase_deg]])
    return _from_table(bins)


def line_difference(ours, theirs, mhz):
    """With 6 Hz lines, and no free parameter."""
    decay = voigt_decay(time_axis_s(1024, 1e-3), 6.0)
    return difference(*(lines.fid(1024, 1e-3, mhz) * decay for lines in (ours, theirs)))


def basis_differences(theirs, sequence, names=None, band=(0.5, 4.2)):
    """After 4 Hz of broadening. Each metabolite gets its own width and shift, as in a fit, but
    all share the complex scale of creatine."""
    points, dwell_s, mhz = theirs.fids.shape[1], theirs.dwell_s, theirs.spectrometer_mhz
    time_s, shown = time_axis_s(points, dwell_s), within(ppm_axis(points, dwell_s, mhz), band)
    whole = within(ppm_axis(points, dwell_s, mhz), (0.5, 4.2))

    def spectra(name):
        fid = simulate(name, sequence, mhz).fid(points, dwell_s, mhz)
        target = transform(theirs.fids[theirs.names.index(name)] * voigt_decay(time_s, 4))

        def ours(width_and_shift_hz):
            width_hz, shift_hz = width_and_shift_hz
            return transform(shifted(fid, dwell_s, shift_hz) * voigt_decay(time_s, 4 + width_hz))

        return ours, target

    def least(cost):
        return minimize(cost, [2.0, 0.0], method="L-BFGS-B", bounds=[(0, 4), (-1, 1)])

    ours, target = spectra("Cr")

    def scale_at(p):
        return np.vdot(ours(p)[whole], target[whole]) / np.vdot(ours(p)[whole], ours(p)[whole])

    scale = scale_at(
        least(lambda p: difference(scale_at(p) * ours(p)[whole], target[whole]) ** 2).x
    )

    def of(name):
        ours, target = spectra(name)
        return least(lambda p: difference(scale * ours(p)[shown], target[shown]) ** 2).fun ** 0.5

    return {name: of(name) for name in names or theirs.names if name in spin_systems()}


def fid_a_mega(data):
    """FID-A's on and off bases, each with our guess at its sequence."""
    image = nibabel.load(data / "sim-mega-te68" / "basis_fids.nii.gz")
    header = json.loads(image.header.extensions[0].get_content())
    names = our_names(header["dim_5_header"]["Metabolite"]["Value"])
    fids = np.asarray(image.dataobj)[0, 0, 0].conj().T
    pulse = shaped(read_shape(data / "rf-pulses" / "sampleEditPulse.pta"), 180, 0.014)
    return [
        (BasisSet(names, state, 1 / 2000, 127.731), mega_press(0.013, 0.055, ppm, pulse))
        for state, ppm in zip(fids, (1.9, 7.5), strict=True)
    ]


def _show(title, differences):
    print(f"{title}\n  " + ", ".join(f"{name} {100 * e:.1f}" for name, e in differences.items()))


def main():
    print(f"{'GAMMA, %':40}timings   median    worst   merged alike: median    worst")
    for experiment, mhz in GAMMA_MHZ.items():
        errors = defaultdict(list)
        for name, ours, theirs in gamma_cases(DATA, experiment):
            errors[name].append(
                [line_difference(x, theirs, mhz) for x in (ours, binned(ours, experiment))]
            )
        for name, pairs in errors.items():
            median, worst = 100 * np.median(pairs, axis=0), 100 * np.max(pairs, axis=0)
            print(
                f"{experiment:20}{name:20}{len(pairs):7}{median[0]:9.2f}{worst[0]:9.2f}"
                f"{median[1]:23.2f}{worst[1]:9.2f}"
            )
    for mhz in (123, 297):
        theirs = read_basis(DATA / "sim-slaser-te28" / f"slaser_{mhz}_mhz.basis")
        _show(
            f"spant semi-LASER, {mhz} MHz, %", basis_differences(theirs, slaser(8e-3, 11e-3, 9e-3))
        )
    theirs = read_basis(DATA / "fitting-challenge" / "press3T_30ms.BASIS")
    _show("Fitting challenge, PRESS 11 + 19 ms, %", basis_differences(theirs, press(0.011, 0.019)))
    for state, case in zip(("on", "off"), fid_a_mega(DATA), strict=True):
        names = ("GABA", "Glu", "Gln", "GSH", "NAA", "NAAG", "Cr")
        _show(f"FID-A MEGA-PRESS, {state}, pulses guessed, %", basis_differences(*case, names))
        _show("  2.8 to 3.2 ppm alone", basis_differences(*case, ["GABA"], (2.8, 3.2)))


if __name__ == "__main__":
    main()

"""J-resolved scans in closed form; only the aspartyl lines of NAA come from the simulator."""

import numpy as np

from gadgets.core.messages import Readout
from gadgets.core.scan import ScanInfo
from gadgets.experiments.echo_series.echoes import Echoes
from gadgets.spins.sequences import press
from gadgets.spins.simulate import simulate

MHZ = 123.25
LACTATE_J_HZ = 6.933
# name: (amplitude, T2 in s, lines as (ppm, protons, offset from the multiplet's centre in Hz))
MOLECULES = {
    "NAA": (12.0, 0.30, [(2.008, 3, 0)]),
    "Cr": (8.0, 0.15, [(3.027, 3, 0), (3.913, 2, 0)]),
    "PCh": (2.0, 0.22, [(3.208, 9, 0)]),
    "Lac": (3.0, 0.24, [(1.3142, 1.5, LACTATE_J_HZ / 2), (1.3142, 1.5, -LACTATE_J_HZ / 2)]),
}


def echo(added_s, top_s, time_s, first_s=0.03, width_hz=4.0):
    """The echo refocuses shift and field, but not weak coupling or T2."""
    u_s = time_s - top_s
    fid = sum(
        amplitude
        * protons
        * np.exp(2j * np.pi * ((ppm - 4.65) * MHZ * u_s + j_hz * (first_s + added_s + u_s)))
        * np.exp(-(added_s + u_s) / t2_s)
        for amplitude, t2_s, lines in MOLECULES.values()
        for ppm, protons, j_hz in lines
    )
    return fid * np.exp(-np.pi * width_hz * np.abs(u_s))


def aspartyl(added_s, top_s, time_s, first_s=0.03, width_hz=4.0):
    lines, u_s = simulate("NAA", press(0.013, first_s + added_s - 0.013), MHZ), time_s - top_s
    chosen = (lines.ppm > 2.1) & (lines.ppm < 3.2)
    turns = np.exp(2j * np.pi * np.outer(u_s, (lines.ppm[chosen] - 4.65) * MHZ))
    amplitude, t2_s, _ = MOLECULES["NAA"]
    decay = np.exp(-(added_s + u_s) / t2_s - np.pi * width_hz * np.abs(u_s))
    return amplitude * decay * (turns @ lines.amplitude[chosen])


def echoes(steps=100, step_s=0.002, share=0.5, points=2048, dwell_s=5e-4, noise=0.0):
    rng, time_s = np.random.default_rng(0), np.arange(points) * dwell_s
    fids = np.array([echo(k * step_s, k * step_s * share, time_s) for k in range(steps)])
    fids += noise * rng.normal(size=(steps, 2 * points)).view(complex)
    variances = np.full(steps, 2 * noise**2 + 1e-12)
    return Echoes(fids, variances, np.arange(steps), 0.03, step_s, share, dwell_s, MHZ)


def scan(steps=40, step_s=0.005, share=0.5, averages=1, drift_hz=0.0, water=0.0, coupled=True):
    """A header and readouts. Drift turns the phase from sample 0, as simple simulators have it."""
    dwell_s = 5e-4
    time_s, count = np.arange(1024) * dwell_s, steps * averages
    rng, readouts = np.random.default_rng(1), []
    for index, offset_hz in enumerate(np.linspace(0, drift_hz, count)):
        step = index // averages
        top_s = step * step_s * share
        fid = echo(step * step_s, top_s, time_s) + water * np.exp(-((time_s - top_s) ** 2) / 0.004)
        if coupled:
            fid += aspartyl(step * step_s, top_s, time_s)
        fid = fid * np.exp(2j * np.pi * offset_hz * time_s + 1j)
        fid += 0.5 * rng.normal(size=2 * len(fid)).view(complex)
        counters = {"contrast": step, "average": index % averages}
        readouts.append(Readout(1e-7 * fid[None], dwell_s, None, counters, 2.0 * index))
    echo_times_s = tuple(0.03 + step_s * np.arange(steps))
    return ScanInfo(MHZ, echo_times_s, 2.0, te1_s=0.013, sequence_name="svs_se"), readouts

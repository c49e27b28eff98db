"""Small scans of Lorentzian singlets in closed form, for the steps up to the average."""

import numpy as np

from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo
from gadgets.parsing.validation import Origin
from streamer.processing.chain import parse_chain
from streamer.processing.pipeline import Pipeline, run_chain

MHZ, DWELL_S, POINTS = 123.25, 5e-4, 1024
TIME_S = np.arange(POINTS) * DWELL_S
CHAIN = parse_chain("gadgets: [sort, combine, register, average]", "test", Origin())


def line(ppm, amplitude=1.0, width_hz=7.0, time_s=TIME_S):
    return amplitude * np.exp((2j * np.pi * (ppm - 4.65) * MHZ - np.pi * width_hz) * time_s)


def brain(width_hz=7.0, time_s=TIME_S):
    peaks = {2.01: 1.0, 3.03: 0.7, 3.21: 0.6, 3.92: 0.4}
    return sum(line(ppm, size, width_hz, time_s) for ppm, size in peaks.items())


def moved(fid, hz=0.0, deg=0.0):
    return fid * np.exp(1j * (2 * np.pi * hz * TIME_S + np.radians(deg)))


WATER = line(4.65, 2000)
SUPPRESSED = brain() + line(4.65, 2)


class Array:
    """Coils whose noise has a complex covariance; the sensitivities have unit length."""

    def __init__(self, channels=1, noise=0.1, seed=0):
        self.rng = np.random.default_rng(seed)
        self.sensitivities, self.mixing = np.ones(1), noise * np.eye(1)
        if channels > 1:
            sensitivities = self.normal(channels)
            self.sensitivities = sensitivities / np.linalg.norm(sensitivities)
            self.mixing = noise * (np.eye(channels) + 0.3 * self.normal(channels, channels))
        self.covariance = self.mixing @ self.mixing.conj().T

    def normal(self, *shape):
        return (self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)) / np.sqrt(2)

    def readout(self, fid, role=None, dwell_s=DWELL_S, **counters):
        noise = self.mixing @ self.normal(len(self.mixing), len(fid))
        samples = (np.outer(self.sensitivities, fid) + noise).astype(np.complex64)
        samples.flags.writeable = False
        return Readout(samples, dwell_s, role, counters)

    def many(self, fid, count, role=None, **counters):
        return [self.readout(fid, role, **counters) for _ in range(count)]

    def noise_scan(self, points=4096, dwell_s=DWELL_S):
        return self.readout(np.zeros(points), Role.NOISE, dwell_s)

    def variance(self, weights):
        return (weights @ self.covariance @ weights.conj()).real

    def efficiency(self, weights):
        best = np.vdot(self.sensitivities, np.linalg.solve(self.covariance, self.sensitivities))
        return abs(weights @ self.sensitivities) / np.sqrt(self.variance(weights) * best.real)


def run(readouts, settings=None, **header):
    return run_chain(CHAIN.with_settings(settings or {}), ScanInfo(MHZ, **header), readouts)


def pipeline(settings=None, **header):
    return Pipeline(CHAIN.with_settings(settings or {}), ScanInfo(MHZ, **header))


def size(fid, shape):
    """How much of `shape` is in `fid`, whatever its phase."""
    return abs(np.vdot(shape, fid)) / np.vdot(shape, shape).real

"""Spectra of Lorentzian lines, whose heights and widths are known in closed form."""

import numpy as np

from gadgets.core.axes import CENTRE_PPM, time_axis_s
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo

MHZ, POINTS, DWELL_S = 297.2, 2048, 1 / 4000
TIME_S = time_axis_s(POINTS, DWELL_S)
BRAIN = {2.008: 36, 3.027: 24, 3.208: 18, 3.915: 16, 2.35: 6, 3.55: 6}


def lines(amplitudes=BRAIN, width_hz=10.0, offset_ppm=0.0, phase_rad=0.0):
    hz = (np.array(list(amplitudes)) + offset_ppm - CENTRE_PPM) * MHZ
    fid = np.array(list(amplitudes.values())) @ np.exp(2j * np.pi * np.outer(hz, TIME_S))
    return fid * np.exp(1j * phase_rad - np.pi * width_hz * TIME_S)


def noise(variance, seed=0, shape=(POINTS,)):
    return np.random.default_rng(seed).normal(0, np.sqrt(variance / 2), (*shape, 2)) @ [1, 1j]


def spectrum_of(fids, variance=1.0, weights=None, seed=0, **fields):
    fids = np.atleast_2d(fids)
    weights = np.full(len(fids), 1 / len(fids)) if weights is None else np.array(weights, float)
    noisy = fids + noise(variance, seed, fids.shape)
    return Spectrum(noisy, weights, np.full(len(fids), variance), DWELL_S, MHZ, **fields)


def apply(gadget, spectrum, **settings):
    """The spectrum that a gadget sends on, and its notices."""
    made = gadget(gadget.settings_type(**settings), ScanInfo(spectrum.spectrometer_mhz))
    *notices, spectrum = made.process(spectrum)
    return spectrum, notices

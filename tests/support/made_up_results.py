"""Results put together from closed forms, for tests of what is shown and saved."""

from dataclasses import replace

import numpy as np

from gadgets.brain.estimates import Concentrations
from gadgets.core.axes import CENTRE_PPM, ppm_axis, time_axis_s, transform, voigt_decay, within
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.fitting.estimates import Amount, Fit
from gadgets.spectrum.estimates import Quality
from gadgets.transients.estimates import Combination, Registration
from streamer.processing.result import Result

MHZ, DWELL_S, POINTS = 297.2, 2.5e-4, 2048
SINGLETS = {"NAA": (2.01, 12.0), "NAAG": (2.045, 2.0), "Cr": (3.03, 8.0), "GPC": (3.21, 5.0)}
VOXEL = Voxel((20, 25, 30), (5, -7, 11), ((0.6, 0.8, 0), (-0.8, 0.6, 0), (0, 0, 1)))


def singlet(ppm, amplitude):
    time_s = time_axis_s(POINTS, DWELL_S)
    turning = np.exp(2j * np.pi * (ppm - CENTRE_PPM) * MHZ * time_s)
    return 1e-7 * amplitude * turning * voigt_decay(time_s, 8.0)


def fitted_result(seed=0, **changes):
    noise = np.random.default_rng(seed).normal(0, 1e-7, (POINTS, 2)) @ [1, 1j]
    fids = {name: singlet(*line) for name, line in SINGLETS.items()}
    fid = sum(fids.values()) + noise
    ppm = ppm_axis(POINTS, DWELL_S, MHZ)
    band = within(ppm, (1.8, 3.3))
    components = {name: transform(each)[band] for name, each in fids.items()}
    amounts = {name: Amount(1e-7 * size, 2e-8) for name, (_, size) in SINGLETS.items()}
    amounts |= {"tNAA": Amount(14e-7, 1e-8), "tCr": amounts["Cr"], "Lac": Amount(0.0, 3e-8)}
    model = sum(components.values())
    steps = np.arange(16.0)
    estimates = (
        Combination(np.exp(1j * steps[:4]) / (1 + steps[:4]), "noise scan", "water"),
        Registration("test", steps / 5, -steps, steps == 9, 0 * steps, 2 * steps, 0.8 * fid[None]),
        Fit(amounts, ppm[band], transform(fid)[band], model, 0 * model, components),
        Concentrations({n: 1.1e7 * a.amplitude for n, a in amounts.items()}, {"water_mm": 35880}),
        Quality(151.0, 8.0, 9.5),
    )
    spectrum = Spectrum(fid[None], np.ones(1), np.full(1, 2e-14), DWELL_S, MHZ, estimates=estimates)
    scan = ScanInfo(MHZ, (0.098,), 2.5, sequence_name="svs_se", voxel=VOXEL)
    provenance = {"gadgets": {"fit": {"band_ppm": (1.8, 3.3)}}}
    return replace(Result("naag-7t", scan, spectrum, provenance=provenance), **changes)


def with_spectrum(result, **changes):
    return replace(result, spectrum=replace(result.spectrum, **changes))


def with_fit(result, **changes):
    spectrum = result.spectrum.updated(replace(result.find(Fit), **changes))
    return replace(result, spectrum=spectrum)


def unfitted_result():
    return with_spectrum(fitted_result(errors=("The fit did not converge.",)), estimates=())


def failed_result():
    return Result("svs", errors=("The header gives no spectrometer frequency.",))


def edited_result():
    on, off = singlet(2.95, 3.0), singlet(2.01, 10.0)
    return with_spectrum(
        unfitted_result(),
        fids=np.array([on, off]),
        weights=np.array([1.0, -1.0]),
        noise_variances=np.full(2, 1e-14),
    )

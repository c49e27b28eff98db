"""How exact and how quick is the `jpress` chain, on the protocol of Iqbal 2017?

python -m benchmarks.jpress [transforms] [subjects] [wait]
"""

import sys
import time

import numpy as np

from benchmarks.serving import served
from gadgets.core.axes import within
from gadgets.experiments.jpress.cov_sehar import CovSehar, CovSeharSettings
from gadgets.experiments.jpress.covariance import covariance_factor, mixed_spectra
from gadgets.experiments.jpress.estimates import CovarianceFit, JResolved
from gadgets.experiments.jpress.resolve_j import REGIONS, ResolveJSettings, resolve
from gadgets.fitting.estimates import Fit
from streamer.outputs.console import console_images, warm_up
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.processing.result import Result
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.sources.virtual.subject import Subject
from streamer.wire.encoder import encode

SUBJECTS = 24


def subject(seed: int) -> VirtualScan:
    """Each concentration varies by 15 %; so do the shim and the SNR. Some have a little lipid."""
    rng, usual = np.random.default_rng(seed), load_protocol("jpress")
    millimolar = Subject(usual).concentrations_mm
    changes = {
        "channels": 1,
        "concentrations_mm": {n: mm * rng.lognormal(0, 0.15) for n, mm in millimolar.items()},
        "inhomogeneity_hz": usual.inhomogeneity_hz * rng.lognormal(0, 0.15),
        "snr": usual.snr * rng.lognormal(0, 0.15),
        "lipid": rng.uniform(0, 0.05),
    }
    return VirtualScan(usual.model_copy(update=changes), seed)


def processed(scan: VirtualScan) -> Result:
    return run_chain(load_chain("jpress"), scan.info, scan.readouts())


def transforms() -> None:
    echoes = processed(subject(0)).find(JResolved).echoes
    start = time.process_time()
    resolved = resolve(echoes, ResolveJSettings())
    print(f"Both transforms and their integrals: {1e3 * (time.process_time() - start):.0f} ms")
    print(f"Hz a point: JPRESS {resolved.jpress.f1_step:.2f}, CovJ {resolved.covj.f1_step:.2f}")
    for name, plane in (("JPRESS", resolved.jpress), ("CovJ", resolved.covj)):
        peaks = [within(plane.f2_ppm, REGIONS[each][0]) for each in ("NAA", "Cr3.0", "Ch")]
        places = [plane.f1[np.abs(plane.values[rows]).max(axis=0).argmax()] for rows in peaks]
        print(f"F1 of NAA, Cr and Ch in {name}: {', '.join(f'{hz:g}' for hz in places)} Hz")
    spectra = mixed_spectra(echoes, 0.5)
    start, direct = time.process_time(), 0
    for part in (spectra.real, spectra.imag):
        centred = part - part.mean(axis=0)
        powers, vectors = np.linalg.eigh(centred.T @ centred)
        direct = direct + vectors * np.sqrt(powers.clip(0)) @ vectors.T
    direct_s, factor = time.process_time() - start, covariance_factor(spectra)
    error = np.abs(factor @ factor.T - direct).max() / direct.max()
    print(f"SVD against the direct root ({direct_s:.1f} s): differs by {error:.0e} of the peak")


def subjects() -> None:
    integrals, errors, bounds, verdicts = [], {}, {}, []
    for seed in range(SUBJECTS):
        scan = subject(seed)
        result, truth = processed(scan), scan.truth()["metabolites"]
        integrals.append([list(t.values()) for t in result.find(JResolved).integrals.values()])
        verdicts.append(result.verdict)
        *_, plain = CovSehar(CovSeharSettings(background=False), scan.info).apply(result.spectrum)
        shown = ("Glu", "GABA", "Gln", "tNAA", "tCho", "mI", "GSH")
        ratios = {
            "2D fit": {name: result.metabolites[name]["ratio_to_tcr"] for name in shown},
            "Cov-SEHAR": result.find(CovarianceFit).ratios_to_tcr,
            "Cov-SEHAR, paper's basis": plain.find(CovarianceFit).ratios_to_tcr,
        }
        for method, table in ratios.items():
            for name, ratio in table.items():
                true = truth[name]["ratio_to_tcr"]
                errors.setdefault((name, method), []).append(100 * (ratio / true - 1))
                if method == "2D fit":
                    sd = result.find(Fit).amounts[name].ratio_to_tcr_sd
                    bounds.setdefault((name, method), []).append(100 * sd / true)
    print(f"{SUBJECTS} subjects, of whom {verdicts.count('pass')} pass. r^2 of JPRESS and CovJ:")
    for name, pair in zip(REGIONS, np.transpose(integrals), strict=True):
        print(f"  {name:10} {np.corrcoef(pair)[0, 1] ** 2:.3f}")
    print(f"{'Error of the ratio to tCr, %':32} {'mean':>6} {'SD':>6} {'worst':>6} {'bound':>6}")
    for key, each in sorted(errors.items()):
        bound = f"{np.mean(bounds[key]):6.1f}" if key in bounds else ""
        figures = f"{np.mean(each):+6.1f} {np.std(each, ddof=1):6.1f} {max(each, key=abs):+6.1f}"
        print(f"  {key[0]:5}{key[1]:25} {figures} {bound}")


def wait() -> None:
    scan = VirtualScan(load_protocol("jpress"))
    stream = [encode(message) for message in scan.messages("jpress")]
    with served() as server:
        waits_ms = [server.wait_ms(stream, gap_s=0.01) for _ in range(3)]
        peak_mb = server.status("VmHWM") / 1024
    print(f"Wait over TCP: {', '.join(f'{ms:.0f}' for ms in waits_ms)} ms; peak {peak_mb:.0f} MB")
    warm_up()
    pipeline = Pipeline(load_chain("jpress"), scan.info)
    for readout in scan.readouts():
        pipeline.push(readout)
    start = time.thread_time()
    console_images(pipeline.finish())
    print(f"Processor time to finish and draw: {1e3 * (time.thread_time() - start):.0f} ms")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (transforms, subjects, wait)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()

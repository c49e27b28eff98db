"""Does `fmrs` find true changes and no false ones, with honest error bars, and how soon?

python -m benchmarks.functional [null] [rise] [real] [wait] [--draws N] [--seed N]
"""

import argparse
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.basis.files import read_basis
from gadgets.core.axes import Complex, Real, time_axis_s, transform, voigt_decay
from gadgets.core.messages import Readout, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Alignment
from gadgets.experiments.functional.estimates import LINEWIDTH, Functional, TimeCourses
from gadgets.experiments.functional.events import Event
from gadgets.experiments.functional.follow import FollowMetabolites, FunctionalSettings
from gadgets.experiments.functional.linearised import fitted_points
from gadgets.fitting.estimates import Fit
from gadgets.transients.estimates import Registration
from gadgets.transients.messages import KeptTransients
from streamer.api import Result
from streamer.outputs.console import console_images, warm_up
from streamer.processing.chain import Chain, load_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.recordings.replay import replay
from streamer.session.choice import Recipe
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.sources.virtual.stimulus import bold
from streamer.sources.water import open_with_water

DATA = Path(__file__).resolve().parents[2] / "shared/data"
BLOCKS = (Event(320, 320), Event(960, 320))
# MHz, transients, TR in s, Gaussian width and narrowing in Hz, SNR of a transient, and the scatter
# of FSL-MRS in percent (Wilson, Finney and Clarke, doi:10.64898/2026.03.06.710034).
NULL = {"7 T": (297, 320, 5.0, 11, 0.46, 80, 0.26), "3 T": (123, 640, 2.5, 6, 0.2, 45, 0.79)}
# That study's visual cortex, in mM (Bednarik et al., J Cereb Blood Flow Metab 2015;35:601).
CORTEX = {
    **{"Asc": 0.96, "Asp": 3.58, "Cr": 4.22, "GABA": 1.03, "Glc": 0.62, "Gln": 2.79, "GSH": 1.09},
    **{"Glu": 8.59, "GPC": 0.54, "mI": 6.08, "Lac": 1.01, "NAA": 11.9, "NAAG": 1.32, "PCh": 0.4},
    **{"PCr": 3.34, "PE": 0.93, "sIns": 0.27, "Tau": 1.27},
    **dict.fromkeys(("MM09", "MM12", "MM14", "MM17", "MM20"), 4.0),
}
AT_3_T = {"spectrometer_mhz": 123.25, "transients": 640, "tr_ms": 2500, "bandwidth_hz": 2000}
AT_3_T |= {"points": 1024, "snr": 45 * 640**0.5, "inhomogeneity_hz": 2.2, "narrowing_hz": 0.2}
REAL = ("press-7t-transients", "mega-gaba-3t-te68")


def up_to_the_fit() -> Chain:
    """`fmrs` without its last gadget, so that the spectrum still holds its transients."""
    chain = load_chain("fmrs")
    return replace(chain, steps=chain.steps[:-1])


def changes(spectrum: Spectrum, scan: ScanInfo, events: Sequence[Event]) -> Any:
    """The changes by name under one design, without another fit of the mean."""
    *_, followed = FollowMetabolites(FunctionalSettings(events=events), scan).apply(spectrum)
    return followed.find(Functional).changes["task"]


def reference_scan(field: str) -> tuple[ScanInfo, Complex, float]:
    """The header, the noiseless transients and the noise SD of the null experiment, from spant."""
    mhz, count, tr_s, width_hz, narrowing_hz, snr, _ = NULL[field]
    basis = read_basis(DATA / f"sim-slaser-te28/slaser_{mhz}_mhz.basis")
    points = basis.fids.shape[1]
    time_s = time_axis_s(points, basis.dwell_s)
    fid = np.array([CORTEX.get(name, 0.0) for name in basis.names]) @ basis.fids
    response = bold(load_protocol("fmrs"), np.arange(count) * tr_s)
    added_hz = narrowing_hz * (response.max() - response)
    fids = fid * voigt_decay(time_s, added_hz[:, None], width_hz)
    noise_sd = transform(fids[0], 4 * points).real.max() / snr / np.sqrt(points)
    scan = ScanInfo(basis.spectrometer_mhz, (0.028,), tr_s, sequence_name="svs_slaser")
    return replace(scan, spectral_width_hz=1 / basis.dwell_s), fids, noise_sd


def noisy(fids: Complex, noise_sd: float, rng: np.random.Generator) -> Complex:
    noise = rng.standard_normal((len(fids), 2 * fids.shape[1]), np.float32).view(np.complex64)
    return (fids + noise_sd * noise).astype(np.complex64)


def fitted_mean(scan: ScanInfo, fids: Complex) -> Spectrum:
    dwell_s, tr_s = 1 / scan.spectral_width_hz, scan.repetition_time_s
    readouts = (Readout(fid[None], dwell_s, time_s=n * tr_s) for n, fid in enumerate(fids))
    return run_chain(up_to_the_fit(), scan, readouts).spectrum


def reference_runs(field: str, draws: int, seed: int) -> Iterator[Any]:
    """Every tenth draw goes through the whole chain, and lends its fit to the next nine."""
    scan, clean, noise_sd = reference_scan(field)
    rng, still = np.random.default_rng(seed), np.zeros(len(clean))
    for draw in range(draws):
        if draw % 10 == 0:
            fitted = spectrum = fitted_mean(scan, noisy(clean, noise_sd, rng))
        else:
            fids = noisy(clean[:, : fitted_points(fitted.find(Fit))], noise_sd, rng)
            registration = replace(fitted.find(Registration), frequency_hz=still, phase_deg=still)
            kept = KeptTransients(fids, Alignment(still, still, still > 0))
            spectrum = fitted.updated(kept, registration)
        yield changes(spectrum, scan, BLOCKS)


def virtual_run(seed: int, **more: Any) -> Result:
    """The chain's own virtual scan with three movements, through one coil for speed."""
    protocol = load_protocol("fmrs", {"channels": 1, **more})
    moved = np.random.default_rng(seed).choice(protocol.transients, 3).tolist()
    scan = VirtualScan(protocol.model_copy(update={"motion_at": tuple(moved)}), seed)
    chain = load_chain("fmrs").with_settings({"functional.events": BLOCKS})
    return run_chain(chain, scan.info, scan.readouts())


def summary(found: Real) -> str:
    """Of rows of a change and its SD."""
    scatter, reported = found[:, 0].std(ddof=1), np.sqrt(np.mean(found[:, 1] ** 2))
    return (
        f"{found[:, 0].mean():+.2f} +- {scatter / np.sqrt(len(found)):.2f} %, scatter "
        f"{scatter:.3f} %, reported SD {reported / scatter:.2f} of that"
    )


def null(draws: int, seed: int) -> None:
    for field, (*_, theirs) in NULL.items():
        found = np.array([run["Glu"] for run in reference_runs(field, 5 * draws, seed)])
        ratio = found[:, 0].std(ddof=1) / theirs
        print(f"{field} null from spant, Glu: {summary(found)}; {ratio:.2f} of FSL-MRS's scatter")


def rise(draws: int, seed: int) -> None:
    for field, more in (("7 T", {}), ("3 T", AT_3_T)):
        results = [virtual_run(seed + draw, **more) for draw in range(draws)]
        runs = [each.find(Functional).changes["task"] for each in results]
        for name, true in (("Glu", 3), ("Lac", 30), ("Gln", 0), ("tNAA", 0), ("tCr", 0)):
            print(f"{field} {name}, true {true} %: {summary(np.array([r[name] for r in runs]))}")
        widths_hz = [each.find(TimeCourses).linewidth_hz for each in results]
        narrowing_hz = np.mean([run[LINEWIDTH][0] for run in runs] * np.array(widths_hz)) / 100
        passed = sum(each.verdict == "pass" for each in results)
        print(f"{field} width: {narrowing_hz:+.3f} Hz; {passed} of {draws} pass")
        for text in {each.warnings[0] for each in results if each.verdict != "pass"}:
            print(f"  {text}")


def null_design(rng: np.random.Generator, length_s: float) -> list[Event]:
    """Blocks with a period of a sixteenth to two thirds of the scan, at any phase."""
    period_s = length_s * np.exp(rng.uniform(np.log(1 / 16), np.log(2 / 3)))
    onsets_s = np.arange(-rng.uniform(0, period_s), length_s, period_s)
    return [Event(onset_s, period_s * rng.uniform(0.3, 0.6)) for onset_s in onsets_s]


def null_scores(result: Result, designs: int, seed: int) -> Real:
    """(designs, rows): the change in its own SDs, of the width and of all that is found by 3 SD."""
    rng, stamps_s = np.random.default_rng(seed), result.find(Registration).time_s
    drawn = (null_design(rng, np.ptp(stamps_s)) for _ in range(designs))
    runs = [changes(result.spectrum, result.scan, events) for events in drawn]
    found = [
        name for name, each in result.find(Fit).amounts.items() if each.amplitude > 3 * each.crlb
    ]
    rows = [name for name in runs[0] if name in (*found, LINEWIDTH)]
    return np.array([[np.divide(*run[name]) for name in rows] for run in runs])


def real_scan(folder: Path) -> Result:
    recording, water = open_with_water(folder / "metab.nii.gz", None)
    return replay(recording, None, Recipe(up_to_the_fit()), water)


def real(draws: int, seed: int) -> None:
    for name in REAL:
        scores = null_scores(real_scan(DATA / name), 5 * draws, seed)
        share, rms = 100 * np.nanmean(np.abs(scores) > 2), np.sqrt(np.nanmean(scores**2))
        print(f"{name}, {scores.shape[1]} rows: {share:.1f} % pass 2 SD; RMS {rms:.2f} SD")


def waited(chain: Chain, scan: VirtualScan, runs: int) -> tuple[float, float]:
    """The ms of CPU from the last transient to the picture, and the peak memory in MB."""
    readouts, times_ms = list(scan.readouts()), []
    for run in range(runs + 2):  # The first fills the cache of the basis; the last is traced.
        if run > runs:
            tracemalloc.start()
        pipeline = Pipeline(chain, scan.info)
        for readout in readouts:
            pipeline.push(readout)
        start = time.thread_time()
        console_images(pipeline.finish())
        times_ms.append(1e3 * (time.thread_time() - start))
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return float(np.median(times_ms[1:-1])), peak_mb


def wait(draws: int, seed: int) -> None:
    warm_up()
    edited = VirtualScan(load_protocol("mega-gaba", {"channels": 8}), seed)
    edited_ms, _ = waited(load_chain("mega-gaba"), edited, 5)
    print(f"mega-gaba, {edited.protocol.transients} transients: {edited_ms:.0f} ms of CPU")
    chain = load_chain("fmrs").with_settings({"functional.events": BLOCKS})
    for count in (160, 320, 640, 1280):
        more = {"transients": count, "tr_ms": 1.6e6 / count}
        wait_ms, peak_mb = waited(chain, VirtualScan(load_protocol("fmrs", more), seed), 3)
        ratio = wait_ms / edited_ms
        print(f"fmrs, {count} transients: {wait_ms:.0f} ms, {ratio:.1f} times; {peak_mb:.0f} MB")


def main() -> None:
    parts = {each.__name__: each for each in (null, rise, real, wait)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.draws, arguments.seed)


if __name__ == "__main__":
    main()

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from gadgets.core.axes import transform, within
from gadgets.core.base import Gadget, Settings
from gadgets.core.messages import Role, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.band_signal import phasors
from gadgets.transients.estimates import Averaging, Census, Registration
from gadgets.transients.messages import Refinement
from streamer.processing.chain import Step
from streamer.processing.pipeline import run_chain
from streamer.sources.nifti import read_nifti
from tests.support.singlet_scans import (
    CHAIN,
    MHZ,
    SUPPRESSED,
    TIME_S,
    WATER,
    Array,
    brain,
    line,
    moved,
    pipeline,
    run,
    size,
)

DIFFERENCE, MEAN = {"average.conditions": "difference"}, {"average.conditions": "mean"}
EDITED = brain() - line(2.01) + line(3.75, 0.1)


def bound_hz(noise):
    energy = np.abs(brain() / noise) ** 2
    centre_s = energy @ TIME_S / energy.sum()
    return (8 * np.pi**2 * energy @ (TIME_S - centre_s) ** 2) ** -0.5


def drifting(coil, count, drift_hz=6.0):
    hz = np.linspace(0, drift_hz, count) + coil.rng.normal(0, 1.5, count)
    return hz, coil.rng.normal(0, 10, count)


def acquire(coil, fids, hz, deg, conditions=None):
    conditions = np.zeros(len(hz), int) if conditions is None else conditions
    shots = zip(fids, hz, deg, conditions.tolist(), strict=True)
    return [coil.readout(moved(fid, f, d), contrast=c) for fid, f, d, c in shots]


@pytest.mark.parametrize("noise", [0.19, 0.8], ids=["SNR 21", "SNR 5"])
def test_the_error_reaches_the_cramer_rao_bound(noise):
    coil = Array(noise=noise)
    hz, deg = drifting(coil, 256)
    found = run(acquire(coil, [SUPPRESSED] * 256, hz, deg)).find(Registration)
    assert np.std(found.frequency_hz - hz) < 1.2 * bound_hz(noise)
    assert not found.rejected.any()


@pytest.mark.parametrize("intruder", ["water", "lipid", "spurious echo"])
def test_unsteady_signal_does_not_capture_the_estimate(intruder):
    coil = Array(noise=0.2)
    hz, deg = drifting(coil, 64)
    shape, steady = {
        "water": (line(4.65, 20, 9), 1),
        "lipid": (line(1.3, 10, 20) + line(2.1, 1, 30), 1),
        "spurious echo": (line(3.8, 2, 0) * np.exp(-(((TIME_S - 0.15) / 0.03) ** 2)), 0),
    }[intruder]
    fids = [brain() + (steady + 0.7 * change) * shape for change in coil.normal(64)]
    found = run(acquire(coil, fids, hz, deg)).find(Registration)
    assert np.std(found.frequency_hz - hz) < 1.6 * bound_hz(0.2)
    assert found.rejected.sum() <= 1


def test_large_jumps_and_any_phase_are_followed_live():
    # At an echo time that allows editing, NAA that drifts this far is held back as perhaps edited.
    coil, scan = Array(4), pipeline(echo_times_s=(0.03,))
    hz = np.linspace(0, 120, 40) - 60 * (np.arange(40) >= 20)
    deg = coil.rng.uniform(-180, 180, 40)
    sent = [m for each in acquire(coil, [SUPPRESSED] * 40, hz, deg) for m in scan.push(each)]
    live = [each for each in sent if isinstance(each, Tracked)]
    assert [each.index for each in sent if isinstance(each, Transient)] == list(range(40))
    np.testing.assert_allclose([each.frequency_hz for each in live], hz, atol=0.6)
    result = scan.finish()
    found = result.find(Registration)
    np.testing.assert_allclose(found.frequency_hz, hz - hz.mean(), atol=0.3)
    assert abs(np.exp(1j * np.radians(found.phase_deg - deg)).mean()) > 0.999
    assert size(result.spectrum.fid, moved(SUPPRESSED, hz.mean())) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "corrupted",
    [0.6 * SUPPRESSED, brain(16) + line(4.65, 2), SUPPRESSED + line(1.3, 20, 25), 0 * SUPPRESSED],
    ids=["weak", "broad", "lipid", "empty"],
)
def test_corrupted_transients_are_named_and_leave_no_trace(corrupted):
    coil, scan = Array(4), pipeline({"sort.unflagged": "suppressed"})
    readouts = [coil.readout(corrupted if n in (0, 20, 21) else SUPPRESSED) for n in range(40)]
    live = [m.rejected for each in readouts for m in scan.push(each) if isinstance(m, Tracked)]
    result = scan.finish()
    assert np.flatnonzero(live).tolist() == [20, 21]
    assert np.flatnonzero(result.find(Registration).rejected).tolist() == [0, 20, 21]
    assert result.verdict == "pass"
    sentence = "3 of 40 transients were rejected as corrupted by motion: 0, 20, 21"
    assert sentence in result.warnings[0]
    fid = result.spectrum.fid
    error = fid - SUPPRESSED * np.exp(1j * np.angle(np.vdot(SUPPRESSED, fid)))
    assert error.var() < 1.2 * result.spectrum.noise_variance
    assert not run(readouts, {"register.reject": False}).find(Registration).rejected.any()


def test_many_rejections_are_a_warning():
    coil = Array()
    assert run(coil.many(SUPPRESSED, 14) + coil.many(brain(20), 6)).verdict == "warn"


@pytest.mark.parametrize("count", [2, 3, 4, 6, 8, 16])
def test_short_clean_scans_lose_nothing(count):
    for seed in range(6):
        coil = Array(2, noise=(0.02, 0.2, 0.8)[seed % 3], seed=seed)
        hz, deg = drifting(coil, count)
        found = run(acquire(coil, [SUPPRESSED] * count, hz, deg)).find(Registration)
        assert not found.rejected.any()
        assert np.std(found.frequency_hz - hz) < 1.5


def test_noise_is_not_aligned_into_a_signal():
    coil = Array(noise=8)
    readouts = coil.many(brain(), 64)
    result = run(readouts)
    assert "too weak to register" in result.warnings[0]
    plain = np.mean([each.samples[0] for each in readouts], axis=0)
    np.testing.assert_allclose(result.spectrum.fid, plain, atol=1e-2)


def test_the_papers_method_and_no_registration():
    coil = Array(4, noise=0.05)
    hz, deg = drifting(coil, 24)
    readouts = acquire(coil, [SUPPRESSED] * 24, hz, deg)
    paper = run(readouts, {"register.method": "strongest_channel"})
    assert np.std(paper.find(Registration).frequency_hz - hz) < 0.15
    assert size(paper.spectrum.fid, moved(SUPPRESSED, hz.mean())) == pytest.approx(1, abs=0.01)
    plain = run(readouts, {"register.method": "none"})
    blurred = np.mean([moved(SUPPRESSED, *offset) for offset in zip(hz, deg, strict=True)], axis=0)
    assert size(plain.spectrum.fid, blurred) == pytest.approx(1, abs=0.01)
    assert size(plain.find(Registration).unregistered[0], blurred) == pytest.approx(1, abs=0.01)


def test_memory_grows_by_one_fid_for_each_transient():
    scan, readouts = pipeline(), Array(16).many(SUPPRESSED, 40)
    for each in readouts:
        scan.push(each)
    tracemalloc.start()
    for each in readouts:
        scan.push(replace(each, samples=each.samples.copy()))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held / 40 < 2 * readouts[0].samples[0].nbytes


def test_a_later_gadget_can_replace_the_refinement():
    class RejectFirst(Gadget[Settings]):
        def finish(self):
            first = np.arange(4) == 0
            yield Refinement("mine", lambda shots: replace(shots.online, rejected=first))

    steps = (*CHAIN.steps[:3], Step("mine", RejectFirst, Settings()), CHAIN.steps[3])
    result = run_chain(replace(CHAIN, steps=steps), ScanInfo(MHZ), Array().many(SUPPRESSED, 4))
    assert result.find(Registration).method == "mine"
    assert result.find(Averaging).transients == (3,)


def test_a_snapshot_is_the_scan_so_far_and_changes_nothing():
    coil, scan = Array(3), pipeline()
    readouts = [
        coil.readout(WATER, Role.WATER),
        *acquire(coil, [SUPPRESSED] * 8, *drifting(coil, 8)),
    ]
    assert scan.snapshot() is None
    for each in readouts:
        scan.push(each)
        job = scan.snapshot()
    interim, final = job().spectrum, scan.finish().spectrum
    assert interim.interim
    np.testing.assert_array_equal(final.fid, run(readouts).spectrum.fid)
    np.testing.assert_allclose(interim.fid, final.fid, atol=0.05)
    assert interim.noise_variance == pytest.approx(final.noise_variance, rel=0.2)
    assert size(interim.water, final.water) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("order", ["interleaved", "blocks", "phase-cycled"])
def test_edit_states_share_one_reference(order):
    coil = Array(2)
    states = np.arange(64) // 32 if order == "blocks" else np.arange(64) % 2
    hz, deg = drifting(coil, 64, drift_hz=20)
    deg += (order == "phase-cycled") * 90 * (np.arange(64) // 2)
    readouts = acquire(coil, [(EDITED, brain())[each] for each in states], hz, deg, states)
    result = run(readouts, DIFFERENCE)
    assert ["was undone" in text for text in result.warnings] == [True] * (order == "phase-cycled")
    assert result.spectrum.weights.tolist() == [1, -1]
    assert np.std(result.find(Registration).frequency_hz - hz) < 0.5
    creatine = within(result.spectrum.ppm, (2.9, 3.4))
    off, difference = transform(result.spectrum.fids[1]), transform(result.spectrum.fid)
    assert np.abs(difference[creatine]).max() < 0.25 * np.abs(off[creatine]).max()


def test_edited_scans_use_whole_cycles_or_the_off_state():
    coil = Array()
    readouts = [coil.readout((EDITED, brain())[n % 2], contrast=n % 2) for n in range(7)]
    cut = run(readouts, DIFFERENCE)
    assert (cut.status, cut.find(Averaging).transients) == ("partial", (3, 3))
    single = run(readouts)
    assert single.spectrum.weights.tolist() == [0, 1]
    assert "mega-gaba" in single.warnings[0]
    assert "have 1 edit state" in run(readouts[::2], DIFFERENCE).errors[0]
    assert "several echo times" in run(readouts, MEAN).errors[0]


def echo_series(steps, averages):
    """Singlets that decay with the echo time, and a doublet that J turns."""
    coil, times_s = Array(2), tuple(0.03 + 0.2 * np.arange(steps) / steps)
    conditions = np.repeat(np.arange(steps), averages)
    turns = np.exp(1j * np.pi * 7 * np.array(times_s))
    fids = [
        np.exp(-te_s / 0.2) * (SUPPRESSED + line(2.38, 0.3) * turn + line(2.32, 0.3) / turn)
        for te_s, turn in zip(times_s, turns, strict=True)
    ]
    hz, deg = drifting(coil, len(conditions), drift_hz=20)
    return acquire(coil, [fids[each] for each in conditions], hz, deg, conditions), times_s, hz


@pytest.mark.parametrize(("steps", "averages"), [(32, 4), (100, 1), (16, 2)])
def test_drift_is_followed_across_echo_steps(steps, averages):
    readouts, times_s, hz = echo_series(steps, averages)
    result = run(readouts, MEAN, echo_times_s=times_s)
    assert result.warnings == []
    np.testing.assert_allclose(result.spectrum.weights, np.full(steps, 1 / steps))
    assert np.std(result.find(Registration).frequency_hz - hz) < 0.3


def test_echo_series_use_whole_steps_or_the_first():
    readouts, times_s, _ = echo_series(6, 4)
    cut = run(readouts[:14], MEAN, echo_times_s=times_s)
    assert (cut.status, cut.find(Averaging).conditions) == ("partial", (0, 1, 2))
    single = run(readouts, echo_times_s=times_s)
    assert single.spectrum.weights.tolist() == [1, 0, 0, 0, 0, 0]
    assert "te-averaged" in single.warnings[0]
    assert "lists 3 echo times" in run(readouts, echo_times_s=times_s[:3]).errors[0]


@pytest.mark.parametrize(
    ("name", "tolerance_hz"),
    [("steam-7t-multicoil", 0.3), ("press-7t-transients", 0.3), ("mega-gaba-3t-te68", 0.7)],
)
def test_shifts_added_to_real_scans_are_recovered(data, name, tolerance_hz):
    scan, readouts = read_nifti(data / name / "metab.nii.gz")
    readouts = list(readouts)
    before = run_chain(CHAIN, scan, readouts)
    found = before.find(Registration)
    assert before.find(Census).counts["suppressed"] == len(readouts)
    assert not found.rejected.any()
    assert found.frequency_hz.std() < 1.2
    peak = within(before.spectrum.ppm, (1.95, 2.07))
    sharp, plain = transform(before.spectrum.fids[-1]), transform(found.unregistered[-1])
    assert np.abs(sharp[peak]).max() > 0.99 * np.abs(plain[peak]).max()

    hz = np.linspace(-15, 15, len(readouts)) + np.random.default_rng(0).normal(0, 2, len(readouts))
    time_s = before.spectrum.time_s
    shifted = [
        replace(each, samples=each.samples * np.exp(2j * np.pi * f * time_s))
        for each, f in zip(readouts, hz, strict=True)
    ]
    after = run_chain(CHAIN, scan, shifted).find(Registration)
    assert np.std(after.frequency_hz - found.frequency_hz - hz) < tolerance_hz


@pytest.mark.parametrize(
    "name",
    ["steam-7t-multicoil/wref", "slaser-7t-spinal-cord/wref_8coil", "press-3t-philips/wref"],
)
def test_real_water_alone_is_known_by_its_samples(data, name):
    scan, readouts = read_nifti(data / f"{name}.nii.gz")
    unflagged = (replace(each, role=None) for each in readouts)
    result = run_chain(CHAIN, replace(scan, water_suppressed=None), unflagged)
    assert "no water-suppressed transients" in result.errors[0]


@pytest.mark.parametrize("points", [200, 2048, 2000])
def test_phasors_equal_the_exponential_for_one_offset_and_for_many(points):
    offsets_hz, phases_rad = np.array([-80.0, 0.3, 55.0]), np.array([3.0, 0.0, -1.0])
    angles = 2 * np.pi * offsets_hz[:, None] * np.arange(points) * 2.5e-4 + phases_rad[:, None]
    exact = np.exp(-1j * angles)
    assert phasors(offsets_hz, phases_rad, points, 2.5e-4) == pytest.approx(exact, abs=1e-4)
    assert phasors(-80.0, 3.0, points, 2.5e-4) == pytest.approx(exact[0], abs=1e-4)

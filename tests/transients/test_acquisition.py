"""Phase cycles, the approach to steady state, a changing spectrum and drift."""

import numpy as np
import pytest

from gadgets.core.messages import Severity
from gadgets.dsp.phase_cycle import cycle_length
from gadgets.dsp.trends import drift_range_hz
from gadgets.transients.estimates import Registration
from streamer.processing.pipeline import run_chain
from streamer.sources.nifti import read_nifti
from tests.support.singlet_scans import (
    CHAIN,
    TIME_S,
    Array,
    brain,
    line,
    moved,
    pipeline,
    run,
    size,
)

ECHO = line(3.1, 3, 0) * np.exp(-(((TIME_S - 0.11) / 0.025) ** 2))


def readouts(fids, noise=0.2, states=1):
    coil = Array(noise=noise)
    hz = np.linspace(0, 3, len(fids)) + coil.rng.normal(0, 0.3, len(fids))
    return [coil.readout(moved(fid, hz[n]), contrast=n % states) for n, fid in enumerate(fids)]


def left_out(result):
    return np.flatnonzero(result.find(Registration).rejected).tolist()


def echo_left(fid):
    """The part of one transient's echo, from its second half, when the signal has died.

    Registration that follows the echo leaves 1; the jitter alone leaves 0.2 / sqrt(transients).
    """
    return size(fid, ECHO * (TIME_S > 0.11))


def cycled(steps, count):
    return [brain(15) + ECHO * np.exp(2j * np.pi * n / steps) for n in range(count)]


@pytest.mark.parametrize("steps", [2, 3, 4, 8, 16])
def test_an_echo_cancels_although_a_transient_is_lost_and_the_last_cycle_is_not_whole(steps):
    fids = cycled(steps, 49)
    fids[17] = 0.3 * fids[17]
    result, first = run(readouts(fids)), 17 // steps * steps
    assert left_out(result) == [*range(first, first + steps), 48]
    assert echo_left(result.spectrum.fid) < 0.1
    assert all(notice.severity is Severity.NOTE for notice in result.notices)


def test_an_interim_spectrum_honours_the_cycle():
    scan = pipeline()
    for readout in readouts(cycled(4, 18)):
        scan.push(readout)
    assert echo_left(scan.snapshot()().spectrum.fid) < 0.1


def test_each_edit_state_runs_through_its_own_cycle():
    fids = np.repeat(cycled(4, 24), 2, axis=0)
    result = run(readouts(fids, states=2), {"average.conditions": "difference"})
    assert max(map(echo_left, result.spectrum.fids)) < 0.1


@pytest.mark.parametrize("quarters", [(0, 2), (0, 1, 2, 3), (0, 0, 2, 2), (0, 2, 2, 0, 1, 3, 3, 1)])
@pytest.mark.parametrize("noise", [0.2, 5.0], ids=["strong", "too weak to register"])
def test_a_receiver_phase_that_was_left_in_is_undone(quarters, noise):
    fids = [brain() * 1j ** quarters[n % len(quarters)] for n in range(256)]
    result = run(readouts(fids, noise))
    assert size(result.spectrum.fid, moved(brain(), 1.5)) == pytest.approx(1, abs=0.12)
    assert f"phase cycle of {len(quarters)} steps" in result.warnings[-1]
    assert left_out(result) == []


def test_neither_noise_nor_jitter_is_a_cycle():
    coil, rows = Array(), np.zeros(32, int)
    shape = 50 * np.fft.fft(brain())[::16]
    for _ in range(100):
        turns = np.exp(0.2j * coil.rng.normal(size=(32, 1)))
        assert cycle_length(turns * shape + coil.normal(32, len(shape)), rows) == 1


def test_a_field_that_swings_with_every_other_transient_is_still_registered():
    fids = [moved(brain(), 2.0 * (-1) ** n) for n in range(32)]
    assert size(run(readouts(fids)).spectrum.fid, moved(brain(), 1.5)) > 0.99


@pytest.mark.parametrize(("excess", "count"), [([0.1], 1), ([0.7], 1), ([0.8, 0.3, 0.12], 3)])
def test_the_approach_to_steady_state_is_left_out_and_is_no_motion(excess, count):
    sizes = 1 + np.pad(excess, (0, 16 - len(excess)))
    result = run(readouts(np.outer(sizes, brain()), noise=0.1))
    assert left_out(result) == list(range(count))
    assert size(result.spectrum.fid, moved(brain(), 1.6)) == pytest.approx(1, abs=0.005)
    [notice] = result.notices
    assert notice.severity is Severity.NOTE and "steady state" in notice.text


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (brain() + line(3.21, 0.4), "near 3.2 ppm, against the others, rose"),
        (0.7 * brain(), "all peaks fell"),
        (brain(6) + line(2.35, 0.02), None),
        (brain(10), None),
    ],
    ids=["choline rises", "into fluid", "activation", "the shim drifts"],
)
def test_a_spectrum_that_changes_is_a_warning_unless_only_its_lines_do(last, words):
    result = run(readouts(np.linspace(brain(), last, 48)))
    said = [text for text in result.warnings if "changed during" in text]
    assert [words in text for text in said] == ([True] if words else [])


def test_drift_is_the_range_of_the_trend():
    scatter = np.random.default_rng(0).normal(0, 1, 128)
    assert drift_range_hz(scatter) < 0.7
    assert drift_range_hz(scatter + np.linspace(0, 6, 128)) == pytest.approx(6, abs=0.7)
    assert drift_range_hz(scatter + 10 * (np.arange(128) > 90)) == pytest.approx(10, abs=1.5)
    there_and_back = 8 * np.sin(np.linspace(0, np.pi, 128))
    assert drift_range_hz(scatter + there_and_back) == pytest.approx(8, abs=1.5)


@pytest.mark.parametrize("name", ["steam-7t-multicoil", "press-7t-transients", "mega-gaba-3t-te68"])
def test_the_real_scans_neither_drift_nor_change(data, name):
    result = run_chain(CHAIN, *read_nifti(data / name / "metab.nii.gz"))
    assert result.find(Registration).summary()["drift_hz"] < 1
    assert not any("changed" in text or "left out" in text for text in result.warnings)

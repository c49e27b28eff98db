from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample

from benchmarks.scans import Design, make_scan
from gadgets.brain.estimates import WaterChecks
from gadgets.brain.water_scaling import water_amplitude
from gadgets.core.messages import Role, Transient
from gadgets.dsp.clipping import clipped_parts
from gadgets.transients.alerts import AlertSettings, RaiseAlerts
from gadgets.transients.estimates import Alert
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from tests.support.recordings import QUICK_CHAIN

SOUND = Design(millimolar={"NAA": 11, "Cr": 8}, macromolecules="", transients=16, channels=4)


@pytest.fixture(scope="module")
def averaged(tmp_path_factory):
    """Gives the water's amplitude over that of the sound scan, and the result."""
    (path := tmp_path_factory.mktemp("chain") / "quick.yaml").write_text(QUICK_CHAIN)

    def run(design, change=lambda readout: readout):
        scan = make_scan(design)
        return run_chain(load_chain(path), scan.info, map(change, scan.readouts))

    def compared(change=lambda readout: readout, channels=4, water_transients=4, **fault):
        sound = replace(SOUND, channels=channels, water_transients=water_transients)
        results = run(replace(sound, **fault), change), run(sound)
        sizes = [
            water_amplitude(each.spectrum.water, each.spectrum.dwell_s)
            / np.linalg.norm(each.spectrum.fid)
            for each in results
        ]
        assert results[1].warnings == []
        return sizes[0] / sizes[1], results[0]

    return compared


@pytest.mark.parametrize("limit", [0.9, 0.6])
def test_clipped_water_is_restored_from_the_other_channels(averaged, limit):
    size, result = averaged(water_clip=limit)
    assert size == pytest.approx(1, abs=0.01)
    assert result.verdict == "warn" and "clipped" in result.warnings[0]


@pytest.mark.parametrize(("channels", "limit"), [(1, 0.7), (4, 0.1)])
def test_water_that_is_clipped_in_all_channels_gives_no_millimolar(averaged, channels, limit):
    _, result = averaged(channels=channels, water_clip=limit)
    assert not result.spectrum.water_on_scale and "clipped" in " ".join(result.warnings)


def test_whole_numbers_and_dead_channels_are_not_clipping():
    noise = np.random.default_rng(0).normal(0, 0.5, (3, 2048, 2)) @ (1, 1j)
    water = 2e4 * np.exp(-np.arange(2048) / 300) * np.array([[1], [0], [0]])
    assert not clipped_parts(np.round(water + noise) * np.array([[1], [1], [0]])).any()


@pytest.mark.parametrize("gain", [0.1, 0.5, 1.5])
def test_another_receiver_gain_is_read_from_the_noise_and_undone(averaged, gain):
    size, result = averaged(water_gain=gain)
    assert size == pytest.approx(1, abs=3 * result.find(WaterChecks).relative_sd)
    assert result.find(WaterChecks).relative_sd < 0.03 and "gain" in result.warnings[0]


def test_in_combined_data_other_noise_may_be_averaging_and_is_only_named(averaged):
    size, result = averaged(channels=1, water_gain=0.5)
    assert size == pytest.approx(0.5, rel=0.01) and "multiply the mM by" in result.warnings[0]


def test_water_of_half_the_bandwidth_has_less_noise_but_the_same_gain(averaged):
    def narrowed(readout):
        if readout.role is not Role.WATER:
            return readout
        samples = resample(readout.samples, SOUND.samples // 2, axis=1)
        return replace(readout, samples=samples, dwell_s=2 * readout.dwell_s)

    assert "gain" not in " ".join(averaged(narrowed)[1].warnings)


@pytest.mark.parametrize(("shots", "tr_ms"), [(2, 1500), (2, 3000), (4, 2500)])
def test_an_unsaturated_first_shot_is_left_out(averaged, shots, tr_ms):
    rested, result = averaged(water_transients=shots, tr_ms=tr_ms, water_dummy_scans=False)
    assert rested == pytest.approx(averaged(water_transients=shots, tr_ms=tr_ms)[0], rel=0.005)
    assert result.verdict == "pass" and "not yet saturated" in result.warnings[0]


@pytest.mark.parametrize("limit", [0.7, 1.0])
def test_the_operator_hears_of_clipping_as_the_water_arrives(limit):
    scan = make_scan(replace(SOUND, water_clip=limit))
    water = next(each for each in scan.readouts if each.role is Role.WATER)
    said = RaiseAlerts(AlertSettings(), scan.info).process(
        Transient(Role.WATER, water.samples, water.dwell_s)
    )
    assert [each.kind for each in said if isinstance(each, Alert)] == ["clipping"] * (limit < 1)

from dataclasses import replace

import numpy as np
import pytest

from gadgets.core.messages import Role
from gadgets.dsp.noise import noise_variance
from gadgets.transients.estimates import Combination, Registration
from tests.support.singlet_scans import (
    DWELL_S,
    POINTS,
    SUPPRESSED,
    WATER,
    Array,
    brain,
    line,
    run,
    size,
)


def with_rows(readout, rows, labels=()):
    return replace(readout, samples=readout.samples[list(rows)], channel_ids=tuple(labels))


def test_one_channel_and_one_transient_pass_unchanged():
    readout = Array().readout(1j * SUPPRESSED)
    result = run([readout])
    np.testing.assert_allclose(result.spectrum.fid, readout.samples[0], atol=1e-6)
    assert result.warnings == []


@pytest.mark.parametrize("noise_scan", [True, False])
@pytest.mark.parametrize("water", ["before", "after", None])
def test_the_average_has_the_best_snr_and_states_its_noise(noise_scan, water):
    coils = Array(8, noise=0.3)
    # A noise scan with a shorter dwell time has more noise in each sample.
    noise = coils.noise_scan(dwell_s=DWELL_S / 25)
    readouts = [replace(noise, samples=5 * noise.samples)] * noise_scan
    readouts += coils.many(WATER, 2 * (water == "before"), Role.WATER)
    readouts += coils.many(SUPPRESSED, 40) + coils.many(WATER, 2 * (water == "after"), Role.WATER)
    result = run(readouts)
    spectrum, found = result.spectrum, result.find(Combination)
    assert found.noise_source == ("noise scan" if noise_scan else "FID tails")
    assert found.sensitivity_source == ("water" if water else "data")
    assert coils.efficiency(found.weights) > 0.995
    gain = found.weights @ coils.sensitivities
    assert abs(gain) == pytest.approx(1, abs=0.02)
    assert spectrum.noise_variance == pytest.approx(coils.variance(found.weights) / 40, rel=0.06)
    error = spectrum.fid - gain * SUPPRESSED
    assert spectrum.noise_variance == pytest.approx(error[200:].var(), rel=0.12)
    if water:
        np.testing.assert_allclose(spectrum.water, gain * WATER, atol=2)


def test_lipid_from_outside_the_voxel_does_not_steer_the_weights():
    coils = Array(6)
    outside = np.outer(coils.normal(6), line(1.3, 30, 25) + line(4.65, 10)).astype(np.complex64)
    readouts = [replace(r, samples=r.samples + outside) for r in coils.many(SUPPRESSED, 8)]
    assert coils.efficiency(run(readouts).find(Combination).weights) > 0.99


@pytest.mark.parametrize("fault", ["zero", "stuck", "noise only", "zero from mid-scan"])
def test_a_dead_channel_is_dropped_with_a_warning(fault):
    coils = Array(6)
    if fault == "noise only":
        coils.sensitivities[2] = 0
    readouts = [coils.noise_scan(), *coils.many(WATER, 2, Role.WATER), *coils.many(SUPPRESSED, 80)]
    readouts.append(coils.readout(WATER, Role.WATER))
    for index in range(36 * ("mid" in fault), len(readouts) * (fault != "noise only")):
        samples = readouts[index].samples.copy()
        samples[2] = fault == "stuck"
        readouts[index] = replace(readouts[index], samples=samples)
    result = run(readouts)
    assert result.warnings[0] == "Dead coil channels are left out: 2 (counted from 0)."
    assert result.find(Combination).weights[2] == 0
    ratio = size(result.spectrum.fid, SUPPRESSED) / size(result.spectrum.water, WATER)
    assert ratio == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("noise_left", [1, 0])
def test_losing_the_best_channel_in_mid_scan_keeps_the_scale_and_the_transients(noise_left):
    coils = Array(4)
    coils.sensitivities = np.array([0.8, 0.4j, -0.35, 0.3])
    readouts = [*coils.many(WATER, 2, Role.WATER), *coils.many(SUPPRESSED, 30)]
    coils.sensitivities = coils.sensitivities * [0, 1, 1, 1]
    coils.mixing[0] *= noise_left
    result = run(readouts + coils.many(SUPPRESSED, 50))
    assert result.warnings[0] == "Dead coil channels are left out: 0 (counted from 0)."
    assert not result.find(Registration).rejected[:30].any()
    ratio = size(result.spectrum.fid, SUPPRESSED) / size(result.spectrum.water, WATER)
    assert ratio == pytest.approx(1, abs=0.015)


def test_channels_are_matched_by_label():
    coils, order = Array(5), (4, 2, 0, 1, 3)
    references = [coils.noise_scan(), coils.readout(WATER, Role.WATER)]
    transients = [with_rows(each, range(4), range(4)) for each in coils.many(SUPPRESSED, 4)]
    straight = run([with_rows(each, range(4), range(4)) for each in references] + transients)
    shuffled = run([with_rows(each, order, order) for each in references] + transients)
    assert shuffled.warnings == []
    assert shuffled.find(Combination).noise_source == "noise scan"
    np.testing.assert_allclose(shuffled.spectrum.water, straight.spectrum.water, atol=0.1)


@pytest.mark.parametrize("rows", [(3, 2, 1, 0), (0, 1)])
def test_a_noise_scan_of_other_channels_is_set_aside(rows):
    coils = Array(4)
    result = run([with_rows(coils.noise_scan(), rows), *coils.many(SUPPRESSED, 16)])
    assert "noise scan does not match" in result.warnings[0]
    assert coils.efficiency(result.find(Combination).weights) > 0.99


def test_too_few_noise_samples_and_twin_channels_do_no_harm():
    coils = Array(16)
    result = run([coils.noise_scan(8), *coils.many(SUPPRESSED, 16)])
    assert coils.efficiency(result.find(Combination).weights) > 0.99
    twins = run([with_rows(each, (0, 0)) for each in Array().many(SUPPRESSED, 4)])
    np.testing.assert_allclose(twins.find(Combination).weights, [0.5**0.5] * 2, atol=1e-3)


def test_data_without_noise_are_combined():
    coils = Array(4, noise=0)
    result = run([coils.readout(WATER, Role.WATER), *coils.many(SUPPRESSED, 6)])
    assert result.warnings == []
    assert size(result.spectrum.fid, SUPPRESSED) == pytest.approx(1, abs=1e-3)
    assert result.spectrum.noise_variance > 0


@pytest.mark.parametrize(("dwell_s", "points"), [(DWELL_S / 2, 2100), (DWELL_S * 1.25, 700)])
def test_water_is_put_on_the_grid_of_the_metabolites(dwell_s, points):
    coils = Array(3)
    water = coils.readout(line(4.7, 2000, time_s=np.arange(points) * dwell_s), Role.WATER, dwell_s)
    spectrum = run([water, *coils.many(SUPPRESSED, 2)]).spectrum
    assert spectrum.water_on_scale
    turn = spectrum.water[0] / abs(spectrum.water[0])
    np.testing.assert_allclose(spectrum.water, turn * line(4.7, 2000), atol=1)


@pytest.mark.parametrize(
    ("channels", "scale", "words"),
    [(3, 1, "other coil channels"), (8, 1, "another voxel"), (8, 1e-7, "another scale")],
)
def test_foreign_water_gives_its_shape_only(channels, scale, words):
    coils, others = Array(8), Array(channels, seed=int(scale))
    water = others.readout(WATER, Role.WATER)
    result = run([replace(water, samples=water.samples * scale), *coils.many(SUPPRESSED, 8)])
    assert not result.spectrum.water_on_scale
    assert words in result.warnings[0]
    assert size(result.spectrum.water, WATER) == pytest.approx(scale, rel=0.01)
    assert coils.efficiency(result.find(Combination).weights) > 0.99


def test_water_is_registered_and_a_corrupted_shot_left_out():
    coil = Array()
    shots = [line(4.65 + ppm, 2000) * np.exp(20j * ppm) for ppm in (-0.05, 0, 0.05)]
    readouts = [coil.readout(each, Role.WATER) for each in (*shots, line(4.65, 1500, 20))]
    result = run(readouts + coil.many(SUPPRESSED, 2))
    np.testing.assert_allclose(result.spectrum.water, WATER, atol=4)
    assert "1 of 4 water transients" in result.warnings[0]


@pytest.mark.parametrize("flaw", ["offset", "ringing line", "zero-fill", "roll-off"])
def test_the_noise_is_read_right_from_flawed_tails(flaw):
    noise = Array().normal(16, POINTS)
    fids = {
        "offset": noise + 30,
        "ringing line": noise + 20 * brain(width_hz=1),
        "zero-fill": np.pad(noise + 100 * brain(), ((0, 0), (0, 3 * POINTS))),
        "roll-off": np.fft.ifft(np.fft.fft(noise) * (np.abs(np.fft.fftfreq(POINTS)) < 0.35)),
    }[flaw]
    assert noise_variance(fids) == pytest.approx(1, rel=0.07)


@pytest.mark.parametrize("fault", ["deaf", "swapped", None])
def test_a_coil_that_changed_after_the_water_is_a_warning_on_the_concentrations(fault):
    coils = Array(6)
    coils.sensitivities = np.exp(1.3j * np.arange(6)) / np.sqrt(6)
    readouts = coils.many(WATER, 2, Role.WATER)
    if fault == "deaf":
        coils.sensitivities[0] = 0
    transients = coils.many(SUPPRESSED, 16)
    if fault == "swapped":
        transients = [with_rows(each, (1, 0, 2, 3, 4, 5)) for each in transients]
    said = " ".join(run(readouts + transients).warnings)
    assert ("reaches the coils" in said) == bool(fault)


def test_two_water_transients_that_disagree_are_not_averaged_in_silence():
    coils = Array(2)
    waters = [coils.readout(share * WATER, Role.WATER) for share in (1, 0.6)]
    assert "40% smaller" in run(waters + coils.many(SUPPRESSED, 8)).warnings[0]


def test_a_readout_that_would_overflow_is_left_out():
    readouts = Array(2).many(SUPPRESSED, 8)
    huge = np.where(np.arange(POINTS) > POINTS // 2, 3e38, readouts[0].samples).astype(np.complex64)
    readouts[0] = replace(readouts[0], samples=huge)
    result = run(readouts)
    assert not result.errors and "Readout 0 has samples beyond" in result.warnings[0]

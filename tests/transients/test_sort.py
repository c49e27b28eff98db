from dataclasses import replace

import numpy as np
import pytest

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.transients.estimates import Averaging, Census
from gadgets.transients.sorting.profiles import choose_profile, load_profile, profile_names
from tests.support.singlet_scans import (
    DWELL_S,
    MHZ,
    POINTS,
    SUPPRESSED,
    WATER,
    Array,
    brain,
    line,
    pipeline,
    run,
    size,
)


def counts(result):
    return {role: count for role, count in result.find(Census).counts.items() if count}


def scaled(readouts, factor):
    return [replace(each, samples=each.samples * np.float32(factor)) for each in readouts]


def test_flags_route_and_every_kind_is_counted():
    coil = Array(2)
    navigator = coil.readout(np.ones(32), Role.FEEDBACK)
    readouts = [coil.noise_scan(), coil.readout(WATER, Role.DUMMY), coil.readout(WATER, Role.WATER)]
    for transient in coil.many(SUPPRESSED, 4):
        readouts += [navigator, transient]
    result = run(readouts)
    assert counts(result) == {"noise": 1, "dummy": 1, "feedback": 4, "water": 1, "suppressed": 4}
    assert result.warnings == []


@pytest.mark.parametrize(
    "order", ["W" * 16 + "s" * 6, "ssWssWss", "s" * 12 + "WW", "WWssssWW", "Ws"]
)
@pytest.mark.parametrize(("residual", "scale"), [(0, 1e-20), (2, 1e-7), (100, 1e20)])
def test_unflagged_water_is_told_by_size(order, residual, scale):
    coil = Array(2)
    fids = {"W": WATER, "s": brain() + line(4.65, residual)}
    result = run(scaled([coil.readout(fids[kind]) for kind in order], scale))
    assert counts(result) == {"water": order.count("W"), "suppressed": order.count("s")}
    assert size(result.spectrum.water, WATER) == pytest.approx(scale, rel=0.01)
    assert size(result.spectrum.fid, fids["s"]) == pytest.approx(scale, rel=0.05)
    assert result.warnings == []


@pytest.mark.parametrize(
    "residuals", [[0, 1, 40, 0.2, 25, -30, 0, 0, 0, 45], [70, 90, 50, 6, 80, 100, 40, 75, 9, 60]]
)
def test_residual_water_that_swings_widely_is_no_reference(residuals):
    coil = Array()
    result = run([coil.readout(brain() + line(4.65, each)) for each in residuals])
    assert counts(result) == {"suppressed": 10}


def test_failing_suppression_is_not_taken_for_the_reference():
    coil = Array()
    failed = coil.many(SUPPRESSED + 0.2 * WATER, 4)
    result = run([coil.readout(WATER), *coil.many(SUPPRESSED, 4), *failed, coil.readout(WATER)])
    assert counts(result) == {"water": 2, "suppressed": 8}


@pytest.mark.parametrize(("residual", "held"), [(2, 0), (100, 8)])
def test_transients_are_tracked_as_soon_as_they_can_be_told(residual, held):
    scan, readouts = pipeline(), Array().many(brain() + line(4.65, residual), 10)
    sent = [sum(isinstance(each, Tracked) for each in scan.push(one)) for one in readouts]
    assert sent == [0] * held + [held + 1] + [1] * (9 - held)


def test_a_long_run_of_uncertain_water_is_reported():
    coil = Array()
    result = run(coil.many(brain() + line(4.65, 150), 12) + coil.many(SUPPRESSED, 12))
    assert any("far more water" in text for text in result.warnings)


def test_an_unflagged_noise_transient_is_found():
    coil = Array(2)
    result = run([coil.readout(np.zeros(POINTS)), *coil.many(brain() + line(4.65, 20), 4)])
    assert counts(result) == {"noise": 1, "suppressed": 4}


def test_scans_without_transients_are_refused_with_what_was_seen():
    coil = Array()
    assert "readouts: 40 water" in run(coil.many(WATER, 40)).errors[0]
    assert "readouts: 2 water" in run(coil.many(SUPPRESSED, 2), water_suppressed=False).errors[0]
    assert "readouts: 1 noise" in run([coil.noise_scan(64)]).errors[0]
    assert run(coil.many(WATER, 2), {"sort.unflagged": "suppressed"}).status == "complete"


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_readout_with_nan_is_named_and_left_out(bad):
    readouts = Array(3).many(SUPPRESSED, 4)
    samples = readouts[2].samples.copy()
    samples[1, 700] = bad
    corrupted = replace(readouts[2], samples=samples)
    result = run([*readouts[:2], corrupted, readouts[3]], expected_transients=4)
    assert (result.status, result.verdict) == ("complete", "warn")
    assert "Readout 2 has NaN or infinite samples (the first in channel 1" in result.warnings[0]
    assert np.isfinite(result.spectrum.fid).all()
    assert "NaN" in run([corrupted]).errors[0]
    assert "2 of 3 readouts" in run([readouts[0], corrupted, corrupted]).errors[0]


@pytest.mark.parametrize(
    ("shape", "value", "dwell_s", "words"),
    [
        ((2, 64), 1, DWELL_S, "2 channels x 64 points"),
        ((2, 1024), 0, DWELL_S, "only zeros"),
        ((0, 1024), 0, DWELL_S, "no samples"),
        ((1, 1024), 1, 0.0, "no dwell time"),
        ((1, 1024), 1, np.nan, "no dwell time"),
        ((1, 1024), 1, 5e-10, "too short for a FID"),
        ((1, 1024), 1, 0.5, "spans only"),
    ],
)
def test_useless_readouts_get_a_clear_error(shape, value, dwell_s, words):
    result = run([Readout(np.full(shape, value, np.complex64), dwell_s)] * 2)
    assert result.status == "failed"
    assert words in result.errors[0]


def test_a_change_of_shape_ends_the_scan_with_what_came_before():
    coil = Array()
    result = run([*coil.many(SUPPRESSED, 3), coil.readout(SUPPRESSED[:512])])
    assert "Readout 3 has 1 channels x 512 points" in result.errors[0]
    assert result.status == "partial"
    assert result.find(Averaging).transients == (3,)


def test_a_scan_that_stops_early_is_partial_and_divided_by_what_arrived():
    coil = Array()
    result = run(coil.many(SUPPRESSED, 5), expected_transients=8)
    assert result.status == "partial"
    assert size(result.spectrum.fid, SUPPRESSED) == pytest.approx(1, abs=0.01)
    counted_in = run(coil.many(WATER, 2) + coil.many(SUPPRESSED, 6), expected_transients=8)
    assert counted_in.status == "complete"


@pytest.mark.parametrize(
    ("sequence", "counters", "settings"),
    [
        ("", {"discard_pre": 12, "discard_post": 4, "user_int4": 3}, {}),
        ("%SiemensSeq%\\svs_se", {"user_int4": 12}, {}),
        ("%CustomerSeq%\\eja_svs_slaser", {"user_int4": 12, "discard_pre": 2}, {}),
        ("svs_se", {"discard_pre": 5}, {"sort.samples_before_echo": 12}),
    ],
)
def test_oversampled_readouts_are_trimmed_to_the_echo_and_keep_their_axis(
    sequence, counters, settings
):
    fid = brain(time_s=np.arange(2 * POINTS + 20) * DWELL_S / 2)
    readout = Array(noise=1e-3).readout(np.r_[np.zeros(12), fid], None, DWELL_S / 2, **counters)
    spectrum = run([readout], settings, sequence_name=sequence, vector_size=POINTS).spectrum
    assert spectrum.dwell_s == DWELL_S / 2
    np.testing.assert_allclose(spectrum.fid, readout.samples[0, 12 : 12 + 2 * POINTS], atol=1e-5)


@pytest.mark.parametrize(
    ("sequence", "software", "name"),
    [
        ("my_own", "", "default"),
        ("%SiemensSeq%\\svs_se", "syngo MR XA60", "siemens"),
        ("%SiemensSeq%\\svs_st", "syngo MR B17", "siemens-vb"),
        ("%CustomerSeq%\\eja_svs_slaser", "syngo MR B17", "cmrr"),
        ("EJA_SVS_STEAM", "syngo MR B17", "cmrr"),
        ("svs_slaserVOI_dkd2", "syngo MR E11", "cmrr-dkd"),
        ("svs_edit_529", "syngo MR B17", "wip-529-vb"),
        ("svs_edit_859G", "syngo MR E11", "wip-859"),
        ("mgs_svs_ed", "", "universal-mega"),
    ],
)
def test_the_profile_goes_by_sequence_and_software(sequence, software, name):
    scan = ScanInfo(MHZ, sequence_name=sequence, software=software)
    assert choose_profile("auto", scan)[0] == name
    assert choose_profile("auto", replace(scan, parameters={"DefaultLayout": 1}))[0] == "default"


def test_every_shipped_profile_can_be_asked_for():
    readouts = Array().many(SUPPRESSED, 1)
    for name in profile_names():
        assert run(readouts, {"sort.profile": name}).find(Census).profile == name


@pytest.mark.parametrize(
    ("sequence", "counters"),
    [
        ("svs_edit_859", lambda n: {"average": n // 2, "user4": n % 2}),
        ("eja_svs_mpress", lambda n: {"set": n // 2, "contrast": n % 2}),
        ("mgs_svs_ed", lambda n: {"average": n}),
    ],
)
def test_the_edit_state_is_read_where_the_profile_says(sequence, counters):
    coil, scan = Array(), pipeline(sequence_name=sequence)
    sent = [each for n in range(4) for each in scan.push(coil.readout(SUPPRESSED, **counters(n)))]
    assert [each.condition for each in sent if isinstance(each, Transient)] == [0, 1, 0, 1]


def test_an_unexplained_counter_is_reported():
    coil = Array()
    readouts = [coil.readout(SUPPRESSED, average=n // 2, user4=n % 2) for n in range(6)]
    assert "`user4` takes 2 values" in run(readouts).warnings[0]
    assert "user4 (2 values)" in run(readouts, {"average.conditions": "difference"}).errors[0]


def test_a_users_profile_marks_roles(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("roles:\n  water: {phase: 0}\n  feedback: {segment: 1}\n", encoding="utf-16")
    coil = Array()
    readouts = [coil.readout(5 * SUPPRESSED), coil.readout(np.ones(16), phase=1, segment=1)]
    result = run(readouts + coil.many(SUPPRESSED, 2, phase=1), {"sort.profile": str(path)})
    assert counts(result) == {"water": 1, "feedback": 1, "suppressed": 2}


def test_a_mistake_in_a_profile_is_named(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("transient: set\nconditon: phase\n")
    with pytest.raises(InputError, match=r"mine.yaml, line 2.*did you mean 'condition'"):
        load_profile(path)


def test_partial_echo_times_are_added_up():
    header = {"sequence_name": "svs_slaser_dkd", "echo_times_s": (0.008, 0.011, 0.009)}
    result = run(Array().many(SUPPRESSED, 1), **header)
    assert result.scan.echo_times_s == pytest.approx((0.028,))


def test_two_kinds_of_water_give_shape_and_size():
    coil = Array()
    with_eddy_currents = WATER * np.exp(1j * np.exp(-np.arange(POINTS) / 60))
    references = coil.many(with_eddy_currents, 2) + coil.many(1.15 * WATER, 2)
    readouts = references + coil.many(SUPPRESSED, 4) + references[:2]
    water = run(readouts, {"sort.profile": "cmrr-dkd-two-waters"}).spectrum.water
    np.testing.assert_allclose(water, 1.15 * with_eddy_currents, atol=2)


def suppression_fails(coil, share):
    fids = [SUPPRESSED] * 12 + [SUPPRESSED + share * WATER] * 10
    return [coil.readout(fid, average=number) for number, fid in enumerate(fids)]


@pytest.mark.parametrize(("share", "references"), [(0.2, 1), (0.6, 2)])
def test_failed_suppression_stays_out_of_a_later_reference(share, references):
    coil = Array()
    result = run(suppression_fails(coil, share) + coil.many(WATER, references))
    assert size(result.spectrum.water, WATER) == pytest.approx(1, abs=0.01)
    assert "Did water suppression fail" in result.warnings[0]


def test_failed_suppression_is_not_silently_the_only_reference():
    result = run(suppression_fails(Array(), 0.6))
    assert result.verdict == "warn"
    assert "the mM are too high" in result.warnings[0]


def test_the_empty_noise_scan_of_a_noiseless_simulation_is_only_noted():
    coil = Array(noise=0)
    result = run([coil.noise_scan(), *coil.many(SUPPRESSED, 2)])
    assert "(noise) holds only zeros" in result.warnings[0]
    assert result.verdict == "pass"

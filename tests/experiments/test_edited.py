"""The chains `mega-gsh` and `mega-gaba`."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest

from benchmarks.edited import (
    ROWS,
    SHIFTED_LATER,
    creatine_residue,
    edited_peaks,
    frequency_error_hz,
    known_shifts,
    processed,
    ratio_error,
    real_scan,
    virtual,
)
from gadgets.core.axes import shifted, time_axis_s, transform, voigt_decay, within
from gadgets.core.messages import Role, Severity
from gadgets.experiments.editing.estimates import Subtraction
from gadgets.experiments.editing.targets import paired_target, worst
from gadgets.experiments.editing.three_singlets import fit_singlets
from gadgets.transients.estimates import Registration
from streamer.cli import demo
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.sources.virtual.subject import WATER_MM

CHAINS = pytest.mark.parametrize("chain", ROWS)


def short(chain, seed=0, **changes):
    """A scan that is strong enough to show a bias of a few per cent."""
    usual = {"transients": 32, "snr": 1500, "motion_at": [], "jumps_hz": {11: 4}}
    return virtual(chain, seed, **{**usual, **changes})


def edited(chain, scan, change, settings=None):
    """The result when `change` has had its way with every suppressed readout."""
    readouts = (each if each.role else change(each) for each in scan.readouts())
    return run_chain(load_chain(chain).with_settings(settings or {}), scan.info, readouts)


def swapped(readout):
    state = 1 - readout.counters["contrast"]
    return replace(readout, counters={**readout.counters, "contrast": state})


def noisy_lines(count):
    time_s = time_axis_s(64, 5e-3)
    line = 30 * np.exp(2j * np.pi * 20 * time_s) * voigt_decay(time_s, 5)
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (count, 128)).view(complex)
    return line, line + noise


@pytest.mark.parametrize(("count", "members"), [(128, 16), (1, 1), (2, 2), (3, 2), (7, 4), (37, 8)])
def test_a_target_is_made_for_any_count(count, members):
    line, fids = noisy_lines(count)
    target, used = paired_target(fids, 5e-3)
    assert used == members
    assert np.mean(np.abs(target - line) ** 2) == pytest.approx(1 / members, rel=0.6)


def test_a_target_leaves_out_corrupted_transients_and_aligns_the_rest():
    line, fids = noisy_lines(32)
    fids = np.array([shifted(fid, 5e-3, 3 * (place % 3)) for place, fid in enumerate(fids)])
    fids[2::5] *= 0.3
    target = paired_target(fids, 5e-3)[0]
    assert np.linalg.norm(target) == pytest.approx(np.linalg.norm(line), rel=0.02)


def test_the_worst_of_each_state_are_dropped_but_at_most_a_quarter():
    misfit, rows = np.arange(16.0), np.arange(16) % 2
    assert np.flatnonzero(worst(misfit, rows, 1)).tolist() == [14, 15]
    assert worst(misfit, rows, 5).sum() == 4
    assert not worst(misfit, rows, 0).any()


@pytest.mark.parametrize("phase_deg", [-170, -60, 0, 100])
def test_three_voigt_singlets_give_the_phase(phase_deg):
    time_s = time_axis_s(2048, 5e-4)
    lines = [(2.008, 3, 2), (3.027, 2, 3), (3.208, 2, 2)]
    fid = sum(
        size * shifted(voigt_decay(time_s, width_hz, 4) + 0j, 5e-4, (ppm - 4.65) * 123)
        for ppm, size, width_hz in lines
    )
    noise = np.random.default_rng(0).normal(0, 0.05, 4096).view(complex)
    fit = fit_singlets(fid * np.exp(1j * np.radians(phase_deg)) + noise, 5e-4, 123)
    assert fit.details.phase_deg == pytest.approx(phase_deg, abs=1.5)
    assert fit_singlets(noise, 5e-4, 123) is None


def test_gsh_is_unbiased_despite_drift_jumps_and_moving_water():
    scans = [short("mega-gsh", seed) for seed in range(4)]
    results = [processed("mega-gsh", scan) for scan in scans]
    errors = [ratio_error(*pair, "GSH")[0] for pair in zip(results, scans, strict=True)]
    assert abs(np.mean(errors)) < 0.05
    assert {result.verdict for result in results} == {"pass"}


@CHAINS
@pytest.mark.parametrize("polish", [True, False])
def test_registration_shrinks_the_residue_of_creatine_tenfold(chain, polish):
    scan = short(chain, 1)
    result = processed(chain, scan, {"register_edited.polish": polish})
    plain = processed(chain, scan, {"register.method": "none"})
    assert creatine_residue(plain, scan) > 10 * creatine_residue(result, scan)
    assert frequency_error_hz(result, scan.frequency_hz) < 0.05


@CHAINS
def test_corrupted_transients_go_and_good_ones_stay_unless_asked(chain):
    scan = short(chain, motion_at=[6, 21], snr=300)
    assert np.flatnonzero(processed(chain, scan).find(Registration).rejected).tolist() == [6, 21]
    paper = {"register_edited.polish": False, "register_edited.drop_worst": 2}
    rejected = processed(chain, scan, paper).find(Registration).rejected
    assert rejected.sum() == 4
    assert rejected[[6, 21]].all()


def test_macromolecules_are_not_taken_for_creatine_under_gaba():
    scan = short("mega-gaba", refocusing_bandwidth_hz=0)
    found, true = processed("mega-gaba", scan).metabolites, scan.truth()["metabolites"]
    assert found["GABA+"]["ratio_to_tcr"] == pytest.approx(true["GABA+"]["ratio_to_tcr"], rel=0.05)


def test_co_edited_glutathione_is_not_taken_for_glx():
    scan = short("mega-gaba", macromolecules=False, concentrations_mm={"GSH": 3})
    assert abs(ratio_error(processed("mega-gaba", scan), scan, "Glx")[0]) < 0.05


@pytest.mark.parametrize(("true_hz", "warned"), [(80, False), (50, True)])
def test_glx_tells_of_a_wrong_editing_width(true_hz, warned):
    scan = short("mega-gaba", edit_bandwidth_hz=true_hz, macromolecules=False)
    result = processed("mega-gaba", scan)
    assert any("Glx from the difference" in each for each in result.warnings) == warned


@CHAINS
def test_concentrations_are_on_scale(chain):
    scan, row = short(chain, macromolecules=False, co_edited_mm=0), ROWS[chain]
    name, te_s = row.rstrip("+"), scan.protocol.echo_times_s[0]
    true_mm = scan.subject.concentrations_mm[name]
    settings = {
        "quantify.water_mm": WATER_MM,
        "quantify.water_attenuation": scan.subject.amplitude("water", te_s) / WATER_MM,
        "quantify.metabolite_attenuation": scan.subject.amplitude(name, te_s) / true_mm,
    }
    result = processed(chain, scan, settings)
    table, truth = result.metabolites, scan.truth()["metabolites"]
    assert table[row]["concentration_mm"] == pytest.approx(true_mm, rel=0.1)
    for each in (row, "Glx"):
        assert table[each]["ratio_to_naa"] == pytest.approx(truth[each]["ratio_to_naa"], rel=0.12)
        assert 0 < table[each]["crlb_percent"] < 8


@CHAINS
def test_the_order_is_declared_and_the_data_may_contradict_it(chain):
    scan, row = short(chain), ROWS[chain]
    usual = processed(chain, scan)
    declared = edited(chain, scan, swapped, {"register_edited.order": "off_on"})
    assert declared.verdict == "pass"
    assert declared.metabolites[row] == pytest.approx(usual.metabolites[row], rel=0.01)
    assert "declared edit order" in edited(chain, scan, swapped).warnings[0]


@CHAINS
@pytest.mark.parametrize("phase_deg", [0, 130])
def test_states_of_opposite_sign_at_any_phase(chain, phase_deg):
    def inverted(readout):
        sign = (-1) ** readout.counters["contrast"] * np.exp(1j * np.radians(phase_deg))
        return replace(readout, samples=(sign * readout.samples).astype(np.complex64))

    scan = short(chain)
    result = edited(chain, scan, inverted)
    assert result.verdict == "pass"
    assert abs(result.find(Subtraction).off_phase_deg) > 165
    assert abs(ratio_error(result, scan, ROWS[chain])[0]) < 0.15


@CHAINS
def test_states_in_two_blocks_with_drift_between_them(chain):
    scan = short(chain)
    readouts = sorted(scan.readouts(), key=lambda each: each.counters.get("contrast", -1))
    readouts[-16:] = [replace(r, samples=shifted(r.samples, 5e-4, 12, 0.5)) for r in readouts[-16:]]
    result = run_chain(load_chain(chain), scan.info, readouts)
    assert abs(ratio_error(result, scan, ROWS[chain])[0]) < 0.15


@pytest.mark.parametrize(("chain", "other"), [tuple(ROWS), tuple(ROWS)[::-1]])
def test_the_other_chain_warns(chain, other):
    result = processed(chain, short(other))
    assert result.verdict != "pass"
    assert any("does not look like" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("chain", "changes"),
    [
        ("mega-gsh", {"transients": 2, "water_scans": 0}),
        ("mega-gsh", {"te_ms": 80, "te1_ms": 13, "edit_bandwidth_hz": 55, "offset_hz": 25}),
        ("mega-gaba", {"transients": 6, "channels": 4}),
    ],
)
def test_other_protocols(chain, changes):
    scan = short(chain, **changes)
    result = processed(chain, scan)
    warnings = [each.text for each in result.notices if each.severity > Severity.NOTE]
    # The data cannot show whether the editing pulses moved with an offset.
    assert ["off the water" in text for text in warnings] == [True] * ("offset_hz" in changes)
    assert not result.errors and abs(ratio_error(result, scan, ROWS[chain])[0]) < 0.2


def test_a_wide_editing_pulse_that_is_declared_may_touch_creatine():
    scan = short("mega-gaba", edit_bandwidth_hz=120, macromolecules=False)
    result = processed("mega-gaba", scan, {"basis.editing_bandwidth_hz": 120})
    assert abs(ratio_error(result, scan, "GABA+")[0]) < 0.1
    assert any("120 Hz wide" in warning for warning in result.warnings)


def test_water_that_the_editing_pulse_saturates_is_left_out():
    scan = short("mega-gsh", water_scans=2)
    usual = processed("mega-gsh", scan)
    readouts = list(scan.readouts())
    on, off = (place for place, each in enumerate(readouts) if each.role is Role.WATER)
    readouts[on] = replace(readouts[on], samples=0.1 * readouts[on].samples)
    readouts[off] = replace(readouts[off], counters={"contrast": 1})
    result = run_chain(load_chain("mega-gsh"), scan.info, readouts)
    found, wanted = (each.metabolites["tCr"]["concentration_mm"] for each in (result, usual))
    assert found == pytest.approx(wanted, rel=0.01)


def test_an_aborted_scan_uses_whole_cycles_and_an_interim_result_has_the_target():
    scan = short("mega-gaba")
    pipeline = Pipeline(load_chain("mega-gaba"), scan.info)
    for readout in list(scan.readouts())[:-11]:
        pipeline.push(readout)
    assert abs(ratio_error(pipeline.snapshot()(), scan, "GABA+")[0]) < 0.2
    result = pipeline.finish()
    assert result.status == "partial"
    assert np.flatnonzero(result.find(Registration).rejected).tolist() == [20]


def test_an_unedited_scan_is_refused_with_what_was_seen():
    result = processed("mega-gaba", short("mega-gaba", sequence="press"))
    assert result.status == "failed"
    assert "32 transients have 1 edit state" in result.errors[0]


def test_the_demo_saves_on_off_and_their_difference(tmp_path, capsys):
    demo.command(tmp_path, "mega-gaba", ["transients=16", "channels=2", "motion_at=[]"])
    printed = capsys.readouterr().out.partition("Metabolite")[2]
    assert printed.index("GABA+") < printed.index("tNAA")
    (folder,) = (path.parent for path in tmp_path.glob("*/result.json"))
    on, off, difference = (
        np.asarray(nibabel.load(folder / f"{name}.nii.gz").dataobj)
        for name in ("edit_on", "edit_off", "spectrum")
    )
    assert np.abs(on - off - difference).max() < 1e-5 * np.abs(off).max()
    assert "GABA+" in json.loads((folder / "truth.json").read_text())["metabolites"]
    assert "Off spectrum and fit" in (folder / "report.html").read_text()


def test_the_real_scan_is_clean_and_known_shifts_leave_it_alone(data):
    plain = real_scan(data)
    assert plain.verdict == "pass"
    ppm, (on, off) = plain.spectrum.ppm, transform(plain.spectrum.fids).real
    choline, gaba = within(ppm, (3.16, 3.26)), within(ppm, (2.92, 3.08))
    assert np.abs(on - off)[choline].max() < 0.05 * off[choline].max()
    assert (on - off)[gaba].mean() > 2 * np.abs(on - off)[choline].max()

    added_hz, added_deg = known_shifts(0)
    moved = real_scan(data, added_hz + 3, added_deg, **SHIFTED_LATER)
    assert frequency_error_hz(moved, plain.find(Registration).frequency_hz + added_hz) < 0.3
    found, wanted = (each.metabolites["GABA+"]["ratio_to_tcr"] for each in (moved, plain))
    assert found == pytest.approx(wanted, rel=0.03)


def test_the_edited_peaks_of_the_basis_are_those_of_fid_a(data):
    peaks = edited_peaks(data)
    assert min(correlation for correlation, _ in peaks.values()) > 0.95
    assert [peaks[name][1] for name in ("GABA", "NAA")] == pytest.approx([1, 1], abs=0.1)


def test_a_scan_that_is_off_frequency_from_the_start_is_questioned():
    result = edited("mega-gaba", short("mega-gaba", offset_hz=25), lambda each: each)
    assert any("off the water frequency" in text for text in result.warnings)

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.te_averaged import glutamate_over_naag, virtual_scan, with_eddy_offsets
from gadgets.basis.basis_set import BasisSet
from gadgets.brain.estimates import Relaxation
from gadgets.core.axes import shifted, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.core.messages import Role
from gadgets.dsp.deconvolution import tikhonov_gain
from gadgets.experiments.te_averaged.acetyl import Filtered, fit_acetyl
from gadgets.experiments.te_averaged.echo_decay import EchoDecay, relaxed_mean
from gadgets.experiments.te_averaged.estimates import AcetylFit, FitChoice
from gadgets.spectrum.estimates import Lineshape
from gadgets.transients.estimates import Averaging, Registration
from streamer.api import process_file
from streamer.outputs.experiments.te_averaged import TE_AVERAGED
from streamer.outputs.nifti import nifti_mrs_bytes
from streamer.outputs.picture import draw_picture
from streamer.outputs.report import write_report
from streamer.processing.chain import named_chain
from streamer.processing.pipeline import Pipeline, run_chain
from tests.support.recordings import result_in, run

MHZ, DWELL_S, POINTS = 127.73, 1 / 1250, 1024
TIME_S = time_axis_s(POINTS, DWELL_S)
BAND = (1.8, 2.2)
STEPS = 12
SMALL = {"echo_steps": STEPS, "echo_step_ms": 16, "transients": 4 * STEPS, "water_scans": 4}
SMALL |= {"bandwidth_hz": 1250, "points": POINTS, "snr": 600}


@cache
def scan(ratio=0.18, **changes):
    return virtual_scan(ratio, **SMALL | changes)


def analysed(virtual, readouts=None, **settings):
    chain = named_chain("te-averaged").with_settings(settings)
    return run_chain(chain, virtual.info, readouts or virtual.readouts())


@cache
def usual_result():
    return analysed(scan())


def naag(result):
    return result.metabolites["NAAG"]["ratio_to_naa"]


def interleaved(readouts):
    """Round after round of all echo steps, under a drift of 5 Hz."""
    readouts = list(readouts)
    steps = [each for each in readouts if each.role is None]
    steps.sort(key=lambda each: each.counters["average"])
    drifted = [
        replace(each, samples=shifted(each.samples, DWELL_S, 5 * place / len(steps)))
        for place, each in enumerate(steps)
    ]
    return [each for each in readouts if each.role is not None] + drifted


def acetyls(ratio, gap_ppm=0.034, offset_hz=0.0):
    """Eq. 5 in closed form, for 10 of NAA."""
    lines = np.exp(2j * np.pi * MHZ * np.outer([-2.642, gap_ppm - 2.642], TIME_S))
    return shifted(30 * np.array([1, ratio]) @ lines, DWELL_S, offset_hz, 0.2) * np.exp(-4 * TIME_S)


def deconvolved(fid, noise_sd=1.0, rng=None):
    decay = voigt_decay(TIME_S, gaussian_hz=5.0)
    gain = tikhonov_gain(decay + 0j, 0.02)
    noise = rng.normal(0, noise_sd / 2**0.5, (POINTS, 2)) @ [1, 1j] if rng else 0
    return Filtered(gain * (fid * decay + noise), gain, (gain * decay).real, noise_sd**2)


@pytest.mark.parametrize(("ratio", "gap_ppm", "offset_hz"), [(0.11, 0.034, 0), (0.18, 0.04, -2.5)])
def test_two_voigt_lines_recover_a_closed_form(ratio, gap_ppm, offset_hz):
    data = deconvolved(acetyls(ratio, gap_ppm, offset_hz), noise_sd=0.01)
    fit = fit_acetyl(data, DWELL_S, MHZ, BAND).fit
    assert fit.amounts["NAA"].amplitude == pytest.approx(10, rel=2e-3)
    assert fit.amounts["NAAG"].amplitude == pytest.approx(10 * ratio, rel=5e-3)
    assert fit.details.separation_hz == pytest.approx(gap_ppm * MHZ, abs=0.02)
    assert np.abs(fit.data - fit.model).max() < 2e-3 * np.abs(fit.data).max()


@pytest.mark.parametrize("broadening_hz", [0.0, 5.0])
def test_the_crlb_is_the_scatter_under_coloured_noise(broadening_hz):
    rng, fid = np.random.default_rng(0), acetyls(0.18)
    draws = (deconvolved(fid, 0.4, rng) for _ in range(48))
    found = [fit_acetyl(each, DWELL_S, MHZ, BAND, broadening_hz).fit.amounts for each in draws]
    scatter = np.std([each["NAAG"].amplitude / each["NAA"].amplitude for each in found])
    bound = np.median([each["NAAG"].ratio_to_naa_sd for each in found])
    assert scatter == pytest.approx(bound, rel=0.25)


def test_the_broadening_is_at_the_bottom_of_the_crlb_curve():
    found = fit_acetyl(deconvolved(acetyls(0.18)), DWELL_S, MHZ, BAND)
    least = found.fit.amounts["NAAG"].ratio_to_naa_sd
    assert least == pytest.approx(found.ratio_sds.min(), rel=0.02)
    assert min(found.ratio_sds[0], found.ratio_sds[-1]) > 1.5 * least


def test_a_band_without_naa_is_refused():
    with pytest.raises(InputError, match=r"around NAA at 2\.01 ppm"):
        fit_acetyl(deconvolved(acetyls(0.18)), DWELL_S, MHZ, (2.8, 3.4))


def test_the_mean_basis_follows_the_decay():
    bases = [
        BasisSet(("Lac",), np.full((1, 64), sign, complex), DWELL_S, MHZ, te_s)
        for sign, te_s in ((1, 0.03), (-1, 0.13))
    ]
    mean = relaxed_mean(bases, np.array([0.5, 0.5]), EchoDecay({"Lac": 0.1}))
    assert mean.fids[0] == pytest.approx(np.tanh(0.5) * np.exp(-TIME_S[:64] / 0.1))


def test_averaging_suppresses_glutamate_under_naag():
    short = glutamate_over_naag(np.array([0.030]))
    mean = glutamate_over_naag(0.035 + 0.006 * np.arange(32))
    assert mean < min(0.1, short / 3)


@pytest.mark.parametrize("ratio", [0.11, 0.18])
def test_naag_is_recovered_and_echo_times_are_aligned(ratio):
    virtual, rng = scan(ratio), np.random.default_rng(1)
    step_hz, step_deg = rng.normal(0, 1.5, STEPS), rng.normal(0, 30, STEPS)
    result = analysed(virtual, with_eddy_offsets(virtual, step_hz, step_deg))
    assert (result.status, result.verdict) == ("complete", "pass")
    assert naag(result) == pytest.approx(ratio, abs=0.01)
    assert result.find(FitChoice).ratio("voigt")[0] == pytest.approx(ratio, abs=0.025)
    found = result.find(Registration)
    assert np.std(found.frequency_hz - virtual.frequency_hz - step_hz.repeat(4)) < 0.12
    assert np.std(found.phase_deg - virtual.phase_deg - step_deg.repeat(4)) < 3


def test_weak_transients_are_not_scattered_by_registration():
    virtual = scan(snr=50, echo_steps=32, echo_step_ms=6, transients=128, jitter_hz=0.1)
    chain = named_chain("te-averaged")
    result = run_chain(replace(chain, steps=chain.steps[:6]), virtual.info, virtual.readouts())
    error_hz = (result.find(Registration).frequency_hz - virtual.frequency_hz).reshape(32, 4)
    assert error_hz.std(axis=1).mean() < 0.8  # 1.4 if every measured offset is believed
    assert error_hz.mean(axis=1).std() < 0.5  # 0.8 by power spectra alone


def test_t2_is_measured_and_scales_the_concentrations():
    result, subject = usual_result(), scan().subject
    t2_s = result.find(Relaxation).t2_s
    for name, tolerance in (("NAA", 0.05), ("Cr", 0.05), ("GPC", 0.05), ("Glu", 0.2)):
        assert t2_s[name] == pytest.approx(subject.t2_s(name), rel=tolerance)
    used = result.as_dict()["water_scaling"]["metabolites"]["NAA"]
    assert (used["t2_source"], used["t2_ms"]) == ("measured", pytest.approx(1e3 * t2_s["NAA"]))
    truth = scan().truth()["metabolites"]["Glu"]["ratio_to_tcr"]
    assert result.metabolites["Glu"]["ratio_to_tcr"] == pytest.approx(truth, rel=0.08)


def test_the_spectrum_carries_the_chosen_lambda_and_broadening():
    result = usual_result()
    lineshape, broadening_hz = result.find(Lineshape), result.find(AcetylFit).broadening_hz
    regularisation = lineshape.l_curve.lambdas[lineshape.l_curve.corner]
    gain = tikhonov_gain(lineshape.decay, regularisation) * voigt_decay(TIME_S, broadening_hz)
    assert broadening_hz > 0
    np.testing.assert_allclose(result.spectrum.fids, gain * lineshape.uncorrected, rtol=1e-5)


def test_a_setting_puts_the_voigt_lines_in_the_table():
    usual, other = usual_result(), analysed(scan(), **{"choose_fit.report": "voigt"})
    fits = other.as_dict()["naag_fits"]
    assert naag(usual) == pytest.approx(fits["basis"]["naag_to_naa"])
    assert naag(other) == pytest.approx(fits["voigt"]["naag_to_naa"])
    assert naag(other) != pytest.approx(naag(usual))
    assert other.metabolites["Glu"]["amplitude"] == usual.metabolites["Glu"]["amplitude"]


def test_without_water_only_the_voigt_lines_are_questioned():
    virtual = scan(water_scans=0, eddy_current_hz=-4, channels=3)
    usual, other = analysed(virtual), analysed(virtual, **{"choose_fit.report": "voigt"})
    assert usual.verdict == "pass"
    assert naag(usual) == pytest.approx(0.18, abs=0.02)
    assert other.verdict == "warn"
    assert "two Voigt lines" in other.warnings[0]
    assert len(TE_AVERAGED.panels(usual)) == 3


def test_echo_steps_may_be_interleaved():
    virtual = scan(drift_hz=0)
    result = analysed(virtual, interleaved(virtual.readouts()))
    assert (result.status, result.verdict) == ("complete", "pass")
    assert naag(result) == pytest.approx(0.18, abs=0.01)


def test_an_aborted_scan_uses_its_whole_steps():
    virtual = scan(water_order="before")
    result = analysed(virtual, list(virtual.readouts())[: 2 + 4 + 4 * 7 + 2])
    assert result.status == "partial"
    assert f"Only 7 of {STEPS} echo steps are whole." in result.warnings
    assert result.find(Averaging).transients == (4,) * 7
    assert naag(result) == pytest.approx(0.18, abs=0.02)


def test_an_interim_result_needs_two_echo_times():
    virtual = scan(water_order="before")
    pipeline, readouts = Pipeline(named_chain("te-averaged"), virtual.info), virtual.readouts()
    jobs = []
    for count in (2 + 4 + 3, 30):
        for _ in range(count):
            pipeline.push(next(readouts))
        jobs.append(pipeline.snapshot())
    assert jobs[0] is None
    assert naag(jobs[1]()) == pytest.approx(0.18, abs=0.02)


def test_one_echo_time_is_refused():
    result = analysed(scan(echo_steps=1, transients=8))
    assert result.status == "failed"
    assert "header lists 1 and the 8 transients have 1 echo step" in result.warnings[0]


def test_nifti_with_an_axis_of_echo_times(tmp_path):
    virtual = scan()
    readouts = list(virtual.readouts())
    fids = np.array([each.samples[0] for each in readouts if each.role is None])
    water = np.array([each.samples[0] for each in readouts if each.role is Role.WATER])
    times = {"EchoTime": list(virtual.info.echo_times_s)}
    axes = {"dim_5": "DIM_INDIRECT_0", "dim_5_header": times, "dim_6": "DIM_DYN"}
    first = replace(virtual.info, echo_times_s=virtual.info.echo_times_s[:1])
    metabolites, reference = tmp_path / "metab.nii.gz", tmp_path / "water.nii.gz"
    metabolites.write_bytes(nifti_mrs_bytes(fids.reshape(STEPS, 4, -1), DWELL_S, first, axes))
    reference.write_bytes(nifti_mrs_bytes(water, DWELL_S, first, {"dim_5": "DIM_DYN"}))
    result = process_file(metabolites, water=reference, chain="te-averaged")
    assert (result.status, result.verdict) == ("complete", "pass")
    assert naag(result) == pytest.approx(0.18, abs=0.01)


def test_the_picture_and_the_report_show_both_curves(tmp_path):
    result = usual_result()
    titles = [panel.plot.title for panel in TE_AVERAGED.panels(result)]
    assert titles == [f"Mean of {STEPS} echo times", "Two Voigt lines", "L-curve", "CRLB curve"]
    assert draw_picture(result).planes.std() > 0
    write_report(result, tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert all(words in report for words in ("L-curve", "CRLB curve", f"{naag(result):.3f}"))


def test_the_demo_is_served_and_replays_alike(tmp_path):
    changes = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    assert run("demo", "--chain", "te-averaged", "-o", tmp_path / "live", *changes) == 0
    (folder,) = (path.parent for path in (tmp_path / "live").glob("*/result.json"))
    assert run("replay", folder / "raw.mrd", "-o", tmp_path / "again") == 0
    live, again = (result_in(each)["metabolites"]["NAAG"] for each in (folder, tmp_path / "again"))
    truth = json.loads((folder / "truth.json").read_text())["metabolites"]["NAAG"]
    assert live["ratio_to_naa"] == pytest.approx(truth["ratio_to_naa"], abs=0.01)
    assert again == pytest.approx(live)


def test_maximum_echo_sampling_fails_and_names_the_chain_for_it():
    result = analysed(scan(sampling="maximum-echo"))
    assert result.verdict == "fail" and "chain jpress" in result.warnings[0]


def test_the_water_is_corrected_for_the_echo_time_that_it_has():
    virtual = scan()
    readouts = [
        replace(each, counters={**each.counters, "contrast": 2})
        if each.role is Role.WATER
        else each
        for each in virtual.readouts()
    ]
    timing = analysed(virtual, readouts).as_dict()["water_scaling"]["water_timing"]
    assert timing["echo_times_ms"] == pytest.approx([35 + 2 * 16])

"""The `jpress` chain, on closed-form scans and on the virtual scanner."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gadgets.brain.estimates import Relaxation
from gadgets.core.axes import transform, within
from gadgets.experiments.echo_series.estimates import Sampling
from gadgets.experiments.jpress.estimates import CovarianceFit, JResolved
from gadgets.fitting.estimates import Fit
from gadgets.transients.estimates import Registration
from streamer.outputs.picture import draw_picture
from streamer.outputs.report import write_report
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.recordings.client import send_scan
from streamer.server.listening import Server
from streamer.server.options import ServerOptions
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.wire.messages import Image
from tests.support.echo_scans import MOLECULES, scan

SMALL = {"channels": 2, "echo_steps": 34, "echo_step_ms": 6, "transients": 68, "points": 1024}


def run(info, readouts, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return run_chain(load_chain("jpress").with_settings(settings), info, readouts)


def run_simple(info, readouts, **settings):
    # The closed form has none of the multiplets above this band.
    few = {"basis__metabolites": "[NAA, Cr, PCh, Lac]", "fit_2d__band_ppm": "[0.8, 3.45]"}
    return run(info, readouts, **few, **settings)


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def paper():
    virtual = VirtualScan(load_protocol("jpress", {"channels": 2}), seed=0)
    return virtual, run(virtual.info, virtual.readouts())


@pytest.mark.parametrize(
    ("scheme", "changes"),
    [
        ("maximum_echo", {"drift_hz": 8, "water": 500}),
        ("maximum_echo", {"steps": 24, "step_s": 0.0083, "averages": 4, "drift_hz": -12}),
        ("half_echo", {"share": 0.0, "drift_hz": 8, "water": 500}),
    ],
)
def test_a_closed_form_scan_gives_its_amplitudes_and_t2(scheme, changes):
    result = run_simple(*scan(**changes))
    assert (result.find(Sampling).scheme, result.find(Sampling).source) == (scheme, "data")
    for name, (amplitude, t2_s, _) in MOLECULES.items():
        assert result.metabolites[name]["amplitude"] == pytest.approx(1e-7 * amplitude, rel=0.04)
        assert result.find(Relaxation).t2_s[name] == pytest.approx(t2_s, rel=0.07)


def test_the_papers_protocol_is_quantified_without_a_warning(paper):
    virtual, result = paper
    truth = virtual.truth()["metabolites"]
    assert (result.status, result.verdict) == ("complete", "pass")
    for name in ("Glu", "tNAA", "tCho", "mI"):
        ratio, sd = (result.metabolites[name][key] for key in ("ratio_to_tcr", "ratio_to_tcr_sd"))
        assert ratio == pytest.approx(truth[name]["ratio_to_tcr"], rel=0.05, abs=2.5 * sd)
    assert result.as_dict()["water_scaling"]["timing"]["echo_times_ms"] == [30]
    assert result.as_dict()["fit"]["residual_to_noise"] < 1.15


def test_the_error_bar_of_a_singlet_covers_macromolecules_unlike_the_table(paper):
    virtual, result = paper
    row, true = result.metabolites["tNAA"], virtual.truth()["metabolites"]["tNAA"]["ratio_to_tcr"]
    parts = result.find(Fit).amounts["tNAA"].budget["ratio_to_tcr"]
    assert parts["macromolecules"] > parts["noise"]
    assert abs(row["ratio_to_tcr"] - true) < 2 * row["ratio_to_tcr_sd"] < 0.06 * true


def test_cov_sehar_finds_glutamate_beside_the_fit(paper):
    virtual, result = paper
    truth, found = virtual.truth()["metabolites"], result.find(CovarianceFit).ratios_to_tcr
    assert found["Glu"] == pytest.approx(truth["Glu"]["ratio_to_tcr"], rel=0.2)
    assert found["GABA"] == pytest.approx(truth["GABA"]["ratio_to_tcr"], rel=0.5)


def test_cov_sehar_follows_the_subject_and_not_its_start():
    absent = {"NAAG": 0, "Asp": 0, "Glu": 6, "GABA": 3}
    changes = {"concentrations_mm": absent, "macromolecules": False, "snr": 2000}
    virtual = VirtualScan(load_protocol("jpress", SMALL | changes))
    result = run(virtual.info, virtual.readouts(), cov_sehar__background="false")
    for name, ratio in result.find(CovarianceFit).ratios_to_tcr.items():
        assert ratio == pytest.approx(virtual.truth()["metabolites"][name]["ratio_to_tcr"], rel=0.1)


def test_drift_is_followed_through_the_echo_steps(paper):
    virtual, result = paper
    found = result.find(Registration)
    assert np.std(found.frequency_hz - virtual.frequency_hz) < 0.2
    within_steps = (found.phase_deg - virtual.phase_deg).reshape(100, 4)
    assert within_steps.std(axis=1).mean() < 2
    assert not found.rejected.any()


def test_the_fid_is_the_phased_mean_from_the_echo_tops(paper):
    spectrum = paper[1].spectrum
    values = transform(spectrum.fid)
    peak = np.abs(values).argmax()
    assert spectrum.ppm[peak] == pytest.approx(2.01, abs=0.01)
    assert values[peak].real > 0.9 * abs(values[peak])
    assert np.abs(values[within(spectrum.ppm, (4.55, 4.75))]).max() < 0.1 * abs(values[peak])


def test_a_declared_sampling_that_the_data_contradict_fails():
    result = run_simple(*scan(share=0.0), find_echoes__sampling="maximum_echo")
    assert result.verdict == "fail" and said(result, "the data are of half_echo")


def test_a_header_that_lists_t1_for_the_echo_time_fails():
    result = run_simple(*scan(step_s=0.002, share=1.0))
    assert result.verdict == "fail" and said(result, "move by about 2 ms a step")


def test_an_aborted_scan_uses_its_whole_steps():
    info, readouts = scan(averages=2)
    result = run_simple(info, readouts[:41])
    assert result.status == "partial" and said(result, "20 of 40 echo steps")
    assert result.find(JResolved).jpress.values.shape[1] == 20
    assert result.metabolites["NAA"]["ratio_to_tcr"] == pytest.approx(1.5, rel=0.04)


@pytest.mark.parametrize("steps", [2, 5])
def test_a_scan_that_has_hardly_begun_still_has_its_picture(steps, tmp_path):
    info, readouts = scan()
    result = run_simple(info, readouts[:steps])
    assert result.status == "partial" and not result.errors
    assert result.find(CovarianceFit) is None
    assert draw_picture(result).planes.min() < 100
    write_report(result, tmp_path)


def test_a_lost_step_keeps_the_others_in_their_places():
    info, readouts = scan()
    result = run_simple(info, readouts[:3] + readouts[6:])
    assert said(result, "3 echo step(s) are missing")
    assert result.metabolites["Lac"]["ratio_to_tcr"] == pytest.approx(3 / 8, rel=0.04)


def test_a_molecule_that_differs_from_its_basis_is_warned_of():
    result = run_simple(*scan(coupled=False))
    assert result.verdict != "pass" and said(result, "does not describe the data")


def test_one_echo_time_is_refused():
    result = run_simple(*scan(steps=1, averages=8))
    assert result.status == "failed" and said(result, "needs several echo times")


def test_uneven_steps_are_refused_at_once():
    info, _ = scan(steps=4)
    uneven = replace(info, echo_times_s=(0.03, 0.04, 0.06, 0.1))
    (error,) = Pipeline(load_chain("jpress"), uneven).unmade
    assert "30, 40, 60, 100 ms) have steps from 10 to 40 ms" in error


def test_noise_alone_fails():
    info, readouts = scan()
    noise = np.random.default_rng(0).normal(size=(len(readouts), 1, 2048)).view(complex)
    readouts = [replace(each, samples=row) for each, row in zip(readouts, noise, strict=True)]
    result = run_simple(info, readouts, sort__unflagged="suppressed")
    assert result.verdict == "fail" and not result.errors
    assert draw_picture(result).planes.min() < 100


def test_the_untilted_form_is_shown_on_request():
    pictures = [draw_picture(run_simple(*scan(), resolve_j__tilt=t)) for t in ("true", "false")]
    assert (pictures[0].planes != pictures[1].planes).any()


def test_the_server_answers_and_saves_the_2d_spectra(tmp_path):
    virtual = VirtualScan(load_protocol("jpress", SMALL))
    with Server(ServerOptions(tmp_path, port=0)) as server:
        replies = list(send_scan(("127.0.0.1", server.port), virtual.messages("jpress")))
    assert sum(isinstance(reply, Image) for reply in replies) == 2
    (folder,) = [path.parent for path in tmp_path.glob("*/result.json")]
    content = json.loads((folder / "result.json").read_text())
    assert content["quality"]["verdict"] == "pass"
    assert set(content["j_resolved"]["integrals"]) == {"jpress", "covj"}
    with np.load(folder / "spectra_2d.npz") as saved:
        assert saved["jpress"].shape == (len(saved["f2_ppm"]), 34)
        assert saved["covj"].shape == (len(saved["f2_ppm"]), len(saved["covj_f1_hz"]))
        middle = saved["covj"][:, len(saved["covj_f1_hz"]) // 2]
        assert saved["covj_untilted"].diagonal() == pytest.approx(middle, rel=1e-4)
    assert "Cov-SEHAR" in (folder / "report.html").read_text()

"""The chain `fmrs`, from readouts to files."""

import csv
from dataclasses import replace
from functools import cache

import ismrmrd
import numpy as np
import pytest

from benchmarks import functional as benchmark
from gadgets.experiments.functional.estimates import Functional, TimeCourses
from gadgets.transients.messages import KeptTransients
from streamer.api import process_file
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.recordings.anonymous import anonymised
from streamer.session.session import Session
from streamer.session.sidecars import keep_chain, kept_chain
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.wire.messages import Acquisition, Header, Waveform
from tests.support.conversations import stream
from tests.support.recordings import result_in, run

EVENTS = [[40, 40, "visual"], [120, 40, "visual"]]
SMALL = {"channels": 1, "transients": 48, "points": 1024, "tr_ms": 4000, "snr": 4000}
SMALL |= {"blocks_s": [each[:2] for each in EVENTS], "macromolecules": False}


@cache
def virtual(**changes):
    return VirtualScan(load_protocol("fmrs", SMALL | changes), seed=3)


def processed(scan, readouts=None, **settings):
    settings = {f"functional.{key}": value for key, value in {"events": EVENTS, **settings}.items()}
    chain = load_chain("fmrs").with_settings(settings)
    return run_chain(chain, scan.info, readouts or scan.readouts())


def assert_true_changes(content, trial_type="visual"):
    found = content["functional"][trial_type]
    for name, true, slack in (("Glu", 3, 0.3), ("Lac", 30, 3), ("tNAA", 0, 0.12), ("tCr", 0, 0.15)):
        assert found[name]["change_percent"] == pytest.approx(true, abs=slack), name
        assert slack / 8 < found[name]["sd_percent"] < slack, name
    width_hz = content["time_courses"]["linewidth_hz"]
    assert found["linewidth"]["change_percent"] * width_hz / 100 == pytest.approx(-0.46, abs=0.02)


def test_changes_are_found_through_drift_motion_lost_readouts_and_interleaved_water():
    scan = virtual(water_order="interleaved", motion_at=(4, 5, 22), drift_hz=15)
    readouts = list(scan.readouts())
    places = [place for place, each in enumerate(readouts) if each.role is None]
    for place in (places[0], places[7]):
        readouts[place] = replace(readouts[place], samples=np.nan * readouts[place].samples)
    result = processed(scan, readouts)
    assert_true_changes(result.as_dict())
    assert set(result.as_dict()["functional"]["visual"]["Glu"]) == {"change_percent", "sd_percent"}
    assert result.as_dict()["registration"]["rejected"] == [3, 4, 20]
    assert result.find(KeptTransients) is None


def test_the_fit_of_the_corrected_data_gives_the_same_changes():
    scan = virtual()
    chain = load_chain("fmrs").with_settings(
        {"functional.events": EVENTS, "fit.domain": "filtered"}
    )
    found = run_chain(chain, scan.info, scan.readouts()).find(Functional).changes["visual"]
    assert found["Glu"].change_percent == pytest.approx(3, abs=0.4)
    assert found["tCr"].change_percent == pytest.approx(0, abs=0.2)


def test_without_a_design_there_are_time_courses_and_no_warning():
    result = processed(virtual(), events=[], window_s=16)
    courses = result.find(TimeCourses)
    assert (result.verdict, result.as_dict()["functional"]) == ("pass", {})
    rest, block = np.interp([100, 60], courses.time_s, courses.percent["Glu"])
    assert block - rest == pytest.approx(3, abs=4 * courses.sd_percent["Glu"][0])
    assert courses.sd_percent["Glu"][0] < 0.5


@pytest.mark.parametrize(
    ("count", "events", "words"),
    [
        (48, [[40_000, 40_000]], "The events do not fit the scan"),
        (6, EVENTS, "needs at least"),
        (1, EVENTS, "they need the single transients"),
    ],
)
def test_a_useless_design_warns_and_the_mean_is_quantified(count, events, words):
    result = processed(virtual(transients=count), events=events)
    assert (result.status, result.verdict) == ("complete", "warn")
    assert any(words in each for each in result.warnings)
    assert result.as_dict()["functional"] == {}
    assert result.metabolites["Glu"]["ratio_to_tcr"] == pytest.approx(1, abs=0.1)


def test_an_interim_result_has_the_changes_so_far_and_no_word_of_events_to_come():
    scan = virtual()
    pipeline = Pipeline(load_chain("fmrs").with_settings({"functional.events": EVENTS}), scan.info)
    for readout in list(scan.readouts())[:-20]:
        pipeline.push(readout)
    interim = pipeline.snapshot()()
    assert interim.verdict == "pass"
    assert interim.find(Functional).changes["visual"]["Glu"][0] == pytest.approx(3, abs=0.5)


def test_triggers_give_the_design_in_an_anonymised_copy_and_in_hdf5(tmp_path):
    messages = list(virtual().messages("fmrs"))
    with ismrmrd.Dataset(str(tmp_path / "scan.h5")) as dataset:
        for each in messages:
            if isinstance(each, Header):
                dataset.write_xml_header(each.xml)
            elif isinstance(each, Acquisition):
                dataset.append_acquisition(ismrmrd.Acquisition.from_bytes(stream([each])[2:]))
            elif isinstance(each, Waveform):
                dataset.append_waveform(ismrmrd.Waveform.from_bytes(stream([each])[2:]))
    copy = Session(None).run(anonymised(messages))
    for result in (copy, process_file(tmp_path / "scan.h5", chain="fmrs")):
        design = result.as_dict()["design"]
        assert design["source"] == "triggers"
        assert [(e["onset"], e["duration"]) for e in design["events"]] == [(40, 40), (120, 40)]
        assert_true_changes(result.as_dict(), "external1")


def test_replay_takes_an_events_file_and_writes_the_time_courses(tmp_path, capsys):
    scan, events, out = (tmp_path / name for name in ("scan.mrd", "events.tsv", "out"))
    scan.write_bytes(stream(virtual(triggers=False).messages("svs")))
    events.write_text("onset\tduration\ttrial_type\n40\t40\t01\n120\t40\t01\n")
    assert run("replay", scan, "--events", events, "-o", out) == 0
    assert_true_changes(result_in(out), "01")
    assert result_in(out)["design"]["events"][1] == {
        "onset": 120,
        "duration": 40,
        "trial_type": "01",
    }
    assert "Change in 01: Glu +" in capsys.readouterr().out
    rows = list(csv.DictReader((out / "time_courses.csv").read_text().splitlines()))
    during = [float(row["Glu_percent"]) for row in rows if row["design_01"] == "1"]
    assert np.mean(during) == pytest.approx(3, abs=0.4)
    assert "Lorentzian width of" in (out / "report.html").read_text(encoding="utf-8")


def test_a_recording_keeps_a_long_design_whose_file_is_gone(tmp_path):
    rows = "".join(f"{2.25 * n}\t0.5\t{n % 2}\n" for n in range(1500))
    (path := tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
    chain = load_chain("fmrs").with_settings({"functional.events_file": path})
    keep_chain(tmp_path / "raw.mrd", chain)
    path.unlink()
    events = kept_chain(tmp_path / "raw.mrd").steps[-1].settings.events
    assert (len(events), events[-1]) == (1500, (3372.75, 0.5, "1"))
    numbered = chain.with_settings({"functional.events": "[[5, 1, 7], {onset: 9, duration: 1}]"})
    assert numbered.steps[-1].settings.events == ((5, 1, "7"), (9, 1, "task"))


def test_narrowing_is_not_read_as_a_rise_in_another_programs_simulation(data):
    """With the width held fixed, FSL-MRS reads 2.5 % here."""
    scan, fids, noise_sd = benchmark.reference_scan("7 T")
    fids = benchmark.noisy(fids[::4], noise_sd / 20, np.random.default_rng(0))
    scan = replace(scan, repetition_time_s=20.0)
    found = benchmark.changes(benchmark.fitted_mean(scan, fids), scan, benchmark.BLOCKS)
    assert found["Glu"].change_percent == pytest.approx(0, abs=0.15)
    assert found["linewidth"].change_percent < -3


def test_null_designs_on_real_transients_scatter_by_their_error_bars(data):
    scores = benchmark.null_scores(benchmark.real_scan(data / "press-7t-transients"), 25, seed=0)
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.2

import threading
from dataclasses import replace

import numpy as np
import pytest

from gadgets.brain.names import is_metabolite
from gadgets.core.foresight import checked, foreseen, using
from gadgets.core.messages import Role
from gadgets.dsp import refinement
from gadgets.fitting import linear_combination
from gadgets.transients.estimates import Registration
from streamer.processing import lookahead
from streamer.processing.chain import named_chain
from streamer.processing.pipeline import Pipeline, run_chain
from streamer.sources.virtual import VirtualScan, load_protocol
from tests.support.conversations import Client, results, serving, wait_until
from tests.support.live_scans import quick_scan, send_live


def small(chain, seed=0, **changes):
    return VirtualScan(load_protocol(chain).model_copy(update={"channels": 2, **changes}), seed)


def looked_ahead(chain, scan, early, late, to_come=()):
    pipeline = Pipeline(named_chain(chain), scan.info)
    for readout in early:
        pipeline.push(readout)
    pipeline.look_ahead(to_come)
    for thread in threading.enumerate():
        if thread.name == "look-ahead":
            thread.join()
    for readout in (*late, *to_come):
        pipeline.push(readout)
    return pipeline


@pytest.fixture
def whole_work(monkeypatch):
    """The whole fits and registrations, each with the name of its thread."""
    done = []

    def watch(module, name, work):
        function = getattr(module, name)

        def watched(*arguments):
            done.append((work, threading.current_thread().name))
            return function(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(linear_combination, "_solved", "fit")
    watch(refinement, "_registered", "registration")
    return done


def assert_within_a_tenth(live, replayed):
    assert live.keys() == replayed.keys()
    for name in filter(is_metabolite, replayed):
        row = replayed[name]
        assert abs(live[name]["amplitude"] - row["amplitude"]) <= 0.1 * row["amplitude_sd"], name
        assert live[name]["amplitude_sd"] == pytest.approx(row["amplitude_sd"], rel=0.1), name


@pytest.mark.parametrize(("chain", "water_last"), [("svs", True), ("naag-7t", False)])
def test_the_last_transient_costs_a_step_and_gives_the_replay(chain, water_last, whole_work):
    scan = small(chain, water_order="before")
    readouts = list(scan.readouts())
    water = [each for each in readouts if water_last and each.role is Role.WATER]
    readouts = [each for each in readouts if not (water_last and each.role is Role.WATER)]
    live = looked_ahead(chain, scan, readouts[:-1], readouts[-1:], water).finish()
    assert whole_work == [("registration", "look-ahead"), ("fit", "look-ahead")]
    replayed = run_chain(named_chain(chain), scan.info, [*readouts, *water])
    assert_within_a_tenth(live.metabolites, replayed.metabolites)
    assert live.verdict == replayed.verdict and not live.spectrum.interim
    assert not live.find(Registration).rejected[-1]


def test_a_last_transient_that_is_spoilt_is_judged_as_in_a_replay():
    scan = small("svs")
    *early, last = scan.readouts()
    last = replace(last, samples=last.samples * np.float32(0.7))
    live = looked_ahead("svs", scan, early, [last]).finish()
    replayed = run_chain(named_chain("svs"), scan.info, [*early, last])
    assert np.flatnonzero(live.find(Registration).rejected).tolist() == [63]
    assert_within_a_tenth(live.metabolites, replayed.metabolites)


def test_a_look_ahead_that_is_too_old_leaves_no_trace():
    scan = small("naag-7t", transients=48)
    readouts = list(scan.readouts())
    live = looked_ahead("naag-7t", scan, readouts[:-6], readouts[-6:]).finish()
    assert live.as_dict() == run_chain(named_chain("naag-7t"), scan.info, readouts).as_dict()


def test_a_server_looks_ahead_without_a_listener(tmp_path, whole_work, monkeypatch):
    monkeypatch.setattr(lookahead, "_SHORTEST_GAP_S", 0)  # A busy machine bunches the readouts.
    with serving(tmp_path) as server:
        with Client(server.port) as client:
            *messages, last, close = quick_scan()
            send_live(client, messages)
            wait_until(lambda: ("fit", "look-ahead") in whole_work)
            client.send([last, close])
            client.replies()
        assert [thread for work, thread in whole_work if work == "fit"] == ["look-ahead"]
        monkeypatch.setattr(lookahead, "_SHORTEST_GAP_S", np.inf)
        with Client(server.port, [*messages, last, close]) as client:
            client.replies()
    sums = ("tNAA", "tCr", "tCho", "Glx")
    tables = [{name: each["metabolites"][name] for name in sums} for each in results(tmp_path)]
    assert_within_a_tenth(*tables)


@pytest.mark.parametrize(
    ("expected", "gap_s", "starts"),
    [(128, 2.0, [127]), (128, 0.06, [124]), (64, 0.04, [62]), (128, 0.001, []), (16, 2.0, [])],
)
def test_when_a_counted_scan_is_looked_at(monkeypatch, expected, gap_s, starts):
    ahead, found = lookahead.LookAhead(expected), []
    for count in range(1, expected):
        monkeypatch.setattr(lookahead.time, "monotonic", lambda count=count: count * gap_s)
        ahead.count(1)
        if ahead.is_due:
            found.append(count)
            ahead.start(lambda: None)
    assert found == starts


def test_work_is_done_again_if_it_failed_or_found_a_fault():
    findings = {}
    with using(findings, ahead=True):
        assert checked("sound", list) == [] and checked("faulty", lambda: ["old"]) == ["old"]
        with pytest.raises(ZeroDivisionError):
            foreseen("broken", lambda: 1 / 0, abs)
    with using(findings, ahead=False):
        assert checked("sound", pytest.fail) == []
        assert checked("faulty", lambda: ["new"]) == ["new"]
        assert foreseen("broken", lambda: 2, abs) == 2
    assert checked("sound", lambda: ["new"]) == ["new"]

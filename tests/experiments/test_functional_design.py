"""The design of a functional scan and its regression, against closed forms."""

import numpy as np
import pytest
from scipy.stats import gamma

from gadgets.core.errors import InputError
from gadgets.core.messages import Severity, Trace
from gadgets.experiments.functional.covariates import covariates
from gadgets.experiments.functional.design import blocks_s, bold_response, build_design
from gadgets.experiments.functional.events import Event, read_events
from gadgets.experiments.functional.regression import _whitened, regress
from gadgets.experiments.functional.timing import transient_times
from gadgets.experiments.functional.triggers import trigger_events

TIME_S = 2.0 * np.arange(100)
ALL = np.ones(100, bool)
TWO = (Event(20.5, 40, "faces"), Event(1200, 0, "tone"))


@pytest.mark.parametrize(
    "content",
    [
        b"onset\tduration\ttrial_type\n20.5\t40\tfaces\n1200\tn/a\ttone\n5\t1\tn/a\n",
        b"\xef\xbb\xbfRun 1\r\n\r\nTrial Type;Onset (s);Duration (s);\r\n"
        b"faces;20,5;40;\r\ntone;1200;0\r\n;;",
        'onset,duration,rt,trial_type\n"20.5",4e1,,"faces"\n"1,200.0",0,1,tone\n'.encode("utf-16"),
        b"onset[ms]   duration[ms]  trial_type\n20500  40000 faces\n# pause\n1200000 0 tone",
    ],
)
def test_events_are_read_however_they_were_saved(tmp_path, content):
    (path := tmp_path / "events.tsv").write_bytes(content)
    assert read_events(path) == TWO


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start\tlength\n1\t2", "no line names the columns"),
        ("onset\tduration\n", "lists no events"),
        ("onset\tduration\n1\t2\nn/a\t2", "line 3: the onset 'n/a' is not"),
        ("onset\tduration\n#N/A\t2\n1\t2", "line 2: the onset '#N/A'"),
        ("onset\tduration\n1\t-2", "negative"),
        ("onset\tduration\n1,280\t2", "two readings"),
        ("onset;duration\n1,5;2\n1.280;2", "line 3: '1.280' has two readings"),
        ("onset,duration\n1,5,2", "has 3 cells"),
        ("onset (min)\tduration\n1\t2", "in seconds"),
    ],
)
def test_a_faulty_events_file_is_refused_with_its_line(tmp_path, text, words):
    (path := tmp_path / "events.tsv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_events(path)


def test_the_bold_response_is_the_integral_of_the_double_gamma():
    def step(time_s):
        return (gamma.cdf(time_s, 6) - gamma.cdf(time_s, 16) / 6) * 1.2

    found = bold_response(blocks_s([Event(21, 60), Event(41, 60)]), TIME_S)
    assert found == pytest.approx(step(TIME_S - 21) - step(TIME_S - 101), abs=0.005)


def test_a_block_ends_before_its_last_instant_and_an_impulse_marks_the_next_transient():
    design = build_design([Event(20, 6, "block"), Event(100.5, 0, "flash")], TIME_S, ALL)
    assert [TIME_S[each > 0].tolist() for each in design.stimulus.T] == [[20, 22, 24], [102]]
    assert design.notices == ()


@pytest.mark.parametrize(
    ("events", "reported", "words"),
    [
        ([(50, 50, "a"), (900, 50, "a")], "a", "1 of 2 lie outside"),
        ([(50, 50, "a"), (900, 50, "b")], "a", "No usable transient falls in 'b'"),
        ([(50_000, 50_000, "a")], "", "in seconds"),
        ([(2, 4, "a")], "a", "they run to 6 s, and the scan lasts 200 s"),
        ([(20, 40, "a"), (120, 40, "A")], "aA", "spelt alike"),
        ([(0, 200, "a")], "", "leaves no rest to compare"),
        ([(0, 60, "a"), (60, 60, "b"), (120, 80, "a")], "b", "'a' is taken as rest for 'b'"),
        ([(20, 40, "a"), (20, 40, "b"), (120, 40, "c")], "c", "'a' cannot be told from 'b'"),
        ([(2 * n, 1, str(n)) for n in range(50)], "", "50 trial types"),
    ],
)
def test_a_design_that_does_not_fit_says_so_and_keeps_what_it_can(events, reported, words):
    design = build_design([Event(*each) for each in events], TIME_S, ALL)
    assert "".join(n for n in design.trial_types if n not in design.confounded) == reported
    assert any(words in each.text and each.severity is Severity.WARN for each in design.notices)
    regressors = np.hstack([design.stimulus, design.drift])
    assert np.linalg.matrix_rank(regressors) == regressors.shape[1]


def test_listed_rest_is_no_fault():
    events = [Event(0, 60, "Rest"), Event(60, 60, "pain"), Event(120, 80, "Rest")]
    design = build_design(events, TIME_S, ALL, rest=["rest"])
    assert design.trial_types == ("pain",)
    assert [each.severity for each in design.notices] == [Severity.NOTE]


@pytest.mark.parametrize(
    ("stamps_s", "lost", "times_s", "warns"),
    [
        ([102, 104, 108, 110], [(0, 100.0)], [2, 4, 8, 10], False),
        ([0, 0, 0, 0], [(0, 0.0), (2, 0.0)], [2, 4, 8, 10], False),
        ([50, 55, 60, 70], [], [0, 2, 4, 8], False),
        ([0, 8, 16, 24], [], [0, 8, 16, 24], True),
    ],
)
def test_times_count_from_the_first_transient_even_if_it_is_lost(stamps_s, lost, times_s, warns):
    timing = transient_times(np.array(stamps_s, float), lost, 2.0)
    assert timing.time_s.tolist() == times_s
    assert bool(timing.notice) == warns


def test_triggers_are_timed_across_messages_and_midnight_and_noise_gives_none():
    rng = np.random.default_rng(0)
    levels = 2000 + rng.normal(0, 10, 400) + 1500 * (np.abs(np.arange(400) - 199.5) < 50)
    traces = [
        Trace("external1", levels[:200], 86_390.0, 0.05),
        Trace("external2", rng.normal(2000, 10, 400), 86_390.0, 0.05),
        Trace("external1", levels[200:], 0.0, 0.05),
    ]
    assert trigger_events(traces, 86_392.0) == [Event(5.5, 5.0, "external1")]
    assert trigger_events(traces, 86_392.0, 30)[0].duration == 30


@pytest.mark.parametrize("memory", [0.8, -0.4])
def test_the_kalman_filter_equals_a_dense_whitening_across_gaps(memory):
    places = np.delete(np.arange(30.0), [3, 4, 17])
    columns = np.random.default_rng(0).normal(size=(27, 3))
    covariance = np.eye(27) + 2 * memory ** np.abs(places - places[:, None])
    steps = np.diff(places, prepend=0)
    (white,), (volume,) = _whitened(columns, steps, np.array([2.0]), np.array([memory]))
    assert white == pytest.approx(np.linalg.solve(np.linalg.cholesky(covariance), columns))
    assert volume == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("memory", [0.0, 0.6, -0.4])
def test_error_bars_match_the_scatter_when_noise_is_correlated(memory):
    """At 0.6, plain least squares gives half of the true SD."""
    time_s, noise = np.arange(200.0), np.random.default_rng(1).normal(size=(200, 600))
    for row in range(1, 200):
        noise[row] += memory * noise[row - 1]
    regressors = np.column_stack([time_s // 25 % 2, np.ones(200), time_s / 200])
    found = regress(noise + (regressors @ [3, 10, 5])[:, None], regressors, time_s)
    assert found.coefficients[0].mean() == pytest.approx(3, abs=0.05)
    assert np.sqrt(np.mean(found.sd[0] ** 2)) == pytest.approx(
        found.coefficients[0].std(), rel=0.13
    )


def test_covariates_catch_a_phase_cycle_and_unsteady_lipid_and_nothing_in_a_still_scan():
    rng, drift = np.random.default_rng(2), np.ones((100, 1))
    still, lipid, cycle = rng.normal(size=(100, 50)), rng.normal(size=100), np.arange(100) % 4 == 0
    assert covariates(still, drift, TIME_S).size == 0
    found = covariates(still + np.c_[lipid, 2 * cycle] @ rng.normal(size=(2, 50)), drift, TIME_S)
    for cause in (lipid - lipid.mean(), cycle - cycle.mean()):
        assert np.std(cause - found @ np.linalg.lstsq(found, cause)[0]) < 0.2 * np.std(cause)

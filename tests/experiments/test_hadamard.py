"""The chains `hermes` and `hercules`, and what drift does to editing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.edited import processed, ratio_error, virtual
from benchmarks.hadamard import ORDERS, ordered, true_order
from gadgets.core.messages import Severity
from gadgets.experiments.editing.estimates import Editing
from gadgets.experiments.hadamard.estimates import StateOrder
from gadgets.experiments.hadamard.order import declared_lobes, declared_order
from gadgets.experiments.hadamard.schemes import contrasts_of
from gadgets.spins.bloch import rotation
from gadgets.spins.editing import with_lobes
from gadgets.spins.settings import SequenceSettings
from streamer.clients.request import Request, Site
from streamer.outputs.experiments.hadamard import HADAMARD
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.session.choice import Recipe, choose_chain

STRONG = {"transients": 32, "snr": 10_000, "motion_at": [], "jumps_hz": {}, "points": 1024}
SIMULATED = ((1.9, 4.56), (1.9,), (4.56,), (7.5,))


@cache
def strong(chain="hermes", **changes):
    """A scan in which a bias of a few per cent shows."""
    return virtual(chain, 0, **{**STRONG, **changes})


def relabelled(scan, labels, change=lambda readout: readout, info=None, settings=None):
    """The result when the state played k-th has the label `labels[k]`, or is left out for None."""

    def readouts():
        for each in scan.readouts():
            if each.role:
                yield each
            elif (label := labels[each.counters["contrast"]]) is not None:
                yield change(replace(each, counters={**each.counters, "contrast": label}))

    chain = load_chain("hermes").with_settings(settings or {})
    return run_chain(chain, info or scan.info, readouts())


def warnings(result):
    return [each.text for each in result.notices if each.severity > Severity.NOTE]


def worst(result, scan, rows=("GABA+", "GSH")):
    return max(abs(ratio_error(result, scan, row)[0]) for row in rows)


@pytest.mark.parametrize("mhz", [123.2, 297.2])
def test_a_pulse_of_two_lobes_inverts_at_both_and_not_between(mhz):
    pulse = with_lobes(SequenceSettings(editing_ms=20).editing(), (1.9, 4.56), mhz)
    offsets_hz = (np.array([[1.9, 4.56, 3.0, 3.23]]) - pulse.carrier_ppm) * mhz
    flipped = rotation(pulse.rf_hz[:, None], offsets_hz, pulse.duration_s / pulse.rf_hz.size)[1]
    assert np.abs(flipped) ** 2 == pytest.approx([1, 1, 0, 0], abs=0.01)


@pytest.mark.parametrize("states", [(2, 1, 0, 3), (0, 1, 2), (3, 1, 0), (0, 3, 2), (1, 2, 3)])
def test_each_contrast_keeps_its_own_molecule_and_cancels_the_rest(states):
    gaba, gsh = np.array([[1, 1, 0, 0], [1, 0, 1, 0]])[:, states]
    weights = contrasts_of(states)
    found = [
        [weights[name] @ each for each in (gaba, gsh, 1 + 0 * gsh)] for name in ("gaba", "gsh")
    ]
    assert found == [[1, 0, 0], [0, 1, 0]]
    assert (weights["off"] @ gaba, weights["off"].sum()) == (0, 1)


@pytest.mark.parametrize("order", ORDERS.values())
def test_each_vendors_order_is_found_and_the_amounts_are_right(order):
    result = relabelled(strong(), [order.index(letter) for letter in "CBAD"])
    assert (result.find(StateOrder).order, result.find(StateOrder).source) == (order, "data")
    assert result.verdict == "pass"
    assert worst(result, strong(), ("GABA+", "GSH", "tNAA", "tCho", "Glx")) < 0.06


def test_a_scan_of_usual_noise_without_labels():
    scan = virtual("hermes", 3, edit_ppm=ordered("hermes", "BDCA"), edit_labels="none")
    result = processed("hermes", scan)
    assert true_order(result, "BDCA")
    for row in ("GABA+", "GSH"):
        error, sd = ratio_error(result, scan, row)
        assert abs(error) < 3 * sd < 0.6


def test_the_header_is_checked_against_the_data():
    scan = strong()
    info = virtual("hermes", 0, **STRONG, edit_labels="header").info
    agreed, swapped = (
        relabelled(scan, labels, info=info) for labels in ([0, 1, 2, 3], [2, 1, 0, 3])
    )
    assert (agreed.find(StateOrder).source, warnings(agreed)) == ("header and data", [])
    assert "declared in the order CBAD, but the data show ABCD" in warnings(swapped)[0]
    assert worst(swapped, scan) < 0.06


def test_a_siemens_header_gives_the_order():
    free = {"alFree[7]": 1, "adFree[8]": 1.9, "adFree[9]": 4.56, "adFree[11]": 7.5}
    lobes = declared_lobes({f"sWipMemBlock.{key}": value for key, value in free.items()}, range(4))
    assert declared_order(lobes, SIMULATED) == (1, 3, 2, 0)
    assert declared_order([(12.51,), (4.58, 1.88), (1.9,), (4.58,)], SIMULATED) == (3, 0, 1, 2)
    assert declared_order([(4.18,), (4.58, 1.9), (1.9, 4.18), (4.58,)], SIMULATED) is None


def test_states_that_do_not_differ_are_not_named_in_silence():
    scan = strong(edit_ppm=(1.9, 1.9, 7.5, 7.5))
    result = processed("hermes", scan)
    assert result.verdict == "fail"
    assert "do not show which edit state is which" in warnings(result)[0]


def test_every_second_state_of_opposite_sign():
    def inverted(readout):
        return replace(readout, samples=readout.samples * (-1) ** readout.counters["contrast"])

    result = relabelled(strong(), range(4), inverted)
    assert result.verdict == "pass" and worst(result, strong()) < 0.06


@pytest.mark.parametrize(("labels", "missing"), [([0, 1, 2, None], "D"), ([0, 1, None, 2], "A")])
def test_three_states_give_both_metabolites_and_a_warning(labels, missing):
    result = relabelled(strong(), labels)
    assert any(f"only three edit states: {missing} is missing" in text for text in warnings(result))
    assert worst(result, strong()) < 0.08


def test_two_states_are_refused_with_the_chains_that_take_them():
    result = relabelled(strong(), [None, 0, None, 1])
    assert "have 2 edit state(s)" in result.errors[0] and "mega-gaba" in result.errors[0]


def test_a_broken_last_cycle_is_named_and_loses_nothing():
    scan = strong()
    result = run_chain(load_chain("hermes"), scan.info, list(scan.readouts())[:-3])
    assert result.status == "partial"
    assert any("states have 8, 7, 7, 7 transients" in text for text in result.warnings)
    assert worst(result, scan) < 0.06


def test_hercules_has_its_four_more_rows():
    scan = strong("hercules")
    result = processed("hercules", scan)
    assert (result.find(StateOrder).order, result.verdict) == ("CDAB", "pass")
    assert {"Asc", "Asp", "Lac", "NAAG"} < set(result.find(Editing).from_difference)
    assert worst(result, scan, ("GABA+", "GSH", "Asp", "Lac", "NAAG")) < 0.1
    assert worst(result, scan, ["Asc"]) < 0.2
    table = {name: row["amplitude"] for name, row in result.metabolites.items()}
    assert table["NAA"] + table["NAAG"] == pytest.approx(table["tNAA"])


@pytest.mark.parametrize(("chain", "other"), [("hermes", "hercules"), ("hercules", "hermes")])
def test_the_other_scheme_earns_a_warning(chain, other):
    result = processed(chain, strong(other, snr=300))
    assert any(f"may be {other.upper()}" in text for text in warnings(result))


@pytest.mark.parametrize(
    ("chain", "drift_hz", "rows"),
    [("hermes", -22, ("GABA+", "GSH")), ("mega-gaba", 28, ("GABA+",))],
)
def test_drift_raises_an_alert_and_what_it_costs_is_made_up_for(chain, drift_hz, rows):
    scan = strong(chain, drift_hz=drift_hz, transients=64)
    result = processed(chain, scan)
    assert any("missing its target" in text for text in warnings(result))
    assert 0.75 < result.find(Editing).efficiency["GABA"] < 0.95
    assert worst(result, scan, rows) < 0.08


def test_the_picture_shows_each_contrast_and_names_the_edited_peaks():
    panels = {each.plot.title: each.plot for each in HADAMARD.panels(processed("hermes", strong()))}
    assert {"Sum of the states", "GABA contrast", "GSH contrast", "Third contrast"} == panels.keys()
    assert "GABA+" in [label.words for label in panels["GABA contrast"].labels]
    assert [label.words for label in panels["GSH contrast"].labels] == ["GSH"]


def test_a_scan_whose_target_is_too_uncertain_is_no_pass():
    result = processed("mega-gaba", strong("mega-gaba", snr=130))
    assert any("GABA+, which this scan is for, is uncertain" in text for text in warnings(result))


@pytest.mark.parametrize("chain", ["hermes", "hercules"])
def test_a_header_that_states_four_pulses_picks_the_chain(chain):
    info = strong(chain, edit_labels="header").info
    info = replace(info, parameters={**info.parameters, "EditStates": 4})
    assert choose_chain(Request(Site()), info, Recipe())[0].name == chain

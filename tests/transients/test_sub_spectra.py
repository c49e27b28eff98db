"""Edit states and SPECIAL's pairs in transients that carry no label."""

import numpy as np
import pytest

from gadgets.core.messages import Readout, Role, Transient
from gadgets.core.scan import ScanInfo
from gadgets.transients.sort import Sort, SortSettings
from gadgets.transients.sorting.edit_marks import Meter
from gadgets.transients.sorting.edit_states import splits_in
from gadgets.transients.sorting.pairs import alternates
from streamer.api import process_arrays
from streamer.sources.nifti import read_nifti
from streamer.sources.survey import suppressed, surveyed
from tests.support.singlet_scans import MHZ, WATER, Array, brain, line, moved, run, size

NAA, RESIDUAL = line(2.01), line(4.65, 8)
STATES = {"0": brain() - NAA + RESIDUAL, "1": brain() + RESIDUAL}
"""GABA on, and off."""
STATES |= {"g": brain() + 0.1 * RESIDUAL, "b": brain() - NAA + 0.1 * RESIDUAL}
"""Glutathione on, and both."""


def shots(order, noise=0.1, channels=2, counters=lambda place: {}):
    """With a sign, a frequency and a residual water of their own."""
    coil, rng = Array(channels, noise), np.random.default_rng(1)
    fids = (STATES[each] + rng.normal(0, 0.015) * RESIDUAL for each in order)
    fids = (moved(fid, rng.normal(0, 2), rng.choice([0, 180])) for fid in fids)
    return [coil.readout(fid, **counters(place)) for place, fid in enumerate(fids)]


def sorted_as(readouts, te_s=0.068, name="", **settings):
    """The rank of each transient's label, as digits; and what is said."""
    sort = Sort(SortSettings(**settings), ScanInfo(MHZ, (te_s,), sequence_name=name))
    sent = [*(each for readout in readouts for each in sort.process(readout)), *sort.finish()]
    labels = [each.condition for each in sent if isinstance(each, Transient)]
    ranks = "".join(map(str, np.unique(labels, return_inverse=True)[1]))
    return ranks, " ".join(getattr(each, "text", "") for each in sent)


ORDERS = ["01" * 20, "10" * 20, "0" * 20 + "1" * 20, "1" * 20 + "0" * 20, "11110000" * 5, "10"]
ORDERS += ["0" * 30 + "1" * 5, "0110100110010110011010100101"]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("known", [{}, {"edit_states": 2}, {"name": "svs_edit"}])
def test_gaba_states_are_found_in_any_order(order, known):
    assert sorted_as(shots(order), **known)[0] == order


@pytest.mark.parametrize("order", ["g1" * 12, "1g" * 12, "1" * 12 + "g" * 12])
def test_glutathione_states_are_found_by_water_only_in_a_scan_known_as_edited(order):
    assert sorted_as(shots(order), 0.12, edit_states=2)[0] == order.replace("g", "0")
    assert sorted_as(shots(order), 0.12)[0] == "0" * len(order)


@pytest.mark.parametrize(
    "order", ["g0b1" * 8, "01gb" * 8, "b0g1" * 8, "".join(8 * s for s in "g1b0")]
)
def test_four_states_come_as_four_groups(order):
    first = list(dict.fromkeys(order))
    expected = "".join(str(first.index(each)) for each in order)
    assert sorted_as(shots(order), 0.08, edit_states=4)[0] == expected
    scan, readouts = surveyed(ScanInfo(MHZ, (0.08,)), shots(order))
    assert scan.parameters == {"EditStates": 4}
    assert len(list(readouts)) == len(order)


def test_states_too_noisy_to_tell_one_by_one_are_found_by_their_pattern():
    readouts = shots("10" * 64, noise=1.6, channels=1)
    assert sorted_as(readouts, edit_states=2)[0] == "10" * 64


def test_a_lost_readout_does_not_shift_the_states():
    order = "01" * 12 + "1" + "01" * 12
    assert sorted_as(shots(order), edit_states=2)[0] == order


@pytest.mark.parametrize("order", ["1" * 40, "1" * 20 + "0" + "1" * 19])
def test_an_unedited_scan_stays_one_state_even_with_a_spoilt_transient(order):
    assert sorted_as(shots(order), 0.144) == ("0" * 40, " " * 40)


def test_transients_of_an_unedited_scan_are_not_held_back():
    sort = Sort(SortSettings(), ScanInfo(MHZ, (0.144,)))
    assert [len(list(sort.process(each))) for each in shots("1" * 6)] == [1] * 6


def test_a_declared_order_wins_and_is_asked_for_when_the_data_are_silent():
    readouts = shots("01" * 4, counters=lambda place: {"contrast": place % 2})
    assert sorted_as(readouts, edit_order="off_on", edit_block=2)[0] == "11001100"
    assert "sort.edit_order" in sorted_as(shots("1" * 8), edit_states=2)[1]


def test_the_data_tell_which_count_of_a_siemens_sequence_is_on():
    readouts = shots("10" * 4, counters=lambda place: {"contrast": place % 2})
    assert sorted_as(readouts, name="eja_svs_mpress")[0] == "10" * 4
    assert sorted_as(readouts, name="our_own")[0] == "01" * 4


@pytest.fixture(scope="module")
def mega(data):
    scan, readouts = read_nifti(data / "mega-gaba-3t-te68/metab.nii.gz")
    fids = np.array([each.samples for each in readouts])

    def gaba(fids, **options):
        grid = {"dwell_s": 5e-4, "spectrometer_mhz": scan.spectrometer_mhz, "echo_time_s": 0.068}
        result = process_arrays(fids, **grid, chain="mega-gaba", **options)
        return result.as_dict()["metabolites"]["GABA+"]["ratio_to_tcr"]

    return fids, gaba, gaba(fids, conditions=[0, 1] * 128)


PLACES = np.arange(256)
REAL_ORDERS = {
    "on first": (PLACES, 1),
    "off first, of opposite signs": (PLACES ^ 1, (-1) ** PLACES),
    "all off, then all on inverted": (np.r_[PLACES[1::2], PLACES[::2]], (-1) ** (PLACES // 128)),
}


@pytest.mark.parametrize(("order", "signs"), REAL_ORDERS.values(), ids=REAL_ORDERS)
def test_the_real_mega_scan_needs_no_labels(mega, order, signs):
    fids, gaba, labelled = mega
    assert gaba(fids[order] * np.reshape(signs, (-1, 1, 1))) == pytest.approx(labelled, rel=0.03)


@pytest.mark.parametrize(("order", "signs"), REAL_ORDERS.values(), ids=REAL_ORDERS)
def test_the_real_mega_scan_is_known_as_edited_without_a_name(mega, order, signs):
    readouts = [Readout(fid, 5e-4) for fid in mega[0][order] * np.reshape(signs, (-1, 1, 1))]
    scan, _ = surveyed(ScanInfo(MHZ, (0.068,)), readouts)
    assert scan.parameters == {"EditStates": 2, "EditOnPpm": 1.9}


def test_the_real_mega_scan_in_runs_of_eight_gets_its_labels_back(mega):
    order = PLACES.reshape(-1, 8, 2).swapaxes(1, 2).ravel()
    found, _ = sorted_as([Readout(fid, 5e-4) for fid in mega[0][order]], edit_states=2)
    assert found == "".join(map(str, order % 2))


def test_the_real_mega_scan_shuffled_is_sorted_all_but_a_few_with_a_warning(mega):
    order = np.random.default_rng(0).permutation(256)
    found, said = sorted_as([Readout(fid, 5e-4) for fid in mega[0][order]], edit_states=2)
    assert np.count_nonzero(np.array(list(found), int) != order % 2) <= 6
    assert "follow no pattern" in said


def test_an_order_set_for_register_edited_is_not_applied_twice(mega):
    fids, gaba, _ = mega
    off_first = fids[PLACES[:32] ^ 1]
    assert gaba(off_first, settings={"register_edited.order": "off_on"}) == gaba(off_first)


@pytest.mark.parametrize("name", ["press-7t-transients", "steam-7t-multicoil", "mega-gaba-3t-te68"])
def test_no_real_unedited_series_is_taken_for_edited(data, name):
    """Even at an echo time that allows it. Each state of the MEGA scan is a series of its own."""
    scan, readouts = read_nifti(data / name / "metab.nii.gz")
    transients, meter = list(suppressed(scan, readouts)), Meter(scan.spectrometer_mhz)
    for label in {each.condition for each in transients}:
        own = [each for each in transients if each.condition == label]
        marks = np.array([meter.marks(each) for each in own])
        for states in (0, 2):
            assert splits_in(marks, list(range(len(own))), ScanInfo(MHZ, (0.08,)), states) == ()
        fids = np.array([meter.combined(each) for each in own[:16]])
        assert not alternates(fids, own[0].dwell_s, scan.spectrometer_mhz)


COLUMN = 3 * brain(width_hz=25) + line(1.3, 30, 40)
"""The tissue beside the voxel is not shimmed, and has scalp in it."""


@pytest.mark.parametrize("receiver", [1, -1])
@pytest.mark.parametrize("name", ["rm_special", ""])
def test_special_keeps_the_voxel_and_cancels_the_column(receiver, name):
    coil, wet = Array(2), line(4.65, 5000, 30)
    water = [coil.readout(fid, Role.WATER) for fid in (wet + WATER, receiver * (WATER - wet))]
    pair = COLUMN + brain(), receiver * (brain() - COLUMN)
    readouts = [*water, *(coil.readout(fid) for fid in [*pair] * 4), coil.readout(pair[0])]
    scan, readouts = surveyed(ScanInfo(MHZ, (0.008,), sequence_name=name), readouts)
    spectrum = run(readouts, sequence_name=name, parameters=scan.parameters).spectrum
    assert np.abs(np.abs(spectrum.fid) - np.abs(brain())).max() < 0.2
    assert size(spectrum.water, WATER) == pytest.approx(1, abs=0.01)

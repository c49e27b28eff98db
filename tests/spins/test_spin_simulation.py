from itertools import islice

import numpy as np
import pytest
import yaml

from benchmarks import simulator_agreement as peers
from gadgets.basis.files import read_basis
from gadgets.brain.names import CLINICAL
from gadgets.core.axes import CENTRE_PPM, ppm_axis, time_axis_s, transform
from gadgets.core.errors import InputError
from gadgets.spins.lines import Lines
from gadgets.spins.sequences import mega_press, press, slaser, steam
from gadgets.spins.simulate import simulate, simulate_series
from gadgets.spins.systems import Group, groups_of, spin_systems
from tests.support.bases import simulate_basis

MHZ = 123.2
SEQUENCES = [press(0.011, 0.019), steam(0.02, 0.01), slaser(0.008, 0.011, 0.009)]


def lines_of(group, sequence):
    lines = simulate_series((group,), [sequence], MHZ)
    return (lines.ppm - CENTRE_PPM) * MHZ, lines.amplitude[0]


def area(lines, low, high):
    return lines.amplitude[(lines.ppm > low) & (lines.ppm < high)].sum()


@pytest.mark.parametrize("sequence", SEQUENCES, ids=lambda each: each.name)
def test_a_singlet_starts_at_its_number_of_protons(sequence):
    lines = simulate("Cr", sequence, MHZ)
    assert lines.ppm == pytest.approx([3.027, 3.913])
    assert lines.amplitude == pytest.approx([3, 2])


def test_naa_lands_on_its_shift():
    basis = simulate_basis(["NAA"], SEQUENCES[0], MHZ, 4096, 1 / 2000)
    peak = ppm_axis(4096, 1 / 2000, MHZ)[np.abs(transform(basis.fids[0])).argmax()]
    assert peak == pytest.approx(2.008, abs=0.004)
    assert basis.echo_time_s == 0.03


def test_an_ab_quartet_has_the_textbook_lines():
    j_hz, gap_hz = 12.0, 20.0
    group = Group((CENTRE_PPM - 10 / MHZ, CENTRE_PPM + 10 / MHZ), ((j_hz,),))
    hz, amplitude = lines_of(group, press(0, 0))
    root = np.hypot(j_hz, gap_hz)
    assert 2 * hz == pytest.approx([-root - j_hz, -root + j_hz, root - j_hz, root + j_hz])
    assert 2 * amplitude == pytest.approx(1 + np.array([-1, 1, 1, -1]) * j_hz / root)


@pytest.mark.parametrize("sequence", [press(0.03, 0.07), slaser(0.02, 0.03, 0.05)])
def test_ax_lines_turn_with_their_coupling_through_the_echoes(sequence):
    _, amplitude = lines_of(Group((-500.0, 500.0), ((7.0,),)), sequence)
    expected = 0.5 * np.exp(1j * np.pi * 7.0 * 0.1 * np.array([-1, 1, -1, 1]))
    assert amplitude == pytest.approx(expected, abs=1e-3)


def test_ax_in_steam_follows_the_closed_form_with_zero_quantum_coherence():
    # By product operators, with x = pi J TE / 2 and w the difference in shift, the net signal
    # of A is cos^2 x - sin^2 x cos(w TM) (1 - exp(-i w TE / 2)) / 2.
    te_s, tm_s, j_hz, gap_hz = 0.06, 0.0101, 7.0, 20_011.0
    group = Group((CENTRE_PPM, CENTRE_PPM + gap_hz / MHZ), ((j_hz,),))
    _, amplitude = lines_of(group, steam(te_s, tm_s))
    x, w = np.pi * j_hz * te_s / 2, 2 * np.pi * gap_hz
    zero_quantum = np.cos(w * tm_s) * (1 - np.exp(-1j * w * te_s / 2)) / 2
    assert amplitude[:2].sum() == pytest.approx(
        np.cos(x) ** 2 - np.sin(x) ** 2 * zero_quantum, abs=1e-3
    )


def test_nitrogen_splits_choline_into_three_and_is_refocused():
    lines = simulate("Cho", press(0.05, 0.094), MHZ)
    near = np.abs(lines.ppm - 3.185) < 0.01
    assert (lines.ppm[near] - 3.185) * MHZ == pytest.approx([-0.57, 0, 0.57], abs=1e-6)
    assert lines.amplitude[near] == pytest.approx([3, 3, 3])


def test_a_series_equals_its_members():
    sequences = [press(0.01, 0.02), press(0.01, 0.05), steam(0.02, 0.01), press(0.03, 0.05)]
    fids = simulate_series(groups_of("PE"), sequences, MHZ).fid(256, 1e-3, MHZ)
    for fid, sequence in zip(fids, sequences, strict=True):
        assert fid == pytest.approx(simulate("PE", sequence, MHZ).fid(256, 1e-3, MHZ), abs=1e-4)


@pytest.mark.parametrize("points", [1, 2, 1000, 1024, 4095])
def test_the_fid_is_the_plain_sum_of_exponentials(points):
    lines = simulate("Asp", SEQUENCES[0], MHZ)
    cycles = np.outer(time_axis_s(points, 5e-4), (lines.ppm - CENTRE_PPM) * MHZ)
    assert lines.fid(points, 5e-4, MHZ) == pytest.approx(
        np.exp(2j * np.pi * cycles) @ lines.amplitude
    )


def test_lines_beyond_the_bandwidth_do_not_fold_in():
    assert not Lines(np.array([0.9]), np.array([1j])).fid(16, 1 / 2000, 297.2).any()


def test_editing_saturates_naa_and_refocuses_gaba():
    on, off = (mega_press(0.013, 0.055, ppm, 80.0) for ppm in (1.9, 7.5))
    assert abs(area(simulate("NAA", on, MHZ), 1.9, 2.1)) < 0.1
    assert area(simulate("NAA", off, MHZ), 1.9, 2.1) == pytest.approx(3, abs=0.01)
    assert area(simulate("GABA", on, MHZ), 2.8, 3.2) == pytest.approx(2, abs=0.15)
    assert area(simulate("GABA", off, MHZ), 2.8, 3.2) == pytest.approx(0, abs=0.15)


def test_editing_near_water_leaves_the_scale_alone():
    lines = simulate("Cr", mega_press(0.013, 0.118, 4.56, 60.0), MHZ)
    assert lines.amplitude[0] == pytest.approx(3, abs=0.02)


def test_an_unknown_metabolite_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="'NAAG'"):
        simulate("NAAGG", SEQUENCES[0], MHZ)


def test_the_spin_systems_hold_the_published_numbers(data):
    published = yaml.safe_load((data / "spin-systems.yaml").read_text())["molecules"]
    assert spin_systems().keys() == published.keys() | CLINICAL.keys()
    for name, molecule in published.items():
        assert simulate(name, press(0, 0), MHZ).amplitude.sum() == pytest.approx(
            molecule["protons"], abs=1e-3
        )
        for ours, theirs in zip(groups_of(name), molecule["groups"], strict=True):
            assert list(ours.ppm) == [ppm for ppm in theirs["shifts_ppm"] if ppm]
            couplings = [list(each) for each in ours.couplings()]
            for nucleus, hz in (("14N", ours.nitrogen_hz), ("31P", ours.phosphorus_hz)):
                couplings += [
                    [i, theirs["nuclei"].index(nucleus), j] for i, j in enumerate(hz) if j
                ]
            assert sorted(couplings) == sorted(theirs["couplings_hz"])


@pytest.mark.parametrize("experiment", peers.GAMMA_MHZ)
def test_the_lines_are_those_of_gamma(data, experiment):
    mhz = peers.GAMMA_MHZ[experiment]
    stride = 1 if experiment.startswith("one") else 11
    cases = list(islice(peers.gamma_cases(data, experiment), 0, None, stride))
    assert len(cases) >= 12
    for name, ours, theirs in cases:
        assert peers.line_difference(peers.binned(ours, experiment), theirs, mhz) < 0.002, name
        if name not in ("gaba", "glutamate", "myo-inositol"):  # Merging distorts their lists.
            assert peers.line_difference(ours, theirs, mhz) < 0.02, name


def test_semi_laser_agrees_with_spant(data):
    theirs = read_basis(data / "sim-slaser-te28" / "slaser_297_mhz.basis")
    names = ["NAA", "NAAG", "Glu", "mI", "PCh"]
    assert max(peers.basis_differences(theirs, SEQUENCES[2], names).values()) < 0.01


def test_press_agrees_with_the_fitting_challenge(data):
    theirs = read_basis(data / "fitting-challenge" / "press3T_30ms.BASIS")
    assert max(peers.basis_differences(theirs, SEQUENCES[0], ["NAA", "mI", "Lac"]).values()) < 0.02


def test_edited_gaba_resembles_that_of_fid_a(data):
    for case in peers.fid_a_mega(data):  # Their pulses and delays are not recorded.
        assert peers.basis_differences(*case, ["GABA"], (2.8, 3.2))["GABA"] < 0.12

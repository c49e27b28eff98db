import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.scans import hard_design, make_scan
from gadgets.core.messages import Severity
from gadgets.spectrum.estimates import Referencing
from gadgets.spectrum.reference import Reference
from tests.support.singlet_spectra import BRAIN, MHZ, TIME_S, apply, lines, spectrum_of

LIPID = lines({1.3: 400, 0.9: 120, 2.05: 50}, width_hz=20) * np.exp(-((70 * TIME_S) ** 2))
NO_SINGLETS = {3.55: 30, 2.35: 25, 1.31: 20}


def referenced(fid, water=None, **settings):
    spectrum, notices = apply(Reference, spectrum_of(fid, water=water), **settings)
    found = spectrum.find(Referencing)
    return found.offset_hz / MHZ, found, notices


@given(st.floats(-2.5, 2.5), st.floats(-np.pi, np.pi), st.floats(4, 24))
def test_any_offset_and_phase_are_taken_out(offset_ppm, phase_rad, width_hz):
    spectrum = spectrum_of(lines(BRAIN, width_hz, offset_ppm, phase_rad), variance=0.1)
    corrected, notices = apply(Reference, spectrum)
    truth = lines(BRAIN, width_hz)
    assert np.linalg.norm(corrected.fid - truth) < 0.15 * np.linalg.norm(truth)
    assert all(notice.severity is Severity.NOTE for notice in notices)


@pytest.mark.parametrize(
    "fid",
    [
        pytest.param(lines({3.027: 30, 3.915: 20}), id="creatine phantom"),
        pytest.param(lines({3.027: 9, 3.208: 40, 1.31: 30}), id="tumour"),
        pytest.param(lines({3.027: 15, 3.208: 40}) + LIPID, id="tumour with lipid"),
        pytest.param(lines() + LIPID, id="lipid"),
        pytest.param(lines({2.008: 30, 3.027: 8, 3.208: 14, 1.31: -10}), id="long echo"),
        pytest.param(lines() + lines({4.82: 20_000}, phase_rad=1), id="residual water"),
    ],
)
def test_a_room_temperature_offset_is_not_taken_for_the_gap_to_choline(fid):
    offset_ppm, found, notices = referenced(fid * lines({4.65: 1}, 0, -0.17, 2.0))
    assert offset_ppm == pytest.approx(-0.17, abs=0.01)
    assert found.phase_deg == pytest.approx(np.degrees(2.0), abs=15)
    assert not notices


def test_two_singlets_far_off_the_carrier_need_the_water_to_say_so():
    fid = lines({3.027: 30, 3.915: 20}, offset_ppm=1.7)
    assert referenced(fid)[1].landmark == "none"
    offset_ppm, _, _ = referenced(fid, water=lines({4.75: 1e5}, offset_ppm=1.7))
    assert offset_ppm == pytest.approx(1.7, abs=0.005)


@pytest.mark.parametrize("amplitudes", [NO_SINGLETS, {1.9: 30}, {2.0: 0}])
def test_without_the_pattern_the_axis_stays_and_a_warning_says_so(amplitudes):
    offset_ppm, found, [notice] = referenced(lines(amplitudes))
    assert (offset_ppm, found.landmark) == (0, "none")
    assert notice.severity is Severity.WARN
    assert "unreferenced" in notice.text


@pytest.mark.parametrize(
    "fid",
    [lines({3.208: 20, 1.31: 30}) + LIPID, lines({2.008: 30, 3.208: 14})],
    ids=["necrosis", "creatine deficiency"],
)
def test_without_creatine_a_singlet_is_believed_where_the_water_puts_it(fid):
    fid = fid * lines({4.65: 1}, 0, 0.12, 2.0)
    offset_ppm, found, notices = referenced(fid, water=lines({4.65: 1e5}, offset_ppm=0.1))
    assert offset_ppm == pytest.approx(0.12, abs=0.005)
    assert found.phase_deg == pytest.approx(np.degrees(2.0), abs=15)
    assert all(notice.severity is Severity.NOTE for notice in notices)
    assert referenced(fid)[1].landmark == "none"


def test_the_fit_of_a_necrotic_tumour_does_not_move_choline_onto_creatine(data):
    design = hard_design("necrotic-tumour", 3)
    found = make_scan(design).process().spectrum.find(Referencing)
    assert found.offset_hz == pytest.approx(design.offset_hz + design.drift_hz / 2, abs=3)


def test_choline_in_a_cold_phantom_is_not_taken_for_creatine():
    fid = lines({3.208: 20}, offset_ppm=-0.17)
    assert referenced(fid, water=lines({4.65: 1e5}))[1].landmark == "none"


def test_the_multiplets_of_gaba_are_not_taken_for_singlets():
    outer_lines = lines({2.93: 20, 3.11: 16, 2.2: 25, 2.3: -22}, width_hz=2)
    assert referenced(outer_lines)[1].landmark == "none"


def test_a_marker_stands_in_for_the_singlets():
    offset_ppm, found, _ = referenced(lines(NO_SINGLETS | {0.0: 15}, offset_ppm=-0.15))
    assert found.landmark == "marker"
    assert offset_ppm == pytest.approx(-0.15, abs=0.003)


def test_a_temperature_lets_water_fix_the_axis():
    water = lines({4.65: 1e5})
    offset_ppm, found, [notice] = referenced(lines(NO_SINGLETS), water, temperature_c=20)
    assert (found.landmark, offset_ppm) == ("water", pytest.approx(-0.17, abs=0.002))
    assert "4.82 ppm" in notice.text


def test_overrides():
    lone = lines({2.008: 30}, offset_ppm=-0.1, phase_rad=1)
    assert referenced(lone, landmark="NAA")[0] == pytest.approx(-0.1, abs=0.003)
    assert referenced(lines({4.7: 300}), landmark="water")[0] == pytest.approx(0.05, abs=0.003)
    assert referenced(lone, landmark="Cr")[2]
    offset_ppm, found, notices = referenced(lone, landmark="none")
    assert (offset_ppm, notices) == (0, [])
    assert found.phase_deg == pytest.approx(np.degrees(1), abs=5)
    offset_ppm, found, _ = referenced(lone, offset_ppm=0.3, phase_deg=10)
    assert (offset_ppm, found.phase_deg) == pytest.approx((0.3, 10))


def test_a_mirrored_spectrum_fails():
    _, _, [notice] = referenced(lines().conj())
    assert notice.severity is Severity.FAIL
    assert "conjugated" in notice.text


def test_an_edited_scan_is_referenced_by_its_off_half_and_its_water_is_untouched():
    on, off = (lines(each, 10, 0.1, 2.0) for each in (BRAIN | {2.008: 0}, BRAIN))
    water = lines({4.65: 1e5})
    spectrum, _ = apply(Reference, spectrum_of([on, off], 0.01, weights=(1, -1), water=water))
    naa = lines({2.008: 36})
    assert np.linalg.norm(spectrum.fid + naa) < 0.1 * np.linalg.norm(naa)
    assert spectrum.water is water

"""Spectra that no healthy volunteer gives, from a simulator that shares no model with the fit."""

import pytest

from benchmarks.scans import HEALTHY_MM, PHANTOM_MM, Design, judge, make_scan
from gadgets.core.messages import Severity
from gadgets.fitting import diagnostics
from gadgets.fitting.estimates import Fit
from streamer.outputs.table import ABSENT, table_columns, table_rows

QUICK = {"transients": 4, "channels": 1, "macromolecules": "", "relaxation_scatter": 0}


def processed(more, **changes):
    scan = make_scan(Design(millimolar=HEALTHY_MM | more, **QUICK | changes))
    return scan, scan.process()


@pytest.mark.parametrize(
    ("more", "te_ms"),
    [
        ({"Suc": 1.5}, 30),
        ({"EtOH": 8}, 30),
        ({"Man": 12}, 30),
        ({"PG": 4}, 144),
        ({"bHB": 3, "Acn": 1}, 144),
        ({"Suc": 6, "Ace": 10, "Val": 4, "Leu": 5, "Lac": 8, "NAA": 2, "NAAG": 0.2}, 144),
    ],
)
def test_a_compound_of_the_clinic_is_found_named_and_measured(more, te_ms):
    scan, result = processed(more, te_ms=te_ms)
    added = result.find(Fit).details.added_compounds
    assert set(added) == more.keys() - HEALTHY_MM.keys()
    for name in added:
        ratio = result.metabolites[name]["ratio_to_tcr"]
        assert ratio == pytest.approx(scan.truth["ratio_to_tcr"][name], rel=0.2), name
        assert any(f"({name})" in warning for warning in result.warnings)
    assert not [each for each in judge(result, scan.truth).wrong if each.unit != "mM"]
    assert all(notice.severity is Severity.NOTE for notice in diagnostics.judge(result.find(Fit)))


@pytest.mark.parametrize("millimolar", [7, 12])
def test_mannitol_is_not_taken_for_a_late_first_sample(millimolar):
    assert not [text for text in processed({"Man": millimolar})[1].warnings if "sample" in text]


def test_a_healthy_brain_gets_no_compound():
    details = processed({}, snr=250)[1].find(Fit).details
    assert not details.added_compounds and not details.unknown_peaks_ppm


def test_a_peak_that_no_compound_explains_is_named_by_its_ppm():
    _, result = processed({"Unknown": 1.6})
    assert result.verdict == "warn" and "2.85 ppm" in result.warnings[0]
    assert not result.find(Fit).details.added_compounds


@pytest.mark.parametrize("phase_deg", [90, 200])
def test_lipid_from_the_scalp_leaves_the_metabolites_right(phase_deg):
    scan, result = processed({}, lipid=1, scalp_lipid=2, scalp_phase_deg=phase_deg)
    assert not judge(result, scan.truth).wrong
    assert result.as_dict()["fit"]["residual_to_noise"] < 1.3


@pytest.mark.parametrize("absent", [(), ("NAA",), ("Cr",)])
def test_a_phantom_with_lines_of_one_hertz(absent):
    millimolar = {name: mm for name, mm in PHANTOM_MM.items() if name not in absent}
    scan = make_scan(Design(millimolar=millimolar, phantom=True, linewidth_hz=1, snr=300, **QUICK))
    rows = scan.process().metabolites
    for name in ("Glu", "Lac"):
        assert rows[name]["amplitude"] / rows["mI"]["amplitude"] == pytest.approx(
            millimolar[name] / millimolar["mI"], rel=0.06
        )
    for name in absent:
        assert rows[f"t{name}"]["amplitude"] < 0.02 * rows["mI"]["amplitude"]


@pytest.mark.parametrize(("te_ms", "shown"), [(30, False), (144, True)])
def test_naag_is_not_shown_where_macromolecules_hide_it(te_ms, shown, data):
    _, result = processed({}, te_ms=te_ms, macromolecules="person2")
    rows = result.metabolites
    assert any("cannot tell NAAG" in warning for warning in result.warnings) != shown
    (naag,) = (row for row in table_rows(rows) if row.name == "NAAG")
    assert rows["NAAG"]["measurable"] == shown
    assert (table_columns(rows)[0].cell(naag)[0] != ABSENT) == shown


def test_the_parts_of_each_error_add_up_to_its_total(data):
    _, result = processed({}, macromolecules="person1")
    row, budget = result.metabolites["Glu"], result.as_dict()["uncertainty"]["Glu"]
    assert {"noise", "macromolecules", "baseline", "pulses"} <= budget["ratio_to_tcr"].keys()
    assert budget["amplitude"]["noise"] == row["crlb"] < row["amplitude_sd"]
    for quantity, parts in budget.items():
        assert sum(sd**2 for sd in parts.values()) == pytest.approx(row[f"{quantity}_sd"] ** 2)


def test_the_naag_chain_allows_for_taurine_and_macromolecules():
    design = Design(tesla=6.98, te_ms=98, te1_ms=26, snr=400, **QUICK)
    scan = make_scan(design, "naag-7t")
    result = scan.process(settings={"basis.pulses": "ideal"})
    found = result.metabolites["tCho"]["ratio_to_tcr"]
    assert found == pytest.approx(scan.truth["ratio_to_tcr"]["tCho"], rel=0.02)
    # The chain fits no macromolecules, so its error bars count what a brain would have left.
    naag = result.find(Fit).amounts["NAAG"]
    assert 0.01 < naag.sd_parts["macromolecules"] / naag.amplitude < 0.05

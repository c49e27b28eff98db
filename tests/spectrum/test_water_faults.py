"""Sidebands, mirrored water and fluid in the voxel, in scans with a known truth."""

import math
from dataclasses import replace

import pytest

from benchmarks.scans import PHANTOM_MM, Design, hard_design, make_scan
from gadgets.brain.estimates import Concentrations
from gadgets.core.messages import Role
from gadgets.spectrum.estimates import WaterRemoval
from streamer.api import process_file
from tests.support.recordings import run

SOUND = Design(macromolecules="", transients=4, channels=1, snr=150)
VIBRATING = replace(SOUND, residual_water=0.02, sidebands=((177, 0.03), (330, 0.02)))


def test_sidebands_are_subtracted():
    found, still = (
        make_scan(each).process() for each in (VIBRATING, replace(VIBRATING, sidebands=()))
    )
    assert found.verdict == "pass" and found.find(WaterRemoval).sidebands
    assert not still.find(WaterRemoval).sidebands
    for name in ("tNAA", "tCr", "tCho"):
        expected = still.metabolites[name]["concentration_mm"]
        assert found.metabolites[name]["concentration_mm"] == pytest.approx(expected, rel=0.04)


def with_water_of(design, other):
    scan = make_scan(design)
    waters = [each for each in make_scan(other).readouts if each.role is Role.WATER]
    rest = [each for each in scan.readouts if each.role is not Role.WATER]
    return replace(scan, readouts=(*waters, *rest))


def test_sidebands_that_only_the_reference_has_are_not_subtracted():
    result = with_water_of(replace(VIBRATING, sidebands=()), VIBRATING).process()
    assert not result.find(WaterRemoval).sidebands


def test_without_a_reference_a_sideband_is_named():
    result = make_scan(replace(VIBRATING, water_transients=0)).process()
    assert "sideband of the residual water lies at 3.2" in " ".join(result.warnings)


@pytest.mark.parametrize(("channels", "eddy_rad"), [(1, 0.8), (4, 0)])
def test_water_of_the_other_sense_of_rotation_is_noticed_and_conjugated(channels, eddy_rad):
    design = replace(SOUND, seed=2, channels=channels, eddy_rad=eddy_rad)
    sound, found = (make_scan(replace(design, water_mirrored=m)).process() for m in (False, True))
    assert sound.verdict == "pass" and "other sense of rotation" in found.warnings[0]
    expected = sound.metabolites["tNAA"]["concentration_mm"]
    assert found.metabolites["tNAA"]["concentration_mm"] == pytest.approx(expected, rel=0.01)


LONG_TE = replace(SOUND, te_ms=144, relaxation_scatter=0)


@pytest.fixture(scope="module")
def without_fluid():
    result = make_scan(LONG_TE).process()
    assert "decays more slowly" not in " ".join(result.warnings)
    return result.metabolites["tCr"]["concentration_mm"]


@pytest.mark.parametrize(
    ("fault", "fractions", "said"),
    [
        ({"csf": 0.2}, None, True),
        ({"csf": 0.2}, (0.4, 0.4, 0.2), False),
        ({"oedema": 0.5}, (0.5, 0.5, 0.0), True),
    ],
)
def test_long_lived_water_is_allowed_for_unless_the_fractions_explain_it(
    fault, fractions, said, without_fluid
):
    scan = make_scan(replace(LONG_TE, **fault))
    result = scan.process(settings={"quantify.tissue_fractions": fractions})
    assert ("decays more slowly" in " ".join(result.warnings)) == said
    found = result.find(Concentrations)
    share = found.millimolar["tCr"] / without_fluid
    assert share == pytest.approx(1, abs=2 * found.relative_sd["tCr"]["tissue"])
    uncorrected = share / found.constants["fluid_correction"]
    assert (uncorrected < 0.7) == said
    assert abs(1 - share) < (0.7 * (1 - uncorrected) if said else 0.1)


def test_a_phantom_is_not_corrected_as_if_it_held_csf():
    design = replace(SOUND, phantom=True, millimolar=PHANTOM_MM, linewidth_hz=1.5)
    result = make_scan(design).process()
    assert result.find(Concentrations).constants["fluid_correction"] == 1
    assert "For a phantom" in " ".join(result.warnings) and "gain" not in " ".join(result.warnings)


def test_the_total_sd_in_millimolar_is_made_of_the_fit_s_parts_and_the_scaling_s():
    scan = make_scan(SOUND)
    content = scan.process().as_dict()
    row, parts = content["metabolites"]["tCr"], content["uncertainty"]["tCr"]["concentration_mm"]
    assert {"noise", "tissue", "relaxation", "water"} <= parts.keys()
    assert row["concentration_mm_sd"] == pytest.approx(math.hypot(*parts.values()))
    assert parts["noise"] == pytest.approx(row["concentration_mm"] * row["crlb_percent"] / 100)
    assert abs(row["concentration_mm"] - scan.truth["mm"]["tCr"]) < 2 * row["concentration_mm_sd"]
    assert row["concentration_mm_sd"] < 0.15 * row["concentration_mm"]


@pytest.mark.parametrize("method", ["ecc", "none"])
def test_without_deconvolution_the_error_bars_cover_the_truth(method, tmp_path):
    settings, errors_in_sds = {"lineshape.method": method, "fit.band_ppm": (1.8, 4.0)}, []
    for seed in range(4):
        scan = tmp_path / f"{seed}.mrd"
        protocol = "--set", "channels=4", "--set", "snr=60", "--seed", str(seed)
        run("simulate", scan, "--chain", "svs", *protocol)
        rows = process_file(scan, settings=settings).metabolites
        errors_in_sds += [
            (rows[name]["concentration_mm"] - true_mm) / rows[name]["concentration_mm_sd"]
            for name, true_mm in {"tCr": 10.0, "tCho": 3.0}.items()
        ]
    # Right error bars give an RMS of 1, and pass 1.5 once in fifty sets of eight.
    assert math.hypot(*errors_in_sds) / math.sqrt(8) < 1.5


def test_lipid_under_naa_does_not_pass_for_mirrored_water(data):
    result = make_scan(hard_design("necrotic-tumour", 301)).process()
    assert "other sense of rotation" not in " ".join(result.warnings)

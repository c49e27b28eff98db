"""The default chain on other people's spectra."""

import numpy as np
import pytest

from benchmarks import fitting_challenge as challenge
from benchmarks import macromolecules
from benchmarks.lcmodel_agreement import SCANS, compared
from gadgets.core.messages import Severity
from gadgets.fitting.diagnostics import judge
from gadgets.fitting.estimates import Fit
from streamer.api import process_file

pytestmark = pytest.mark.usefixtures("data")


def faults(result):
    return " ".join(n.text for n in judge(result.find(Fit)) if n.severity > Severity.NOTE)


def test_the_fitting_challenge_is_met_within_five_percent():
    errors = []
    for dataset, ratios in challenge.true_ratios().items():
        result = challenge.processed(dataset, challenge.OWN_BASIS)
        assert not faults(result), dataset
        errors.append(challenge.errors_percent(result, ratios))
    assert np.median(np.abs(errors), axis=0).mean() < 5


@pytest.mark.parametrize("shape", macromolecules.SHAPES)
def test_the_error_bars_cover_measured_macromolecules(shape):
    ((_, in_sds),) = macromolecules.errors(shape, [90])
    assert np.abs(in_sds).max() < 3


@pytest.mark.parametrize("dataset", ["dataset25", "dataset27"])
def test_a_tumour_is_quantified_and_only_its_lipid_is_remarked_on(dataset):
    result = challenge.processed(dataset, challenge.OWN_BASIS)
    assert faults(result).startswith("Lipid reaches") and faults(result).endswith("may be off.")
    assert result.metabolites["tCho"]["ratio_to_naa"] > 0.7


def test_the_creatine_phantom_holds_creatine_alone():
    result = challenge.processed("cr_10mM", challenge.OWN_BASIS)
    assert not faults(result)
    for name in ("PCr", "tNAA", "tCho", "Glx", "mI", "GABA", "GSH"):
        assert result.metabolites[name]["ratio_to_tcr"] < 0.02


@pytest.mark.parametrize("scan", SCANS)
def test_ratios_agree_with_lcmodel(scan):
    # LCModel's macromolecules have no sharp line under NAA and Glu, so it reads those higher.
    for name, (ours, theirs) in compared(scan, own_basis=True).items():
        assert ours == pytest.approx(theirs, rel=0.15 if name.startswith("t") else 0.25), name


@pytest.mark.parametrize(
    ("scan", "water"),
    [
        ("steam-7t-multicoil/metab", "steam-7t-multicoil/wref"),
        ("press-3t-philips/metab", "press-3t-philips/wref"),
        ("steam-short-te-and-mm/brain_7t", None),
        ("lcmodel-test/metab", None),
    ],
)
def test_a_good_brain_scan_raises_no_alarm(data, scan, water):
    result = process_file(data / f"{scan}.nii.gz", water=water and data / f"{water}.nii.gz")
    assert not faults(result)
    assert 1.1 < result.metabolites["tNAA"]["ratio_to_tcr"] < 1.8
    # A short TE at 7 T tells phosphoethanolamine from choline, which then reads about 0.13.
    assert 0.11 < result.metabolites["tCho"]["ratio_to_tcr"] < 0.3


def test_naa_on_a_lipid_hump_is_named(data):
    assert "NAA" in faults(process_file(data / "press-7t-transients/metab.nii.gz"))


def test_the_waters_lineshape_and_its_phase_alone_agree_within_the_error_bar(data):
    # Vibration swings the phase of this scan by half a radian; left in, it adds a quarter to Glu.
    metab, water = (data / f"steam-7t-multicoil/{name}.nii.gz" for name in ("metab", "wref"))
    ecc, none = {"lineshape.method": "ecc", "fit.domain": "plain"}, {"lineshape.method": "none"}
    whole, phase, neither = (
        process_file(metab, water=water, settings=settings).metabolites
        for settings in ({}, ecc, none)
    )

    def apart(rows, name):
        return abs(rows[name]["amplitude"] - whole[name]["amplitude"]) / whole[name]["amplitude_sd"]

    assert max(apart(phase, name) for name in ("tCr", "tNAA", "tCho", "Glu")) < 1
    assert apart(neither, "Glu") > 2

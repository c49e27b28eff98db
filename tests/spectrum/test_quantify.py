from dataclasses import replace
from math import exp, hypot, log

import numpy as np
import pytest
from pydantic import ValidationError

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.estimates import Bases
from gadgets.basis.singlet import fit_singlet
from gadgets.brain.estimates import ByTissue, Concentrations, Tissue, WaterChecks
from gadgets.brain.water_scaling import water_amplitude
from gadgets.core.axes import shifted, time_axis_s, voigt_decay
from gadgets.core.messages import Role, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Amount, Fit
from gadgets.spectrum.quantify import Quantify, QuantifySettings
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.nifti import read_nifti

DWELL_S = 5e-4
TIME_S = time_axis_s(1024, DWELL_S)
SCAN = ScanInfo(123.2, (0.030,), 2.0)
AMPLITUDES = {"NAA": 8.0, "NAAG": 1.0, "tNAA": 9.0, "Ser": 1.0, "MM09": 5.0, "Lip13a": 2.0}
EMPTY = np.zeros(0)


def spectrum(weights=(1.0,), water=60_000.0, **changes):
    amounts = {name: Amount(value, 0.1) for name, value in AMPLITUDES.items()}
    rows = np.zeros((len(weights), len(TIME_S)), complex)
    made = Spectrum(rows, np.array(weights), np.ones(len(weights)), DWELL_S, 123.2)
    fit = Fit(amounts, EMPTY, EMPTY, EMPTY, EMPTY, {})
    return made.updated(fit, water=water and water * 1j * voigt_decay(TIME_S, 7), **changes)


def quantify(given=None, scan=SCAN, **settings):
    *notices, out = Quantify(QuantifySettings(**settings), scan).apply(given or spectrum())
    return out.find(Concentrations), notices


def warnings(notices):
    return " ".join(notice.text for notice in notices if notice.severity is Severity.WARN)


def test_by_hand():
    found, notices = quantify(tissue_fractions=(0.6, 0.3, 0.1))
    grey = 0.6 * 0.78 * exp(-30 / 110) * (1 - exp(-2000 / 1331))
    white = 0.3 * 0.65 * exp(-30 / 80) * (1 - exp(-2000 / 832))
    csf = 0.1 * 0.97 * exp(-30 / 2030) * (1 - exp(-2000 / 4470))
    naa = exp(-30 / 286.33) * (1 - exp(-2000 / 1430))
    expected = 8 / 60_000 * 2 * 55_510 * (grey + white + csf) / 0.9 / naa
    millimolar = found.millimolar
    assert millimolar["NAA"] == pytest.approx(expected, rel=1e-4)
    assert millimolar["tNAA"] == pytest.approx(millimolar["NAA"] + millimolar["NAAG"])
    assert set(millimolar) == {"NAA", "NAAG", "tNAA", "Ser"}
    listed = found.summary()
    assert listed["metabolites"]["NAA"]["attenuation"] == pytest.approx(naa, rel=1e-4)
    assert listed["metabolites"]["Ser"]["t2_source"] == "average"
    assert listed["water_t2_ms"] == {"grey": 110, "white": 80, "csf": 2030}
    assert not notices


def test_fractions_come_from_settings_then_images_then_a_stated_default():
    seen = spectrum().updated(Tissue(ByTissue(0.2, 0.5, 0.3), {}))
    assert quantify(seen)[0].millimolar == quantify(tissue_fractions=(0.2, 0.5, 0.3))[0].millimolar
    assert quantify(seen, tissue_fractions=(1, 0, 0))[0].constants["tissue_fractions"]["grey"] == 1
    (note,) = quantify()[1]
    assert "half grey" in note.text
    assert note.severity is Severity.NOTE
    with pytest.raises(ValidationError, match="add up to 1"):
        QuantifySettings(tissue_fractions=(0.6, 0.6, 0))


def test_a_phantom_with_its_own_constants():
    plain = 8 / 60_000 * 2 * 55_510
    found, notices = quantify(water_mm=55_510, relaxation=False)
    assert (found.millimolar["NAA"], notices) == (pytest.approx(plain, rel=1e-4), [])
    found, _ = quantify(water_mm=55_510, water_attenuation=0.7, metabolite_attenuation=0.8)
    assert found.millimolar["NAA"] == pytest.approx(plain * 0.7 / 0.8, rel=1e-4)
    times = {"water_t1_ms": 3000, "water_t2_ms": 900, "metabolite_t1_ms": 1000}
    found, notices = quantify(
        water_mm=55_510, metabolite_t2_ms={"naa": 600, "NAAX": 50}, water_echo_time_ms=10, **times
    )
    water, naa = exp(-10 / 900) * (1 - exp(-2 / 3)), exp(-30 / 600) * (1 - exp(-2))
    assert found.millimolar["NAA"] == pytest.approx(plain * water / naa, rel=1e-4)
    assert "unknown metabolite 'NAAX'" in warnings(notices)


def test_an_echo_series_is_corrected_by_its_mean_attenuation_and_water_by_the_first():
    settings = {"metabolite_t2_ms": 200}
    one = quantify(**settings)[0].millimolar["NAA"]
    series = replace(SCAN, echo_times_s=(0.03, 0.13))
    found, _ = quantify(spectrum((0.25, 0.75)), series, **settings)
    assert found.millimolar["NAA"] == pytest.approx(one / (0.25 + 0.75 * exp(-0.5)))
    assert quantify(spectrum((1.0, -1.0)), **settings)[0].millimolar["NAA"] == pytest.approx(one)


@pytest.mark.parametrize(
    ("scan", "words"),
    [
        (replace(SCAN, echo_times_s=()), "No usable TE"),
        (replace(SCAN, echo_times_s=(30.0,)), "No usable TE"),
        (replace(SCAN, repetition_time_s=None), "No usable TR"),
        (replace(SCAN, repetition_time_s=2000.0), "No usable TR"),
        (replace(SCAN, spectrometer_mhz=400.0), "no relaxation times for 9.4 T"),
    ],
)
def test_what_is_not_known_is_said(scan, words):
    found, notices = quantify(scan=scan)
    assert any(words in notice.text for notice in notices)
    assert 4 < found.millimolar["NAA"] < 20


@pytest.mark.parametrize("water", [600.0, 6e6])
def test_water_on_another_scale_is_warned_of(water):
    assert "different scales" in warnings(quantify(spectrum(water=water))[1])


@pytest.mark.parametrize(
    "given",
    [
        spectrum(water=None),
        spectrum(water_on_scale=False),
        spectrum(water=1.0, water_noise_variance=1.0),
        spectrum().updated(Tissue(ByTissue(0, 0, 1), {})),
    ],
)
def test_no_concentrations_without_usable_water_or_tissue(given):
    found, (*_, notice) = quantify(given)
    assert found is None
    assert "water reference" in notice.text or "CSF" in notice.text


@pytest.mark.parametrize("dwell_s", [1e-4, 5e-4, 1e-3])
@pytest.mark.parametrize(("lorentzian", "gaussian", "split"), [(1, 0, 0), (25, 0, 0), (4, 12, 8)])
def test_water_amplitude_survives_any_shape_and_a_filter(dwell_s, lorentzian, gaussian, split):
    water = 2.5 * voigt_decay(time_axis_s(2048, dwell_s), lorentzian, gaussian)
    water = shifted(water, dwell_s, 30, 1.0) * (0.7 + 0.3 * shifted(np.ones(2048), dwell_s, split))
    water[:5] *= (0.6, 1.08, 0.97, 1.01, 0.995)
    assert water_amplitude(water, dwell_s) == pytest.approx(2.5, rel=0.01)


def challenge(folder, name):
    """The result under the challenge's stated constants, and the raw spectrum and water."""
    scan, readouts = read_nifti(folder / f"{name}_metab.nii.gz")
    water = [replace(r, role=Role.WATER) for r in read_nifti(folder / f"{name}_wref.nii.gz")[1]]
    settings = {
        "basis.file": folder / "press3T_30ms.BASIS",
        "quantify.water_mm": 29_697,
        "quantify.water_attenuation": 1.0,
        "quantify.metabolite_attenuation": 1 / 1.206,
    }
    readouts = [*water, *readouts]
    result = run_chain(load_chain("svs").with_settings(settings), scan, readouts)
    return result, readouts[1].samples[0], readouts[0].samples[0]


def test_the_challenge_s_creatine_reads_what_its_samples_hold(data):
    result, fid, water = challenge(data / "fitting-challenge", "cr_10mM")
    # The file is nominally 10 mM, but its two clean lines hold 8 % more than that of its water.
    methyl = abs(fit_singlet(fid.astype(complex), 2.5e-4, 123.2, 3.027).amplitude)
    held_mm = (methyl / 3) / (abs(water[0]) / 2) * 29_697 * 1.206
    assert held_mm == pytest.approx(10.83, abs=0.01)
    assert result.metabolites["tCr"]["concentration_mm"] == pytest.approx(held_mm, rel=0.01)


@pytest.mark.parametrize(("name", "tnaa_mm"), [("dataset01", 15.476), ("dataset05", 13.684)])
def test_the_same_constants_give_the_challenge_s_true_concentrations(data, name, tnaa_mm):
    result, *_ = challenge(data / "fitting-challenge", name)
    assert result.metabolites["tNAA"]["concentration_mm"] == pytest.approx(tnaa_mm, rel=0.05)


def test_the_mixing_times_of_the_basis_and_of_the_water_count():
    def naa(given=None, scan=SCAN, **settings):
        return quantify(given, scan, water_t1_ms=1000, **settings)[0].millimolar["NAA"]

    steam = replace(SCAN, mixing_time_s=0.3)
    basis = BasisSet(("NAA",), np.ones((1, 4)), DWELL_S, 123.2)
    told = spectrum().updated(Bases(basis, details={"mixing_time_s": 0.3}))
    assert naa(told) == pytest.approx(naa(scan=steam)) != pytest.approx(naa())
    assert naa(scan=steam, water_mixing_time_ms=100) == pytest.approx(naa(scan=steam) * exp(0.2))


def test_a_phantom_with_the_brains_relaxation_times_is_doubted():
    assert "of a phantom" in warnings(quantify(water_mm=55_510)[1])
    assert not warnings(quantify(water_mm=55_510, relaxation=False)[1])


def test_the_error_budget_by_hand():
    given = {"water_t1_ms": 1000, "metabolite_t1_ms": 1400, "water_t2_ms": 80, "water_mm": 4e4}
    found, _ = quantify(scan=ScanInfo(123.2, (0.144,), 2.0), **given)
    naa_mm, parts = found.millimolar["NAA"], found.sd_parts("NAA", {"noise": 0.4})
    assert parts["noise"] == pytest.approx(naa_mm * 0.4 / 8)
    assert parts["relaxation"] == pytest.approx(naa_mm * 0.1 * 144 / 300.5, rel=0.02)
    assert parts["tissue"] == 0 and parts["water"] == pytest.approx(0.01 * naa_mm)
    assert found.relative_sd["Ser"]["relaxation"] == pytest.approx(0.25 * 144 / 154.5, rel=0.02)
    both = sum(found.sd_parts(name, {})["relaxation"] for name in ("NAA", "NAAG"))
    assert found.sd_parts("tNAA", {})["relaxation"] == pytest.approx(both, rel=0.1)


def test_unknown_tissue_costs_more_at_a_long_echo_time_and_fractions_lessen_it():
    def tissue_sd(te_s, **settings):
        found, _ = quantify(scan=ScanInfo(123.2, (te_s,), 2.0), **settings)
        return found.relative_sd["NAA"]["tissue"]

    known = {"tissue_fractions": (0.5, 0.45, 0.05)}
    assert 0.03 < tissue_sd(0.03, **known) < 0.05 < tissue_sd(0.03) < tissue_sd(0.144) / 1.5
    assert tissue_sd(0.144, **known) < tissue_sd(0.144)


@pytest.mark.parametrize(("tr_s", "warned"), [(1.0, True), (2.0, False)])
def test_a_single_water_shot_may_be_unsaturated_until_the_user_says(tr_s, warned):
    lone = spectrum().updated(WaterChecks(1, single_shot=True))
    scan, gap = ScanInfo(123.2, (0.03,), tr_s), 1 - exp(-tr_s)
    (doubted, notices), (steady, _), (rested, _) = (
        quantify(lone, scan, water_t1_ms=1000, water_saturated=said) for said in (None, True, False)
    )
    assert doubted.millimolar == steady.millimolar
    assert steady.millimolar["NAA"] == pytest.approx(gap * rested.millimolar["NAA"])
    assert doubted.relative_sd["NAA"]["water"] == pytest.approx(hypot(0.01, log(gap) / 2**0.5))
    assert steady.relative_sd["NAA"]["water"] == pytest.approx(0.01)
    assert ("single shot" in warnings(notices)) == warned

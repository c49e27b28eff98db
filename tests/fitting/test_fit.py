"""The linear-combination fit, on spectra whose truth is known."""

from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest

from benchmarks import fit_robustness as robustness
from gadgets.basis.basis_set import BasisSet
from gadgets.basis.estimates import Bases
from gadgets.core.axes import shifted, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.core.messages import Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.fitting import linear_combination
from gadgets.fitting.diagnostics import judge
from gadgets.fitting.estimates import Fit
from gadgets.fitting.linear_combination import Shaping, fit_spectrum
from gadgets.fitting.model import SpectralModel, Window
from gadgets.fitting.options import FitOptions
from gadgets.fitting.parameters import lay_out
from gadgets.spectrum.estimates import Referencing
from gadgets.spectrum.fit import FitSettings, FitSpectrum
from gadgets.spins.sequences import press
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import Protocol, VirtualScan
from tests.support.bases import simulate_basis

MHZ, POINTS, DWELL_S = 123.2, 1024, 5e-4
TIME_S = time_axis_s(POINTS, DWELL_S)
BRAIN = {"NAA": 12, "NAAG": 1.5, "Cr": 4, "PCr": 4, "GPC": 1.2, "PCh": 0.6, "Glu": 10, "mI": 6}
BRAIN |= {"Gln": 3, "Gly": 0.7, "Lac": 0}
LINE = voigt_decay(TIME_S, 3, 4)
BARE = FitOptions(macromolecules="never", lipids="never", creatine_correction="never")


@cache
def basis():
    return simulate_basis(BRAIN, press(0.012, 0.018), MHZ, POINTS, DWELL_S)


def brain(lineshape=LINE, **changes):
    return list((BRAIN | changes).values()) @ basis().fids * lineshape


def line(ppm, width_hz):
    return shifted(voigt_decay(TIME_S, gaussian_hz=width_hz), DWELL_S, (ppm - 4.65) * MHZ)


def noise(sd, seed=0):
    return sd * np.random.default_rng(seed).normal(size=(POINTS, 2)) @ [1, 1j]


def amplitudes(fit, names=("tNAA", "tCr", "tCho", "Glu", "mI")):
    return np.array([fit.amounts[name].amplitude for name in names])


TRUTH = np.array([13.5, 8, 1.8, 10, 6])


def faults(fit):
    return [notice for notice in judge(fit) if notice.severity > Severity.NOTE]


@pytest.mark.parametrize("measured", [False, True])
def test_slopes_match_finite_differences(measured):
    names, rng = (*basis().names[:-1], "MM"), np.random.default_rng(0)
    layout = lay_out(names, TIME_S, MHZ, 0.2, 0.0, measured, FitOptions())
    model = SpectralModel(names, basis().fids * LINE, Window(POINTS, DWELL_S, MHZ, (1, 4)), layout)
    units = np.minimum(layout.sd, 1)
    values, weights = 0.2 * units * rng.normal(size=len(units)), rng.random(len(names))
    for slope, step in zip(model(values)[1](weights), 1e-5 * np.diag(units), strict=True):
        difference = weights @ (model(values + step)[0] - model(values - step)[0]) / 2
        assert np.linalg.norm(slope * step.sum() - difference) < 1e-5 * np.linalg.norm(difference)


@pytest.mark.parametrize("scale", [1e-12, 1e-7, 1e9])
def test_noise_free_data_are_recovered_at_any_scale(scale):
    fit = fit_spectrum(scale * brain(), basis())
    assert amplitudes(fit) / scale == pytest.approx(TRUTH, rel=1e-3)
    assert 0 < fit.amounts["Lac"].crlb < 0.01 * scale
    assert not faults(fit)


@pytest.mark.parametrize("seed", range(8))
def test_any_phase_and_a_large_shift_are_found(seed):
    rng = np.random.default_rng(seed)
    shift_hz, phase_rad = rng.uniform(-17, 17), rng.uniform(-3, 3)
    fid = brain(voigt_decay(TIME_S, rng.uniform(1.5, 6), rng.uniform(0, 8))) + noise(0.3, seed)
    fit = fit_spectrum(shifted(fid, DWELL_S, shift_hz, phase_rad), basis())
    assert fit.details.shift_hz == pytest.approx(shift_hz, abs=0.3)
    assert fit.details.phase_deg == pytest.approx(np.degrees(phase_rad), abs=3)
    assert amplitudes(fit) == pytest.approx(TRUTH, rel=0.08)
    assert fit.ppm[fit.data.real.argmax()] == pytest.approx(2.008, abs=0.01)
    assert not faults(fit)


def test_the_bound_of_a_lone_line_is_the_closed_form():
    # With a free Lorentzian width, var(a) = 4 sigma^2 dwell / T2 for a real noise SD sigma.
    singlet = BasisSet(("Cr",), line(3.0, 0)[None], DWELL_S, MHZ)
    options = FitOptions(**BARE.model_dump() | {"band_ppm": (-2, 11), "flexible_lineshape": False})
    fid = 5 * singlet.fids[0] * np.exp(-TIME_S / 0.08) + noise(0.1)
    fit = fit_spectrum(fid, singlet, options, Shaping(decay=np.exp(-TIME_S)))
    assert fit.amounts["Cr"].crlb == pytest.approx(0.1 * np.sqrt(4 * DWELL_S / 0.08), rel=0.1)


@pytest.mark.parametrize("filtered", [False, True])
def test_error_bars_match_the_scatter_of_repeated_fits(filtered):
    gain = voigt_decay(TIME_S, -3, 7) if filtered else np.ones(POINTS)
    shaping = Shaping(decay=gain * voigt_decay(TIME_S, 0, 4), colour=gain if filtered else None)
    fids = ((brain() + noise(0.5, seed)) * gain for seed in range(70))
    fits = [fit_spectrum(fid, basis(), BARE, shaping) for fid in fids]
    names = ("NAA", "NAAG", "Glu", "tCr")
    reported = np.mean([[fit.amounts[name].crlb for name in names] for fit in fits], axis=0)
    scatter = np.std([amplitudes(fit, names) for fit in fits], axis=0)
    assert reported == pytest.approx(scatter, rel=0.3)
    ratios = [np.divide(*amplitudes(fit, ("NAA", "tCr"))) for fit in fits]
    reported = np.mean([fit.amounts["NAA"].ratio_to_tcr_sd for fit in fits])
    assert reported == pytest.approx(np.std(ratios), rel=0.3)
    assert fits[0].amounts["tCr"].ratio_to_tcr_sd == 0


def test_a_sum_is_known_better_than_its_overlapping_parts():
    amounts = fit_spectrum(brain() + noise(0.5), basis()).amounts
    assert amounts["tCr"].crlb < 0.5 * min(amounts["Cr"].crlb, amounts["PCr"].crlb)


def test_the_baseline_is_as_flexible_as_the_data_need():
    flat = fit_spectrum(brain() + noise(0.3), basis())
    hilly = fit_spectrum(brain() + noise(0.3) + 60j * line(2.7, 70) - 50 * line(3.6, 50), basis())
    assert flat.details.baseline_freedom_per_ppm + 2 < hilly.details.baseline_freedom_per_ppm
    for name, truth in BRAIN.items():
        assert abs(hilly.amounts[name].amplitude - truth) < 3 * hilly.amounts[name].sd
    assert hilly.amounts["tNAA"].crlb < 0.03 * TRUTH[0]
    assert np.std((hilly.data - hilly.model).real) < 1.1 * 0.3 * np.sqrt(POINTS)


def test_an_asymmetric_line_is_followed_without_a_water_reference():
    lopsided = LINE * (0.75 + 0.25 * np.exp(2j * np.pi * 5 * TIME_S))
    fid = brain(lopsided) + noise(0.1)
    flexible = fit_spectrum(fid, basis())
    rigid = fit_spectrum(fid, basis(), FitOptions(flexible_lineshape=False))
    assert flexible.details.residual_to_noise < rigid.details.residual_to_noise / 2
    assert flexible.amounts["NAAG"].amplitude == pytest.approx(1.5, rel=0.1)


def test_a_line_that_passes_through_zero_keeps_its_area():
    # A linear gradient of 9 Hz across the voxel: a null at 111 ms, then a rebound.
    fid = brain(np.sinc(9 * TIME_S) * voigt_decay(TIME_S, 2)) + noise(0.3)
    fit = fit_spectrum(fid, basis(), BARE)
    assert fit.details.residual_to_noise < 1.15
    assert amplitudes(fit) == pytest.approx(TRUTH, rel=0.02)


def test_error_bars_cover_macromolecules_unlike_the_model():
    others = 30 * line(0.92, 16) + 22 * line(1.41, 18) + 40 * line(2.05, 20) + 14 * line(2.27, 22)
    fit = fit_spectrum(brain() + 0.5 * others * LINE + noise(0.1), basis())
    for name, truth in zip(("tNAA", "tCr", "tCho", "Glu", "mI"), TRUTH, strict=True):
        assert abs(fit.amounts[name].amplitude - truth) < 2.5 * fit.amounts[name].sd, name
    assert not any("modelled" in each.text for each in judge(fit_spectrum(brain(), basis())))


@pytest.mark.parametrize("rephase", [True, False])
def test_the_fitted_shift_and_phase_leave_the_spectrum(rephase):
    fid = shifted(brain(), DWELL_S, 3.0, 0.4)
    earlier = Bases(basis()), Referencing(10.0, 170.0, "NAA")
    spectrum = Spectrum(fid[None], np.ones(1), np.zeros(1), DWELL_S, MHZ, estimates=earlier)
    *_, fitted = FitSpectrum(FitSettings(rephase=rephase), ScanInfo(MHZ)).apply(spectrum)
    assert fitted.fid == pytest.approx(brain() if rephase else fid, abs=0.1)
    found = fitted.find(Referencing)
    expected = (13, -167.1) if rephase else (10, 170)
    assert (found.offset_hz, found.phase_deg) == pytest.approx(expected, abs=0.1)


def test_a_simple_simulators_spectrum_is_quantified_through_the_chain():
    case = robustness.Case(te_ms=144, points=1024, snr=300)
    result = robustness.processed(case)
    assert result.verdict == "pass"
    assert all(
        abs(percent) < 3 or abs(z) < 1.5 for percent, z in robustness.errors(case, result).values()
    )
    assert robustness.most_invented(case, result)[0] < 0.1


def test_a_phantom_of_gaba_alone_is_found():
    wider = simulate_basis([*BRAIN, "GABA"], press(0.012, 0.018), MHZ, POINTS, DWELL_S)
    fid = shifted(10 * wider.fids[wider.names.index("GABA")] * LINE, DWELL_S, 12, 2) + noise(0.3)
    assert fit_spectrum(fid, wider).amounts["GABA"].amplitude == pytest.approx(10, rel=0.03)


def test_lines_may_be_narrower_than_the_water_and_the_basis():
    broad = replace(basis(), fids=basis().fids * voigt_decay(TIME_S, 2), linewidth_hz=2.0)
    water = Shaping(decay=voigt_decay(TIME_S, 5, 4) + 0j)
    fit = fit_spectrum(brain() + noise(0.1), broad, shaping=water)
    assert fit.details.lorentzian_hz == pytest.approx(-4, abs=0.1)
    assert amplitudes(fit) == pytest.approx(TRUTH, rel=0.02)


def test_a_phantom_overrules_the_brains_ratios():
    phantom = dict.fromkeys(BRAIN, 0) | {"Cr": 10, "Gly": 20}
    fit = fit_spectrum(brain(voigt_decay(TIME_S, 2), **phantom) + noise(0.3), basis())
    assert amplitudes(fit, ("Cr", "Gly", "NAA")) == pytest.approx([10, 20, 0], abs=0.2)
    assert not faults(fit)


def test_ratio_priors_narrow_a_weak_signal_and_can_be_switched_off():
    fid = brain() + noise(6)
    on, off = (fit_spectrum(fid, basis(), FitOptions(ratio_priors=use)) for use in (True, False))
    assert on.amounts["Gly"].crlb < 0.8 * off.amounts["Gly"].crlb


def test_macromolecules_and_lipids_are_fitted_only_where_they_belong():
    long_echo = replace(basis(), echo_time_s=0.144)
    assert "MM09" in fit_spectrum(brain() + noise(0.3), basis()).amounts
    assert set(fit_spectrum(brain() + noise(0.3), long_echo).components) == set(BRAIN)
    fatty = fit_spectrum(brain() + noise(0.3) + 300 * line(1.3, 15) * LINE, long_echo)
    assert amplitudes(fatty) == pytest.approx(TRUTH, rel=0.08)
    assert any("Lipid" in notice.text for notice in faults(fatty))


def test_a_metabolite_outside_the_band_is_left_out_and_named():
    fit = fit_spectrum(brain() + noise(0.3), basis(), FitOptions(band_ppm=(1.8, 3.3)))
    assert fit.details.outside_band == ["Gly", "Lac"]
    assert "Lac" not in fit.amounts
    assert any("Gly, Lac" in notice.text for notice in judge(fit))


def test_macromolecules_of_a_basis_that_cover_only_a_part_give_way_to_ours():
    fid, fids = brain() + noise(0.3), np.vstack([basis().fids, line(0.91, 17), line(2.08, 18)])
    partial = replace(basis(), names=(*basis().names, "MM09", "MM20"), fids=fids)
    fit = fit_spectrum(fid, partial)
    assert amplitudes(fit) == pytest.approx(amplitudes(fit_spectrum(fid, basis())), rel=0.005)
    assert "MM38" in fit.amounts and not fit.details.outside_band
    assert any("MM09, MM20 leave out" in notice.text for notice in judge(fit))
    whole = replace(partial, names=(*basis().names, "MM09", "MM39"))
    assert "MM38" not in fit_spectrum(fid, whole).amounts
    assert "MM20" in fit_spectrum(fid, partial, BARE).amounts


def test_ratios_to_a_creatine_that_is_hardly_there_are_questioned():
    fit = fit_spectrum(brain(Cr=0.02, PCr=0.02) + noise(1), basis(), BARE)
    assert any("Creatine is not clearly" in notice.text for notice in faults(fit))


def test_a_basis_without_taurine_casts_doubt_on_choline():
    fit = fit_spectrum(brain() + noise(0.3), basis())
    assert any("lacks taurine" in notice.text for notice in judge(fit))
    fit = replace(fit, amounts={**fit.amounts, "Tau": fit.amounts["Glu"]})
    assert not any("taurine" in notice.text for notice in judge(fit))


@pytest.mark.parametrize("seed", range(10))
def test_noise_alone_fails(seed):
    (notice,) = judge(fit_spectrum(1e-7 * noise(1, seed), basis()))
    assert notice.severity is Severity.FAIL


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda fid: fid + 15j * line(2.8, 5), "2.80 ppm"),
        (lambda fid: fid + 900j * line(2.8, 80), "broad signal"),
        (lambda fid: shifted(fid, DWELL_S, 0.45 * MHZ), ""),
        (lambda fid: fid.conj(), ""),
        (lambda fid: 1e4 * line(4.65, 0) * LINE, ""),
    ],
)
def test_a_spectrum_that_the_model_does_not_describe_is_reported(spoil, words):
    fit = fit_spectrum(spoil(brain()) + noise(0.3), basis())
    assert any(words in notice.text for notice in faults(fit))


def test_a_broad_hump_under_creatine_is_not_taken_for_lipid():
    fit = fit_spectrum(brain() + 600j * line(2.8, 80) + noise(0.3), basis())
    true = (BRAIN["NAA"] + BRAIN["NAAG"]) / (BRAIN["Cr"] + BRAIN["PCr"])
    found = fit.amounts["tNAA"].amplitude / fit.amounts["tCr"].amplitude
    assert found == pytest.approx(true, rel=0.05)
    assert not any("Lipid" in notice.text for notice in judge(fit))


def test_the_verdict_does_not_judge_the_diagnosis():
    fit = fit_spectrum(brain(NAA=1, NAAG=0.2, GPC=5) + noise(0.3), basis())
    assert not faults(fit)
    assert fit.amounts["tCho"].amplitude == pytest.approx(5 + BRAIN["PCh"], rel=0.05)


@pytest.mark.parametrize(
    ("fid", "options", "words"),
    [
        (np.zeros(POINTS, complex), {}, "zero throughout"),
        (np.full(POINTS, np.nan + 0j), {}, "not finite"),
        (np.ones(100, complex), {}, "1024 points"),
        (noise(1), {"band_ppm": (30, 40)}, "too few"),
        (noise(1), {"band_ppm": (9, 11)}, "no signal between"),
    ],
)
def test_bad_input_is_refused(fid, options, words):
    with pytest.raises(InputError, match=words):
        fit_spectrum(fid, basis(), FitOptions(**options))


@pytest.mark.parametrize(
    "fid",
    [np.eye(1, POINTS)[0] + 0j, np.eye(1, POINTS, 900)[0] + 0j, np.ones(POINTS) + TIME_S + 0j],
    ids=["first sample", "spike", "ramp"],
)
def test_what_is_no_spectrum_never_passes(fid):
    assert faults(fit_spectrum(fid, basis()))


def test_a_difference_spectrum_with_sums_of_its_own_is_fitted():
    fids = np.array([-3 * line(2.01, 0), line(2.95, 0) + line(3.07, 0), 2 * line(3.0, 14)])
    edited = BasisSet(("NAA", "GABA", "MM3co"), fids, DWELL_S, MHZ)
    fid = 1j * ([10, 2, 1] @ fids) * LINE + noise(0.05)
    fit = fit_spectrum(fid, edited, BARE, sums={"GABA+": ("GABA", "MM3co")})
    assert amplitudes(fit, ("NAA", "GABA+")) == pytest.approx([10, 3], rel=0.05)
    assert not faults(fit)


def test_the_gadget_needs_a_basis():
    spectrum = Spectrum(brain()[None], np.ones(1), np.zeros(1), DWELL_S, MHZ)
    gadget = FitSpectrum(FitSettings(), ScanInfo(MHZ))
    notice, unchanged = gadget.apply(spectrum)
    assert notice.severity is Severity.FAIL
    assert unchanged is spectrum
    note, fitted = gadget.apply(spectrum.updated(Bases(basis())))
    assert "taurine" in note.text
    assert amplitudes(fitted.find(Fit)) == pytest.approx(TRUTH, rel=1e-3)


@pytest.mark.parametrize("domain", ["uncorrected", "filtered"])
def test_the_naag_chain_recovers_the_virtual_subject(domain):
    scan = VirtualScan(Protocol(channels=2, transients=16, snr=1000), seed=3)
    chain = load_chain("naag-7t").with_settings({"fit.domain": domain})
    result, truth = run_chain(chain, scan.info, scan.readouts()), scan.truth()["metabolites"]
    assert result.verdict == "pass"
    for name in ("NAAG", "Glu", "tCr", "tCho"):
        expected = truth[name]["ratio_to_naa"]
        assert result.metabolites[name]["ratio_to_naa"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("new_share", "stepped"), [(0.015, True), (0.3, False)])
def test_a_growing_mean_is_updated_only_while_that_equals_a_whole_fit(
    new_share, stepped, monkeypatch
):
    earlier = brain() + noise(0.3)
    later = earlier + noise(0.3 * new_share**0.5, seed=7)
    later = shifted(later, DWELL_S, 0.3, 0.1)
    whole, running = fit_spectrum(later, basis()), linear_combination.RunningFit()
    running(earlier, basis())
    monkeypatch.setattr(linear_combination, "refine", spy := Mock(wraps=linear_combination.refine))
    fit = running(later, basis())
    assert spy.called != stepped
    for name in BRAIN:
        found, right = fit.amounts[name], whole.amounts[name]
        assert found.amplitude == pytest.approx(right.amplitude, abs=0.1 * right.sd), name
        assert found.sd == pytest.approx(right.sd, rel=0.1), name

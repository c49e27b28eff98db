import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import an2014
from gadgets.core.axes import voigt_decay
from gadgets.core.messages import Severity
from gadgets.dsp.deconvolution import line_amplitude, point_spread
from gadgets.dsp.landmarks import match_singlets
from gadgets.dsp.peaks import narrow_peaks
from gadgets.spectrum.estimates import Lineshape, TissueWater
from gadgets.spectrum.lineshape import CorrectLineshape
from gadgets.spectrum.quality import AssessQuality
from gadgets.spectrum.reference import Reference
from gadgets.spectrum.remove_water import RemoveWater
from tests.support.singlet_spectra import (
    BRAIN,
    DWELL_S,
    MHZ,
    POINTS,
    TIME_S,
    apply,
    lines,
    noise,
    spectrum_of,
)

METHODS = ("wiener", "wiener-original", "quality", "ecc", "tikhonov")
IDEAL = lines(BRAIN, 1 / (np.pi * 0.13))
# Two populations of spins, and an eddy current.
FIELD = (0.7 + 0.3 * np.exp(2j * np.pi * 6 * TIME_S)) * voigt_decay(TIME_S, 0, 5)
FIELD = FIELD * np.exp(-1j * np.expm1(-TIME_S / 0.04))


def water_of(field=FIELD, t2_s=0.047, variance=10.0):
    """With an offset and a phase of its own."""
    return lines({4.72: 1e5}, 1 / (np.pi * t2_s), phase_rad=2.5) * field + noise(variance, 9)


def corrected(water, field=FIELD, **settings):
    spectrum, _ = apply(Reference, spectrum_of(IDEAL * field, 0.3, water=water))
    return apply(CorrectLineshape, spectrum, **settings)


def decay_of(water, **options):
    return corrected(water, **options)[0].find(Lineshape).decay


@pytest.mark.parametrize("method", METHODS)
def test_the_spectrum_stays_referenced_and_phased(method):
    water = water_of()
    spectrum, notices = corrected(water, method=method)
    match = match_singlets(narrow_peaks(spectrum.fid, DWELL_S, MHZ))
    assert abs(match.offset_ppm) < 0.002
    assert abs(np.degrees(match.phase_rad)) < 8
    shape = spectrum.find(Lineshape)
    np.testing.assert_allclose(spectrum.fids, shape.gain * shape.uncorrected)
    np.testing.assert_allclose(shape.gain * shape.decay, shape.distortion, atol=1e-12)
    assert spectrum.water is water
    assert not notices


def test_what_is_left_is_the_ideal_signal_under_the_distortion():
    spectrum, _ = corrected(water_of())
    expected = IDEAL * spectrum.find(Lineshape).distortion
    assert np.linalg.norm(spectrum.fid - expected) < 0.1 * np.linalg.norm(expected)


def test_the_wiener_gain_is_that_of_equations_2_and_4():
    shape = corrected(water_of(), gaussian_hz=6)[0].find(Lineshape)
    power = (36 * np.exp(-TIME_S / 0.13)) ** 2
    gaussian = np.exp(-((np.pi * 6 * TIME_S) ** 2) / (4 * np.log(2)))
    expected = np.abs(FIELD) * power / (np.abs(FIELD) ** 2 * power + 0.3) * gaussian
    np.testing.assert_allclose(np.abs(shape.gain), expected, atol=0.02)
    amplitude = line_amplitude(lines({2.0: 36}, 3, phase_rad=2), DWELL_S, MHZ, 2.0)
    assert amplitude == pytest.approx(36, rel=0.05)


def test_the_new_filter_leaks_far_less_than_the_original():
    new, original = (corrected(water_of(), method=m)[0].find(Lineshape) for m in METHODS[:2])
    assert new.leakage_ratio < 0.03
    assert original.leakage_ratio > 0.3
    assert len(json.dumps(new.summary(), default=list)) < 3000


def test_the_psf_of_a_lorentzian():
    psf = point_spread(voigt_decay(TIME_S, 8), DWELL_S, MHZ)
    inside = 2 / np.pi * np.arctan(0.04 * MHZ / 4)
    assert psf.width_hz == pytest.approx(8, rel=0.01)
    assert psf.leakage_ratio == pytest.approx((1 - inside) / inside, rel=0.03)


def test_tikhonov_takes_the_corner_of_its_l_curve_or_a_given_lambda():
    shape = corrected(water_of(), method="tikhonov")[0].find(Lineshape)
    curve = shape.l_curve
    assert (np.diff(curve.noise) < 0).all()
    assert (np.diff(curve.residual) > 0).all()
    assert 5e-4 < shape.summary()["tikhonov_lambda"] == curve.lambdas[curve.corner] < 0.05
    spectrum, _ = corrected(water_of(), method="tikhonov", tikhonov_lambda=0.1, gaussian_hz=0)
    shape = spectrum.find(Lineshape)
    np.testing.assert_allclose(np.abs(shape.gain), 1 / (np.abs(shape.decay) + 0.1))


def test_sidebands_lipid_and_a_ringing_start_stay_out_of_the_decay():
    water = water_of() * (1 + 0.02j * np.sin(2 * np.pi * 600 * TIME_S)) + lines({1.3: 2000}, 30)
    water[:3] *= (0.5, 1.08, 0.97)
    np.testing.assert_allclose(np.abs(decay_of(water)), np.abs(FIELD), atol=0.015)


def test_zero_crossings_are_followed():
    field = np.sinc(12 * TIME_S)
    early = TIME_S < 0.18
    decay = decay_of(water_of(field), field=field)
    np.testing.assert_allclose(decay[early], field[early], atol=0.02)


def test_neither_noise_nor_csf_blows_the_tail_up():
    field = np.exp(-TIME_S / 0.1)
    noisy, csf = water_of(field, variance=1e5), 0.95 * water_of(field) + 0.05 * water_of(field, 1)
    assert np.abs(decay_of(noisy, field=field) - field).max() < 0.1
    assert np.abs(decay_of(csf, field=field))[TIME_S > 0.2].max() < 0.55


def test_the_water_of_a_phantom_gets_a_longer_t2():
    field = voigt_decay(TIME_S, 2)
    shape = corrected(water_of(field, t2_s=2.0), field)[0].find(Lineshape)
    assert shape.summary()["water_t2_ms"] == pytest.approx(1e3 / (2 * np.pi + 0.5), rel=0.05)
    assert np.abs(shape.decay).max() < 1.051


def test_synthetic_tissue_water_replaces_the_measured():
    spectrum = spectrum_of(IDEAL * FIELD, water=water_of(1.0), estimates=(TissueWater(FIELD),))
    decay = apply(CorrectLineshape, spectrum)[0].find(Lineshape).decay
    np.testing.assert_allclose(np.abs(decay), np.abs(FIELD))


@pytest.mark.parametrize(
    ("water", "severity", "words"),
    [
        (None, Severity.NOTE, "no water reference"),
        (np.zeros(POINTS, complex), Severity.WARN, "no usable line"),
        (noise(1.0), Severity.WARN, "no usable line"),
        (lines() + lines({4.65: 60}), Severity.WARN, "no usable line"),
        (water_of(voigt_decay(TIME_S, 0, 30)), Severity.WARN, "Hz wide"),
        (water_of(FIELD * np.exp(1.3j * np.sin(200 * TIME_S))), Severity.WARN, "its phase"),
    ],
)
def test_without_suitable_water_nothing_is_corrected_and_that_is_said(water, severity, words):
    spectrum, [notice] = corrected(water)
    assert spectrum.find(Lineshape) is None
    assert notice.severity is severity
    assert words in notice.text


def test_none_does_nothing_but_apodise_on_request():
    spectrum = spectrum_of([IDEAL, 2 * IDEAL], water=water_of())
    assert apply(CorrectLineshape, spectrum, method="none") == (spectrum, [])
    apodised, _ = apply(CorrectLineshape, spectrum, method="none", gaussian_hz=3)
    np.testing.assert_allclose(apodised.fids, spectrum.fids * voigt_decay(TIME_S, 0, 3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("points", "stretch", "scale"),
    [(2048, 1, 0), (2048, 1, 1e-12), (2047, 8, 1), (300, 0.1, 1), (64, 1, 1), (8, 1, 1)],
)
def test_odd_grids_and_empty_data_stay_finite(method, points, stretch, scale):
    spectrum = spectrum_of(scale * (IDEAL * FIELD)[:points], 0, water=water_of()[:points])
    spectrum = replace(spectrum, dwell_s=stretch * DWELL_S)
    for gadget in (Reference, RemoveWater, CorrectLineshape, AssessQuality):
        settings = {"method": method} if gadget is CorrectLineshape else {}
        spectrum, _ = apply(gadget, spectrum, **settings)
        assert np.isfinite(spectrum.fids).all()


def test_the_default_recovers_the_amplitudes_of_an_2014():
    spectra = list(an2014.noisy_spectra(an2014.field_decay(7, 11.2), draws=6, seed=7))
    outcome = an2014.study(spectra, {})
    assert (np.abs(outcome.bias) < 3 * outcome.reported_sd / np.sqrt(6) + 0.2).all()
    assert outcome.reported_sd.max() < 2

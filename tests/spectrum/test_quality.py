import numpy as np
import pytest

from gadgets.core.axes import voigt_decay
from gadgets.core.messages import Severity
from gadgets.dsp.measures import measure_singlet, water_linewidth_hz
from gadgets.spectrum.estimates import Lineshape, Quality, Referencing
from gadgets.spectrum.lineshape import CorrectLineshape
from gadgets.spectrum.quality import AssessQuality
from gadgets.spectrum.reference import Reference
from gadgets.spectrum.remove_water import RemoveWater
from streamer.api import process_file
from tests.support.singlet_spectra import (
    BRAIN,
    DWELL_S,
    MHZ,
    POINTS,
    TIME_S,
    apply,
    lines,
    spectrum_of,
)


def variance_for(snr, width_hz):
    """NAA's Lorentzian is A / (pi width dwell) high; the real noise has a variance of N s^2 / 2."""
    return 2 * (36 / (np.pi * width_hz * DWELL_S) / snr) ** 2 / POINTS


def assessed(fid, variance=1.0, **fields):
    spectrum, notices = apply(AssessQuality, spectrum_of(fid, variance, **fields))
    return spectrum.find(Quality), notices


@pytest.mark.parametrize("width_hz", [4, 10, 20])
@pytest.mark.parametrize("snr", [12, 200])
def test_snr_and_width_of_an_unphased_unreferenced_lorentzian(snr, width_hz):
    variance, fid = variance_for(snr, width_hz), lines(BRAIN, width_hz, 0.1, 2.0)
    fids = (spectrum_of(fid, variance, seed=seed).fid for seed in range(20))
    singlets = [measure_singlet(each, DWELL_S, MHZ, variance) for each in fids]
    assert {singlet.name for singlet in singlets} == {"NAA"}
    assert np.mean([singlet.snr for singlet in singlets]) == pytest.approx(snr, rel=0.06)
    assert np.mean([each.linewidth_hz for each in singlets]) == pytest.approx(width_hz, rel=0.08)


def test_the_width_of_gaussian_water():
    water = lines({4.9: 1e5}, 0, phase_rad=1) * voigt_decay(TIME_S, 0, 12)
    assert water_linewidth_hz(water, DWELL_S, MHZ) == pytest.approx(12, rel=0.01)


@pytest.mark.parametrize(
    ("amplitudes", "peak"),
    [({2.008: 5, 3.027: 10, 3.208: 40}, "Cho"), ({3.027: 30, 3.915: 20}, "Cr"), ({1.9: 9}, "1.90")],
)
def test_without_naa_the_tallest_singlet_is_measured(amplitudes, peak):
    quality, notices = assessed(lines(amplitudes), 0.1)
    assert quality.peak.startswith(peak)
    assert quality.linewidth_hz == pytest.approx(10, rel=0.06)
    assert not notices


def test_an_edited_scan_is_judged_by_its_off_half():
    quality, _ = assessed(
        [lines(BRAIN | {2.008: 0}), lines()], variance_for(50, 10), weights=(1, -1)
    )
    assert (quality.peak, quality.snr) == ("NAA", pytest.approx(50, rel=0.06))


def test_the_figures_are_those_before_the_lineshape_correction():
    field = voigt_decay(TIME_S, 0, 10)
    spectrum = spectrum_of(lines(BRAIN, 2.5) * field, water=lines({4.65: 1e5}, 6.8) * field)
    corrected, _ = apply(CorrectLineshape, spectrum)
    assert corrected.find(Lineshape)
    before, after = (apply(AssessQuality, s)[0].find(Quality) for s in (spectrum, corrected))
    assert before == after


@pytest.mark.parametrize(
    ("snr", "width_hz", "water_hz", "severity", "words"),
    [
        (6, 10, 12, Severity.WARN, "Low SNR"),
        (200, 36, 36, Severity.WARN, "the NAA line is"),
        (200, 60, 60, Severity.FAIL, "Broad lines"),
        (200, 20, 36, Severity.WARN, "the water line is"),
    ],
)
def test_poor_scans_are_told(snr, width_hz, water_hz, severity, words):
    water = lines({4.65: 1e5}, water_hz)
    _, [notice] = assessed(lines(BRAIN, width_hz), variance_for(snr, width_hz), water=water)
    assert notice.severity is severity
    assert words in notice.text


@pytest.mark.parametrize("seed", range(10))
def test_noise_is_no_spectrum(seed):
    quality, [notice] = assessed(lines({4.65: 300}), seed=seed)
    assert quality.snr is None
    assert notice.severity is Severity.FAIL


@pytest.mark.parametrize(
    ("scan", "water", "naa_ppm", "water_hz"),
    [
        ("steam-7t-multicoil/metab", "steam-7t-multicoil/wref", 1.99, 15),
        ("press-3t-philips/metab", "press-3t-philips/wref", 1.99, 8.4),
        ("slaser-7t-spinal-cord/metab", "slaser-7t-spinal-cord/wref_8coil", 1.98, 12),
        ("fitting-challenge/dataset25_metab", "fitting-challenge/dataset25_wref", 2.006, None),
        ("press-7t-transients/metab", None, 2.0, None),
        ("lcmodel-test/metab", None, 1.99, None),
    ],
)
def test_public_scans_are_referenced_corrected_and_pass(
    data, tmp_path, scan, water, naa_ppm, water_hz
):
    chain = tmp_path / "average.yaml"
    chain.write_text("gadgets: [sort, combine, register, average]")
    water = water and data / f"{water}.nii.gz"
    spectrum = process_file(data / f"{scan}.nii.gz", water=water, chain=chain).spectrum
    for gadget in (Reference, RemoveWater, CorrectLineshape, AssessQuality):
        spectrum, notices = apply(gadget, spectrum)
        assert all(notice.severity is Severity.NOTE for notice in notices)
    offset_ppm = spectrum.find(Referencing).offset_hz / spectrum.spectrometer_mhz
    assert 2.008 + offset_ppm == pytest.approx(naa_ppm, abs=0.015)
    assert (spectrum.find(Lineshape) is None) == (water is None)
    if water_hz:
        assert spectrum.find(Quality).water_linewidth_hz == pytest.approx(water_hz, rel=0.1)

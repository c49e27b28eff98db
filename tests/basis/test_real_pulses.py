from dataclasses import replace

import numpy as np
import pytest

from gadgets.basis.estimates import Bases
from gadgets.basis.provide import BasisSettings, ProvideBasis
from gadgets.core.axes import time_axis_s, voigt_decay
from gadgets.core.messages import Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.fit import FitSettings, FitSpectrum
from gadgets.spins.family import Pulses
from gadgets.spins.protocol import protocol_of
from gadgets.spins.pulses import Hard, shaped, time_bandwidth
from gadgets.spins.sequences import IDEAL, Slices, mega_press, press, varied
from gadgets.spins.shapes import goia_wurst, read_shape, slr_refocusing
from tests.support.bases import simulate_basis

MHZ, POINTS, DWELL_S = 123.2, 1024, 1 / 2000
MM = {"NAA": 12.0, "Cr": 8.0, "Glu": 10.0, "Lac": 5.0}
DECAY = voigt_decay(time_axis_s(POINTS, DWELL_S), 2.0, 3.0)
CMRR_CARD = {"sWipMemBlock.alFree[1]": 7000, "sWipMemBlock.alFree[49]": 20}


def header(te_ms=30, name="svs_se", mhz=MHZ, **fields):
    return ScanInfo(mhz, (te_ms / 1e3,), sequence_name=name, **fields)


def slices(bandwidth_hz, shape=None):
    shape = shape or slr_refocusing(time_bandwidth=7.0)
    return Slices(Hard(90), shaped(shape, 180, time_bandwidth(shape, 180) / bandwidth_hz), 24)


def signal(sequence):
    return list(MM.values()) @ simulate_basis(MM, sequence, MHZ, POINTS, DWELL_S).fids * DECAY


def with_basis(fid, scan, **settings):
    spectrum = Spectrum(fid[None], np.ones(1), np.ones(1), DWELL_S, MHZ)
    return ProvideBasis(BasisSettings(metabolites=list(MM), library=(), **settings), scan).apply(
        spectrum
    )[-1]


def fitted(fid, scan, noise_sd=0.2, seed=0, **settings):
    noise = np.random.default_rng(seed).normal(0, noise_sd, 2 * POINTS).view(complex)
    spectrum = with_basis(fid + noise, scan, **settings)
    options = FitSettings(macromolecules="never", lipids="never", ratio_priors=False)
    *notices, spectrum = FitSpectrum(options, scan).apply(spectrum)
    return spectrum, notices


def amplitudes(spectrum):
    return {name: spectrum.find(Fit).amounts[name].amplitude for name in MM}


@pytest.mark.parametrize(
    ("scan", "settings", "source", "bandwidth_hz"),
    [
        (header(), {}, "table", 1200),
        (header(vendor="Siemens Healthineers"), {}, "table", 1100),
        (header(vendor="GE MEDICAL SYSTEMS"), {}, "table", 1110),
        (header(vendor="Philips"), {}, "table", 1354),
        (header(vendor="United Imaging"), {}, "table", 1200),
        (header(mhz=297.2, vendor="Philips"), {}, "table", 1500),
        (header(28, "slaser"), {}, "table", 10_000),
        (header(parameters={"RefocusingBandwidth": 2400}), {}, "header", 2400),
        (header(parameters={"RefocusingDuration": 5.75}), {}, "header", 1000),
        (header(parameters={"RefocusingDuration": 5750}), {}, "table", 1200),
        (header(parameters={"RefocusingAmplitude": 420}), {}, "table", 1200),
        (
            header(parameters={"RefocusingAmplitude": 420, "ReferenceAmplitude": 210}),
            {},
            "header",
            1055,
        ),
        (header(42, "eja_svs_slaser", 297.2, parameters=CMRR_CARD), {}, "header", 2857),
        (header(42, "svs_slaser", 297.2, parameters=CMRR_CARD), {}, "table", 10_000),
        (
            header(parameters={"RefocusingDuration": 5}),
            {"refocusing_bandwidth_hz": 2000},
            "settings",
            2000,
        ),
    ],
)
def test_the_pulse_comes_from_the_settings_else_the_header_else_the_table(
    scan, settings, source, bandwidth_hz
):
    protocol = protocol_of(scan, BasisSettings(**settings))
    assert protocol.details["refocusing"]["source"] == source
    played = protocol.sequences[0].steps[1].pulse
    assert played.bandwidth_hz == pytest.approx(bandwidth_hz, rel=0.02)


def test_our_goia_pulse_is_the_standardised_one(data):
    published = read_shape(data / "rf-pulses/standardized_goia.txt")
    ours, theirs = (shaped(shape, 180, 0.0045) for shape in (goia_wurst(), published))
    assert ours.bandwidth_hz == pytest.approx(theirs.bandwidth_hz, rel=0.03)
    assert ours.adiabatic and ours.peak_hz == pytest.approx(theirs.peak_hz, rel=0.1)


def test_another_te1_gives_the_sequence_that_has_it():
    pulses = slices(2000)
    for build in press, lambda te1_s, te2_s, s: mega_press(te1_s, te2_s, 1.9, 80.0, s):
        changed = varied(build(0.013, 0.055, IDEAL), pulses.refocusing, 0.016)
        assert changed.steps == build(0.016, 0.052, pulses).steps


@pytest.mark.parametrize("bandwidth_hz", [550, 1354, 6000])
def test_a_basis_between_the_members_equals_its_own_simulation(bandwidth_hz):
    scan = header(80, vendor="Philips", parameters={"RefocusingBandwidth": bandwidth_hz})
    between, exact = (
        with_basis(0 * DECAY, scan, pulses=how).find(Bases).combined.fids * DECAY
        for how in ("fitted", "expected")
    )
    errors = np.linalg.norm(between - exact, axis=1) / np.linalg.norm(exact, axis=1)
    # A little of lactate's signal turns with TE1 in 6 ms, which is too fast for the members.
    assert (errors < [0.015, 0.001, 0.015, 0.07]).all()


@pytest.mark.parametrize(("bandwidth_hz", "te1_ms"), [(1000, 11), (1400, 16), (2500, 26)])
def test_the_spectrum_tells_bandwidth_and_te1(bandwidth_hz, te1_ms):
    fid = signal(press(te1_ms / 1e3, 0.144 - te1_ms / 1e3, slices(bandwidth_hz)))
    spectrum, notices = fitted(fid, header(144))
    found = spectrum.find(Pulses).summary()
    assert found["refocusing_bandwidth_hz"] == pytest.approx(bandwidth_hz, rel=0.15)
    assert found["te1_s"] == pytest.approx(te1_ms / 1e3, abs=0.0011)
    assert amplitudes(spectrum) == pytest.approx(MM, rel=0.1)
    assert [notice.severity for notice in notices] == [Severity.NOTE]
    assert f"{found['refocusing_bandwidth_hz']:.0f} Hz" in notices[0].text
    unaware, _ = fitted(fid, header(144), pulses="ideal")
    assert amplitudes(unaware)["Lac"] < 0.75 * MM["Lac"]


@pytest.mark.parametrize("te1_ms", [12.5, 72])
def test_a_scan_with_ideal_pulses_stays_right(te1_ms):
    sequence = press(te1_ms / 1e3, 0.144 - te1_ms / 1e3)
    spectrum, notices = fitted(signal(sequence), header(144))
    assert "ideal refocusing" in notices[0].text
    assert amplitudes(spectrum) == pytest.approx(MM, rel=0.015)
    later = spectrum.find(Bases).combined.fids
    assert later == pytest.approx(simulate_basis(MM, sequence, MHZ, POINTS, DWELL_S).fids, abs=0.03)


@pytest.mark.parametrize(("bandwidth_hz", "words"), [(580, "narrowest"), (450, "not describe")])
def test_pulses_narrower_than_the_family_are_warned_of(bandwidth_hz, words):
    fid = signal(press(0.025, 0.119, slices(bandwidth_hz)))
    _, notices = fitted(fid, header(144, te1_s=0.025))
    assert any(words in each.text for each in notices if each.severity >= Severity.WARN)


def test_pulses_that_the_user_gives_are_not_fitted():
    fid = signal(press(0.013, 0.131, slices(1000)))
    scan = header(144, te1_s=0.013)
    assert fitted(fid, scan, refocusing_bandwidth_hz=2000)[0].find(Pulses) is None
    spectrum, _ = fitted(fid, replace(scan, te1_s=None), refocusing_bandwidth_hz=2000)
    assert spectrum.find(Pulses).summary().keys() == {"te1_s", "te1_range_s"}


def test_the_error_bar_of_lactate_carries_the_doubt_about_the_pulses():
    rng, errors, noise_only = np.random.default_rng(1), [], []
    for bandwidth_hz in 1200 * np.exp(0.25 * np.array([-1.2, -0.4, 0.4, 1.2])):
        fid = signal(press(0.013, 0.131, slices(bandwidth_hz)))
        for seed in rng.integers(1000, size=5):
            spectrum, _ = fitted(fid, header(144, te1_s=0.013), 4.0, seed)
            lactate = spectrum.find(Fit).amounts["Lac"]
            errors.append((lactate.amplitude - MM["Lac"]) / lactate.sd)
            noise_only.append((lactate.amplitude - MM["Lac"]) / lactate.crlb)
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.4
    assert np.sqrt(np.mean(np.square(noise_only))) > 1.5

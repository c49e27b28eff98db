"""A metabolite-nulled scan as the measured macromolecules."""

import numpy as np
import pytest

from gadgets.basis.estimates import Bases
from gadgets.basis.measured import measured
from gadgets.core.axes import shifted, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.fitting.estimates import Fit
from streamer.api import process_arrays, process_file
from streamer.processing.pipeline import read_scan
from streamer.sources.virtual import Protocol
from streamer.sources.virtual.subject import Subject
from tests.support.recordings import DWELL_S, MHZ, result_in, run, write_nifti

TIME_S = time_axis_s(1024, DWELL_S)
SHIM = voigt_decay(TIME_S, gaussian_hz=4)
SUBJECT = Subject(
    Protocol(
        spectrometer_mhz=MHZ,
        te_ms=30,
        te1_ms=13,
        bandwidth_hz=1 / DWELL_S,
        points=1024,
        refocusing_bandwidth_hz=0,
    )
)
# ppm, Gaussian width in ppm and protons: like a brain's, but unlike the table in each of them.
LINES = [(0.91, 0.11, 30), (1.22, 0.1, 8), (1.4, 0.12, 24), (1.66, 0.17, 24), (2.03, 0.13, 42)]
LINES += [(2.27, 0.15, 30), (2.6, 0.2, 6), (3.0, 0.1, 20), (3.2, 0.1, 10), (3.85, 0.25, 25)]


def singlet(ppm, lorentzian_hz, gaussian_hz=0.0):
    decay = voigt_decay(TIME_S, lorentzian_hz, gaussian_hz)
    return shifted(decay + 0j, DWELL_S, (ppm - 4.65) * MHZ)


MACROMOLECULES = 0.6 * sum(n * singlet(ppm, 8, width * MHZ) for ppm, width, n in LINES)


def acquired(fid, seed, noise=0.5):
    return fid * SHIM + np.random.default_rng(seed).normal(0, noise, (len(fid), 2)) @ [1, 1j]


def nulled_file(folder, fid=None, **fields):
    """Off resonance, turned, on another scale, with water, negative NAA and creatine's CH2."""
    left = -2 * singlet(2.008, 1.2) + 2 * singlet(3.92, 2.5) + 60 * singlet(4.66, 5)
    fid = acquired(0.6 * MACROMOLECULES + left if fid is None else fid, 1, 0.4)
    fid = 1e-4 * shifted(fid, DWELL_S, 9.0, 2.0)
    return write_nifti(folder / "nulled.nii", fid.conj().astype(np.complex64), **fields)


def quantified(nulled=None):
    return process_arrays(
        acquired(metabolites() + MACROMOLECULES, 0),
        dwell_s=DWELL_S,
        spectrometer_mhz=MHZ,
        echo_time_s=0.03,
        sequence="press",
        settings={"basis.macromolecules": nulled, "basis.te1_ms": 13, "basis.pulses": "ideal"},
    )


def metabolites():
    return SUBJECT.metabolites(0.03)


def test_a_nulled_scan_is_cleaned_and_gives_the_true_ratios(tmp_path):
    result = quantified(nulled_file(tmp_path))
    found = result.as_dict()["basis"]["macromolecules"]
    assert result.verdict == "pass"
    assert found["offset_ppm"] == pytest.approx(9 / MHZ, abs=0.02)
    assert found["phase_deg"] == pytest.approx(np.degrees(2), abs=10)
    assert found["residues"]["NAA"] < -0.1 < 0.1 < found["residues"]["Cr CH2"]
    assert [name for name in result.metabolites if name.startswith("MM")] == ["MM"]
    creatine = SUBJECT.amplitude("Cr", 0.03) + SUBJECT.amplitude("PCr", 0.03)
    for name, parts in (("tNAA", ("NAA", "NAAG")), ("Glu", ("Glu",)), ("mI", ("mI",))):
        true = sum(SUBJECT.amplitude(part, 0.03) for part in parts) / creatine
        assert result.metabolites[name]["ratio_to_tcr"] == pytest.approx(true, rel=0.05), name


@pytest.mark.parametrize(
    ("fid", "fields", "words", "used"),
    [
        (lambda: metabolites() + MACROMOLECULES, {}, "is not metabolite-nulled", False),
        (lambda: 0.12 * metabolites() + MACROMOLECULES, {}, "is poorly nulled", True),
        (lambda: 300 * singlet(1.3, 20), {}, "does not show the macromolecule peaks", False),
        (lambda: None, {"SpectrometerFrequency": [297.2]}, "acquired at 297.2 MHz", False),
        (lambda: None, {"EchoTime": 0.08}, "has TE 80 ms, and the scan 30 ms", False),
        (lambda: None, {"EchoTime": 0.035}, "may not suit", True),
        (lambda: None, {"SequenceName": "svs_st"}, "acquired with steam", True),
    ],
)
def test_a_scan_that_does_not_suit_warns_and_loses_nothing(tmp_path, fid, fields, words, used):
    result = quantified(nulled_file(tmp_path, fid(), **fields))
    assert (result.status, result.verdict) == ("complete", "warn")
    assert any(words in each for each in result.warnings)
    assert ("MM" in result.metabolites, "MM09" in result.metabolites) == (used, not used)


def test_a_file_that_is_no_scan_warns_without_its_folder(tmp_path):
    (path := tmp_path / "notes.txt").write_text("no spectrum")
    (warning,) = (each for each in quantified(path).warnings if "were not used" in each)
    assert "notes.txt" in warning and str(tmp_path) not in warning


@pytest.mark.parametrize("person", ["person1", "person2"])
def test_a_real_nulled_scan_agrees_with_the_same_scan_cleaned_in_another_way(
    data, tmp_path, person
):
    metab, water, nulled, cleaned = (
        data / f"press-3t-measured-mm/{person}_{kind}.nii.gz"
        for kind in ("metab", "wref", "nulled", "mm")
    )
    assert run("replay", metab, "--water", water, "--macromolecules", nulled, "-o", tmp_path) == 0
    ours = result_in(tmp_path)
    theirs = process_file(metab, water=water, settings={"basis.macromolecules": cleaned})
    said = [each for each in ours["warnings"] if nulled.name in each]
    assert said == [f"The macromolecules are those measured in {nulled.name}."]
    assert ours["basis"]["macromolecules"]["residues"]["NAA"] < -0.02
    assert not [each for each in ours["warnings"] if "also fits" in each], "a healthy volunteer"
    for name in ("tNAA", "tCho", "mI", "Glu"):
        row, ratio = ours["metabolites"][name], theirs.metabolites[name]["ratio_to_tcr"]
        assert abs(row["ratio_to_tcr"] - ratio) < 2 * row["ratio_to_tcr_sd"] < 0.2 * ratio, name
    basis = theirs.find(Bases).combined
    with pytest.raises(InputError, match="is not metabolite-nulled"):
        measured(read_scan(metab), metab.name, theirs.scan, basis)


def test_the_error_bars_span_a_swap_of_two_peoples_nulled_scans(data):
    folder = data / "press-3t-measured-mm"

    def fitted(nulled):
        settings = {"basis.macromolecules": folder / nulled} if nulled else {}
        metab, water = (folder / f"person2_{kind}.nii.gz" for kind in ("metab", "wref"))
        return process_file(metab, water=water, settings=settings)

    results = [fitted(each) for each in ("person2_nulled.nii.gz", "person1_nulled.nii.gz", None)]
    own, other, modelled = (
        each.find(Fit).amounts["tNAA"].budget["ratio_to_tcr"]["macromolecules"] for each in results
    )
    assert min(own, other) > 0.02 and max(own, other) < modelled
    first, second = (each.metabolites["tNAA"] for each in results[:2])
    apart = abs(first["ratio_to_tcr"] - second["ratio_to_tcr"])
    assert apart < 2 * np.hypot(first["ratio_to_tcr_sd"], second["ratio_to_tcr_sd"])

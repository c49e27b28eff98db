"""The cases of ../shared/data/field-files, and the twix files of scanner-streams.

A case must hand the fit the header and the spectrum of its clean copy. The fitted numbers also
depend on the maker's pulses, which the copies do not state; `benchmarks.field_files` has those.
"""

import gzip
import json

import numpy as np
import pytest

from benchmarks.field_files import LISTED, column, processed, replayed
from gadgets.core.sequence_names import named_sequence
from gadgets.dsp.peaks import narrow_peaks
from streamer.api import InputError, process_file
from streamer.outputs.headline import quality_figures
from tests.support.recordings import quick_chain

pytest.importorskip("spec2nii")

CASES = json.loads(LISTED.read_text()) if LISTED.exists() else [{"name": "absent"}]
MADE_FROM = {
    "siemens-mega-dicom-no-options": ["ref-mega.nii.gz"],
    "philips-mega-rows-no-options": ["ref-mega.nii.gz"],
    "twix-vb-mega": ["ref-mega.nii.gz"],
    "start-after-echo": ["ref-press.nii.gz"],
    "dkd2-water-at-both-ends": ["ref-press.IMA", "--water", "ref-press-water.IMA"],
    "mirrored-spectrum": ["ref-press.nii.gz"],
    "dicom-two-te": ["ref-press.IMA"],
}
"""The clean copies of the cases that name none."""


@pytest.fixture(scope="module")
def up_to_the_fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain") / "unfitted.yaml"
    path.write_text("gadgets: [sort, combine, register, average, reference]")
    return lambda *arguments: processed(*arguments, chain=str(path))


def lines(spectrum):
    """The metabolites of the row that is quantified, without the baseline."""
    peaks = narrow_peaks(spectrum.fid, spectrum.dwell_s, spectrum.spectrometer_mhz)
    return peaks.at(np.arange(1.9, 4.0, 0.01))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_field_file(data, up_to_the_fit, case):
    word, name = case["expect"].get("refusal_names"), case["name"]
    if not (clean := case["expect"].get("same_as") or MADE_FROM.get(name)):
        with pytest.raises(InputError, match=rf": .*{word}"):
            up_to_the_fit(*case["args"])
        return
    found, true = up_to_the_fit(*case["args"]), up_to_the_fit(*clean)
    assert found.status == "complete"
    assert not word or word in " ".join(found.warnings)
    assert found.scan.echo_times_s[0] == pytest.approx(true.scan.echo_times_s[0], abs=6e-4)
    assert named_sequence(found.scan) == ("slaser" if "dkd2" in name else named_sequence(true.scan))
    assert word or found.spectrum.conditions == true.spectrum.conditions
    ours, theirs = lines(found.spectrum), lines(true.spectrum)
    scale = np.vdot(theirs, ours) / np.vdot(theirs, theirs)
    noisier = name == "twix-vb-mega"  # It has half of the copy's transients.
    assert np.linalg.norm(ours / scale - theirs) < (0.15 if noisier else 0.03) * np.linalg.norm(
        theirs
    )
    if true.spectrum.water is not None:
        waters = (np.abs(each.spectrum.water[:20]).mean() for each in (found, true))
        assert np.divide(*waters) == pytest.approx(abs(scale), rel=0.03)


def test_an_edited_file_gives_gaba_with_no_chain_named(data):
    result = replayed("philips-mega-rows.SDAT")
    assert result["chain"] == "mega-gaba"
    assert column(result)["GABA+"] > 0.2


def test_a_wrapped_tail_is_not_taken_for_noise(data, up_to_the_fit):
    found, cut = map(up_to_the_fit, ("siemens-wrapped-tail.rda", "ref-siemens-tail-cut.nii.gz"))
    assert found.spectrum.noise_variance == pytest.approx(cut.spectrum.noise_variance, rel=0.02)


def test_a_file_of_many_averages_counts_as_that_many(data, up_to_the_fit):
    content = up_to_the_fit("ref-philips.SDAT").as_dict()
    assert ("Transients used", "64 of 64") in quality_figures(content)


@pytest.mark.parametrize(
    ("name", "te_ms", "water", "transients"),
    [
        ("dkd2-mode1", 28, 0, [2]),
        ("dkd2-mode2", 28, 2, [4]),
        ("ve-ref", 11, 1, [4]),
        ("ve-ide", 11, 0, [2, 2]),
        ("vb-eco", 11, 0, [2, 2]),
    ],
)
def test_twix_goes_through_its_sequence_profile(data, tmp_path, name, te_ms, water, transients):
    path = tmp_path / f"{name}.dat"
    path.write_bytes(gzip.decompress((data / f"scanner-streams/{name}.dat.gz").read_bytes()))
    result = process_file(path, chain=quick_chain(tmp_path)).as_dict()
    assert result["provenance"]["scan"]["echo_times_s"] == pytest.approx([te_ms / 1e3])
    assert (result["readouts"]["water"], result["status"]) == (water, "complete")
    assert result["averaging"]["transients"] == transients

"""The cases of ../shared/data/field-files, and the twix files of scanner-streams."""

import gzip
import json
from functools import cache

import pytest

from gadgets.core.errors import InputError
from streamer.api import process_file
from streamer.outputs.headline import quality_figures
from streamer.processing.chain import load_chain
from streamer.recordings.replay import replay
from streamer.session.choice import Recipe
from streamer.sources.recording import open_recording
from streamer.sources.water import Water, water_for
from streamer.study.discovery import find_scans, is_one_series
from tests import DATA
from tests.support.recordings import quick_chain

pytest.importorskip("spec2nii")

LISTED = DATA / "field-files/cases.json"
CASES = json.loads(LISTED.read_text()) if LISTED.exists() else [{"name": "absent"}]
MAIN = ("tNAA", "tCr", "tCho", "Glx", "mI", "GABA+")


@cache
def replayed(name, *options):
    """`result.json` of `mrs-streamer replay`, without the time that its files take to write."""
    path, given = LISTED.parent / name, dict(zip(options[::2], options[1::2], strict=True))
    if not path.is_dir() or is_one_series(path):
        water = LISTED.parent / given["--water"] if "--water" in given else None
        return process_file(path, water=water, chain=given.get("--chain")).as_dict()
    (entry,), unpaired = find_scans(path, path / "out")
    assert not unpaired
    recording = open_recording(entry.path, entry.more)
    water = Water()
    if entry.water:
        water = water_for(recording, open_recording(entry.water, entry.more_water), guessed=True)
    chain = load_chain(given["--chain"]) if "--chain" in given else None
    return replay(recording, None, Recipe(chain), water).as_dict()


def column(result, key):
    return {name: row[key] for name, row in result["metabolites"].items() if name in MAIN}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_field_file(data, case):
    expect = case["expect"]
    if word := expect.get("refusal_names"):
        try:
            said = " ".join(replayed(*case["args"])["warnings"])
        except InputError as error:
            said = str(error).replace(case["args"][0], "")
        assert word in said
        return
    result = replayed(*case["args"])
    assert result["status"] == "complete"
    ratios = column(result, "ratio_to_tcr")
    for name, (low, high) in expect.get("ratios", {}).items():
        assert low <= ratios[name] <= high, name
    if other := expect.get("same_as"):
        for key in ("ratio_to_tcr", "concentration_mm"):
            known = {k: v for k, v in column(replayed(*other), key).items() if v is not None}
            found = {name: column(result, key)[name] for name in known}
            assert found == pytest.approx(known, rel=expect["within"]), key


@pytest.mark.parametrize("name", ["siemens-mega-dicom", "philips-mega-rows.SDAT", "mega-rda-pair"])
def test_an_edited_file_gives_gaba_with_no_chain_named(data, name):
    result = replayed(name)
    assert result["chain"] == "mega-gaba"
    assert column(result, "ratio_to_tcr")["GABA+"] > 0.2


def test_a_mirrored_spectrum_gives_the_numbers_of_the_true_one(data):
    found, true = (replayed(f"{name}.nii.gz") for name in ("mirrored-spectrum", "ref-press"))
    assert column(found, "ratio_to_tcr") == pytest.approx(column(true, "ratio_to_tcr"), rel=1e-3)


def test_a_wrapped_tail_is_not_taken_for_noise(data):
    found, cut = map(replayed, ("siemens-wrapped-tail.rda", "ref-siemens-tail-cut.nii.gz"))
    assert found["quality"]["snr"] == pytest.approx(cut["quality"]["snr"], rel=0.02)


def test_a_file_of_many_averages_counts_as_that_many(data):
    assert ("Transients used", "64 of 64") in quality_figures(replayed("ref-philips.SDAT"))


def test_files_of_two_echo_times_are_not_averaged(data):
    assert replayed("dicom-two-te")["averaging"]["conditions"] == [0, 1]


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

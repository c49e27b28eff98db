"""The commands that a newcomer runs first, as whole processes."""

import json
import os
import subprocess
import sys
import zipfile

import pytest
from PIL import Image

from streamer.processing.chain import chain_files
from tests import ROOT


def run(*arguments, **options):
    command = [sys.executable, "-m", "streamer", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


def ratio_error(folder, truth, name, key):
    found = json.loads((folder / "result.json").read_text())["metabolites"][name]
    true = json.loads(truth.read_text())["metabolites"][name]
    return abs(found[key] - true[key]) / found[f"{key}_sd"]


def test_replay_does_not_write_over_its_input(tmp_path):
    (scan := tmp_path / "spectrum.nii.gz").write_bytes(b"the only copy")
    done = run("replay", scan, "-o", tmp_path)
    assert done.returncode and "would replace this input" in done.stderr
    assert scan.read_bytes() == b"the only copy"


def test_the_demo_runs_from_a_wheel_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = [sys.executable, "-c", "import streamer.processing.chain as c; print(c.CONFIG_DIR)"]
    assert subprocess.check_output(where, text=True, **away).startswith(str(tmp_path / "site"))

    done = run("demo", **away)
    assert done.returncode == 0, done.stderr
    assert "true / tCr" in done.stdout
    (folder,) = (path.parent for path in tmp_path.glob("demo-results/*/result.json"))
    assert ratio_error(folder, folder / "truth.json", "NAAG", "ratio_to_naa") < 3
    with Image.open(folder / "console.png") as picture:
        assert picture.width > 1000
    assert (folder / "report.html").exists()


def test_a_simulated_recording_replays_to_its_truth_under_its_own_chain(tmp_path):
    made = run("simulate", tmp_path / "scan.mrd", "--set", "channels=2", "--set", "oversampling=2")
    assert made.returncode == 0, made.stderr
    assert run("replay", tmp_path / "scan.mrd", "-o", tmp_path).returncode == 0
    assert json.loads((tmp_path / "result.json").read_text())["chain"] == "naag-7t"
    assert ratio_error(tmp_path, tmp_path / "scan.truth.json", "Glu", "ratio_to_tcr") < 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["demo", "--chain", "naag"], "did you mean 'naag-7t'"),
        (["simulate", "scan.mrd", "--set", "snr=-1"], "protocol.snr cannot be '-1'"),
        (["settings", "linshape"], "did you mean 'lineshape'"),
    ],
)
def test_a_mistake_ends_in_one_line(tmp_path, arguments, cause):
    done = run(*arguments, cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_every_chain_has_a_virtual_protocol():
    assert set(chain_files()) <= {path.stem for path in ROOT.glob("config/virtual/*.yaml")}


def test_the_settings_page_is_what_the_code_says():
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert run("settings").stdout == page, "run: mrs-streamer settings > docs/settings.md"
    assert "|  |\n" not in page, "a setting lacks its docstring"

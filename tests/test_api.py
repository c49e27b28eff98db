import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from streamer.api import InputError, process_arrays, process_file
from tests import ROOT
from tests.support.recordings import (
    DWELL_S,
    MHZ,
    brain,
    line,
    quick_chain,
    result_in,
    write_nifti,
    write_water,
)

SCAN = {"dwell_s": DWELL_S, "spectrometer_mhz": MHZ, "echo_time_s": 0.03}


def test_arrays_give_what_their_file_gives(tmp_path):
    chain = quick_chain(tmp_path)
    files = write_nifti(tmp_path / "a.nii"), write_water(tmp_path / "w.nii")
    from_file = process_file(str(files[0]), water=files[1], chain=chain).spectrum
    spectrum = process_arrays(brain(), water=brain(2, water=True), chain=chain, **SCAN).spectrum
    np.testing.assert_allclose(spectrum.fid, from_file.fid, rtol=1e-5)
    np.testing.assert_allclose(spectrum.water, from_file.water, rtol=1e-5)


def test_one_argument_turns_metabolites_and_water_alike(tmp_path):
    water, given = brain(2, water=True), {"chain": quick_chain(tmp_path), **SCAN}
    ours = process_arrays(brain(), water=water, **given).spectrum
    turned = process_arrays(brain().conj(), water=water.conj(), conjugate=True, **given).spectrum
    assert np.array_equal(turned.fid, ours.fid) and np.array_equal(turned.water, ours.water)


@pytest.mark.parametrize(("fids", "count"), [(brain()[:, 0], 6), (brain()[0, 0], 1)])
def test_axes_may_be_left_out(tmp_path, fids, count):
    result = process_arrays(fids, chain=quick_chain(tmp_path), **SCAN)
    assert len(result.as_dict()["transients"]) == count


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fids": brain().real}, "must be complex"),
        ({"fids": brain().T}, "time must be its last axis"),
        ({"fids": brain() * np.nan}, "NaN"),
        ({"echo_time_s": 30}, "echo_time_s is 30"),
        ({"echo_time_s": None}, "echo_time_s is None"),
        ({"conditions": ["on", "off"] * 3}, "whole numbers"),
        ({"conditions": [0, 1]}, "6 transients but 2 conditions"),
        ({"settings": {"sort.profil": "x"}}, "did you mean 'profile'"),
    ],
)
def test_bad_arrays_are_refused_by_cause(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        process_arrays(**{"fids": brain(), "chain": quick_chain(tmp_path), **SCAN, **changes})


def test_the_notebook_runs_and_finds_what_it_put_in(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for cell in json.loads((ROOT / "examples/process_arrays.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    names["plt"].close("all")
    assert names["result"].metabolites["tNAA"]["ratio_to_tcr"] == pytest.approx(12 / 8, rel=0.1)
    assert np.std(names["measured_hz"] - names["drift_hz"]) < 0.3


def test_another_package_adds_its_gadget(tmp_path):
    package = ROOT / "examples/lactate-alert"
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    # The metadata that pip would install, without its build tools or a network.
    info = tmp_path / "lactate_alert-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    ((group, points),) = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))

    scan = write_nifti(tmp_path / "a.nii", (brain(6, 1) + line(1.31, 4)).T.conj(), EchoTime=0.144)
    options = "--chain", package / "chain.yaml", "-o", tmp_path / "out"
    subprocess.run(
        [sys.executable, "-B", "-m", "streamer", "replay", scan, *options],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, package, ROOT)))},
        check=True,
    )
    result = result_in(tmp_path / "out")
    assert result["lactate_alert"]["over_creatine"] == pytest.approx(2, rel=0.15)
    assert any("signal at 1.3 ppm" in warning for warning in result["warnings"])

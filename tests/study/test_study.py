import csv
import json
from pathlib import PurePath

import nibabel
import numpy as np
import PIL.Image
import pytest

from streamer.study.discovery import find_scans
from streamer.study.pairing import pair, water_rank
from streamer.study.workers import WorkerError, run_locally, run_on_cluster
from tests.support.recordings import (
    brain,
    quick_chain,
    result_in,
    run,
    write_nifti,
    write_stream,
    write_water,
)

AMBIGUOUS = "?"
PAIRINGS = {
    "plain": ({"a/metab.nii": "a/wref.nii", "b/metab.nii": None}, ["a/wecc.nii", "a/wquant.nii"]),
    "suffixes": ({"s1.nii": "s1_ref.nii", "s2.nii": "s2_w.nii", "s10.nii": None}, ["s1_w.nii"]),
    "philips": ({"x_raw_act.SDAT": "x_raw_ref.SDAT"}, []),
    "twix": ({"meas_MID11_svs_FID7.dat": "meas_MID12_svs_wref_FID8.dat"}, []),
    "series folders": ({"s1/press/a.rda": "s1/press-ref/a.rda", "s2/press/a.rda": None}, []),
    "formats": ({"metab.nii.gz": "wref.nii.gz", "metab.sdat": "wref.sdat"}, []),
    "an initial": ({"a_w_b.nii": None}, []),
    "vaguer name": ({"pcc_metab.nii": "wref.nii"}, []),
    "other subject": ({"s1_metab.nii": None, "s1/metab.nii": None}, ["s2_wref.nii", "s2/wref.nii"]),
    "other voxel": ({"s1_acc.nii": None}, ["s1_pcc_ref.nii"]),
    "numbers swapped": ({"sub_1_run_2.nii": None}, ["sub_2_run_1_ref.nii"]),
    "numbers repeated": ({"sub_1_run_1.nii": None}, ["sub_1_run_2_ref.nii"]),
    "taken": ({"s1.nii": "s1_ref.nii", "metab.nii": None}, []),
    "one for two": ({"acc.nii": AMBIGUOUS, "pcc.nii": AMBIGUOUS}, ["wref.nii"]),
    "two for one": ({"metab.nii": AMBIGUOUS}, ["wref_1.nii", "wref_2.nii"]),
    "bids runs": ({f"sub-1_run-{n}_svs.nii": "sub-1_mrsref.nii" for n in (1, 2)}, []),
    "bids voxel": ({"sub-1_voi-acc_svs.nii": None}, ["sub-1_voi-pcc_mrsref.nii"]),
    "bids subject": ({"sub-1_svs.nii": None}, ["sub-2_mrsref.nii", "sub-1_ses-2_mrsref.nii"]),
    "bids kinds": (
        {"sub-1_svs.nii": AMBIGUOUS},
        ["sub-1_acq-a_mrsref.nii", "sub-1_acq-b_mrsref.nii"],
    ),
    "bids one for two voxels": (
        {"sub-1_voi-acc_svs.nii": AMBIGUOUS, "sub-1_voi-pcc_svs.nii": AMBIGUOUS},
        ["sub-1_mrsref.nii"],
    ),
}


@pytest.mark.parametrize(("expected", "others"), PAIRINGS.values(), ids=PAIRINGS)
def test_water_is_paired_only_when_the_names_are_unambiguous(expected, others):
    scans = [PurePath(name) for name in expected]
    waters = [PurePath(name) for name in {*expected.values(), *others} - {None, AMBIGUOUS}]
    assert all(water_rank(path) is None for path in scans)
    assert all(water_rank(path) is not None for path in waters)
    found = {
        scan.as_posix(): AMBIGUOUS
        if pairing.problem
        else pairing.water and pairing.water.as_posix()
        for scan, pairing in pair(scans, waters).items()
    }
    assert found == expected


def test_a_reference_for_scaling_that_is_passed_over_is_noted():
    scan, *waters = (PurePath(f"s/{name}.nii") for name in ("metab", "wref", "wecc", "wquant"))
    assert pair([scan], waters)[scan].passed_over
    assert not pair([scan], waters[:2])[scan].passed_over
    assert not pair([scan], waters[1:])[scan].passed_over


def test_only_scans_are_found(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    for name in ("derivatives/a.nii", "out/a.nii", ".git/a.nii", "sub-1/mrs/sub-1_mrsi.nii"):
        write_nifti(tmp_path / name)
    nibabel.save(nibabel.Nifti1Image(np.ones((2, 2, 2)), None), tmp_path / "sub-1/T1w.nii.gz")
    for name in ("served/raw.mrd", "served/raw.paired.mrd"):
        write_stream(tmp_path / name)
    write_nifti(tmp_path / "earlier/spectrum.nii.gz").with_name("result.json").touch()
    write_water(tmp_path / "lone_wref.nii")
    (tmp_path / "sub-1/loop").symlink_to(tmp_path)
    entries, unpaired = find_scans(tmp_path, tmp_path / "out")
    assert ([each.label for each in entries], unpaired) == (["served"], [PurePath("lone_wref.nii")])


def table_in(folder):
    with (folder / "study.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_bids_study_with_a_bad_file_and_a_misplaced_water_scan(tmp_path, capsys):
    study, out, moved = tmp_path / "study", tmp_path / "out", np.diag([20, 20, 20, 1])
    moved[2, 3] = 30
    write_nifti(study / "sub-1/mrs/sub-1_acq-press_svs.nii.gz", EchoTime=None)
    for name in ("conc", "ecc"):
        write_water(study / f"sub-1/mrs/sub-1_acq-{name}_mrsref.nii.gz")
    named = "sub-1/mrs/sub-1_acq-conc_mrsref.nii.gz"
    sidecar = json.dumps({"ReferenceSignal": f"bids::{named}", "EchoTime": 0.144})
    (study / "sub-1/mrs/sub-1_acq-press_svs.json").write_text(sidecar, encoding="utf-8-sig")
    (study / "svs.json").write_text('{"EchoTime": 0.03, "RepetitionTime": 3}')
    (study / "dataset_description.json").write_text("{}")
    write_nifti(study / "sub-2/mrs/sub-2_svs.nii.gz", EchoTime=0.144)
    write_water(study / "sub-2/mrs/sub-2_mrsref.nii.gz", affine=moved)
    (study / "=1+1.nii").write_text("not a scan")

    assert run("replay", study, "-o", out, "--workers", 1) == 1
    assert "2 of 3 scans processed" in capsys.readouterr().out
    rows = {(row["sub"], row["metabolite"]): row for row in table_in(out)}
    assert (rows["", ""]["scan"], rows["", ""]["status"]) == ("'=1+1", "failed")
    assert "not in a format" in rows["", ""]["warnings"]
    assert rows["1", "NAA"]["water"] == named
    assert float(rows["1", "NAA"]["concentration_mm"]) > 0
    assert rows["2", "NAA"]["water"] == rows["2", "NAA"]["concentration_mm"] == ""
    assert "30 mm from" in rows["2", "NAA"]["warnings"]
    scan = result_in(out / "sub-1/mrs/sub-1_acq-press_svs")["provenance"]["scan"]
    assert (scan["echo_times_s"], scan["repetition_time_s"]) == ([0.144], 3)
    assert PIL.Image.open(out / "overview.png").width > 1000


def test_only_what_changed_is_done_again(tmp_path, capsys):
    study, chain = tmp_path / "study", quick_chain(tmp_path)
    for name in "abcd":
        write_stream(study / f"{name}.mrd")

    def redone(*options):
        arguments = "replay", study, "-o", study / "out", "--chain", chain, "--workers", 1
        assert run(*arguments, *options) == 0
        return sorted(line[0] for line in capsys.readouterr().out.splitlines() if line[1] == ":")

    assert redone() == list("abcd")
    (study / "out/a/done.json").unlink()
    write_water(study / "b_ref.nii")
    write_nifti(study / "c.nii", brain(seed=1).T.conj()).replace(study / "c.mrd")
    assert redone() == list("abc")
    assert [row["water"] for row in table_in(study / "out")] == ["", "b_ref.nii", "", ""]
    assert redone("--set", "sort.samples_before_echo=1") == list("abcd")


DEADLY = ["1 + 1", "__import__('os')._exit(9)", "1 / 0", "print('chatter') or 4"]


def check_survival(finished):
    first, died, raised, last = map(dict(finished).get, DEADLY)
    assert (first, last) == (2, 4)
    assert isinstance(died, WorkerError) and "exit code 9" in str(died)
    assert isinstance(raised, WorkerError) and "ZeroDivisionError" in str(raised)


def test_a_job_that_kills_its_worker_costs_only_itself():
    check_survival(run_locally(eval, DEADLY, workers=2))


def test_the_same_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    for name in "ab":
        write_stream(tmp_path / f"study/{name}.mrd")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        address = cluster.scheduler_address
        check_survival(run_on_cluster(eval, DEADLY, address))
        options = "--chain", quick_chain(tmp_path), "--scheduler", address
        assert run("replay", tmp_path / "study", "-o", tmp_path / "out", *options) == 0
        assert cluster.scheduler.n_tasks == len(DEADLY) + 2
    assert [row["status"] for row in table_in(tmp_path / "out")] == ["complete"] * 2

"""Files become scans, and find their water, by headers and contents."""

import json

import numpy as np
import pytest

from streamer.api import InputError, process_file
from streamer.clients.request import Request, Site
from streamer.session.choice import Recipe, choose_chain
from streamer.sources.recording import open_recording
from streamer.study.discovery import find_scans
from tests.support.recordings import brain, line, quick_chain, write_nifti
from tests.support.vendor_files import raw, rda, write

FIDS, WATERS = brain(8, 1)[:, 0], brain(4, 1, water=True)[:, 0]
ON = FIDS[1] - line(2.01, 3)


def found(folder):
    """Each scan's label, with its number of files and the name of its water."""
    entries, _ = find_scans(folder, folder / "out")
    return {each.label: (1 + len(each.more), each.water and each.water.name) for each in entries}


def test_a_flat_export_of_two_voxels_is_sorted_whatever_its_names(tmp_path):
    elsewhere = {"VOIPositionSag": 40}
    files = [rda(fid, SeriesNumber=5, InstanceNumber=n) for n, fid in enumerate(FIDS[:3])]
    files += [rda(WATERS[0], SeriesNumber=6, **elsewhere), rda(WATERS[1], SeriesNumber=7)]
    files += [rda(FIDS[4], SeriesNumber=8, **elsewhere)]
    for count, content in enumerate(files):
        write(tmp_path / f"{count}.rda", content)
    assert found(tmp_path) == {"0": (3, "4.rda"), "5": (1, "3.rda")}


def test_names_that_mislead_give_way(tmp_path):
    write(tmp_path / "acc.rda", rda(FIDS[0]))
    write(tmp_path / "pcc_ecc.rda", rda(FIDS[1], SeriesNumber=5, VOIPositionSag=40))
    write(tmp_path / "acc_ref.rda", rda(WATERS[0], SeriesNumber=6, VOIPositionSag=40))
    write(tmp_path / "other.rda", rda(WATERS[1], SeriesNumber=7))
    assert found(tmp_path) == {"acc": (1, "other.rda"), "pcc_ecc": (1, "acc_ref.rda")}


def test_of_two_references_that_with_the_scans_echo_time_is_taken(tmp_path):
    write(tmp_path / "a.rda", rda(TE=144))
    write(tmp_path / "b.rda", rda(WATERS[0], SeriesNumber=5))
    write(tmp_path / "c.rda", rda(WATERS[1], SeriesNumber=9, TE=144))
    assert found(tmp_path) == {"a": (1, "c.rda")}


@pytest.mark.parametrize(
    ("names", "fields"),
    [
        (("s1_svs", "s2_ref"), {}),
        (("a", "b"), {"PatientID": 2}),
        (("a", "b"), {"MRFrequency": 123.21}),
    ],
)
def test_another_subjects_water_is_never_taken(tmp_path, names, fields):
    write(tmp_path / f"{names[0]}.rda", rda(PatientID=1))
    write(tmp_path / f"{names[1]}.rda", rda(WATERS[0], SeriesNumber=5, **{"PatientID": 1} | fields))
    assert found(tmp_path) == {names[0]: (1, None)}


def test_subjects_with_one_series_number_stay_apart(tmp_path):
    for count in range(2):
        write(tmp_path / f"{count}.rda", rda(FIDS[count]))
    assert found(tmp_path) == {"0": (1, None), "1": (1, None)}


def test_an_lcmodel_file_finds_its_h2o(tmp_path):
    write(tmp_path / "a.RAW", raw())
    write(tmp_path / "a.H2O", raw(WATERS[0]))
    assert found(tmp_path) == {"a": (1, "a.H2O")}


@pytest.mark.parametrize("suffix", [".rda", ".nii"])
def test_on_and_off_in_two_series_make_one_scan(tmp_path, suffix):
    for count, fid in enumerate((FIDS[0], -ON)):
        if suffix == ".rda":
            write(tmp_path / f"{count}.rda", rda(fid, TE=68, SeriesNumber=count))
        else:
            write_nifti(tmp_path / f"{count}.nii", fid.conj(), EchoTime=0.068)
    assert found(tmp_path) == {"0": (2, None)}
    scan = open_recording(tmp_path / f"0{suffix}", [tmp_path / f"1{suffix}"]).scan
    assert scan.parameters["EditStates"] == 2


def test_the_scanners_difference_and_a_second_export_are_left_out(tmp_path):
    for count, fid in enumerate((FIDS[0], ON, ON - FIDS[0], ON)):
        write(tmp_path / f"scan/{count}.rda", rda(fid, TE=68, InstanceNumber=count))
    result = process_file(tmp_path / "scan", chain=quick_chain(tmp_path))
    assert result.as_dict()["averaging"]["transients"] == [1, 1]
    np.testing.assert_allclose(np.abs(result.spectrum.fids), np.abs([ON, FIDS[0]]), atol=1e-4)


def test_files_of_one_series_that_cannot_be_averaged_are_refused(tmp_path):
    for count, name in enumerate(("svs_se", "svs_st")):
        write(tmp_path / f"{count}.rda", rda(FIDS[count], SequenceName=name, InstanceNumber=count))
    with pytest.raises(InputError, match=r"differ in the sequence \(press and steam\)"):
        process_file(tmp_path)


def edit_axis(**pulses_ppm):
    pulses = {name: {"PulseOffset": ppm} for name, ppm in pulses_ppm.items()}
    return {
        "dim_5": "DIM_EDIT",
        "dim_5_header": {"EditCondition": list(pulses)},
        "EditPulse": pulses,
    }


CHAINS = [
    ({}, {}, "svs"),
    ({}, {"EditTarget": "GABA"}, "mega-gaba"),
    ({}, {"EditTarget": ["GSH"]}, "mega-gsh"),
    (edit_axis(OFF=7.5, ON=4.56), {}, "mega-gsh"),
    (edit_axis(ON=-2.78, OFF=2.78) | {"Manufacturer": "GE"}, {}, "mega-gaba"),
    (edit_axis(ON=4.1, OFF=7.5), {}, "svs"),
]


@pytest.mark.parametrize(("header", "sidecar", "chain"), CHAINS)
def test_stated_editing_picks_the_chain(tmp_path, header, sidecar, chain):
    stored = FIDS[: len(header.get("EditPulse", FIDS))].T.conj()
    path = write_nifti(tmp_path / "a.nii", stored, **{"dim_5": "DIM_DYN"} | header, EchoTime=0.08)
    path.with_suffix(".json").write_text(json.dumps(sidecar))
    scan = open_recording(path).scan
    assert choose_chain(Request(Site()), scan, Recipe())[0].name == chain
    for_svs = Recipe(settings={"fit.lipids": "never"})
    assert choose_chain(Request(Site()), scan, for_svs)[0].name == "svs"

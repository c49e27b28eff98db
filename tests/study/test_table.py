import csv
import io

import openpyxl
import pytest

from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo
from streamer.clients.request import Request, Site
from streamer.session.choice import Recipe, choose_chain
from streamer.study.assignment import assign
from streamer.study.discovery import Entry

FRACTIONS, T1 = "quantify.tissue_fractions", "tissue.t1_image"
ROWS = [
    ["subject", "age", "grey", "white", "csf", "t1_image", "chain"],
    ["01", "31", "0.6", "0.3", "0.1", "", ""],
    ["02", "44", "", "", "", "anat/tête.nii", "mega-gaba"],
]


@pytest.fixture
def study(tmp_path):
    (tmp_path / "anat").mkdir()
    for name in ("tête.nii", "b.nii"):
        (tmp_path / "anat" / name).touch()
    return tmp_path


def assigned(study, content, labels=("01/metab", "02/metab", "10/metab"), **settings):
    entries = [Entry(label, study / f"{label}.nii") for label in labels]
    if content is not None:
        (study / "table").write_bytes(content.encode() if isinstance(content, str) else content)
    recipe = Recipe(settings={key.replace("__", "."): value for key, value in settings.items()})
    scans, remarks = assign(entries, study, recipe, content and study / "table")
    return {each.entry.label: each for each in scans}, remarks


def text(rows=ROWS, **dialect):
    csv.writer(file := io.StringIO(), **dialect).writerows(rows)
    return file.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in ([], ROWS[0], [1, 31, 0.6, 0.3, 0.1], [2.0, *ROWS[2][1:]]):
        sheet.append([None, *row])
    book.save(file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "plain": text(),
    "German Excel": text(delimiter=";").replace("0.", "0,").encode("cp1252"),
    "Unicode text": text(delimiter="\t").encode("utf-16"),
    "quoted commas": text(quoting=csv.QUOTE_ALL).replace("0.", "0,").encode("utf-8-sig"),
    "title and gaps": "sep=,\nOur study,,\n\n" + text().replace("\r\n", ",,\r,,,\r") + "# end",
    "zeros dropped": text().replace("\n0", "\n"),
    "per cent": text().replace("0.6,0.3,0.1", "60 %,30%,10"),
    "typed": text().replace("subject", " Participant ID").replace("grey", "GM").replace("/", "\\"),
    "n/a": text().replace(",,,,", ",n/a,NA,-,").replace("01,", "sub-01,"),
    "workbook": workbook(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_the_table_reads_the_same_however_it_was_saved(study, content):
    scans, remarks = assigned(study, content)
    assert [each.own for each in scans.values()] == [
        {FRACTIONS: [0.6, 0.3, 0.1]},
        {T1: study / "anat/tête.nii", "chain": "mega-gaba"},
        {},
    ]
    assert scans["02/metab"].recipe.chain.name == "mega-gaba"
    assert remarks == ["table: these columns are not used: age"]
    assert ["no T1 image" in str(each.notices) for each in scans.values()] == [False, False, True]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name,grey\n01,1", "no row of headings"),
        ("subject,t1_imgae\n01,anat/b.nii", "did you mean 'tissue.t1_image'"),
        ("subject,t1_image\n01,gone.nii", "line 2: there is no file gone.nii"),
        ("subject,grey,white,csf\n01,0.6,0.3,", "line 2: .* three numbers"),
        ("subject,grey,white,csf\n01,0.6,0.6,0.1", "line 2: .* add up to 1"),
        ("subject,grey,white,csf\n01,0,6,0,3,0,1", "line 2: .* decimal comma"),
        ("subject;quantify.water_t1_ms\n01;1,400", "write 1400 or 1.400"),
        ("subject;quantify.water_t1_ms\n01;1.400\n02;990,5", "line 2: 1.400 is ambiguous"),
        ("subject,chain\n01,svss", "line 2: .* did you mean 'svs'"),
        ("subject,chain\n01,svs\n1,mega-gaba", "line 2 and table, line 3 differ in chain"),
        ("subject,chain\n07,svs", "no row gives anything"),
        ("scan,t1_image\nmetab,anat/b.nii", "fits both 01/metab and 02/metab"),
        ("subject,t1_image\n01,anat/b.nii\n02,anat/b.nii", "given to both 01 and 02"),
    ],
)
def test_a_fault_is_named_with_its_line(study, content, words):
    with pytest.raises(InputError, match=words):
        assigned(study, content)


def test_a_row_for_one_scan_goes_before_its_subjects_and_that_before_the_command_line(study):
    content = "subject,scan,grey,white,csf,t1_image\ns1,,1,0,0,\n,s1_pcc,,,,anat/b.nii"
    labels = "s1_acc", "s1_pcc", "s10_acc"
    scans, _ = assigned(study, content, labels, quantify__tissue_fractions="[0, 1, 0]")
    given = [scans[label].recipe.settings for label in labels]
    assert [each[FRACTIONS] for each in given] == [[1, 0, 0], None, "[0, 1, 0]"]
    assert [T1 in each for each in given] == [False, True, False]


def test_each_scan_has_its_own_chain_and_takes_the_settings_that_it_can(study):
    scans, _ = assigned(study, None, ["a"], fit__band_ppm="[1.8, 4]")
    plain, edited = ScanInfo(123.2), ScanInfo(123.2, parameters={"EditOnPpm": 1.9})
    chains = [choose_chain(Request(Site()), scan, scans["a"].recipe)[0] for scan in (plain, edited)]
    assert [chain.name for chain in chains] == ["svs", "mega-gaba"]
    assert {step.name: step.settings for step in chains[0].steps}["fit"].band_ppm == (1.8, 4)


def test_one_image_is_never_applied_to_all_in_silence(study):
    common = {"tissue__t1_image": study / "anat/b.nii"}
    with pytest.raises(InputError, match="both sub-1 and sub-2"):
        assigned(study, None, ["sub-1_svs", "sub-2_svs"], **common)
    for labels in (["a/metab", "b/metab"], ["sub-1_ses-1_svs", "sub-1_ses-2_svs"]):
        scans, _ = assigned(study, None, labels, **common)
        assert all("One image serves 2 scans" in each.notices[0].text for each in scans.values())
    scans, _ = assigned(study, None, ["sub-1_voi-acc_svs", "sub-1_voi-pcc_svs"], **common)
    assert not any(each.notices for each in scans.values())


def test_fractions_for_two_voxels_are_doubted(study):
    labels = ["sub-1_voi-acc_svs", "sub-1_voi-pcc_svs"]
    scans, _ = assigned(study, "subject,grey,white,csf\n1,1,0,0", labels)
    assert all("several voxels" in each.notices[0].text for each in scans.values())


def test_bids_offers_only_the_files_of_the_scans_own_session_and_space(study):
    own, maps = "sub-1/ses-a/anat/sub-1_ses-a", "derivatives/prep/sub-1/ses-a/anat/sub-1_ses-a"
    names = [f"{own}_T1w.nii.gz", f"{own}_ce-gad_T1w.nii.gz"]
    for space in ("", "_space-MNI152"):
        names += [f"{maps}{space}_label-{label}_probseg.nii" for label in ("GM", "WM")]
    for name in names:
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        (study / name).touch()
    first, second = (f"sub-1/ses-{each}/mrs/sub-1_ses-{each}" for each in "ab")
    labels = [f"{first}_acq-20mm_svs", f"{first}_acq-mm_svs", f"{second}_svs"]
    scans, remarks = assigned(study, None, labels)
    with_files, without = scans.values()
    assert list(with_files.anatomy.values()) == [study / names[at] for at in (0, 2, 3)]
    assert with_files.nulled == [study / f"{labels[1]}.nii"]
    assert (without.anatomy, without.nulled, with_files.notices) == ({}, [], ())
    assert remarks == [f"{labels[1]}: taken for a reference of other scans"]

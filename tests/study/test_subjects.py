import csv
import shutil
import warnings

import nibabel
import numpy as np
import pytest

from streamer.study.outliers import LIMIT, robust_z
from streamer.study.overview import _lettered
from tests.support.browser import chromium_for
from tests.support.recordings import brain, line, run, write_nifti, write_water

CHAIN = """name: small
gadgets: [sort, combine, register, average, basis: {metabolites: [NAA, Cr, PCh]}, tissue,
          reference, fit, quantify, quality]"""
ANATOMY = {"1": (0.2, 0.7, 0.1), "2": (0.6, 0.2, 0.2), "10": (0.4, 0.3, 0.3)}
CENTRE_MM = (10.0, 20.0, 30.0)
ODD_NAME = "試験 #1 <img src=x>"


def placed(size_mm, corner_mm):
    return nibabel.affines.from_matvec(np.eye(3) * size_mm, corner_mm)


def write_t1(path, grey, white, csf):
    """Slabs across a voxel of 20 mm: CSF, then grey matter, then white."""
    x_mm = np.arange(64.0) - 31.5
    slabs = np.select([x_mm < 20 * csf - 10, x_mm < 10 - 20 * white], [200.0, 650.0], 1000.0)
    pixels = slabs[:, None, None] + np.random.default_rng(0).normal(0, 15, (64, 64, 64))
    path.parent.mkdir(parents=True)
    nibabel.save(nibabel.Nifti1Image(pixels, placed(1, np.subtract(CENTRE_MM, 31.5))), path)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three subjects with T1 images; one scan with fractions and little NAA; a damaged file."""
    folder = tmp_path_factory.mktemp("study")
    timing = {"affine": placed(20, CENTRE_MM), "RepetitionTime": 2.0}
    for subject, fractions in ANATOMY.items():
        write_nifti(folder / f"sub-{subject}/mrs/sub-{subject}_svs.nii", **timing)
        write_water(folder / f"sub-{subject}/mrs/sub-{subject}_mrsref.nii", **timing)
        write_t1(folder / f"sub-{subject}/anat/sub-{subject}_T1w.nii", *fractions)
    fids = brain() - line(2.01, 2) * np.exp(1j * np.arange(2))[:, None]
    write_nifti(folder / f"{ODD_NAME}/metab.nii", fids.T.conj(), **timing)
    write_water(folder / f"{ODD_NAME}/wref.nii", **timing)
    (folder / "damaged.nii").write_text("not a scan")
    (folder / "chain.yaml").write_text(CHAIN)
    (folder / "t.csv").write_text(f"subject;grey;white;csf\n{ODD_NAME};0,2;0,7;0,1", "utf-16")
    assert replayed(folder) == 1
    return folder


def replayed(folder):
    flags = "--chain", folder / "chain.yaml", "--table", folder / "t.csv", "--workers", 1
    return run("replay", folder, "-o", folder / "out", *flags)


def test_three_subjects_each_get_their_own_fractions(study):
    rows = rows_of(study / "out/scans.csv")
    assert [row["status"] for row in rows] == ["failed"] + ["complete"] * 4
    subjects = {row["sub"]: row for row in rows}
    for subject, truth in ANATOMY.items():
        row = subjects[subject]
        found = [float(row[key]) for key in ("grey", "white", "csf")]
        assert found == pytest.approx(truth, abs=0.02)
        assert row["t1_image"] == f"sub-{subject}/anat/sub-{subject}_T1w.nii"
    # The scans are the same, and CSF holds water but no creatine.
    low, middle, high = (float(subjects[each]["tCr_concentration_mm"]) for each in ANATOMY)
    assert low < middle < high
    assert 0 < float(subjects["1"]["tCr_concentration_mm_sd"]) < low
    assert high / low == pytest.approx((1 - 0.1) / (1 - 0.3), rel=0.1)
    assert (float(rows[-1]["grey"]), rows[-1]["tissue_source"]) == (pytest.approx(0.2), "settings")
    assert float(rows[-1]["tCr_concentration_mm"]) == pytest.approx(low, rel=0.1)
    assert ["tNAA / tCr is low" in row["outlier_in"] for row in rows] == [False] * 4 + [True]


def test_study_csv_keeps_its_columns_and_has_each_scans_warnings_once(study):
    rows = [row for row in rows_of(study / "out/study.csv") if row["sub"] == "1"]
    released = "scan sub metabolite amplitude crlb crlb_percent ratio_to_tcr ratio_to_naa "
    released += "concentration_mm ratio_to_tcr_sd ratio_to_naa_sd status verdict snr linewidth_hz "
    released += "water_linewidth_hz chain water warnings"
    assert list(rows[0])[:19] == released.split()
    gravest, *others = rows[0]["warnings"].split(" | ")
    assert {row["warnings"] for row in rows[1:]} == {f"{gravest} | {len(others)} more in scans.csv"}


def test_the_results_do_not_replace_the_table(study):
    flags = "-o", study / "again", "--table", study / "again/scans.csv"
    (study / "again").mkdir()
    (study / "again/scans.csv").write_text("subject,chain\n1,svs")
    assert "would replace this table" in run("replay", study, *flags)


def test_the_index_sorts_marks_the_outlier_and_leads_to_each_report(study):
    with chromium_for((study / "out").as_uri()) as browser:
        page = browser.new_page()
        page.goto((study / "out/index.html").as_uri())

        def order():
            return [name.split("/")[0] for name in page.locator("tbody th").all_inner_texts()]

        page.click("button:text-is('Scan')")
        assert order() == ["sub-1", "sub-2", "sub-10", ODD_NAME]
        page.click("button:text-is('Grey')")
        page.click("button:text-is('Grey')")
        assert order()[:2] == ["sub-2", "sub-10"]
        page.click("button:text-is('tNAA / tCr')")
        assert order()[0] == ODD_NAME
        assert "▼" in page.locator("td.outlier").first.inner_text()
        assert page.locator("polyline").count() == 4
        page.locator("tbody tr").first.hover()
        assert page.locator("polyline.outlier.lit").bounding_box()["height"] > 100
        assert "not in a format" in page.inner_text(".failed")
        assert page.locator("img").count() == 0
        for at in range(4):
            page.locator("tbody a").nth(at).click()
            page.wait_for_selector(".verdict")
            page.go_back()


def test_a_new_image_redoes_its_subject_alone_and_a_bad_one_costs_a_warning(study, capsys):
    before = rows_of(study / "out/scans.csv")
    image = study / "sub-2/anat/sub-2_T1w.nii"
    image.write_bytes(image.read_bytes()[:200])
    replayed(study)
    printed = capsys.readouterr().out
    assert printed.count("(up to date)") == 3
    assert "    The subject's anatomy was not used" in printed
    # The assumed sequence is the chain's first warning, but a setting would mend it.
    assert printed.index("do not stand apart") < printed.index("names no sequence")
    after = rows_of(study / "out/scans.csv")
    assert (after[3]["status"], after[3]["tissue_source"]) == ("complete", "assumed")
    assert [row["t1_image"] for row in after[:3]] == [row["t1_image"] for row in before[:3]]


def test_each_person_is_fitted_with_their_own_macromolecules(data, tmp_path):
    real, study = data / "press-3t-measured-mm", tmp_path / "study"
    files = {
        "sub-1/mrs/sub-1_svs": "person1_metab",
        "sub-1/mrs/sub-1_acq-mm_svs": "person1_nulled",
        "other/metab": "person2_metab",
        "other/inverted": "person2_nulled",
    }
    for name, source in files.items():
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(real / f"{source}.nii.gz", study / f"{name}.nii.gz")
    (study / "t.csv").write_text("subject,macromolecules\nother,other/inverted.nii.gz")
    (study / "chain.yaml").write_text(CHAIN)
    assert replayed(study) == 0
    rows = rows_of(study / "out/scans.csv")
    assert {row["scan"]: row["macromolecules"] for row in rows} == {
        "other/metab": "other/inverted.nii.gz",
        "sub-1/mrs/sub-1_svs": "sub-1/mrs/sub-1_acq-mm_svs.nii.gz",
    }


@pytest.mark.parametrize("count", [3, 8, 40])
def test_healthy_scatter_is_seldom_an_outlier_and_half_the_naa_mostly_is(count):
    studies = np.random.default_rng(count).normal(1, 0.08, (300, count))
    studies[:, 0] /= 2
    marked = np.array([np.abs(robust_z(each, np.full(count, 0.16))) > LIMIT for each in studies])
    assert marked[:, 1:].mean() < 0.005
    assert marked[:, 0].mean() > 0.5


def test_noise_makes_no_outlier():
    assert robust_z(np.array([1, 1, 1, 2]), np.array([0.1, 0.1, 0.1, 0.5])).max() < LIMIT
    assert robust_z(np.array([0.01, 0.02, 0.09]), np.full(3, 0.05)).max() < LIMIT


def test_no_name_in_the_overview_is_drawn_as_boxes():
    from matplotlib.figure import Figure

    labels, fonts = _lettered(["Müller", "試験", "시험"])
    assert labels[0] == "Müller" and labels[1] in ("試験", "(row 3 of scans.csv)")
    figure = Figure()
    figure.text(0, 0, " ".join(labels), family=fonts)
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each missing letter.
        figure.draw_without_rendering()

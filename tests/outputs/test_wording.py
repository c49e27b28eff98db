"""What comes first, what the operator is spared, and what a scan is called."""

import ast
import re

import pytest

from gadgets.core.messages import Alert, Notice, Severity
from gadgets.spectrum.estimates import Quality
from gadgets.spectrum.quality import QualitySettings, judge
from streamer.clients.replies import Replies
from streamer.clients.request import Request, Site
from streamer.outputs.drawing.canvas import BODY
from streamer.outputs.drawing.lettering import shortened, text_width
from streamer.outputs.headline import operator_warnings
from streamer.outputs.picture import draw_picture
from streamer.outputs.report import report_html
from streamer.processing.result import Result
from streamer.processing.wording import for_operator
from streamer.session.naming import scan_name
from streamer.sources.recording import open_recording
from tests import ROOT
from tests.support.conversations import header_with, scan, stream

ASSUMED = "The header names no sequence that we know, so the basis assumes press"
ADVISED = Notice(f"{ASSUMED}; set basis.sequence if that is wrong.")


def test_the_shim_comes_before_its_consequence_and_that_before_an_assumption():
    (shim,) = judge(Quality(50, 14.0, None, "NAA"), 123.2, QualitySettings())
    misfit, note = Notice("The fit does not describe the data."), Notice("Fine.", Severity.NOTE)
    result = Result("svs", notices=(note, ADVISED, misfit, shim))
    assert result.warnings == [each.text for each in (shim, misfit, ADVISED, note)]


@pytest.mark.parametrize(
    ("whole", "told"),
    [
        (ADVISED.text, f"{ASSUMED}."),
        ("Only rest (see functional.rest), so no change.", "Only rest, so no change."),
        ("8 were water. If not, set sort.unflagged=suppressed.", "8 were water."),
        ("Off (2.5 Hz); check tissue.b0_sign. Shim again.", "Off (2.5 Hz). Shim again."),
        ("Not used: reference.nii is empty.", "Not used: reference.nii is empty."),
    ],
)
def test_advice_about_settings_is_left_out_for_the_operator(whole, told):
    assert for_operator(whole) == told


def test_no_notice_of_ours_names_a_setting_where_it_cannot_be_left_out():
    texts = [
        "".join(each.value if isinstance(each, ast.Constant) else "X" for each in parts)
        for path in (ROOT / "gadgets").rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Notice"
        for parts in [getattr(call.args[0], "values", call.args[:1])]
    ]
    assert sum(for_operator(text) != text for text in texts) > 5
    assert [text for text in map(for_operator, texts) if re.search(r"[a-z]\.[a-z]", text)] == []


def test_the_console_is_spared_the_advice_and_the_report_has_it():
    result, said = Result("svs", notices=(ADVISED,)), []
    Replies(said.append, Request(Site())).result(result)
    assert [each.text for each in said] == [f"WARNING  {ASSUMED}.\n"]
    assert operator_warnings(result) == [(Severity.WARN, f"{ASSUMED}.")]
    assert ADVISED.text in report_html(result)
    assert result.as_dict()["warnings"] == [ADVISED.text]


def test_the_operator_reads_of_a_fault_once_but_of_each_coil():
    kinds = {"early": "lipid", "late": "lipid", "coil 1": "coil", "coil 2": "coil"}
    result = Result("svs", notices=tuple(Alert(text, kind=kind) for text, kind in kinds.items()))
    assert [text for _, text in operator_warnings(result)] == ["late", "coil 1", "coil 2"]
    assert result.warnings == list(kinds)


def test_text_is_never_cut_in_a_number_or_before_its_unit():
    words = "The basis assumes for this scan a refocusing 1250.5 Hz wide and 14.25 ms long"
    for width in range(260, int(text_width(words, BODY))):
        cut = shortened(words, BODY, width)
        assert words.startswith(cut[:-1] + " ") and not cut[-2].isdigit()
        assert text_width(cut, BODY) <= width


@pytest.mark.parametrize(
    ("path", "within", "name"),
    [
        ("Roe/left_insula.mrd", (), r"left_insula\.mrd"),
        ("20260101T080000Z-000000-abcd/raw.mrd", (), "20260101T080000Z-000000-abcd"),
        ("ann_ROE_19800102_MID0042.mrd", (), r"…_MID0042\.mrd #\w{6}"),
        ("7654321.mrd", (), r"…\.mrd #\w{6}"),
        ("insula.mrd", ("P03",), r"P03/insula\.mrd"),
        ("insula.mrd", ("Jane Doe", "ses-2"), r"…/ses-2/insula\.mrd #\w{6}"),
    ],
)
def test_a_scan_is_named_by_its_file_but_not_after_its_subject(tmp_path, path, within, name):
    subject = "<patientName>Roe^Ann</patientName><patientID>7654321</patientID>"
    header, *rest = scan()
    header = header_with(header, f"<subjectInformation>{subject}</subjectInformation>")
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_bytes(stream([header, *rest]))
    assert re.fullmatch(name, scan_name(open_recording(tmp_path / path), within))


def test_of_a_scanners_export_only_impersonal_words_are_shown(data, tmp_path):
    for ending in ("sdat", "spar"):
        content = (data / "press-3t-philips" / f"metab.{ending}").read_bytes()
        (tmp_path / f"Roe_Ann_7_2_raw_act.{ending}").write_bytes(content)
    name = scan_name(open_recording(tmp_path / "Roe_Ann_7_2_raw_act.sdat"))
    assert name.startswith("…_7_2_raw_act.sdat #")


def test_picture_and_report_show_the_name():
    one, other = Result("svs", name="sub-01_svs.nii"), Result("svs", name="sub-02_svs.nii")
    assert draw_picture(one).png() != draw_picture(other).png()
    assert "Scan: <b>sub-01_svs.nii</b>" in report_html(one)

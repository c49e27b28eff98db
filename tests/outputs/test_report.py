import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from rich.console import Console

from gadgets.core.messages import Incomplete, Notice
from gadgets.fitting.estimates import Amount, Fit
from streamer.outputs.checklist import checklist
from streamer.outputs.console import console_images
from streamer.outputs.figures import processing_figures
from streamer.outputs.report import report_html, write_report
from streamer.outputs.table import table_columns, table_rows
from streamer.outputs.terminal import result_table, text_summary
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import Protocol, VirtualScan
from tests.support import made_up_results as made

MARKUP = '"></text></svg></title><script>alert(1)</script>{{ 7 * 7 }}[bold]\x1b[2J'


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.source = report_html(result)
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(self.source[self.source.index("<body") :])

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []

    @property
    def figures(self):
        return [value for name, value in self.attributes if name == "aria-label"]


def printed(renderable):
    console = Console(file=io.StringIO(), width=200)
    console.print(renderable)
    return console.file.getvalue()


def hostile_result():
    result = made.fitted_result(chain=MARKUP, notices=(Notice(MARKUP),))
    scan = replace(result.scan, vendor=MARKUP, sequence_name=MARKUP)
    components = {MARKUP: result.find(Fit).model}
    amounts = {MARKUP: Amount(1.0, 0.1)}
    return made.with_fit(replace(result, scan=scan), amounts=amounts, components=components)


def test_the_report_leads_with_the_verdict_and_shows_each_step():
    page = Page(made.fitted_result(notices=(Incomplete("The scan was stopped."),)))
    assert page.texts[:2] == ["WARN", "Read the warnings (partial result)"]
    assert page.figures == [
        "Spectrum and fit",
        "Fitted components",
        "Frequency drift",
        "Phase drift",
        "Registration",
        "Coil weights",
    ]
    assert {"The scan was stopped.", "13.20", "Water in the voxel", "35880 mM", "rejected"} <= set(
        page.texts
    )


def test_before_and_after_are_compared_on_one_axis_and_faults_are_marked():
    protocol = Protocol(
        channels=4, transients=32, offset_hz=25, drift_hz=12, motion_at=(20,), fault="dead-channel"
    )
    scan = VirtualScan(protocol, 1)
    result = run_chain(load_chain("naag-7t"), scan.info, scan.readouts())
    plots = {figure.plot.title: figure.plot for figure in processing_figures(result)}
    for title in ("Registration", "Lineshape correction"):
        for curve in plots[title].series:
            assert curve.x[curve.y.argmax()] == pytest.approx(2.01, abs=0.01)
    before, after = plots["Registration"].series
    assert after.y.max() > 1.1 * before.y.max()
    assert 20 in plots["Frequency drift"].series[1].x
    bars, dropped = plots["Coil weights"].series
    assert list(bars.x[bars.y == 0]) == list(dropped.x)
    assert {"Point spread function", "Spectrum and fit, lineshape corrected"} <= {
        *Page(result).figures
    }


def test_the_report_needs_no_other_file():
    page = Page(made.fitted_result())
    assert not {name for name, _ in page.attributes} & {"src", "href"}
    assert set(re.findall(r"url\((.{5})", page.source)) == {"data:"}


@pytest.mark.parametrize(
    ("result", "figures"),
    [(made.failed_result(), []), (made.unfitted_result(), ["Spectrum, not fitted"])],
)
def test_a_failure_is_reported_with_its_cause(result, figures):
    page = Page(result)
    assert page.texts[0] == "FAIL" and result.errors[0] in page.texts
    assert page.figures == figures
    assert result.errors[0] in printed(result_table(result))
    assert result.errors[0] in text_summary(result)


def test_outside_text_stays_text_in_the_report():
    page = Page(hostile_result())
    assert "<script" not in page.source and page.source.count("</title>") == 1
    assert page.texts.count(MARKUP) >= 4


def test_outside_text_stays_text_in_the_terminal():
    for text in (printed(result_table(hostile_result())), text_summary(hostile_result())):
        assert text.count("[bold]") >= 3 and "\x1b" not in text


def test_the_saved_picture_is_the_one_on_the_console(tmp_path):
    write_report(made.fitted_result(), tmp_path)
    with Image.open(tmp_path / "console.png") as saved:
        planes = np.moveaxis(np.asarray(saved), -1, 0)
    assert np.array_equal(
        planes, console_images(made.fitted_result(), colour=True)[-1].pixels[:, 0]
    )


def test_the_checklist_holds_what_is_known_and_invents_nothing():
    sections = checklist(made.fitted_result())
    assert sections["Hardware"]["Field strength"] == "6.98 T (297.200 MHz)"
    assert sections["Acquisition"]["Timing"] == "TE 98 ms; TR 2500 ms"
    assert sections["Data quality"]["Data exclusion criteria"].startswith("1 of 16 transients")
    assert sections["Hardware"]["Manufacturer"] == ""
    assert not any(checklist(made.failed_result())["Acquisition"].values())


def test_sums_lead_their_parts_and_background_signals_come_last_or_not_at_all():
    sizes = {"MM09": 9, "Lac": 0, "mI": 5, "NAAG": 1, "NAA": 7, "Glu": 6, "tNAA": 8}
    amounts = {name: Amount(size, 0.5) for name, size in sizes.items()}
    table = made.with_fit(made.fitted_result(), amounts=amounts).metabolites
    order = ["tNAA", "NAA", "NAAG", "Glu", "mI", "Lac"]
    assert [row.name for row in table_rows(table)] == order
    assert [row.name for row in table_rows(table, background=True)] == [*order, "MM09"]
    ratio = table_columns(table)[0]
    assert (ratio.heading, ratio.cell(table_rows(table)[2])) == ("/ NAA", ("0.143", "± 0.071"))


def test_the_terminal_sets_the_truth_beside_a_result_or_its_json():
    result, truth = made.fitted_result(), {"NAA": 1.2, "Lac": 0.0}
    text = printed(result_table(result, truth))
    assert re.search(r"NAA +1\.500 ± 0\.025 +13\.20 ± 0\.22 +1\.7 % +1\.200 +\+25\.0 %", text)
    assert printed(result_table(json.loads(json.dumps(result.as_dict())), truth)) == text


def test_the_summary_for_the_scanner_is_plain():
    text = text_summary(made.fitted_result())
    assert text.isascii() and text.startswith("naag-7t: PASS")
    assert "NAAG 0.250 +- 0.025" in text and "NAAG 2.20 +- 0.22" in text

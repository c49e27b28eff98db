import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from gadgets.core.errors import InputError
from streamer.monitor.monitor import Monitor
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.wire.messages import ConfigName
from tests.support.browser import chromium_for
from tests.support.conversations import Client, server_process, wait_until
from tests.support.live_scans import quick_scan, send_live

MARKUP = "<img src=x onerror=alert(1)>"
EARLIER = "20260101T080000Z-000000-abcd"


def get(url, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace")
    finally:
        connection.close()


def refuses(url):
    try:
        get(url, "/healthz")
    except ConnectionError:
        return True
    return False


@contextmanager
def served(folder, *arguments):
    with server_process(folder, "--monitor-port", "0", *arguments) as (process, port):
        yield process, port, process.stdout.readline().decode().split()[-1]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A server whose folder holds a scan from before it started."""
    folder = tmp_path_factory.mktemp("scans")
    (folder / EARLIER).mkdir()
    outcome = '{"chain": "<b>svs</b>", "status": "complete", "quality": {"verdict": "warn"}}'
    (folder / EARLIER / "result.json").write_text(outcome)
    (folder / EARLIER / "report.html").write_text("<p>An earlier report")
    (folder / EARLIER / "raw.mrd").write_text("the patient's name")
    (folder / EARLIER / "console.png").symlink_to("raw.mrd")
    (folder / "result.json").write_text("not of a scan")
    with served(folder, "--interim", "0.2") as (_, port, url):
        yield port, url


@pytest.fixture
def browser(server):
    with chromium_for(server[1]) as context:
        yield context


def plotted(page, name):
    """The number of points in each series of a plot."""
    return page.evaluate(
        f"Chart.getChart('{name}-plot').data.datasets.map(each => each.data.length)"
    )


def test_the_page_catches_up_follows_the_scan_and_leads_to_its_report(server, browser):
    port, url = server
    messages = quick_scan({"sequence_name": MARKUP}, motion_at=(12, 13), snr=60)
    page = browser.new_page()
    with Client(port) as client:
        send_live(client, messages[:-17])
        page.goto(url)
        page.wait_for_selector("#metabolites .row")
        page.wait_for_selector("#count:text-matches('^32')")
        assert page.inner_text("#state") == "Scanning"
        assert page.inner_text("#rejected").strip() == "2"
        assert page.inner_text("#alerts").startswith("Motion at transient")
        assert "NAAG CRLB ≤ 5 %" in page.inner_text("#target")
        assert MARKUP in page.inner_text("#description")
        assert page.inner_text("#columns").split() == ["/", "tCr", "mM", "CRLB"]
        _, ratio, _, _, millimolar, *_ = page.locator(".row").first.inner_text().split()
        assert 5 < float(millimolar) / float(ratio) < 15  # That is tCr in mM.
        assert plotted(page, "drift") == [2, 30]
        assert min(plotted(page, "spectrum")) > 100
        send_live(client, messages[-17:])
        client.replies()

    page.wait_for_selector("#state:text('WARN')")
    assert plotted(page, "drift") == [2, 46]
    assert min(plotted(page, "snr")) >= 2
    naag = page.locator(".row.target")
    assert float(naag.inner_text().split()[1]) == pytest.approx(0.37, abs=0.08)
    assert naag.locator(".error").bounding_box()["width"] > 4
    assert page.locator("#scans li").last.inner_text().split()[-3:] == [
        "<b>svs</b>",
        "warn",
        "report",
    ]
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollHeight") <= 900

    with browser.expect_page() as opened:
        page.locator("#scans li.shown a:text('report')").click()
    report = opened.value
    report.wait_for_load_state()
    assert report.inner_text(".verdict strong") == "WARN"
    assert "Motion at transient" in report.inner_text(".warnings")
    assert MARKUP in report.text_content("body")
    assert report.locator("img[src=x]").count() == 0
    assert report.locator("figure svg").first.bounding_box()["height"] > 100

    status, metrics = get(url, "/metrics")
    assert status == 200
    for line in (
        "transients_total 48.0",
        "transients_rejected_total 2.0",
        'alerts_total{kind="motion"} 1.0',
        'scans_total{status="complete",verdict="warn"} 1.0',
        "scans_running 0.0",
    ):
        assert f"\nmrs_streamer_{line}\n" in metrics


def test_lipid_has_one_banner_in_mid_scan_and_one_after_it(server, browser):
    port, url = server
    messages = [ConfigName("svs"), *quick_scan(fault="lipid", transients=24)[1:]]
    page = browser.new_page()
    with Client(port) as client:
        send_live(client, messages[:-5])
        page.goto(url)
        page.wait_for_selector("#alerts li:has-text('Lipid at transient')")
        assert page.inner_text("#state") == "Scanning"
        send_live(client, messages[-5:])
        client.replies()
    page.wait_for_selector("#alerts li:has-text('Lipid reaches')")
    assert page.inner_text("#alerts").count("Lipid") == 1


def test_it_is_healthy_and_serves_the_reports_of_earlier_runs(server):
    assert get(server[1], "/healthz") == (200, "ok\n")
    assert get(server[1], f"/scans/{EARLIER}/report.html") == (200, "<p>An earlier report")


@pytest.mark.parametrize(
    "path",
    [
        f"/scans/{EARLIER}/raw.mrd",
        f"/scans/{EARLIER}/console.png",
        f"/scans/{EARLIER}/../result.json",
        "/scans/./result.json",
        f"/scans/{EARLIER}%2F../result.json",
        "/static/../page.py",
        "/api/scans/none",
    ],
)
def test_nothing_else_is_served(server, path):
    assert get(server[1], path)[0] == 404


def test_it_is_read_only_and_for_this_machine(server):
    url = server[1]
    assert url.startswith("http://127.0.0.1:")
    assert get(url, f"/scans/{EARLIER}/report.html", "DELETE")[0] == 405
    assert get(url, "/api/scans", Host="elsewhere.invalid")[0] == 400


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_page_ends_with_the_server(tmp_path, ending):
    with served(tmp_path) as (process, _, url):
        assert not refuses(url)
        process.send_signal(ending)
        process.wait(60)
        wait_until(lambda: refuses(url))


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        Monitor(tmp_path, port=taken.getsockname()[1])


def test_the_demo_keeps_the_pace_of_the_scan_with_the_page_up(tmp_path):
    command = [sys.executable, "-m", "streamer", "demo", "--realtime", "--monitor-port", "0"]
    for change in ("tr_ms=150", "transients=16", "channels=2", "fault=lipid"):
        command += ["--set", change]
    with subprocess.Popen([*command, "-o", tmp_path], stdout=subprocess.PIPE, text=True) as demo:
        url = next(line for line in demo.stdout if line.startswith("Live page")).split()[-1]
        assert any(line.startswith("WARNING  Lipid") for line in demo.stdout)
        assert "mrs_streamer_scans_running 1.0" in get(url, "/metrics")[1]
        assert "Report:" in demo.stdout.read()
    assert demo.returncode == 0
    assert refuses(url)


def test_the_page_draws_time_courses_over_the_design(server, browser):
    port, url = server
    small = {"channels": 1, "transients": 48, "points": 1024, "blocks_s": [[60, 100]]}
    with Client(port, VirtualScan(load_protocol("fmrs", small)).messages("fmrs")) as client:
        client.replies()
    page = browser.new_page()
    page.goto(url)
    page.wait_for_selector("#state:not(:text('Scanning'))")
    page.wait_for_selector("#courses-panel b:text-matches('^Glu +[+]')")
    assert page.inner_text("#courses-key") == "external1"
    assert plotted(page, "course1") == [21, 21]

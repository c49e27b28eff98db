import json
import select
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest

from gadgets.core.errors import InputError
from gadgets.spectrum.fit import FitSpectrum
from streamer.monitor.feed import BACKLOG, Feed
from streamer.monitor.monitor import Monitor
from streamer.monitor.pace import Pace
from streamer.server.listening import Server
from streamer.server.options import ServerOptions
from streamer.wire.messages import Close, ConfigName, Header
from tests import ROOT
from tests.support.conversations import (
    AVERAGE,
    Client,
    header_with,
    results,
    scan,
    talk,
    wait_until,
    words,
)
from tests.support.live_scans import quick_scan, send_live, subscribed

ANY_PORT = "tcp://127.0.0.1:*"
EXAMPLE = ROOT / "examples" / "follow_frequency.py"


@pytest.fixture
def serve(tmp_path):
    """Starts a server with a feed; gives its port and a subscriber."""
    with ExitStack() as stack:

        def start(interim_s=0.2, **settings):
            monitor = stack.enter_context(Monitor(tmp_path, ANY_PORT, interim_s=interim_s))
            options = ServerOptions(tmp_path, port=0, reports=False, settings=settings)
            server = stack.enter_context(Server(options, monitor.listener))
            return server.port, stack.enter_context(subscribed(monitor.feed.endpoint))

        yield start


def fits_due(stamp_step_s, wall_step_s, tr_s):
    pace = Pace(4.0, tr_s, 0.0)
    return sum(pace.due([7 + n * stamp_step_s], n * wall_step_s) for n in range(1, 101))


def test_fits_are_due_only_when_data_come_at_the_pace_of_the_scan():
    assert fits_due(2.5, 2.5, 2.5) == 50
    assert fits_due(2.5, 0.04, 2.5) == 0
    assert fits_due(0.25, 0.25, 0.25) == 6
    assert fits_due(0, 2.0, 2.0) == 50  # No time stamps.
    assert fits_due(0, 0.04, 2.0) == 0
    assert fits_due(0, 2.0, None) == 25
    assert fits_due(0, 0.04, None) == 0


def test_a_live_scan_is_published_from_start_to_result(serve, tmp_path):
    port, heard = serve()
    config, header, *rest = quick_scan({"protocol_name": "Roe_svs"}, motion_at=(12, 13), snr=300)
    person = "<subjectInformation><patientName>Roe</patientName></subjectInformation>"
    with Client(port, [config, header_with(header, person)]) as client:
        rest = send_live(client, rest[:-12]) + rest[-12:]
        wait_until(lambda: heard.of("interim"))
        send_live(client, rest)
        said = words(client.replies())
    wait_until(lambda: heard.of("result"))

    topics = [topic for topic, _ in heard.events]
    assert (topics[0], topics[-1]) == ("scan", "result")
    transients, (result,), (stored,) = heard.of("transient"), heard.of("result"), results(tmp_path)
    assert [each["index"] for each in transients] == list(range(48))
    assert [each["index"] for each in transients if each["rejected"]] == [12, 13]
    moved_hz = [
        live["frequency_hz"] - final["frequency_hz"]
        for live, final in zip(transients, stored["transients"], strict=True)
    ]
    assert max(moved_hz) - min(moved_hz) < 1
    assert result["metabolites"] == stored["metabolites"]
    assert (tmp_path / result["scan_id"] / "result.json").exists()
    (alert,) = heard.of("alert")
    assert alert["kind"] == "motion"
    assert alert["text"] in said
    interim = heard.of("interim")[-1]
    assert 0 < interim["count"] < 48
    ratios = [each["metabolites"]["tNAA"]["ratio_to_tcr"] for each in (interim, result)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.1)
    assert "Roe" not in json.dumps(heard.events)


def test_without_a_feed_the_console_still_hears_that_the_target_is_met(tmp_path):
    options = ServerOptions(tmp_path, port=0, reports=False)
    with (
        Monitor(tmp_path, interim_s=0.2) as monitor,
        Server(options, monitor.listener) as server,
        Client(server.port) as client,
    ):
        spoke = lambda: select.select([client.socket], [], [], 0)[0]  # noqa: E731
        rest = send_live(client, quick_scan(transients=600, points=512, snr=1500), spoke)
        client.send(rest[-1:])
        assert words(client.replies()).count("Target met: NAAG has a CRLB of") == 1
        assert len(rest) > 2


def test_data_faster_than_real_time_get_no_interim_fit_and_scans_stay_apart(serve):
    port, heard = serve(interim_s=4.0)
    first, second = ([AVERAGE, *scan(transients=count)] for count in (16, 24))
    with Client(port, first[:12]) as one, Client(port, second[:12]) as other:
        for client, messages in ((one, first), (other, second)):
            client.send(messages[12:])
            client.replies()
    wait_until(lambda: len(heard.of("result")) == 2)
    assert not heard.of("interim")
    for result, count in zip(heard.of("result"), (16, 24), strict=True):
        own = [each for each in heard.of("transient") if each["scan_id"] == result["scan_id"]]
        assert [each["index"] for each in own] == list(range(count))


def test_an_interim_fit_that_hangs_holds_up_neither_ingest_nor_the_result(serve, monkeypatch):
    entered, release, fit = threading.Event(), threading.Event(), FitSpectrum.apply

    def stuck(self, spectrum):
        if spectrum.interim:
            entered.set()
            release.wait(60)
        return fit(self, spectrum)

    monkeypatch.setattr(FitSpectrum, "apply", stuck)
    port, heard = serve()
    messages = quick_scan(transients=24)
    with Client(port) as client:
        send_live(client, messages[:-8])
        assert entered.wait(60)
        client.send(messages[-8:])
        client.replies()
    wait_until(lambda: heard.of("result"))
    release.set()
    assert heard.of("result")[0]["metabolites"]
    assert len(heard.of("transient")) == 24
    assert not heard.of("interim")


def test_interim_fits_can_be_turned_off(serve):
    port, heard = serve(interim_s=0)
    with Client(port) as client:
        send_live(client, [AVERAGE, *quick_scan(transients=16)[1:]])
        client.replies()
    wait_until(lambda: heard.of("result"))
    assert not heard.of("interim")


def test_a_refused_scan_has_a_result_too(serve):
    port, heard = serve()
    talk(port, [ConfigName("svs"), Header("<no"), Close()])
    wait_until(lambda: heard.of("result"))
    assert heard.of("result")[0]["status"] == "failed"


def test_a_subscriber_that_never_reads_blocks_nothing():
    feed = Feed(ANY_PORT)
    with subscribed(feed.endpoint) as lazy:
        for index in range(4 * BACKLOG):
            feed.publish("transient", "a", lambda index=index: {"index": index, "x": "x" * 4000})
        feed.close()  # Returns when every message has been sent or dropped.
        assert 0 < len(lazy.of("transient")) < 4 * BACKLOG


@pytest.mark.parametrize("endpoint", ["9003", "tcp://127.0.0.1", ""])
def test_a_bad_address_is_named(endpoint):
    with pytest.raises(InputError, match="cannot publish the feed"):
        Feed(endpoint)


def test_the_example_prints_each_transient(tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) <= 10
    with (
        Monitor(tmp_path, ANY_PORT) as monitor,
        Server(ServerOptions(tmp_path, port=0, reports=False), monitor.listener) as server,
        subprocess.Popen(
            [sys.executable, EXAMPLE, monitor.feed.endpoint], stdout=subprocess.PIPE, text=True
        ) as example,
    ):
        try:
            while not select.select([example.stdout], [], [], 0.3)[0]:  # Until it has subscribed.
                assert example.poll() is None
                talk(server.port, [AVERAGE, *scan()])
            talk(server.port, [AVERAGE, *scan()])
            lines = [example.stdout.readline().split() for _ in range(8)]
        finally:
            example.kill()
    assert sorted(int(index) for index, _, _ in lines) == list(range(8))
    assert all(abs(float(hz)) < 12 and rejected == "False" for _, hz, rejected in lines)

import subprocess
import sys
from dataclasses import replace
from itertools import groupby

import pytest

from gadgets.core.errors import InputError
from streamer.clients.request import Request, Site
from streamer.processing.chain import named_chain
from streamer.session.choice import Recipe, checked_chain, choose_chain
from streamer.session.session import Session, State
from streamer.wire.encoder import encode
from streamer.wire.messages import Close, ConfigName, Text
from tests.support.conversations import AVERAGE, scan


def states(messages):
    session, seen = Session(None), []
    for message in messages:
        session.feed(message)
        seen.append(session.state)
    return [state for state, _ in groupby(seen)]


def test_a_scan_passes_through_each_state_once():
    assert states([AVERAGE, *scan()]) == list(State)


def test_a_transient_after_the_last_one_resumes_the_scan():
    *messages, last, close = scan()
    trailing = states([AVERAGE, *messages, last, replace(last, flags=0), close])
    assert trailing[2:] == [State.ENDED, State.RECEIVING, State.CLOSED]


def test_a_refused_request_closes_once_and_nothing_reopens_it():
    sent = []
    session = Session(None, send=sent.append)
    for message in (ConfigName("absent"), *scan(), *scan()):
        session.feed(message)
    assert session.state is State.CLOSED
    assert [type(each) for each in sent] == [Text, Close]


def test_settings_apply_from_the_site_to_the_user():
    key = "sort.samples_before_echo"

    def chosen(recipe, asks=False):
        request = Request(Site(settings={key: 1}))
        if asks:
            request.take(Text(f'{{"parameters": {{"{key}": 3}}}}'))
        return choose_chain(request, None, recipe)[0].steps[0].settings.samples_before_echo

    assert chosen(Recipe()) == 1
    assert chosen(Recipe(water_settings={key: 2})) == 2
    assert chosen(Recipe(water_settings={key: 2}), asks=True) == 3
    assert chosen(Recipe(settings={key: 4}), asks=True) == 4
    assert chosen(Recipe(named_chain("mega-gaba")), asks=True) != 3


def test_a_setting_for_another_chain_is_checked_too():
    settings = {"fit_edited.width_sd_ppm": "0.005"}
    assert checked_chain(Site(), Recipe(settings=settings)) == named_chain("svs")
    for recipe in (Recipe(named_chain("svs"), settings), Recipe(settings={"fit_edited.wide": 1})):
        with pytest.raises(InputError, match="unknown"):
            checked_chain(Site(), recipe)


def test_neither_starting_a_server_nor_a_live_scan_imports_ismrmrd(tmp_path):
    code = """
import logging, socket, sys
from streamer.server.rehearsal import rehearse
from pathlib import Path
import streamer.api, streamer.cli.serve, streamer.gadgetron, streamer.monitor.follower
from streamer.server.listening import Server
from streamer.server.options import ServerOptions

logging.basicConfig()
logging.getLogger("streamer.server.rehearsal").setLevel(logging.DEBUG)
server = Server(ServerOptions(Path(sys.argv[1]), port=0, reports=False))
server.start()
rehearse()
with socket.create_connection(("127.0.0.1", server.port)) as client:
    client.sendall(sys.stdin.buffer.read())
    while client.recv(2**16):
        pass
server.stop(0)
print(*sys.modules)
"""
    stream = b"".join(map(encode, [AVERAGE, *scan()]))
    run = subprocess.run([sys.executable, "-c", code, tmp_path], input=stream, capture_output=True)
    assert (run.returncode, run.stderr) == (0, b"")
    assert list(tmp_path.glob("*/spectrum.nii.gz"))
    assert not {"ismrmrd", "xsdata"} & set(run.stdout.decode().split())

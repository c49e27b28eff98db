"""What can be checked of docker/ without building an image; docker/check.sh does the rest."""

import base64
import configparser
import io
import json
import logging
import re
import socket
import tarfile
import tomllib
import zipfile
from hashlib import sha256

import pytest
import yaml
from defusedxml import ElementTree
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from docker import healthcheck, openrecon
from gadgets.core.errors import InputError
from streamer.clients.request import Request, Site
from streamer.processing.chain import chain_files, named_chain
from streamer.session.choice import Recipe, choose_chain
from streamer.wire.messages import ConfigName, ImageType, Text
from tests import ROOT
from tests.support.conversations import AVERAGE, images, scan, server_process, serving, talk, words

DOCKER = ROOT / "docker"

TYPED = {
    "sort.profile": ("cmrr", "cmrr"),
    "sort.samples_before_echo": ("12", 12),
    "basis.sequence": ("steam", "steam"),
    "basis.te1_ms": ("11.25", 11.25),
    "basis.tm_ms": ("32", 32),
    "basis.editing_bandwidth_hz": ("88", 88),
    "register.reject": ("False", False),
    "reference.temperature_c": ("21", 21),
    "lineshape.method": ("ecc", "ecc"),
    "fit.band_ppm": ("[1.8, 4.2]", (1.8, 4.2)),
    "quantify.tissue_fractions": ("[0.6, 0.3, 0.1]", (0.6, 0.3, 0.1)),
    "quantify.relaxation": (False, False),
}


@pytest.fixture(scope="module")
def spec():
    names = sorted(chain_files(), key=lambda name: name != "svs")
    return openrecon.specification([named_chain(name) for name in names], "Site")


def from_console(spec, **changes):
    """The chain and the notes that the server makes of a card, of which every field is sent."""
    card = {each["id"]: each["default"] for each in spec["parameters"]} | changes
    request = Request(Site())
    request.take(ConfigName("openrecon"))
    request.take(Text(json.dumps({"version": "1.1.0", "parameters": card})))
    return choose_chain(request, None, Recipe())


def values(chain):
    return {f"{step.name}.{key}": value for step in chain.steps for key, value in step.settings}


def saved_image(path, user="root", labels=None, tag=openrecon.IMAGE):
    config = json.dumps({"architecture": "amd64", "config": {"User": user, "Labels": labels}})
    manifest = json.dumps([{"Config": "config.json", "RepoTags": [tag]}])
    with tarfile.open(path, "w") as archive:
        for name, text in (("config.json", config), ("manifest.json", manifest)):
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return sha256(config.encode()).hexdigest()


def test_the_lock_pins_a_version_of_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (DOCKER / "requirements.lock").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    extras = project["optional-dependencies"]
    for wanted in map(Requirement, project["dependencies"] + extras["dicom"] + extras["zfp"]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"{wanted}: run the command at the lock's top"
    assert not any("://" in line for line in lines)


def test_the_health_check_leaves_no_trace_and_fails_without_a_server(tmp_path, caplog):
    with caplog.at_level(logging.INFO), serving(tmp_path) as server:
        assert healthcheck.answers(server.port)
    assert not list(tmp_path.iterdir()) and not caplog.records
    assert not healthcheck.answers(server.port)


def test_an_open_port_is_not_yet_health(monkeypatch):
    connect = socket.create_connection
    monkeypatch.setattr(socket, "create_connection", lambda to, timeout: connect(to, 0.05))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert not healthcheck.answers(silent.getsockname()[1])


def test_the_compose_command_starts_a_healthy_server(tmp_path):
    command = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]["server"]["command"]
    options = [re.sub(r"\$\{.*\}|0\.0\.0\.0", "127.0.0.1", each) for each in command[1:]]
    with server_process(tmp_path, *options, "-o", tmp_path, "--monitor-port=0") as (_, port):
        assert healthcheck.answers(port)


def test_fire_files_agree_with_the_image():
    ini = configparser.ConfigParser(interpolation=None)
    ini.read(DOCKER / "fire/mrs-streamer.ini")
    script = ini["chroot"]["chroot_command"].split()[0]
    assert f'"$root{script}"' in (DOCKER / "fire/make-image.sh").read_text()
    cache = re.search(r"MRS_STREAMER_CACHE=\S+", (DOCKER / "Dockerfile").read_text())[0]
    assert cache in (DOCKER / "fire/start.sh").read_text().split()
    marshal = ElementTree.parse(DOCKER / "fire/mrs-streamer.xml").find("{*}Marshal")
    assert marshal.findtext("{*}IniFile").endswith("\\mrs-streamer.ini")
    assert marshal.findtext("{*}Config") in chain_files()


def test_the_card_keeps_to_openrecons_rules(spec):
    card = spec["parameters"]
    assert len({each["id"] for each in card}) == len(card) == len(openrecon.CARD) + 2 <= 14
    for each in card:
        assert re.fullmatch("[A-Za-z0-9]+", each["id"])
        if each["type"] == "choice":
            assert each["default"] in [value["id"] for value in each["values"]]
    assert {value["id"] for value in card[0]["values"]} == set(chain_files())
    assert len(spec["general"]["regulatory_information"]) == 11


@pytest.mark.parametrize("name", chain_files())
def test_an_untouched_card_leaves_the_chain_as_it_is(spec, name):
    for card in (spec, openrecon.specification([named_chain(name)], "Site")):
        chain, notes = from_console(card, config=name)
        assert (chain.name, values(chain), notes) == (name, values(named_chain(name)), [])


@pytest.mark.parametrize("path", openrecon.CARD)
def test_each_field_changes_its_setting_and_no_other(spec, path):
    (field,) = [each for each in spec["parameters"] if each["label"]["en"] == openrecon.CARD[path]]
    typed, meant = TYPED[path]
    before = values(named_chain("svs"))
    assert before[path] != meant
    assert values(from_console(spec, **{field["id"]: typed})[0]) == before | {path: meant}


def test_a_card_for_one_chain_offers_its_choices():
    card = openrecon.specification([named_chain("te-averaged")], "Site")
    (field,) = [each for each in card["parameters"] if each["id"] == "lineshapemethod"]
    assert field["default"] == values(named_chain("te-averaged"))["lineshape.method"]
    for choice in field["values"]:
        chain, _ = from_console(card, lineshapemethod=choice["id"])
        assert values(chain)["lineshape.method"] == choice["id"]


def test_the_card_asks_for_the_picture_alone(spec, tmp_path):
    def replies(value, name="sendspectrum"):
        header, *rest = scan()
        wish = Text(json.dumps({"parameters": {name: value}}))
        return talk(server.port, [AVERAGE, header, wish, *rest])

    (default,) = [each["default"] for each in spec["parameters"] if each["id"] == "sendspectrum"]
    picture, both = [ImageType.MAGNITUDE], [ImageType.COMPLEX, ImageType.MAGNITUDE]
    with serving(tmp_path) as server:
        for value, kinds in ((default, picture), ("False", picture), ("True", both), ("", both)):
            assert [image.image_type for image in images(replies(value))] == kinds
        assert "true or false" in words(replies("maybe"))
        picture = images(replies("true", "sendcolour"))[-1]
        assert (picture.image_type, len(picture.pixels)) == (ImageType.RGB, 3)


def test_va60_package(spec, tmp_path):
    key, _, value = openrecon.label(spec).partition("=")
    assert json.loads(base64.b64decode(value)) == spec
    saved_image(tmp_path / "image.tar", labels={key: value})
    package = openrecon.write_package(spec, tmp_path / "image.tar", "va60")
    assert re.fullmatch(r"OpenRecon_Site_mrsstreamer_V\d+\.\d+\.\d+\.zip", package.name)
    with zipfile.ZipFile(package) as archive:
        assert archive.namelist() == [f"{package.stem}.tar", f"{package.stem}.pdf"]
        assert archive.read(f"{package.stem}.pdf").startswith(b"%PDF")


def test_va70_package(spec, tmp_path):
    digest = saved_image(tmp_path / "image.tar")
    openrecon.main(["va70", str(tmp_path / "image.tar"), "--vendor", "Site"])
    (package,) = tmp_path.glob("*.OpenReconPackage.zip")
    with zipfile.ZipFile(package) as archive:
        assert archive.read("Container.tar") == (tmp_path / "image.tar").read_bytes()
        assert json.loads(archive.read("ApplSpec.json"))["parameters"] == spec["parameters"]
        assert json.loads(archive.read("Properties.json"))["image_digest"] == digest
        assert archive.read("Manual.pdf").startswith(b"%PDF")


@pytest.mark.parametrize(
    ("changes", "advice"),
    [({"user": "1000:1000"}, "RUN_AS=root"), ({"tag": "other"}, "tag the"), ({}, "--label")],
)
def test_an_image_that_the_scanner_would_refuse_is_not_packed(spec, tmp_path, changes, advice):
    saved_image(tmp_path / "image.tar", **changes)
    with pytest.raises(InputError, match=advice):
        openrecon.write_package(spec, tmp_path / "image.tar", "va60")
    assert not list(tmp_path.glob("*.zip"))

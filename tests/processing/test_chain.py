from pathlib import Path
from typing import Literal

import pytest

from gadgets.core import registry
from gadgets.core.base import Gadget, PpmBand, Settings
from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo
from gadgets.parsing.validation import Origin
from streamer.processing.chain import (
    Step,
    assignments,
    chain_files,
    load_chain,
    named_chain,
    parse_chain,
    unmet_needs,
)
from streamer.processing.pipeline import run_chain


class ProbeSettings(Settings):
    width_hz: float = 1.0
    method: Literal["wiener", "none", "off"] = "wiener"
    band_ppm: PpmBand = (1.0, 4.0)
    enabled: bool = True
    file: Path | None = None


class Probe(Gadget[ProbeSettings]):
    pass


@pytest.fixture(autouse=True)
def probe(monkeypatch):
    monkeypatch.setattr(registry, "_plug_ins", lambda: {"probe": f"{__name__}:Probe"})


def parsed(text, origin=None):
    return parse_chain(text, "my.yaml", origin or Origin())


CHAIN = "# µ\ngadgets:\n  - probe:\n      width_hz: 0.001\n      method: none\n"


@pytest.mark.parametrize("name", chain_files())
def test_every_shipped_chain_loads_under_each_form_of_its_name(name):
    forms = (name, f"{name}.xml", f"{name}.yaml", name.upper())
    assert {named_chain(form).name for form in forms} == {name}


@pytest.mark.parametrize(
    "saved",
    [
        CHAIN.encode("utf-8-sig"),
        CHAIN.encode("utf-16"),
        CHAIN.encode("utf-16-le"),
        CHAIN.encode("utf-16-be"),
        CHAIN.encode("cp1252"),
        CHAIN.replace("\n", "\r\n").encode(),
        CHAIN.replace("0.001", "1e-3").encode(),
        CHAIN.upper().encode(),
    ],
)
def test_a_chain_file_means_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "my.yaml").write_bytes(saved)
    (step,) = load_chain(tmp_path / "my.yaml").steps
    assert step.settings == ProbeSettings(width_hz=0.001, method="none")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gadgets:\n- probe\n- regster", r"line 3: unknown gadget 'regster'.*mean 'register'"),
        ("gadgets:\n- probe:\n    widht_hz: 2", r"line 3: .*'widht_hz'; did you mean 'width_hz'"),
        ("gadgets:\n- probe:\n    method: weiner", r"line 3: probe.method.*did you mean 'wiener'"),
        ("gadgets:\n- probe:\n    width_hz: 1,5", r"line 3: probe.width_hz cannot be '1,5'"),
        ("gadgets:\n- probe:\n    width_hz: nan", r"line 3: .*finite"),
        ("gadgets:\n- probe:\n  width_hz: 2", r"line 2: .*indented further"),
        ("gadgets:\n- probe: {width_hz: 1, width_hz: 2}", "'width_hz' is given twice"),
        ("gadgets:\n\t- probe", r"line 2: .*spaces, not tabs"),
        ("gadget:\n- probe", r"line 1: unknown key 'gadget'; did you mean 'gadgets'"),
        ("gadgets: [probe, probe]", "listed twice"),
        ("gadgets: []", "no gadgets"),
        ("", "not a chain"),
        ("a: &a [1]\nb: *a", "aliases and tags"),
        ("gadgets: !!python/name:os.getcwd", "aliases and tags"),
        ("gadgets: " + "[" * 5000, "nested"),
        ("gadgets: ['os:getcwd']", "unknown gadget"),
    ],
)
def test_a_faulty_chain_is_refused_with_place_and_cause(text, message):
    with pytest.raises(InputError, match=message) as refusal:
        parsed(text)
    assert str(refusal.value).startswith("my.yaml")


def test_overrides_change_only_what_they_name():
    changes = assignments(["Probe.band_ppm=[4.2, 0.2]", "probe.enabled=off", "probe.method=off"])
    (step,) = parsed(CHAIN).with_settings(changes).steps
    expected = ProbeSettings(width_hz=0.001, band_ppm=(0.2, 4.2), enabled=False, method="off")
    assert step.settings == expected
    with pytest.raises(InputError, match="did you mean 'probe'"):
        parsed(CHAIN).with_settings({"prob.width_hz": 1})


def test_files_are_found_beside_the_chain(tmp_path):
    (tmp_path / "a.basis").touch()
    (tmp_path / "my.yaml").write_text("gadgets:\n- probe: {file: a.basis}")
    assert load_chain(tmp_path / "my.yaml").steps[0].settings.file == tmp_path / "a.basis"


def test_a_client_can_only_name_a_file_in_the_servers_folder(tmp_path):
    served = tmp_path / "served"
    served.mkdir()
    (served / "a.basis").touch()
    (tmp_path / "b.basis").touch()
    client = Origin(served, from_client=True)
    chain = parsed("gadgets:\n- probe: {file: a.basis}", client)
    assert chain.steps[0].settings.file == served / "a.basis"
    for name in ("../b.basis", tmp_path / "b.basis"):
        with pytest.raises(InputError, match="a client can only name"):
            parsed(f"gadgets:\n- probe: {{file: {name}}}", client)
    with pytest.raises(InputError, match="unknown chain"):
        named_chain("../config/svs")


def test_a_row_of_a_table_is_refused_with_the_form_that_works():
    chain = named_chain("svs")
    with pytest.raises(InputError, match=r"write 'metabolite_t2_ms=\{NAME: VALUE"):
        chain.with_settings({"quantify.metabolite_t2_ms.NAA": "250"})
    chain.with_settings({"quantify.metabolite_t2_ms": "{NAA: 250}"})


def test_a_gadget_after_the_one_that_uses_its_work_is_refused():
    with pytest.raises(InputError, match="line 3: tissue must come before quantify"):
        parsed("gadgets:\n  - quantify\n  - tissue\n")


def chain_of(names):
    return parse_chain(f"gadgets: [{names}]", "mine.yaml", Origin())


def test_a_missing_gadget_is_named_on_loading_and_in_the_result(caplog):
    chain = chain_of("sort, combine, average, fit")
    sentence = "No gadget before fit makes the basis that it needs: add basis."
    assert sentence in caplog.text
    assert sentence in run_chain(chain, ScanInfo(123.2), []).warnings


def test_a_need_that_is_made_too_late_is_refused():
    with pytest.raises(InputError, match="find_echoes must come before resolve_j"):
        chain_of("sort, combine, average, resolve_j, find_echoes")


@pytest.mark.parametrize("name", chain_files())
def test_our_chains_lack_nothing(name):
    assert unmet_needs(named_chain(name).steps) == []


def test_a_gadget_that_declares_nothing_may_make_anything():
    *before, fit = chain_of("sort, combine, average, fit").steps
    assert unmet_needs([*before, Step("mine", Gadget, Settings()), fit]) == []

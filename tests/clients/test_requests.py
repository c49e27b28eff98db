import json
from pathlib import Path

import pytest

from gadgets.core.errors import InputError
from gadgets.parsing.validation import Origin
from streamer.clients.request import Request, Site, parameter_ids
from streamer.processing.chain import CONFIG_DIR, chain_files, named_chain, parse_chain
from streamer.server.service import check_site
from streamer.session.choice import Recipe, choose_chain
from streamer.session.session import Session
from streamer.session.sidecars import chain_text
from streamer.wire.messages import ConfigName, ConfigText, Text
from tests.support.conversations import AVERAGE, scan


def asked(*messages, **site):
    request = Request(Site(**site))
    for message in messages:
        request.take(message)
    return choose_chain(request, None, Recipe())[0]


def settings(chain, gadget):
    return next(step.settings for step in chain.steps if step.name == gadget)


def parameters(**values):
    return Text(json.dumps({"version": "1.1.0", "parameters": values}))


def v1(gadgets):
    root = "gadgetronStreamConfiguration"
    return ConfigText(f'<{root} xmlns="http://gadgetron.sf.net/gadgetron">{gadgets}</{root}>')


def v2(steps):
    return ConfigText(
        f"<configuration><version>2</version><stream>{steps}</stream></configuration>"
    )


@pytest.mark.parametrize(
    ("messages", "name"),
    [
        ([], "mine"),
        ([ConfigName("default.xml")], "mine"),
        ([ConfigName("NAAG-7T.xml")], "naag-7t"),
        ([ConfigText("svs.yaml\n")], "svs"),
        ([ConfigName("openrecon"), Text("a log line")], "mine"),
        ([ConfigName("openrecon"), parameters(config="svs", customconfig="")], "svs"),
        ([ConfigName("other"), parameters(config="svs", customconfig="naag-7t")], "naag-7t"),
        ([Text("\ufeff" + parameters(config="svs").text)], "svs"),
        ([ConfigText(parameters(config="svs").text)], "svs"),
        ([ConfigText('{"name": "flow", "gadgets": ["sort"]}')], "flow"),
    ],
)
def test_each_way_to_choose_a_chain(tmp_path, messages, name):
    (tmp_path / "mine.yaml").write_text("gadgets: [sort]")
    assert asked(*messages, default_chain="mine", config_dir=tmp_path).name == name


def test_parameters_set_gadgets_over_the_site_and_unknown_ids_are_only_noted():
    request = Request(Site(settings={"sort.samples_before_echo": "1", "basis.te_ms": "30"}))
    request.take(parameters(sortSamplesBeforeEcho="4", basistrustheader="False", sendreport="True"))
    chain, [note] = choose_chain(request, None, Recipe())
    assert settings(chain, "sort").samples_before_echo == 4
    assert (settings(chain, "basis").te_ms, settings(chain, "basis").trust_header) == (30, False)
    assert note.text.endswith("ignored: sendreport.")


def test_a_site_setting_is_left_out_of_a_chain_without_its_gadget():
    assert len(asked(ConfigText("gadgets: [sort]"), settings={"basis.te_ms": "30"}).steps) == 1


@pytest.mark.parametrize("name", chain_files())
def test_every_setting_has_an_id_of_its_own_and_every_chain_can_be_written_down(name):
    chain = named_chain(name)
    count = sum(len(type(step.settings).model_fields) for step in chain.steps)
    assert len(parameter_ids(chain)) == count
    assert parse_chain(chain_text(chain), "kept", Origin()).steps == chain.steps


@pytest.mark.parametrize(
    "config",
    [
        v1(
            "<reader><classname>Any</classname></reader><gadget><name>first</name>"
            "<dll>mrs_streamer</dll><classname>SortGadget</classname><property>"
            "<name>samples_before_echo</name><value>3</value></property></gadget>"
            "<gadget><classname>RemoveWater</classname></gadget>"
        ),
        v2(
            '<gadget><classname>sort</classname><property name="samples_before_echo" value="3"/>'
            "</gadget><gadget><classname>remove_water</classname></gadget>"
        ),
    ],
)
def test_xml_chains_name_our_gadgets(config):
    chain = asked(config)
    assert [step.name for step in chain.steps] == ["sort", "remove_water"]
    assert settings(chain, "sort").samples_before_echo == 3


def test_an_xml_property_may_refer_to_another():
    chain = asked(
        v2(
            '<gadget><classname>sort</classname><property name="samples_before_echo" value="3"/>'
            '</gadget><gadget><classname>basis</classname><property name="te_ms" '
            'value="samples_before_echo@sort"/></gadget>'
        )
    )
    assert settings(chain, "basis").te_ms == 3


@pytest.mark.parametrize("path", sorted((CONFIG_DIR / "gadgetron").glob("*.xml")), ids=str)
def test_the_shipped_gadgetron_chains_also_run_without_gadgetron(path):
    assert asked(ConfigText(path.read_text())).name == "svs"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (ConfigName("naag7t"), "did you mean 'naag-7t'"),
        (ConfigName("../config/svs.yaml"), "unknown chain"),
        (ConfigText("gadgets: [os.system]"), "unknown gadget"),
        (ConfigText(f"gadgets: [basis: {{file: '{__file__}'}}]"), "only name a file in"),
        (parameters(basisfile=__file__), "only name a file in"),
        (parameters(**{"sort.profil": "auto"}), "did you mean 'profile'"),
        (parameters(basispositions=10**6), "basis.positions cannot be"),
        (Text('{"parameters": {'), "not valid JSON"),
        (Text('{"parameters": ' + "[" * 5000), "not valid JSON"),
        (v1("<gadget><classname>FFTGadget</classname></gadget>"), "'FFTGadget'"),
        (v1("<gadget><dll>gadgetron_x</dll><classname>Fit</classname></gadget>"), "of Gadgetron"),
        (v2('<external><execute name="recon" type="python"/></external>'), r"external> \(recon"),
        (v2("<parallel/>"), "<parallel>"),
        (ConfigText(""), "not a chain"),
        (ConfigText("<html/>"), "not a Gadgetron chain"),
    ],
)
def test_what_a_client_may_not_ask_for_is_refused_by_name(message, cause):
    with pytest.raises(InputError, match=cause):
        asked(message)


def test_a_client_may_name_a_file_in_the_config_folder(tmp_path):
    (tmp_path / "site.BASIS").touch()
    chain = asked(parameters(basisfile="site.BASIS"), config_dir=tmp_path)
    assert settings(chain, "basis").file == tmp_path / "site.BASIS"


def test_a_site_may_set_a_gadget_that_its_default_chain_lacks(tmp_path):
    check_site(Site(settings={"fit_edited.width_sd_ppm": "0.005"}))
    (tmp_path / "bad.BASIS").write_text("not a basis")
    for settings, cause in (
        ({"fit_edited.width": "1"}, "unknown fit_edited setting"),
        ({"fitt.band_ppm": "[1, 4]"}, "did you mean 'fit'"),
        ({"basis.file": tmp_path / "bad.BASIS"}, "bad.BASIS"),
    ):
        with pytest.raises(InputError, match=cause):
            check_site(Site(settings=settings))


def test_parameters_that_come_too_late_are_not_dropped_in_silence():
    late = Text('{"parameters": {"register.method": "none"}}')
    result = Session(None).run([AVERAGE, *scan()[:4], late, *scan()[4:]])
    assert result.verdict == "warn" and "were ignored" in result.warnings[0]


def test_a_file_of_a_relative_config_folder_is_found_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site").mkdir()
    (tmp_path / "site/a.BASIS").touch()
    chain = asked(parameters(**{"basis.file": "a.BASIS"}), config_dir=Path("site"))
    assert settings(chain, "basis").file == tmp_path / "site/a.BASIS"

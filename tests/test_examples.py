"""The manual's commands, files, settings and Python, run from its pages as they stand."""

import re
import shlex
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from gadgets.core.errors import InputError
from gadgets.transients.sorting.profiles import load_profile
from streamer.api import Notice, Settings, process_file
from streamer.processing.chain import assignments, chain_files, load_chain
from tests.support.reader import SMALL, Terminal, write_inputs
from tests.support.recordings import run
from tests.test_docs import GUIDES, PAGES, text_of

README, *OTHERS = GUIDES
MANUAL = "\n".join(text_of(page) for page in PAGES if page.stem != "settings")


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands(page):
    code = "".join(blocks("sh", text_of(page))).replace("\\\n", "")
    return [re.sub(" +# .*", "", line) for line in code.splitlines()]


def shown_files(page):
    """Each is named just before it is shown."""
    pattern = r"`([\w.-]+)`[^`]*\n```(?:yaml|csv|tsv)\n(.*?)```"
    files = re.findall(pattern, text_of(page), re.DOTALL)
    assert len(files) == len(blocks("(?:yaml|csv|tsv)", text_of(page)))
    return files


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    return folder, write_inputs(folder)


@pytest.fixture(autouse=True)
def arrays(inputs, tmp_path, monkeypatch):
    """Work in a folder that holds the files which the examples name."""
    shutil.copytree(inputs[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return inputs[1]


@pytest.mark.parametrize("page", list(filter(commands, GUIDES)), ids=lambda page: page.name)
def test_the_commands_of_a_page_run(page, monkeypatch):
    for name, text in shown_files(page):
        Path(name).write_text(text)
    repeated = {line for each in OTHERS for line in commands(each)} if page == README else ()
    Terminal(monkeypatch).type([line for line in commands(page) if line not in repeated])


@pytest.mark.parametrize(
    "line",
    ["mrs-streamer replay gone.mrd -o out", "pip install '.[dicon]'", "docker rm -x a", "ls"],
)
def test_a_wrong_or_unknown_command_is_noticed(line, monkeypatch):
    with pytest.raises((AssertionError, AttributeError)):
        Terminal(monkeypatch).type([line])


def test_no_example_stands_where_it_would_not_be_run():
    for page in GUIDES:
        text = text_of(page)
        assert not re.search(r"^ +(```|mrs-streamer |python )", text, re.MULTILINE), page
        assert set(re.findall(r"^```(\w+)", text, re.MULTILINE)) <= {
            *("sh", "python", "yaml", "csv", "tsv", "text")
        }
        assert commands(page) or not shown_files(page)
        assert page.stem in ("python-api", "architecture") or not blocks("python", text)


def test_the_python_examples_run(arrays):
    for code in blocks("python", text_of("docs/python-api.md")):
        exec(code, names := dict(arrays))
        assert names["result"].metabolites["tNAA"]["amplitude"] > 0


def test_the_example_gadget_finds_lactate_only_where_it_is():
    exec(*blocks("python", text_of("docs/architecture.md")), names := {})
    lactate = ["--set=concentrations_mm={Lac: 10}"]
    assert run("simulate", "lactate.mrd", "--chain=svs", *SMALL, *lactate) == 0
    for name, count in (("scan.mrd", 0), ("lactate.mrd", 1)):
        result = process_file(name)
        said = names["LactateAlert"](Settings(), result.scan).apply(result.spectrum)
        assert sum(isinstance(each, Notice) for each in said) == count


def test_the_keys_of_a_result_are_those_that_the_manual_lists():
    content = process_file("scan.mrd").as_dict()
    cells = re.findall(r"^\| (`.*?) \|", text_of("docs/results.md"), re.MULTILINE)
    assert {*content, *content["metabolites"]["NAAG"]} <= set(re.findall(r"\w+", " ".join(cells)))


def test_every_setting_is_taken_by_a_shipped_chain():
    quoted = re.findall(r"[\"`]([a-z_0-9]+\.[a-z_0-9]+=[^\"`]+)[\"`]", MANUAL)
    bare = re.findall(r"--set ([a-z_0-9]+\.[a-z_0-9]+=[^\s`]+)", MANUAL)
    refused = {*quoted, *bare} - {"gadget.key=value"}
    assert len(refused) > 20
    Path("mine.yaml").touch()
    for chain in map(load_chain, chain_files()):
        for setting in sorted(refused):
            with suppress(InputError):
                chain.with_settings(assignments([setting]))
                refused.remove(setting)
    assert refused == set()


def test_an_empty_profile_is_refused():
    Path("mine.yaml").write_text("# Nothing yet.\n")
    with pytest.raises(InputError, match=r"mine\.yaml.*empty"):
        load_profile(Path("mine.yaml"))


def test_each_set_of_constants_changes_the_concentrations_without_a_complaint():
    process = partial(process_file, "metab.nii.gz", water="wref.nii.gz")
    plain = process()
    rows = re.findall(r"\| `(--set \"?quantify\..*)` \|", MANUAL)
    assert len(rows) >= 3
    for row in rows:
        result = process(settings=assignments(shlex.split(row)[1::2]))
        assert "not used" not in " ".join(result.warnings)
        assert result.metabolites["tCr"] != plain.metabolites["tCr"]

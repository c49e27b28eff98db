"""The manual's commands, settings, chain files and Python, taken from its pages as they stand."""

import re
import shlex
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest
import typer

from gadgets.core.errors import InputError
from gadgets.transients.sorting.profiles import load_profile
from streamer.api import process_file
from streamer.processing.chain import assignments, chain_files, load_chain
from streamer.sources.virtual import Protocol
from tests.support.conversations import FIT, scan, stream
from tests.support.recordings import brain, write_nifti, write_water
from tests.test_docs import PAGES, text_of

MANUAL = "\n".join(text_of(page) for page in PAGES if page.name != "settings.md")
PROFILE = "transient:"


def blocks(language, text=MANUAL):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands():
    code = "\n".join([*blocks("sh"), *re.findall(r"^ {4}(mrs-streamer .*)", MANUAL, re.MULTILINE)])
    lines = re.findall(r"^mrs-streamer ([a-z].*)", code.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture(autouse=True)
def named_files(tmp_path, monkeypatch):
    """A working directory in which the files that settings name exist."""
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r"[=:] ?([\w/-]+\.(?:pta|yaml|nii\.gz|tsv|BASIS))", MANUAL):
        if not name.startswith("/"):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).touch()


def test_every_command_line_parses():
    assert len(commands()) > 20
    for name, *arguments in commands():
        for path in filter(re.compile(r"[\w-]+(\.[\w.]+|/)").fullmatch, arguments):
            Path(path).mkdir(exist_ok=True) if path.endswith("/") else Path(path).touch()
        app = typer.Typer(add_completion=False)
        app.command()(import_module(f"streamer.cli.{name.replace('-', '_')}").command)
        command = typer.main.get_command(app)
        command.make_context(name, list(arguments))
        if name in ("demo", "simulate"):
            keys = {each.partition("=")[0] for each in arguments if "=" in each}
            assert keys <= set(Protocol.model_fields)


def test_every_setting_is_taken_by_a_shipped_chain():
    quoted = re.findall(r"[\"`]([a-z_0-9]+\.[a-z_0-9]+=[^\"`]+)[\"`]", MANUAL)
    bare = re.findall(r"--set ([a-z_0-9]+\.[a-z_0-9]+=[^\s`]+)", MANUAL)
    refused = {*quoted, *bare} - {"gadget.key=value"}
    assert len(refused) > 20
    for chain in map(load_chain, chain_files()):
        for setting in sorted(refused):
            with suppress(InputError):
                chain.with_settings(assignments([setting]))
                refused.remove(setting)
    assert refused == set()


@pytest.mark.parametrize("text", blocks("yaml"), ids=lambda text: text.split()[0])
def test_every_chain_and_profile_loads(text):
    Path("mine.yaml").write_text(f"gadgets:\n{text}" if text.startswith("  -") else text)
    (load_profile if text.startswith(PROFILE) else load_chain)(Path("mine.yaml"))


def test_an_empty_profile_is_refused():
    Path("mine.yaml").write_text("# Nothing yet.\n")
    with pytest.raises(InputError, match=r"mine\.yaml.*empty"):
        load_profile(Path("mine.yaml"))


def test_each_set_of_constants_changes_the_concentrations_without_a_complaint():
    Path("scan.mrd").write_bytes(stream([FIT, *scan()]))
    plain = process_file("scan.mrd")
    rows = re.findall(r"\| `(--set \"?quantify\..*)` \|", MANUAL)
    assert len(rows) >= 3
    for row in rows:
        result = process_file("scan.mrd", settings=assignments(shlex.split(row)[1::2]))
        assert "not used" not in " ".join(result.warnings)
        assert result.metabolites["tCr"] != plain.metabolites["tCr"]


def test_the_python_examples_run():
    write_nifti(Path("metab.nii.gz")), write_water(Path("wref.nii.gz"))
    for code in blocks("python", text_of("docs/python-api.md")):
        exec(code, names := {"fids": brain(), "water": brain(2, water=True)})
        assert names["result"].metabolites["tNAA"]["amplitude"] > 0

import re
from importlib import import_module

import pytest
import typer

from gadgets.core.registry import BUILT_IN
from streamer.cli import COMMANDS
from streamer.processing.chain import chain_files
from tests import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = [page for page in PAGES if page.stem not in ("settings", "validation", "performance")]
"""Without the generated page, and the two whose commands are benchmarks that take minutes."""
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(text):
    """Those that GitHub gives the headings."""
    headings = re.findall(r"^#+ (.+)", FENCED.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCED.sub("", text_of(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(text_of(target))):
            yield link


def commands_in(text):
    """The word after `mrs-streamer` at the start of a line of code or of a code span."""
    indented = re.findall(r"^ {4}.*", text, re.MULTILINE)
    code = "\n".join([*FENCED.findall(text), *indented, *re.findall(r"`([^`\n]+)`", text)])
    return set(re.findall(r"^ *(?:\S*bin/)?mrs-streamer ([a-z][\w-]*)", code, re.MULTILINE))


def test_the_checks_find_what_is_wrong(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `scan`'s end\n[a](#a-scans-end) [b](#start) [c](gone.md) [d](https://example.org)\n"
        "mrs-streamer is prose, `mrs-streamer one` is not.\n```sh\nmrs-streamer two -o out\n```\n"
    )
    assert list(broken_links(page)) == ["#start", "gone.md"]
    assert commands_in(text_of(page)) == {"one", "two"}


@each_page
def test_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


@each_page
def test_commands_and_benchmarks_exist(page):
    benchmarks = {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
    assert commands_in(text_of(page)) <= set(COMMANDS)
    assert set(re.findall(r"-m benchmarks\.([a-z]\w*)", text_of(page))) <= benchmarks


@each_page
def test_the_paths_that_are_named_exist(page):
    folders = "benchmarks|config|docker|docs|examples|gadgets|streamer|tests"
    paths = re.findall(rf"[` ]((?:{folders})/[\w./-]*\w)", text_of(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_flags_and_settings_in_sentences_exist():
    spans = " ".join(re.findall(r"`([^`\n]+)`", FENCED.sub("", "".join(map(text_of, GUIDES)))))
    app = typer.Typer()
    for name in COMMANDS:
        app.command(name)(import_module(f"streamer.cli.{name.replace('-', '_')}").command)
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for each in command.params for flag in each.opts}
    of_docker = {"--build-arg", "--label", "--read-only", "--tmpfs", "--user"}
    of_the_converter = {"--user-map", "--user-stylesheet"}
    assert set(re.findall(r"--[a-z-]+", spans)) - flags == {"--help", *of_docker, *of_the_converter}

    sections = re.split(r"\n## `(\w+)`", text_of("docs/settings.md"))
    keys = dict(zip(sections[1::2], sections[2::2], strict=True))
    for gadget, key in re.findall(r"(?<![\w/.-])(\w+)\.(\w+)", spans):
        if gadget in BUILT_IN and key != "BASIS":
            assert f"| `{key}` |" in keys[gadget], f"{gadget}.{key}"


def test_every_page_command_and_chain_is_listed():
    assert [page for page in PAGES[1:] if f"(docs/{page.name})" not in text_of("README.md")] == []
    assert commands_in(text_of("docs/getting-started.md")) == set(COMMANDS)
    rows = set(re.findall(r"^\| \[`([\w-]+)`", text_of("docs/chains.md"), re.MULTILINE))
    assert rows == set(chain_files())

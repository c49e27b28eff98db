import re

import pytest

from gadgets.core.registry import BUILT_IN
from streamer.cli import COMMANDS
from streamer.processing.chain import chain_files, load_chain
from tests import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def test_every_command_chain_and_gadget_is_listed():
    assert commands_in(text_of("docs/getting-started.md")) == set(COMMANDS)
    rows = set(re.findall(r"^\| \[?`([\w-]+)`", text_of("docs/chains.md"), re.MULTILINE))
    assert rows == {*chain_files(), *BUILT_IN}


def test_the_example_chain_loads(tmp_path):
    path = tmp_path / "my-press.yaml"
    path.write_text(re.findall(r"```yaml\n(.*?)```", text_of("docs/chains.md"), re.DOTALL)[0])
    steps = {step.name: step.settings for step in load_chain(path).steps}
    assert steps["basis"].te1_ms == 14

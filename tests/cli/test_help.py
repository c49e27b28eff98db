"""The help and the errors speak the user's language, not that of our libraries."""

import re
import sys

import pytest

from gadgets.core.errors import InputError
from streamer.cli import COMMANDS, main
from streamer.clients.request import Site
from streamer.processing.chain import chain_files
from streamer.session.choice import Recipe, checked_chain


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_names_no_python_type_and_lists_the_chains(command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["mrs-streamer", *command.split(), "--help"])
    monkeypatch.setattr("os.environ", {})
    with pytest.raises(SystemExit, match="0"):
        main()
    page = capsys.readouterr().out
    assert page.startswith("Usage: mrs-streamer")
    assert not re.search(r"<\w+( range)?>|x>=|<=x", page)
    assert ("--version" in page) == (not command)
    if "--chain" in page or not command:
        assert all(f"\n  {name} " in page for name in chain_files())


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("fit.band_ppm", "3", "it must be a list in brackets, such as [A, B]"),
        ("fit.band_ppm", "[1, 2, 3]", "it takes at most 2 values"),
        ("fit.band_ppm", "[1]", "a value is missing"),
        ("fit.band_ppm", "[1, 1]", "the two ends of a band must differ"),
        ("basis.te_ms", "long", "it must be a number"),
        ("basis.te_ms", "-1", "it must be above 0"),
        ("fit.rephase", "maybe", "it must be true or false"),
        ("quantify.metabolite_t2_ms", "{NAA: long}", "'long' must be a number"),
    ],
)
def test_a_wrong_setting_is_explained_in_plain_words(key, value, reason):
    with pytest.raises(InputError) as raised:
        checked_chain(Site(), Recipe(None, {key: value}))
    assert str(raised.value).endswith(f": {reason}")

"""Every setting with a unit is bounded, so that seconds for ms are refused and not fitted."""

import re

import pytest

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.core.registry import BUILT_IN, gadget_type
from gadgets.parsing.safe_yaml import load_yaml
from gadgets.parsing.units import unit_range
from gadgets.parsing.validation import Origin, validated
from streamer.processing.chain import load_chain
from streamer.sources.virtual import Protocol

KINDS = {name: gadget_type(name).settings_type for name in BUILT_IN} | {"protocol": Protocol}
WITH_UNIT = [
    (owner, name)
    for owner, kind in KINDS.items()
    for name in kind.model_fields
    if re.search(r"_([mun]?s|[km]?hz|ppm|deg|rad|percent|mm|c|t|v|ut)$", name)
]


def accepted(kind, name, value):
    """Whether the number passes in any of the shapes that settings have."""
    shapes = ("{0}", "[{0}, 3]", "[{0}, {0}, {0}]", "[[{0}, 3]]", "{{NAA: {0}}}", "{{1: {0}}}")
    for shape in shapes:
        try:
            validated(kind, "it", load_yaml(f"{name}: {shape.format(value)}", "test"), Origin())
        except InputError:
            continue
        return True
    return False


def test_the_walk_finds_settings_and_can_pass_a_value():
    assert len(WITH_UNIT) > 70
    assert accepted(KINDS["basis"], "te1_ms", 14) and accepted(KINDS["fit"], "band_ppm", 1.8)


def test_every_setting_with_a_unit_has_both_bounds():
    absurd = ("20000000", "-20000000")
    assert [(o, n) for o, n in WITH_UNIT if any(accepted(KINDS[o], n, v) for v in absurd)] == []


def test_no_time_in_milliseconds_takes_a_usual_one_in_seconds():
    def seconds(name):
        return 2 if re.search("t1|tr|repetition", name) else 0.014

    # An offset, which may be negative, may as well be tiny.
    times = [(o, n) for o, n in WITH_UNIT if n.endswith("_ms") and not accepted(KINDS[o], n, -1)]
    assert [(o, n) for o, n in times if accepted(KINDS[o], n, seconds(n))] == []


def test_defaults_are_within_their_own_range():
    for owner, name in WITH_UNIT:
        default, limits = KINDS[owner].model_fields[name].default, unit_range(KINDS[owner], name)
        if limits and default and isinstance(default, int | float):
            assert limits[0] <= default <= limits[1], (owner, name)


def test_the_refusal_names_the_setting_and_asks_for_its_unit():
    with pytest.raises(InputError, match=r"basis.te1_ms cannot be '0.014'.*is it in ms"):
        load_chain("svs").with_settings({"basis.te1_ms": 0.014})


def test_a_plug_in_keeps_its_own_bounds():
    class Theirs(Settings):
        delay_ms: float = 1.0

    assert accepted(Theirs, "delay_ms", 0.001)

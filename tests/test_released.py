"""The two promises to users: released names stay, and stored files open whole."""

import csv
import inspect
import json
from importlib import import_module

import numpy as np
import pytest
import typer

from gadgets.basis.files import read_basis
from gadgets.core.registry import gadget_names, gadget_type
from streamer import api
from streamer.cli import COMMANDS
from streamer.sources.virtual import Protocol
from tests.pins import RECORDINGS


def flags(command):
    app = typer.Typer(add_completion=False)
    app.command()(import_module(f"streamer.cli.{command.replace('-', '_')}").command)
    parameters = typer.main.get_command(app).params
    return ["--help", *(flag for parameter in parameters for flag in parameter.opts)]


def offered():
    """Every public name, written as in `interface.txt`."""
    for name in gadget_names():
        yield from (f"{name}.{key}" for key in gadget_type(name).settings_type.model_fields)
    yield from (f"protocol.{key}" for key in Protocol.model_fields)
    for command in COMMANDS:
        yield from (f"{command} {flag}" for flag in flags(command))
    for name in api.__all__:
        yield f"api.{name}"
        if inspect.isfunction(value := getattr(api, name)):
            yield from (f"api.{name}({each})" for each in inspect.signature(value).parameters)


def fields(value, path=""):
    """The path of every field of a JSON value; the items of a list share theirs."""
    if isinstance(value, dict):
        return {path}.union(*(fields(item, f"{path}/{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {path}.union(*(fields(item, path) for item in value))
    return {path}


def columns(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return next(csv.reader(file))


def test_every_released_name_is_still_offered(release):
    names = set((release / "interface.txt").read_text(encoding="utf-8").splitlines())
    assert len(names) > 250
    assert names - set(offered()) == set()


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_released_recording_opens_whole_and_gives_every_released_field(release, name, tmp_path):
    stored = json.loads((release / name / "result.json").read_text(encoding="utf-8"))
    api.process_file(release / name / "raw.mrd", output=tmp_path)
    fresh = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))

    assert (fresh["schema"], fresh["status"], fresh["chain"]) == (1, "complete", name)
    assert {key: fresh["readouts"][key] for key in stored["readouts"]} == stored["readouts"]
    assert len(fresh["transients"]) == len(stored["transients"])
    assert fields(stored) - fields(fresh) == set()
    old_columns = columns(release / name / "metabolites.csv")
    assert columns(tmp_path / "metabolites.csv")[: len(old_columns)] == old_columns
    for row in ("tNAA", "tCho"):
        old, new = stored["metabolites"][row], fresh["metabolites"][row]
        assert abs(new["ratio_to_tcr"] - old["ratio_to_tcr"]) < 3 * old["ratio_to_tcr_sd"]


def test_a_released_basis_opens_whole_and_fits_a_scan(release):
    path = release / "press-te30.BASIS"
    basis = read_basis(path)
    assert len(basis.names) == path.read_text(encoding="latin-1").count("METABO =")
    assert np.abs(basis.fids).max(axis=1).all()
    assert basis.fids[basis.names.index("Cr"), 0] == pytest.approx(5, rel=0.02), "five protons"

    recording = release / "svs" / "raw.mrd"
    imported = api.process_file(recording, settings={"basis.file": str(path)}).metabolites
    simulated = api.process_file(recording, settings={"basis.metabolites": basis.names}).metabolites
    for row in ("tNAA", "tCho"):
        assert imported[row]["ratio_to_tcr"] == pytest.approx(
            simulated[row]["ratio_to_tcr"], rel=0.1
        )

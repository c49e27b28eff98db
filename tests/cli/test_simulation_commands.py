import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from gadgets.basis import cache as basis_cache
from gadgets.basis.files import read_basis
from gadgets.core.errors import InputError
from gadgets.spins.optimise import Goal, search, survey
from streamer.cli import basis, optimize_te


def run(module, *arguments):
    app = typer.Typer()
    app.command()(module.command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_basis_writes_a_file_and_a_picture(tmp_path):
    path, picture = tmp_path / "new" / "a.BASIS", tmp_path / "a.png"
    options = "--mhz", 123.2, "--sequence", "STEAM", "--te", 20, "-o", path, "--plot", picture
    outcome = run(basis, *options, "--set", "basis.metabolites=[NAA, Cr]")
    assert "mixing time is unknown" in outcome.output
    written = read_basis(path)
    assert written.names == ("NAA", "Cr") and written.echo_time_s == pytest.approx(0.02)
    assert written.fids[1, 0] == pytest.approx(5, abs=0.05)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_common_fills_the_cache_that_a_scan_reads(tmp_path, monkeypatch):
    monkeypatch.setenv("MRS_STREAMER_CACHE", str(tmp_path))
    monkeypatch.setattr(basis, "_COMMON_PROTOCOLS", [("naag-7t", "press", (98,))])
    basis_cache._memory.clear()
    assert run(basis, "--common", "--mhz", 297.2).exit_code == 0
    basis_cache._memory.clear()
    monkeypatch.delattr(basis_cache, "simulate_series")
    assert run(basis, "--mhz", 297.22, "--chain", "naag-7t").exit_code == 0


def test_the_search_finds_lactate_upright_at_2_over_j():
    goal = Goal("Lac", {"Cr": 1.0}, (1.1, 1.5), 297.2, linewidth_hz=2.0)
    coarse, fine = search(goal, 0.1, 0.2, 0.02, 0.002)
    assert sum(fine.best_s) == pytest.approx(2 / 6.933, abs=0.004)
    assert fine.ratio.max() > coarse.ratio.max()
    assert fine.target[fine.best] == pytest.approx(3, rel=0.03)


def test_the_ratio_at_the_timing_of_an_2014_is_near_theirs():
    goal = Goal("NAAG", {"Glu": 1.0}, (2.0, 2.25), 297.2)
    assert survey(goal, np.array([0.026]), np.array([0.072])).ratio == pytest.approx(5.1, rel=0.05)


def test_optimize_te_prints_and_draws(tmp_path):
    options = "--target", "lac", "--interferer", "Ala=0.5", "--band", 1.5, 1.2, "--coarse", 40
    outcome = run(optimize_te, *options, "--fine", 20, "-o", tmp_path / "map.png")
    assert "Best: TE1" in outcome.output
    assert (tmp_path / "map.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--target", "Glu"], "both the target"),
        (["--target", "NAGA"], "unknown metabolite"),
        (["--coarse", 0.1], "not a range"),
        (["-o", "map.csv"], "must end in"),
    ],
)
def test_optimize_te_refuses_with_a_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        run(optimize_te, *options)

"""`mrs-streamer optimize-te`"""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from rich.console import Console
from rich.table import Table
from typer import BadParameter, Option, echo

from gadgets.brain.names import our_names
from gadgets.spins.optimise import Goal, Map, search
from streamer.cli.basis import Assigned, basis_settings
from streamer.processing.chain import assignments

_SHOWN = 5
"""The best timings lie side by side, so a few rows show the optimum."""


def command(
    target: Annotated[str, Option(help="The metabolite to measure.")] = "NAAG",
    interferer: Annotated[
        list[str] | None,
        Option(metavar="NAME[=AMOUNT]", help="What overlaps it; may be repeated. Else Glu."),
    ] = None,
    band: Annotated[tuple[float, float], Option(help="From and to, in ppm.")] = (2.0, 2.25),
    mhz: Annotated[float, Option(min=1, max=1500, help="The spectrometer's frequency.")] = 297.2,
    linewidth: Annotated[float, Option(min=1, max=100, help="Of a singlet, in Hz.")] = 6.0,
    shortest: Annotated[float, Option(min=0, max=500, help="Least TE1 and TE2, ms.")] = 20,
    longest: Annotated[float, Option(min=1, max=500, help="Greatest TE1 and TE2, ms.")] = 100,
    coarse: Annotated[float, Option(min=0.1, max=500, help="The first step, in ms.")] = 10,
    fine: Annotated[float, Option(min=0.01, max=500, help="The second step, in ms.")] = 2,
    t2: Annotated[float, Option(min=1, help="T2 in ms, for the signal that is left.")] = 130,
    chain: Annotated[
        str, Option(metavar="NAME|FILE", help="Take the pulses from this chain.")
    ] = "svs",
    assigned: Assigned = None,
    plot: Annotated[
        Path | None, Option("--plot", "-o", help="The heat maps: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Find the PRESS (TE1, TE2) with the most of a target over its interferers, in a band."""
    if not all(map(math.isfinite, (mhz, linewidth, shortest, longest, coarse, fine, t2))):
        raise BadParameter("every number must be finite")
    if not all(-2 <= end <= 12 for end in band) or band[0] == band[1]:
        raise BadParameter("give two different shifts from -2 to 12 ppm", param_hint="--band")
    if plot:
        from streamer.outputs.simulation_plots import check_picture_name, search_figure

        check_picture_name(plot)
    slices = basis_settings(chain, assignments(assigned or [])).slices("press")
    interferers = dict(map(_name_and_amount, interferer or ["Glu"]))
    goal = Goal(our_names([target])[0], interferers, (min(band), max(band)), mhz, linewidth, slices)
    with Console(stderr=True).status("Simulating"):
        maps = search(goal, shortest / 1e3, longest / 1e3, coarse / 1e3, fine / 1e3)
    for name, found in zip(("Coarse", "Fine"), maps, strict=True):
        Console().print(_best_of(found, name, t2 / 1e3))
    te1_ms, te2_ms = (round(1e3 * best_s, 6) for best_s in maps[1].best_s)
    echo(f"Best: TE1 {te1_ms:g} ms, TE2 {te2_ms:g} ms, ratio {maps[1].ratio.max():.2f}")
    if {te1_ms, te2_ms} & {shortest, longest}:
        echo("That is on the edge of the range; a wider one may hold a better timing.")
    if plot:
        plot.parent.mkdir(parents=True, exist_ok=True)
        search_figure(goal, *maps).savefig(plot, dpi=100)
        echo(f"Wrote {plot}")


def _name_and_amount(text: str) -> tuple[str, float]:
    name, _, written = text.partition("=")
    try:
        amount = float(written or 1)
    except ValueError:
        amount = math.nan
    if not 0 < amount < math.inf:
        raise BadParameter(
            f"{text}: the amount must be a number above 0", param_hint="--interferer"
        )
    return our_names([name])[0], amount


def _best_of(found: Map, title: str, t2_s: float) -> Table:
    table = Table(title=title, title_justify="left", box=None)
    for heading in ("TE1 (ms)", "TE2 (ms)", "Ratio", "Target (protons)", "After T2"):
        table.add_column(heading, justify="right")
    ranked = np.argsort(-found.ratio, axis=None)[:_SHOWN]
    for row, column in zip(*np.unravel_index(ranked, found.ratio.shape), strict=True):
        te1_s, te2_s, area = found.te1_s[row], found.te2_s[column], found.target[row, column]
        numbers = found.ratio[row, column], area, area * math.exp(-(te1_s + te2_s) / t2_s)
        table.add_row(f"{1e3 * te1_s:g}", f"{1e3 * te2_s:g}", *(f"{n:.2f}" for n in numbers))
    return table

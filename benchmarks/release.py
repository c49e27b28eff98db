"""How quick are we beside release 52a7c5f, in one run, and how accurate is each meanwhile?

    python -m benchmarks.release [--only NAME ...] [--ours COMMIT] [--help]

Both versions get the same bytes, by turns. A wait runs from the first byte of the last readout to
the server's close. Each figure is a median; the errors are against the virtual scanner's truth.
"""

import argparse
import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.serving import Served, environment_for, served
from gadgets.basis.files import read_basis
from gadgets.brain.names import is_metabolite
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.wire.encoder import encode
from streamer.wire.messages import ConfigName
from streamer.wire.readouts import scan_messages

RELEASE, ROOT = "52a7c5f", Path(__file__).resolve().parents[1]
TR_S, GAP_S = 0.25, 0.04
PACED = 20
"""Where the basis is cached, only so many of the last messages keep the scan's pace."""
PAGE = ("--monitor-port", "0")
ASKED = {
    "naag-7t": "NAAG",
    "svs": "Glu",
    "mega-gsh": "GSH",
    "mega-gaba": "GABA+",
    "te-averaged": "NAAG",
    "jpress": "Glu",
}
MAIN, OTHERS = list(ASKED)[:2], list(ASKED)[2:]

Figure = tuple[float, str]
"""A measurement, and the accuracy that came with it."""


@dataclass(frozen=True)
class Version:
    source: Path
    cache: Path
    cpu: bool

    def run(self, *arguments: object) -> float:
        """The seconds that a whole command takes."""
        command = [sys.executable, "-m", "streamer", *map(str, arguments)]
        clock = children_cpu_s if self.cpu else time.perf_counter
        environment, start = environment_for(self.cache, self.source), clock()
        subprocess.run(command, check=True, capture_output=True, env=environment, cwd=self.source)
        return clock() - start

    def emptied(self) -> "Version":
        """With no cached basis."""
        return replace(self, cache=Path(tempfile.mkdtemp(dir=self.cache.parent)))


def children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def scan_for(chain: str, seed: int = 0, **changes: int) -> VirtualScan:
    return VirtualScan(load_protocol(chain).model_copy(update=changes), seed)


def stream_of(scan: VirtualScan, chain: str, gap_s: float | None = None) -> list[bytes]:
    """Time stamps `gap_s` apart make a server take the scan for live, and fit it meanwhile."""
    readouts = scan.readouts()
    if gap_s:
        readouts = (replace(each, time_s=gap_s * place) for place, each in enumerate(readouts))
    return [encode(each) for each in (ConfigName(chain), *scan_messages(scan.info, readouts))]


def error_percent(result: dict, scan: VirtualScan) -> float:
    name = ASKED[result["chain"]]
    key = "ratio_to_naa" if name == "NAAG" else "ratio_to_tcr"
    found, true = (each["metabolites"][name][key] for each in (result, scan.truth()))
    return 100 * (found / true - 1)


def error_of(result: dict, scan: VirtualScan) -> str:
    return f"{ASKED[result['chain']]} {error_percent(result, scan):+.1f} %"


def gap_in_sds(live: dict, replayed: dict) -> float:
    """The largest difference of a metabolite's amplitude, over its error bar."""
    return max(
        abs(live["metabolites"][name]["amplitude"] - row["amplitude"])
        / row.get("amplitude_sd", row["crlb"])
        for name, row in replayed["metabolites"].items()
        if is_metabolite(name) and row["crlb"]
    )


class Comparison:
    """Each public method yields rows of the table."""

    def __init__(self, versions: list[Version], folder: Path, options: argparse.Namespace) -> None:
        self._versions, self._folder = versions, folder
        self._repeats, self._scans, self._tr_s = options.repeats, options.scans, options.tr

    def _row(self, name: str, limit: float | None, *measures: Callable[[], Figure], once=False):
        turns = [[each() for each in measures] for _ in range(1 if once else self._repeats)]
        theirs, ours = np.median([[value for value, _ in turn] for turn in turns], axis=0)
        verdict = (
            "" if limit is None else f"{limit:5.2f} {'met' if ours <= limit * theirs else 'MISSED'}"
        )
        accuracy = " | ".join(words for _, words in turns[-1])
        return f"{name:48}{theirs:8.4g}{ours:8.4g}{ours / theirs:7.3f}{verdict:14}{accuracy}"

    def _each(self, measure: Callable[..., Figure], *arguments: object) -> list[Callable]:
        return [partial(measure, version, *arguments) for version in self._versions]

    def _waits(self, chains, gap_s, limit, arguments=(), paced=None) -> Iterator[str]:
        if self._versions[0].cpu:  # A report follows the close, but is quick to start.
            arguments = (*arguments, "--no-reports")
        with ExitStack() as stack:
            servers = [
                stack.enter_context(served(*arguments, cache=each.cache, source=each.source))
                for each in self._versions
            ]
            for chain in chains:
                scan = scan_for(chain)
                stream = stream_of(scan, chain, gap_s)
                pace = gap_s, paced, self._versions[0].cpu
                waits = [_waiter(server, scan, stream, *pace) for server in servers]
                yield self._row(f"Wait, {chain}, {1e3 * gap_s:.0f} ms apart (ms)", limit, *waits)

    def wait(self) -> Iterator[str]:
        yield from self._waits(MAIN, self._tr_s, 0.4, PAGE, PACED)

    def first(self) -> Iterator[str]:
        def measure(version: Version, scan: VirtualScan, stream: list[bytes]) -> Figure:
            with served(*PAGE, cache=version.emptied().cache, source=version.source) as server:
                wait_ms = server.wait_ms(stream, self._tr_s, cpu=version.cpu)
                return wait_ms, error_of(server.latest_result(), scan)

        for chain in MAIN:
            scan = scan_for(chain)
            measures = self._each(measure, scan, stream_of(scan, chain, self._tr_s))
            yield self._row(f"Wait, {chain}, first scan (ms)", 0.6, *measures, once=True)

    def quick(self) -> Iterator[str]:
        yield from self._waits(MAIN, GAP_S, 1)

    def chains(self) -> Iterator[str]:
        yield from self._waits(OTHERS, self._tr_s, 1, PAGE, PACED)

    def sent(self) -> Iterator[str]:
        def measure(version: Version, scan: VirtualScan, chain: str) -> Figure:
            with served(cache=version.cache, source=version.source) as server:
                replies = server.send(stream_of(scan, chain))
                return sum(len(encode(each)) for each in replies) / 1e6, ""

        for chain in ("svs", "mega-gaba"):
            measures = self._each(measure, scan_for(chain), chain)
            yield self._row(f"Sent to the console, {chain} (MB)", 1 / 3, *measures, once=True)

    def basis(self) -> Iterator[str]:
        path, fids = self._folder / "shaped.BASIS", []
        pulses = "--set", "basis.excitation_ms=2.6", "--set", "basis.refocusing_ms=5.2"
        command = "basis", "--mhz", 123.22, "--sequence", "press", "--te", 30, *pulses, "-o", path

        def measure(version: Version) -> Figure:
            version = version.emptied()
            cold_s, cached_s = version.run(*command), version.run(*command)
            fids.append(read_basis(path).fids)
            change = np.linalg.norm(fids[-1] - fids[0]) / np.linalg.norm(fids[0])
            return cold_s - cached_s, f"{100 * change:.2f} % from the release's"

        yield self._row("A shaped basis, cold less cached (s)", 0.25, *self._each(measure))

    def replay(self) -> Iterator[str]:
        path, output = self._folder / "scan.mrd", self._folder / "replayed"

        def measure(version: Version, scan: VirtualScan, cold: bool) -> Figure:
            seconds = (version.emptied() if cold else version).run("replay", path, "-o", output)
            return seconds, error_of(json.loads((output / "result.json").read_text()), scan)

        for chain in MAIN:
            scan = scan_for(chain)
            path.write_bytes(b"".join(stream_of(scan, chain)))
            for version in self._versions:
                measure(version, scan, cold=False)
            for words, limit, cold in (("cached", 1, False), ("not cached", 3, True)):
                measures = self._each(measure, scan, cold)
                yield self._row(f"Whole replay, {chain}, basis {words} (s)", limit, *measures)

    def study(self) -> Iterator[str]:
        scans = [scan_for("svs", seed, channels=4) for seed in range(10)]
        study, output = self._folder / "study", self._folder / "results"
        streams = [b"".join(stream_of(scan, "svs")) for scan in scans]

        def measure(version: Version) -> Figure:
            shutil.rmtree(output, ignore_errors=True)
            seconds = version.run("replay", study, "-o", output, "--workers", 2)
            results = [json.loads(each.read_text()) for each in output.rglob("result.json")]
            assert len(results) == len(list(study.iterdir()))
            errors = [error_percent(each, scans[0]) for each in results]
            return seconds, f"Glu {np.mean(errors):+.1f} ± {np.std(errors):.1f} %"

        study.mkdir()
        for count in (2, self._scans // 5, self._scans):  # The first fills the cache.
            for number in range(count):
                (study / f"scan-{number:04}.mrd").write_bytes(streams[number % len(streams)])
            row = self._row(f"A study of {count} scans (s)", 1, *self._each(measure), once=True)
            yield from [row] if count > 2 else []

    def memory(self) -> Iterator[str]:
        scan = scan_for("naag-7t", transients=1280, water_scans=80)
        stream = stream_of(scan, "naag-7t")

        def measure(version: Version) -> Figure:
            with served(cache=version.cache, source=version.source) as server:
                server.wait_ms(stream, GAP_S, paced=100)
                return server.status("VmHWM") / 1e3, error_of(server.latest_result(), scan)

        name = "Peak memory, 1280 transients (MB, at most 500)"
        yield self._row(name, None, *self._each(measure), once=True)


def _waiter(
    server: Served,
    scan: VirtualScan,
    stream: list[bytes],
    gap_s: float,
    paced: int | None,
    cpu: bool,
) -> Callable[[], Figure]:
    server.send(stream)  # Without a pause it is a replay; this also fills the cache.
    replayed = server.latest_result()

    def measure() -> Figure:
        wait_ms, live = server.wait_ms(stream, gap_s, paced, cpu), server.latest_result()
        return wait_ms, f"{error_of(live, scan)}, {gap_in_sds(live, replayed):.2f} SD from replay"

    return measure


def main() -> None:
    names = [name for name in vars(Comparison) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--ours", help="a commit, in place of the working tree")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scans", type=int, default=100, help="in the study")
    parser.add_argument("--tr", type=float, default=TR_S, help="in seconds")
    parser.add_argument("--cpu", action="store_true", help="take CPU times, on a busy machine")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = checked_out(arguments.ours, folder / "ours") if arguments.ours else ROOT
        sources = [checked_out(RELEASE, folder / "release"), ours]
        for source in sources:  # As an installation does.
            for package in ("gadgets", "streamer"):
                compileall.compile_dir(source / package, quiet=1)
        versions = [
            Version(each, folder / f"cache-{place}", arguments.cpu)
            for place, each in enumerate(sources)
        ]
        comparison = Comparison(versions, folder, arguments)
        print(f"{'':48}{'release':>8}{'ours':>8}{'ratio':>7}{' limit':14}accuracy: release | ours")
        for name in arguments.only:
            for row in getattr(comparison, name)():
                print(row, flush=True)


if __name__ == "__main__":
    main()

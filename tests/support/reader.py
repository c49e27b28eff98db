"""A reader of the manual: the files that its examples name, and a way to run what is typed.

Commands run in this process. Virtual scans are made small, child processes are spared where they
only repeat what a replay does, and every address becomes a loopback port that the test has opened.
"""

import io
import json
import logging
import re
import select
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path

import nibabel
import numpy as np
from pynetdicom import AE, AllStoragePresentationContexts, evt

from docker import openrecon
from gadgets.brain.macromolecules import MACROMOLECULES, modelled_fids
from gadgets.core import registry
from gadgets.core.messages import Role
from streamer.cli import basis, serve
from streamer.server import rehearsal
from streamer.sources.virtual import VirtualScan, load_protocol
from streamer.study import jobs
from tests import ROOT
from tests.support.archive import write_image
from tests.support.recordings import run, write_nifti
from tests.test_container import saved_image

SMALL = ["--set=channels=2", "--set=points=1024", "--set=transients=24"]
QUICK = [*SMALL, "--set=tr_ms=50"]
"""For scans that are sent at their own pace."""


def write_inputs(folder):
    """Return the arrays that the Python examples take for granted."""
    assert run("simulate", folder / "scan.mrd", "--chain=svs", *SMALL, "--set=tr_ms=6000") == 0
    edited = "--set=motion_at=[]", "--set=jumps_hz={}", "--set=edit_bandwidth_hz=60"
    assert run("simulate", folder / "mega.mrd", "--chain=mega-gaba", *SMALL, *edited) == 0
    scan = VirtualScan(load_protocol("svs", {"channels": 2, "points": 1024, "transients": 8}))
    readouts = list(scan.readouts())
    water = np.array([each.samples for each in readouts if each.role is Role.WATER])
    fids = np.array(
        [each.samples for each in readouts if each.role not in (Role.WATER, Role.NOISE)]
    )
    header = {"SpectrometerFrequency": [123.25], "RepetitionTime": 2.0}
    for name, array in (("metab", fids), ("wref", water)):
        for place in (".", "study/01", "study/02"):
            write_nifti(folder / place / f"{name}.nii.gz", array.T.conj(), **header)
    lines = modelled_fids(MACROMOLECULES, (0, 4.2), np.arange(1024) / 2000, 123.25)
    noise = np.random.default_rng(0).normal(0, 0.02, (1024, 2)) @ [1, 1j]
    write_nifti(folder / "nulled.nii.gz", (sum(lines.values()) + noise).conj(), **header)

    for name, change in (("SCAN", "--set=water_scans=0"), ("WATER", "--set=transients=1")):
        (folder / "results" / name).mkdir(parents=True)
        assert (
            run("simulate", folder / f"results/{name}/raw.mrd", "--chain=svs", *SMALL, change) == 0
        )
        (folder / "results" / name / "result.json").write_text("{}")

    # Three slabs, of CSF, grey and white matter, which cross the voxels of all these scans.
    slabs = np.select([np.arange(50) % 10 < 1, np.arange(50) % 10 < 5], [200, 650], 1000)
    pixels = slabs + np.random.default_rng(0).normal(0, 20, (50, 50, 50))
    affine = nibabel.affines.from_matvec(2 * np.eye(3), (-50, -50, -50))
    (folder / "anat").mkdir()
    for name in ("T1.nii.gz", "anat/01.nii.gz"):
        nibabel.save(nibabel.Nifti1Image(pixels.astype(np.int16), affine), folder / name)
    sinc = np.sinc(np.linspace(-3, 3, 64)) * np.hamming(64)
    np.savetxt(folder / "refoc.pta", np.c_[np.abs(sinc), np.pi * (sinc < 0)])
    write_image(folder / "localiser.dcm")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return {"fids": fids, "water": water}


class Terminal:
    """Runs the lines of one page in order, in the working directory."""

    def __init__(self, patch):
        self._patch = patch
        self._places = {"0.0.0.0": "127.0.0.1", "192.0.2.10": "127.0.0.1", "8080": "0"}
        self._labels, self._feed = {}, None
        patch.setattr(basis, "_COMMON_MHZ", (123.25,))  # All of them take a minute.
        patch.setattr(basis, "_COMMON_PROTOCOLS", basis._COMMON_PROTOCOLS[1:2])
        patch.setattr(jobs, "run_locally", lambda work, todo, _: ((j, work(j)) for j in todo))

    def type(self, lines):
        """A server runs until the lines after it are done, as if in another terminal."""
        for place, line in enumerate(lines):
            program, *arguments = shlex.split(line, comments=True)
            if [program, *arguments[:1]] == ["mrs-streamer", "serve"]:
                return self._serve(arguments, lines[place + 1 :])
            ways = {"mrs-streamer": self._ours, "python": self._python, "pip": self._pip}
            ways.get(program, lambda _, line=line: self._check_only(line))(arguments)

    def _ours(self, arguments):
        more = QUICK if arguments[0] in ("simulate", "demo") else []
        with ExitStack() as stack:
            if "--pacs" in arguments:
                named = arguments[arguments.index("--pacs") + 1]
                self._places[named] = stack.enter_context(_pacs(named.partition("@")[0]))
            typed = [self._places.get(each, each) for each in arguments]
            if "--to" in typed:
                assert typed[typed.index("--to") + 1] in self._places.values()
            assert run(*typed, *more) == 0, arguments
        if arguments[0] == "replay":
            _check_results(Path(arguments[arguments.index("-o") + 1]))

    def _serve(self, arguments, later_lines):
        def running(server, stop, monitor, has_feed):
            def in_place_of_the_rehearsal():
                self._places["127.0.0.1:9002"] = f"127.0.0.1:{server.port}"
                self._feed = has_feed and monitor.feed.endpoint
                try:
                    self.type(later_lines)
                finally:
                    stop.set()

            self._patch.setattr(rehearsal, "rehearse", in_place_of_the_rehearsal)
            until_stopped(server, stop, monitor, has_feed)

        until_stopped = serve._run
        self._patch.setattr(serve, "_run", running)
        self._patch.setattr(serve, "tune_heap", lambda: None)
        self._patch.setattr(logging.getLogger("streamer"), "setLevel", lambda _: None)
        self._patch.setattr(signal, "signal", lambda *_: None)
        self._places["tcp://127.0.0.1:9003"] = "tcp://127.0.0.1:*"
        self._ours([*arguments, "--port=0", "--no-reports"])

    def _python(self, arguments):
        if arguments[0] == "docker/openrecon.py":
            saved_image(Path("image.tar"), labels=self._labels)
            openrecon.main(arguments[1:])
            assert list(Path().glob("OpenRecon_*.zip"))
            return
        assert self._feed and arguments[1:] == ["tcp://127.0.0.1:9003"]
        command = [sys.executable, arguments[0], self._feed]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as subscriber:
            try:
                assert run("simulate", "quick.mrd", "--chain=svs", *QUICK) == 0
                server = self._places["127.0.0.1:9002"]
                for _ in range(20):  # A subscriber misses what is sent before it has joined.
                    assert run("replay", "quick.mrd", "--to", server, "--realtime") == 0
                    if select.select([subscriber.stdout], [], [], 0)[0]:
                        break
                else:
                    raise AssertionError("the subscriber printed nothing")
                assert re.fullmatch(rb"\d+ \S+ (True|False)\n", subscriber.stdout.readline())
            finally:
                subscriber.kill()

    def _pip(self, arguments):
        """pip needs a network, so this checks the extras and lays down the entry points itself."""
        verb, wanted = arguments
        folder, _, extras = wanted.rstrip("]").partition("[")
        project = tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
        assert verb == "install"
        assert set(re.findall(r"\w+", extras)) <= set(project.get("optional-dependencies", ()))
        for group, points in project.get("entry-points", {}).items():
            (info := Path(folder, "example-1.0.dist-info")).mkdir()
            (info / "METADATA").write_text("Name: example\nVersion: 1.0\n")
            lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
            (info / "entry_points.txt").write_text("\n".join(lines))
            self._patch.syspath_prepend(Path(folder).resolve())
            self._patch.setattr(registry, "_plug_ins", registry._plug_ins.__wrapped__)

    def _check_only(self, line):
        """These need a network, Docker or root. docker/check.sh builds and runs the image."""
        if line.startswith("make "):
            subprocess.run(["make", "-n", line.split()[1]], cwd=ROOT, check=True)
        elif line not in ("python3 -m venv .venv", ". .venv/bin/activate"):
            variables, verb = re.match(r"((?:\w+=\S+ )*)docker (\w+)", line).groups()
            flags = re.findall(r" (--?[a-z-]+)", re.sub(r"\$\(.*?\)", "", line))
            assert set(flags) <= DOCKER_FLAGS[verb], line
            files = "".join(
                (ROOT / each).read_text() for each in re.findall(r"docker/[\w./-]+", line)
            )
            for name in re.findall(r"(\w+)=", variables) + re.findall(r"--build-arg (\w+)=", line):
                assert f"${{{name}" in files or f"ARG {name}" in files, name
            for inner in re.findall(r"\$\(python docker/openrecon.py (.*?)\)", line):
                with redirect_stdout(io.StringIO()) as printed:
                    openrecon.main(inner.split())
                self._labels = dict([printed.getvalue().strip().split("=", 1)])


DOCKER_FLAGS = {
    "build": {"-f", "-t", "--platform", "--build-arg", "--label"},
    "compose": {"-f", "-d"},
    "create": {"--name"},
    "save": {"-o"},
    "export": set(),
    "rm": set(),
}
"""Those of Docker's reference that the manual has a use for."""


def _check_results(folder):
    """Every scan was quantified, and nothing that the command gave it was set aside."""
    results = [json.loads(path.read_text()) for path in folder.rglob("result.json")]
    assert results or list(folder.glob("image-*.png")), folder
    for result in results:
        assert result["status"] == "complete" and result["quality"]["verdict"] != "fail"
        assert not re.search("not used|set aside", " ".join(result["warnings"])), result["warnings"]


@contextmanager
def _pacs(title):
    entity, stored = AE(title), []
    entity.supported_contexts = AllStoragePresentationContexts
    handlers = [(evt.EVT_C_STORE, lambda event: stored.append(event.dataset) or 0)]
    server = entity.start_server(("127.0.0.1", 0), block=False, evt_handlers=handlers)
    try:
        yield f"{title}@127.0.0.1:{server.server_address[1]}"
    finally:
        server.shutdown()
    assert len(stored) == 3

"""Can damaged input make a parser of ours crash, stall or raise anything but `InputError`?

Usage: python -m benchmarks.fuzz [SECONDS [SEED]]. It exits with 1 if it finds something.
"""

import contextlib
import io
import json
import random
import re
import struct
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gadgets.core.errors import InputError
from gadgets.core.scan import ScanInfo, Voxel
from gadgets.parsing.text import decode_text
from streamer.clients.request import Request, Site
from streamer.processing.chain import CONFIG_DIR, chain_files
from streamer.recordings.anonymous import anonymised
from streamer.session.choice import Recipe, choose_chain
from streamer.session.session import Session
from streamer.session.sidecars import chain_text
from streamer.sources.fields import unheard
from streamer.sources.recording import open_recording
from streamer.sources.series import Part, joined
from streamer.sources.survey import surveyed
from streamer.sources.vendors.dicom import read_dicom
from streamer.sources.vendors.philips import read_sdat
from streamer.sources.vendors.rda import read_rda
from streamer.sources.vendors.text import read_jmrui, read_raw
from streamer.sources.vendors.twix import read_twix
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire import messages as wire
from streamer.wire.decoder import read_messages
from streamer.wire.encoder import encode
from streamer.wire.header import build_header, parse_header
from streamer.wire.identity import Identity
from streamer.wire.readouts import scan_messages
from tests import DATA
from tests.support import vendor_files as made
from tests.support.recordings import write_nifti

SLOW_S = 2.0
_TOKENS = [
    *b"nan inf -1 0 1e999 1e-320 null true [] {} [[ {a: *a &a !!x @ ../ ' \" < &#0; &x;".split(),
    *(b"9" * 5000, b"\0", b"\xff\xfe", b"\\ud800", b"\\u0000", b"\n", b"\t", b"", b"\xff" * 8),
]


def mutated(data: bytes, rng: random.Random) -> bytes:
    """Change a few bytes, words or stretches."""
    for _ in range(rng.choice((1, 1, 2, 4))):
        start = rng.randrange(len(data) + 1)
        end, new = start + 1, rng.randbytes(1)
        match rng.randrange(6):
            case 0:
                end, new = start + rng.randrange(64), b""
            case 1:
                end, new = start, data[rng.randrange(len(data) + 1) :][: rng.randrange(200)]
            case 2:
                new = rng.choice(_TOKENS)
                end = start + len(new)
            case 3 | 4 if values := list(re.finditer(rb'(?<=[>" \[])[\w.-]+(?=[<",\]\r\n])', data)):
                (start, end), new = rng.choice(values).span(), rng.choice(_TOKENS)
        data = data[:start] + new + data[end:]
    return data


def framing(data: bytes) -> None:
    for message in read_messages(io.BytesIO(data)):
        if isinstance(message, wire.Acquisition):
            encode(message)


def header(data: bytes) -> None:
    message = wire.Header(decode_text(data))
    Identity.of(message)
    build_header(parse_header(message.xml))


def config(data: bytes) -> None:
    request = Request(Site(config_dir=CONFIG_DIR))
    request.take(wire.ConfigText(decode_text(data)))
    chain_text(choose_chain(request, None, Recipe())[0])


def session(data: bytes) -> None:
    """A session catches everything, so look at what it says."""
    result = Session(None).run(read_messages(io.BytesIO(data)))
    result.as_dict()
    if faults := [error for error in result.errors if re.search(r"failed \(\w+:", error)]:
        raise RuntimeError(faults[0])
    list(anonymised(read_messages(io.BytesIO(data))))


def _read(part: Part) -> None:
    """As far as the messages, through the checks that look at the data."""
    list(scan_messages(*surveyed(*joined([part], unheard))))


def twix(data: bytes) -> None:
    list(scan_messages(*surveyed(*read_twix(io.BytesIO(data), unheard))))


def rda(data: bytes) -> None:
    _read(read_rda(data, unheard))


def spar(data: bytes) -> None:
    _read(read_sdat(made.sdat(), data, unheard))


def dicom(data: bytes) -> None:
    _read(read_dicom(data, unheard))


def lcmodel(data: bytes) -> None:
    _read(read_raw(decode_text(data), "a.RAW", [" $LCMODL nunfil=128 $END"], unheard))


def jmrui(data: bytes) -> None:
    _read(read_jmrui(decode_text(data), unheard))


def sidecar(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = write_nifti(Path(folder, "a.nii"), EchoTime=None, ResonantNucleus=None)
        path.with_suffix(".json").write_bytes(data)
        list(open_recording(path).messages)


def _files() -> dict[Callable[[bytes], None], list[bytes]]:
    """The FIDs are short, so that most damage falls on a header."""
    fid = made.FID[:128]
    lines = ["lContrasts = 2", "alTE[1] = 60000", "sSpecPara.sVoI.sNormal.dTra = 1"]
    lines += [f"sSpecPara.sVoI.d{side} = 20" for side in ("ReadoutFOV", "PhaseFOV", "Thickness")]
    readouts = [(fid[None], {"Eco": count}) for count in range(2)]
    pulses = {"A": {"PulseOffset": [1.9, 4.56], "PulseDuration": 0.02}, "B": {"PulseOffset": 7.5}}
    fields = {"EchoTime": 0.08, "ResonantNucleus": ["1H"], "AcquisitionStartTime": -0.001}
    fields |= {"dim_5": "DIM_EDIT", "dim_5_header": {"EditCondition": ["A", "B"]}}
    fields |= {"EditPulse": pulses, "EditTarget": ["GABA"], "MagneticFieldStrength": 3}
    found: dict[Callable[[bytes], None], list[bytes]] = {
        twix: [made.twix(readouts, lines=lines, software=each) for each in ("B17", "E11")],
        rda: [made.rda(fid, VectorSize=128)],
        spar: [made.spar()],
        lcmodel: [made.raw(fid)],
        jmrui: [made.jmrui([fid], PointsInDataset=128, BeginTime=-1)],
        sidecar: [json.dumps(fields).encode()],
    }
    real = (
        DATA / "field-files" / name for name in ("ref-siemens.IMA", "philips-enhanced-one-slab.dcm")
    )
    contents = [path.read_bytes() for path in real if path.exists()]
    return found | {dicom: contents} if contents else found


def _compressed(flag: wire.Flag, blob: bytes) -> bytes:
    head = encode(wire.Acquisition(np.zeros((5, 9), np.complex64), 250, flags=flag))[:342]
    return head + struct.pack("<I", len(blob)) + blob


def _streams() -> list[bytes]:
    samples = np.random.default_rng(0).normal(size=(5, 18)).astype(np.float32)
    plain = [
        wire.Query("gadgetron::info"),
        wire.Text("text"),
        wire.Acquisition(samples.view(np.complex64)[:1], 250, samples[:2, :9].T),
        wire.Waveform(np.ones((2, 3), np.uint32)),
        wire.Image(samples[None, None, :1], "<ismrmrdMeta/>"),
        wire.Dicom(b"dicom"),
    ]
    nhlbi = struct.pack("<QfB", 90, 2.0, 8) + bytes(range(90))
    streams = [b"".join(map(encode, plain)), _compressed(wire.Flag.NHLBI, nhlbi)]
    with contextlib.suppress(ImportError):
        import zfpy

        for mode in ({}, {"rate": 16}, {"precision": 20}, {"tolerance": 1e-3}):
            streams.append(_compressed(wire.Flag.ZFP, zfpy.compress_numpy(samples, **mode)))
    return streams


def _configs() -> list[bytes]:
    files = [*chain_files().values(), *(CONFIG_DIR / "gadgetron").iterdir()]
    return [
        *(path.read_bytes() for path in files),
        b'{"parameters": {"config": "svs", "basistems": "30", "basis.metabolites": ["NAA"]}}',
        b"<gadgetronStreamConfiguration><gadget><classname>Sort</classname><property><name>profile"
        b"</name><value>auto</value></property></gadget></gadgetronStreamConfiguration>",
    ]


def targets() -> dict[Callable[[bytes], None], list[bytes]]:
    """Each parser with the valid inputs that are damaged for it."""
    info = ScanInfo(123.2, (0.03,), 2.0, 0.01, vector_size=64, voxel=Voxel((20, 20, 20)))
    subject = "<subjectInformation><patientName>Doe</patientName></subjectInformation><encoding>"
    xml = build_header(replace(info, expected_transients=4)).replace("<encoding>", subject)
    scan = VirtualScan(Protocol(channels=1, points=128, transients=3, noise_scans=1, water_scans=1))
    chain = wire.ConfigText("gadgets: [sort, combine, register, average]")
    whole = b"".join(map(encode, [chain, *scan_messages(scan.info, scan.readouts())]))
    wired = {framing: _streams(), header: [xml.encode()], config: _configs(), session: [whole]}
    return wired | _files()


def main(seconds: int = 240, seed: int = 0) -> None:
    warnings.simplefilter("ignore")
    rng, inputs = random.Random(seed), targets()
    findings: set[str] = set()
    print(f"{'parser':10}{'inputs':>9}{'refused':>9}{'faults':>8}{'slowest, ms':>13}")
    for parser, valid in inputs.items():
        for data in valid:
            parser(data)
        counts: Counter[str] = Counter()
        deadline, slowest_s = time.process_time() + seconds / len(inputs), 0.0
        while (start := time.process_time()) < deadline:
            counts["inputs"] += 1
            try:
                parser(mutated(rng.choice(valid), rng))
            except InputError:
                counts["refused"] += 1
            except Exception as error:
                counts["faults"] += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                findings.add(f"{parser.__name__}: {place.name}: {error!r:.160}")
            slowest_s = max(slowest_s, time.process_time() - start)
        if slowest_s > SLOW_S:
            findings.add(f"{parser.__name__}: one input took {slowest_s:.1f} s")
        row = f"{counts['inputs']:9}{counts['refused']:9}{counts['faults']:8}"
        print(f"{parser.__name__:10}{row}{1e3 * slowest_s:13.0f}", flush=True)
    sys.exit("\n".join(sorted(findings)) or 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

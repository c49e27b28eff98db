"""Whole results, held so that a change which moves a number is seen.

After a change that is meant to move them, `python -m tests.pins` writes them anew.
"""

import json
from pathlib import Path

from streamer.api import process_file
from streamer.processing.chain import chain_files, load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import VirtualScan, load_protocol
from tests import RELEASED

FOLDER = Path(__file__).with_name("pinned")
CHAINS = tuple(chain_files())
RECORDINGS = ("svs", "naag-7t", "mega-gaba")


def virtual(chain):
    scan = VirtualScan(load_protocol(chain, {"channels": "2"}), seed=7)
    return run_chain(load_chain(chain), scan.info, scan.readouts())


def released(name):
    return process_file(RELEASED / name / "raw.mrd")


def essentials(result):
    """What a user acts on: the table, the verdict and the notices."""
    content = result.as_dict()
    return {
        "status": content["status"],
        "warnings": content["warnings"],
        "rejected": [place for place, each in enumerate(content["transients"]) if each["rejected"]],
        "quality": content["quality"],
        **content["metabolites"],
    }


def pinned(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def pin(name, result):
    rounded = json.loads(
        json.dumps(essentials(result)), parse_float=lambda text: float(f"{float(text):.6g}")
    )
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    for chain in CHAINS:
        pin(chain, virtual(chain))
    for name in RECORDINGS:
        pin(f"released-{name}", released(name))

"""Does each case of ../shared/data/field-files give what it expects, with no settings?

Usage: python -m benchmarks.field_files [NAME ...]
"""

import json
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

from gadgets.core.errors import InputError
from streamer.api import process_file
from streamer.processing.chain import load_chain
from streamer.processing.result import Result
from streamer.recordings.replay import replay
from streamer.session.choice import Recipe
from streamer.sources.recording import open_recording
from streamer.sources.water import Water, water_for
from streamer.study.discovery import find_scans, is_one_series
from tests import DATA

LISTED = DATA / "field-files/cases.json"
MAIN = ("tNAA", "tCr", "tCho", "Glx", "mI", "GABA+")


def processed(name: str, *options: str, chain: str | None = None) -> Result:
    """What `mrs-streamer replay` makes of a case, without the time that its files take to write."""
    path, given = LISTED.parent / name, dict(zip(options[::2], options[1::2], strict=True))
    chain = chain or given.get("--chain")
    if not path.is_dir() or is_one_series(path):
        reference = LISTED.parent / given["--water"] if "--water" in given else None
        return process_file(path, water=reference, chain=chain)
    (entry,), _ = find_scans(path, path / "out")
    recording, water = open_recording(entry.path, entry.more), Water()
    if entry.water:
        water = water_for(recording, open_recording(entry.water, entry.more_water), guessed=True)
    return replay(recording, None, Recipe(load_chain(chain) if chain else None), water)


@cache
def replayed(*arguments: str) -> dict[str, Any]:
    """The case's `result.json`."""
    return processed(*arguments).as_dict()


def column(result: dict[str, Any], key: str = "ratio_to_tcr") -> dict[str, float]:
    """One number for each of the main metabolites that has it."""
    rows = result["metabolites"].items()
    return {name: row[key] for name, row in rows if name in MAIN and row[key] is not None}


def misses(case: dict[str, Any]) -> Iterator[str]:
    """Each way in which a case falls short of what it expects."""
    expect, word = case["expect"], case["expect"].get("refusal_names")
    try:
        result = replayed(*case["args"])
    except InputError as error:
        if not word or word not in str(error).replace(case["args"][0], ""):
            yield f"refused: {error}"
        return
    if result["status"] != "complete" or (word and word not in " ".join(result["warnings"])):
        yield f"{result['status']}: {result['warnings']}"
    for name, (low, high) in expect.get("ratios", {}).items():
        if not low <= (ratio := column(result).get(name, 0)) <= high:
            yield f"{name} {ratio:.3f}, outside {low} to {high}"
    for key in ("ratio_to_tcr", "concentration_mm") if "same_as" in expect else ():
        for name, true in column(replayed(*expect["same_as"]), key).items():
            if abs(error_share := column(result, key).get(name, 0) / true - 1) > expect["within"]:
                yield f"{name} {key} {error_share:+.1%}"


def main(*names: str) -> None:
    """Print the cases that miss, and how many do not."""
    cases = [each for each in json.loads(LISTED.read_text()) if each["name"] in names or not names]
    missed = {case["name"]: found for case in cases if (found := list(misses(case)))}
    for name, found in missed.items():
        print(f"{name}: {'; '.join(found)}")
    print(f"{len(cases) - len(missed)} of {len(cases)} cases are as expected")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Simulated line lists, kept in memory and on disk.

Lines are in ppm and do not depend on the sampling, and four digits of the frequency settle them.
So one entry serves every scan of a protocol, and a container can bring its entries along.
A cache that is missing, damaged or read-only costs time and nothing else.
"""

import logging
import os
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

import numpy as np

from gadgets import spins
from gadgets.spins.lines import Lines
from gadgets.spins.sequences import Sequence
from gadgets.spins.simulate import simulate_series
from gadgets.spins.systems import groups_of

log = logging.getLogger(__name__)

MAX_DISK_BYTES = 256 * 2**20
"""A small share of any disk; the bases that were used longest ago go first."""
MAX_MEMORY_BYTES = 32 * 2**20
"""Keeps a server that runs for months small; the rest is read from disk."""
_LEAST_BYTES = 2**15
"""What an entry counts for at least, which bounds their number too."""

_memory: OrderedDict[str, Lines] = OrderedDict()
_memory_lock = threading.Lock()


def cache_folder() -> Path:
    """`MRS_STREAMER_CACHE`, else `mrs-streamer` in the user's cache folder."""
    if chosen := os.environ.get("MRS_STREAMER_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "mrs-streamer"


def cached_lines(
    names: Iterable[str],
    sequences: tuple[Sequence, ...],
    spectrometer_mhz: float,
    single: bool = False,
) -> Iterator[Lines]:
    """Each molecule's lines in turn, with one row of amplitudes for each sequence.

    `single` asks for `Lines.single`.
    """
    rounded_mhz = float(f"{spectrometer_mhz:.4g}")
    described = f"{_simulator_digest()} {sequences} {rounded_mhz} {single}"
    protocol = sha256(described.encode()).hexdigest()
    simulated = False
    for name in names:
        groups, key = groups_of(name), f"{protocol[:32]}-{name}"
        lines = _memory.get(key) or _load(key)
        if lines is None:
            lines, simulated = simulate_series(groups, sequences, rounded_mhz), True
            lines = lines.single() if single else lines
            _store(key, lines)
        _remember(key, lines)
        yield lines
    if simulated:
        _trim_disk()


@cache
def _simulator_digest() -> str:
    """Any change to the spin systems, the simulator or this format retires the old entries."""
    folder = Path(spins.__file__).parent
    files = [*sorted(folder.glob("*.py")), folder / "systems.toml", Path(__file__)]
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _remember(key: str, lines: Lines) -> None:
    with _memory_lock:
        _memory[key] = lines
        _memory.move_to_end(key)
        size = sum(max(each.amplitude.nbytes, _LEAST_BYTES) for each in _memory.values())
        while size > MAX_MEMORY_BYTES:
            size -= max(_memory.popitem(last=False)[1].amplitude.nbytes, _LEAST_BYTES)


def _load(key: str) -> Lines | None:
    try:
        path = cache_folder() / f"{key}.lines"
        with path.open("rb") as file, np.load(file) as archive:  # The archive has checksums.
            lines = Lines(archive["ppm"], archive["amplitude"])
    except Exception as error:  # Damage surfaces as any of a dozen errors.
        log.debug("no cached lines for %s: %s", key, error)
        return None
    with suppress(OSError):
        os.utime(path)
    return lines


def _store(key: str, lines: Lines) -> None:
    try:
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f"{uuid4().hex}.lines"  # If we die here, trimming removes it in time.
        try:
            with partial.open("wb") as file:
                np.savez(file, ppm=lines.ppm, amplitude=lines.amplitude)
            partial.replace(folder / f"{key}.lines")
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home.
        log.debug("lines for %s are not cached: %s", key, error)


def _trim_disk() -> None:
    """Remove the entries that have been unused for longest."""
    with suppress(OSError, RuntimeError):
        entries = [(path.stat(), path) for path in cache_folder().glob("*.lines")]
        size = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            size += max(status.st_size, _LEAST_BYTES)
            if size > MAX_DISK_BYTES:
                path.unlink(missing_ok=True)

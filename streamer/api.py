"""The Python interface: process arrays or a file, and the names that a gadget is written with.

What `__all__` lists keeps working from version to version; everything else may change.
"""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.messages import Estimate, Notice, Readout, Role, Spectrum
from gadgets.core.scan import ScanInfo
from streamer.processing.chain import DEFAULT_CHAIN, load_chain
from streamer.processing.pipeline import run_chain
from streamer.processing.result import Result
from streamer.recordings.replay import replay, spare_inputs
from streamer.session.choice import Recipe
from streamer.session.delivery import prepare_folder
from streamer.sources.nifti_axes import OUR_LAYOUT
from streamer.sources.recording import Source
from streamer.sources.water import open_with_water

__all__ = [
    "Estimate",
    "InputError",
    "Notice",
    "Result",
    "Settings",
    "Spectrum",
    "SpectrumGadget",
    "process_arrays",
    "process_file",
]

File = str | PathLike[str]


def process_file(
    path: Source,
    *,
    water: "Source | None" = None,
    chain: File | None = None,
    settings: Mapping[str, Any] | None = None,
    output: File | None = None,
) -> Result:
    """Do what `mrs-streamer replay` does with one scan; files are written only into `output`.

    The scan and its `water` are each a path, or an open `ismrmrd` dataset, file or container.
    `settings` are `{"gadget.key": value}`. Raises `InputError` if no spectrum can be made.
    """
    recipe = Recipe(load_chain(Path(chain)) if chain else None, settings or {})
    recording, reference = open_with_water(path, water)
    folder = Path(output) if output else None
    if folder:
        named_water = Path(water) if isinstance(water, str | PathLike) else None
        spare_inputs([folder], (recording.path, named_water), recipe)
        prepare_folder(folder)
    return _with_spectrum(replay(recording, folder, recipe, reference))


def process_arrays(
    fids: ArrayLike,
    *,
    dwell_s: float,
    spectrometer_mhz: float,
    echo_time_s: float | Sequence[float],
    repetition_time_s: float | None = None,
    sequence: str = "",
    water: ArrayLike | None = None,
    conditions: Sequence[int] | None = None,
    conjugate: bool = False,
    chain: File = DEFAULT_CHAIN,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Quantify complex FIDs, whose spectra have ppm = 4.65 + f / MHz under NumPy's FFT.

    `fids` and `water` are (transients, channels, points), (transients, points) or (points,).
    `conditions` gives each transient's edit state (0 on, 1 off) or its index into a list of echo
    times. `conjugate` is for arrays that turn the other way, as NIfTI-MRS does; it applies to
    `fids` and `water` alike. Raises `InputError` if no spectrum can be made.
    """
    transients = _transients(fids, "fids", conjugate)
    conditions = [0] * len(transients) if conditions is None else conditions
    if len(conditions) != len(transients):
        raise InputError(f"there are {len(transients)} transients but {len(conditions)} conditions")
    if not all(isinstance(each, int) and each >= 0 for each in np.asarray(conditions).tolist()):
        raise InputError("conditions must be whole numbers from 0, such as 0 for on and 1 for off")
    waters = () if water is None else _transients(water, "water", conjugate)
    dwell_s = _within(dwell_s, "dwell_s", 1e-6, 1e-2)
    tr_s = repetition_time_s and _within(repetition_time_s, "repetition_time_s", 0.05, 120)
    scan = ScanInfo(
        _within(spectrometer_mhz, "spectrometer_mhz", 1, 1500),
        tuple(_within(each, "echo_time_s", 2e-4, 2) for each in np.ravel(echo_time_s)),
        tr_s,
        sequence_name=sequence or "",
        vector_size=transients.shape[-1],
        spectral_width_hz=1 / dwell_s,
        parameters=OUR_LAYOUT,
    )

    def readouts() -> Iterator[Readout]:
        yield from (Readout(samples, dwell_s, Role.WATER) for samples in waters)
        for count, (samples, condition) in enumerate(zip(transients, conditions, strict=True)):
            counters = {"average": count, "contrast": int(condition)}
            yield Readout(samples, dwell_s, None, counters, count * (tr_s or 0))

    steps = load_chain(Path(chain)).with_settings(settings or {}, "settings")
    return _with_spectrum(run_chain(steps, scan, readouts()))


def _transients(values: ArrayLike, name: str, conjugate: bool) -> np.ndarray:
    array = np.asarray(values)
    if not np.iscomplexobj(array) or not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(f"{name} must be complex, of shape (transients, channels, points)")
    if array.shape[-1] < max(array.shape[1:-1], default=0) or array.shape[-1] < 128:
        raise InputError(f"{name} has the shape {array.shape}, but time must be its last axis")
    array = array.conj() if conjugate else array
    return array if array.ndim == 3 else array.reshape(-1, 1, array.shape[-1])


def _within(value: float, name: str, low: float, high: float) -> float:
    if not (isinstance(value, Real) and low <= value <= high):
        raise InputError(f"{name} is {value}; expected {low:g} to {high:g}")
    return float(value)


def _with_spectrum(result: Result) -> Result:
    if result.spectrum is None:
        raise InputError(" ".join(result.errors or result.warnings))
    return result

"""What a file's header leaves out and its data tell.

A file can be read ahead, which a live scan cannot. The findings go into the header's user
parameters, where a scanner could have put them too; `sort` acts on them, and they pick the chain.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, tee

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.editing import ON_PPM, stated_editing
from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.landmarks import NEAR_PPM, match_singlets
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.peaks import narrow_peaks
from gadgets.transients.sort import Sort, SortSettings
from gadgets.transients.sorting.edit_marks import NAA, Meter, saturated
from gadgets.transients.sorting.edit_states import may_be_edited, splits_in
from gadgets.transients.sorting.pairs import alternates, comes_in_pairs

_FIRST = 16
"""Transients that show the sense of rotation and any pairs."""
_MAX_BYTES = 256 << 20
"""What is read ahead waits in memory."""


def surveyed(scan: ScanInfo, readouts: Iterable[Readout]) -> tuple[ScanInfo, Iterator[Readout]]:
    """The scan with what its data tell, and its readouts from the first."""
    scan, readouts = _from_the_echo(scan, iter(readouts))
    ahead, readouts = tee(readouts)
    found: dict[str, float] = {}
    with suppress(InputError), np.errstate(all="ignore"):  # Processing will name the fault.
        found = _findings(scan, suppressed(scan, _bounded(ahead)))
    return replace(scan, parameters={**found, **scan.parameters}), readouts


def _from_the_echo(
    scan: ScanInfo, readouts: Iterator[Readout]
) -> tuple[ScanInfo, Iterator[Readout]]:
    """Whole samples before the echo become the readouts' own, which a water file then keeps."""
    start_ms = scan.parameters.get("AcquisitionStartTime", 0)
    if start_ms >= 0 or not scan.spectral_width_hz or not scan.vector_size:
        return scan, readouts
    dwell_ms = 1e3 / scan.spectral_width_hz
    early = round(min(-start_ms / dwell_ms, scan.vector_size))
    if early >= scan.vector_size:
        raise InputError(
            f"the acquisition is said to start at {start_ms:g} ms, and to end before the echo"
        )
    rest = {"AcquisitionStartTime": round(start_ms + early * dwell_ms, 6)}
    return replace(scan, parameters={**scan.parameters, **rest}), (
        replace(each, counters={**each.counters, "discard_pre": early}) for each in readouts
    )


def _bounded(readouts: Iterable[Readout]) -> Iterator[Readout]:
    size = 0
    for readout in readouts:
        if (size := size + readout.samples.nbytes) > _MAX_BYTES:
            return
        yield readout


def suppressed(scan: ScanInfo, readouts: Iterable[Readout]) -> Iterator[Transient]:
    """The water-suppressed transients, under the labels that the counters give them."""
    sort = Sort(SortSettings(edit_states=1), scan)

    def messages() -> Iterator[object]:
        for readout in readouts:
            yield from sort.process(readout)
        yield from sort.finish()

    transients = (each for each in messages() if isinstance(each, Transient))
    return (each for each in transients if each.role is Role.SUPPRESSED)


def _findings(scan: ScanInfo, transients: Iterator[Transient]) -> dict[str, float]:
    meter, first = Meter(scan.spectrometer_mhz), list(islice(transients, _FIRST))
    if not first:
        return {}
    fids, grid = np.array([meter.combined(each) for each in first]), first[0].dwell_s
    if _is_mirrored(fids, grid, scan.spectrometer_mhz):
        return {"Mirrored": 1}
    if may_be_edited(scan):
        rest = (each for part in (first, transients) for each in part)
        labels, marks = zip(*((each.condition, meter.marks(each)) for each in rest), strict=True)
        return _editing(scan, np.array(labels), np.array(marks))
    plain = len({each.condition for each in first}) == 1 and not comes_in_pairs(scan)
    return {"AddSubtract": 1} if plain and alternates(fids, grid, scan.spectrometer_mhz) else {}


def _is_mirrored(fids: Complex, dwell_s: float, mhz: float) -> bool:
    """Whether the singlets are missing, and stand in their places once the FID is conjugated."""
    start = fids[:, : max(4, fids.shape[1] // 32)]
    mean = np.exp(-1j * np.angle(start @ start[0].conj())) @ fids / len(fids)
    variance = noise_variance(mean[None])
    if match_singlets(narrow_peaks(mean, dwell_s, mhz, variance)):
        return False
    mirror = narrow_peaks(mean.conj(), dwell_s, mhz, variance)
    return match_singlets(mirror, expected_ppm=(), search_ppm=NEAR_PPM) is not None


def _editing(scan: ScanInfo, labels: np.ndarray, marks: np.ndarray) -> dict[str, float]:
    groups = [marks[labels == label] for label in np.unique(labels)]
    if len(groups) == 1:
        stated = stated_editing(scan).states
        splits = splits_in(marks, list(range(len(marks))), scan, stated)
        states, naa = stated or 2 ** len(splits), any(each.column == NAA for each in splits)
    else:
        states = len(groups)
        naa = any(saturated(one, other, NAA) for one in groups for other in groups)
    if states == 2 and naa:
        return {"EditStates": 2, "EditOnPpm": ON_PPM["gaba"]}
    return {"EditStates": states} if states in (2, 4) and (naa or len(groups) == 1) else {}

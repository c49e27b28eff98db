"""SPECIAL localises by pairs of shots (Mlynárik et al., Magn Reson Med 2006;56:965).

Each shot holds a whole column of tissue. The second inverts the voxel's slab, so one combination
of the two is the voxel and the other is the rest of the column. Which one depends on the receiver.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from gadgets.core.axes import Complex, within
from gadgets.core.messages import Role, Transient
from gadgets.core.scan import ScanInfo
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.peaks import narrow_peaks
from gadgets.transients.sorting.edit_marks import Meter

Mode = Literal["auto", "none", "sum", "difference"]

_BAND_PPM = (0.5, 4.1)
"""Lipid and metabolites."""
_WATER_BAND_PPM = (0.5, 6.0)
_LATE_CYCLES = 5.0
"""Of a 1 ppm offset: 40 ms at 3 T, by when lipid has gone and singlets have not."""


def comes_in_pairs(scan: ScanInfo) -> bool:
    """By the header. Only a sequence's own name counts: a protocol may be special in any way."""
    named = re.search(r"(?<![a-z])special(?![a-z])", scan.sequence_name.lower())
    return bool(named or scan.parameters.get("AddSubtract"))


def alternates(fids: Complex, dwell_s: float, mhz: float) -> bool:
    """Whether every second FID has a shape of its own, which no sign or phase explains.

    The misfit of two spectra is 1 - |<a, b>|^2 / (|a|^2 |b|^2). Between neighbours it must be
    far above that between next neighbours, which noise and drift set.
    """
    if len(fids) < 4:
        return False
    peaks = [narrow_peaks(fid, dwell_s, mhz) for fid in fids]
    spectra = np.array([each.spectrum[within(each.axis_ppm, _BAND_PPM)] for each in peaks])
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-300)
    near, far = (1 - np.abs(np.vecdot(spectra[:-lag], spectra[lag:])) ** 2 for lag in (1, 2))
    return bool(near.min() > 3 * np.median(far) + 0.05)


def voxel_sign(first: Complex, second: Complex, dwell_s: float, mhz: float, water: bool) -> int:
    """1 if the sum is the voxel, and -1 if the difference is.

    The voxel is shimmed and free of scalp, so more of its signal is still there late in the FID.
    """
    low, high = _WATER_BAND_PPM if water else _BAND_PPM
    late = round(_LATE_CYCLES / mhz / dwell_s)

    def lasting_share(fid: Complex) -> float:
        variance = noise_variance(fid[None])
        early, later = (narrow_peaks(each, dwell_s, mhz, variance) for each in (fid, fid[late:]))
        whole = np.mean(np.abs(early.spectrum[within(early.axis_ppm, (low, high))]) ** 2)
        left = np.mean(np.abs(later.spectrum[within(later.axis_ppm, (low, high))]) ** 2)
        return float(max(left - 2 * later.noise**2, 0) / whole) if whole else 0.0

    if len(first) < 2 * late:
        return 1
    return -1 if lasting_share(first - second) > 1.5 * lasting_share(first + second) else 1


class Pairs:
    """Makes one transient of each two readouts that have the same flag."""

    def __init__(self, mode: Mode, spectrometer_mhz: float) -> None:
        self._mode, self._mhz = mode, spectrometer_mhz
        self._arrived: Counter[bool] = Counter()
        self._waiting: dict[bool, Transient] = {}
        self._signs: dict[bool, int] = {}

    def skip(self, role: Role | None) -> None:
        """A readout was dropped, and its partner is useless without it."""
        self._arrived[role is Role.WATER] += 1
        self._waiting.pop(role is Role.WATER, None)

    def add(self, second: Transient) -> Transient | None:
        """The mean of a pair, once it is whole."""
        water = second.role is Role.WATER
        self._arrived[water] += 1
        if self._arrived[water] % 2:
            self._waiting[water] = replace(second, fid=second.fid.copy())
            return None
        first = self._waiting.pop(water, None)
        if first is None or first.fid.shape != second.fid.shape:
            return None
        if water not in self._signs:
            one, other = map(Meter(self._mhz).combined, (first, second))
            stated = {"sum": 1, "difference": -1}.get(self._mode)
            self._signs[water] = stated or voxel_sign(one, other, first.dwell_s, self._mhz, water)
        return replace(first, fid=(first.fid + self._signs[water] * second.fid) / 2)

    def singles(self) -> Iterator[Transient]:
        """A lone readout was combined by the scanner; the odd one of several was cut short."""
        return (each for water, each in self._waiting.items() if self._arrived[water] == 1)

"""The part of a FID that tells its frequency and phase: one band, and the first 0.3 s."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, time_axis_s, within
from gadgets.core.errors import InputError

METABOLITE_BAND = (1.7, 4.1)
"""From below NAA to above creatine's CH2: between the lipids and the water."""
LIPID_BAND = (0.8, 1.7)
"""Holds the methyl (0.9 ppm) and methylene (1.3 ppm) signals of scalp lipid."""
ECHO_FREE_BELOW_PPM = 3.45
"""Spurious echoes of water from outside the voxel mostly fall above this."""
DURATION_S = 0.3
"""Holds 98 % of the frequency information of a line 4 Hz wide."""

_INTRUDERS = (
    (CENTRE_PPM, 0.04, 50.0),
    (CENTRE_PPM, 0.12, 30.0),
    (CENTRE_PPM - 0.1, 0.08, 10.0),
    (1.3, 0.1, 10.0),
    (1.3, 0.25, 10.0),
    (1.5, 0.2, 2.0),
    (2.1, 0.3, 0.5),
    (3.0, 50.0, 0.5),
)
"""Position and width in ppm, and height over NAA's, of what a bad scan may add to a transient:
residual water, lipid and an offset of the baseline."""
_NEGLIGIBLE = 0.1
"""A mixture of intruders is ignored if its size in the band is under this share of NAA's."""
_BLOCK = 64
"""Samples in the fine factor of `phasors`; near the root of a usual FID's length."""


def phasors(offset_hz: ArrayLike, phase_rad: ArrayLike, points: int, dwell_s: float) -> Complex:
    """exp(-i (2 pi f t + phase)), shape (..., points): the factor that undoes an offset.

    In single precision, whose sines are ten times quicker; the error stays under 0.01 degrees.
    For many long rows it is the product of a coarse and a fine factor, which spares most sines.
    """
    if points > 8 * _BLOCK and np.ndim(offset_hz):
        coarse = phasors(offset_hz, phase_rad, -(-points // _BLOCK), dwell_s * _BLOCK)
        both = coarse[..., None] * phasors(offset_hz, 0.0, _BLOCK, dwell_s)[..., None, :]
        return both.reshape(*both.shape[:-2], -1)[..., :points]
    counts, quarter_turns = _interleaved(points)
    angle = _column(offset_hz) * float(-2 * np.pi * dwell_s) * counts
    angle -= quarter_turns
    angle -= _column(phase_rad)
    return np.cos(angle, out=angle).view(np.complex64)


def _column(values: ArrayLike) -> Real | float:
    """A plain number stays one, as NumPy takes longer over a small array."""
    if isinstance(values, float):
        return float(values)
    return np.asarray(values, np.float32)[..., None]


@lru_cache(maxsize=32)
def _interleaved(points: int) -> tuple[Real, Real]:
    """0, 0, 1, 1, ... and 0, pi/2, 0, pi/2, ...: one cosine then gives real and imaginary parts."""
    counts, imaginary = np.divmod(np.arange(2 * points, dtype=np.float32), 2)
    return counts, imaginary * np.float32(np.pi / 2)


@dataclass(frozen=True)
class Subband:
    """Cuts one band out of FIDs. White noise keeps its variance at every step."""

    points: int
    """Samples of a FID that are read."""
    bins: NDArray[np.intp]
    lipid_bins: NDArray[np.intp]
    dwell_s: float
    """Of the short FIDs that `fids` makes."""
    intruders: Complex  # (shapes, bins), orthonormal
    trusted: NDArray[np.bool_]
    """The bins that can be used before anything is known of their steadiness."""

    def spectra(self, fids: Complex) -> Complex:
        """The whole spectrum of the first samples, in the order of NumPy's FFT."""
        return np.fft.fft(fids[..., : self.points], norm="ortho")

    def cleaned(self, spectra: Complex) -> Complex:
        """The band, without all that water, lipid or a baseline could have put there."""
        band = spectra.take(self.bins, axis=-1)
        return band - band @ self.intruders.conj().T @ self.intruders

    def fids(self, band: Complex) -> Complex:
        """A band as a short FID, without the last eighth, to which its start rings round."""
        return np.fft.ifft(band, norm="ortho")[..., : len(self.bins) * 7 // 8]

    def lipid(self, spectra: Complex) -> Real:
        """Size of the signal in the lipid band, above the straight line of water's wing."""
        band = spectra.take(self.lipid_bins, axis=-1)
        if band.shape[-1] < 4:
            return np.zeros(band.shape[:-1])
        above = band - band[..., :: band.shape[-1] - 1] @ _chord(band.shape[-1])
        return np.sqrt(np.vecdot(above, above).real)


@lru_cache(maxsize=16)
def _chord(points: int) -> Complex:
    """The matrix that takes the two ends of a band to the straight line between them."""
    return np.linspace([1, 0], [0, 1], points, axis=1).astype(np.complex64)


def start_points(dwell_s: float) -> int:
    """The samples in `DURATION_S`, rounded up to a length that transforms quickly."""
    return 256 * int(np.ceil(DURATION_S / dwell_s / 256))


@lru_cache(maxsize=16)
def subband_for(
    points: int, dwell_s: float, spectrometer_mhz: float, band: Band, guarded: bool = True
) -> Subband:
    """The subband of FIDs on this grid; one that is not `guarded` knows no intruders."""
    points = min(points, start_points(dwell_s))
    order = np.fft.fftshift(np.arange(points))
    ppm = CENTRE_PPM + np.fft.fftfreq(points, dwell_s)[order] / spectrometer_mhz
    bins = order[within(ppm, band)]
    if len(bins) < 4:
        raise InputError(
            f"The spectrum spans {ppm[0]:.1f} to {ppm[-1]:.1f} ppm and has only {len(bins)} points "
            f"between {band[0]:g} and {band[1]:g} ppm, too few to align the transients."
        )
    shapes = _intruder_shapes(time_axis_s(points, dwell_s), spectrometer_mhz, bins)
    trusted = ppm[within(ppm, band)] < ECHO_FREE_BELOW_PPM
    return Subband(
        points,
        bins,
        order[within(ppm, LIPID_BAND)],
        dwell_s * points / len(bins),
        shapes[: len(bins) // 3 if guarded else 0],  # a narrow band cannot spare them all
        trusted | (not guarded or trusted.mean() < 0.5),
    )


def _intruder_shapes(time_s: Real, spectrometer_mhz: float, bins: NDArray[np.intp]) -> Complex:
    """The principal components of the intruders within the band. Each costs some signal."""
    centre, width, height = np.array([(2.0, 0.05, 1.0), *_INTRUDERS]).T[..., None]
    rates = np.pi * spectrometer_mhz * (2j * (centre - CENTRE_PPM) - width)
    spectra = np.fft.fft(np.exp(rates * time_s))
    naa, *lines = height * spectra / np.abs(spectra).max(axis=1, keepdims=True)
    _, sizes, shapes = np.linalg.svd(np.array(lines)[:, bins], full_matrices=False)
    return shapes[sizes > _NEGLIGIBLE * np.linalg.norm(naa)].astype(np.complex64)

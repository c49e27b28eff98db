"""The lineshape of the tissue alone, from a B0 map (proposed in An 2014's discussion).

CSF holds water but no metabolites, and its water outlives that of tissue. Where it lies in another
field, the measured water has a lineshape that the metabolites do not share.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from gadgets.brain.anatomy.images import Image, box_places_mm
from gadgets.brain.anatomy.segmentation import Segmentation
from gadgets.core.axes import Complex, Real, time_axis_s
from gadgets.core.errors import InputError
from gadgets.dsp.water_decay import SETTLING_POINTS

_BIN_HZ = 1 / 16
"""The step of the field's histogram: far below any linewidth."""
_BINS = 1 << 16
"""With that step the histogram spans 4096 Hz, more than the field varies in any voxel."""
_HIGHEST_ORDER = 7
"""Bounds the search; this order has 120 terms already."""
_MOST_PIXELS = 6000
"""Fifty for each of those terms; more would only slow the fit."""
_EXTRA_RATES = np.linspace(-10.0, 20.0, 61)
"""Trial decay rates in 1/s for what the map misses; negative if it overstates the field."""
_EDDY_CURRENT_DECAYS_S = np.array([0.015, 0.05, 0.15])
"""A fast, a middling and a slow decay, whose sum stands for those between."""


@dataclass(frozen=True)
class Dephasing:
    """The mean of exp(2 pi i f t) over tissue and over CSF, about the tissue's mean frequency."""

    curves: Complex  # (2, points)
    map_noise_hz: float
    """What the smooth field leaves of the map."""

    def at(self, time_s: Real) -> Complex:
        """(2, times): tissue, then CSF."""
        own_s = time_axis_s(self.curves.shape[1], 1 / (_BINS * _BIN_HZ))
        return np.array([np.interp(time_s, own_s, curve) for curve in self.curves])


def dephasing(field_hz: Image, segmentation: Segmentation) -> Dephasing:
    """What the mapped field does to tissue and to CSF; a higher field means higher ppm."""
    size_mm = np.array(segmentation.voxel.size_mm)
    places = box_places_mm(size_mm)
    offsets_hz, noise_hz = smooth_field_hz(field_hz, size_mm, places)
    grey, white, csf = segmentation.shares(places)
    tissue = grey + white
    if tissue.mean() < 0.05:
        raise InputError("the voxel holds too little tissue for a synthetic water reference")
    offsets_hz -= np.average(offsets_hz, weights=tissue)
    if np.abs(offsets_hz).max() > 0.4 * _BINS * _BIN_HZ:
        spread = f"{np.ptp(offsets_hz):.3g}"
        raise InputError(f"{field_hz.path}, pixels: a spread of {spread} in the voxel is not in Hz")
    bins = np.rint(offsets_hz / _BIN_HZ).astype(int) % _BINS
    lines = np.array([np.bincount(bins, share + 1e-9, _BINS) for share in (tissue, csf)])
    curves = np.fft.ifft(lines)[:, : _BINS // 2]
    return Dephasing(curves / curves[:, :1], noise_hz)


def smooth_field_hz(field_hz: Image, size_mm: Real, places_mm: Real) -> tuple[Real, float]:
    """The field at `places_mm` by a polynomial, and the scatter of the map about it.

    The pixels themselves would lack the gradients within them, and their noise would pass for
    inhomogeneity. Generalised cross-validation picks the order.
    """
    pixel_mm = np.linalg.norm(field_hz.to_place[:3, :3], axis=0).max()
    half_mm = size_mm / 2 + pixel_mm
    centres = field_hz.pixel_places_mm() / half_mm
    near = (np.abs(centres) <= 1).all(axis=-1)
    # Masked maps are zero outside the brain.
    usable = near & np.isfinite(field_hz.pixels) & (field_hz.pixels != 0)
    if usable.sum() < max(30, 0.6 * near.sum()):
        raise InputError(
            f"{field_hz.path}, pixels: only {usable.sum()} of the {near.sum()} at the voxel hold "
            "a field; the map is too coarse, or masked there"
        )
    pick = np.random.default_rng(0).permutation(usable.sum())[:_MOST_PIXELS]
    centres, values = centres[usable][pick], field_hz.pixels[usable][pick]
    fits: list[tuple[float, float, Real]] = []
    for order in range(1, _HIGHEST_ORDER + 1):
        powers = np.array([p for p in product(range(order + 1), repeat=3) if sum(p) <= order]).T
        if 3 * powers.shape[1] > len(values):
            break
        x, y, z = (legvander(centres[:, axis], order)[:, powers[axis]] for axis in range(3))
        solution, _, rank, _ = np.linalg.lstsq(x * y * z, values, rcond=1e-3)
        if rank < powers.shape[1] and fits:
            break
        coefficients = np.zeros((order + 1,) * 3)
        coefficients[tuple(powers)] = solution
        variance = np.sum((values - (x * y * z) @ solution) ** 2) / (len(values) - rank)
        fits.append((variance / (len(values) - rank), variance, coefficients))
    _, variance, best = min(fits, key=lambda fit: fit[0])
    x, y, z = (legvander(axis, len(best) - 1) for axis in (places_mm / half_mm).T)
    return np.einsum("pi,pj,pk,ijk->p", x, y, z, best, optimize=True), float(variance**0.5)


@dataclass(frozen=True)
class Agreement:
    """How the measured water compares with what the map predicts for tissue and CSF together."""

    eddy_currents: Complex  # (points,)
    """The phase that only the water shows, of size 1 and without a constant frequency."""
    misfit: float
    """The complex residual over the size of the water signal."""


def compare(water: Complex, parts: Complex, dwell_s: float) -> Agreement:
    """Fit water = a exp(i phi - r t) (tissue + b CSF), for `parts` that predict the two.

    The rate r stands for what is too fine for the map, and b, between 1/2 and 2, for errors of
    the relaxation times. The phase is a frequency plus the decaying exponentials of eddy currents,
    which no B0 map shows. Errors of the map grow with time, so early samples count most.
    """
    full_s = time_axis_s(len(water), dwell_s)
    alive = max(24, int(np.sum(np.abs(water) > 0.1 * np.abs(water).max())))
    taken = slice(SETTLING_POINTS, alive, max(1, alive // 100))
    time_s, (tissue, csf) = full_s[taken], parts[:, taken]
    trust = 1 / (1 + 3 * time_s / time_s[-1])
    measured = trust * water[taken]
    decays = trust * np.exp(-np.outer(_EXTRA_RATES, time_s))
    models = (tissue + np.geomspace(0.5, 2, 5)[:, None] * csf)[:, None] * decays
    likeness = np.abs(models) @ np.abs(measured) / np.linalg.norm(models, axis=-1)
    model = models[np.unravel_index(np.argmax(likeness), likeness.shape)]

    cross = measured * model.conj()
    cross *= np.exp(-1j * np.angle(np.vdot(cross[:-1], cross[1:])) * np.arange(len(cross)))
    winding = -np.expm1(-full_s[:, None] / _EDDY_CURRENT_DECAYS_S)
    terms = np.column_stack([np.ones(len(time_s)), time_s, winding[taken]])
    weighted = terms.T * np.abs(cross) / np.abs(cross).sum()
    # Without a ridge the exponentials could cancel while there is signal, and run wild later.
    normal = weighted @ terms + np.diag([0, 0, 1e-5, 1e-5, 1e-5])
    phase = np.linalg.solve(normal, weighted @ np.unwrap(np.angle(cross)))
    explained = abs(np.sum(cross * np.exp(-1j * terms @ phase)))
    cosine = explained / (np.linalg.norm(measured) * np.linalg.norm(model))
    return Agreement(np.exp(1j * winding @ phase[2:]), float(np.sqrt(max(0.0, 1 - cosine**2))))

"""How each transient differs from the fitted mean spectrum, to first order.

With component spectra s_k, their sum m, and t the time from the echo top, a transient is

    m + sum_k da_k s_k - pi dw FT(t m) + a turn, a shift and the foot of water + noise.

The changes are a few percent, so the terms of second order are below a part in a thousand. The
least-squares da and dw are then fixed linear filters of the FID.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, Real
from gadgets.core.errors import InputError
from gadgets.dsp.splines import cubic_splines
from gadgets.fitting.estimates import Fit
from gadgets.fitting.model import Window, as_complex, as_rows

_KNOT_SPACING_PPM = 0.15
"""Fine enough to follow lipid from outside the voxel."""
_FADED = 0.05
"""Chosen: where the lineshape has fallen below this, what the fit left is taken for noise."""
_WATER_WIDTH_PPM = 0.05
"""A usual width of the residual water; its foot hardly depends on it."""


@dataclass(frozen=True)
class Filters:
    """Rows whose real inner product with a FID reads one quantity from it."""

    names: tuple[str, ...]
    changes: Complex  # (names + 1, points)
    """The amplitude of each metabolite, and last the Lorentzian width in Hz."""
    background: Complex  # (shapes, points)
    """Broad shapes that no metabolite can make. White noise gives each its variance per part."""


def read(filters: Complex, fids: Complex) -> Real:
    """(transients, filters): the real part of sum_t conj(filter) fid."""
    filters = np.ascontiguousarray(filters, fids.dtype)
    parts = np.ascontiguousarray(fids[:, : filters.shape[1]]).view(fids.real.dtype)
    return (parts @ filters.view(parts.dtype).T).astype(float)


def fitted_points(fit: Fit) -> int:
    """How much of the FID the fit has used; the rest holds only noise."""
    if fit.envelope is None:
        raise InputError("The functional gadget needs the linear-combination fit (`fit`).")
    return int(np.flatnonzero(fit.envelope)[-1]) + 1


def linearise(fit: Fit, basis: BasisSet, mean_fid: Complex, gaussian: bool = False) -> Filters:
    """The filters about `fit`, which describes `mean_fid`; `gaussian` frees that width too."""
    points = fitted_points(fit)
    assert fit.envelope is not None and fit.model_fid is not None
    window = Window(points, basis.dwell_s, basis.spectrometer_mhz, fit.details.band_ppm)
    envelope, model, time_s = fit.envelope[:points], fit.model_fid[:points], window.time_s
    slope_rad = np.radians(fit.details.first_order_phase_deg_per_ppm or 0.0)
    ramp = np.exp(1j * slope_rad * (window.ppm - window.ppm.mean()))
    shapes = _metabolite_fids(fit, basis, envelope, time_s)
    metabolites = window.spectra(np.array(list(shapes.values()))) * ramp
    amplitudes = np.array([fit.amounts[name].amplitude for name in shapes])
    # What the fit has missed narrows too, and would otherwise be read as a change.
    power = np.abs(envelope / envelope[0]) ** 2
    whole = model + (mean_fid[:points] - model) * power / (power + _FADED**2)
    total, timed, twice_timed = window.spectra(whole * time_s ** np.arange(3)[:, None])
    foot = 1 / (1j * window.frequency_hz + _WATER_WIDTH_PPM / 2 * window.spectrometer_mhz)
    flat = np.ones_like(foot)
    free = [total - amplitudes @ metabolites, 1j * total, 1j * timed, foot, 1j * foot]
    free += [flat, 1j * flat, *([twice_timed] if gaussian else [])]
    columns = as_rows(np.array([*metabolites, -np.pi * timed, *free]))
    sizes = np.linalg.norm(columns, axis=1, keepdims=True)
    duals = np.linalg.pinv((columns / sizes).T, 1e-8) / sizes
    broad = _broad_shapes(window)
    broad = np.linalg.qr((broad - broad @ duals.T @ columns).T)[0].T
    changes = _in_time(duals[: len(shapes) + 1], window)
    return Filters(tuple(shapes), changes, _in_time(broad, window) / np.sqrt(points))


def _metabolite_fids(
    fit: Fit, basis: BasisSet, envelope: Complex, time_s: Real
) -> Mapping[str, Complex]:
    """Each fitted metabolite at unit amplitude, with its own shift and width."""
    shifts_hz, widths_hz = fit.details.own_shifts_hz or {}, fit.details.own_widths_hz or {}
    return {
        name: fid[: len(time_s)]
        * envelope
        * np.exp(np.pi * (2j * shifts_hz.get(name, 0.0) - widths_hz.get(name, 0.0)) * time_s)
        for name, fid in zip(basis.names, basis.fids, strict=True)
        if name in fit.amounts and is_metabolite(name)
    }


def _broad_shapes(window: Window) -> Real:
    """Real and imaginary splines across the band; the first is left out, as their sum is flat."""
    bins = len(window.bins)
    count = max(4, min(round(np.ptp(window.ppm) / _KNOT_SPACING_PPM) + 3, bins // 3))
    splines = cubic_splines(np.linspace(1, count - 2, bins), count).T[1:]
    return as_rows(np.concatenate([splines, 1j * splines]))


def _in_time(rows: Real, window: Window) -> Complex:
    """The adjoint of `window.spectra`, so that no transient needs a transform."""
    filters = window.points * window.fids(as_complex(rows))
    filters[:, 0] /= 2
    return filters

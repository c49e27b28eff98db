"""The two-dimensional model of a J-resolved scan.

With u the time from the echo top and d the echo time beyond the first, component k is

    amplitude_k * basis_k(d, u) * exp(-(d + u) / T2_k) * exp(own shift and width) * lineshape(u).

The echo refocuses the field, so the lineshape at -u is the conjugate of that at u.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadgets.brain.macromolecules import CREATINE_CH2
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, Real
from gadgets.dsp.splines import cubic_splines
from gadgets.experiments.jpress.echo_grid import EchoGrid
from gadgets.fitting.options import FitOptions
from gadgets.fitting.parameters import DELAY, Parameters, Term, lay_out
from gadgets.fitting.solver import Mask, Slopes, Solution

OWN_SHIFT, OWN_WIDTH, OWN_RATE = range(3)
"""The kinds of a component's own parameters: Hz, Hz, and 1 / T2 beyond the expected one."""

_EDDY_CURRENTS_S = (0.015, 0.06)
"""A fast and a slow decay span the phase errors that last into the readout."""
_ROW_SDS = (0.05, 0.15)
"""Of the phase and the shift, in radians and hertz, that alignment leaves in a row."""
_NARROWING_PPM = 0.012
"""A line may be a little narrower than the common shape, but never grow in time."""
_RATE_SD = 0.4
"""Of a metabolite's 1 / T2 about that of all, as a share of the expected one."""


@dataclass(frozen=True)
class Layout:
    """The parameters: a delay, then those that all components share, then their own."""

    line: Parameters
    """The common lineshape of a 1D fit, over the samples of all rows in turn."""
    profiles: Complex  # (further common parameters, rows, samples)
    own_profiles: Complex  # (kinds, rows, samples)
    kinds: NDArray[np.integer]  # (own parameters,)
    members: Real  # (own parameters, components)
    sd: Real
    lower: Real
    upper: Real

    @property
    def first_own(self) -> int:
        """The index at which the parameters of single components begin."""
        return 1 + len(self.line.profiles) + len(self.profiles)

    def weights(self, kind: int) -> Real:
        """From all parameters to each component's own value of this kind."""
        own = self.members.T * (self.kinds == kind)
        return np.pad(own, ((0, 0), (self.first_own, 0)))


def plane_layout(
    names: Sequence[str], grid: EchoGrid, rates: Real, duration_s: float, options: FitOptions
) -> Layout:
    """The parameters of a 1D fit on both sides of the echo, and those that the echo times add.

    `rates` are the expected 1 / T2 of the components.
    """
    u_s, mhz = grid.from_top_s, grid.window.spectrometer_mhz
    fine_s = np.linspace(0, np.abs(u_s).max(), 2048)
    line = lay_out(names, fine_s, mhz, duration_s, 0.0, False, options)
    limits = np.column_stack([line.sd, line.lower, line.upper])
    split = 1 + len(line.profiles)
    two_sided = np.array([_two_sided(each, fine_s, u_s.ravel()) for each in line.profiles])
    common = _echo_terms(grid)
    own = [
        Term(each != 0, *limit) for each, limit in zip(line.rates.T, limits[split:], strict=True)
    ]
    kinds = [OWN_SHIFT if each.imag.any() else OWN_WIDTH for each in line.rates.T]
    widths = [term.unit for term, kind in zip(own, kinds, strict=True) if kind == OWN_WIDTH]
    # With a T2 of its own, a line that may also narrow could pass for any other.
    own = [
        replace(term, lower=-_NARROWING_PPM * mhz) if kind == OWN_WIDTH else term
        for term, kind in zip(own, kinds, strict=True)
    ]
    relaxing = _relaxation_terms(names, widths, rates)
    terms = [*(Term(np.empty(0), *limit) for limit in limits[:split]), *common, *own, *relaxing]
    return Layout(
        line=replace(line, profiles=two_sided),
        profiles=np.array([term.unit for term in common], np.complex64),
        own_profiles=np.array(
            [2j * np.pi * u_s, -np.pi * np.abs(u_s), -(grid.added_s[:, None] + u_s)], np.complex64
        ),
        kinds=np.array(kinds + [OWN_RATE] * len(relaxing)),
        members=np.array([term.unit for term in (*own, *relaxing)], np.float32),
        sd=np.array([term.sd for term in terms]),
        lower=np.array([term.lower for term in terms]),
        upper=np.array([term.upper for term in terms]),
    )


def _two_sided(profile: Complex, time_s: Real, from_top_s: Real) -> Complex:
    """The magnitude is even about the echo top and the phase odd."""
    values = np.interp(np.abs(from_top_s), time_s, profile)
    return np.where(from_top_s < 0, values.conj() + 2j * profile[0].imag, values)


def _echo_terms(grid: EchoGrid) -> list[Term]:
    """What alignment leaves between the echo times, and what the echo does not refocus."""
    u_s, time_s = grid.from_top_s, grid.time_s
    progress = (grid.added_s / max(grid.added_s[-1], 0.05))[:, None] * np.ones_like(u_s)
    terms = [Term(1j * progress**order, 0.3) for order in (1, 2)]
    terms += [Term(2j * np.pi * u_s * progress**order, 1.0) for order in (1, 2)]
    if grid.tops_s.any():
        # Eddy currents start with the readout, and the signal may fade faster than the echoes do.
        winding = [1j * np.exp(-time_s / each) * np.ones_like(u_s) for each in _EDDY_CURRENTS_S]
        terms += [Term(each, 1.0) for each in winding]
        terms.append(Term(-np.pi * u_s + 0j, 3.0, -15.0, 30.0))
    return terms


def _relaxation_terms(
    names: Sequence[str], groups: Sequence[NDArray[Any]], rates: Real
) -> list[Term]:
    """A rate for all metabolites, and one more for each group that shares its width."""
    narrow = np.array([is_metabolite(name) or name == CREATINE_CH2 for name in names])
    usual = float(rates[narrow].mean())
    terms = [Term(narrow, usual, -usual, 5 * usual)]
    for members in groups:
        rate = float(rates[members].mean())
        slowest = 0.2 if narrow[members].any() else 0.5
        terms.append(Term(members, _RATE_SD * rate, (slowest - 1) * rate, 4 * rate))
    if CREATINE_CH2 in names:
        # The CH2 line relaxes faster than the CH3 line, so its deficit may even grow.
        terms.append(Term(np.array(names) == CREATINE_CH2, usual, -3 * usual, usual))
    return terms


def background(grid: EchoGrid, spacing_ppm: float) -> Complex:
    """Orthonormal curves, (rows, bins, curves), that span what is taken as baseline in each row.

    A spline holds the step at the start of the row, and three poles the wing that water gains
    from it. Broad lines that the model lacks lie around the echo top, where there is a second one.
    """
    window = grid.window
    count = int(np.clip(np.ptp(window.ppm) / spacing_ppm, 1, len(window.bins) / 8)) + 3
    splines = cubic_splines(np.linspace(1, count - 2, len(window.bins)), count)
    wing = 1 / (window.frequency_hz / (0.5 * window.spectrometer_mhz) + 0.1j)
    at_start = np.column_stack([splines, wing, wing**2, wing**3])
    delays = np.exp(-2j * np.pi * np.outer(grid.tops_s, window.frequency_hz))[..., None]
    at_top = delays * np.column_stack([splines, wing**2])
    curves = np.concatenate([at_start * np.ones_like(delays), at_top], axis=-1)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True)
    # Where top and start are close, their curves are nearly the same.
    left, sizes, _ = np.linalg.svd(curves, full_matrices=False)
    kept = sizes > 1e-3
    return (left * kept[:, None])[..., : kept.sum(axis=1).max()].astype(np.complex64)


@dataclass(frozen=True)
class PlaneModel:
    """Calling it gives the columns and slopes that the solver needs, in units of the noise.

    It works in single precision, which is twice as quick and exact to a millionth of the signal.
    """

    names: tuple[str, ...]
    fids: Complex  # (components, rows, samples), with the expected T2
    grid: EchoGrid
    layout: Layout
    background: Complex
    offsets: Complex | float = 0.0
    """The exponent of each row's own phase and shift."""

    def only(self, keep: Mask) -> "PlaneModel":
        """The same model with fewer components."""
        names = tuple(name for name, kept in zip(self.names, keep, strict=True) if kept)
        layout = replace(self.layout, members=self.layout.members[:, keep])
        return replace(self, names=names, fids=self.fids[keep], layout=layout)

    def realigned(self, at: Solution) -> "PlaneModel":
        """With each row turned and shifted towards the data.

        Alignment without a basis is pulled a few degrees along by the multiplets.
        """
        u_s = self.grid.from_top_s
        profiles = np.array([np.full(u_s.shape, 1j), 2j * np.pi * u_s])
        total = np.tensordot(at.amplitudes, self.shaped(at.parameters), 1)
        slopes = self.rows(self.grid.spectra(profiles * total) * self.ramp(at.parameters))
        slopes = slopes.reshape(2, len(u_s), -1).swapaxes(0, 1)
        normal = slopes @ slopes.swapaxes(1, 2) + np.diag(np.array(_ROW_SDS) ** -2.0)
        steps = np.linalg.solve(normal, slopes @ at.residual.reshape(len(u_s), -1, 1))
        return replace(self, offsets=self.offsets + np.sum(steps.swapaxes(0, 1) * profiles, axis=0))

    def common(self, values: Real) -> Complex:
        """The phase, shift and lineshape that all components share, (rows, samples)."""
        along_echoes = self._along_echoes(values)
        return self.layout.line.lineshape(values).reshape(along_echoes.shape) * along_echoes

    def _along_echoes(self, values: Real) -> Complex:
        profiles, end = self.layout.profiles, self.layout.first_own
        return np.exp(np.tensordot(values[end - len(profiles) : end], profiles, 1) + self.offsets)

    def _common_slopes(self, values: Real) -> Complex:
        along_echoes = self._along_echoes(values)
        of_line = self.layout.line.lineshape_slopes(values).reshape(-1, *along_echoes.shape)
        slopes = [of_line * along_echoes, self.layout.profiles * self.common(values)]
        return np.concatenate(slopes, dtype=np.complex64)

    def shaped(self, values: Real) -> Complex:
        """Each component's echoes, with its own shift, width and relaxation as well."""
        return self._own(values) * self.common(values).astype(np.complex64)

    def _own(self, values: Real) -> Complex:
        layout = self.layout
        own = np.column_stack([layout.weights(kind) @ values for kind in range(3)])
        exponents = np.tensordot(own.astype(np.float32), layout.own_profiles.view(np.float32), 1)
        size, angle = np.exp(exponents[..., ::2]), exponents[..., 1::2].copy()
        fids = np.empty_like(self.fids)
        fids.real, fids.imag = size * np.cos(angle), size * np.sin(angle)
        fids *= self.fids
        return fids

    def ramp(self, values: Real) -> Complex:
        """The first-order phase, for echo tops that all lie a little early or late."""
        return np.exp(float(values[DELAY]) * self._delay_slope)

    def rows(self, spectra: Complex) -> Real:
        """Spectra (count, rows, bins) without their baseline, as real rows in noise units."""
        by_row = spectra.swapaxes(0, 1)
        smooth = by_row @ self.background.conj() @ self.background.swapaxes(1, 2)
        parts = np.subtract(spectra, smooth.swapaxes(0, 1), order="C").view(smooth.real.dtype)
        return (parts * (1 / self.grid.noise_sd[:, None])).reshape(len(spectra), -1)

    def __call__(self, values: Real) -> tuple[Real, Slopes]:
        layout, bare, ramp = self.layout, self._own(values), self.ramp(values)
        fids = bare * self.common(values).astype(np.complex64)
        spectra = self.grid.spectra(fids) * ramp

        @lru_cache(maxsize=1)  # The error bars need those of the solver's last step.
        def slopes(known: tuple[float, ...]) -> Real:
            amplitudes = np.array(known, np.float32)
            common = self._common_slopes(values) * np.tensordot(amplitudes, bare, 1)
            own = np.tensordot(layout.members * amplitudes, fids.view(np.float32), 1)
            own = own.view(np.complex64) * layout.own_profiles[layout.kinds]
            delay = self._delay_slope * np.tensordot(amplitudes, spectra, 1)
            shaping = self.grid.spectra(np.concatenate([common, own])) * ramp
            return self.rows(np.concatenate([delay[None], shaping]))

        return self.rows(spectra), lambda amplitudes: slopes(tuple(amplitudes))

    @property
    def _delay_slope(self) -> Complex:
        frequency_hz = self.grid.window.frequency_hz
        return (2j * np.pi * (frequency_hz - frequency_hz.mean())).astype(np.complex64)

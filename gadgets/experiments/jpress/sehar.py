"""Cov-SEHAR: a non-linear fit of the covariance spectrum (Iqbal 2017, Eq. 10).

    minimise | mask * (S' - Covar[sum_m c_m R_m exp(-lb_m) exp(-d_m)]) |^2

Unlike the paper, we correlate data and model over 1.8 to 3.4 ppm alone, which holds all that
matters to the mask. The model's covariance gets the noise's share on its diagonal, because the root
of a sum is not the sum of the roots.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Band, Complex, Real, within
from gadgets.core.errors import InputError
from gadgets.experiments.echo_series.echoes import Echoes
from gadgets.experiments.jpress.echo_grid import EchoGrid
from gadgets.experiments.jpress.estimates import Plane, PlaneFit
from gadgets.experiments.jpress.plane_fit import component_echoes
from gadgets.fitting.solver import Mask, Priors, Slopes, solve
from gadgets.spins.lines import Lines

CORRELATED_PPM = (1.8, 3.4)
"""From NAA to choline: the resonances of Glu and GABA, clear of water and lipid."""
_LOG_SD = 1.5
"""A weak prior: a factor of 4.5 in amplitude."""
_WIDTH_SD_HZ = 1.0
"""The 2D fit has found the widths, so they may move only a little."""
_RATE_SD = 1.5
"""The 2D fit has found the decay rates (1/s), so they may move only a little."""
_MISFIT = 0.05
"""The model error that is allowed for, so that the priors still act at a high SNR."""
_PIN = 1e3
"""A weight so far above the data's that it acts as a constraint."""


@dataclass(frozen=True)
class Root:
    """The square root of A A' + floor * I for a real A (bins, echo steps), and its derivative."""

    part: Real
    vectors: Real
    sizes: Real

    @classmethod
    def of(cls, part: Real, floor: float) -> "Root":
        """S = sqrt(A A' + floor) for A = `part`, by its eigenvectors."""
        powers, vectors = np.linalg.eigh(part @ part.T)
        return cls(part, vectors, np.sqrt(np.maximum(powers, 0) + floor))

    def block(self, bins: NDArray[np.integer]) -> Real:
        """The rows and columns of S at these bins."""
        return self.vectors[bins] * self.sizes @ self.vectors[bins].T

    def slopes(self, changes: Real, bins: NDArray[np.integer]) -> Real:
        """dS for each dA: S dS + dS S = dA A' + A dA' is diagonal in the eigenvectors."""
        vectors = self.vectors.astype(changes.dtype)
        half = vectors.T @ changes @ (self.part.T @ self.vectors).astype(changes.dtype)
        half /= self.sizes + self.sizes[:, None]
        half = vectors[bins] @ half @ vectors[bins].T
        return half + half.swapaxes(1, 2)


@dataclass(frozen=True)
class _Model:
    """Parameters: the log amplitude, the extra width and the extra 1 / T2 of each metabolite."""

    grid: EchoGrid
    fids: Complex  # (metabolites, rows, samples), at the start values and in noise units
    fixed: Complex  # (rows, samples)
    bins: NDArray[np.integer]
    mask: Mask
    pin: float = 0.0
    """The solver scales the model as a whole; one heavy extra point holds that scale at 1."""

    def roots(self, spectra: Complex, floor: float) -> list[Root]:
        return [Root.of(part, floor) for part in self._parts(spectra.astype(complex))]

    def covariance(self, roots: list[Root]) -> Real:
        return roots[0].block(self.bins) + roots[1].block(self.bins)

    def points(self, covariance: Real, pin: float) -> Real:
        masked = covariance[..., self.mask]
        return np.concatenate([masked, np.full((*masked.shape[:-1], 1), pin)], axis=-1)

    def __call__(self, values: Real) -> tuple[Real, Slopes]:
        grid, profiles = self.grid, _profiles(self.grid).astype(np.float32)
        exponents = np.tensordot(values.reshape(3, -1).T.astype(np.float32), profiles, 1)
        fids = self.fids * np.exp(exponents)
        roots = self.roots(grid.spectra(fids.sum(axis=0) + self.fixed), len(grid.added_s) - 1)

        def slopes(_: Real) -> Real:
            changes = self._parts(grid.spectra(np.concatenate(profiles[:, None] * fids)))
            real, imaginary = (r.slopes(c, self.bins) for r, c in zip(roots, changes, strict=True))
            return self.points(real + imaginary, 0.0)

        return self.points(self.covariance(roots), self.pin)[None], slopes

    def _parts(self, spectra: Complex) -> tuple[Real, Real]:
        """(..., rows, bins) to both parts of the centred A(F2, t1) of maximum-echo sampling."""
        grid = self.grid
        late_s = grid.added_s / 2 - grid.tops_s
        if late_s.any():
            delays = np.exp(-2j * np.pi * np.outer(late_s, grid.window.frequency_hz))
            spectra = spectra * delays.astype(spectra.dtype)
        centred = (spectra - spectra.mean(axis=-2, keepdims=True)).swapaxes(-1, -2)
        return centred.real.copy(), centred.imag.copy()


def _profiles(grid: EchoGrid) -> Real:
    u_s = grid.from_top_s
    return np.array([np.ones_like(u_s), -np.pi * np.abs(u_s), -(grid.added_s[:, None] + u_s)])


def _signals(
    grid: EchoGrid, lines: Mapping[str, Lines], amplitudes: Mapping[str, float], plane_fit: PlaneFit
) -> dict[str, Complex]:
    """The echoes of these components, with the lineshape and relaxation of the 2D fit."""
    wanted = {name: each for name, each in lines.items() if amplitudes.get(name)}
    shape = plane_fit.lineshape_at(grid.echoes.first_echo_s + grid.added_s, grid.from_top_s)
    relaxing = _profiles(grid)[2]
    return {
        name: fid * shape * (amplitudes[name] * np.exp(plane_fit.rates[name] * relaxing))
        for name, fid in component_echoes(grid, wanted, amplitudes).items()
    }


def fit_covariance(
    echoes: Echoes,
    lines: Mapping[str, Lines],
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    plane_fit: PlaneFit,
    band: Band,
    least_j_hz: float,
) -> tuple[dict[str, float], Plane, Plane, bool]:
    """The amplitudes at the first echo time, the masked data and model, and whether it converged.

    `start` holds rough amplitudes of the metabolites to fit, and `fixed` those of other components.
    `plane_fit` gives the lineshape, and the T2 to start from.
    """
    ends = (*band, *CORRELATED_PPM)
    grid = EchoGrid.of(echoes, (min(ends), max(ends)), plane_fit.linewidth_hz, group_s=0.0)
    window, unit = grid.window, float(np.sqrt(np.mean(grid.noise_sd**2)))
    bins = np.flatnonzero(within(window.ppm, band))
    mask = window.frequency_hz[bins] - window.frequency_hz[bins, None] >= least_j_hz
    if mask.sum() < 3 * len(start):
        raise InputError(f"The mask of Cov-SEHAR leaves {mask.sum()} points, too few to fit.")
    signals = _signals(grid, lines, {**fixed, **start}, plane_fit)
    names = [name for name in start if name in signals]
    free = [signals.pop(name) for name in names]
    # The 2D fit shares broad signal with its baseline, so that signal's size is fitted anew.
    if broad := [signals.pop(name) for name in list(signals) if not is_metabolite(name)]:
        free.append(np.sum(broad, axis=0))
    fids = (np.array(free) / unit).astype(np.complex64)
    model = _Model(grid, fids, sum(signals.values(), 0 * fids[0]) / unit, bins, mask)
    measured = model.covariance(model.roots(grid.data / unit, floor=0.0))
    model = replace(model, pin=_PIN * float(np.linalg.norm(measured)))

    sd = np.repeat([_LOG_SD, _WIDTH_SD_HZ, _RATE_SD], len(fids))
    priors = Priors(sd, -3 * sd, 3 * sd, np.zeros((0, 1)))
    # The roots have about the noise of the rows, and the basis is never exact.
    variance = 1 + _MISFIT**2 * float(np.mean(measured[mask] ** 2))
    data = model.points(measured, model.pin)
    found, converged = solve(model, data, 0 * sd, priors, variance, 0.5, max_steps=20)
    gains = np.exp(found.parameters[: len(names)])
    amplitudes = {name: float(start[name] * gain) for name, gain in zip(names, gains, strict=True)}

    def plane(points: Real) -> Plane:
        half = np.zeros(mask.shape)
        half[mask] = unit * points[:-1]
        return Plane(window.ppm[bins], window.ppm[bins], half + half.T)

    return amplitudes, plane(data), plane(found.columns[0]), converged

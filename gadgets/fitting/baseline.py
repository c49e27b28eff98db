"""Broad signals of unknown shape, eliminated from the fit: a spline, and deviations beneath it.

Each is a random combination of orthonormal curves (the Demmler-Reinsch basis), of which it takes
the share 1 / (1 + stiffness * roughness). What it leaves is a fixed linear map of the residual, so
that none of its coefficients ever enters the solver. This is generalised least squares, with the
broad signals counted as coloured noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gadgets.core.axes import Band, Complex, Real, within
from gadgets.dsp.splines import cubic_splines

STIFFNESSES = 10.0 ** np.arange(9, -3.1, -0.125)
"""From no baseline, through a straight line, to a spline that is all but free."""

_LINE_ROUGHNESS = 1e-2
"""A straight line costs this much of the gentlest bend, so the stiffest baseline is none."""
_LIPID_PPM = (0.7, 1.7)
"""The methyl and methylene lines of lipid, with room for a shift."""
_WATER_FOOT_PPM = 3.8
"""Above this, the foot of the residual water bends the baseline."""
_CHEAPER_BENDS = 0.15
"""Bending costs less where lipid from outside the voxel and residual water lie, so that they do
not loosen the baseline under the metabolites."""
_LEAST_SHARE = 1e-4
"""A curve that takes less changes no estimate."""
_LEAST_STRENGTH = 1e-12
"""Of the strongest curve's; weaker ones are lost in rounding."""


@dataclass(frozen=True)
class Baseline:
    """One broad signal, on top of those `beneath` it.

    Its methods take rows that hold a band's real part and then its imaginary part.
    """

    curves: Real  # (curves, 2 * points)
    """Orthonormal, in the space that `beneath.removed` maps to."""
    roughness: Real  # (curves,)
    stiffness: float
    beneath: "Baseline | None" = None
    name: str = "spline"
    shapes: Real | None = None
    """The rows that it was made `of`."""

    @classmethod
    def of(
        cls, name: str, shapes: Real, stiffness: float, beneath: "Baseline | None" = None
    ) -> "Baseline":
        """A sum of these rows, with coefficients of variance (noise variance) / stiffness."""
        seen = shapes if beneath is None else beneath.removed(shapes)
        strengths, rotation = np.linalg.eigh(seen @ seen.T)
        kept = strengths > _LEAST_STRENGTH * strengths[-1]
        curves = (rotation[:, kept] / np.sqrt(strengths[kept])).T @ seen
        return cls(curves, 1 / strengths[kept], stiffness, beneath, name, shapes)

    def over(self, beneath: "Baseline | None") -> "Baseline":
        """This signal, with those beneath it, on top of another."""
        if beneath is None:
            return self
        shapes = self.shapes
        if shapes is None:
            shapes = self.curves / np.sqrt(self.roughness)[:, None]
        lower = self.beneath.over(beneath) if self.beneath else beneath
        return Baseline.of(self.name, shapes, self.stiffness, lower)

    def without(self, *names: str) -> "Baseline":
        """This signal, on top of those beneath it that have none of these names."""
        if not self.beneath or self.shapes is None or not set(names) & set(self.beneath.names):
            return self
        lower: Baseline | None = self.beneath.without(*names)
        lower = lower.beneath if lower and lower.name in names else lower
        return Baseline.of(self.name, self.shapes, self.stiffness, lower)

    def stiffened(self, stiffness: float) -> "Baseline":
        """The same curves under another penalty."""
        return replace(self, stiffness=stiffness)

    @cached_property
    def shares(self) -> Real:
        """How much of each curve it absorbs."""
        return 1 / (1 + self.stiffness * self.roughness)

    @property
    def freedom(self) -> float:
        """Effective number of real parameters, with those beneath."""
        return float(self.shares.sum()) + (self.beneath.freedom if self.beneath else 0.0)

    @property
    def names(self) -> tuple[str, ...]:
        """Of this signal and those beneath it."""
        return (self.name, *(self.beneath.names if self.beneath else ()))

    @property
    def log_determinant(self) -> float:
        """Of the covariance of noise and broad signals; up to a constant if one of them is free."""
        own = np.log((self.stiffness + 1 / self.roughness) / (self.stiffness or 1)).sum()
        return float(own) + (self.beneath.log_determinant if self.beneath else 0.0)

    def seen(self, rows: Real) -> Real:
        """Rows as this signal meets them: without those beneath it."""
        return rows if self.beneath is None else self.beneath.removed(rows)

    def removed(self, rows: Real) -> Real:
        """Rows whose sum of squares is the residual's about the best baseline plus its penalty."""
        return self._shrunk(self.seen(rows))

    def left_over(self, removed: Real) -> Real:
        """From the output of `removed`, the rows less their best baseline: its transpose."""
        rows = self._shrunk(removed)
        return rows if self.beneath is None else self.beneath.left_over(rows)

    def fitted(self, rows: Real) -> Real:
        """The baseline that best describes each row, with the signals beneath it."""
        return rows - self.left_over(self.removed(rows))

    def signals_beneath(self, rows: Real) -> Iterator[tuple[str, Real]]:
        """The name of each signal beneath this one, and its part of `fitted(rows)`."""
        left, layer = self.left_over(self.removed(rows)), self.beneath
        while layer:
            if layer.stiffness and layer.shapes is not None:
                yield layer.name, left @ layer.shapes.T @ layer.shapes / layer.stiffness
            layer = layer.beneath

    def responses(self, gains: Real) -> Real:
        """How far one SD of each curve, and of each beneath, moves estimates that are
        `gains @ removed(data)`, in SDs of the noise; (estimates, curves)."""
        own = gains @ self.curves.T * np.sqrt(self.shares)
        return (
            np.hstack([own, self.beneath.responses(self._shrunk(gains))]) if self.beneath else own
        )

    def _shrunk(self, rows: Real) -> Real:
        curves, weighted = self._active
        return rows - (rows @ curves.T) @ weighted

    @cached_property
    def _active(self) -> tuple[Real, Real]:
        """The curves that take anything, which are few in a stiff spline, and what they take."""
        curves, shares = (each[self.shares > _LEAST_SHARE] for each in (self.curves, self.shares))
        return curves, curves * (1 - np.sqrt(1 - shares))[:, None]


def at_any_phase(spectra: Complex | Real) -> Real:
    """Rows for each spectrum and for i times it, in turn."""
    real, imaginary = np.real(spectra), np.imag(spectra)
    return np.hstack([real, imaginary, -imaginary, real]).reshape(2 * len(spectra), -1)


@lru_cache(maxsize=16)
def spline_curves(points: int, control_points: int, band: Band) -> tuple[Real, Real]:
    """Orthonormal rows that span complex cubic B-splines, and their squared second differences.

    They come smoothest first. The roughness is scaled so that a stiffness means the same at any
    spectral resolution.
    """
    splines = cubic_splines(np.linspace(1, control_points - 2, points), control_points)
    orthonormalise = np.linalg.inv(np.linalg.cholesky(splines.T @ splines)).T
    knots_ppm = np.linspace(*band, control_points - 2)
    cheap = within(knots_ppm, _LIPID_PPM) | (knots_ppm > _WATER_FOOT_PPM)
    differences = np.where(cheap, _CHEAPER_BENDS, 1.0)[:, None] * np.diff(orthonormalise, 2, axis=0)
    roughness, rotation = np.linalg.eigh(differences.T @ differences)
    roughness[:2] = _LINE_ROUGHNESS * roughness[2]
    curves = at_any_phase((splines @ orthonormalise @ rotation).T)
    return curves, np.repeat(roughness, 2) * points / (control_points - 3)

"""A complex cubic-spline baseline with a roughness penalty, eliminated from the fit.

In the Demmler-Reinsch basis the penalty is diagonal: the baseline takes the share
1 / (1 + stiffness * roughness) of each orthonormal curve. What it leaves is a fixed linear map of
the residual, so that no spline coefficient ever enters the solver.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gadgets.core.axes import Band, Real, within
from gadgets.dsp.splines import cubic_splines

STIFFNESSES = tuple(10.0 ** np.arange(9, -3.1, -0.75))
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


@dataclass(frozen=True)
class Baseline:
    """Its methods take rows that hold a band's real part and then its imaginary part."""

    curves: Real  # (points, control points), orthonormal
    roughness: Real  # (control points,)
    stiffness: float
    signals: Real | None = None  # (signals, 2 * points), orthonormal
    """More shapes that it absorbs whole; see `with_signals`."""

    def with_signals(self, rows: Real) -> "Baseline":
        """This baseline plus any amount of each row. Exact only at a stiffness of zero."""
        return replace(self, signals=np.linalg.qr(self.removed(rows).T)[0].T)

    @cached_property
    def shares(self) -> Real:
        """How much of each curve the baseline absorbs."""
        return 1 / (1 + self.stiffness * self.roughness)

    @property
    def freedom(self) -> float:
        """Effective number of real parameters."""
        return 2 * float(self.shares.sum()) + (0 if self.signals is None else len(self.signals))

    def coefficients(self, rows: Real) -> Real:
        """(..., 2 * points) to (..., 2 * control points)."""
        return (rows.reshape(-1, len(self.curves)) @ self.curves).reshape(*rows.shape[:-1], -1)

    def fitted(self, rows: Real) -> Real:
        """The baseline that best describes each row."""
        return self._weighted(rows, self.shares)

    def removed(self, rows: Real) -> Real:
        """Rows whose sum of squares is the residual's about the best baseline plus its penalty."""
        return rows - self._weighted(rows, 1 - np.sqrt(1 - self.shares))

    def _weighted(self, rows: Real, weights: Real) -> Real:
        parts = rows.reshape(-1, len(self.curves))
        smooth = ((parts @ self.curves * weights) @ self.curves.T).reshape(rows.shape)
        return smooth if self.signals is None else smooth + rows @ self.signals.T @ self.signals


@lru_cache(maxsize=16)
def spline_curves(points: int, control_points: int, band: Band) -> tuple[Real, Real]:
    """Orthonormal curves that span uniform cubic B-splines, and their squared second differences.

    The roughness is scaled so that a stiffness means the same at any spectral resolution.
    """
    splines = cubic_splines(np.linspace(1, control_points - 2, points), control_points)
    orthonormalise = np.linalg.inv(np.linalg.cholesky(splines.T @ splines)).T
    knots_ppm = np.linspace(*band, control_points - 2)
    cheap = within(knots_ppm, _LIPID_PPM) | (knots_ppm > _WATER_FOOT_PPM)
    differences = np.where(cheap, _CHEAPER_BENDS, 1.0)[:, None] * np.diff(orthonormalise, 2, axis=0)
    roughness, rotation = np.linalg.eigh(differences.T @ differences)
    roughness[:2] = _LINE_ROUGHNESS * roughness[2]
    return splines @ orthonormalise @ rotation, roughness * points / (control_points - 3)

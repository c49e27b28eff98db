"""The choices that a linear-combination fit offers."""

from typing import Literal

from pydantic import Field

from gadgets.core.base import PpmBand, Settings

Use = Literal["auto", "always", "never"]


class FitOptions(Settings):
    """Settings of `fit_spectrum`."""

    band_ppm: PpmBand = (0.2, 4.0)
    """The range that is fitted, as far as the spectrum covers it. Above 4 ppm water suppression
    weakens the metabolites."""
    search_ppm: float = Field(0.15, ge=0, le=1)
    """How far to either side the start search looks for the spectrum; unless set, 0.08 once
    `reference` has found choline."""
    max_shift_hz: float = Field(6.0, gt=0, le=100)
    """How far a metabolite may move from the common shift."""
    shift_sd_ppm: float = Field(0.004, ge=1e-5, le=10)
    """Prior standard deviation of a metabolite's own shift; a large value switches it off."""
    width_sd_ppm: float = Field(0.002, ge=1e-5, le=10)
    """Prior standard deviation of a metabolite's own Lorentzian width; a large value switches
    it off. NAA and choline may in any case share a width that differs from the rest."""
    first_order_phase: bool = True
    """Fit a small delay of the first sample as well as the zero-order phase."""
    flexible_lineshape: bool = True
    """Let the common lineshape be asymmetric and depart from a Voigt, as far as the data ask."""
    baseline_control_points: int | None = Field(None, ge=2, le=100)
    """A free spline with this many control points; 2 is a straight line. By default knots are
    0.15 ppm apart and the stiffness is chosen from the data."""
    macromolecules: Use = "auto"
    """Modelled macromolecules, unless the basis has measured ones. `auto`: at echo times under
    60 ms, and otherwise if the data show them."""
    lipids: Use = "auto"
    """Modelled lipid lines. `auto`: if the data show them. Unless `never`, lipid of any shape and
    phase, as from the scalp, is fitted too where the data show it."""
    creatine_correction: Use = "auto"
    """A negative line at 3.92 ppm, for the creatine CH2 signal lost to relaxation and to water
    suppression. `auto`: beside modelled macromolecules at a short echo time, and otherwise if the
    data show it."""
    ratio_priors: bool = True
    """Draw the weak metabolites gently towards their usual ratios in the brain."""
    pair_priors: bool = True
    """Draw the split of tCr into Cr and PCr, and of tCho into GPC and PCh, gently towards the
    usual one. Few spectra can tell them apart, and the sums hardly change."""

"""The offset of the off spectrum from the on spectrum, where editing leaves both alike.

Step 4 of An et al., "Adaptive spectral registration method for glutathione measurement using
J-difference editing". Whatever error it leaves stays in the difference as a residue of creatine.
"""

from collections.abc import Sequence

import numpy as np

from gadgets.dsp.axes import Band, Complex, Real, shifted, voigt_decay, within
from gadgets.dsp.excerpt import excerpt_for, phasors
from gadgets.dsp.matching import match, wiener_gain
from gadgets.dsp.tracking import noise_unit
from gadgets.errors import InputError
from gadgets.fitting.model import Window
from gadgets.fitting.solver import Priors, Slopes, solve

_CREATINE_AND_CHOLINE: Band = (2.85, 3.35)
_REACH_HZ = 40.0
_SIGNIFICANT_SDS = 5.0
_DURATION_S = 0.5
_FEWEST_BINS = 8
_PRIOR_SD = np.array([2.0, 0.3])
"""Hz and radians about the rough offset; it only counts where the segments hold no signal."""


def rough_offset(
    on: Complex, off: Complex, dwell_s: float, mhz: float, variance: float, segments: Sequence[Band]
) -> tuple[float, float] | None:
    """Frequency and phase of `off` by a global search; None if the two have nothing in common."""
    ends = np.array([*segments, _CREATINE_AND_CHOLINE])
    excerpt = excerpt_for(len(on), dwell_s, mhz, (float(ends.min()), float(ends.max())))
    pair = np.array([on, off])
    pair = excerpt.fids(excerpt.cleaned(excerpt.spectra(pair / noise_unit(variance, pair))))
    filters = wiener_gain(pair[0], 1.0) * pair[0]
    frequency_hz, phase_rad = match(pair[1:], filters, excerpt.dwell_s, _REACH_HZ)
    aligned = pair[1] * phasors(frequency_hz[0], phase_rad[0], len(filters), excerpt.dwell_s)
    if not np.vdot(filters, aligned).real > _SIGNIFICANT_SDS * np.linalg.norm(filters):
        return None
    return float(frequency_hz[0]), float(phase_rad[0])


def segment_offset(
    on: Complex,
    off: Complex,
    dwell_s: float,
    mhz: float,
    variance: float,
    segments: Sequence[Band],
    broadening_hz: float,
) -> tuple[float, float]:
    """The small frequency and phase of `off` that minimise, over the segments,

        real(a off(f + frequency) exp(-i phase)) + b0 + b1 f - real(on(f)).

    Both FIDs are phased, so the absorption lines of what is edited stay out of the segments. The
    size a is free as well, lest a small change of it pass for a shift at the end of a segment.
    """
    points = min(len(on), round(_DURATION_S / dwell_s))
    ends = np.array(segments)
    window = Window(4 * points, dwell_s, mhz, (ends.min(), ends.max()))
    chosen = np.any([within(window.ppm, segment) for segment in segments], axis=0)
    if chosen.sum() < _FEWEST_BINS:
        raise InputError("subtract.segments_ppm hold too few points to align off with on.")
    time_s = window.time_s[:points]
    taper = voigt_decay(time_s, broadening_hz) / noise_unit(variance, np.array([on, off]))
    line = np.linalg.qr(np.vander(window.ppm[chosen], 2))[0]

    def seen(fids: Complex) -> Real:
        spectra = window.spectra(fids * taper).real[..., chosen]
        return spectra - spectra @ line @ line.T

    def model(values: Real) -> tuple[Real, Slopes]:
        moved = shifted(off[:points], dwell_s, *-values)
        rows = seen(np.array([moved, -2j * np.pi * time_s * moved, -1j * moved]))
        return rows[:1], lambda amplitudes: amplitudes[0] * rows[1:]

    priors = Priors(_PRIOR_SD, -3 * _PRIOR_SD, 3 * _PRIOR_SD, np.zeros((0, 1)))
    # Zero-filling and broadening make neighbours alike, so each point counts as a noisier one.
    solution = solve(model, seen(on[:points]), np.zeros(2), priors, window.points / 2, 1e-3)[0]
    return float(solution.parameters[0]), float(solution.parameters[1])

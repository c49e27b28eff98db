"""The offset of the off spectrum from the on spectrum, where editing leaves both alike.

Step 4 of An et al., "Adaptive spectral registration method for glutathione measurement using
J-difference editing". Whatever error it leaves stays in the difference as a residue of creatine.
"""

from collections.abc import Sequence

import numpy as np

from gadgets.core.axes import Band, Complex, Real, shifted, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.dsp.band_signal import phasors, subband_for
from gadgets.dsp.matching import match, wiener_gain
from gadgets.dsp.tracking import noise_unit
from gadgets.fitting.model import Window, as_rows
from gadgets.fitting.solver import Priors, Slopes, scaled_solve, solve

_CREATINE_AND_CHOLINE: Band = (2.85, 3.35)
"""The singlets that editing leaves alone, and that must cancel."""
_EDITED_BAND: Band = (1.85, 4.0)
"""The part of the difference that is fitted."""
_REACH_HZ = 40.0
"""More than two registered states can lie apart."""
_SIGNIFICANT_SDS = 5.0
"""A search over frequency and phase finds 3 to 4 SDs in noise alone."""
_DURATION_S = 0.5
"""Signals in vivo have decayed by then, and later samples add only noise."""
_FEWEST_BINS = 4
"""A segment needs more points than the parameters that are fitted to it."""
_PRIOR_SD = np.array([2.0, 0.3])
"""Hz and radians about the rough offset; it only counts where the segments hold no signal."""


def rough_offset(
    on: Complex, off: Complex, dwell_s: float, mhz: float, variance: float, segments: Sequence[Band]
) -> tuple[float, float] | None:
    """Frequency and phase of `off` by a global search; None if the two have nothing in common."""
    ends = np.array([*segments, _CREATINE_AND_CHOLINE])
    subband = subband_for(len(on), dwell_s, mhz, (float(ends.min()), float(ends.max())))
    pair = np.array([on, off])
    pair = subband.fids(subband.cleaned(subband.spectra(pair / noise_unit(variance, pair))))
    filters = wiener_gain(pair[0], 1.0) * pair[0]
    frequency_hz, phase_rad = match(pair[1:], filters, subband.dwell_s, _REACH_HZ)
    aligned = pair[1] * phasors(frequency_hz[0], phase_rad[0], len(filters), subband.dwell_s)
    if not np.vdot(filters, aligned).real > _SIGNIFICANT_SDS * np.linalg.norm(filters):
        return None
    return float(frequency_hz[0]), float(phase_rad[0])


def edited_signal(
    on: Complex, off: Complex, shapes: Complex, dwell_s: float, mhz: float
) -> Complex:
    """Roughly what editing has added to `on`, as a mixture of `shapes`.

    Its tails reach into any segment. Each shape may turn and move, as eddy currents make it.
    """
    window = Window(min(len(on), round(_DURATION_S / dwell_s)), dwell_s, mhz, _EDITED_BAND)
    off, line = off[: window.points], np.vander(window.ppm, 2).T
    shapes = np.vstack([shapes, 1j * shapes, 1j * time_axis_s(len(on), dwell_s) * shapes])
    residues = np.array([off, 1j * off, 1j * window.time_s * off])
    columns = as_rows(
        np.vstack([window.spectra(shapes), window.spectra(residues), line, 1j * line])
    )
    difference = as_rows(window.spectra(on) - window.spectra(off))
    return scaled_solve(columns @ columns.T, columns @ difference)[: len(shapes)] @ shapes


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

        a off(f + frequency) exp(-i phase) + b0 + b1 f - on(f).

    The paper has the real part and one line for both segments; the tails of what is edited then
    pass for 1.5 degrees. Here the points are complex, and each segment has a line of its own.
    """
    points = min(len(on), round(_DURATION_S / dwell_s))
    windows = [Window(2 * points, dwell_s, mhz, segment) for segment in segments]
    if min(len(window.bins) for window in windows) < _FEWEST_BINS:
        raise InputError("One of subtract.segments_ppm holds too few points to align off with on.")
    time_s = time_axis_s(points, dwell_s)
    taper = voigt_decay(time_s, broadening_hz) / noise_unit(variance, np.array([on, off]))
    lines = [np.linalg.qr(np.vander(window.ppm, 2))[0] for window in windows]

    def seen(fids: Complex) -> Real:
        parts = (window.spectra(fids * taper) for window in windows)
        pairs = zip(parts, lines, strict=True)
        return as_rows(np.hstack([part - part @ line @ line.T for part, line in pairs]))

    def model(values: Real) -> tuple[Real, Slopes]:
        moved = shifted(off[:points], dwell_s, *-values)
        rows = seen(np.array([moved, -2j * np.pi * time_s * moved, -1j * moved]))
        return rows[:1], lambda amplitudes: amplitudes[0] * rows[1:]

    priors = Priors(_PRIOR_SD, -3 * _PRIOR_SD, 3 * _PRIOR_SD, np.zeros((0, 1)))
    # Zero-filling repeats what each point says, so each counts as one of twice the variance.
    solution = solve(model, seen(on[:points]), np.zeros(2), priors, points, 1e-3)[0]
    return float(solution.parameters[0]), float(solution.parameters[1])

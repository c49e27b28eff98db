"""The curves of a fit, as the operator sees them: phased, referenced and zero-filled."""

from dataclasses import replace

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.fitting.model import as_complex, as_rows
from gadgets.fitting.parameters import DELAY
from gadgets.fitting.refinement import Estimation

_ZERO_FILLING = 2
"""Doubling the points puts all the information into the real part."""


def fitted_curves(
    found: Estimation, fid: Complex, display: Complex | None
) -> tuple[Real, Complex, Complex, dict[str, Complex]]:
    """The ppm axis, data, baseline and components, all through the filter `display`."""
    model, values, window = found.model, found.solution.parameters, found.model.window
    shift_hz, phase_rad = model.line_offset(values)
    turn = np.exp(-1j * phase_rad) * (np.ones(len(fid)) if display is None else display)
    parts = found.solution.amplitudes[:, None] * model.shaped(values) * turn[: window.points]
    fid = fid * turn

    def unramped(frequency_hz: Real) -> Complex:
        return np.exp(-values[DELAY] * model.delay_slope(frequency_hz))

    rest = window.spectra(fid) * unramped(window.frequency_hz) - window.spectra(parts.sum(axis=0))
    broad = {name: as_complex(rows) for name, rows in found.baseline.signals_beneath(as_rows(rest))}
    baseline = as_complex(found.baseline.fitted(as_rows(rest))) - sum(broad.values())
    fine = replace(window, points=_ZERO_FILLING * len(fid))
    return (
        fine.ppm - shift_hz / window.spectrometer_mhz,
        fine.spectra(fid) * unramped(fine.frequency_hz),
        np.interp(fine.ppm, window.ppm, baseline),
        dict(zip(model.names, fine.spectra(parts), strict=True))
        | {name: np.interp(fine.ppm, window.ppm, curve) for name, curve in broad.items()},
    )

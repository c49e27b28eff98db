"""A global search for the shift, phase and width at which to start a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.dsp.axes import Complex, Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.model import Window, as_complex, as_rows, exponentials

_LANDMARKS = (("NAA",), ("Cr", "PCr"), ("GPC", "PCh", "Cho"), ("Glu",), ("mI",), ("Lac",))
"""Strong signals that hardly overlap, so that their matched filters can be added."""
_WIDTHS_PPM = np.array([0.008, 0.02, 0.045, 0.1])
_PHASES_RAD = np.linspace(-np.pi, np.pi, 24, endpoint=False)


@dataclass(frozen=True)
class Start:
    shift_hz: float
    phase_rad: float
    lorentzian_hz: float


def find_start(
    data: Real,
    names: Sequence[str],
    fids: Complex,
    window: Window,
    baseline: Baseline,
    reach_ppm: float,
) -> Start:
    """The point of a grid at which upright landmarks explain most of what `baseline` leaves.

    One transform of data times conjugate template gives the matched filter at every shift.
    """
    groups = np.array([[name in group for name in names] for group in _LANDMARKS], float)
    templates = groups[groups.any(axis=1)] @ fids if groups.any() else fids
    widths_hz = _WIDTHS_PPM * window.spectrometer_mhz
    trials = exponentials(-np.pi * widths_hz, window.points, window.dwell_s)[:, None] * templates
    norms = np.linalg.norm(baseline.removed(as_rows(window.spectra(trials))), axis=-1)
    # A landmark outside the band would otherwise match whatever its tail resembles.
    norms = np.maximum(norms, 0.05 * norms.max() + np.finfo(float).tiny)

    peaks = window.fids(as_complex(baseline.removed(baseline.removed(data))))
    shifts_hz = np.fft.fftfreq(2 * window.points, window.dwell_s)
    near = np.abs(shifts_hz) <= reach_ppm * window.spectrometer_mhz
    matches = np.fft.fft(peaks * trials.conj(), len(shifts_hz))[..., near] / norms[..., None]
    upright = np.maximum((matches[..., None] * np.exp(-1j * _PHASES_RAD)).real, 0)
    score = np.sum(upright**2, axis=1)
    _, shift, phase = np.unravel_index(score.argmax(), score.shape)
    return Start(
        shifts_hz[near][shift], _PHASES_RAD[phase], _best_width(widths_hz, score.max(axis=(1, 2)))
    )


def _best_width(widths_hz: Real, scores: Real) -> float:
    """The top of a parabola through the best three, on a logarithmic axis."""
    middle = int(np.clip(scores.argmax(), 1, len(scores) - 2))
    near = slice(middle - 1, middle + 2)
    parabola = np.polyfit(np.log(widths_hz[near]), scores[near], 2)
    fine_hz = np.geomspace(widths_hz[middle - 1], widths_hz[middle + 1], 17)
    return float(fine_hz[np.polyval(parabola, np.log(fine_hz)).argmax()])

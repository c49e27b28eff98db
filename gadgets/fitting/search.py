"""A global search for the shift, phase and width at which to start a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.fitting.baseline import Baseline
from gadgets.fitting.model import Window, as_complex, as_rows, exponentials

_LANDMARKS: tuple[tuple[str, ...], ...] = (("NAA",), ("Cr", "PCr"), ("GPC", "PCh", "Cho"))
_LANDMARKS += tuple((name,) for name in ("Glu", "mI", "Lac", "GABA"))
"""Strong signals of brains and phantoms. They hardly overlap, so their matched filters add."""
_WIDTHS_PPM = np.array([0.008, 0.02, 0.045, 0.1])
"""From a phantom to the broadest usable line; a matched filter tolerates a factor of two."""
_PHASES_RAD = np.linspace(-np.pi, np.pi, 24, endpoint=False)
"""A miss of half a step costs under 2 % of the score."""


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
    """The point of a grid at which upright landmarks explain most of what `baseline` leaves."""
    groups = np.array([[name in group for name in names] for group in _LANDMARKS], float)
    templates = groups[groups.any(axis=1)] @ fids if groups.any() else fids
    widths_hz = _WIDTHS_PPM * window.spectrometer_mhz
    trials = exponentials(-np.pi * widths_hz, window.points, window.dwell_s)[:, None] * templates
    spectra = window.spectra(trials)
    norms = np.linalg.norm(baseline.removed(as_rows(spectra)), axis=-1)
    # A landmark outside the band would otherwise match whatever its tail resembles.
    norms = np.maximum(norms, 0.05 * norms.max() + np.finfo(float).tiny)

    peaks = as_complex(baseline.left_over(baseline.removed(data)))
    shifts_hz, matches = _correlation(peaks, spectra / norms[..., None], window, reach_ppm)
    upright = np.maximum((matches[..., None] * np.exp(-1j * _PHASES_RAD)).real, 0)
    score = np.sum(upright**2, axis=1)
    _, shift, phase = np.unravel_index(score.argmax(), score.shape)
    return Start(
        float(shifts_hz[shift]),
        float(_PHASES_RAD[phase]),
        _best_width(widths_hz, score.max(axis=(1, 2))),
    )


def _correlation(
    peaks: Complex, templates: Complex, window: Window, reach_ppm: float
) -> tuple[Real, Complex]:
    """Shifts in steps of half a bin, and each template's matched filter there.

    The transforms are only as long as the band and the reach need.
    """
    bin_hz, reach_hz = 1 / (window.points * window.dwell_s), reach_ppm * window.spectrometer_mhz
    count = 64 * int(np.ceil((len(peaks) + reach_hz / bin_hz + 1) / 64))
    shifts_hz = np.fft.fftfreq(2 * count, 1 / (count * bin_hz))
    near = np.abs(shifts_hz) <= reach_hz
    products = np.fft.ifft(peaks, count) * np.fft.ifft(templates, count).conj()
    return shifts_hz[near], np.fft.fft(products, 2 * count)[..., near]


def _best_width(widths_hz: Real, scores: Real) -> float:
    """The top of a parabola through the best three, on a logarithmic axis."""
    middle = int(np.clip(scores.argmax(), 1, len(scores) - 2))
    near = slice(middle - 1, middle + 2)
    parabola = np.polyfit(np.log(widths_hz[near]), scores[near], 2)
    fine_hz = np.geomspace(widths_hz[middle - 1], widths_hz[middle + 1], 17)
    return float(fine_hz[np.polyval(parabola, np.log(fine_hz)).argmax()])

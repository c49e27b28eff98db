"""NAA and NAAG from their acetyl singlets alone (Zhang et al., Magn Reson Med 2011;66:307).

The model is Eq. 5, two Voigt lines of one width and phase, on a straight baseline for the wings of
the other peaks. The exponential broadening is the one that gives NAAG/NAA the least CRLB.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.experiments.te_averaged.estimates import AcetylFit
from gadgets.fitting.estimates import Amount, Fit, FitDetails
from gadgets.fitting.model import Window, as_complex, as_rows
from gadgets.fitting.solver import Priors, Slopes, Solution, scaled_solve, solve
from gadgets.fitting.uncertainty import amounts

NAMES = ("NAA", "NAAG")
"""The acetyl singlets at 2.01 and 2.04 ppm."""
_NAA_PPM, _GAP_PPM = 2.008, 0.034
_PROTONS = 3
"""Of an acetyl group, so that amplitudes are on the scale of a basis."""
_PHASE, _SHIFT, _GAP, _LORENTZIAN, _GAUSSIAN = range(5)
"""Places in the parameter vector: rad, Hz, Hz, Hz and Hz squared. Shift and gap are departures."""
_STARTS_PPM = ((0.0, 0.0, 0.01), (-0.01, 0.006, 0.01), (0.01, -0.006, 0.04))
"""Shift, gap and Lorentzian width from which the fit starts."""
_BROADENINGS_PPM = 0.125 * np.linspace(0, 1, 19) ** 1.5
"""Dense near zero, where the bound changes fastest."""
_FIRST_BROADENING_PPM = 0.04
"""Smooth enough for the first fit to converge from a rough start."""
_OVERSAMPLING = 3
"""Keeps the tails of the lines from folding back into the band."""
_FEWEST_BINS = 10
"""Fewer points cannot determine two Voigt lines and a baseline."""
_ZERO_FILLING = 4
"""Finds and draws the peaks between the measured points."""


@dataclass(frozen=True)
class Filtered:
    """A FID behind a lineshape filter: `fid` = `distortion` * ideal + `gain` * white noise."""

    fid: Complex
    gain: Complex
    distortion: Real
    noise_variance: float


@dataclass(frozen=True)
class _TwoLines:
    """The model, on a time grid as long as the FID but only as fine as the band needs.

    The coarse steps add to the spectrum what is almost a straight line, and the baseline takes it.
    """

    window: Window
    envelope: Real
    """Distortion and broadening, on the coarse grid."""
    time_s: Real
    bins: NDArray[np.integer]
    centres_hz: Real
    line: Real  # (bins, 2), orthonormal

    def level(self, spectra: Complex) -> Complex:
        """Without the best straight line."""
        return spectra - spectra @ self.line @ self.line.T

    def spectra(self, fids: Complex) -> Complex:
        scale = self.window.points / len(self.time_s)
        return (np.fft.fft(fids)[..., self.bins] - 0.5 * fids[..., :1]).astype(complex) * scale

    def fids(self, values: Real) -> Complex:
        offsets_hz = self.centres_hz + values[_SHIFT] + [0, values[_GAP]]
        turns = values[_PHASE] + 2 * np.pi * offsets_hz[:, None] * self.time_s
        decay = voigt_decay(self.time_s, values[_LORENTZIAN], np.sqrt(values[_GAUSSIAN]))
        return _PROTONS * self.envelope * decay * np.exp(1j * turns)

    def derivatives(self, fids: Complex, amplitudes: Real) -> Complex:
        """Of the sum of the two `fids`, by each parameter."""
        both, naag, angle = amplitudes @ fids, amplitudes[1] * fids[1], np.pi * self.time_s
        widths = -angle * both, -(angle**2) / (4 * np.log(2)) * both
        return np.array([1j * both, 2j * angle * both, 2j * angle * naag, *widths])

    def rows(self, fids: Complex) -> Real:
        return as_rows(self.level(self.spectra(fids)))

    def __call__(self, values: Real) -> tuple[Real, Slopes]:
        fids = self.fids(values)
        return self.rows(fids), lambda amplitudes: self.rows(self.derivatives(fids, amplitudes))


class _Problem:
    """One filtered FID, to be fitted under any broadening."""

    def __init__(self, data: Filtered, window: Window) -> None:
        self.data, self.window, mhz = data, window, window.spectrometer_mhz
        count = 1 << int(np.ceil(np.log2(_OVERSAMPLING * len(window.bins))))
        time_s = time_axis_s(count, window.points * window.dwell_s / count)
        middle = len(window.bins) // 2
        centres_hz = (_NAA_PPM + np.array([0, _GAP_PPM]) - window.ppm[middle]) * mhz
        distortion = np.interp(time_s, window.time_s, data.distortion)
        bins = window.bins - window.bins[middle]
        line = np.linalg.qr(np.vander(bins.astype(float), 2))[0]
        self.lines = _TwoLines(window, distortion, time_s, bins, centres_hz, line)
        # The gain may have narrow spikes, so each coarse step takes the whole of its share.
        total = np.cumsum(np.abs(data.gain) ** 2)
        edges = np.interp(time_s + time_s[1] / 2, window.time_s, total)
        self.noise_power = data.noise_variance / 2 * np.diff(edges, prepend=0.0)
        lower = np.array([-np.inf, -0.03 * mhz, -0.008 * mhz, -0.03 * mhz, 0.0])
        upper = np.array([np.inf, 0.03 * mhz, 0.012 * mhz, 0.2 * mhz, (0.2 * mhz) ** 2])
        self.priors = Priors(np.full(5, np.inf), lower, upper, np.zeros((0, 2)))

    def model(self, broadening_hz: float) -> _TwoLines:
        envelope = self.lines.envelope * voigt_decay(self.lines.time_s, broadening_hz)
        return replace(self.lines, envelope=envelope)

    def fid(self, broadening_hz: float) -> Complex:
        return self.data.fid * voigt_decay(self.window.time_s, broadening_hz)

    def solved(
        self, broadening_hz: float, starts: list[Real], tolerance: float
    ) -> tuple[Solution, bool]:
        """The best of the fits from `starts`, and whether it converged."""
        model = self.model(broadening_hz)
        rows = as_rows(model.level(self.window.spectra(self.fid(broadening_hz))))
        noise = self.noise_power @ voigt_decay(model.time_s, 2 * broadening_hz)
        variance = max(float(noise), 1e-8 * float(np.mean(rows**2)))
        fits = [solve(model, rows, start, self.priors, variance, tolerance) for start in starts]
        return min(fits, key=lambda fit: fit[0].cost)

    def amounts(self, found: Solution, broadenings_hz: Real) -> list[dict[str, Amount]]:
        """The lines of `found`, with the error bars of a fit under each broadening.

        The filters colour the noise. So the inverse of F = J J' (Eq. 7) gives way to
        F^-1 J C J' F^-1, for the covariance C of the noise in the band.
        """
        lines = self.lines
        windows = np.exp(-np.pi * broadenings_hz[:, None, None] * lines.time_s)
        fids = lines.fids(found.parameters)
        rows = lines.rows(windows * np.vstack([fids, lines.derivatives(fids, found.amplitudes)]))
        # Each amplitude's error is the product of the noise with one such spectrum.
        duals = np.array([scaled_solve(each @ each.T, each)[:2] for each in rows])
        spectra = np.zeros((*duals.shape[:2], len(lines.time_s)), complex)
        spectra[..., lines.bins] = as_complex(duals)
        errors = as_rows(np.fft.ifft(spectra, norm="forward") * windows * np.sqrt(self.noise_power))
        return [amounts(NAMES, found.amplitudes, each @ each.T, {"tNAA": NAMES}) for each in errors]


def fit_acetyl(
    data: Filtered, dwell_s: float, mhz: float, band: Band, broadening_hz: float | None = None
) -> AcetylFit:
    """Fit a referenced and phased FID; the broadening is searched for unless it is given."""
    window = Window(len(data.fid), dwell_s, mhz, band)
    if len(window.bins) < _FEWEST_BINS or not window.extent[0] < _NAA_PPM < window.extent[1]:
        raise InputError(
            f"The spectrum has {len(window.bins)} points between {band[0]:g} and {band[1]:g} ppm; "
            f"the two-Voigt fit needs {_FEWEST_BINS}, around NAA at {_NAA_PPM:.2f} ppm."
        )
    problem, grid_hz = _Problem(data, window), _BROADENINGS_PPM * mhz
    starts = [mhz * np.array([0, *start, 0]) for start in _STARTS_PPM]
    found, _ = problem.solved(_FIRST_BROADENING_PPM * mhz, starts, tolerance=1.0)
    sds = np.array(
        [each["NAAG"].ratio_to_naa_sd for each in problem.amounts(found, grid_hz)], float
    )
    if broadening_hz is None:
        broadening_hz = float(grid_hz[np.argmin(np.nan_to_num(sds, nan=np.inf))])
    found, converged = problem.solved(broadening_hz, [found.parameters], tolerance=0.02)
    fit = _with_curves(problem, found, broadening_hz)
    fit = replace(fit, details=replace(_details(found.parameters, window), converged=converged))
    return AcetylFit(fit, broadening_hz, grid_hz, sds)


def _with_curves(problem: _Problem, found: Solution, broadening_hz: float) -> Fit:
    window, values = problem.window, found.parameters
    exact = replace(
        problem.lines,
        envelope=problem.data.distortion * voigt_decay(window.time_s, broadening_hz),
        time_s=window.time_s,
        centres_hz=(_NAA_PPM + np.array([0, _GAP_PPM]) - CENTRE_PPM) * window.spectrometer_mhz,
    )
    fine = replace(window, points=_ZERO_FILLING * window.points)
    fids = np.vstack([problem.fid(broadening_hz), found.amplitudes[:, None] * exact.fids(values)])
    data, naa, naag = fine.spectra(fids) * np.exp(-1j * values[_PHASE])
    baseline = np.polyval(np.polyfit(fine.ppm, data - naa - naag, 1), fine.ppm).astype(complex)
    (table,) = problem.amounts(found, np.array([broadening_hz]))
    return Fit(table, fine.ppm, data, naa + naag + baseline, baseline, {"NAA": naa, "NAAG": naag})


def _details(values: Real, window: Window) -> FitDetails:
    return FitDetails(
        band_ppm=window.extent,
        phase_deg=np.degrees(values[_PHASE]),
        shift_hz=values[_SHIFT],
        separation_hz=_GAP_PPM * window.spectrometer_mhz + values[_GAP],
        lorentzian_hz=values[_LORENTZIAN],
        gaussian_hz=np.sqrt(values[_GAUSSIAN]),
    )

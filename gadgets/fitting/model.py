"""The one-dimensional model: basis FIDs under a common lineshape, seen in the fitted band."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, time_axis_s, within
from gadgets.fitting.parameters import DELAY, Parameters
from gadgets.fitting.solver import Mask, Slopes

_BLOCK = 64
"""Near the root of a FID's length, where the two factors need the fewest exponentials."""


def as_rows(spectra: Complex) -> Real:
    """Real parts and then imaginary parts, along the last axis."""
    return np.concatenate([spectra.real, spectra.imag], axis=-1)


def as_complex(rows: Real) -> Complex:
    """Undo `as_rows`."""
    real, imaginary = np.split(rows, 2, axis=-1)
    return real + 1j * imaginary


@dataclass(frozen=True)
class Window:
    """The Fourier coefficients that lie in a band. White noise is independent between them."""

    points: int
    dwell_s: float
    spectrometer_mhz: float
    band: Band

    @cached_property
    def bins(self) -> NDArray[np.integer]:
        """Signed indices into NumPy's FFT, ascending in frequency."""
        bins = np.arange(self.points) - self.points // 2
        ppm = CENTRE_PPM + bins / (self.points * self.dwell_s * self.spectrometer_mhz)
        return bins[within(ppm, self.band)]

    @cached_property
    def frequency_hz(self) -> Real:
        """Of each bin, from the carrier."""
        return self.bins / (self.points * self.dwell_s)

    @property
    def ppm(self) -> Real:
        """The chemical shift of each bin in the band."""
        return CENTRE_PPM + self.frequency_hz / self.spectrometer_mhz

    @property
    def extent(self) -> Band:
        """The part of the band that the spectrum covers."""
        return float(self.ppm[0]), float(self.ppm[-1])

    @cached_property
    def time_s(self) -> Real:
        """The axis of the whole FID, from the echo top."""
        return time_axis_s(self.points, self.dwell_s)

    def spectra(self, fids: Complex) -> Complex:
        """The band of `transform(fids, points)`."""
        return np.fft.fft(fids, self.points)[..., self.bins] - 0.5 * fids[..., :1]

    def fids(self, spectra: Complex) -> Complex:
        """FIDs that have these spectra in the band and nothing outside it."""
        full = np.zeros((*spectra.shape[:-1], self.points), complex)
        full[..., self.bins] = spectra
        return np.fft.ifft(full)


def exponentials(rates: Complex, points: int, dwell_s: float) -> Complex:
    """exp(rate * t) for each rate, as a product of a coarse and a fine factor, which is quicker."""
    steps = rates[:, None] * dwell_s
    coarse, fine = np.exp(steps * np.arange(0, points, _BLOCK)), np.exp(steps * np.arange(_BLOCK))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(rates), -1)[:, :points]


@dataclass(frozen=True)
class SpectralModel:
    """Calling it gives the columns and slopes that the solver needs."""

    names: tuple[str, ...]
    fids: Complex  # (components, points)
    window: Window
    parameters: Parameters
    echo_time_s: float | None = None

    def only(self, keep: Mask) -> "SpectralModel":
        """The same model with fewer components."""
        names = tuple(name for name, kept in zip(self.names, keep, strict=True) if kept)
        parameters = replace(self.parameters, rates=self.parameters.rates[keep])
        return replace(self, names=names, fids=self.fids[keep], parameters=parameters)

    def placed(self, values: Real) -> Complex:
        """Each component's FID with its own shift and width."""
        layout, window = self.parameters, self.window
        fids = exponentials(layout.rates @ layout.own(values), window.points, window.dwell_s)
        fids *= self.fids
        return fids

    def shaped(self, values: Real) -> Complex:
        """The same under the common phase, shift and lineshape."""
        return self.placed(values) * self.parameters.lineshape(values)

    def line_offset(self, values: Real) -> tuple[float, float]:
        """The shift in Hz and the phase in rad at which the common line stands upright."""
        time_s = self.window.time_s
        line = self.parameters.lineshape(values) * np.exp(-3 * time_s / time_s[-1])
        rate = np.angle(np.vdot(line[:-1], line[1:])) / self.window.dwell_s
        # That is the mean frequency. The top of a lopsided line lies beside it, at another phase.
        for _ in range(3):
            turned = line * np.exp(-1j * rate * time_s)
            angles = np.angle(turned * turned.sum().conj())
            rate += np.polyfit(time_s, angles, 1, w=np.sqrt(np.abs(line)))[0]
        return float(rate / (2 * np.pi)), float(np.angle(line @ np.exp(-1j * rate * time_s)))

    def delay_slope(self, frequency_hz: Real) -> Complex:
        """The exponent of the first-order phase for a delay of 1 s; it pivots on mid-band."""
        return 2j * np.pi * (frequency_hz - self.window.frequency_hz.mean())

    def rows_of(self, fids: Complex, values: Real, decay: Complex | Real | None) -> Real:
        """The columns that other FIDs would have under the common and the measured lineshape."""
        line = self.parameters.lineshape(values) * (1 if decay is None else decay[: fids.shape[-1]])
        ramp = np.exp(values[DELAY] * self.delay_slope(self.window.frequency_hz))
        return as_rows(self.window.spectra(fids * line) * ramp)

    def __call__(self, values: Real) -> tuple[Real, Slopes]:
        layout, window = self.parameters, self.window
        placed = self.placed(values)
        fids = placed * layout.lineshape(values)
        delay_slope = self.delay_slope(window.frequency_hz)
        ramp = np.exp(values[DELAY] * delay_slope)
        spectra = window.spectra(fids)

        def slopes(amplitudes: Real) -> Real:
            present = amplitudes > 0
            own = layout.rates[present].T * amplitudes[present]
            parts = [
                (delay_slope * (amplitudes @ spectra))[None],
                window.spectra(layout.lineshape_slopes(values) * (amplitudes @ placed)),
                own @ window.spectra(fids[present] * window.time_s),
            ]
            return as_rows(np.concatenate(parts) * ramp)

        return as_rows(spectra * ramp), slopes

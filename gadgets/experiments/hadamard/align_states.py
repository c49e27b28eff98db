"""Bring the edit states to one frequency, phase and sign, before it is known which is which."""

from collections.abc import Iterable

import numpy as np

from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.experiments.editing.states import is_unregistered, moved
from gadgets.experiments.editing.subtraction import rough_offset

_SHARED_PPM = (2.75, 3.7)
"""Creatine, choline and myo-inositol, which no pulse hits directly."""


class AlignStates(SpectrumGadget[Settings]):
    """Lays four edit states upon each other by creatine and choline, whatever their signs."""

    needs = ("spectrum",)
    makes = ("corrections", "aligned states")

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Match each row to the first. The edited peaks pull at this, so the fit refines it."""
        first, *others = spectrum.fids
        scan = spectrum.dwell_s, spectrum.spectrometer_mhz, float(spectrum.noise_variances.mean())
        found = [rough_offset(first, row, *scan, [_SHARED_PPM]) for row in others]
        if None in found:
            yield Notice(
                "The edit states share too little signal to be aligned or to check their signs; "
                "they are combined as they came."
            )
        frequency_hz, phase_rad = np.array([each or (0.0, 0.0) for each in (None, *found)]).T
        inverted = np.abs(phase_rad) > np.pi / 2
        if inverted.any():
            yield Notice(
                "The edit states came with opposite signs, which was undone.", Severity.NOTE
            )
        if is_unregistered(spectrum):
            frequency_hz, phase_rad = 0 * frequency_hz, np.pi * inverted
        yield moved(spectrum, frequency_hz - frequency_hz.mean(), phase_rad)

"""Editing pulses with two lobes, and editing pulses that miss their place."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gadgets.spins.pulses import Shaped
from gadgets.spins.sequences import Sequence

_PROTONS_PPM = (-0.5, 5.6)
"""A lobe outside this range touches no proton that is observed, wherever it drifts to."""


def edits(lobe_ppm: float) -> bool:
    """False for the lobe of an off pulse, which lies away from the spectrum."""
    return _PROTONS_PPM[0] < lobe_ppm < _PROTONS_PPM[1]


def with_lobes(pulse: Shaped, lobes_ppm: ArrayLike, spectrometer_mhz: float) -> Shaped:
    """The pulse moved to one place, or modulated by 2 cos(pi df t) to invert at two, df apart.

    The second is the pulse of HERMES (Saleh et al., NeuroImage 2016;142:576).
    """
    pulse = replace(pulse, carrier_ppm=round(float(np.mean(np.asarray(lobes_ppm))), 9))
    apart_hz = round(float(np.ptp(np.asarray(lobes_ppm))) * spectrometer_mhz)
    if not apart_hz:
        return pulse
    steps = len(pulse.shape.rf)
    time_s = (np.arange(steps) + 0.5) * pulse.duration_s / steps - pulse.head_s
    # A step of constant field is weaker than the cosine that it samples, by a sinc.
    gain = 2 / np.sinc(apart_hz / 2 * pulse.duration_s / steps)
    rf = np.array(pulse.shape.rf) * np.cos(np.pi * apart_hz * time_s)
    return replace(
        pulse,
        shape=replace(pulse.shape, rf=tuple(rf.tolist())),
        waveform=f"{pulse.waveform} twice, {apart_hz} Hz apart",
        peak_hz=round(float(gain * pulse.peak_hz), 6),
    )


def detuned(sequence: Sequence, drift_ppm: float) -> Sequence:
    """The sequence as the spins meet it once the field has risen: its editing pulses lie lower."""
    steps = tuple(
        replace(step, pulse=replace(pulse, carrier_ppm=round(pulse.carrier_ppm - drift_ppm, 4)))
        if isinstance(pulse := step.pulse, Shaped) and not step.axis and edits(pulse.carrier_ppm)
        else step
        for step in sequence.steps
    )
    return replace(sequence, steps=steps)

"""What drift does to the editing: the pulses stay put while the spins move from under them.

The pulses are taken to have been on target when the scan began.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.edit_states import MOST_STEPS
from gadgets.basis.estimates import Bases
from gadgets.core.axes import Complex, Real, voigt_decay
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.experiments.editing.difference import EDITED_PEAK_PPM
from gadgets.fitting.model import Window
from gadgets.transients.estimates import Registration

_FIRST = 5
"""The median of so many transients marks the start, whatever jitter or motion does to one."""
_LYSINE_PPM, _GABA_PPM = 1.71, 1.89
"""The spins through which the macromolecule at 3.0 ppm and GABA are edited."""
_MACROMOLECULE_SHARE = 0.5
"""Its usual part in GABA+. The fit tells the two apart too poorly for its own share to be used."""
_WIDTH_HZ = 10.0
"""Smooths the lines that are compared, so that only their area counts."""
_MOST_BEYOND = 0.1
"""A smaller share of transients beyond the simulated drifts moves a result by under 3 %."""
_WORTH_SAYING = 0.02
"""A smaller change of the efficiency is lost in any error bar."""


@dataclass(frozen=True)
class Drifted:
    """What the drift of a scan has done to the basis of each row."""

    drift_hz: Real
    """Of the accepted transients."""
    changes: Complex  # (rows, components, points)
    slopes: Complex
    """What one more hertz would add."""
    gaba_plus_gain: float
    """By what factor GABA+ was edited better than GABA, thanks to its macromolecule."""
    reach_hz: float
    """The largest drift that the changes hold for."""


def drifted(spectrum: Spectrum, bases: Bases, places: list[int], follow: bool) -> Drifted:
    """For rows that are of these simulated states. There is none unless it is to be followed."""
    assert bases.edit_states is not None
    drifts_hz, reach_hz = (np.zeros(1),) * len(places), MOST_STEPS * bases.edit_states.step_hz
    if follow and (registration := spectrum.find(Registration)):
        rows, used = registration.row_means_hz()[0], ~registration.rejected
        hz = registration.frequency_hz - np.median(registration.frequency_hz[used][:_FIRST])
        drifts_hz = tuple(hz[used & (rows == row)] for row in range(len(places)))
    changes, slopes = zip(*map(bases.edit_states.drifted, places, drifts_hz), strict=True)
    every_hz = np.concatenate(drifts_hz)
    lysine, gaba = (
        _inverted(bases, ppm, every_hz.clip(-reach_hz, reach_hz))
        for ppm in (_LYSINE_PPM, _GABA_PPM)
    )
    gain = 1 + _MACROMOLECULE_SHARE * (lysine / gaba - 1)
    return Drifted(every_hz, np.array(changes), np.array(slopes), gain, reach_hz)


def _inverted(bases: Bases, ppm: float, drift_hz: Real) -> float:
    """How much of a spin the nearest lobe has inverted, over how much it would without drift.

    An edited signal goes with that share, which is 2^-(2 offset / width)^2 for a Gaussian pulse.
    Lysine lies on the flank, so it gains from one sign of drift.
    """
    mhz, width_hz = bases.combined.spectrometer_mhz, bases.details["editing"]["bandwidth_hz"]
    lobe_ppm = min(np.hstack(bases.details["edit_ppm"]), key=lambda each: abs(each - ppm))
    offset_hz = np.clip((ppm - lobe_ppm) * mhz, -width_hz, width_hz)
    return float(
        np.mean(0.5 ** (((offset_hz + drift_hz) ** 2 - offset_hz**2) * (2 / width_hz) ** 2))
    )


def efficiency(basis: BasisSet, name: str, weights: Real, rows: Complex, drift: Drifted) -> float:
    """The share that drift has left of a molecule's edited peak at 3 ppm, in this contrast."""
    window = Window(rows.shape[-1], basis.dwell_s, basis.spectrometer_mhz, EDITED_PEAK_PPM)
    fids = [weights @ each[:, basis.names.index(name)] for each in (rows, drift.changes)]
    peak, change = window.spectra(np.array(fids) * voigt_decay(window.time_s, 0.0, _WIDTH_HZ))
    return 1 + float(np.vdot(peak, change).real / (np.vdot(peak, peak).real or 1))


def drift_notices(drift: Drifted, efficiencies: Mapping[str, float]) -> Iterator[Notice]:
    """How much was made up for, or that the drift went further than can be."""
    if (beyond := np.mean(np.abs(drift.drift_hz) > drift.reach_hz)) > _MOST_BEYOND:
        yield Notice(
            f"{beyond:.0%} of the transients had drifted by more than the "
            f"{drift.reach_hz:.0f} Hz that can be allowed for, so the edited rows read low."
        )
    elif any(abs(share - 1) > _WORTH_SAYING for share in efficiencies.values()):
        listed = " and ".join(f"{share:.0%} for {name}" for name, share in efficiencies.items())
        yield Notice(
            f"Drift left an editing efficiency of {listed}, which the results allow for.",
            Severity.NOTE,
        )

"""Quantify a scan in two, three or four edit states: first the off states, then the differences."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from gadgets.basis.estimates import Bases
from gadgets.core.axes import Real
from gadgets.core.conditions import FOUR_STATES, ON_OFF
from gadgets.core.messages import Notice, Severity, Spectrum
from gadgets.dsp.band_signal import phasors
from gadgets.experiments.editing.drift import drift_notices, drifted, efficiency
from gadgets.experiments.editing.estimates import Editing
from gadgets.experiments.editing.joint import Joint, JointModel, Scheme
from gadgets.fitting.diagnostics import judge
from gadgets.fitting.estimates import Fit
from gadgets.fitting.options import FitOptions
from gadgets.fitting.uncertainty import over_references
from gadgets.spectrum.estimates import Lineshape
from gadgets.spectrum.fit import fit_input, foreseen_fit, found_pulses, pulse_notices
from gadgets.spectrum.lineshape import uncorrected
from gadgets.transients.estimates import Registration


class StatesSettings(FitOptions):
    difference_control_points: int = Field(2, ge=2, le=100)
    """Of the baseline in each band of a difference: 2 is a straight line."""
    follow_drift: bool = True
    """Allow for the editing efficiency that drift has cost. Turn it off if the pulses moved with
    the field, or if the transients were shifted after the scan."""


@dataclass(frozen=True)
class Quantified:
    """What `fit_states` has found."""

    spectrum: Spectrum
    """With the last offsets taken out of its rows, and with `Fit` and `Editing` attached."""
    off: Fit
    joint: Joint
    fits: Mapping[str, Fit]
    """The curves of each contrast."""
    notices: tuple[Notice, ...]


def fit_states(
    spectrum: Spectrum,
    bases: Bases,
    scheme: Scheme,
    options: StatesSettings,
    domain: str = "uncorrected",
) -> Quantified:
    """The table has the rows of the off fit, and over them the scheme's edited ones.

    The first of those is what the scan is for, and the first contrast is the one that is drawn.
    """
    states, weights = bases.edit_states, spectrum.contrasts
    assert states is not None
    places = [
        (ON_OFF if len(states.fids) == 2 else FOUR_STATES).index(row) for row in spectrum.conditions
    ]
    drift, kept = (
        drifted(spectrum, bases, places, options.follow_drift),
        bases.weighted(weights["off"]),
    )
    basis = replace(
        kept.combined, fids=kept.combined.fids + np.tensordot(weights["off"], drift.changes, 1)
    )

    def off_fit(domain: str) -> Fit:
        fid, shaping = fit_input(spectrum.unedited, domain)
        return foreseen_fit(f"{domain} off fit", fid, basis, options, shaping, kept.variants)

    # The differences are always fitted where the noise is white, and need that lineshape. They
    # depend too much on the editing pulses to say anything of the others.
    white = off_fit("uncorrected")
    off = white if domain == "uncorrected" else off_fit(domain)
    spectrum = spectrum.updated(*found_pulses(bases, white.pulses))
    rows = np.array([row.fids for row in (spectrum.find(Bases) or bases).conditions])
    model, lineshape = (
        JointModel(_white(spectrum), scheme, white, options.difference_control_points),
        spectrum.find(Lineshape),
    )
    joint = model.solve(bases, rows, drift)
    fits = model.curves(joint, lineshape.gain if lineshape else None)
    edited = {
        name: over_references(joint.amounts[name], off.amounts)
        for name in scheme.edited
        if name in joint.amounts
    }
    shares: dict[str, float] = {
        name: efficiency(basis, name, weights.get(name.lower(), spectrum.weights), rows, drift)
        for name in ("GABA", "GSH")
        if name in edited
    }
    if not is_unregistered(spectrum):
        spectrum = moved(spectrum, joint.frequency_hz, joint.phase_rad)
    spectrum = spectrum.updated(
        replace(fits[next(iter(scheme.bands_ppm))], amounts={**off.amounts, **edited}),
        Editing(scheme.edited[0], tuple(edited), off, shares),
    )
    notices = (
        *judge(off),
        *pulse_notices(off.pulses),
        _assumed(bases),
        *drift_notices(drift, shares),
    )
    return Quantified(spectrum, off, joint, fits, notices)


def _white(spectrum: Spectrum) -> Spectrum:
    """Without the lineshape filter; the noise has had any gain that the rows have had since."""
    plain, lineshape = uncorrected(spectrum), spectrum.find(Lineshape)
    before = np.linalg.norm(lineshape.uncorrected[:, 0]) if lineshape else 0.0
    gain = np.linalg.norm(plain.fids[:, 0]) / before if before else 1.0
    return plain.updated(noise_variances=plain.noise_variances * gain**2)


def is_unregistered(spectrum: Spectrum) -> bool:
    """Whether the user has turned all alignment off."""
    registration = spectrum.find(Registration)
    return registration is not None and registration.method == "none"


def moved(spectrum: Spectrum, frequency_hz: Real, phase_rad: Real) -> Spectrum:
    """With these offsets taken out of the rows, and added to those of their transients."""
    if registration := spectrum.find(Registration):
        rows = registration.row_means_hz()[0]
        spectrum = spectrum.updated(
            registration.moved(frequency_hz[rows], np.degrees(phase_rad)[rows])
        )
    undo = phasors(frequency_hz, phase_rad, spectrum.fids.shape[1], spectrum.dwell_s)
    if lineshape := spectrum.find(Lineshape):
        spectrum = spectrum.updated(replace(lineshape, uncorrected=lineshape.uncorrected * undo))
    return spectrum.updated(fids=spectrum.fids * undo)


def listed(states: Iterable[ArrayLike]) -> str:
    """The pulses of all states in words, the two lobes of one joined by a plus."""
    *first, last = ("+".join(f"{ppm:g}" for ppm in np.ravel(lobes)) for lobes in states)
    return f"{', '.join(first)} and {last}"


def _assumed(bases: Bases) -> Notice:
    return Notice(
        f"The basis assumes editing pulses at {listed(bases.details['edit_ppm'])} ppm, "
        f"{bases.details['editing']['bandwidth_hz']:.0f} Hz wide (see basis.editing_bandwidth_hz).",
        Severity.NOTE,
    )

"""One linear fit of all differences of the edit states, under the lineshape of the off states.

An edited peak is too weak to find its own phase, shift and width, and its neighbours near an
editing pulse depend too much on that pulse's shape. So only bands around it are fitted. One degree
of phase between two states would move it by a sixth, so the states' offsets are fitted too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gadgets.basis.estimates import Bases
from gadgets.core.axes import Band, Complex, Real, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.core.messages import Spectrum
from gadgets.experiments.editing import terms
from gadgets.experiments.editing.bands import Difference, patterns, signal_points
from gadgets.experiments.editing.difference import CO_EDITED_MM, SUMS, co_edited, creatine_lineshape
from gadgets.experiments.editing.drift import Drifted
from gadgets.experiments.editing.terms import Term
from gadgets.fitting.estimates import BASELINE, NOISE, PULSES, Amount, Fit, FitDetails
from gadgets.fitting.model import Window
from gadgets.fitting.solver import scaled_solve
from gadgets.fitting.uncertainty import amounts

_EXTRA_WIDTH_HZ = dict.fromkeys(("GABA", "GSH", CO_EDITED_MM), 0.5)
"""These relax faster than creatine. This is where the prior of their width is centred."""
_VISIBLE_SDS = 1.0
"""A signal that stays under this size in the differences needs no terms of its own."""
_GAIN_SD = 0.5
"""Of what drift is taken to do through the macromolecule, whose share and flank are assumed."""
_ROUNDS = 3
"""The priors of a molecule's departures go with its amplitude, which settles in so many solves."""
_ZERO_FILLING = 2
"""Doubling the points puts all the information into the real part."""


@dataclass(frozen=True)
class Scheme:
    """What is fitted of an edited scan's differences."""

    bands_ppm: Mapping[str, tuple[Band, ...]]
    """Of each contrast."""
    edited: tuple[str, ...]
    """The rows of the table that come from there."""
    unseen: tuple[str, ...]
    """The molecules that take no prior from the fit of the off states."""


@dataclass(frozen=True)
class Joint:
    """The outcome."""

    amounts: dict[str, Amount]
    parts: dict[str, Complex]  # (rows, points)
    """The fitted signal of each molecule, of which only the differences of rows have a meaning."""
    artefacts: Complex  # (rows, points)
    frequency_hz: Real
    """What was left of each row's offset."""
    phase_rad: Real
    residual_to_noise: dict[str, float]
    signal_to_noise: float
    """The root mean square of the fitted molecules in all bands."""
    own_shifts_hz: dict[str, float]
    """Beyond creatine's, of the molecules that the differences show; likewise the widths."""
    own_widths_hz: dict[str, float]


class JointModel:
    """The bands of a spectrum's contrasts, and the fit of them."""

    def __init__(self, spectrum: Spectrum, scheme: Scheme, off: Fit, control_points: int) -> None:
        self._spectrum, self._scheme, self._off = spectrum, scheme, off
        grid = spectrum.dwell_s, spectrum.spectrometer_mhz
        lineshape = creatine_lineshape(off, spectrum.dwell_s)
        self._points = points = signal_points(lineshape, spectrum.dwell_s)
        self._time_s, self._lineshape = time_axis_s(points, spectrum.dwell_s), lineshape[:points]
        self._bands: list[tuple[str, Difference]] = []
        for name in (each for each in scheme.bands_ppm if each in spectrum.contrasts):
            weights = spectrum.contrasts[name]
            variance = float(weights**2 @ spectrum.noise_variances)
            windows = (Window(points, *grid, band) for band in scheme.bands_ppm[name])
            self._bands += [
                (name, Difference(weights, w, control_points, variance)) for w in windows
            ]

    def solve(self, bases: Bases, rows: Complex, drift: Drifted) -> Joint:
        """Fit with the bases of the `rows` plus their `drift`; `bases` has their variants."""
        fids = rows[..., : self._points] + drift.changes[..., : self._points]
        molecules = self._molecules(bases, fids, drift.gaba_plus_gain)
        measured = self._spectrum.fids[:, : self._points]
        offsets, own_columns = terms.offsets(measured, self._time_s), self._columns(molecules)
        others = self._departures(molecules, own_columns, drift)
        others += [term for _, band in self._bands for term in terms.broad_lines(band)] + offsets
        every, names = molecules + others, [term.owner for term in molecules]
        columns, data = np.vstack([own_columns, self._columns(others)]), self._seen(measured)
        gram, means = columns @ columns.T, np.array([term.mean for term in every])
        pull, found = (
            columns @ (data - means @ columns),
            {term.owner: term.mean or float(means.max()) / 10 or 1.0 for term in molecules},
        )
        for _ in range(_ROUNDS):
            priors = terms.precisions(every, found, self._scheme.unseen)
            inverse = scaled_solve(gram + sum(priors.values()), np.eye(len(every)))
            values = means + inverse @ pull
            found = dict(zip(names, values.tolist(), strict=False))

        residual, own = data - values @ columns, inverse[: len(names)]
        causes, noise = {cause: own @ p @ own.T for cause, p in priors.items()}, own @ gram @ own.T
        causes[NOISE] += noise
        # Misfit beyond the noise is taken to move the amplitudes as so much more noise would.
        freedom = len(data) - np.sum(inverse * gram)
        causes[BASELINE] = noise * max(residual @ residual / freedom - 1, 0)
        plus = np.isin(names, SUMS["GABA+"]) * values[: len(names)]
        causes[PULSES] += np.outer(plus, plus) * (_GAIN_SD * (1 / drift.gaba_plus_gain - 1)) ** 2
        if self._off.pulses:
            moves = own @ columns @ self._pulse_changes(bases, found, drift.gaba_plus_gain).T
            causes[PULSES] += moves @ self._off.pulses.covariance() @ moves.T
        signals = values[:, None, None] * np.array([term.fids for term in every])
        owners = np.array([term.owner for term in every])
        phase_rad, frequency_hz, _ = values[-len(offsets) :].reshape(3, -1) @ patterns(len(rows))
        shifts_hz, widths_hz = (
            {
                term.owner: float(value) / found[term.owner] if found[term.owner] > 0 else 0.0
                for term, value in zip(every, values, strict=True)
                if term.departure == kind
            }
            for kind in ("shift", "width")
        )
        return Joint(
            amounts(names, _not_negative(found), causes, SUMS),
            {name: signals[owners == name].sum(axis=0) for name in names},
            signals[-len(offsets) :].sum(axis=0),
            frequency_hz,
            phase_rad,
            self._roughness(residual),
            float(np.sqrt(np.mean((values * (owners != "") @ columns) ** 2))),
            shifts_hz,
            {name: hz + _EXTRA_WIDTH_HZ.get(name, 0.0) for name, hz in widths_hz.items()},
        )

    def curves(self, joint: Joint, display: Complex | None) -> dict[str, Fit]:
        """Each contrast's widest band as the operator sees it: phased, and through `display`."""
        fids, common = self._spectrum.fids.copy(), self._off.details
        fids[:, : self._points] -= joint.artefacts
        turn = np.full(fids.shape[1], np.exp(-1j * np.radians(common.phase_deg)))
        turn, fits = turn if display is None else turn * display, {}
        for name, band in sorted(self._bands, key=lambda each: len(each[1].window.bins)):
            window, fid = band.window, band.weights @ fids * turn
            parts = band.weights @ np.array(list(joint.parts.values())) * turn[: self._points]
            sizes = np.linalg.norm(window.spectra(parts), axis=1)
            shown = sizes > _VISIBLE_SDS * np.sqrt(window.points * band.variance / 2)
            rest = window.spectra(fid) - window.spectra(parts[shown].sum(axis=0))
            fine = replace(window, points=_ZERO_FILLING * len(fid))
            baseline = np.interp(fine.ppm, window.ppm, rest @ band.curves @ band.curves.T)
            spectra, rough = fine.spectra(parts[shown]), joint.residual_to_noise[name]
            line = common.phase_deg, common.shift_hz, common.lorentzian_hz, common.gaussian_hz
            share = rough / max(joint.signal_to_noise, 1e-30)
            details = FitDetails(
                window.extent,
                *line,
                first_order_phase_deg_per_ppm=0.0,
                prior_factors=common.prior_factors,
                own_shifts_hz=joint.own_shifts_hz,
                own_widths_hz=joint.own_widths_hz,
                baseline_freedom_per_ppm=band.curves.shape[1] / float(np.ptp(window.extent)),
                residual_to_noise=rough,
                residual_to_signal=share,
                outside_band=(),
            )
            fits[name] = Fit(
                joint.amounts,
                fine.ppm - common.shift_hz / window.spectrometer_mhz,
                fine.spectra(fid),
                spectra.sum(axis=0) + baseline,
                baseline,
                dict(zip(np.array(list(joint.parts))[shown].tolist(), spectra, strict=True)),
                details,
                self._off.envelope,
            )
        return fits

    def _seen(self, fids: Complex) -> Real:
        """From (..., rows, points) to all bands in turn."""
        return np.concatenate([band.rows(band.weights @ fids) for _, band in self._bands], axis=-1)

    def _columns(self, some: list[Term]) -> Real:
        return self._seen(np.array([term.fids for term in some]))

    def _molecules(self, bases: Bases, fids: Complex, gain: float) -> list[Term]:
        every, unseen = (
            dict(zip(bases.combined.names, fids.swapaxes(0, 1), strict=True)),
            self._scheme.unseen,
        )
        if missing := {"GABA", "GSH"} & set(self._scheme.edited) - every.keys():
            raise InputError(
                f"basis.metabolites lacks {min(missing)}, which this chain is to quantify."
            )
        if "GABA" in unseen:
            every["GABA"] = gain * every["GABA"]
            every[CO_EDITED_MM] = co_edited(every["GABA"], bases.combined)
        return [
            terms.molecule(
                name,
                own * (self._lineshape * voigt_decay(self._time_s, _EXTRA_WIDTH_HZ.get(name, 0.0))),
                None if name in unseen else self._off.amounts.get(name),
            )
            for name, own in every.items()
        ]

    def _departures(self, molecules: list[Term], columns: Real, drift: Drifted) -> list[Term]:
        """Of the molecules that the differences can show at all."""
        slopes = drift.slopes[..., : self._points].swapaxes(0, 1) * self._lineshape
        misses = terms.MISS_SD_HZ * np.linalg.norm(self._seen(slopes), axis=1)
        found = []
        for place, (term, size) in enumerate(
            zip(molecules, np.linalg.norm(columns, axis=1), strict=True)
        ):
            least = _VISIBLE_SDS / (term.mean + term.sd)
            if size > least:
                found += terms.departures(term, self._time_s)
            if place < len(slopes) and misses[place] > least / 3:
                found.append(Term(slopes[place], terms.MISS_SD_HZ, 0.0, term.owner, True, PULSES))
        return found

    def _pulse_changes(self, bases: Bases, amplitudes: Mapping[str, float], gain: float) -> Real:
        """What each member of the family of refocusing pulses adds to the data."""
        rows = []
        for variants in bases.condition_variants:
            changes = {name: fids[:, : self._points] for name, fids in variants.changes.items()}
            if CO_EDITED_MM in amplitudes:
                changes["GABA"] = gain * changes["GABA"]
                changes[CO_EDITED_MM] = co_edited(changes["GABA"], bases.combined)
            rows.append(sum(amplitudes[name] * fids for name, fids in changes.items()))
        return self._seen(np.stack(rows, axis=1) * self._lineshape)

    def _roughness(self, residual: Real) -> dict[str, float]:
        names = np.concatenate([[name] * 2 * len(band.window.bins) for name, band in self._bands])
        return {
            name: float(np.sqrt(np.mean(residual[names == name] ** 2))) for name, _ in self._bands
        }


def _not_negative(amplitudes: Mapping[str, float]) -> Real:
    """What one part of a sum lacks is taken from the other, so that the sum stays."""
    found = dict(amplitudes)
    for first, second in (pair for pair in SUMS.values() if set(pair) <= found.keys()):
        found[first] += min(amplitudes[second], 0)
        found[second] += min(amplitudes[first], 0)
    return np.maximum(list(found.values()), 0)

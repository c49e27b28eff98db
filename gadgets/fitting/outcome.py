"""From a solved fit to what people read: its table, its details and its curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.brain import macromolecules as brain
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, Real
from gadgets.fitting.components import replaced_macromolecules, unmeasurable
from gadgets.fitting.compounds import Suspects
from gadgets.fitting.diagnostics import noise_floor
from gadgets.fitting.estimates import MACROMOLECULES, Amount, Fit, FitDetails
from gadgets.fitting.model import as_complex, as_rows
from gadgets.fitting.options import FitOptions
from gadgets.fitting.parameters import DELAY, GAUSSIAN, LORENTZIAN
from gadgets.fitting.refinement import Estimation
from gadgets.fitting.uncertainty import amounts, over_references
from gadgets.spins.family import Pulses

T = TypeVar("T")

_ZERO_FILLING = 2
"""Doubling the points puts all the information into the real part."""


@dataclass(frozen=True)
class Solved:
    """The numbers of a fit, for a FID that was divided by `scale`."""

    found: Estimation
    scale: float
    decay: Complex | Real | None
    """The measured lineshape that the basis was multiplied by."""
    causes: Mapping[str, Real]
    """The amplitudes' covariance from each cause."""
    added: Suspects
    pulses: Pulses | None


def outcome(
    solved: Solved,
    fid: Complex,
    basis: BasisSet,
    options: FitOptions,
    display: Complex | None,
    sums: Mapping[str, Sequence[str]],
) -> Fit:
    """In the units of `fid`. The curves are phased, referenced, zero-filled and under `display`."""
    found, scale, values = solved.found, solved.scale, solved.found.solution.parameters
    table = _table(solved, basis, sums)
    parts = (scale * found.solution.amplitudes)[:, None] * found.model.shaped(values)
    ppm, data, baseline, components = _curves(found, parts, fid, display)
    # Both are zero beyond the part of the FID that was fitted.
    common, model_fid = np.zeros((2, len(fid)), complex)
    common[: parts.shape[1]] = found.model.parameters.lineshape(values)
    model_fid[: parts.shape[1]] = parts.sum(axis=0)
    replaced = replaced_macromolecules(basis, options)
    details = replace(
        _details(found, fid / scale),
        outside_band=[name for name in basis.names if name not in (*components, *replaced)],
        added_compounds=solved.added.compounds or None,
        unknown_peaks_ppm=solved.added.singlets_ppm or None,
        replaced_macromolecules=replaced or None,
        macromolecule_sd_percent=_macromolecule_percents(table) or None,
    )
    return Fit(
        amounts=table,
        ppm=ppm,
        data=data,
        model=sum(components.values(), baseline),
        baseline=baseline,
        components=components,
        details=details,
        envelope=common * (1 if solved.decay is None else solved.decay),
        model_fid=model_fid,
        pulses=solved.pulses,
    )


def _table(solved: Solved, basis: BasisSet, sums: Mapping[str, Sequence[str]]) -> dict[str, Amount]:
    found, scale = solved.found, solved.scale
    causes = {cause: scale**2 * each for cause, each in solved.causes.items()}
    table = amounts(found.model.names, scale * found.solution.amplitudes, causes, sums)
    # Every scan of a kind has the same rows, whatever its data show.
    for name, sd in found.absent.items():
        table[name] = over_references(Amount(0.0, scale * sd), table)
    table.pop(brain.CREATINE_CH2, None)
    table = _by_line(table)
    return table | {n: replace(table[n], measurable=False) for n in unmeasurable(table, basis)}


def _by_line(rows: Mapping[str, T]) -> dict[str, T]:
    """With a row for each of the modelled macromolecules, which were fitted as one."""
    return {
        name: row
        for key, row in rows.items()
        for name in (brain.MACROMOLECULES if key == brain.MODELLED else (key,))
    }


def _curves(
    found: Estimation, parts: Complex, fid: Complex, display: Complex | None
) -> tuple[Real, Complex, Complex, dict[str, Complex]]:
    """The ppm axis, data, baseline and components, all through the filter `display`."""
    model, values, window = found.model, found.solution.parameters, found.model.window
    shift_hz, phase_rad = model.line_offset(values)
    turn = np.exp(-1j * phase_rad) * (np.ones(len(fid)) if display is None else display)
    parts = parts * turn[: window.points]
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


def _macromolecule_percents(table: Mapping[str, Amount]) -> dict[str, float]:
    return {
        name: 100 * each.sd_parts[MACROMOLECULES] / each.amplitude if each.amplitude else np.inf
        for name, each in table.items()
        if is_metabolite(name) and MACROMOLECULES in each.sd_parts
    }


def _details(found: Estimation, fid: Complex) -> FitDetails:
    model, values = found.model, found.solution.parameters
    rates = model.parameters.rates @ model.parameters.own(values)
    metabolites = found.solution.amplitudes * [is_metabolite(name) for name in model.names]
    signal = metabolites @ found.solution.columns
    shift_hz, phase_rad = model.line_offset(values)
    absent = dict.fromkeys(found.absent, 0.0)
    return FitDetails(
        band_ppm=model.window.extent,
        phase_deg=np.degrees(phase_rad),
        first_order_phase_deg_per_ppm=360 * values[DELAY] * model.window.spectrometer_mhz,
        shift_hz=shift_hz,
        lorentzian_hz=values[LORENTZIAN],
        gaussian_hz=np.sqrt(max(values[GAUSSIAN], 0)),
        prior_factors=found.freedom,
        own_shifts_hz=_by_line(
            absent | dict(zip(model.names, rates.imag / (2 * np.pi), strict=True))
        ),
        own_widths_hz=_by_line(absent | dict(zip(model.names, -rates.real / np.pi, strict=True))),
        baseline_freedom_per_ppm=found.baseline.freedom / 2 / float(np.ptp(model.window.ppm)),
        residual_to_noise=np.sqrt(found.variance / noise_floor(fid, model.window)),
        residual_to_signal=np.sqrt(found.variance / max(float(np.mean(signal**2)), 1e-30)),
        converged=found.converged,
    )

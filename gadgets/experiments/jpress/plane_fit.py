"""The prior-knowledge fit of a J-resolved scan in both of its dimensions."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from gadgets.brain.estimates import ByTissue, Relaxation
from gadgets.brain.macromolecules import (
    CREATINE_CH2,
    CREATINE_LOSS,
    LIPIDS,
    MACROMOLECULES,
    modelled_fids,
)
from gadgets.brain.names import is_metabolite
from gadgets.brain.relaxation import in_tissue, nearest_table
from gadgets.core.axes import Complex, Real, within
from gadgets.core.base import PpmBand, Settings
from gadgets.core.errors import InputError
from gadgets.experiments.echo_series.echoes import Echoes
from gadgets.experiments.jpress.echo_grid import EchoGrid
from gadgets.experiments.jpress.estimates import PlaneFit
from gadgets.experiments.jpress.plane_budget import MACROMOLECULE_T2_S, macromolecule_covariance
from gadgets.experiments.jpress.plane_model import OWN_RATE, PlaneModel, background, plane_layout
from gadgets.experiments.jpress.plane_pulses import PlanePulseSearch
from gadgets.fitting.estimates import MACROMOLECULES as FROM_MACROMOLECULES
from gadgets.fitting.estimates import NOISE, PULSES, Fit, FitDetails
from gadgets.fitting.options import FitOptions
from gadgets.fitting.parameters import GAUSSIAN, LORENTZIAN, PHASE, SHIFT
from gadgets.fitting.priors import ratio_constraints
from gadgets.fitting.solver import Mask, Priors, Solution, project, solve
from gadgets.fitting.uncertainty import amounts, amplitude_gains, joint_covariance
from gadgets.spins.lines import Lines

_GROUP_S = 0.012
"""Short against 1/J, so echo times that close can be fitted as one row."""
_LIPID_T2_S = 0.07
"""Of the order of the T2 of methylene in fat."""
_LONGEST_SHAPE_S = 0.25
"""The lineshape may depart from a Voigt for one over the linewidth, but no longer than this."""
_TOLERANCES = (30.0, 1.0, 1.0, 1.0)
"""In chi-squared, for each round."""
_SIGNIFICANT_SDS = 3.0
"""A group that noise could mimic is left out, as it would bias its neighbours."""
_KNOWN_T2 = 0.2
"""A T2 is reported if its SD is under this share of it."""
_INTERPOLATION = 3
"""Makes the drawn curves smooth; the fit does not use it."""


class PlaneOptions(Settings):
    """Settings of `fit_plane`."""

    band_ppm: PpmBand = (0.5, 4.1)
    """The F2 range that is fitted, as far as the spectrum covers it."""
    baseline_spacing_ppm: float = Field(0.4, ge=0.1, le=10)
    """Knot spacing of the baseline, which each echo time has of its own."""
    macromolecules: bool = True
    """Fit modelled macromolecules, with one T2 for all. Lipids and the correction of creatine's
    CH2 line are fitted if the data show them."""
    ratio_priors: bool = True
    """Draw the weak metabolites gently towards their usual ratios in the brain."""


@dataclass(frozen=True)
class _State:
    model: PlaneModel
    priors: Priors
    solution: Solution
    converged: bool = False

    @property
    def variance(self) -> float:
        """Of one real point, from the residual, so that a poor fit widens the error bars."""
        residual = self.solution.residual
        smooth = 2 * int(self.model.background.any(axis=1).sum())
        freedom = max(len(residual) - smooth - 2 * len(self.model.names), len(residual) / 4)
        return max(float(residual @ residual) / freedom, 1e-6)

    def covariance(self) -> Real:
        return joint_covariance(self.solution, self.priors, self.variance)


def _expected_t2_s(name: str, spectrometer_mhz: float) -> float:
    """Where the search for a component's T2 starts, and the centre of its prior."""
    if name in MACROMOLECULES:
        return MACROMOLECULE_T2_S
    if name in LIPIDS:
        return _LIPID_T2_S
    return in_tissue(nearest_table(spectrometer_mhz).average, ByTissue(0.5, 0.5, 0.0))[1] / 1e3


def fit_plane(
    echoes: Echoes,
    lines: Mapping[str, Lines],
    linewidth_hz: float,
    options: PlaneOptions,
    search: PlanePulseSearch | None = None,
) -> tuple[Fit, PlaneFit, Relaxation]:
    """Fit referenced, phased rows, whose singlets are about `linewidth_hz` wide.

    An amplitude is per molecule, at the first echo time.
    """
    grid = EchoGrid.of(echoes, options.band_ppm, linewidth_hz, _GROUP_S)
    line_options = FitOptions(ratio_priors=options.ratio_priors, width_sd_ppm=0.004)
    modelled = [*LIPIDS, *(MACROMOLECULES if options.macromolecules else ())]
    modelled += [CREATINE_CH2] * ("Cr" in lines or "PCr" in lines)
    fids = component_echoes(grid, lines, modelled)
    duration_s = min(1 / linewidth_hz, _LONGEST_SHAPE_S)
    model = _model(fids, grid, duration_s, options.baseline_spacing_ppm, line_options, search)
    state = _refined(model, linewidth_hz, line_options, search)
    names, count, covariance = state.model.names, len(state.model.names), state.covariance()
    causes = {NOISE: covariance[:count, :count]}
    if MACROMOLECULES.keys() & names:
        gains, _ = amplitude_gains(state.solution, state.priors, state.variance)
        causes[FROM_MACROMOLECULES] = macromolecule_covariance(state.model, state.solution, gains)
    if search:
        causes[PULSES] = search.finding.covariance(names)
    table = amounts(names, state.solution.amplitudes, causes)
    table.pop(CREATINE_CH2, None)
    details = replace(_details(state), outside_band=[name for name in lines if name not in names])
    by_row = state.solution.residual.reshape(len(grid.added_s), -1)
    plane = PlaneFit(
        echo_times_s=echoes.first_echo_s + grid.added_s,
        residual_to_noise=by_row.std(axis=1),
        rates=_rates(state),
        linewidth_hz=linewidth_hz,
        from_top_s=grid.from_top_s,
        lineshape=state.model.common(state.solution.parameters),
    )
    return (
        Fit(table, *_curves(state), details, pulses=search.finding.pulses if search else None),
        plane,
        _relaxation(state, covariance[count:, count:]),
    )


def component_echoes(
    grid: EchoGrid, lines: Mapping[str, Lines], modelled: Container[str]
) -> dict[str, Complex]:
    """The echoes, without relaxation, of the molecules in the band and of the modelled signals."""
    band, mhz, u_s = grid.window.extent, grid.window.spectrometer_mhz, grid.from_top_s
    fids = {
        name: grid.sampled(each)
        for name, each in lines.items()
        if np.abs(each.amplitude[0, within(each.ppm, band)]).sum() > 0.3
    }
    if not fids:
        raise InputError(f"The basis has no signal between {band[0]:.2f} and {band[1]:.2f} ppm.")
    tables = {**MACROMOLECULES, **LIPIDS, **CREATINE_LOSS}
    table = {name: each for name, each in tables.items() if name in modelled}
    for name, fid in modelled_fids(table, band, np.abs(u_s).ravel(), mhz).items():
        # The width of a macromolecule's lines includes its T2, which the model applies itself.
        undo = np.exp(np.abs(u_s) / MACROMOLECULE_T2_S) if name in MACROMOLECULES else 1.0
        fids[name] = grid.mirrored(fid) * undo
    return fids


def _model(
    fids: Mapping[str, Complex],
    grid: EchoGrid,
    duration_s: float,
    spacing_ppm: float,
    options: FitOptions,
    search: PlanePulseSearch | None,
) -> PlaneModel:
    names, mhz = tuple(fids), grid.window.spectrometer_mhz
    rates = np.array([1 / _expected_t2_s(name, mhz) for name in names])
    layout = plane_layout(names, grid, rates, duration_s, options)
    relaxed = np.exp(rates[:, None, None] * layout.own_profiles[OWN_RATE].real)
    shaped = (np.array(list(fids.values())) * relaxed).astype(np.complex64)
    if search:
        search.prepare(grid, dict(zip(names, relaxed.astype(np.complex64), strict=True)))
    return PlaneModel(names, shaped, grid, layout, background(grid, spacing_ppm))


def _refined(
    model: PlaneModel, linewidth_hz: float, options: FitOptions, search: PlanePulseSearch | None
) -> _State:
    """The first round weighs the priors against the residual of the start, and so holds still."""
    data = model.rows(model.grid.data[None])[0]
    start = np.zeros(len(model.layout.sd))
    start[[LORENTZIAN, GAUSSIAN]] = 0.2 * linewidth_hz, (0.5 * linewidth_hz) ** 2
    priors = _priors(model, np.zeros(len(model.names)), options)
    state = _State(model, priors, project(model, data, start, priors, 0.0))
    for turn, tolerance in enumerate(_TOLERANCES):
        keep = _needed(state) if turn == 1 else np.ones(len(model.names), bool)
        model = model.realigned(state.solution) if turn else model
        if turn and search:
            model = search.adapted_plane(model, state.solution, state.priors, state.variance)
        model, assumed = model.only(keep), state.variance
        priors = _priors(model, state.solution.amplitudes[keep], options)
        found = solve(model, data, state.solution.parameters, priors, assumed, tolerance)
        state = _State(model, priors, *found)
        if turn and state.variance > 0.8 * assumed and (not search or search.finding.settled):
            break
    return state


def _priors(model: PlaneModel, amplitudes: Real, options: FitOptions) -> Priors:
    layout = model.layout
    ratios = ratio_constraints(model.names, amplitudes, options)
    return Priors(layout.sd, layout.lower, layout.upper, ratios)


def _needed(state: _State) -> Mask:
    """Without lipids and the correction of creatine, unless they are significant."""
    names, covariance = state.model.names, state.covariance()
    keep = np.ones(len(names), bool)
    for group in (LIPIDS, CREATINE_LOSS):
        members = np.flatnonzero([name in group for name in names])
        sd = np.sqrt(abs(covariance[np.ix_(members, members)].sum()))
        keep[members] = state.solution.amplitudes[members].sum() > _SIGNIFICANT_SDS * sd
    return keep


def _rates(state: _State) -> dict[str, float]:
    model, mhz = state.model, state.model.grid.window.spectrometer_mhz
    extra = model.layout.weights(OWN_RATE) @ state.solution.parameters
    rows = zip(model.names, extra.tolist(), strict=True)
    return {name: 1 / _expected_t2_s(name, mhz) + more for name, more in rows}


def _relaxation(state: _State, covariance: Real) -> Relaxation:
    t2_s, t2_sd_s = {}, {}
    rows = zip(_rates(state).items(), state.model.layout.weights(OWN_RATE), strict=True)
    for (name, rate), weights in rows:
        sd = np.sqrt(abs(weights @ covariance @ weights))
        if is_metabolite(name) and sd < _KNOWN_T2 * rate:
            t2_s[name], t2_sd_s[name] = float(1 / rate), float(sd / rate**2)
    return Relaxation(t2_s, t2_sd_s)


def _curves(state: _State) -> tuple[Real, Complex, Complex, Complex, dict[str, Complex]]:
    """The axis, data, model, baseline and components along F1 = 0."""
    model, values, grid = state.model, state.solution.parameters, state.model.grid
    window = grid.window
    parts = state.solution.amplitudes[:, None, None] * grid.spectra(model.shaped(values))
    unramp = model.ramp(values).conj()
    residual = state.solution.residual.view(complex).reshape(grid.data.shape)
    fitted = (grid.data - residual * grid.noise_sd[:, None]) * unramp
    to_tops = np.exp(2j * np.pi * np.outer(grid.tops_s, window.frequency_hz) - 1j * values[PHASE])
    weights = np.count_nonzero(grid.shares, axis=1)[:, None] / grid.shares.shape[1] * to_tops
    data, total, *curves = _finer(np.sum([grid.data * unramp, fitted, *parts] * weights, axis=1))
    ppm = np.linspace(*window.extent, len(data)) - values[SHIFT] / window.spectrometer_mhz
    return ppm, data, total, total - sum(curves), dict(zip(model.names, curves, strict=True))


def _finer(curves: Complex) -> Complex:
    """Fourier interpolation; mirroring each curve first keeps its ends from ringing."""
    count = curves.shape[1]
    halves = np.split(np.fft.fft(np.hstack([curves, curves[:, -2:0:-1]])), 2, axis=1)
    padding = np.zeros((len(curves), 2 * (count - 1) * (_INTERPOLATION - 1)))
    fine = _INTERPOLATION * np.fft.ifft(np.hstack([halves[0], padding, halves[1]]))
    return fine[:, : _INTERPOLATION * (count - 1) + 1]


def _details(state: _State) -> FitDetails:
    model, values, solution = state.model, state.solution.parameters, state.solution
    signal = solution.amplitudes * [is_metabolite(name) for name in model.names] @ solution.columns
    return FitDetails(
        method="2D",
        amplitude_echo_time_ms=round(1e3 * model.grid.echoes.first_echo_s, 6),
        band_ppm=model.grid.window.extent,
        phase_deg=np.angle(np.exp(1j * values[PHASE]), deg=True),
        shift_hz=values[SHIFT],
        lorentzian_hz=values[LORENTZIAN],
        gaussian_hz=np.sqrt(max(values[GAUSSIAN], 0)),
        residual_to_noise=np.sqrt(state.variance),
        residual_to_signal=np.sqrt(state.variance / max(float(np.mean(signal**2)), 1e-30)),
        converged=state.converged,
    )

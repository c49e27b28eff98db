"""The linear-combination fit of one spectrum, from its start to its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.variants import Variants
from gadgets.brain.macromolecules import MODELLED
from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, voigt_decay
from gadgets.core.errors import InputError
from gadgets.fitting.baseline import Baseline, spline_curves
from gadgets.fitting.budget import covariances
from gadgets.fitting.components import choose_components
from gadgets.fitting.compounds import Suspects, with_compounds
from gadgets.fitting.deviations import Deviations
from gadgets.fitting.estimates import NOISE, PULSES, Fit
from gadgets.fitting.model import SpectralModel, Window, as_rows
from gadgets.fitting.options import FitOptions
from gadgets.fitting.outcome import Solved, outcome
from gadgets.fitting.parameters import LORENTZIAN, PHASE, SHIFT, lay_out
from gadgets.fitting.pulses import PulseSearch
from gadgets.fitting.refinement import Estimation, refine, updated
from gadgets.fitting.search import Start, find_start
from gadgets.fitting.uncertainty import SUMS

_KNOT_SPACING_PPM = 0.15
"""As in LCModel (Provencher, Magn Reson Med 1993)."""
_FEWEST_BINS = 16
"""Fewer points would not determine a lineshape and a baseline."""
_USABLE_BANDWIDTH = 0.88
"""Towards its edges a spectrum is bent by the receiver's filter and holds folded signal."""
_FAINT = 1e-6
"""The power of a lineshape below which its change makes no difference."""
_SETTLED_SD = (0.1, 0.3, 0.5)
"""How far a known phase (rad), shift and Lorentzian width (Hz) may still move."""


@dataclass(frozen=True)
class Shaping:
    """What is known of the lineshape and of filters; each is a function of time, or absent."""

    decay: Complex | Real | None = None
    """The measured lineshape of the FID, by which the basis is multiplied."""
    colour: Complex | None = None
    """A filter that the FID has been through, and its noise with it."""
    display: Complex | None = None
    """A filter for the curves alone."""
    settled: bool = False
    """Whether `decay` is the `Fit.envelope` of a stronger signal, so that phase, shift and width
    are known."""
    artefacts: Complex | None = None
    """FIDs that the data may hold at any size and sign."""


def fit_spectrum(
    fid: Complex,
    basis: BasisSet,
    options: FitOptions | None = None,
    shaping: Shaping | None = None,
    sums: Mapping[str, Sequence[str]] = SUMS,
    variants: Variants | None = None,
) -> Fit:
    """Fit a FID of any scale with a basis on the same time grid, and with `variants` its pulses."""
    return RunningFit()(fid, basis, options, shaping, sums, variants)


class RunningFit:
    """`fit_spectrum` for a mean that grows. While little has joined it since the last whole fit,
    one step from that fit is enough, in a tenth of the time."""

    def __init__(self) -> None:
        self._whole: tuple[object, Solved] | None = None

    def __call__(
        self,
        fid: Complex,
        basis: BasisSet,
        options: FitOptions | None = None,
        shaping: Shaping | None = None,
        sums: Mapping[str, Sequence[str]] = SUMS,
        variants: Variants | None = None,
    ) -> Fit:
        options, shaping = options or FitOptions(), shaping or Shaping()
        fid = np.asarray(fid, complex)
        whole = _checked_window(fid, basis, options.band_ppm)
        kind, earlier = (whole, basis.names, options, shaping.decay is None), self._whole
        solved = _stepped(earlier[1], fid, shaping) if earlier and earlier[0] == kind else None
        if solved is None:
            solved = _solved(fid, basis, whole, shaping, options, variants)
            self._whole = kind, solved
        return outcome(solved, fid, basis, options, shaping.display, sums)


def _solved(
    fid: Complex,
    basis: BasisSet,
    whole: Window,
    shaping: Shaping,
    options: FitOptions,
    variants: Variants | None,
) -> Solved:
    scale = float(np.abs(whole.spectra(fid)).max())
    search: PulseSearch | None = None

    def estimate(components: BasisSet) -> tuple[Estimation, Mapping[str, Complex]]:
        nonlocal search
        search = PulseSearch(variants, shaping.decay) if variants else None
        found = _estimate(fid / scale, components, whole, shaping, options, search)
        return found, search.applied(components.library) if search else components.library

    if shaping.settled:  # A difference spectrum, whose artefacts are no compounds.
        found, added = estimate(basis)[0], Suspects()
    else:
        found, added = with_compounds(estimate, basis, shaping.decay)
    causes = covariances(found, shaping.decay, shaping.colour, basis.nulled)
    if search:
        causes[PULSES] = search.finding.covariance(found.model.names)
    return Solved(
        found, scale, shaping.decay, causes, added, search.finding.pulses if search else None
    )


def _stepped(earlier: Solved, fid: Complex, shaping: Shaping) -> Solved | None:
    """The earlier fit, moved to this FID and its lineshape, if that is a small step."""
    factor, old, new = None, earlier.decay, shaping.decay
    if old is not None and new is not None and not np.array_equal(old, new):
        factor = (new * old.conj() + _FAINT) / (np.abs(old) ** 2 + _FAINT)
    data = as_rows(earlier.found.model.window.spectra(fid)) / earlier.scale
    if (found := updated(earlier.found, data, factor)) is None:
        return None
    noise = earlier.causes[NOISE] * found.variance / earlier.found.variance
    return replace(earlier, found=found, decay=new, causes={**earlier.causes, NOISE: noise})


def _estimate(
    fid: Complex,
    basis: BasisSet,
    whole: Window,
    shaping: Shaping,
    options: FitOptions,
    search: PulseSearch | None,
) -> Estimation:
    """Find a start, size the model by the lines that were found, and refine it."""
    decay = np.ones(len(fid)) if shaping.decay is None else shaping.decay
    lipids = options.lipids != "never"
    start = Start(0.0, 0.0, 0.0)
    if not shaping.settled:
        data, baseline = as_rows(whole.spectra(fid)), _baseline(whole, None)
        baseline = baseline.over(
            Deviations(whole, np.abs(decay), None, lipids).of_plain_lipid(data)
        )
        shaped = basis.fids * decay
        start = find_start(data, basis.names, shaped, whole, baseline, options.search_ppm)
    envelope = np.abs(decay) * voigt_decay(whole.time_s, start.lorentzian_hz + basis.linewidth_hz)
    duration_s = _duration_s(envelope, basis.dwell_s)
    window = _shortened(whole, duration_s)

    fids, optional = choose_components(basis, window, envelope, options)
    if search:
        # What is left of them at long TE is never significant, yet passes for narrower pulses.
        optional = [group for group in optional if MODELLED not in group]
    names, mhz = tuple(fids), basis.spectrometer_mhz
    # An eddy-current correction alone says nothing about the field's spread.
    measured = not np.allclose(np.abs(decay), 1)
    layout = lay_out(names, window.time_s, mhz, duration_s, basis.linewidth_hz, measured, options)
    if shaping.settled:
        layout.sd[[PHASE, SHIFT, LORENTZIAN]] = _SETTLED_SD
    shaped = np.array(list(fids.values())) * decay[: window.points]
    baseline = _baseline(window, options.baseline_control_points)
    if shaping.artefacts is not None:
        baseline = baseline.over(
            Baseline.of("artefacts", as_rows(window.spectra(shaping.artefacts)), 0.0)
        )
    deviations = Deviations(window, envelope[: window.points], basis.echo_time_s, lipids)
    return refine(
        SpectralModel(names, shaped, window, layout, basis.echo_time_s),
        as_rows(window.spectra(fid)),
        _first_values(start, len(layout.sd)),
        baseline,
        deviations,
        optional,
        options,
        search,
    )


def _checked_window(fid: Complex, basis: BasisSet, band: Band) -> Window:
    if basis.fids.shape[-1] != len(fid):
        raise InputError(f"The basis has {basis.fids.shape[-1]} points and the FID {len(fid)}.")
    if not (np.isfinite(fid).all() and np.isfinite(basis.fids).all()):
        raise InputError("The spectrum or its basis holds values that are not finite.")
    reach_ppm = _USABLE_BANDWIDTH / (2 * basis.dwell_s * basis.spectrometer_mhz)
    usable = max(band[0], CENTRE_PPM - reach_ppm), min(band[1], CENTRE_PPM + reach_ppm)
    window = Window(len(fid), basis.dwell_s, basis.spectrometer_mhz, usable)
    if len(window.bins) < _FEWEST_BINS:
        raise InputError(
            f"The spectrum has {len(window.bins)} points between {band[0]:g} and {band[1]:g} ppm, "
            "too few to fit."
        )
    if not window.spectra(fid).any():
        raise InputError("The spectrum is zero throughout, so there is nothing to fit.")
    return window


def _duration_s(envelope: Real, dwell_s: float) -> float:
    """The time by which all but 0.5 % of the signal's energy has arrived."""
    energy = np.cumsum(envelope**2)
    return (1 + float(np.searchsorted(energy, 0.995 * energy[-1]))) * dwell_s


def _shortened(whole: Window, duration_s: float) -> Window:
    """Leave out the end of the FID, which holds only noise, at a length that transforms fast."""
    fewest = 6 * _FEWEST_BINS * whole.points / len(whole.bins)
    wanted = max(2 * duration_s / whole.dwell_s, fewest)
    unit = 2 ** max(int(np.log2(wanted)) - 2, 0)
    return replace(whole, points=min(whole.points, unit * int(np.ceil(wanted / unit))))


def _baseline(window: Window, control_points: int | None) -> Baseline:
    """A free spline of so many control points, or else a penalised one that starts flexible."""
    bins = len(window.bins)
    count = control_points or round(np.ptp(window.ppm) / _KNOT_SPACING_PPM) + 3
    curves, roughness = spline_curves(bins, max(4, min(count, bins // 3)), window.extent)
    # The curves come smoothest first, so fewer than four are a line and then its gentlest bend.
    return Baseline(curves[: 2 * count], roughness[: 2 * count], 0.0 if control_points else 10.0)


def _first_values(start: Start, count: int) -> Real:
    values = np.zeros(count)
    values[[PHASE, SHIFT, LORENTZIAN]] = start.phase_rad, start.shift_hz, start.lorentzian_hz
    return values

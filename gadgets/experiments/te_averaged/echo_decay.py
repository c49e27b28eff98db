"""T2 from a series of echo times, and the TE-averaged basis under that decay.

Row r is modelled as L(t) sum_k a_k exp(-TE_r / T2_k) b_rk(t), for the basis b_r of its echo time
and one lineshape L. An error in L is alike in all rows, and hardly changes their slope.
"""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.brain.macromolecules import MACROMOLECULES, modelled_fids
from gadgets.core.axes import Complex, Real, time_axis_s, voigt_decay
from gadgets.dsp.band_signal import Subband, subband_for
from gadgets.dsp.tracking import noise_unit
from gadgets.fitting.model import exponentials
from gadgets.fitting.solver import Priors, Slopes, Solution, solve
from gadgets.fitting.uncertainty import joint_covariance

_BAND_PPM = (1.7, 3.8)
"""NAA to myo-inositol, clear of water and lipid."""
_SKIPPED_S = 0.008
"""The start of a band-limited FID holds the wings of water and lipid."""
_BASIS_SPAN_PPM = 7.0
"""The narrowest bandwidth that folds no metabolite into the band."""
_START_WIDTH_PPM = 0.02
"""Only the start of the search."""
_MACROMOLECULE_T2_S = 0.03
"""Within the 20 to 40 ms that are reported for the brain's macromolecules."""
_GROUPS = (
    ("NAA", "NAAG"),
    ("NAAG",),
    ("Cr", "PCr"),
    ("GPC", "PCh", "Cho"),
    ("Glu", "Gln"),
    ("mI",),
    tuple(MACROMOLECULES),
)
"""Components that share a factor on their assumed T2; any other has only the common one."""
_COMMON_SD, _OWN_SD = 0.7, 0.4
"""Prior SDs of log T2: all together may be those of a phantom, and each off its table."""
_KNOWN_SD = 0.42
"""Below this SD of log T2, the rows have at least shown what the components have in common."""
_LINESHAPE_TERMS = 6
"""The parameters that come before those of T2."""
_BENDS_S = (0.04, 0.15)
"""Time constants of the phase that eddy currents and a skewed field may leave."""


@dataclass(frozen=True)
class EchoDecay:
    t2_s: Mapping[str, float]
    """Of every component of the basis; the assumed one where the rows are silent."""
    t2_sd_s: Mapping[str, float] = field(default_factory=dict)
    """Of those that the rows determine."""
    macromolecules: Mapping[str, float] = field(default_factory=dict)
    """The amplitudes of the modelled ones, on any scale."""


@dataclass(frozen=True)
class _Series:
    """The model. Parameters: phase, shift, two widths, two bends, and logs of factors on T2."""

    fids: Complex  # (components, rows, short points), in units of each row's noise
    profiles: Complex  # (lineshape terms, short points)
    delays_s: Real  # (rows,), from the mean echo time
    assumed_t2_s: Real  # (components,)
    members: Real  # (factors, components)

    def t2_s(self, values: Real) -> Real:
        return self.assumed_t2_s * np.exp(values[_LINESHAPE_TERMS:] @ self.members)

    def __call__(self, values: Real) -> tuple[Real, Slopes]:
        lost = self.delays_s / self.t2_s(values)[:, None]
        fids = self.fids * np.exp(values[:_LINESHAPE_TERMS] @ self.profiles)
        fids *= np.exp(-lost)[..., None]

        def slopes(amplitudes: Real) -> Real:
            common = self.profiles[:, None] * np.tensordot(amplitudes, fids, 1)
            own = (self.members * amplitudes) * lost.T[:, None] @ fids.swapaxes(0, 1)
            return _flat(np.concatenate([common, own.swapaxes(0, 1)]))

        return _flat(fids), slopes


def _flat(rows: Complex) -> Real:
    return np.ascontiguousarray(rows).reshape(len(rows), -1).view(float)


def measure_t2(
    fids: Complex,
    noise_variances: Real,
    bases: Sequence[BasisSet],
    assumed_t2_s: Mapping[str, float],
    decay: Complex | None = None,
) -> EchoDecay:
    """The most probable T2 of every component.

    `fids` are referenced and phased, and `decay` is their lineshape if the water has shown it.
    """
    first = bases[0]
    subband = subband_for(fids.shape[1], first.dwell_s, first.spectrometer_mhz, _BAND_PPM, False)
    units = np.array([noise_unit(*each) for each in zip(noise_variances, fids, strict=True)])
    data = _flat(_short(fids / units[:, None], subband)[None])[0]
    width_hz = _START_WIDTH_PPM * first.spectrometer_mhz * (2.0 if decay is None else 0.5)
    shape = voigt_decay(time_axis_s(subband.points, first.dwell_s), width_hz) + 0j
    shape *= 1 if decay is None else decay[: subband.points]
    names, signals = _components(bases, shape, subband)

    echo_times_s = np.array([basis.echo_time_s for basis in bases], float)
    groups = np.array([[name in group for name in names] for group in _GROUPS])
    series = _Series(
        signals * (units.mean() / units)[:, None],
        _profiles(subband, signals.shape[-1]),
        echo_times_s - echo_times_s.mean(),
        np.array([assumed_t2_s.get(name, _MACROMOLECULE_T2_S) for name in names]),
        np.vstack([~groups[-1], groups]).astype(float),
    )
    priors = _priors(len(names), width_hz, first.spectrometer_mhz)
    # A spectrum of high SNR leaves far more than noise, and only its slopes are wanted.
    variance = max(0.5, 1e-3 * float(np.mean(data**2)))
    best, _ = solve(series, data, np.zeros(len(priors.sd)), priors, variance, 2.0, max_steps=12)

    t2_s = dict(zip(names, series.t2_s(best.parameters).tolist(), strict=True))
    sds = _log_sds(best, priors, series.members).tolist()
    known = zip(first.names, sds, map(any, groups.T), strict=False)
    count = len(first.names)
    return EchoDecay(
        {name: t2_s[name] for name in first.names},
        {name: sd * t2_s[name] for name, sd, own in known if own and sd < _KNOWN_SD},
        dict(zip(names[count:], best.amplitudes[count:].tolist(), strict=True)),
    )


def _short(fids: Complex, subband: Subband) -> Complex:
    spectra = subband.spectra(fids[..., : subband.points].astype(np.complex64, copy=False))
    return subband.fids(spectra[..., subband.bins])[..., _skipped(subband) :].astype(complex)


def _skipped(subband: Subband) -> int:
    return round(_SKIPPED_S / subband.dwell_s)


def _profiles(subband: Subband, points: int) -> Complex:
    """What a unit of each lineshape parameter adds to the exponent of a short FID."""
    time_s = (_skipped(subband) + np.arange(points)) * subband.dwell_s
    angle, bends = np.pi * time_s, (-1j * np.expm1(-time_s / each) for each in _BENDS_S)
    return np.array([1j + 0 * angle, 2j * angle, -angle, -(angle**2) / (4 * np.log(2)), *bends])


def _components(
    bases: Sequence[BasisSet], shape: Complex, subband: Subband
) -> tuple[tuple[str, ...], Complex]:
    """Names and short FIDs, (components, rows, points), of the basis and the macromolecules."""
    first, mhz = bases[0], bases[0].spectrometer_mhz
    # The basis is narrow and free of noise, so every n-th sample of it is enough.
    spare = max(1 / (first.dwell_s * _BASIS_SPAN_PPM * mhz), 1)
    stride = math.gcd(subband.points, 1 << int(np.log2(spare)))
    coarse = replace(subband, points=subband.points // stride, bins=subband.bins - subband.points)
    taken = slice(0, subband.points, stride)
    rows = np.stack([each.fids[:, taken] for each in bases], axis=1, dtype=np.complex64)
    broad = _macromolecules(time_axis_s(subband.points, first.dwell_s)[taken], mhz)
    still = _short(np.array(list(broad.values())) * shape[taken], coarse)[:, None]
    signals = _short(rows * shape[taken].astype(np.complex64), coarse), still.repeat(len(bases), 1)
    return (*first.names, *broad), np.concatenate(signals)


def _macromolecules(time_s: Real, spectrometer_mhz: float) -> dict[str, Complex]:
    return modelled_fids(MACROMOLECULES, _BAND_PPM, time_s, spectrometer_mhz)


def _priors(components: int, width_hz: float, mhz: float) -> Priors:
    factors = 1 + len(_GROUPS)
    sd = [np.inf] * 4 + [1.0, 1.0] + [_COMMON_SD] + [_OWN_SD] * len(_GROUPS)
    lower = [-np.inf, -0.05 * mhz, -width_hz - 5.0, 0.0, -5.0, -5.0] + [-1.5] * factors
    upper = [np.inf, 0.05 * mhz, 0.2 * mhz, (0.2 * mhz) ** 2, 5.0, 5.0] + [2.5] * factors
    return Priors(np.array(sd), np.array(lower), np.array(upper), np.zeros((0, components)))


def _log_sds(best: Solution, priors: Priors, members: Real) -> Real:
    """The SD of each component's log T2, with the residual as the noise."""
    variance, factors = max(float(np.mean(best.residual**2)), 1e-6), slice(-len(members), None)
    covariance = joint_covariance(best, priors, variance)[factors, factors]
    return np.sqrt(np.abs(np.sum(members * (covariance @ members), axis=0)))


def relaxed_mean(bases: Sequence[BasisSet], weights: Real, found: EchoDecay) -> BasisSet:
    """The basis of `weights @ rows`. An amplitude in it is that mean of the rows' amplitudes.

    T2 decay goes on during the FID, and so gives each component its natural width. The
    macromolecules become one component, `MM`: in the mean they are too faint to show their shape.
    """
    first, t2_s = bases[0], found.t2_s
    echo_times_s = np.array([basis.echo_time_s for basis in bases], float)
    left = np.exp(-echo_times_s[:, None] / [t2_s[name] for name in first.names])
    shares = weights[:, None] * left / (weights @ left)
    fids = np.empty_like(first.fids)
    for place, share in enumerate(shares.T):
        fids[place] = (share @ np.array([each.fids[place] for each in bases]).view(float)).view(
            "c16"
        )
    # An error in the width of NAAG would trade its amplitude with that of NAA.
    rates = np.array([1 / t2_s[_alike(name, t2_s)] for name in first.names])
    fids *= exponentials(-rates, fids.shape[1], first.dwell_s)
    names = first.names
    if total := sum(found.macromolecules.values()):
        broad = _macromolecules(time_axis_s(fids.shape[1], first.dwell_s), first.spectrometer_mhz)
        shape = sum(found.macromolecules[name] / total * each for name, each in broad.items())
        names, fids = (*names, "MM"), np.vstack([fids, shape])
    # The echo time stays the shortest, by which a fit decides whether to model macromolecules.
    return replace(first, names=names, fids=fids, linewidth_hz=float(rates.min() / np.pi))


def _alike(name: str, names: Container[str]) -> str:
    return "NAA" if name == "NAAG" and "NAA" in names else name

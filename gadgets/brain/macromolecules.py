"""Modelled macromolecules and lipids, and the correction for creatine's CH2 line."""

from collections.abc import Mapping, Sequence

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, voigt_decay

Lines = tuple[tuple[float, float, float], ...]
"""Chemical shift, Gaussian width in ppm and protons of each line."""

CREATINE_CH2 = "-CrCH2"
"""LCModel's name for the correction of creatine's CH2 line."""
MODELLED = "MM modelled"
"""The sum of the table, as one component. Lines with sizes of their own would trade with the
metabolites, so a one-dimensional fit leaves their differences to its deviations."""

MACROMOLECULES: Mapping[str, Lines] = {
    "MM09": ((0.898, 0.12, 2.93),),
    "MM12": ((1.21, 0.088, 1.04),),
    "MM14": ((1.387, 0.109, 2.12),),
    "MM17": ((1.623, 0.131, 1.72), (1.75, 0.145, 0.49)),
    "MM19": ((1.919, 0.189, 1.47),),
    "MM20": ((2.034, 0.146, 2.37), (2.158, 0.101, 1.09)),
    "MM20n": ((2.041, 0.054, 0.46),),
    "MM23": ((2.255, 0.072, 1.17), (2.356, 0.168, 1.06)),
    "MM26": ((2.577, 0.138, 0.59), (2.677, 0.209, 0.67)),
    "MM30": ((2.971, 0.118, 1.52),),
    "MM32": ((3.155, 0.166, 0.75),),
    "MM38": ((3.632, 0.184, 1.28), (3.806, 0.147, 1.8), (3.936, 0.072, 1.14), (4.055, 0.176, 1.3)),
}
"""Voigt lines of the mean of four human spectra at 3 T: the metabolite-nulled PRESS scans of two
people in Osprey's example data (Oeltzschner et al., J Neurosci Methods 2020), a STEAM scan of the
collection of Cudalbu et al. (NMR Biomed 2021), and the lines of Birch et al. (Magn Reson Med 2017).
In that mean all components have the same amplitude."""

LIPIDS: Mapping[str, Lines] = {
    "Lip09": ((0.89, 0.14, 3.0),),
    "Lip13a": ((1.28, 0.15, 2.0),),
    "Lip13b": ((1.28, 0.07, 2.0),),
    "Lip20": ((2.04, 0.15, 1.33), (2.25, 0.15, 0.67), (2.80, 0.20, 0.87)),
}
"""The usual lipid signals of short-echo fitting (Provencher, LCModel)."""

CREATINE_LOSS: Mapping[str, Lines] = {CREATINE_CH2: ((3.913, 0.0, -1.0), (3.930, 0.0, -1.0))}
"""Minus the CH2 singlets of creatine and phosphocreatine."""

REACH_PPM = (0.2, 4.4)
"""Where macromolecules and lipids lie, below water."""
SHORT_ECHO_S = 0.06
"""Two T2s of the macromolecules; later, little is left of them."""
TRACE = 0.05
"""An amplitude, over total creatine, that a fit may find by chance or miss under a baseline."""
_USUAL_AMPLITUDE, _USUAL_DECAY_S = 1.15, 0.07
"""Over total creatine, from five real scans at echo times of 6 to 30 ms."""
_USUAL_UP_TO_S, _LATE_DECAY_S = 0.03, 1 / (1 / 0.027 - 1 / 0.16)
"""Beyond those, the ratio falls with their T2 of 27 ms against creatine's 160 ms."""

_MEASURED_LORENTZIAN_HZ = 12.0
"""With which the table was fitted: 1 / (pi T2), for a T2 of 27 ms."""
OWN_LORENTZIAN_HZ = 6.0
"""What is left of that where the fit gives every component the metabolites' lineshape."""
_MEASURED_SHIM_PPM = 0.05
"""The Gaussian width that the lines of the table owe to the shim of their scans."""

DEVIATION_S = 0.013
"""The time constant with which a measured spectrum's difference from the table dies."""
_DEVIATION_SIZES = ((0.035, 0.06), (3.5, 7.0))
"""Echo times in s, and that difference at its start, in protons of the table. Relaxation and
coupling move the lines apart as the echo time grows."""
_DEVIATION_FLOOR, _DEVIATION_POWER = 0.3, 2.5
"""Its variance follows (height of the table's spectrum + floor) ** power. These five constants
were chosen on half of the measured spectra; docs/validation.md reports the other half."""

_TIPS = ((1.31, 0.4), (2.04, 0.55), (2.27, 0.25), (2.99, 0.15), (3.21, 0.08), (3.56, 0.2))
"""Where measured spectra differ by a peak too sharp for that deviation, and its SD in protons of
the table. No fit can tell these from the metabolites on them, so they only widen the error bars."""
_CREATINE_TIP = (3.92, 0.0, 0.6)
"""The same at creatine's CH2. The fit can measure this one, since it has the methyl line too."""
_NULLED_SHARE = 0.5
"""What a nulled scan leaves open of these. Chosen: the error bars of two people then span what
swapping their nulled scans does."""
_LIPID_TIP_HZ = 1.0
"""The share of the methylene line of lipid that may look like lactate, or lactate like it, is this
over 1 ppm in Hz: at a low field the two are about as wide."""
_TIP_WIDTH_HZ = 4.0
"""Beyond that of the metabolites: the sharpest macromolecule lines have a T2 of 50 ms."""

LIPID_DEVIATION_S = 0.025
"""That of a line 13 Hz wide. Lipid from outside the voxel lies in a field that is not shimmed."""
_LIPID_SPREAD_PPM = 0.25
"""The SD of its shift, for the same reason."""


def modelled_fids(
    table: Mapping[str, Lines],
    band: Band,
    time_s: Real,
    spectrometer_mhz: float,
    macromolecule_hz: float = _MEASURED_LORENTZIAN_HZ,
) -> dict[str, Complex]:
    """FIDs of those components of `table` that have a line in the band."""
    return {
        name: _sum_of_lines(lines, time_s, spectrometer_mhz)
        * voigt_decay(time_s, macromolecule_hz * name.startswith("MM"))
        for name, lines in table.items()
        if any(band[0] - width < ppm < band[1] + width for ppm, width, _ in lines)
    }


def without_shim(table: Mapping[str, Lines]) -> dict[str, Lines]:
    """The lines in a perfect field; Gaussian widths subtract in quadrature."""
    return {
        name: tuple(
            (ppm, max(width**2 - _MEASURED_SHIM_PPM**2, 0) ** 0.5, protons)
            for ppm, width, protons in lines
        )
        for name, lines in table.items()
    }


def usual_amplitude(echo_time_s: float) -> float:
    """Of each component over total creatine, in a healthy brain at a short echo time."""
    return _USUAL_AMPLITUDE * float(np.exp(-echo_time_s / _USUAL_DECAY_S))


def deviation_size(echo_time_s: float | None) -> float:
    """The RMS by which a real FID starts off the table's, for components of amplitude 1."""
    return float(np.interp(echo_time_s or 0.0, *_DEVIATION_SIZES))


def likely_tips(
    time_s: Real, spectrometer_mhz: float, echo_time_s: float | None, band: Band = REACH_PPM
) -> Complex:
    """FIDs of one SD of each sharp difference from the table, for components of amplitude 1."""
    size = deviation_size(echo_time_s) / deviation_size(0.0) * voigt_decay(time_s, _TIP_WIDTH_HZ)
    lines = [(ppm, 0.0, n) for ppm, n in _TIPS if band[0] < ppm < band[1]]
    fids = [_sum_of_lines((line,), time_s, spectrometer_mhz) for line in lines]
    return size * np.reshape(fids, (-1, len(time_s)))


def creatine_tip(time_s: Real, spectrometer_mhz: float) -> Complex:
    """One SD of the sharp difference at 3.92 ppm, for a deviation of size 1."""
    return _sum_of_lines((_CREATINE_TIP,), time_s, spectrometer_mhz) / deviation_size(0.0)


def cleaning_errors(time_s: Real, spectrometer_mhz: float, echo_time_s: float | None) -> Complex:
    """One SD of each sharp error of a cleaned nulled scan, for a spectrum of amplitude 1.

    The cleaning cannot tell a tip from what is left of a metabolite, and the scan may be
    another person's.
    """
    creatine = _sum_of_lines((_CREATINE_TIP,), time_s, spectrometer_mhz)
    tips = likely_tips(time_s, spectrometer_mhz, echo_time_s)
    return _NULLED_SHARE * np.vstack([tips, creatine * voigt_decay(time_s, _TIP_WIDTH_HZ)])


def remnant(time_s: Real, spectrometer_mhz: float, echo_time_s: float) -> Complex:
    """What a long echo time usually leaves of the table, beside a total creatine of 1."""
    lines = modelled_fids(
        without_shim(MACROMOLECULES), REACH_PPM, time_s, spectrometer_mhz, OWN_LORENTZIAN_HZ
    )
    size = usual_amplitude(_USUAL_UP_TO_S) * np.exp((_USUAL_UP_TO_S - echo_time_s) / _LATE_DECAY_S)
    return size * np.sum([*lines.values()], axis=0)


def lactate_error(amplitudes: Mapping[str, float], spectrometer_mhz: float) -> float:
    """The SD that lactate's amplitude owes to the lipid lines among these components."""
    protons = sum(amplitudes.get(name, 0.0) * LIPIDS[name][0][2] for name in ("Lip13a", "Lip13b"))
    return _LIPID_TIP_HZ / spectrometer_mhz * protons / 3


def deviation_profile(ppm: Real) -> Real:
    """How the variance of that difference is spread over the spectrum, on any scale."""
    height = _bells(ppm, [line for lines in MACROMOLECULES.values() for line in lines], 0.06)
    return (height / height.max() + _DEVIATION_FLOOR) ** _DEVIATION_POWER


def lipid_deviation_profile(ppm: Real) -> Real:
    """The same for lipid of unknown phase and shift: the square of a blurred triglyceride."""
    shares = {"Lip13a": 1.0, "Lip09": 0.267, "Lip20": 0.15}
    lines = [
        (at, width, share * n) for name, share in shares.items() for at, width, n in LIPIDS[name]
    ]
    return _bells(ppm, lines, _LIPID_SPREAD_PPM) ** 2


def _bells(ppm: Real, lines: Sequence[tuple[float, float, float]], blur_ppm: float) -> Real:
    """The absorption spectrum of Gaussian lines, blurred by a Gaussian of this SD."""
    centres, widths, protons = np.transpose(lines)
    sds = np.hypot(widths / np.sqrt(8 * np.log(2)), blur_ppm)
    return np.exp(-0.5 * ((ppm[:, None] - centres) / sds) ** 2) @ (protons / sds)


def _sum_of_lines(lines: Lines, time_s: Real, spectrometer_mhz: float) -> Complex:
    fid = np.zeros(len(time_s), complex)
    for ppm, width_ppm, protons in lines:
        decay = voigt_decay(time_s, gaussian_hz=width_ppm * spectrometer_mhz)
        alive = decay > 1e-8
        turns = (ppm - CENTRE_PPM) * spectrometer_mhz * time_s[alive]
        fid[alive] += protons * decay[alive] * np.exp(2j * np.pi * turns)
    return fid

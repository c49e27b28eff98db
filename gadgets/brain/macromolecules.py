"""Modelled macromolecules and lipids, and the correction for creatine's CH2 line."""

from collections.abc import Mapping

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Band, Complex, Real, voigt_decay

Lines = tuple[tuple[float, float, float], ...]
"""Chemical shift, Gaussian width in ppm and protons of each line."""

CREATINE_CH2 = "-CrCH2"
"""LCModel's name for the correction of creatine's CH2 line."""
NARROW_ACETYL = "MM20n"
"""The sharp tip of the 2.04 ppm line. Its share differs threefold between measured spectra, and
whatever the model lacks of it would be taken for NAAG. It was split off with the macromolecule
spectrum of the ISMRM fitting challenge in view, so those sets are no independent test of it."""

MACROMOLECULES: Mapping[str, Lines] = {
    "MM09": ((0.90, 0.13, 3.0),),
    "MM12": ((1.20, 0.12, 1.2),),
    "MM14": ((1.40, 0.11, 2.05),),
    "MM17": ((1.63, 0.19, 2.6), (1.74, 0.18, 0.5)),
    "MM19": ((1.91, 0.17, 2.0),),
    "MM20": ((2.04, 0.12, 1.45), (2.16, 0.09, 0.95)),
    NARROW_ACETYL: ((2.045, 0.05, 0.6),),
    "MM23": ((2.26, 0.06, 0.9), (2.36, 0.12, 1.05)),
    "MM26": ((2.52, 0.10, 0.7), (2.68, 0.16, 0.95)),
    "MM30": ((2.98, 0.12, 1.55),),
    "MM32": ((3.20, 0.14, 0.95),),
    "MM38": ((3.59, 0.22, 1.2), (3.80, 0.17, 1.45), (3.92, 0.09, 1.05), (4.06, 0.15, 0.6)),
}
"""Voigt lines fitted jointly to metabolite-nulled STEAM spectra of the human brain at 3 and 7 T
(Tkac and Deelchand, in the data collection of Cudalbu et al., NMR Biomed 2021). At the shortest
echo times all components have the same amplitude."""

LIPIDS: Mapping[str, Lines] = {
    "Lip09": ((0.89, 0.14, 3.0),),
    "Lip13a": ((1.28, 0.15, 2.0),),
    "Lip13b": ((1.28, 0.07, 2.0),),
    "Lip20": ((2.04, 0.15, 1.33), (2.25, 0.15, 0.67), (2.80, 0.20, 0.87)),
}
"""The usual lipid signals of short-echo fitting (Provencher, LCModel)."""

CREATINE_LOSS: Mapping[str, Lines] = {CREATINE_CH2: ((3.913, 0.0, -1.0), (3.930, 0.0, -1.0))}
"""Minus the CH2 singlets of creatine and phosphocreatine."""

_MACROMOLECULE_LORENTZIAN_HZ = 12.0
"""1 / (pi T2), for a T2 of 27 ms."""
_SIZE_ERROR, _SHIFT_ERROR_PPM, _WIDTH_ERROR_PPM = 0.3, 0.02, 0.03
"""How far a line strays from the model, beside the others, in spectra measured at echo times
of 24 ms and more (Murali-Manohar et al., Magn Reson Med 2020). At 6 and 8 ms, before relaxation
and coupling have acted, it is half of that."""


def modelled_fids(
    table: Mapping[str, Lines], band: Band, time_s: Real, spectrometer_mhz: float
) -> dict[str, Complex]:
    """FIDs of those components of `table` that have a line in the band."""
    return {
        name: _sum_of_lines(lines, time_s, spectrometer_mhz)
        * voigt_decay(time_s, _MACROMOLECULE_LORENTZIAN_HZ * name.startswith("MM"))
        for name, lines in table.items()
        if any(band[0] - width < ppm < band[1] + width for ppm, width, _ in lines)
    }


def likely_errors(
    amplitudes: Mapping[str, float], time_s: Real, mhz: float, echo_time_s: float | None
) -> Complex:
    """For each line of these components, the change by one SD in its size, place and width.

    The lines of a component are fitted as one but stray one by one: that at 3.59 ppm, under mI,
    does not follow those near 3.9 ppm.
    """
    fids = np.array(
        [
            amplitude * _sum_of_lines((line,), time_s, mhz)
            for name, amplitude in amplitudes.items()
            for line in MACROMOLECULES[name]
        ]
    )
    fids *= voigt_decay(time_s, _MACROMOLECULE_LORENTZIAN_HZ)
    ppm_turns = np.pi * mhz * time_s
    changes = _SIZE_ERROR, 2j * _SHIFT_ERROR_PPM * ppm_turns, _WIDTH_ERROR_PPM * ppm_turns
    share = np.interp(echo_time_s or np.inf, (0.008, 0.024), (0.5, 1.0))
    return share * np.vstack([np.multiply(fids, change) for change in changes])


def _sum_of_lines(lines: Lines, time_s: Real, spectrometer_mhz: float) -> Complex:
    fid = np.zeros(len(time_s), complex)
    for ppm, width_ppm, protons in lines:
        decay = voigt_decay(time_s, gaussian_hz=width_ppm * spectrometer_mhz)
        alive = decay > 1e-8
        turns = (ppm - CENTRE_PPM) * spectrometer_mhz * time_s[alive]
        fid[alive] += protons * decay[alive] * np.exp(2j * np.pi * turns)
    return fid

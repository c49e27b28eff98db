"""Which signals a fit is made of."""

import re
from collections.abc import Mapping

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.brain.macromolecules import (
    CREATINE_LOSS,
    LIPIDS,
    MACROMOLECULES,
    MODELLED,
    OWN_LORENTZIAN_HZ,
    SHORT_ECHO_S,
    TRACE,
    modelled_fids,
    without_shim,
)
from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, Real, voigt_decay
from gadgets.core.errors import InputError
from gadgets.fitting.estimates import Amount
from gadgets.fitting.model import Window
from gadgets.fitting.options import FitOptions

_PARTIAL_UP_TO_PPM = 3.3
"""A set of macromolecule lines that ends here lacks those under mI and creatine's CH2."""
_HIGH_FIELD_MHZ = 200.0
"""Between 4 and 7 T."""
_LEAST_SHARE_IN_BAND = 0.04
"""Of a component's norm; the tail of a line just outside the band stays under it."""


def choose_components(
    basis: BasisSet, window: Window, envelope: Real, options: FitOptions
) -> tuple[dict[str, Complex], list[tuple[str, ...]]]:
    """The FIDs to fit, and the groups among them that stay only if the data show them.

    They are the part of the basis that reaches the band, and the modelled signals that it lacks.
    """
    replaced = replaced_macromolecules(basis, options)
    names = [name for name in basis.names if name not in replaced]
    fids = {name: fid for name, fid in _in_band(basis, window, envelope).items() if name in names}
    short_echo = (basis.echo_time_s or 0.0) < SHORT_ECHO_S
    expected = options.macromolecules == "auto" and short_echo
    has_creatine = "Cr" in fids or "PCr" in fids
    # The modelled line at 3.94 ppm lies on creatine's CH2, and no nulled scan tells the two apart.
    modelled = expected and not any(name.lower().startswith("mm") for name in names)
    correction = options.creatine_correction
    correction = "always" if correction == "auto" and modelled else correction
    own_width = voigt_decay(window.time_s, basis.linewidth_hz)
    optional = []
    for prefix, table, use in (
        ("mm", without_shim(MACROMOLECULES), "always" if expected else options.macromolecules),
        ("lip", LIPIDS, options.lipids),
        ("-cr", CREATINE_LOSS, correction if has_creatine else "never"),
    ):
        if use != "never" and not any(name.lower().startswith(prefix) for name in names):
            added = modelled_fids(
                table, window.extent, window.time_s, window.spectrometer_mhz, OWN_LORENTZIAN_HZ
            )
            if prefix == "mm" and added:
                added = {MODELLED: np.sum([*added.values()], axis=0)}
            fids |= {name: each * own_width for name, each in added.items()}
            if use == "auto":
                optional.append(tuple(added))
    return fids, optional


def replaced_macromolecules(basis: BasisSet, options: FitOptions) -> list[str]:
    """Components such as LCModel's MM09 to MM20, if they cover only a part of the spectrum.

    They rely on a flexible baseline for the rest. Under ours, the metabolites would take it up.
    """
    names = [name for name in basis.names if name.lower().startswith("mm")]
    shifts = [re.match(r"mm_?(\d\d)", name.lower()) for name in names]
    partial = all(shift and int(shift[1]) / 10 <= _PARTIAL_UP_TO_PPM for shift in shifts)
    return names if partial and options.macromolecules != "never" else []


def has_modelled_macromolecules(table: Mapping[str, Amount]) -> bool:
    """Whether the fit found more than a trace of them; in a phantom it does not."""
    line, creatine = table.get("MM20"), table.get("tCr")
    return bool(line and creatine and line.amplitude > TRACE * creatine.amplitude)


def unmeasurable(table: Mapping[str, Amount], basis: BasisSet) -> list[str]:
    """The rows that this kind of scan cannot measure, however long it is.

    NAAG's singlet lies on the tip of a macromolecule line whose size differs threefold between
    people. Only a high field, a long echo time or a measured macromolecule spectrum parts them.
    """
    unresolved = (
        basis.spectrometer_mhz < _HIGH_FIELD_MHZ and (basis.echo_time_s or 0) < SHORT_ECHO_S
    )
    return ["NAAG"] if has_modelled_macromolecules(table) and unresolved and "NAAG" in table else []


def _in_band(basis: BasisSet, window: Window, envelope: Real) -> dict[str, Complex]:
    """Without the metabolites of which only a tail reaches the band, where it mimics others."""
    fids = basis.fids[:, : window.points]
    # The factor t takes the long tails off the lines.
    compact = fids * (window.time_s * envelope[: window.points])
    inside, total = (np.linalg.norm(each, axis=1) for each in (window.spectra(compact), compact))
    seen = inside > _LEAST_SHARE_IN_BAND * np.sqrt(window.points) * total
    if not seen.any():
        low, high = window.extent
        raise InputError(f"The basis has no signal between {low:.2f} and {high:.2f} ppm.")
    rows = zip(basis.names, fids, seen, strict=True)
    return {name: fid for name, fid, kept in rows if kept or not is_metabolite(name)}

"""A scan as input for LCModel, so that its answer can be set beside ours."""

from pathlib import Path

import numpy as np

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.estimates import Bases
from gadgets.basis.files import write_basis
from gadgets.brain.estimates import Concentrations
from gadgets.core.axes import Complex
from gadgets.core.errors import InputError
from gadgets.core.messages import Spectrum
from gadgets.fitting.estimates import Fit
from gadgets.parsing.namelist import COMPLEX_FORMAT, format_complex, format_namelist
from gadgets.spectrum.estimates import Lineshape
from streamer.processing.result import Result

Entries = dict[str, str | float | bool]

_FREE_KEY = 210387309
"""The licence key that LCModel's author published when he made it free."""
_SIMULATED_MACROMOLECULES = ("MM09", "MM12", "MM14", "MM17", "MM20")
"""LCModel adds these by itself; beside a measured `MM` they are omitted."""


def export_lcmodel(result: Result, folder: Path) -> Path | None:
    """Write spectrum, water, basis and a control file; run `lcmodel < lcmodel.control` there.

    The spectrum is the one before lineshape correction, whose noise is white as LCModel expects.
    Returns the control file. A difference spectrum without NAA, such as GSH's, gets none: LCModel
    can neither reference nor phase it, and fits nonsense.
    """
    spectrum = result.spectrum
    if spectrum is None:
        raise InputError("there is no spectrum to export for LCModel")
    lineshape, bases = spectrum.find(Lineshape), spectrum.find(Bases)
    fid = spectrum.weights @ lineshape.uncorrected if lineshape else spectrum.fid
    echo_times_s = set(result.scan.echo_times_s) if result.scan else set()
    sequence: Entries = {"HZPPPM": spectrum.spectrometer_mhz}
    if len(echo_times_s) == 1:
        sequence["ECHOT"] = 1e3 * echo_times_s.pop()
    # LCModel squares the samples in single precision, so both files are scaled alike to about 1.
    scale = float(np.abs(fid).max()) or 1.0
    control: Entries = {
        "KEY": _FREE_KEY,
        "TITLE": f"mrs-streamer, chain {result.chain}",
        "HZPPPM": spectrum.spectrometer_mhz,
        "DELTAT": spectrum.dwell_s,
        "NUNFIL": len(fid),
        "FILRAW": "spectrum.RAW",
        "FILBAS": "basis.BASIS",
        "FILPS": "lcmodel.ps",
        "LTABLE": 7,
        "FILTAB": "lcmodel.table",
        "LCSV": 11,
        "FILCSV": "lcmodel.csv",
    }
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / "spectrum.RAW", _raw(fid / scale, sequence))
    if spectrum.water is not None:
        _write(folder / "water.H2O", _raw(spectrum.water / scale, sequence))
        control |= {"FILH2O": "water.H2O", "DOECC": True}
    if bases:
        write_basis(bases.combined, folder / "basis.BASIS")
        control |= _water_scaling(spectrum, bases.combined) | _model(spectrum, bases.combined)
    path = folder / "lcmodel.control"
    if spectrum.weights.min() < 0 and "SPTYPE" not in control:
        path.unlink(missing_ok=True)
        return None
    _write(path, format_namelist("LCMODL", control))
    return path


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="ascii", errors="replace", newline="\n")


def _raw(fid: Complex, sequence: Entries) -> str:
    identity: Entries = {"ID": "mrs-streamer", "FMTDAT": COMPLEX_FORMAT, "VOLUME": 1, "TRAMP": 1}
    groups = format_namelist("SEQPAR", sequence) + format_namelist("NMID", identity)
    return groups + format_complex(fid.conj())


def _has_singlet(basis: BasisSet, name: str) -> bool:
    """False where the component is absent, or has lost its methyl line to editing."""
    return name in basis.names and bool(
        np.abs(basis.fids[basis.names.index(name), :64]).mean() > 1.5
    )


def _model(spectrum: Spectrum, basis: BasisSet) -> Entries:
    """Our band, and no second set of macromolecules beside those of the basis."""
    entries: Entries = {}
    if fit := spectrum.find(Fit):
        entries |= {"PPMST": round(fit.ppm.max(), 2), "PPMEND": round(fit.ppm.min(), 2)}
    # LCModel's preset for edited spectra is made for GABA, and needs the inverted NAA line.
    if spectrum.weights.min() < 0 and _has_singlet(basis, "NAA"):
        # It finds its reference in that line, and stops unless the band ends just beyond it.
        entries |= {"SPTYPE": "mega-press-3", "PPMEND": 1.95}
    elif "MM" in basis.names:
        omitted = [name for name in _SIMULATED_MACROMOLECULES if name not in basis.names]
        entries["NOMIT"] = len(omitted)
        entries |= {f"CHOMIT({n})": name for n, name in enumerate(omitted, 1)}
    return entries


def _water_scaling(spectrum: Spectrum, basis: BasisSet) -> Entries:
    """Our constants in LCModel's terms. It has one attenuation for all metabolites."""
    scaled = spectrum.find(Concentrations)
    name, ppm = ("NAA", 2.008) if spectrum.weights.min() < 0 else ("Cr", 3.027)
    if scaled is None or not _has_singlet(basis, name) or name not in scaled.millimolar:
        return {}
    constants = scaled.constants
    return {
        "DOWS": True,
        "WCONC": constants["water_mm"] / (1 - constants["tissue_fractions"]["csf"]),
        "ATTH2O": constants["water_attenuation"] * constants.get("fluid_correction", 1.0),
        "ATTMET": constants["metabolites"][name]["attenuation"],
        "WSMET": name,
        "WSPPM": ppm,
        "N1HMET": 3,
    }

from dataclasses import replace

import numpy as np
import pytest

from gadgets.basis.files import read_basis
from gadgets.brain.water_scaling import water_amplitude
from gadgets.core.errors import InputError
from gadgets.core.messages import Role
from gadgets.parsing.namelist import parse_namelists
from gadgets.spectrum.estimates import Lineshape
from streamer.api import process_file
from streamer.outputs.lcmodel import export_lcmodel
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.processing.result import Result
from streamer.sources.nifti import read_nifti
from streamer.sources.virtual import Protocol, VirtualScan


def last_group(path):
    return list(parse_namelists(path.read_text(), path.name))[-1]


def virtual_result(**changes):
    scan = VirtualScan(Protocol(channels=1, transients=4, **changes), 0)
    return run_chain(load_chain("naag-7t"), scan.info, scan.readouts())


def test_the_files_hold_the_uncorrected_scan_and_give_our_concentration(tmp_path):
    result = virtual_result(water_scans=1)
    control = last_group(export_lcmodel(result, tmp_path))
    fid, water = (last_group(tmp_path / control.text(k)).samples() for k in ("FILRAW", "FILH2O"))
    (ours,) = result.find(Lineshape).uncorrected
    scale = np.abs(ours).max()
    np.testing.assert_allclose(fid.conj(), ours / scale, atol=1e-5)
    assert (control.number("NUNFIL"), control.number("DELTAT")) == (2048, 2.5e-4)
    assert (control.number("PPMEND"), control.number("PPMST")) == (1.8, 3.3)
    assert "NAAG" in read_basis(tmp_path / control.text("FILBAS")).names
    # LCModel's own formula, on our amplitude.
    per_water = result.metabolites["Cr"]["amplitude"] / scale / water_amplitude(water, 2.5e-4)
    factor = 2 * control.number("WCONC") * control.number("ATTH2O") / control.number("ATTMET")
    assert per_water * factor == pytest.approx(result.metabolites["Cr"]["concentration_mm"], 1e-4)


def test_without_water_or_without_a_spectrum(tmp_path):
    control = last_group(export_lcmodel(virtual_result(water_scans=0), tmp_path))
    assert not {"FILH2O", "DOWS", "DOECC"} & set(control.entries)
    with pytest.raises(InputError, match="no spectrum"):
        export_lcmodel(Result("svs"), tmp_path)


def test_the_export_agrees_with_osprey_s_of_the_same_scan(data, tmp_path):
    folder = data / "press-3t-philips"
    scan, readouts = read_nifti(folder / "metab.nii.gz")
    water = [replace(r, role=Role.WATER) for r in read_nifti(folder / "wref.nii.gz")[1]]
    export_lcmodel(run_chain(load_chain("svs"), scan, [*water, *readouts]), tmp_path)
    ours, theirs = last_group(tmp_path / "spectrum.RAW"), last_group(folder / "lcmodel_input.RAW")
    assert ours.text("FMTDAT") == theirs.text("FMTDAT")
    ppm = 4.65 - np.fft.fftfreq(2048, 5e-4) / scan.spectrometer_mhz
    band = (ppm > 1.8) & (ppm < 4)
    a, b = (np.abs(np.fft.fft(group.samples()))[band] for group in (ours, theirs))
    assert ppm[band][np.argmax(a)] == pytest.approx(2.008, abs=0.015)
    assert max(np.corrcoef(np.roll(a, lag), b)[0, 1] for lag in range(-5, 6)) > 0.9


def test_the_band_of_a_gaba_scan_ends_where_lcmodel_s_preset_needs_it(data, tmp_path):
    result = process_file(data / "mega-gaba-3t-te68/metab.nii.gz", chain="mega-gaba")
    control = last_group(export_lcmodel(result, tmp_path))
    assert (control.text("SPTYPE"), control.number("PPMEND")) == ("mega-press-3", 1.95)


def test_a_difference_without_naa_gets_no_control_file(tmp_path):
    timing = {"sequence": "mega-press", "spectrometer_mhz": 123.2, "te_ms": 68, "te1_ms": 13}
    scan = VirtualScan(Protocol(channels=1, transients=4, edit_ppm=(4.56, 7.5), **timing), 0)
    result = run_chain(load_chain("mega-gsh"), scan.info, scan.readouts())
    (tmp_path / "lcmodel.control").write_text("of an earlier scan")
    assert export_lcmodel(result, tmp_path) is None
    assert {path.suffix for path in tmp_path.iterdir()} == {".RAW", ".H2O", ".BASIS"}

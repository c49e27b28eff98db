import numpy as np
import pytest

from gadgets.basis.estimates import Bases
from gadgets.basis.provide import BasisSettings, ProvideBasis
from gadgets.core.conditions import OFF, ON, Condition, usual_contrasts
from gadgets.core.messages import Role, Spectrum
from gadgets.core.scan import ScanInfo
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import VirtualScan, load_protocol


def spectrum(weights, **fields):
    rows = np.arange(1, len(weights) + 1)[:, None] * np.ones(64, complex)
    return Spectrum(rows, np.array(weights), np.ones(len(weights)), 5e-4, 123.2, **fields)


def test_a_spectrum_made_as_in_the_release_knows_its_rows():
    edited = spectrum([1.0, -1.0])
    assert (edited.conditions, edited.quantified) == ((ON, OFF), "difference")
    assert (edited.fid[0], edited.unedited.fid[0], edited.unedited.quantified) == (-1, 2, "off")
    one = edited.updated(fids=edited.fids[:1], weights=np.ones(1), noise_variances=np.ones(1))
    assert (one.conditions, one.quantified, one.unedited.fid[0]) == ((Condition(),), "mean", 1)


def test_four_edit_states_have_their_own_contrasts():
    contrasts = {"GABA": np.array([1.0, 1, -1, -1]), "GSH": np.array([1.0, -1, 1, -1])}
    contrasts["off"] = np.array([0.0, 0, 0, 1])
    hermes = spectrum(
        contrasts["GSH"], conditions=tuple(map(Condition, "ABCD")), contrasts=contrasts
    )
    assert (hermes.quantified, hermes.fid[0], hermes.unedited.fid[0]) == ("GSH", -2, 4)


def test_time_windows_in_any_order_get_the_basis_of_their_edit_state():
    windows = ((0.0, 60.0), (60.0, 120.0))
    rows = tuple(Condition(edit, window_s=each) for each in windows for edit in ("off", "on"))
    windowed = spectrum(usual_contrasts(rows)["difference"], conditions=rows)
    settings = BasisSettings(metabolites=("GABA",), sequence="mega_press", edit_on_ppm=1.9)
    gadget = ProvideBasis(settings, ScanInfo(123.2, (0.068,)))
    found, usual = (gadget.apply(each)[-1].find(Bases) for each in (windowed, spectrum([1, -1])))
    np.testing.assert_allclose(found.combined.fids, usual.combined.fids)
    np.testing.assert_array_equal(found.conditions[2].fids, usual.conditions[1].fids)


@pytest.mark.parametrize("missing", [0, 3])
def test_a_missing_echo_step_leaves_the_others_their_own_bases(missing):
    scan = VirtualScan(load_protocol("te-averaged", {"channels": 1}), seed=7)
    kept = (
        each
        for each in scan.readouts()
        if each.role is Role.WATER or each.counters.get("contrast", 0) != missing
    )
    chain = load_chain("te-averaged")
    whole, result = (run_chain(chain, scan.info, each) for each in (scan.readouts(), kept))
    times_s = [te_s for step, te_s in enumerate(scan.info.echo_times_s) if step != missing]
    assert [row.echo_time_s for row in result.spectrum.conditions] == times_s
    assert [each.echo_time_s for each in result.find(Bases).conditions] == pytest.approx(times_s)
    found, wanted = (each.metabolites["Glu"]["concentration_mm"] for each in (result, whole))
    print(found, wanted)
    assert found == pytest.approx(wanted, rel=0.1)
    assert result.status == "partial"

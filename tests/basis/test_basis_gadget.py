import numpy as np
import pytest
from pydantic import ValidationError

from gadgets.basis import cache as basis_cache
from gadgets.basis.estimates import Bases
from gadgets.basis.files import write_basis
from gadgets.basis.provide import BasisSettings, ProvideBasis
from gadgets.core.errors import InputError
from gadgets.core.messages import Role, Severity, Spectrum, Transient
from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import recognise
from gadgets.spins.protocol import protocol_of
from gadgets.spins.sequences import mega_press, press, slaser, steam
from tests.support.bases import simulate_basis

MHZ, POINTS, DWELL_S = 123.2, 256, 1 / 2000
NAMES = ("NAA", "Cr", "Lac")
NOTE, WARN = Severity.NOTE, Severity.WARN
PAPER = {"sequence": "press", "te1_ms": 26, "te2_ms": 72}


def header(name="svs_se", *te_ms, mhz=MHZ, **fields):
    return ScanInfo(mhz, tuple(te / 1e3 for te in te_ms), sequence_name=name, **fields)


def provide(scan, weights=(1.0,), points=POINTS, **settings):
    gadget = ProvideBasis(
        BasisSettings(**{"metabolites": NAMES, "pulses": "ideal", **settings}), scan
    )
    transient = Transient(Role.SUPPRESSED, np.zeros((1, POINTS), complex), DWELL_S)
    assert [each is transient for each in gadget.process(transient)] == [True]
    weights = np.array(weights)
    fids = np.zeros((weights.size, points), complex)
    *notices, spectrum = gadget.process(Spectrum(fids, weights, weights, DWELL_S, MHZ))
    return spectrum.find(Bases), notices


def expected(sequence, mhz=MHZ):
    return simulate_basis(NAMES, sequence, mhz, POINTS, DWELL_S).fids


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("*svs_se", "press"),
        ("%SiemensSeq%\\svs_se_30", "press"),
        ("SV_PRESS_35", "press"),
        ("svs_st", "steam"),
        ("eja_svs_steam", "steam"),
        ("eja_svs_slaser", "slaser"),
        ("svs_slaserVOI_dkd2", "slaser"),
        ("Semi-LASER", "slaser"),
        ("eja_svs_mpress", "mega_press"),
        ("MEGA-PRESS", "mega_press"),
        ("svs_ed", "mega_press"),
        ("water suppressed", None),
        ("depression study", None),
        ("omega", None),
    ],
)
def test_sequences_are_told_by_name(text, name):
    assert recognise(text) == name


@pytest.mark.parametrize(
    ("scan", "settings", "sequence", "severities"),
    [
        (header("svs_se", 30, te1_s=0.011, te2_s=0.019), {}, press(0.011, 0.019), []),
        (header("svs_se", 30, te1_s=0.011), PAPER, press(0.011, 0.019), []),
        (header("svs_se", te1_s=0.011, te2_s=0.019), {}, press(0.011, 0.019), []),
        (header("svs_se", 30, te1_s=0.04), {}, press(0.013, 0.017), [WARN, NOTE]),
        (header("svs_se", 30), {}, press(0.013, 0.017), [NOTE]),
        (header("svs_se", 30), {"te2_ms": 20}, press(0.01, 0.02), []),
        (header("svs_se", 98), {}, press(0.013, 0.085), [WARN, NOTE]),
        (header("", 98), PAPER, press(0.026, 0.072), [NOTE]),
        (header(""), PAPER, press(0.026, 0.072), [NOTE]),
        (header("svs_se", 30), PAPER, press(0.013, 0.017), [WARN, NOTE]),
        (header("svs_se", 30), {**PAPER, "trust_header": False}, press(0.026, 0.072), [NOTE]),
        (header("svs_se", 30), {"te_ms": 40, "te1_ms": 10}, press(0.01, 0.02), [WARN]),
        (header("svs_se", 4200), {"te_ms": 40, "te1_ms": 10}, press(0.01, 0.03), [WARN]),
        (header("", 35), {}, press(0.013, 0.022), [WARN, NOTE]),
        (header("svs_se"), {}, press(0.013, 0.017), [WARN, NOTE]),
        (header("", 6), {}, steam(0.006, 0.02), [WARN, NOTE]),
        (header("", 20, mixing_time_s=0.01), {}, steam(0.02, 0.01), [NOTE]),
        (header("x", 20, protocol_name="steam"), {"tm_ms": 30}, steam(0.02, 0.03), []),
        (header("svs_st", 11), PAPER, steam(0.011, 0.02), [WARN, NOTE]),
        (header("slaser", 28), {}, slaser(0.008, 0.011, 0.009), [NOTE]),
        (header("slaser", 30), {"te1_ms": 7, "te3_ms": 9}, slaser(0.007, 0.014, 0.009), []),
        (header("slaser", 112), PAPER, slaser(0.032, 0.044, 0.036), [WARN, WARN]),
    ],
)
def test_header_then_settings_then_assumption(scan, settings, sequence, severities):
    protocol = protocol_of(scan, BasisSettings(pulses="ideal", **settings))
    assert protocol.sequences == (sequence,)
    assert [notice.severity for notice in protocol.notices] == severities


def test_the_spectrum_gets_its_basis_and_hears_of_assumptions():
    bases, notices = provide(header("", 30, mhz=123.249))
    assert bases.combined.fids == pytest.approx(expected(press(0.013, 0.017), 123.249), abs=5e-3)
    assert bases.combined.spectrometer_mhz == 123.249
    assert bases.summary()["assumed"] == ["sequence", "te1_ms"]
    assert "assumes press" in notices[0].text


def test_the_basis_follows_the_grid_of_the_spectrum():
    assert provide(header("svs_se", 30), points=100)[0].combined.fids.shape == (3, 100)


def test_a_scan_cut_short_gets_the_echo_steps_that_arrived():
    bases, _ = provide(header("svs_se", 30, 60, 90, te1_s=0.01), (0.25, 0.75))
    first, second = expected(press(0.01, 0.02)), expected(press(0.01, 0.05))
    assert [each.echo_time_s for each in bases.conditions] == [0.03, 0.06]
    assert bases.conditions[1].fids == pytest.approx(second, abs=1e-4)
    assert bases.combined.fids == pytest.approx(0.25 * first + 0.75 * second, abs=1e-4)


def test_an_edited_scan_gets_on_minus_off():
    editing = {"sequence": "mega_press", "edit_on_ppm": 1.9, "editing_bandwidth_hz": 80}
    bases, notices = provide(header("svs_se", 68, te1_s=0.013), (1.0, -1.0), **editing)
    on, off = (expected(mega_press(0.013, 0.055, ppm, 80.0)) for ppm in (1.9, 7.5))
    assert bases.combined.fids == pytest.approx(on - off, abs=1e-4)
    assert [notice.severity for notice in notices] == [NOTE]
    alone, notices = provide(header("svs_se", 68, te1_s=0.013), **editing)
    assert alone.combined.fids == pytest.approx(off, abs=1e-4)
    assert "the basis is edit-off" in notices[-1].text


@pytest.mark.parametrize(
    ("scan", "arguments", "cause"),
    [
        (header("svs_se", *range(30, 330)), {}, "300 echo times"),
        (header("svs_se", 30, 5000), {}, "between 0.1 and 1000 ms"),
        (header("svs_se", 30, mhz=1e6), {}, "1 to 1500 MHz"),
        (header("svs_se", *range(30, 230)), {"points": 2**15}, "beyond the limit"),
        (header("svs_se", 30, 40), {"weights": [1, 1, 1]}, "3 conditions"),
        (header("svs_se", 68), {"weights": [1, -1]}, "needs basis.sequence"),
        (header("svs_se", 30), {"refocusing_b1_hz": 900}, "has no length"),
        (header("mpress", 68), {"editing_bandwidth_hz": 20}, "do not fit"),
        (
            header("slaser", *range(40, 290)),
            {"metabolites": ["Glc"], "positions": 256, "refocusing_ms": 4},
            "times the work",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(scan, arguments, cause):
    with pytest.raises(InputError, match=cause):
        provide(scan, **arguments)


def test_metabolites_may_have_other_programs_names():
    assert BasisSettings(metabolites=["naa", "Ins", "mI"]).metabolites == ("NAA", "mI")
    with pytest.raises(ValidationError, match="did you mean 'GABA'"):
        BasisSettings(metabolites=["GABBA"])


def test_a_file_replaces_the_simulation(tmp_path):
    path = tmp_path / "own.BASIS"
    write_basis(simulate_basis(NAMES, press(0.01, 0.02), MHZ, 2048, DWELL_S), path)
    bases, notices = provide(header("", 30), file=path, metabolites=["Cr", "GABA"])
    assert bases.combined.names == ("Cr",) and not bases.conditions
    assert bases.combined.fids[0, 0] == pytest.approx(5, abs=0.05)
    assert ["lacks GABA" in notice.text for notice in notices] == [True]
    path.write_text("not a basis")
    with pytest.raises(InputError, match=r"own\.BASIS"):
        ProvideBasis(BasisSettings(file=path), header("", 30))


@pytest.fixture
def lookup(tmp_path, monkeypatch):
    """Asks the disk cache, as a new process would, and counts the simulations."""
    monkeypatch.setenv("MRS_STREAMER_CACHE", str(tmp_path / "cache"))
    calls, simulate = [], basis_cache.simulate_series
    monkeypatch.setattr(basis_cache, "simulate_series", lambda *a: calls.append(a) or simulate(*a))

    def lookup(mhz=MHZ, te2_s=0.02):
        basis_cache._memory.clear()
        (lines,) = basis_cache.cached_lines(["Cr"], (press(0.01, te2_s),), mhz)
        assert lines.amplitude[0] == pytest.approx([3, 2])
        return len(calls)

    return lookup


def test_one_entry_serves_nearby_frequencies_and_no_other_timing(lookup):
    assert [lookup(), lookup(123.23), lookup(123.3), lookup(te2_s=0.021)] == [1, 1, 2, 3]


def test_new_spin_data_retire_the_entries(lookup, monkeypatch):
    lookup()
    monkeypatch.setattr(basis_cache, "_simulator_digest", lambda: "changed")
    assert lookup() == 2


def test_a_damaged_entry_is_replaced(lookup, tmp_path):
    lookup()
    (path,) = (tmp_path / "cache").iterdir()
    whole = path.read_bytes()
    middle = whole.index(np.float64(3.027).tobytes()[2:])
    for count, damaged in enumerate(
        (b"", whole[:300], whole[:middle] + b"!" + whole[middle + 1 :]), 2
    ):
        path.write_bytes(damaged)
        assert lookup() == lookup() == count


def test_an_unwritable_cache_only_costs_time(lookup, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [lookup(), lookup()] == [1, 2]


def test_the_disk_cache_is_bounded_and_spares_other_files(lookup, tmp_path, monkeypatch):
    monkeypatch.setattr(basis_cache, "MAX_DISK_BYTES", 100_000)
    lookup()
    (tmp_path / "cache" / "notes.txt").touch()
    for te2_s in np.arange(0.03, 0.1, 0.01):
        lookup(te2_s=te2_s)
    assert len(list((tmp_path / "cache").iterdir())) == 3 + 1


def test_an_edited_scan_without_an_echo_time_asks_for_it():
    with pytest.raises(InputError, match=r"no echo time.*basis\.te_ms"):
        protocol_of(ScanInfo(123.2, sequence_name="mpress"), BasisSettings())


@pytest.mark.parametrize(
    ("written", "scan", "warned"),
    [("slaser", "svs_se", True), ("press", "svs_st", True), ("press", "svs_slaser", False)],
)
def test_a_basis_file_of_another_sequence_is_questioned(tmp_path, written, scan, warned):
    basis = simulate_basis(NAMES, press(0.012, 0.018), MHZ, 2048, DWELL_S)
    write_basis(basis, tmp_path / "a.BASIS", written)
    bases, notices = provide(header(scan, 30), file=tmp_path / "a.BASIS")
    assert any("SEQ" in notice.text for notice in notices) == warned
    assert bases.details["echo_times_s"] == (0.03,)

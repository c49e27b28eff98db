import json
import re
from dataclasses import replace

import numpy as np
import pytest

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.files import read_basis, write_basis
from gadgets.basis.match import matched
from gadgets.basis.singlet import fit_singlet
from gadgets.brain.names import is_metabolite, our_names
from gadgets.core.axes import CENTRE_PPM, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.core.messages import Severity
from gadgets.parsing.namelist import parse_namelists

MHZ, DWELL_S, POINTS = 123.2, 5e-4, 1024
LINES = {
    "NAA": [(2.008, 3), (2.49, 0.6j), (2.67, -0.7)],
    "Cr": [(3.027, 3), (3.913, 2)],
    "NAAG": [(2.042, 3), (2.15, 0.5), (2.21, 0.5)],
    "mI": [(3.52, 2), (3.61, 1.5 - 1j)],
}


def made(lines=LINES, mhz=MHZ, dwell_s=DWELL_S, points=POINTS, lorentzian=2.0, gaussian=0.0):
    """A basis in closed form."""
    time_s = time_axis_s(points, dwell_s)
    fids = [
        sum(size * np.exp(2j * np.pi * (ppm - CENTRE_PPM) * mhz * time_s) for ppm, size in peaks)
        for peaks in lines.values()
    ]
    fids = np.array(fids) * voigt_decay(time_s, lorentzian, gaussian)
    return BasisSet(tuple(lines), fids, dwell_s, mhz, 0.03, lorentzian)


def lcmodel_text(fids, names=tuple(LINES), extras=None):
    """A .BASIS written without our writer, in another style."""
    text = f"&seqpar hzpppm={MHZ}, echot=30 /\n&basis1 badelt=5D-4 ndatab={fids.shape[1]} /\n"
    for name, fid, extra in zip(names, fids, extras or [""] * len(names), strict=True):
        text += f"$NMUSED METABO_CONTAM='Lac' $END\n$BASIS ID='a/b $END''', METABO='{name}' "
        text += f"{extra} $END\n"
        text += "".join(f"{z.real:+.6E}{z.imag:+.6E}\n" for z in np.fft.fft(fid.conj()))
    return text


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "x.basis").write_text(text, encoding=encoding)
        return read_basis(tmp_path / "x.basis")

    return read


def said(basis):
    return " ".join(notice.text for notice in basis.notices)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_namelists_in_another_style_are_read_exactly(read, encoding):
    basis = read(lcmodel_text(7e-5 * made().fids).replace("\n", "\r\n"), encoding)
    assert (basis.names, basis.echo_time_s, basis.notices) == (tuple(LINES), 0.03, ())
    np.testing.assert_allclose(basis.fids, made().fids, atol=0.005)


def test_fortran_numbers():
    (group,) = parse_namelists(" $A X = , Y=1.5d2 $END\n 0.1-100-2.D0 .5 1E+01\n", "f")
    assert (group.number("X"), group.number("Y")) == (None, 150)
    np.testing.assert_allclose(group.samples(), [1e-101 - 2j, 0.5 + 10j])


def test_shift_and_scale_keys_are_applied(read):
    fids = made().fids.copy()
    # A positive ISHIFT moves a spectrum to higher ppm.
    fids[3] *= 50 * 8 / 2 * np.exp(-2j * np.pi * 7 * np.arange(POINTS) / POINTS)
    text = lcmodel_text(fids, extras=["", "", "", "CONC=50. VOLUME=8 TRAMP=2 ISHIFT=7"])
    np.testing.assert_allclose(read(text).fids, made().fids, atol=0.005)


@pytest.mark.parametrize(("lorentzian", "gaussian"), [(0, 0), (0.5, 0), (8, 0), (0, 5), (2, 3)])
def test_scale_does_not_depend_on_the_lineshape(read, lorentzian, gaussian):
    true = made(lorentzian=lorentzian, gaussian=gaussian)
    basis = read(lcmodel_text(40j * true.fids))
    np.testing.assert_allclose(matched(basis, MHZ, POINTS, DWELL_S)[0].fids, true.fids, atol=0.02)
    width_hz = 4.2 if lorentzian and gaussian else lorentzian + gaussian
    assert basis.linewidth_hz == pytest.approx(width_hz, abs=0.05)


@pytest.mark.parametrize("centre_ppm", [4.65, 4.68, 3.0])
@pytest.mark.parametrize("mirrored", [False, True])
def test_sense_and_centre_are_mended(read, mirrored, centre_ppm):
    turns = (CENTRE_PPM - centre_ppm) * MHZ * time_axis_s(POINTS, DWELL_S)
    fids = made().fids * np.exp(2j * np.pi * turns)
    basis = read(lcmodel_text(fids.conj() if mirrored else fids))
    np.testing.assert_allclose(basis.fids, made().fids, atol=0.005)
    assert ("mirrored" in said(basis)) == mirrored
    assert (f"centred on {centre_ppm:.2f}" in said(basis)) == (centre_ppm != 4.65)


def test_tall_marker_halved_first_sample_and_zero_filling_are_undone(read):
    fids = made({name: [*peaks, (0.0, 9)] for name, peaks in LINES.items()}).fids
    fids[:, 0] /= 2
    basis = read(lcmodel_text(np.pad(fids, ((0, 0), (0, POINTS)))))
    np.testing.assert_allclose(basis.fids, made().fids, atol=0.01)
    assert "marker" in said(basis)


def test_a_difference_basis_keeps_its_inverted_naa(read):
    lines = {"NAA": [(2.008, -3)], "Cr": [(3.027, 0.01)], "GABA": [(2.95, 0.5), (3.07, 0.5)]}
    basis = read(lcmodel_text(5 * made(lines).fids, lines))
    np.testing.assert_allclose(basis.fids, made(lines).fids, atol=0.005)


def test_a_basis_without_a_singlet_gives_ratios_only(read):
    lines = {"Cr": [(3.027, 0.005)], "GSH": [(2.93, 1), (2.97, 1)]}
    basis = read(lcmodel_text(made(lines).fids.conj(), lines))
    assert not basis.on_scale
    assert "ratios only" in said(basis)
    assert "mirrored" in said(basis)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"NAAG": [(2.042, 3)]}, "acetyl singlet alone"), ({"Cr": [(3.027, 1.5)]}, "per proton")],
)
def test_doubtful_components_are_warned_of(read, change, words):
    (notice,) = read(lcmodel_text(made(LINES | change).fids)).notices
    assert words in notice.text
    assert notice.severity is Severity.WARN


def test_names():
    theirs = ["Ins", "PCho", "Scyllo", "PEth", "naa", "MM_7T", "MM09", "Lip13a", "Ser"]
    ours = ("mI", "PCh", "sIns", "PE", "NAA", "MM", "MM09", "Lip13a", "Ser")
    assert our_names(theirs) == ours
    assert [name for name in ours if not is_metabolite(name)] == ["MM", "MM09", "Lip13a"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", r"has no \$BASIS1"),
        (lambda text: "abc\0\0" + text, "not text"),
        (lambda text: text.replace("hzpppm", "mhz"), r"line 1: \$SEQPAR gives no HZPPPM"),
        (lambda text: text.replace("123.2", "123,2"), "line 1: HZPPPM must be one number"),
        (lambda text: text.replace("123.2", "123200000"), "lines 1 to 2: .* not in MHz"),
        (lambda text: text.replace("5D-4", "0.5"), "not in seconds"),
        (lambda text: text.replace("5D-4", "-1"), "line 2: BADELT must be above zero"),
        (lambda text: text.replace("=1024", "=999999999999"), "line 4: NAA has 1024 points"),
        (lambda text: text[: text.rindex("\n", 0, -999)], r"line 3082: mI has 9\d\d points"),
        (lambda text: text[: text.index("METABO='Cr'")], r"line 1030: \$BASIS is not closed"),
        (lambda text: text.replace("METABO='Cr'", ""), r"line 1030: \$BASIS gives no METABO"),
        (lambda text: text.replace("'NAAG'", "'Ins'"), r"mI is there 2 times \(as Ins, mI\)"),
        (lambda text: text + "NaN 0\n", "line 4107: 'NaN' is not a finite number"),
        (lambda text: text + "*******\n", r"line 4107: '\*+' is not a finite"),
        (lambda text: text + "1.0\n", "line 4107: the block ends in half"),
        (lambda text: '{"basis": {\n"basis_re": [1,, 2]}}', "line 2, column 16: not valid JSON"),
        (lambda text: '{"basis": {"basis_re": [1, NaN]}}', r"basis_re\[1\]: nan is not"),
        (lambda text: "[1]", 'no "basis" object'),
    ],
)
def test_a_malformed_file_is_named_with_place_and_cause(read, spoil, message):
    with pytest.raises(InputError, match=rf"x\.basis.*{message}"):
        read(spoil(lcmodel_text(made().fids)))


def test_a_json_folder_may_mix_grids(tmp_path):
    with pytest.raises(InputError, match=r"no \.json files"):
        read_basis(tmp_path)
    for name, dwell_s in (("Cr", DWELL_S), ("NAA", DWELL_S / 2)):
        (fid,) = made({name: LINES[name]}, dwell_s=dwell_s, points=round(0.512 / dwell_s)).fids
        entry = {"basis_re": fid.real.tolist(), "basis_im": (-fid.imag).tolist()}
        entry |= {"basis_dwell": dwell_s, "basis_centre": MHZ, "basis_name": name}
        (tmp_path / f"{name}.json").write_text(json.dumps({"basis": entry}))
    np.testing.assert_allclose(read_basis(tmp_path).fids, made().fids[[1, 0]], atol=0.02)
    assert read_basis(tmp_path / "NAA.json").names == ("NAA",)


def test_a_written_basis_comes_back_with_its_stated_width(tmp_path):
    write_basis(made(lorentzian=0), tmp_path / "w.BASIS")
    text, basis = (tmp_path / "w.BASIS").read_text(), read_basis(tmp_path / "w.BASIS")
    assert (basis.names, basis.echo_time_s, basis.notices) == (tuple(LINES), 0.03, ())
    np.testing.assert_allclose(basis.fids, made(lorentzian=2).fids, atol=0.005)
    assert float(re.search(r"FWHMBA = ([\d.]+)", text)[1]) * MHZ == pytest.approx(2)
    assert "METABO = 'Ins'" in text
    assert {len(line) for line in text.splitlines() if "E+" in line} == {30}


@pytest.mark.parametrize(
    ("mhz", "points", "dwell_s"),
    [(MHZ, 512, 5e-4), (MHZ, 4096, 1 / 6000), (MHZ, 600, 1 / 1200), (123.9, 4096, 5e-4)],
)
def test_resampling_equals_the_closed_form(mhz, points, dwell_s):
    basis, notices = matched(made(), mhz, points, dwell_s, 0.03)
    true = made(mhz=mhz, dwell_s=dwell_s, points=points, lorentzian=2 * mhz / MHZ)
    np.testing.assert_allclose(basis.fids, true.fids, atol=0.01)
    assert all(notice.severity is Severity.NOTE for notice in notices)


def test_lines_outside_the_band_are_dropped_and_do_not_fold_in():
    basis, _ = matched(made({"X": [(3.0, 1), (-2.0, 1)]}), MHZ, 500, 1e-3)
    true = made({"X": [(3.0, 1)]}, dwell_s=1e-3, points=500)
    np.testing.assert_allclose(basis.fids, true.fids, atol=0.01)


def test_field_and_echo_time_are_checked():
    with pytest.raises(InputError, match=r"123\.2 MHz, not 297\.2"):
        matched(made(), 297.2, POINTS, DWELL_S)
    _, (field, echo) = matched(made(), 127.7, 512, DWELL_S, 0.035)
    assert "couplings are 3.7% off" in field.text
    assert "TE 30 ms, but the scan has TE 35 ms" in echo.text
    assert field.severity is echo.severity is Severity.WARN
    _, (note,) = matched(replace(made(), echo_time_s=None), MHZ, 512, DWELL_S, 0.035)
    assert note.severity is Severity.NOTE


@pytest.mark.parametrize(
    ("name", "count", "remark"),
    [
        ("fitting-challenge/press3T_30ms.BASIS", 21, "marker"),
        ("lcmodel-test/3t.basis", 17, ""),
        ("press-3t-philips/press_te35.BASIS", 17, "centred on 4.68"),
        ("sim-slaser-te28/slaser_123_mhz.basis", 29, ""),
        ("sim-slaser-te28/slaser_297_mhz.basis", 29, ""),
        ("sim-slaser-te28/json_297_mhz", 29, ""),
    ],
)
def test_public_bases(data, name, count, remark):
    basis = read_basis(data / name)
    assert len(basis.names) == count
    assert {"mI", "PCh", "sIns"} <= set(basis.names)
    assert len(basis.notices) == bool(remark)
    assert remark in said(basis)
    # Neither line is one that the calibration uses.
    for component, ppm, protons in (("sIns", 3.34, 6), ("Cr", 3.913, 2)):
        fid = basis.fids[basis.names.index(component)]
        line = fit_singlet(fid, basis.dwell_s, basis.spectrometer_mhz, ppm)
        assert line.amplitude == pytest.approx(protons, rel=0.01)
        assert line.ppm == pytest.approx(ppm, abs=0.006)
    assert abs(basis.fids[basis.names.index("sIns"), 0]) == pytest.approx(6, rel=0.01)

"""The JPRESS and CovJ transforms, against the paper's equations and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from gadgets.core.axes import frequency_axis_hz, transform, within
from gadgets.experiments.echo_series.echoes import advanced, slow_part
from gadgets.experiments.jpress.covariance import covariance_factor, mixed_spectra, tilted
from gadgets.experiments.jpress.resolve_j import ResolveJSettings, resolve
from gadgets.experiments.jpress.sehar import Root
from tests.support.echo_scans import LACTATE_J_HZ, MHZ, echo, echoes


@pytest.fixture(scope="module", params=[0.5, 0.0], ids=["maximum-echo", "half-echo"])
def resolved(request):
    return resolve(echoes(share=request.param, noise=0.1), ResolveJSettings())


def direct_root(part):
    powers, vectors = np.linalg.eigh(part @ part.T)
    return vectors * np.sqrt(powers.clip(0)) @ vectors.T


def test_the_svd_route_is_the_matrix_square_root():
    spectra = transform(echoes(steps=30, points=256, noise=0.5).fids)
    centred = (spectra - spectra.mean(axis=0)).T
    direct = direct_root(centred.real) + direct_root(centred.imag)
    factor = covariance_factor(spectra)
    assert factor @ factor.T == pytest.approx(direct, abs=1e-6 * direct.max())


def test_the_shear_is_the_phase_of_equation_9():
    points, dwell_s = 128, 5e-4
    factor = np.random.default_rng(0).normal(size=(points, 6))
    f2_hz, t2_s = frequency_axis_hz(points, dwell_s), 2 * dwell_s * np.arange(points)
    mixed = np.fft.ifft(np.fft.ifftshift(factor @ factor.T, axes=1))
    literal = np.fft.fftshift(np.fft.fft(mixed * np.exp(-1j * np.pi * np.outer(f2_hz, t2_s))), 1)
    assert tilted(factor, np.arange(points), 20) == pytest.approx(literal[:, 44:85], abs=1e-9)


def test_resolution_along_f1_is_the_papers(resolved):
    assert resolved.jpress.f1_step == pytest.approx(5.0)
    assert resolved.jpress.f1[0] == pytest.approx(-250)
    assert resolved.covj.f1_step == pytest.approx(0.49, abs=0.005)


@pytest.mark.parametrize("ppm", [2.008, 3.027, 3.208, 3.913])
def test_singlets_lie_on_the_middle_line(resolved, ppm):
    for plane in (resolved.jpress, resolved.covj):
        near = within(plane.f2_ppm, (ppm - 0.08, ppm + 0.08))
        sizes = np.abs(plane.values[near])
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        assert plane.f1[column] == 0
        assert plane.f2_ppm[near][row] == pytest.approx(ppm, abs=0.02)


def test_a_doublet_lies_at_half_its_coupling():
    plane = resolve(echoes(steps=120, step_s=0.006), ResolveJSettings()).jpress
    for side in (-1, 1):
        line = np.abs(plane.f2_ppm - 1.3142 - side * LACTATE_J_HZ / 2 / MHZ).argmin()
        f1_hz = plane.f1[np.abs(plane.values[line]).argmax()]
        assert f1_hz == pytest.approx(side * LACTATE_J_HZ / 2, abs=plane.f1_step)


def test_singlets_do_not_correlate_with_each_other(resolved):
    plane = resolved.untilted
    naa, creatine = (within(plane.f2_ppm, (ppm - 0.03, ppm + 0.03)) for ppm in (2.008, 3.027))
    cross, own = (np.abs(plane.values[creatine][:, other]).max() for other in (naa, creatine))
    assert cross < 0.1 * own


def test_integrals_are_volumes_of_the_magnitude(resolved):
    tripled = resolve(replace(resolved.echoes, fids=3j * resolved.echoes.fids), ResolveJSettings())
    for kind, table in resolved.integrals.items():
        assert tripled.integrals[kind] == pytest.approx({k: 3 * v for k, v in table.items()})
        assert table["NAA"] > table["Cr3.0"] > 2 * table["Glx"]


def test_both_samplings_give_the_same_phase_on_refocusing():
    whole, half = (mixed_spectra(echoes(share=share), 0.0)[:, 690] for share in (0.5, 0.0))
    naa = np.abs(echoes().ppm - 2.008).argmin()
    assert naa in (690, 691)
    assert np.abs(np.angle(whole * half.conj())).max() < 0.25


def test_rows_are_cut_between_samples():
    time_s, top_s = np.arange(1024) * 5e-4, 0.03013
    cut = advanced(echo(0.06, top_s, time_s)[None], np.array([top_s]), 5e-4)[0]
    assert cut[:800] == pytest.approx(echo(0.06, 0.0, time_s)[:800], abs=0.5)
    assert not cut[-60:].any()


def test_an_echo_of_water_is_removed_and_metabolites_stay():
    rows = echoes()
    u_s = np.arange(2048) * rows.dwell_s - rows.tops_s[:, None]
    water = 3000 * np.exp(-(u_s**2) / 0.004 - u_s / 0.07 - rows.added_s[:, None] / 0.07 + 20j * u_s)
    dirty = rows.fids + water
    error = transform(dirty - slow_part(dirty, rows.dwell_s, MHZ) - rows.fids)
    worst = np.abs(error[:, within(rows.ppm, (0.5, 4.0))]).max()
    before = np.abs(transform(water)[:, within(rows.ppm, (0.5, 4.0))]).max()
    # What remains is the smooth wing of a step at sample 0.
    assert worst < 0.05 * np.abs(transform(rows.fids)).max() < 0.05 * before


def test_the_slope_of_a_root_is_its_finite_difference():
    rng, bins = np.random.default_rng(0), np.arange(3, 9)
    part, change = rng.normal(size=(2, 12, 7))
    above, below = (Root.of(part + step * change, 0.5).block(bins) for step in (1e-6, -1e-6))
    slope = Root.of(part, 0.5).slopes(change[None], bins)[0]
    assert slope == pytest.approx((above - below) / 2e-6, abs=1e-6)

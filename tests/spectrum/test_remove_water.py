import numpy as np
import pytest

from gadgets.core.axes import transform, within
from gadgets.spectrum.estimates import WaterRemoval
from gadgets.spectrum.remove_water import RemoveWater
from tests.support.singlet_spectra import BRAIN, POINTS, TIME_S, apply, lines, noise, spectrum_of

METABOLITES = lines(BRAIN | {4.1: 8})
NAA_HEIGHT = np.abs(transform(METABOLITES)).max()


def crooked_water(amplitude, ppm=4.67, phase_rad=1.0):
    """No sum of few exponentials: a Gaussian with an eddy current."""
    shape = np.exp(-((15 * TIME_S) ** 2) + 1j * np.exp(-TIME_S / 0.04))
    return lines({ppm: amplitude}, 6, phase_rad=phase_rad) * shape


def errors(spectrum, water, band_ppm):
    """How far the removed signal is from the water, over the height of NAA."""
    removed = apply(RemoveWater, spectrum)[0].find(WaterRemoval).removed
    return np.abs(transform(removed - water)[:, within(spectrum.ppm, band_ppm)]) / NAA_HEIGHT


@pytest.mark.parametrize("ppm", [4.6, 4.82])
@pytest.mark.parametrize("amplitude", [100, 3000])
def test_the_water_and_its_skirt_go(amplitude, ppm):
    water = crooked_water(amplitude, ppm)
    spectrum = spectrum_of(METABOLITES + water, 0.1)
    assert errors(spectrum, water, (0.2, 4.2)).max() < 0.02
    assert errors(spectrum, water, (4.2, 6)).max() < 0.1


def test_a_foot_that_is_centred_outside_the_band_goes_too():
    water = crooked_water(3000) + lines({4.38: 200}, 100, phase_rad=2)
    assert errors(spectrum_of(METABOLITES + water, 0.1), water, (0.2, 4.2)).max() < 0.03


@pytest.mark.parametrize("variance", [0, 0.1, 10])
def test_nothing_is_taken_from_a_spectrum_without_water(variance):
    assert errors(spectrum_of(METABOLITES, variance), 0, (0.2, 4.2)).max() < 0.002


def test_the_noise_of_the_fitted_band_is_left_as_it_is():
    spectrum = spectrum_of(crooked_water(1000), 1.0, seed=3)
    left = transform(apply(RemoveWater, spectrum)[0].fid - noise(1.0, 3, (1, POINTS))[0])
    assert np.std(np.diff(left[within(spectrum.ppm, (0.2, 4.2))])) < 0.01 * np.sqrt(POINTS)


def test_each_of_many_rows_loses_its_own_water():
    waters = np.array([crooked_water(30 * k, 4.6 + k / 1000, k) for k in range(100)])
    assert errors(spectrum_of(METABOLITES + waters, 0.1), waters, (0.2, 4.2)).max() < 0.05


@pytest.mark.parametrize("settings", [{"max_components": 0}, {"band_ppm": (30, 40)}])
def test_it_can_be_switched_off(settings):
    spectrum = spectrum_of(crooked_water(100))
    assert apply(RemoveWater, spectrum, **settings)[0] is spectrum

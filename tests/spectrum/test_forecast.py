from dataclasses import replace

import pytest

from benchmarks.forecast import pushed, trial
from gadgets.spectrum.estimates import Forecast
from gadgets.spectrum.forecast import transients_needed
from streamer.monitor.follower import worth_saying
from streamer.processing.chain import load_chain
from streamer.sources.virtual import Protocol, VirtualScan

EARLY = Forecast("NAAG", 5.0, 10.0, 32, 128, 2.5)


def test_half_the_bound_takes_four_times_the_transients():
    assert transients_needed(32, 10.0, 5.0) == 128
    assert transients_needed(32, 10.0, 5.0, power=0.25) == 512
    assert transients_needed(10, 5.2, 5.0) == 11
    assert transients_needed(10, 5.2, 5.0, cycle=2) == 12


def test_a_residual_that_is_high_by_chance_fades_as_the_scan_grows():
    needed = transients_needed(32, 11.0, 5.0, residual=1.1)
    crlb_then = 10.0 * (32 / needed) ** 0.5 * (1 + 0.21 * 32 / needed) ** 0.5
    assert crlb_then == pytest.approx(5.0, abs=0.02)
    assert transients_needed(32, 5.01, 5.0, residual=1.1) == 33


@pytest.mark.parametrize("crlb_percent", [80.0, float("inf"), float("nan")])
def test_a_metabolite_that_is_not_seen_has_no_count(crlb_percent):
    assert transients_needed(32, crlb_percent, 5.0) is None


@pytest.mark.parametrize("seed", [100, 101])
def test_the_forecast_at_32_transients_is_within_a_fifth_of_the_count_needed(seed):
    forecast, truth, _ = trial("naag-7t", "NAAG", 1.2, 242, seed)
    assert 64 < truth < 256
    assert forecast == pytest.approx(truth, rel=0.2)


def test_a_target_that_is_not_fitted_is_named():
    scan = VirtualScan(Protocol(channels=1, transients=8))
    chain = load_chain("naag-7t").with_settings({"forecast.metabolite": "Lac"})
    result = pushed(chain, scan.info, scan.readouts(), None).finish()
    assert "There is no forecast: Lac is not fitted." in result.warnings
    assert "forecast" not in result.as_dict()


def test_the_words():
    assert EARLY.text == (
        "Forecast: NAAG has a CRLB of 10.0 % after 32 transients; 5 % takes 96 +- 26 more (4 min)."
    )
    assert "takes at least 96 more" in replace(EARLY, at_least=True).text
    assert Forecast("NAAG", 5.0, 4.9, 130, 125).text.startswith("Target met: NAAG")


def test_the_console_hears_of_it_sparingly():
    met = replace(EARLY, transients=130)
    assert not worth_saying(replace(EARLY, transients=12), None)
    assert worth_saying(EARLY, None)
    assert not worth_saying(replace(EARLY, transients=70, needed=140), EARLY)
    assert worth_saying(replace(EARLY, transients=70, needed=200), EARLY)
    assert worth_saying(met, EARLY)
    assert not worth_saying(replace(met, transients=140), met)


def test_macromolecules_are_named_if_their_error_exceeds_the_target():
    below, above = (Forecast("Glu", 10, 20, 32, 128, floor_percent=each) for each in (12, 8))
    assert "Macromolecules add" in below.text
    assert "Macromolecules add" not in above.text

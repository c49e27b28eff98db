"""The hard scans meet what their truth expects, and the judge and the scan maker can be trusted."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scans import (
    KINDS,
    Design,
    Number,
    Outcome,
    given_truths,
    judge,
    make_scan,
    process_given,
)
from benchmarks.scans.subject import PHANTOM_TIMES_MS
from gadgets.core.axes import transform
from gadgets.core.messages import Role

STILL = Design(channels=1, eddy_rad=0, offset_hz=0, drift_hz=0, jitter_hz=0, jitter_deg=0)
ONLY_NAA = replace(STILL, millimolar={"NAA": 11.0}, macromolecules="", residual_water=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_hard_scan_meets_its_expectation(kind, data):
    outcome = judge(process_given(kind), given_truths()[kind])
    assert outcome.met, str(outcome)


def test_every_hard_scan_has_a_kind_to_draw_from(data):
    assert given_truths().keys() == KINDS.keys()


@pytest.mark.parametrize(
    ("expect", "verdict", "value", "sd", "met"),
    [
        ("pass", "pass", 1.14, 0.01, True),
        ("pass", "pass", 1.29, 0.1, True),
        ("pass", "pass", 0.8, 0.05, False),
        ("pass", "warn", 1.0, 0.05, False),
        ("usable", "warn", 1.0, 0.05, True),
        ("usable", "warn", 0.8, 0.05, False),
        ("usable", "fail", 1.0, 0.05, False),
        ("honest", "warn", 0.8, 0.05, True),
        ("honest", "pass", 0.8, 0.0, False),
    ],
)
def test_a_number_is_wrong_when_off_by_both_15_percent_and_3_sd(expect, verdict, value, sd, met):
    assert Outcome(expect, verdict, (Number("Glu", "mM", value, sd, 1.0),), ()).met == met


def mean_fid(scan, role):
    return np.mean([each.samples[0] for each in scan.readouts if each.role == role], axis=0)


def test_a_made_scan_has_the_snr_of_its_design():
    spectrum = transform(mean_fid(make_scan(ONLY_NAA), None))
    noise = spectrum[-300:].real.std()
    assert np.abs(spectrum).max() / noise == pytest.approx(ONLY_NAA.snr, rel=0.15)


def test_a_made_phantom_has_the_water_and_acetate_of_the_closed_form():
    scan = make_scan(replace(ONLY_NAA, phantom=True, millimolar={"Ace": 10.0}, snr=1e5))

    def left(t1_ms, t2_ms):
        return (1 - np.exp(-STILL.tr_ms / t1_ms)) * np.exp(-STILL.te_ms / t2_ms)

    water = 2 * 55_510 * left(*PHANTOM_TIMES_MS["water"])
    acetate = 3 * 10.0 * left(*PHANTOM_TIMES_MS["metabolites"])
    found = abs(mean_fid(scan, None)[0] / mean_fid(scan, Role.WATER)[0])
    assert found == pytest.approx(acetate / water, rel=0.01)

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from benchmarks.alerts import FAULTS, PROTOCOLS, alerts_of, faulty, pipeline_for
from gadgets.core.axes import shifted, time_axis_s, voigt_decay
from gadgets.core.messages import Role, Severity
from gadgets.transients.faults import SINGLET_BAND, least_width_ppm
from streamer.sources.nifti import read_nifti
from streamer.sources.virtual import VirtualScan, load_protocol
from tests.support.conversations import Client, serving, words

CASES = [
    (protocol, fault, onset)
    for protocol in ("naag-7t", "svs")
    for fault in FAULTS
    for onset in (0, 19)
    # A step needs a before; and only water can show that an element never heard anything.
    if onset or (fault != "jump" and (fault, protocol) != ("deaf-channel", "naag-7t"))
]


def kinds(alerts):
    return [alert.kind for _, alert in alerts]


@pytest.mark.parametrize(("protocol", "fault", "onset"), CASES)
def test_a_fault_raises_its_own_alert_within_eight_transients(protocol, fault, onset):
    scan = faulty(protocol, fault, onset, seed=7)
    alerts = alerts_of(scan.info, scan.readouts(), onset + 13)
    assert kinds(alerts) == [FAULTS[fault]]
    assert onset - 1 <= alerts[0][0] <= onset + 8


def test_motion_at_the_start_of_an_edited_scan_is_not_called_lipid():
    scan = faulty("mega-gaba", "motion", 0)
    assert kinds(alerts_of(scan.info, scan.readouts(), 9)) == ["motion"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_clean_scans_raise_none(protocol):
    scan = VirtualScan(load_protocol(protocol, {"channels": 3}), seed=7)
    assert alerts_of(scan.info, scan.readouts()) == []


def test_one_corrupted_transient_of_an_edited_scan_is_no_poor_shim():
    scan = VirtualScan(load_protocol("mega-gaba", {"channels": 1}), seed=5)
    assert alerts_of(scan.info, scan.readouts(), 70) == []


@pytest.mark.parametrize("snr", [3, 10, 30])
def test_noise_is_no_fault(snr):
    scan = VirtualScan(load_protocol("svs", {"channels": 4, "snr": snr}))
    assert alerts_of(scan.info, scan.readouts()) == []


@pytest.mark.parametrize(("onset", "jump_hz"), [(3, 16), (30, -18)])
def test_drift_alerts_in_an_edited_scan(onset, jump_hz):
    changes = {"channels": 1, "drift_hz": 0, "jumps_hz": {onset: jump_hz}}
    scan = VirtualScan(load_protocol("mega-gaba", changes))
    alerts = alerts_of(scan.info, scan.readouts(), onset + 9)
    assert [sent >= onset for sent, alert in alerts if alert.kind == "drift"] == [True]


def test_slow_drift_alerts_when_it_passes_the_limit_and_only_if_it_spoils_editing():
    changes = {"channels": 1, "transients": 64, "drift_hz": 21, "snr": 200}
    edited, plain = (VirtualScan(load_protocol(name, changes)) for name in ("mega-gaba", "svs"))
    ((sent, alert),) = alerts_of(edited.info, edited.readouts())
    assert alert.kind == "drift"
    assert 30 <= sent <= 39  # The field is 10 Hz from its start at transient 31.
    assert alerts_of(plain.info, plain.readouts()) == []


def test_failed_suppression_that_is_sorted_as_water_still_alerts():
    scan = faulty("svs", "suppression", 12, water_scans=0)
    assert kinds(alerts_of(scan.info, scan.readouts(), 21)) == ["suppression"]


def test_references_at_the_end_are_not_failed_suppression():
    changes = {"channels": 1, "water_scans": 16, "water_order": "after", "water_flagged": False}
    scan = VirtualScan(load_protocol("svs", changes))
    assert alerts_of(scan.info, scan.readouts()) == []


@pytest.mark.parametrize("fault", ["lipid", "dead-channel"])
def test_a_lasting_fault_is_one_warning_of_the_result(fault):
    scan = faulty("svs", fault, 20)
    pipeline = pipeline_for(scan.info)
    for readout in scan.readouts():
        pipeline.push(readout)
    result = pipeline.finish()
    word = "Lipid" if fault == "lipid" else "Dead coil"
    assert sum(word in warning for warning in result.warnings) == 1
    assert result.verdict == "warn"


def test_the_console_hears_an_alert_while_the_scan_runs(tmp_path):
    messages = list(faulty("svs", "lipid", 0, points=512).messages("svs"))
    with serving(tmp_path) as server, Client(server.port, messages[:17]) as client:
        assert words(client.replies(until=object)).startswith("WARNING  Lipid at transient 2: ")


@pytest.mark.parametrize("name", ["steam-7t-multicoil", "mega-gaba-3t-te68"])
def test_good_real_scans_raise_none(data, name):
    scan, readouts = read_nifti(data / name / "metab.nii.gz")
    water = [replace(each, role=Role.WATER) for each in read_nifti(data / name / "wref.nii.gz")[1]]
    assert alerts_of(scan, chain(water, readouts)) == []


def test_a_usable_real_scan_whose_water_dwarfs_naa_gets_only_a_note(data):
    ((_, alert),) = alerts_of(*read_nifti(data / "press-7t-transients" / "metab.nii.gz"))
    assert (alert.kind, alert.severity) == ("suppression", Severity.NOTE)


@pytest.mark.parametrize("shape", ["lorentzian_hz", "gaussian_hz"])
@pytest.mark.parametrize("mhz", [123.0, 297.0])
def test_the_decay_tells_a_width_near_the_limit_for_either_lineshape(shape, mhz):
    decay = voigt_decay(time_axis_s(2048, 2.5e-4), **{shape: 0.1 * mhz})
    fid = shifted(decay.astype(complex), 2.5e-4, (2.01 - 4.65) * mhz, 2.0)
    assert least_width_ppm(fid, 2.5e-4, mhz, 0.0, SINGLET_BAND) == pytest.approx(0.1, rel=0.1)
    assert least_width_ppm(np.zeros_like(fid), 2.5e-4, mhz, 1.0, SINGLET_BAND) == 0


def test_a_carrier_far_off_the_water_is_no_poor_shim():
    scan = VirtualScan(load_protocol("svs", {"channels": 1, "offset_hz": 200}))
    assert "shim" not in kinds(alerts_of(scan.info, scan.readouts(), 4))

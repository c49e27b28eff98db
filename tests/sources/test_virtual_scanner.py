import numpy as np
import pytest

from gadgets.core.axes import ppm_axis, transform, within
from gadgets.core.errors import InputError
from gadgets.core.messages import Role
from streamer.sources.virtual import Protocol, VirtualScan, load_protocol
from streamer.sources.virtual.hardware import dephasing

STILL = {"drift_hz": 0, "jitter_hz": 0, "jitter_deg": 0}


def best_weights(scan):
    return np.linalg.solve(scan.coils.covariance, scan.coils.sensitivities).conj()


def test_a_linear_field_dephases_as_a_dirichlet_kernel():
    field_hz = (np.arange(20) - 9.5) * 0.7
    angle = np.pi * 0.7 * np.arange(1, 512) * 1e-3
    expected = np.sin(20 * angle) / (20 * np.sin(angle))
    assert dephasing(field_hz, 512, 1e-3)[1:] == pytest.approx(expected, abs=1e-5)


def test_the_papers_protocol_has_a_water_scan_after_every_fifteen_transients():
    roles = [readout.role for readout in VirtualScan(Protocol(channels=1)).readouts()]
    assert roles == [Role.NOISE] * 2 + ([None] * 15 + [Role.WATER]) * 8 + [None] * 8


def test_the_best_average_has_the_stated_snr_with_naa_at_its_shift():
    scan = VirtualScan(Protocol(channels=4, transients=8, snr=100, eddy_current_hz=0, **STILL))
    weights = best_weights(scan)
    fids = np.array([weights @ r.samples for r in scan.readouts() if r.role is None])
    ppm, spectrum = ppm_axis(8192, 1 / 4000, 297.2), transform(fids.mean(axis=0), 8192).real
    band = within(ppm, (1.5, 4))
    noise = transform(fids - fids.mean(axis=0)).real[:, :400].std() / np.sqrt(7)
    assert scan.coils.efficiency(weights) == pytest.approx(1)
    assert ppm[band][spectrum[band].argmax()] == pytest.approx(2.008, abs=0.01)
    assert spectrum[band].max() / noise == pytest.approx(100, rel=0.06)


def test_noise_has_the_stated_complex_covariance():
    scan = VirtualScan(Protocol(channels=3, transients=1, noise_scans=8))
    noise = np.hstack([r.samples for r in scan.readouts() if r.role is Role.NOISE]) / scan.noise_sd
    assert noise @ noise.conj().T / noise.shape[1] == pytest.approx(scan.coils.covariance, abs=0.05)


def test_a_seed_fixes_the_scan():
    protocol = Protocol(channels=1, transients=1, water_scans=0, noise_scans=0)
    one, same, other = (next(VirtualScan(protocol, seed).readouts()).samples for seed in (1, 1, 2))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_truth_follows_the_concentrations_asked_for():
    protocol = load_protocol("naag-7t", {"concentrations_mm": "{NAAG: 1.3}"})
    assert VirtualScan(protocol).truth()["metabolites"]["NAAG"]["ratio_to_naa"] == pytest.approx(
        0.1
    )


def test_mistyped_protocols_are_refused_with_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'naag-7t'"):
        load_protocol("naag7t")
    with pytest.raises(InputError, match="did you mean 'channels'"):
        load_protocol("svs", {"chanels": 4})


def test_a_bandwidth_that_misses_naa_is_refused():
    with pytest.raises(InputError, match="bandwidth_hz is too small"):
        VirtualScan(Protocol(bandwidth_hz=1200, channels=1)).truth()

import numpy as np
import pytest

from gadgets.spectrum.echo_top import on_echo_top
from streamer.api import process_arrays
from streamer.sources.nifti import read_nifti
from tests.support.singlet_scans import DWELL_S, TIME_S, Array, brain, line


@pytest.mark.parametrize("first_ms", [-2.0, -0.3, 0.2, 1.5, 1.75])
def test_a_fid_is_moved_onto_its_echo_top(first_ms):
    def fid(time_s):
        return brain(time_s=time_s) + line(4.65, 30, time_s=time_s)

    taken = Array(noise=0.003).readout(fid(TIME_S + first_ms / 1e3)).samples
    error = on_echo_top(taken, DWELL_S, first_ms / 1e3)[0] - fid(TIME_S)
    assert np.abs(error[:-8]).max() < 0.1


def fitted(data, name, late=0):
    """A real scan that starts so many samples late; an echo is its own mirror image in time."""
    scan, (readout,) = read_nifti(data / name)
    fid = readout.samples[0]
    early = fid[1 : 1 + max(-late, 0)][::-1].conj() * np.exp(2j * np.angle(fid[1]))
    result = process_arrays(
        np.r_[early, fid[max(late, 0) :]],
        dwell_s=readout.dwell_s,
        spectrometer_mhz=scan.spectrometer_mhz,
        echo_time_s=scan.echo_times_s,
        sequence="press",
    ).as_dict()
    ratios = {name: result["metabolites"][name]["ratio_to_tcr"] for name in ("tNAA", "tCho", "Glx")}
    return ratios, [text for text in result["warnings"] if "first sample" in text]


@pytest.mark.parametrize(("late", "words"), [(-2, "before"), (-7, "before"), (3, "after")])
def test_a_start_that_no_header_states_is_found_in_the_data(data, late, words):
    name = "press-3t-philips/metab.nii.gz"
    (true, silence), (found, (said,)) = fitted(data, name), fitted(data, name, late)
    assert found == pytest.approx(true, rel=0.05)
    assert words in said and not silence


def test_the_lipid_of_a_tumour_is_not_taken_for_a_late_start(data):
    assert fitted(data, "fitting-challenge/dataset25_metab.nii.gz")[1] == []

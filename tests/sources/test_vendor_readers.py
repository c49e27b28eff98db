"""Our readers against spec2nii where it can read a file, and on files that it cannot."""

import gzip
import io
import json
import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gadgets.core.messages import Role
from gadgets.core.sequence_names import named_sequence, recognise
from streamer.api import InputError, process_file
from streamer.sources.formats import identify
from streamer.sources.nifti import read_image
from streamer.sources.recording import open_recording, read_files
from streamer.sources.vendors.dicom import read_dicom
from streamer.sources.vendors.philips import read_sdat
from streamer.sources.vendors.rda import read_rda
from streamer.sources.vendors.twix import read_twix
from tests.support import vendor_files as made
from tests.support.recordings import MHZ, POINTS, brain, quick_chain, write_nifti
from tests.support.vendor_files import FID, write

pytest.importorskip("spec2nii")
pydicom = pytest.importorskip("pydicom")


def read(path):
    said = []
    scan, readouts = read_files([path], identify(path), said.append)
    return scan, list(readouts), " ".join(each.text for each in said)


def by_spec2nii(path):
    from mapvbvd import mapVBVD
    from spec2nii.Philips.philips import read_sdat_spar_pair
    from spec2nii.Siemens import dicomfunctions, rda, twixfunctions

    if path.suffix == ".dat":
        as_stored = {"dims": (None,) * 3, "tags": (None,) * 3}
        return twixfunctions.process_twix(mapVBVD(str(path), True), "", "", "image", as_stored)
    if path.suffix == ".SDAT":
        return read_sdat_spar_pair(path, path.with_suffix(".SPAR"), None, [None] * 3, "", None)
    if path.suffix == ".rda":
        return rda.convert_rda(path, "", False)
    return dicomfunctions.multi_file_dicom([path], "a", "DIM_DYN", False)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *("field-files/ref-siemens.IMA", "field-files/siemens-wrapped-tail.rda"),
        *("press-3t-measured-mm/person1.SDAT", "scanner-streams/dkd2-mode1.dat.gz"),
        "scanner-streams/ve-ide.dat.gz",
    ],
)
def test_samples_and_voxel_are_those_of_spec2nii(data, tmp_path, name):
    path = data / name
    if path.suffix == ".gz":
        path = write(tmp_path / path.stem, gzip.decompress(path.read_bytes()))
    scan, readouts, _ = read(path)
    expected, theirs = read_image(by_spec2nii(path)[0][0].image.nibImage)
    for ours, other in zip(readouts, theirs, strict=True):
        np.testing.assert_allclose(ours.samples, other.samples, rtol=1e-6)
        assert ours.dwell_s == pytest.approx(other.dwell_s)
    assert scan.spectrometer_mhz == pytest.approx(expected.spectrometer_mhz, abs=1e-6)
    for field in ("size_mm", "position_mm", "directions"):
        np.testing.assert_allclose(
            getattr(scan.voxel, field), getattr(expected.voxel, field), atol=1e-3
        )


def for_the_fit(scan, readouts):
    """All that the numbers of a result depend on, with no image to segment."""
    timing = scan.spectrometer_mhz, scan.echo_times_s, scan.repetition_time_s, scan.mixing_time_s
    content = [(each.samples.tobytes(), round(each.dwell_s, 9), each.role) for each in readouts]
    return timing, named_sequence(scan), scan.vendor.lower()[:7], content


def silent(notice):
    raise AssertionError(notice.text)


def spoilt(text, needed, draw, separator):
    """Header lines that are not `needed` are deleted or blanked at random."""
    lines = text.split(b"\n")
    spare = [n for n, line in enumerate(lines) if separator in line and not re.match(needed, line)]
    chosen = draw(st.sets(st.sampled_from(spare), min_size=1) | st.just(spare))
    for place in chosen:
        key = lines[place].partition(separator)[0] + separator
        lines[place] = draw(st.sampled_from([b"\r", b"  \r", key + b"\r", key + b" \r"]))
    return b"\n".join(lines)


@given(st.data())
def test_no_spare_field_of_an_rda_changes_a_number(data, drawn):
    content = (data / "field-files/siemens-wrapped-tail.rda").read_bytes()
    header, mark, samples = content.partition(b">>> End of header")
    changed = spoilt(header, rb"(T[ER]|DwellTime|MRFrequency|SequenceName):", drawn.draw, b":")
    whole, part = read_rda(content, silent), read_rda(changed + mark + samples, silent)
    assert for_the_fit(part.scan, part.readouts) == for_the_fit(whole.scan, whole.readouts)


@given(st.data())
def test_no_spare_field_of_a_spar_changes_a_number(data, drawn):
    samples, spar = ((data / f"field-files/ref-philips.{e}").read_bytes() for e in ("SDAT", "SPAR"))
    needed = rb"(scan_id|samples|s\w+_frequency|echo_time|repetition_time) "
    whole = read_sdat(samples, spar, silent)
    part = read_sdat(samples, spoilt(spar, needed, drawn.draw, b":"), silent)
    assert for_the_fit(part.scan, part.readouts) == for_the_fit(whole.scan, whole.readouts)


@given(st.data())
@settings(max_examples=15)
def test_no_spare_field_of_a_twix_file_changes_a_number(data, drawn):
    content = (data / "field-files/ref-twix-press.dat").read_bytes()
    (length,) = struct.unpack_from("<I", content)
    needed = rb"alT[ER]\[0|tSequenceFileName|sRXSPEC.alDwellTime\[0|.*lFrequency|.*ASCCONV"
    header = spoilt(content[16:length], needed, drawn.draw, b"=")
    header = spoilt(header, needed, drawn.draw, b"{")
    changed = struct.pack("<I", 16 + len(header)) + content[4:16] + header + content[length:]
    whole, part = (read_twix(io.BytesIO(each), silent) for each in (content, changed))
    assert for_the_fit(*part) == for_the_fit(*whole)


DICOM_NEEDS = {
    "ref-siemens.IMA": {0x00291110, 0x7FE11010},
    "philips-enhanced-one-slab.dcm": {
        *(0x00189052, 0x00189054, 0x00189098, 0x00289002),  # Width, technique, frequency, points
        *(0x2005140F, 0x52009230, 0x56000020),  # Each frame's role and timing; the samples
    },
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", DICOM_NEEDS)
@given(st.data())
@settings(max_examples=15)
def test_no_spare_element_of_a_dicom_file_changes_a_number(data, name, drawn):
    content = (data / "field-files" / name).read_bytes()
    dataset, changed = pydicom.dcmread(io.BytesIO(content)), io.BytesIO()
    spare = sorted({int(each.tag) for each in dataset} - DICOM_NEEDS[name])
    for tag in drawn.draw(st.sets(st.sampled_from(spare), min_size=1) | st.just(spare)):
        if drawn.draw(st.booleans()):
            del dataset[tag]
        else:
            dataset[tag].clear()
    dataset.save_as(changed)
    whole, part = read_dicom(content, silent), read_dicom(changed.getvalue(), silent)
    assert for_the_fit(part.scan, part.readouts) == for_the_fit(whole.scan, whole.readouts)


@given(st.data())
@settings(max_examples=25)
def test_no_spare_field_of_a_sidecar_changes_a_number(data, tmp_path_factory, drawn):
    source = data / "field-files/dcm2niix_svs_se_31.nii"
    fields = json.loads(source.with_suffix(".json").read_text())
    needed = {"EchoTime", "RepetitionTime", "SpectrometerFrequency", "SequenceName", "Manufacturer"}
    spare = sorted(fields.keys() - needed)
    for key in drawn.draw(st.sets(st.sampled_from(spare), min_size=1) | st.just(spare)):
        fields[key] = drawn.draw(st.sampled_from([None, "", "n/a", []]))
    path = write(tmp_path_factory.mktemp("sidecar") / "a.nii", source.read_bytes())
    path.with_suffix(".json").write_text(json.dumps(fields))
    assert for_the_fit(*read(path)[:2]) == for_the_fit(*read(source)[:2])


@pytest.mark.parametrize("software", ["B17", "E11"])
@pytest.mark.parametrize(
    ("sequence", "field"), [("svs_se", "free"), ("svs_edit_859", "cut"), ("our_own", "free")]
)
def test_twix_readouts_keep_their_flags_and_their_echo_position(
    tmp_path, software, sequence, field
):
    fids = np.pad(brain(3), ((0, 0), (0, 0), (5, 0)))
    readouts = [(fids[0], {"flags": 1 << 25}), (fids[0][:, :32], {"flags": 1 << 1})]
    readouts += [(fid, {field: 5, "Ave": count}) for count, fid in enumerate(fids)]
    path = write(tmp_path / "a.dat", made.twix(readouts, sequence, software=software))
    found = process_file(path, chain=quick_chain(tmp_path)).as_dict()["readouts"]
    wanted = {"noise": 1, "feedback": 1, "suppressed": 3, "samples_before_echo": 5}
    assert found.items() >= wanted.items()


def test_a_twix_file_that_is_cut_short_gives_its_whole_readouts(tmp_path):
    content = made.twix([(fid, {"Set": n}) for n, fid in enumerate(brain(4))], ended=False)
    result = process_file(write(tmp_path / "a.dat", content[:-999]), chain=quick_chain(tmp_path))
    assert (result.status, result.as_dict()["readouts"]["suppressed"]) == ("partial", 3)


@pytest.mark.parametrize(
    ("sequence", "lines", "times_ms"),
    [
        ("%CustomerSeq%\\eja_svs_mpress", ["lContrasts = 2", "alTE[1] = 135000"], [30]),
        ("%CustomerSeq%\\svs_se_multi", ["lContrasts = 2", "alTE[1] = 60000"], [30, 60]),
        ("%CustomerSeq%\\svs_slaser_x", ["alTE[1] = 11000", "alTE[2] = 9000"], [50]),
        ("%CustomerSeq%\\svs_slaser_x", ["alTE[1] = 135000", "alTE[2] = 135000"], [30]),
    ],
)
def test_only_the_echo_times_that_a_sequence_uses_count(sequence, lines, times_ms):
    content = made.twix([(fid, {"Eco": n}) for n, fid in enumerate(brain(2))], sequence, lines)
    scan, _ = read_twix(io.BytesIO(content), silent)
    assert np.array(scan.echo_times_s) * 1e3 == pytest.approx(times_ms)


def test_the_reference_mode_in_the_header_picks_the_profile(tmp_path):
    readouts = [(fid, {"Set": n}) for n, fid in enumerate(brain(2))]
    content = made.twix(readouts, "svs_slaserVOI_dkd", ["sSpecPara.lAutoRefScanMode = 8"])
    result = process_file(write(tmp_path / "a.dat", content), chain=quick_chain(tmp_path))
    assert result.as_dict()["readouts"]["profile"] == "cmrr-dkd-two-waters"


def test_places_that_disagree_are_reported(tmp_path):
    write(tmp_path / "a.SPAR", made.spar(spectrum_echo_time=144))
    assert "30 ms in echo_time but 144" in read(write(tmp_path / "a.SDAT", made.sdat()))[2]
    path = write_nifti(tmp_path / "b.nii", SequenceName="svs_se")
    path.with_suffix(".json").write_text('{"EchoTime": 0.144, "SequenceName": "steam"}')
    said = " ".join(process_file(path, chain=quick_chain(tmp_path)).warnings)
    assert "144 ms in its sidecar" in said and "its sidecar steam" in said
    path.with_suffix(".json").write_text('{"ResonantNucleus": ["31P"]}')
    with pytest.raises(InputError, match="31P"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.rda", made.rda(DwellTime=""), "no dwell time"),
        ("a.rda", made.rda(MRFrequency=49.9, Nucleus="", MagneticFieldStrength=3), "31P"),
        ("a.rda", made.rda(**{"CSIMatrixSize[0]": 16}), "spectroscopic imaging"),
        ("a.dat", made.twix([(brain()[0], {})], "dkd_svs_slaser_moconav"), "metabolite-cycled"),
        ("a.RAW", made.raw(seqpar=""), "HZPPPM"),
        ("a.txt", made.jmrui()[:-999], "truncated|not two or four numbers"),
        ("a.7", struct.pack(">f", 7), "revision 7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*({cause})") as refusal:
        read(write(tmp_path / name, content))
    assert "Error" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "sequence"),
    [
        *[("probe-p", "press"), ("probe-s", "steam"), ("PROBE-sL", "slaser"), ("PRIME", "press")],
        *[("oslaser", "slaser"), ("gaba", "mega_press"), ("HERMES", "mega_press")],
        *[("prime time", None), ("gaba study", None)],
    ],
)
def test_the_names_of_ge_and_philips(name, sequence):
    assert recognise(name) == sequence


def test_zero_rows_of_a_philips_reference_are_padding(tmp_path):
    write(tmp_path / "a.SPAR", made.spar(rows=3))
    (readout,) = read(write(tmp_path / "a.SDAT", made.sdat([FID, 0 * FID, 0 * FID])))[1]
    np.testing.assert_array_equal(readout.samples[0], FID)


@pytest.mark.parametrize("name", ["lcmodel-test/data.raw", "press-3t-philips/lcmodel_input.RAW"])
def test_real_lcmodel_files_have_naa_in_place(data, tmp_path, name):
    result = process_file(data / name, chain=quick_chain(tmp_path))
    ppm, size = result.spectrum.ppm, np.abs(np.fft.fftshift(np.fft.fft(result.spectrum.fid)))
    assert ppm[(size * (ppm < 3.5)).argmax()] == pytest.approx(2.0, abs=0.04)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("content", "scale"),
    [
        (made.raw(), 1),
        (made.raw(FID.conj(), nmid="BRUKER=T, VOLUME=8, TRAMP=2"), 0.25),
        (made.jmrui(), 1),
        (made.jmrui().replace(b".", b","), 1),
    ],
    ids=["raw", "raw of Bruker's sense", "jmrui", "jmrui with commas"],
)
def test_text_formats_are_told_by_content(tmp_path, content, scale):
    scan, (readout,), _ = read(write(tmp_path / "scan", content))
    np.testing.assert_allclose(readout.samples[0], scale * FID, atol=1e-5)
    assert (scan.spectrometer_mhz, readout.dwell_s) == pytest.approx((MHZ, 5e-4))


def test_jmruis_begin_time_is_honoured(tmp_path):
    recording = open_recording(write(tmp_path / "a.txt", made.jmrui(BeginTime=-1.6)))
    assert recording.first.discard_pre == 3
    assert recording.scan.parameters["AcquisitionStartTime"] == pytest.approx(-0.1)


def test_philips_raw_data_take_their_parameters_from_the_spar(tmp_path):
    fids = np.concatenate([brain(3), brain(1, water=True)])
    write(tmp_path / "a.SPAR", made.spar(echo_time="35,5"))
    rows = [
        f"  STD {count // 3} 0 0 0 0 {channel} 0 0 0 0 0 {count % 3} 1 0 0 0 0 0 {8 * POINTS} 0\n"
        for count in range(4)
        for channel in range(2)
    ]
    (tmp_path / "a.list").write_text("".join(rows))
    scan, readouts, _ = read(write(tmp_path / "a.data", fids.tobytes()))
    assert [each.role for each in readouts] == [Role.WATER, None, None, None]
    np.testing.assert_allclose(readouts[2].samples, fids[1])
    assert (scan.echo_times_s, readouts[0].dwell_s) == ((0.0355,), 5e-4)


def test_varian(tmp_path):
    numbers = {"sfrq": MHZ, "sw": 2000, "te": 0.03, "tr": 2, "pw": 500, "alfa": 6, "nt": 8}
    lines = [f"{key} 1 1 0 0 0 2 1 0 1 64\n1 {value}\n0\n" for key, value in numbers.items()]
    words = {"seqfil": "press", "tn": "H1", "rcvrs": "y"}
    lines += [f'{key} 2 2 8 0 0 2 1 0 1 64\n1 "{value}"\n0\n' for key, value in words.items()]
    write(tmp_path / "a.fid/procpar", "".join(lines).encode())
    head = struct.pack(">6lhhl", 1, 1, 2 * POINTS, 4, 8 * POINTS, 8 * POINTS + 28, 0, 0x9, 1)
    write(tmp_path / "a.fid/fid", head + bytes(28) + FID.conj().astype(">c8").tobytes())
    scan, (readout,), _ = read(tmp_path / "a.fid")
    np.testing.assert_allclose(readout.samples[0], FID)
    assert (scan.echo_times_s, named_sequence(scan)) == ((0.03,), "press")


def test_bruker(tmp_path):
    acqp = {
        "ACQ_sw_version": "( 65 )\n<PV 6.0.1>",
        "ACQ_dim": 1,
        "ACQ_size": f"( 1 )\n{2 * POINTS}",
    }
    acqp |= {"ACQ_dim_desc": "( 1 )\nSpectroscopic", "PULPROG": "( 32 )\n<STEAM.ppg>", "BF1": MHZ}
    acqp |= {"GO_raw_data_format": "GO_32BIT_FLOAT", "GO_block_size": "continuous", "NI": 1}
    acqp |= {"BYTORDA": "little", "NUCLEUS": "( 8 )\n<1H>", "SW_h": 2000, "NR": 1}
    method = {"Method": "<Bruker:STEAM>", "PVM_EchoTime": 30, "PVM_RepetitionTime": 2000}
    method |= {"PVM_SpecSWH": "( 1 )\n2000", "PVM_DigShift": 0, "PVM_DigNp": POINTS}
    method |= {"PVM_FrqWorkOffsetPpm": "( 2 )\n0 0", "PVM_FrqRef": f"( 2 )\n{MHZ} 0"}
    method |= {"PVM_VoxArrGradOrient": "( 1, 3, 3 )\n1 0 0 0 1 0 0 0 1", "PVM_EncNReceivers": 1}
    method |= {"PVM_VoxArrPosition": "( 1, 3 )\n1 2 3", "PVM_VoxArrSize": "( 1, 3 )\n2 2 2"}
    method |= {"PVM_SpecMatrix": f"( 1 )\n{POINTS}", "PVM_NRepetitions": 1}
    for name, fields in (("acqp", acqp), ("method", method)):
        lines = ["##TITLE=Parameter List", "##JCAMPDX=4.24", "##DATATYPE=Parameter Values"]
        lines += [f"##${key}={value}" for key, value in fields.items()]
        write(tmp_path / "5" / name, "\n".join([*lines, "##END=\n"]).encode())
    scan, (readout,), _ = read(write(tmp_path / "5/fid", FID.tobytes()))
    np.testing.assert_allclose(readout.samples[0], FID)
    assert (scan.echo_times_s, named_sequence(scan)) == ((0.03,), "steam")

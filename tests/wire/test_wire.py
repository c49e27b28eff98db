import io
import struct
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ismrmrd.serialization import ProtocolDeserializer, ProtocolSerializer

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo, Voxel
from streamer.wire import layout
from streamer.wire import messages as wire
from streamer.wire.compression import expand_nhlbi, expand_zfp
from streamer.wire.decoder import Decoder, TruncatedError, read_messages
from streamer.wire.encoder import encode
from streamer.wire.geometry import with_geometry
from streamer.wire.header import build_header, parse_header
from streamer.wire.meta import meta_xml
from streamer.wire.readouts import from_readout, to_readout
from tests.support.conversations import acquisitions, decoded, stream
from tests.support.recordings import parse_meta

SAMPLES = (np.arange(12) * (1 + 2j)).astype(np.complex64).reshape(3, 4)
MESSAGES = [
    wire.Query("gadgetron::version", 7),
    wire.ConfigName("svs"),
    wire.ConfigText("gadgets: [sort]"),
    wire.Header("<ismrmrdHeader/>"),
    wire.Text("µ"),
    wire.Acquisition(SAMPLES, 250.0, flags=wire.Flag.WATER, average=3),
    wire.Waveform(np.arange(6, dtype=np.uint32).reshape(2, 3), waveform_id=2),
    wire.Acquisition(SAMPLES, 125.0, np.ones((4, 2), np.float32)),
    wire.Acquisition(SAMPLES[:0], 125.0),
    wire.Image(np.arange(6, dtype=np.uint16).reshape(1, 1, 2, 3), meta_xml({"a": "é"})),
    wire.Response("1", 7),
    wire.Error(""),
    wire.DependencyReply("<ismrmrdMeta/>"),
    wire.Dicom(b"\0\1", "name", "meta"),
    wire.Close(),
]
STREAM = stream(MESSAGES)
ENDS = np.cumsum([len(encode(each)) for each in MESSAGES])
PLACES = st.integers(0, len(STREAM) - 1)
SCAN = ScanInfo(
    297.220123,
    (0.035, 0.041),
    2.5,
    te1_s=0.026,
    te2_s=0.009,
    mixing_time_s=0.03,
    sequence_name="svs_se <&>",
    protocol_name="steam",
    vector_size=2048,
    spectral_width_hz=4000.0,
    expected_transients=128,
    water_suppressed=False,
    voxel=Voxel((20.0, 25.0, 30.0)),
    vendor="Siemens",
    model="Terra",
    software="XA60",
    parameters={"sWipMemBlock_alFree_7": 3.0},
)


@given(st.lists(PLACES, max_size=40))
def test_any_chunking_gives_the_same_messages(cuts):
    decoder, edges = Decoder(), [0, *sorted(cuts), len(STREAM)]
    chunks = map(STREAM.__getitem__, map(slice, edges, edges[1:]))
    assert stream(message for chunk in chunks for message in decoder.feed(chunk)) == STREAM
    decoder.end()


@given(PLACES)
def test_truncation_yields_every_whole_message_and_is_then_reported(size):
    seen, truncated = [], False
    try:
        seen.extend(read_messages(io.BytesIO(STREAM[:size])))
    except TruncatedError:
        truncated = True
    assert stream(seen) == stream(MESSAGES[: np.count_nonzero(size >= ENDS)])
    assert truncated == (size not in (0, *ENDS))


@given(st.dictionaries(PLACES, st.integers(0, 255), min_size=1, max_size=8))
def test_corruption_spares_the_messages_before_it_and_raises_nothing_but_input_errors(damage):
    data, seen = bytearray(STREAM), []
    for place, value in damage.items():
        data[place] = value
    try:
        seen.extend(read_messages(io.BytesIO(data)))
    except InputError as error:
        assert "byte" in str(error)
    whole = np.count_nonzero(min(damage) >= ENDS)
    assert stream(seen[:whole]) == stream(MESSAGES[:whole])


def test_the_ismrmrd_package_reads_what_we_write_and_we_read_what_it_writes():
    ours = wire.Acquisition(
        SAMPLES, 250.0, flags=wire.Flag.NOISE, contrast=2, set=5, user_int=tuple(range(8))
    )
    sent = [wire.Header(build_header(SCAN)), ours, MESSAGES[6], MESSAGES[9], wire.Close()]
    theirs = list(ProtocolDeserializer(io.BytesIO(stream(sent))).deserialize())
    header, acquisition, waveform, image = theirs
    assert header.sequenceParameters.TE == [35, 41]
    assert acquisition.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    assert (acquisition.idx.contrast, acquisition.idx.set, acquisition.user_int[4]) == (2, 5, 4)
    assert np.array_equal(acquisition.data, SAMPLES)
    assert (waveform.waveform_id, image.data[0, 0, 1, 0], image.meta["a"]) == (2, 3, "é")

    file = io.BytesIO()
    serializer = ProtocolSerializer(file)
    for each in theirs[:3]:
        serializer.serialize(each)
    back = decoded(file.getvalue())
    assert parse_header(back[0].xml) == SCAN
    assert stream(back[1:]) == stream(sent[1:3])


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("py_config_name", 0),
        ("gt_waveform", 0),
        ("gt_nhlbi_precision16", 7e-5),
        ("gt_nhlbi_tolerance", 1e-3),
        ("gt_zfp_precision16", 1e-3),
    ],
)
def test_captured_samples_are_those_that_were_sent(data, name, tolerance):
    if "zfp" in name:
        pytest.importorskip("zfpy")
    messages = decoded((data / "wire" / f"{name}.bin").read_bytes())
    noise, *transients = acquisitions(messages)
    decay = np.exp((-2j * np.pi * 250 - 100) * np.arange(64) * 250e-6)
    for average, each in enumerate(transients):
        error = each.samples - (average + 1) * np.outer([1, 0.5j], decay)
        assert np.abs(error.view(float)).max() < tolerance + 1e-6
        assert not each.flags & (wire.Flag.NHLBI | wire.Flag.ZFP)
    assert (len(transients), to_readout(noise).role) == (4, Role.NOISE)
    scan = parse_header(messages[1].xml)
    assert (scan.spectrometer_mhz, scan.echo_times_s, scan.vector_size) == (123.25, (0.03,), 32)


@given(st.integers(1, 31), st.integers(1, 9), st.randoms())
def test_nhlbi_integers_of_any_width(bits, points, random):
    integers = [random.randrange(-(2 ** (bits - 1)), 2 ** (bits - 1)) for _ in range(2 * points)]
    packed = sum((value % 2**bits) << (bits * i) for i, value in enumerate(integers))
    blob = struct.pack("<QfB", 2 * points, 4, bits) + packed.to_bytes(
        -(-points * bits // 4), "little"
    )
    expanded = expand_nhlbi(memoryview(blob), 1, points)
    np.testing.assert_allclose(expanded.view(np.float32)[0], np.array(integers) / 4, rtol=1e-7)


@pytest.mark.parametrize("mode", [{}, {"rate": 16}, {"precision": 24}, {"tolerance": 1e-3}])
def test_zfp_in_each_mode_and_with_a_shape_that_lies(mode):
    zfpy = pytest.importorskip("zfpy")
    blob = memoryview(zfpy.compress_numpy(SAMPLES.view(np.float32), **mode))
    np.testing.assert_allclose(expand_zfp(blob, 3, 4), SAMPLES, atol=0.01)
    with pytest.raises(InputError, match="do not match"):
        expand_zfp(blob, 3, 2)


def claimed(channels, points):
    sizes = {"active_channels": channels, "number_of_samples": points, "trajectory_dimensions": 0}
    return struct.pack("<H", 1008) + layout.ACQUISITION.pack(vars(MESSAGES[5]) | sizes)


@pytest.mark.parametrize(
    ("opening", "cause"),
    [
        (claimed(257, 8), "too many channels"),
        (claimed(1, 65535), "too many points"),
        (claimed(256, 40000), "too many bytes"),
        (struct.pack("<HI", 3, 2**32 - 1), "too many bytes"),
        (struct.pack("<HQ", 8, 2**63), "too many bytes"),
        (b"GET / HTTP/1.1", "not an MRD stream"),
    ],
)
def test_a_size_is_refused_before_its_bytes_are_awaited(opening, cause):
    with pytest.raises(InputError, match=cause):
        list(Decoder().feed(opening))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", [b"", b"\0"])
def test_a_config_is_read_as_editors_save_it(encoding, ending):
    body = "a: µ\r\n".encode(encoding) + ending
    assert decoded(struct.pack("<HI", 2, len(body)) + body) == [wire.ConfigText("a: µ\n")]


@pytest.mark.parametrize("scan", [SCAN, ScanInfo(123.2)])
def test_a_header_reads_back_and_suits_the_strict_parser(scan):
    assert parse_header(build_header(scan)) == scan
    strict = ismrmrd.xsd.CreateFromDocument(build_header(scan))
    assert strict.experimentalConditions.H1resonanceFrequency_Hz == round(
        scan.spectrometer_mhz * 1e6
    )


def header(body="", frequency="123200000"):
    conditions = f"<H1resonanceFrequency_Hz>{frequency}</H1resonanceFrequency_Hz>"
    return (
        f"<ismrmrdHeader><experimentalConditions>{conditions}</experimentalConditions>"
        f"{body}</ismrmrdHeader>"
    )


LINES = (
    "<encoding><encodingLimits><kspace_encoding_step_1><maximum>255</maximum>"
    "</kspace_encoding_step_1></encodingLimits></encoding>"
)


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        (header(frequency=""), "no resonance frequency"),
        (header(frequency="123.2"), "resonance frequency .* expected"),
        (header(frequency="NaN"), "not a number"),
        (header("<sequenceParameters><TE>35000</TE></sequenceParameters>"), "TE is 35000 ms"),
        (header("<sequenceParameters><TE>0.035</TE></sequenceParameters>"), "TE is 0.035 ms"),
        (header(LINES), "imaging scan.*256 phase-encoding"),
        (header("<encoding><trajectory>spiral</trajectory></encoding>"), "imaging scan.*spiral"),
        (header("<a>" * 40 + "</a>" * 40), "levels of XML"),
        (header("<a/>" * 50_001), "XML elements"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader>&b;</ismrmrdHeader>', "DOCTYPE"),
        ("Dummy XML header", "not valid XML"),
        ("<html/>", "root is not"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_header_is_refused_by_cause(xml, cause):
    with pytest.raises(InputError, match=cause):
        parse_header(xml)


def test_a_converted_header_may_have_leftover_sizes_padding_and_unknown_elements():
    timing = "<sequenceParameters><TR>2000</TR><TE>30</TE><TE>0</TE></sequenceParameters><new/>"
    assert parse_header(header(LINES + timing)).echo_times_s == (0.03,)


def test_a_readout_survives_the_wire_with_its_channels_and_voxel():
    counters = {"average": 3, "contrast": 1, "line": 1, "user4": 2, "user_int4": 12}
    sent = Readout(SAMPLES, 1 / 12004.8, Role.WATER, counters, 100.0, (70, 2, 5))
    voxel = Voxel((20.0, 25.0, 30.0), (1.0, -2.0, 3.0), ((0, 1, 0), (1, 0, 0), (0, 0, -1)))
    [acquisition] = decoded(encode(from_readout(sent, voxel)))
    got = to_readout(acquisition)
    assert {name: value for name, value in got.counters.items() if value} == counters
    assert (got.role, got.time_s, got.channel_ids) == (Role.WATER, 100.0, (2, 5, 70))
    assert np.array_equal(got.samples, SAMPLES[[1, 2, 0]])
    assert got.dwell_s == pytest.approx(sent.dwell_s, rel=1e-7)
    assert with_geometry(SCAN, acquisition).voxel == voxel


def test_a_missing_dwell_time_comes_from_the_header_or_is_refused():
    acquisition = wire.Acquisition(SAMPLES, 0.0)
    assert to_readout(acquisition, replace(SCAN, parameters={"DwellTime_0": 250})).dwell_s == 25e-5
    with pytest.raises(InputError, match="dwell time"):
        to_readout(acquisition, SCAN)


def test_meta_has_no_entry_without_a_value():
    written = meta_xml({"a": ["bool", "true"], "b": 0, "c": [], "d": "<\x00>"})
    assert parse_meta(written) == {"a": ["bool", "true"], "b": ["0"], "d": ["<?>"]}

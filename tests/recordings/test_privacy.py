"""Who was scanned changes no number, and appears in no result."""

import json

import pytest

from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import recognise
from gadgets.transients.sorting.profiles import choose_profile, impersonal
from streamer.recordings.anonymous import anonymised
from streamer.session.session import Session
from streamer.wire import messages as wire
from streamer.wire.header import build_header, parse_header
from tests.support.conversations import AVERAGE, header_with, scan, stream


def named(name, **fields):
    subject = f"<subjectInformation><patientName>{name}</patientName></subjectInformation>"
    return header_with(wire.Header(build_header(ScanInfo(297.2, (0.098,), **fields))), subject)


@pytest.mark.parametrize("field", ["sequence_name", "protocol_name"])
def test_a_phantom_named_after_the_sequence_is_read_as_any_other(field):
    one, other = (named(name, **{field: "svs_slaser"}) for name in ("SVS^sLASER", "Roe^Ann"))
    assert parse_header(one.xml) == parse_header(other.xml)
    assert choose_profile("auto", parse_header(one.xml))[0] == "siemens"


@pytest.mark.parametrize("software", ["", "syngo MR B17"])
@pytest.mark.parametrize(
    "name",
    [
        *("svs_se_30", "svs_st", "SVS_sLASER_dkd2", "x_eja_svs_mpress", "eja_svs_steam", "mega"),
        *("svs_edit_859G", "WIP_529", "mgs_svs_ed", "smm_svs_herc", "suppressed", ""),
    ],
)
def test_an_impersonal_name_picks_the_same_profile_and_sequence(name, software):
    typed = f"{name}_JaneRoe_19800102"
    kept = impersonal(typed)
    assert "roe" not in kept.lower() and "1980" not in kept
    assert recognise(kept) == recognise(typed)
    before, after = (ScanInfo(123, protocol_name=n, software=software) for n in (typed, kept))
    assert choose_profile("auto", after) == choose_profile("auto", before)


@pytest.mark.parametrize(
    ("typed", "kept"),
    [
        ("eja_svs_press TE30 w/ OVS", "eja_svs_ press"),
        ("PCC_svs_se_30", "svs_se"),
        ("eja_svs_mslaser", "eja_svs_ mslaser"),
    ],
)
def test_the_sequence_is_found_anywhere_in_a_protocols_name(typed, kept):
    assert impersonal(typed) == kept


def test_a_sequence_name_that_names_the_subject_is_reduced_too():
    assert parse_header(named("Roe^Ann", sequence_name="svs_se_Roe").xml).sequence_name == "svs_se"
    assert parse_header(named("Roe^Ann", sequence_name="my_svs").xml).sequence_name == "my_svs"


def test_no_typed_name_or_unknown_parameter_reaches_a_result_or_an_anonymised_copy():
    header = named("Li^Wu", protocol_name="svs_se_Li_Wu_19800102", parameters={"MRN": 7654321})
    messages = [AVERAGE, header, *scan()[1:]]
    result = Session(None).run(messages)
    assert result.status == "complete"
    for word in ("Li_Wu", "19800102", "7654321"):
        assert word.encode() in stream(messages)
        assert word not in json.dumps(result.as_dict())
        assert word.encode() not in stream(anonymised(messages))

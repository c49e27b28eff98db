"""Our parameter map and style sheet, on the protocol of a real twix file.

libxslt is the converter's own engine; its way of following the map is imitated here.
"""

import gzip
import re

import numpy as np
import pytest
from ismrmrd import xsd
from lxml import etree
from spec2nii.GSL.gslfunctions import calc_prs

from gadgets.core.errors import InputError
from streamer.wire.geometry import siemens_directions
from streamer.wire.header import parse_header
from streamer.wire.identity import Identity
from streamer.wire.messages import Header
from tests import ROOT

MAP = ROOT / "config/siemens/mrs-streamer-map.xml"


@pytest.fixture(scope="module")
def protocol(data):
    """Values by the map's paths: MEAS from the plain-text protocol, the rest by their last name."""
    text = gzip.decompress((data / "scanner-streams/dkd2-mode1.dat.gz").read_bytes())
    text = text.decode("latin-1")
    values = {}
    for key, value in re.findall(r"^([a-z][\w.\[\]]+) += (.+)", text, re.MULTILINE):
        value = str(int(value, 16)) if value.startswith("0x") else value.strip('"')
        values["MEAS." + re.sub(r"\[(\d+)\]", r".\1", key)] = value
    for path in etree.parse(MAP).xpath("//s[not(starts-with(., 'MEAS.'))]/text()"):
        pattern = rf'"{path.split(".")[-1]}">\s*{{\s*(?:<Precision> \d+\s+)?("[^"]+"|[\d.]+)'
        if found := re.search(pattern, text):
            values[path] = found[1].strip('"')
    return values


def header_of(protocol, **changes):
    values = protocol | {"MEAS." + key.replace("_", "."): str(v) for key, v in changes.items()}
    root = etree.Element("siemens")
    for entry in etree.parse(MAP).iter("p"):
        source, (_, *groups, leaf) = entry.findtext("s"), entry.findtext("d").split(".")
        indices = [int(k.rpartition(".")[2]) for k in values if re.fullmatch(rf"{source}\.\d+", k)]
        array = [values.get(f"{source}.{i}", "0") for i in range(max(indices, default=-1) + 1)]
        for value in [values[source]] if source in values else array:
            node = root
            for group in groups:
                node = node.find(group) if node.xpath(group) else etree.SubElement(node, group)
            etree.SubElement(node, leaf).text = value
    return str(etree.XSLT(etree.parse(MAP.with_suffix(".xsl")))(etree.ElementTree(root)))


def test_the_header_follows_the_schema_and_has_what_the_stock_one_lacks(protocol):
    xsd.CreateFromDocument(xml := header_of(protocol))
    scan = parse_header(xml)
    assert scan.voxel.position_mm == pytest.approx((32.9007, -10.6634, 21.3559), abs=1e-3)
    assert scan.voxel.size_mm == (20, 20, 20)
    assert scan.sequence_name.endswith("svs_slaser_dkd2") and scan.software == "syngo MR B17"
    assert scan.echo_times_s == (0.008, 0.011, 0.009) and scan.repetition_time_s == 5
    assert (scan.vector_size, round(scan.spectral_width_hz)) == (2048, 6002)
    assert scan.water_suppressed is None and scan.mixing_time_s is None
    assert scan.parameters["ReferenceAmplitude"] == 225
    assert scan.parameters["sWipMemBlock.alFree[5]"] == 3000
    assert Identity.of(Header(xml)).exam[2] == "10000_80344110_80344120"  # As in s2i-dkd.h5.


def test_other_protocols(protocol):
    def scan(**changes):
        return parse_header(header_of(protocol, **changes))

    steam = scan(tSequenceFileName=r"%SiemensSeq%\svs_st", sPrepPulses_ucWaterSat=64)
    assert (steam.echo_times_s, steam.mixing_time_s) == ((0.008,), 0.032)
    assert steam.water_suppressed is False
    press = scan(sTXSPEC_aRFPULSE_3_tName="ss_rf_pi_sl", lScanRegionPosTra=-10)
    assert press.parameters["RefocusingAmplitude"] == 329.737
    assert press.voxel.position_mm[2] == pytest.approx(11.3559, abs=1e-3)
    turned = scan(sSpecPara_sVoI_dInPlaneRot=np.pi / 6).voxel
    assert np.allclose(turned.directions, siemens_directions((0, 0, 1), np.pi / 6))
    with pytest.raises(InputError, match="a 31P scan"):
        scan(sTXSPEC_asNucleusInfo_0_tNucleus="31P")


def test_an_oblique_voxel_is_turned_as_spec2nii_turns_it():
    rng = np.random.default_rng(0)
    for normal in [*rng.normal(size=(50, 3)), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1)]:
        normal, rotation_rad = normal / np.linalg.norm(normal), rng.uniform(-3, 3)
        phase, read = calc_prs(normal, rotation_rad, False)
        assert np.allclose(siemens_directions(normal, rotation_rad), (read, phase, normal))

import json

import numpy as np

from gadgets.core.base import Gadget, Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.messages import Incomplete, Notice, Readout, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.spectrum.estimates import Quality
from streamer.processing.chain import Chain, Step
from streamer.processing.pipeline import Pipeline, run_chain

SCAN = ScanInfo(123.2)


class Total(Gadget[Settings]):
    total = 0

    def process(self, message):
        if not isinstance(message, Readout):
            yield message
        elif message.samples.min() < 0:
            raise InputError("negative samples")
        else:
            self.total = self.total + message.samples

    def snapshot(self):
        return [Spectrum(self.total, np.ones(1), np.ones(1), 1e-3, 123.2)]

    finish = snapshot


class Broken(SpectrumGadget[Settings]):
    def apply(self, spectrum):
        raise ZeroDivisionError("oops")


class Judge(SpectrumGadget[Settings]):
    def apply(self, spectrum):
        yield spectrum.updated(Quality(np.float32(3), np.nan, None))


def chain_of(*types):
    return Chain("test", tuple(Step(each.__name__.lower(), each, Settings()) for each in types))


def readout(value):
    return Readout(np.full((1, 4), value), 1e-3)


def test_a_failing_gadget_costs_only_its_own_step():
    result = run_chain(chain_of(Total, Broken, Judge), SCAN, [readout(1)])
    assert (result.status, result.verdict) == ("partial", "fail")
    assert result.warnings == ["The broken gadget failed (ZeroDivisionError: oops)."]
    assert result.find(Quality).snr == 3


def test_a_refusal_keeps_what_came_before():
    result = run_chain(chain_of(Total), SCAN, map(readout, (1, 2, -1, 4)))
    assert result.spectrum.fid.tolist() == [3] * 4
    assert result.errors == ("negative samples",)


def test_no_spectrum_is_a_failure():
    assert run_chain(chain_of(Judge), SCAN, []).status == "failed"


def test_the_gravest_notice_decides_the_verdict():
    note, cut = Notice("by the way", Severity.NOTE), Incomplete("cut short")
    assert run_chain(chain_of(Total), SCAN, [readout(1), note]).verdict == "pass"
    result = run_chain(chain_of(Total), SCAN, [readout(1), note, cut])
    assert (result.status, result.verdict) == ("partial", "warn")
    assert result.warnings == ["cut short", "by the way"]


def test_a_snapshot_is_not_moved_by_later_readouts():
    pipeline = Pipeline(chain_of(Total, Judge), SCAN)
    pipeline.push(readout(1))
    job = pipeline.snapshot()
    pipeline.push(readout(1))
    assert (job().spectrum.fid[0], pipeline.finish().spectrum.fid[0]) == (1, 2)
    assert job() is None


def test_the_result_is_strict_json():
    result = run_chain(chain_of(Total, Judge), SCAN, [readout(1)])
    quality = json.loads(json.dumps(result.as_dict(), allow_nan=False))["quality"]
    assert (quality["verdict"], quality["snr"], quality["linewidth_hz"]) == ("pass", 3, None)
